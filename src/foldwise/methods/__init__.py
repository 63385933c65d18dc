"""The methods that solve a model. None imports another."""
