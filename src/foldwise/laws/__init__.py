"""Probability laws, and the independent parts that they split into."""
