"""The upper bound with a stated confidence, from simulating a snapshot of the policy.

The policy is still proven feasible in every outcome. Only its cost is sampled. Start at `bound.py`.
"""
