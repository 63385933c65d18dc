"""Solve a program with integers.

The dual bound of HiGHS's branch and bound comes with no proof, and is only as good as that solver's
absolute tolerances. So it is believed only for a program whose numbers those tolerances can tell
apart, and only while no checked point refutes it. Any other program, and any gap that is left,
goes to a search of our own, in which every node is checked.

HiGHS has also called points optimal that were not, mostly after presolve or with large bounds on
columns. So it is not shown remote bounds, and a run with no presolve tries to refute its verdict.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from foldwise import deadline
from foldwise.arrays import Floats
from foldwise.lp import algorithms, checks, conditioning, continuous, derived
from foldwise.lp.branching import branch
from foldwise.lp.evidence import allowed_gap, is_settled
from foldwise.lp.held import solve_held
from foldwise.lp.program import Claim, Program, Solution

_REAL_VIOLATION = 1e-7
"""A least total violation above this is beyond the tolerances of a well-scaled program."""


def solve(program: Program, first: Sequence[str] = ()) -> Solution:
    """The best checked point, and the best bound that can be believed."""
    relaxed = continuous.solve(replace(program, integer=None))
    if relaxed.status == "infeasible":
        return relaxed
    if relaxed.status == "unbounded":
        # With rational data, a ray of the relaxation is one of the program too.
        found = solve(checks.without_objective(program))
        status = found.status if found.point is None else "unbounded"
        return Solution(status, point=found.point, detail=found.detail)
    best = Solution("failed", lower=relaxed.lower)
    if relaxed.point is not None and not (relaxed.point % 1)[program.integer].any():
        best = _with_point(program, relaxed.point, best, relaxed.lower)
    details: list[str] = []
    for method in [*first, *algorithms.usual(program)]:
        if is_settled(best) or best.status == "infeasible" or deadline.remaining() <= 0:
            break
        # The cost of the first point found lets later runs cut the big Ms down.
        best = _by_highs(program, method, best, relaxed, relax=len(details) in (1, 2))
        details.append(f"{method}: {best.detail}")
    if best.status == "infeasible" or best.lower > relaxed.lower + allowed_gap(best):
        best = _challenged(program, best, relaxed)
    if best.status == "infeasible":
        return best
    if not is_settled(best, 10):
        best = branch(conditioning.tightened(program, best.upper), program, best)
        details.append(f"checked branching: {best.detail}")
    status = "optimal" if is_settled(best, 10) else best.status
    return replace(best, status=status, detail="; ".join(details))


def _challenged(program: Program, best: Solution, relaxed: Solution) -> Solution:
    """`best`, whose verdict rests on HiGHS, unless a brief run with no presolve refutes it.

    That run is left out where it would be dear, unless large bounds make a fault likelier.
    """
    near = conditioning.without_remote_bounds(program, best.point)
    worthwhile = algorithms.is_small(program) or conditioning.has_large_bounds(near)
    if not worthwhile or deadline.remaining() <= 0:
        return best
    unproven = replace(best, status="failed", lower=relaxed.lower)
    other = _by_highs(program, "brief plain branch", unproven, relaxed, relax=False)
    if other.upper >= best.upper - allowed_gap(best):
        return best
    stands = best.status != "infeasible" and best.lower <= other.upper
    return replace(other, lower=max(other.lower, best.lower)) if stands else other


def _claim(program: Program, method: str, guide: Floats | None) -> Claim:
    """A run without the remote bounds, and another with them if they turn out to matter."""
    loose = conditioning.without_remote_bounds(program, guide)
    claim = algorithms.run(loose, method)
    if loose is program or deadline.remaining() <= 0:
        return claim
    if claim.point is not None and claim.status != "no optimum":
        below = (claim.point < program.lower) & (loose.lower < program.lower)
        above = (claim.point > program.upper) & (loose.upper > program.upper)
        if not (below | above).any():
            return claim
    return algorithms.run(program, method)


def _by_highs(
    program: Program, method: str, best: Solution, relaxed: Solution, relax: bool
) -> Solution:
    """`best`, improved by one run of branch and bound."""
    tight = conditioning.tightened(program, best.upper)
    guide = relaxed.point if best.point is None else best.point
    given, factor, believable = conditioning.for_highs(tight, guide, relax)
    believable &= relaxed.status == "optimal"
    claim = _claim(given, method, guide)
    doubted = claim.status == "no optimum" and believable and best.point is None
    if doubted and algorithms.run(derived.phase_one(given), method).tree_bound > _REAL_VIOLATION:
        return Solution("infeasible")
    bound = claim.tree_bound / factor
    if claim.point is not None and np.isfinite(claim.point).all():
        best = _with_point(program, claim.point, best, bound)
        # Integers in rows that were left out keep the values that are known to work.
        left_out = (given.sizes > 0).sum(axis=0) < (tight.sizes > 0).sum(axis=0)
        if best.point is not None and left_out.any():
            best = _with_point(program, np.where(left_out, best.point, claim.point), best, bound)
    if best.lower > best.upper + allowed_gap(best):  # An earlier run's bound was false.
        best = replace(best, lower=relaxed.lower)
    if believable and math.isfinite(bound) and bound <= best.upper + allowed_gap(best):
        hidden = claim.tree_tolerance / factor
        lower = bound - (hidden if hidden > 1e-9 * abs(bound) else 0.0)
        best = replace(best, lower=max(best.lower, lower), rounding=max(best.rounding, 2 * hidden))
    return replace(best, detail=claim.detail)


def _with_point(program: Program, point: Floats, best: Solution, bound: float) -> Solution:
    """`best`, or a better solution with the integers held near their values in `point`.

    Where they are only nearly whole, as x <= 1e9 * switch allows, both neighbours are tried.
    """
    assert program.integer is not None
    whole, nearest = program.integer, np.round(point)
    for values in (nearest, nearest + np.sign(point - nearest)):
        held = solve_held(program, np.where(whole, values, point))
        if held.upper < best.upper:
            best = replace(best, upper=held.upper, point=held.point, rounding=held.rounding)
        if is_settled(replace(best, lower=bound)) or (point == nearest)[whole].all():
            break
    return best
