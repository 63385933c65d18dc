"""Checks that turn a solver's claim into a bound. They trust nothing but arithmetic.

A residual passes only if it is tiny beside the terms that it is the sum of. There is no absolute
allowance, so no verdict changes when a row, a column or the objective is rescaled. What passes is
exactly true of a program whose every number is within the tolerance of this one's, relatively.
"""

from dataclasses import replace

import numpy as np

from foldwise.arrays import Floats
from foldwise.lp.implied import implied_bounds
from foldwise.lp.program import Program

TOLERANCE = 1e-9
"""The share of its terms that a residual may be. Interior-point methods reach no further."""
TIGHT = 1e-13
"""The share that is asked first of a small program, whose vertices are exact but for rounding."""
ROUNDING = 1e-14
"""The share that adding up a few dozen terms can leave by itself."""
DATA_ERROR = 1e-12
"""The share of its gross size by which a number may be off, if means or moments went into it."""
_UNDERFLOW = 1e-290
"""Below this a float begins to lose digits, as at the end of a long decay."""


def is_sane(values: Floats) -> bool:
    """Whether a solver's values are numbers, and small enough to be multiplied together."""
    return bool((np.abs(values) < 1e120).all())


def row_terms(program: Program, point: Floats) -> Floats:
    """The total size of each row's terms."""
    return program.sizes @ np.abs(point) + program.folded + _UNDERFLOW


def column_terms(program: Program, multipliers: Floats) -> Floats:
    """The total size of the terms of each reduced cost."""
    return np.abs(program.cost) + np.abs(multipliers) @ program.sizes + _UNDERFLOW


def violations(program: Program, point: Floats) -> Floats:
    """How far each row is outside its bounds."""
    activity = program.matrix @ point
    return np.maximum(0.0, np.maximum(program.row_lower - activity, activity - program.row_upper))


def feasible_point(
    program: Program, point: Floats | None, tolerance: Floats | float = TOLERANCE
) -> Floats | None:
    """The point, moved inside its bounds and onto whole numbers, if it then meets every row."""
    if point is None or not np.isfinite(point).all() or (program.lower > program.upper).any():
        return None
    point = np.clip(point, program.lower, program.upper)
    if program.integer is not None:
        point = np.where(program.integer, np.round(point), point)
    met = violations(program, point) <= tolerance * row_terms(program, point)
    return point if met.all() else None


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


def binding(weights: Floats, lower: Floats, upper: Floats) -> Floats:
    """Where in a box `weights @ z` is least."""
    return np.where(weights > 0, lower, np.where(weights < 0, upper, 0.0))


def proven_bound(
    program: Program, multipliers: Floats, point: Floats, tolerance: float = TOLERANCE
) -> float:
    """The Lagrangian bound of `signed` multipliers y, or minus infinity if they prove none.

    It is y @ (binding row bounds) + the least of r z + curvature z^2 over the box, where the
    reduced costs are r = cost - y @ matrix. So r is charged in full at the bound that it points
    to, or at one that the rows imply (after Neumaier and Shcherbina). Only an r that is within
    the tolerance of its own terms may point to no bound. It is charged near the solver's `point`.
    """
    if not (np.isfinite(multipliers).all() and np.isfinite(point).all()):
        return -np.inf
    reduced = program.cost - multipliers @ program.matrix
    terms = column_terms(program, multipliers)
    best = _minimiser(program, reduced, program.lower, program.upper)
    forgiven = np.abs(reduced) <= np.where(np.isfinite(best), ROUNDING, tolerance) * terms
    if not (np.isfinite(best) | forgiven).all():
        best = _minimiser(program, reduced, *implied_bounds(program))
    near = point - np.sign(reduced) * np.abs(point)
    best = np.where(forgiven & (reduced * near > reduced * best), near, best)
    if not np.isfinite(best).all():
        return -np.inf
    sides = binding(multipliers, program.row_lower, program.row_upper)
    squares = 0.0 if program.curvature is None else program.curvature @ best**2
    # Huge multipliers that cancel would otherwise turn their rounding into a bound.
    lost = np.finfo(float).eps * (np.abs(multipliers) @ np.abs(sides) + terms @ np.abs(best))
    bound = float(program.offset + multipliers @ sides + reduced @ best + squares - lost)
    return bound if np.isfinite(bound) else -np.inf


def _minimiser(program: Program, reduced: Floats, lower: Floats, upper: Floats) -> Floats:
    best = binding(reduced, lower, upper)
    if program.curvature is not None:
        curved = program.curvature > 0
        vertex = -reduced[curved] / (2 * program.curvature[curved])
        best[curved] = np.clip(vertex, lower[curved], upper[curved])
    return best


def without_objective(program: Program) -> Program:
    return replace(program, cost=np.zeros(len(program.cost)), offset=0.0, curvature=None)


def is_conflict(program: Program, multipliers: Floats, point: Floats, margin: float) -> bool:
    """Whether `signed` multipliers add the rows up to a contradiction (Farkas's lemma).

    It must be wider than `margin` times the terms that it is made of at the `point`, and than the
    error of the data in those rows.
    """
    weights = np.abs(multipliers)
    sides = binding(multipliers, program.row_lower, program.row_upper)
    needed = margin * float(weights @ (np.abs(sides) + row_terms(program, point)))
    if (gross := program.gross) is not None:
        needed += DATA_ERROR * float(weights @ (gross.limits + gross.matrix @ np.abs(point)))
    return proven_bound(without_objective(program), multipliers, point, TIGHT) > needed


def is_descent(cone: Program, ray: Floats | None, multipliers: Floats) -> bool:
    """Whether the cost falls along a ray of a homogeneous program, by more than the error of the
    data could explain.

    The terms may cancel in the objective, or in a row that defines a profit. So each row's terms
    count too, at the price that the `multipliers` of the search for the ray put on that row.
    """
    ray = feasible_point(cone, ray, ROUNDING)
    if ray is None:
        return False
    error = TIGHT * column_terms(cone, multipliers)
    if (gross := cone.gross) is not None:
        error += DATA_ERROR * (gross.cost + np.abs(multipliers) @ gross.matrix)
    return bool(cone.cost @ ray < -error @ np.abs(ray))
