"""From what a user has seen to a point of the support."""
