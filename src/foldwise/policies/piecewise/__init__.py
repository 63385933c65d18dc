"""Policies that are piecewise linear rules, looked up in a table."""
