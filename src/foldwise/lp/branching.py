"""A plain branch and bound in which every node's bound is checked. It suits small searches."""

import heapq
import itertools
from dataclasses import replace

import numpy as np

from foldwise import deadline
from foldwise.lp import continuous
from foldwise.lp.evidence import is_settled
from foldwise.lp.held import solve_held
from foldwise.lp.implied import implied_bounds
from foldwise.lp.program import Program, Solution

_MOST_WORK, _LEAST_NODE = 1_000_000, 2_000
"""In nonzeros: the work of a search, which is a few seconds, and the overhead of one node."""


def branch(tight: Program, program: Program, best: Solution) -> Solution:
    """`best`, improved by a search of `tight`, which holds every better point of `program`."""
    assert tight.integer is not None
    whole, order = tight.integer, itertools.count()
    waiting = [(best.lower, next(order), tight.lower, tight.upper)]
    closed, nodes = np.inf, 0
    budget = max(_MOST_WORK // (tight.matrix.nnz + _LEAST_NODE), 8)
    while waiting and nodes < budget and deadline.remaining() > 0:
        if is_settled(replace(best, lower=waiting[0][0])):
            break
        bound, _, lower, upper = heapq.heappop(waiting)
        low, high = implied_bounds(replace(tight, lower=lower, upper=upper))
        if (low > high)[whole].any():
            continue
        lower, upper = np.where(whole, low, lower), np.where(whole, high, upper)
        node = continuous.solve(replace(tight, lower=lower, upper=upper, integer=None))
        nodes += 1 if node.status != "failed" else 20  # A failure has tried every method.
        if node.status == "infeasible":
            continue
        bound = max(bound, node.lower)
        if node.point is None:
            closed = min(closed, bound)
            continue
        apart = whole * np.abs(node.point - np.round(node.point))
        if apart.max() < 1e-6:
            held = solve_held(program, np.where(whole, np.round(node.point), node.point))
            if held.upper < best.upper:
                best = replace(best, upper=held.upper, point=held.point, rounding=held.rounding)
        if not apart.any() or is_settled(replace(best, lower=bound)):
            closed = min(closed, bound)
            continue
        column = int(np.argmax(apart))
        below, above = upper.copy(), lower.copy()
        below[column], above[column] = np.floor(node.point[column]), np.ceil(node.point[column])
        # Among equal bounds the newest node goes first, which finds points sooner.
        heapq.heappush(waiting, (bound, -next(order), lower, below))
        heapq.heappush(waiting, (bound, -next(order), above, upper))
    least = min(closed, best.upper, waiting[0][0] if waiting else np.inf)
    if least == np.inf:
        return Solution("infeasible")
    return replace(best, lower=max(best.lower, least), detail=f"{nodes} nodes")
