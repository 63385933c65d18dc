"""The guaranteed upper bound, from an inner approximation (Philpott, de Matos and Finardi, 2013).

States with proven costs to go are kept for each stage. By convexity, their lower convex hull lies
above the true function. The policy that solves each stage with that hull in place of the cuts costs
no more than the bound, and is feasible in every outcome. Start at `bound.py`.
"""
