"""Stochastic dual dynamic programming, with a guaranteed bound on each side.

Each stage's cost to go is a convex function of its incoming state. Cuts bound it from below, and
the convex hull of states with proven costs bounds it from above. `method.py` is the place to start.
"""
