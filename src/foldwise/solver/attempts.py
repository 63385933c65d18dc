"""Solve a program: try one method after another until an answer passes the checks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from foldwise import clock
from foldwise.solver import checks
from foldwise.solver.program import Claim, Program, Solution

_SMALL, _MEDIUM = 3_000, 12_000
"""Up to so many nonzeros simplex is quickest, and then HiGHS's interior-point method."""
_SETTLED = 1e-7
"""The relative distance between a program's two values at which it counts as solved."""


def solve(program: Program, methods: Sequence[str] = ()) -> Solution:
    """The best checked values for `program`. `methods` are tried before the usual ones.

    With status "failed", either value may still be finite, and is then valid.
    """
    if not len(program.cost):
        return _solve_empty(program)
    best, details, examined = Solution("failed"), [], False
    for method in dict.fromkeys([*methods, *_usual_methods(program)]):
        if clock.remaining() <= 0:
            break
        claim = _run(program, method)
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


def _usual_methods(program: Program) -> list[str]:
    if program.integer is not None:
        return ["branch", "plain branch"]
    staged = ["staged"] if program.tiers is not None else []
    first = staged if program.matrix.nnz > _MEDIUM else []
    if program.curvature is not None:
        return [*first, "clarabel", *staged, "careful clarabel"]
    if program.matrix.nnz <= _SMALL:
        return ["simplex", "plain simplex", "crossover", "clarabel"]
    return [*first, "ipx", "hipo", "crossover", "clarabel", "simplex"]


def _run(program: Program, method: str) -> Claim:
    if method == "staged":
        from foldwise.solver import staged

        return staged.run(program)
    if "clarabel" in method:
        from foldwise.solver import conic

        return conic.run(program, method)
    from foldwise.solver import highs

    return highs.run(program, method)


def _improved(program: Program, best: Solution, claim: Claim) -> Solution:
    """`best`, with whatever part of the claim is both better and true."""
    if claim.point is None:
        return replace(best, lower=max(best.lower, claim.tree_bound))
    point = checks.feasible_point(program, claim.point)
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
    return _SETTLED * (abs(best.upper) + 1e-3 * magnitude) + checks.ABSOLUTE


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
    elastic = _solve_sound(_elastic(program))
    if elastic.lower > 10 * checks.ABSOLUTE and elastic.lower > elastic.upper / 2:
        return Solution("infeasible", multipliers=elastic.multipliers)
    point = checks.feasible_point(
        program, None if elastic.point is None else elastic.point[:columns]
    )
    if point is None:
        return None
    rays = _rays(program)
    ray = _solve_sound(rays, ["crossover"]).point
    return Solution("unbounded", point=point) if checks.is_descent(rays, ray) else None


def _solve_sound(program: Program, methods: Sequence[str] = ()) -> Solution:
    """Solve a program that is known to have an optimum."""
    best = Solution("failed")
    for method in dict.fromkeys([*methods, *_usual_methods(program)]):
        if best.status != "optimal" and clock.remaining() > 0:
            best = _improved(program, best, _run(program, method))
    return best


def _elastic(program: Program) -> Program:
    """The program of least total violation."""
    rows, columns = program.matrix.shape
    eye = sparse.eye_array(rows, format="csc")
    slack = sparse.hstack(
        [eye[:, program.row_lower > -np.inf], -eye[:, program.row_upper < np.inf]]
    )
    extra = slack.shape[1]
    return Program(
        cost=np.repeat([0.0, 1.0], [columns, extra]),
        matrix=sparse.hstack([program.matrix, slack], format="csr"),
        row_lower=program.row_lower,
        row_upper=program.row_upper,
        lower=np.pad(program.lower, (0, extra)),
        upper=np.pad(program.upper, (0, extra), constant_values=np.inf),
        integer=None if program.integer is None else np.pad(program.integer, (0, extra)),
    )


def _rays(program: Program) -> Program:
    """The steepest direction in the unit box along which no bound is ever met."""
    flat = 1.0 if program.curvature is None else 1.0 * (program.curvature == 0)
    return Program(
        cost=program.cost,
        matrix=program.matrix,
        row_lower=np.where(program.row_lower > -np.inf, 0.0, -np.inf),
        row_upper=np.where(program.row_upper < np.inf, 0.0, np.inf),
        lower=np.where(program.lower > -np.inf, 0.0, -flat),
        upper=np.where(program.upper < np.inf, 0.0, flat),
    )
