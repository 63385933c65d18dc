"""Stochastic dual dynamic programming, with a proven bound on each side.

Each stage's cost to go is a convex function of its incoming state. Cuts bound it from below, and
give the lower bound. The upper bound is either guaranteed, from an inner approximation (`inner`),
or holds with a stated confidence, from simulating the policy of the cuts (`statistical`).

Start at `train.py`. The text here speaks of a minimisation, and docs/architecture.md has a map.
"""
