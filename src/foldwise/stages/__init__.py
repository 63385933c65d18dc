"""A model as a sequence of stages that are joined only by a state.

`policy_graph.py` is the result, `splitting.py` builds it, and `subproblem.py` is one stage's
program. Stages are numbered by what has been seen: stage 0 holds the here-and-now decisions, and
stage t those that wait for the t-th batch of random values. The canonical form calls that number a
decision's *level*, to tell it from the stage number that the user wrote.
"""
