"""Solve a program: try one method after another until an answer passes the checks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from foldwise import deadline
from foldwise.arrays import Floats
from foldwise.lp import algorithms, checks, derived
from foldwise.lp.program import Claim, Program, Solution

_SETTLED = 1e-7
"""The relative distance between a program's two values at which it counts as solved."""


def solve(program: Program, first: Sequence[str] = ()) -> Solution:
    """The best checked values for `program`. The `first` methods are tried before the usual ones.

    With status "failed", either value may still be finite, and is then valid.
    """
    if not len(program.cost):
        return _solve_empty(program)
    best, details, examined = Solution("failed"), [], False
    for method in dict.fromkeys([*first, *algorithms.usual(program)]):
        if deadline.remaining() <= 0:
            break
        claim = algorithms.run(program, method)
        details.append(f"{method}: {claim.detail}")
        best = _improved(program, best, claim)
        if best.status == "optimal":
            break
        if claim.status == "no optimum" and not examined:
            examined = True
            if proof := _without_optimum(program):
                return proof
    if best.point is not None and best.upper - best.lower <= 10 * _allowed(program, best, np.inf):
        best = replace(best, status="optimal")  # No method came closer, and this is close.
    return replace(best, detail="; ".join(details))


def _repaired(program: Program, point: Floats) -> Floats | None:
    """A feasible point near one whose integers are only nearly whole, as in x <= 1e9 * switch."""
    nearest = np.round(point)
    trials = (
        derived.with_integers(program, at) for at in (nearest, nearest + np.sign(point - nearest))
    )
    return min(map(solve, trials), key=lambda solution: solution.upper).point


def _improved(program: Program, best: Solution, claim: Claim) -> Solution:
    """`best`, with whatever part of the claim is both better and true."""
    if claim.point is None:
        return replace(best, lower=max(best.lower, claim.tree_bound))
    point = checks.feasible_point(program, claim.point)
    if point is None and program.integer is not None:
        point = _repaired(program, claim.point)
    if point is not None and (upper := checks.objective(program, point)) < best.upper:
        best = replace(best, upper=upper, point=point)
    if program.integer is not None:
        best = replace(best, lower=max(best.lower, claim.tree_bound))
    elif claim.multipliers is not None:
        multipliers = checks.signed(program, claim.multipliers)
        if (lower := checks.proven_bound(program, multipliers, claim.point)) > best.lower:
            best = replace(best, lower=lower, multipliers=multipliers)
    if best.point is None:
        return best
    if best.lower - best.upper > 10 * _allowed(program, best, np.inf):
        return Solution("failed")  # One of the two is false, and there is no telling which.
    settled = best.upper - best.lower <= _allowed(program, best, 1e3 * (1 + abs(best.upper)))
    return replace(best, status="optimal") if settled else best


def _allowed(program: Program, best: Solution, most_magnitude: float) -> float:
    """How far apart the two values may be. Terms that cancel leave their rounding behind."""
    assert best.point is not None
    magnitude = min(checks.magnitude(program, best.point), most_magnitude)
    floor = checks.ABSOLUTE + 1e-3 * _SETTLED * magnitude
    return (
        _SETTLED * abs(best.upper)
        + floor * checks.strictness(program, best.point)
        + 1e-14 * magnitude
    )


def _solve_empty(program: Program) -> Solution:
    point = checks.feasible_point(program, np.zeros(0))
    if point is None:
        return Solution("infeasible", multipliers=checks.violations(program, np.zeros(0)))
    return Solution(
        "optimal", program.offset, program.offset, point, np.zeros(len(program.row_lower))
    )


def _without_optimum(program: Program) -> Solution | None:
    """A proof that the program is infeasible or unbounded, from programs that have an optimum."""
    columns = len(program.cost)
    if (program.lower > program.upper).any():
        return Solution("infeasible", multipliers=np.zeros(len(program.row_lower)))
    phase_one = _solve_sound(derived.phase_one(program))
    if phase_one.lower > max(
        checks.ABSOLUTE * program.grain, _rounding(program, phase_one), phase_one.upper / 2
    ):
        return Solution("infeasible", multipliers=phase_one.multipliers)
    point = checks.feasible_point(
        program, None if phase_one.point is None else phase_one.point[:columns]
    )
    if point is None:
        return None
    rays = derived.rays(program)
    ray = _solve_sound(rays, ["crossover"]).point
    return Solution("unbounded", point=point) if checks.is_descent(rays, ray) else None


def _rounding(program: Program, phase_one: Solution) -> float:
    """The violation that the rounding of the data alone could account for."""
    if phase_one.point is None:
        return np.inf
    terms = abs(program.matrix) @ np.abs(phase_one.point[: len(program.cost)])
    weights = (
        np.ones(len(terms)) if phase_one.multipliers is None else np.abs(phase_one.multipliers)
    )
    return 1e-13 * float(weights @ terms)


def _solve_sound(program: Program, first: Sequence[str] = ()) -> Solution:
    """Solve a program that is known to have an optimum."""
    best = Solution("failed")
    for method in dict.fromkeys([*first, *algorithms.usual(program)]):
        if best.status != "optimal" and deadline.remaining() > 0:
            best = _improved(program, best, algorithms.run(program, method))
    return best
