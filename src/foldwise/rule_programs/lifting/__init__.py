"""Piecewise linear functions of the random values: their moments and their hulls."""
