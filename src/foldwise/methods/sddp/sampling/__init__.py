"""Bounds with a stated confidence, for policies that are still proven feasible in every outcome.

A policy is frozen before it is sampled. Each *look* takes fresh samples and spends part of the
chance of a miss, so that the best of all looks may be reported.
"""
