"""Optimising what is left of a model, on a scenario tree that begins where a path now stands."""
