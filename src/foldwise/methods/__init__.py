"""The ways to solve a model. No method imports another."""
