"""The value of the state, in the names that the user knows."""
