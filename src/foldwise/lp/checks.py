"""Checks that turn a solver's claim into a bound. They trust nothing but arithmetic.

A residual passes if it is small beside the terms that it is the sum of. Programs arrive scaled so
that typical data are about 1. But scaling is a guess: if the objective turns out to be tiny, it is
the small data that matter, and the tolerances shrink with it.
"""

import numpy as np

from foldwise.arrays import Floats, Sparse
from foldwise.lp.program import Program

RELATIVE = 1e-7
ABSOLUTE = 2e-8


def strictness(program: Program, point: Floats) -> float:
    """The factor on the tolerances at a point."""
    return min(max(abs(objective(program, point)) / program.span, program.grain), 1.0)


def _noise(matrix: Sparse, values: Floats, constant: Floats | float, factor: float) -> Floats:
    """How large each entry of `matrix @ values + constant` may be and still count as zero.

    The absolute part is for rows whose values are all noise. It shrinks where the values that
    count have faint coefficients, so that a badly scaled row cannot hide behind it.
    """
    sizes = abs(matrix)
    terms = sizes @ np.abs(values) + np.abs(constant)
    weights = sizes.sign() @ np.abs(values) + np.abs(constant)
    faintness = np.divide(terms, weights, out=np.ones(len(terms)), where=terms < weights)
    absolute = max(factor * ABSOLUTE, 1e-16) * np.clip(1e3 * faintness, 1e-4, 1.0)
    return absolute + max(factor * RELATIVE, 3e-14) * terms


def feasible_point(program: Program, point: Floats | None) -> Floats | None:
    """The point, moved inside its bounds and onto whole numbers, if it then meets every row."""
    if point is None or not np.isfinite(point).all():
        return None
    point = np.clip(point, program.lower, program.upper)
    if program.integer is not None:
        point = np.where(program.integer, np.round(point), point)
    allowed = _noise(program.matrix, point, 0.0, strictness(program, point))
    return point if (violations(program, point) <= allowed).all() else None


def is_descent(cone: Program, ray: Floats | None) -> bool:
    """Whether the cost falls along a ray of a homogeneous program.

    A ray is followed without end, so no violation is small enough in absolute terms.
    """
    if ray is None:
        return False
    ray = np.where(np.abs(ray) > 1e-8 * np.abs(ray).max(), ray, 0.0)
    kept = violations(cone, ray) <= 1e-9 * (abs(cone.matrix) @ np.abs(ray))
    return bool(kept.all() and cone.cost @ ray < -1e-6 * magnitude(cone, ray))


def violations(program: Program, point: Floats) -> Floats:
    """How far each row is outside its bounds."""
    activity = program.matrix @ point
    return np.maximum(0.0, np.maximum(program.row_lower - activity, activity - program.row_upper))


def objective(program: Program, point: Floats) -> float:
    value = program.offset + program.cost @ point
    return float(value if program.curvature is None else value + program.curvature @ point**2)


def magnitude(program: Program, point: Floats) -> float:
    """The size of the objective's terms, against which its rounding is measured."""
    squares = 0.0 if program.curvature is None else program.curvature @ point**2
    return float(np.abs(program.cost) @ np.abs(point) + squares)


def signed(program: Program, multipliers: Floats) -> Floats:
    """The multipliers, without any that push against a bound that is not there."""
    return np.clip(
        multipliers,
        np.where(program.row_upper < np.inf, -np.inf, 0.0),
        np.where(program.row_lower > -np.inf, np.inf, 0.0),
    )


def proven_bound(program: Program, multipliers: Floats, point: Floats) -> float:
    """The Lagrangian bound of `signed` multipliers y, or minus infinity if they prove none.

    It is y @ (binding row bounds) + the least of r z + curvature z^2 over the box, where
    r = cost - y @ matrix. An r that points towards a missing or remote bound would ruin that, so
    if it is no more than rounding it is charged within a reach of the solver's `point` instead.
    """
    if not (np.isfinite(multipliers).all() and np.isfinite(point).all()):
        return -np.inf
    reduced = program.cost - multipliers @ program.matrix
    allowed = _noise(program.matrix.T, multipliers, program.cost, strictness(program, point))
    best = np.where(reduced > 0, program.lower, np.where(reduced < 0, program.upper, 0.0))
    curvature = np.zeros(len(point)) if program.curvature is None else program.curvature
    curved = curvature > 0
    best[curved] = np.clip(
        -reduced[curved] / (2 * curvature[curved]), program.lower[curved], program.upper[curved]
    )
    rounding = (np.abs(reduced) <= allowed) & (np.abs(best) > 1e4 * (1 + np.abs(point)))
    best[rounding] = (point - np.sign(reduced) * np.minimum(np.abs(point), 100.0))[rounding]
    if not np.isfinite(best).all():
        return -np.inf
    binding = np.where(
        multipliers > 0, program.row_lower, np.where(multipliers < 0, program.row_upper, 0.0)
    )
    return float(
        program.offset + multipliers @ binding + reduced @ best + curvature @ (best * best)
    )
