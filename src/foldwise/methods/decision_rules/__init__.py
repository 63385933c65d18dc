"""Piecewise linear decision rules: choosing them, and refining them where the gap sits."""
