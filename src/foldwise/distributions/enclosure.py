"""A box around a polytope and a point inside it, found without listing its vertices."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise import deadline
from foldwise.arrays import Floats
from foldwise.errors import ModelError

_FLAT = 1e-8
"""The least radius of a ball inside, where the bounding box is a unit cube."""
_FEW_DIMENSIONS = 12
"""Beyond this, two fresh programs for each entry take longer than a user expects to wait."""
_LARGE = 300_000
"""From so many entries times coefficients on, even warm programs take seconds in all."""
_NEWTON_STEPS = 300
_SWEEPS = 4
"""How often the limits of some entries are passed on to the others."""


class Enclosure(NamedTuple):
    """The polytope `rows @ u <= limit`, where x = corner + unit * u and 0 <= u <= 1."""

    corner: Floats
    unit: Floats
    rows: Floats
    limit: Floats
    inside: Floats
    """The centre of the largest ball, in u."""


def enclose(matrix: Floats, bound: Floats) -> Enclosure:
    """Raises `ModelError` if `matrix @ x <= bound` is empty, flat or unbounded. No row is zero."""
    size = matrix.shape[1]
    low, high = implied_box(matrix, bound)
    if size * matrix.size > _LARGE and not np.isfinite([low, high]).all():
        wide = _around_ellipsoid(matrix, bound)
        low, high = np.maximum(low, wide[0]), np.minimum(high, wide[1])
    if size > _FEW_DIMENSIONS and np.isfinite([low, high]).all():
        corner, unit = low, high - low
        if (unit < 0).any():
            raise refusal("infeasible")
        _require_width(corner, unit)
        if (found := _with_ball(matrix, bound, corner, unit)) is not None:
            return found
    corner, unit = np.zeros(size), _units(matrix, bound)
    # The first box is only as good as the solver's tolerance in the guessed units.
    for _ in range(2):
        low, high = _box(*_rescaled(matrix, bound, corner, unit))
        corner, unit = corner + unit * low, unit * (high - low)
        _require_width(corner, unit)
    if (found := _with_ball(matrix, bound, corner, unit)) is None:
        raise refusal("flat")
    return found


def implied_box(matrix: Floats, bound: Floats) -> tuple[Floats, Floats]:
    """The limits that each inequality puts on an entry, given the limits of the others.

    >>> implied_box(np.array([[-1.0, 0], [0, -1], [1, 2]]), np.array([0.0, 0, 4]))[1].round(9)
    array([4., 2.])
    """
    row, column = np.nonzero(matrix)
    value, count = matrix[row, column], len(bound)
    upper, alone = (value > 0).astype(int), np.bincount(row, minlength=count)[row] == 1
    # Row 0 holds minus the lower limits, so that smaller is tighter in both rows.
    limits = np.full((2, matrix.shape[1]), np.inf)
    for _ in range(_SWEEPS):
        relief = np.abs(value) * limits[1 - upper, column]
        open_ = np.isinf(relief)
        relief[open_] = 0.0
        others = np.bincount(row, relief, count)[row] - relief
        rounding = 1e-14 * (np.bincount(row, np.abs(relief), count) + np.abs(bound))[row] * ~alone
        found = (bound[row] + others + rounding) / np.abs(value)
        known = np.bincount(row, open_, count)[row] == open_
        np.minimum.at(limits, (upper[known], column[known]), found[known])
    return 0.0 - limits[0], limits[1] + 0.0


def _around_ellipsoid(matrix: Floats, bound: Floats) -> Floats:
    """The two ends of a wide box that costs only one program. They are infinite if none is found.

    At the point where the product of the m slacks is greatest, the relative changes of the slacks
    in any step sum to zero. None can fall by more than 1, so together they have a length below m.
    That confines the polytope to an ellipsoid, which is doubled here for safety.
    """
    size, unit = matrix.shape[1], _units(matrix, bound)
    rows, limit = _rescaled(matrix, bound, np.zeros(size), unit)
    point = _least(-np.eye(size + 1)[-1], np.column_stack([rows, np.ones(len(rows))]), limit)[:-1]
    for _ in range(_NEWTON_STEPS):
        if (slack := limit - rows @ point).min() <= 0:
            break
        changes = rows / slack[:, None]
        left, singular, right = np.linalg.svd(changes, full_matrices=False)
        if len(singular) < size or singular[-1] < 1e-9 * singular[0]:
            break
        pull = left.sum(axis=0)
        if (distance := np.linalg.norm(pull)) < 1e-3:
            radius = 2 * len(rows) * np.linalg.norm(right / singular[:, None], axis=0)
            return unit * np.array([point - radius, point + radius])
        point = point - (pull / singular) @ right / (
            1 + np.abs(left @ pull).max() * (distance > 0.25)
        )
    return np.outer([-np.inf, np.inf], np.ones(size))


def refusal(kind: str) -> ModelError:
    cause = {
        "infeasible": "is empty: no x meets A x <= b. Check the signs of A and b.",
        "unbounded": "is unbounded. Add inequalities that limit every entry on both sides.",
        "flat": "is flat: it has no interior. Drop an entry that the others determine, and write "
        "it as an expression of them.",
        "degenerate": "has faces that almost coincide. Remove the near repeats from A and b.",
    }[kind]
    return ModelError(f"The polytope of fw.UniformPolytope {cause}")


def _require_width(corner: Floats, unit: Floats) -> None:
    if (unit <= 1e-14 * np.abs(corner)).any():
        raise refusal("flat")


def _with_ball(matrix: Floats, bound: Floats, corner: Floats, unit: Floats) -> Enclosure | None:
    """None if the polytope is too thin to be seen in this box."""
    rows, limit = _rescaled(matrix, bound, corner, unit)
    near = limit < 2 * len(unit)
    rows, limit = rows[near], limit[near]
    ball = _least(-np.eye(len(unit) + 1)[-1], np.column_stack([rows, np.ones(len(rows))]), limit)
    if (limit - rows @ ball[:-1]).min() < _FLAT:
        return None
    return Enclosure(corner, unit, rows, limit, ball[:-1])


def _units(matrix: Floats, bound: Floats) -> Floats:
    """A unit for each coordinate in which the numbers of each inequality are of like size."""
    table = np.column_stack([matrix, bound])
    held = table != 0
    logs, column = np.log2(np.abs(np.where(held, table, 1.0))), np.zeros(table.shape[1])
    for _ in range(30):
        row = ((logs + column) * held).sum(axis=1) / held.sum(axis=1)
        column = ((row[:, None] - logs) * held).sum(axis=0) / np.maximum(held.sum(axis=0), 1)
    unit = np.exp2(np.round(column[:-1] - column[-1]))
    # A remote face must not shrink the others into the solver's tolerance.
    distances = np.abs(_rescaled(matrix, bound, np.zeros(len(unit)), unit)[1])
    middle = np.median(distances[distances > 0]) if distances.any() else 1.0
    return unit * np.exp2(np.round(np.log2(middle)) - 10)


def _rescaled(matrix: Floats, bound: Floats, corner: Floats, unit: Floats) -> tuple[Floats, Floats]:
    """The inequalities in u, where x = corner + unit * u, with rows of length 1."""
    length = np.linalg.norm(matrix * unit, axis=1)
    return matrix * unit / length[:, None], (bound - matrix @ corner) / length


def _least(cost: Floats, rows: Floats, limit: Floats) -> Floats:
    from foldwise.lp.small import minimize

    status, point = minimize(cost, rows, limit)
    if status != "optimal":
        raise refusal(status)
    return point


def _box(rows: Floats, limit: Floats) -> tuple[Floats, Floats]:
    size = rows.shape[1]
    costs = np.vstack([np.eye(size), -np.eye(size)])
    if size > _FEW_DIMENSIONS:
        points = _least_in_turn(costs, rows, limit)
    else:
        points = np.array([_least(cost, rows, limit) for cost in deadline.watched(costs)])
    return points[:size].diagonal(), points[size:].diagonal()


def _least_in_turn(costs: Floats, rows: Floats, limit: Floats) -> Floats:
    """The best point for each cost. Each solve starts where the one before it ended."""
    from foldwise.lp.persistent import PersistentProgram
    from foldwise.lp.program import Program

    free, points = np.full(rows.shape[1], np.inf), []
    program = PersistentProgram(
        Program(costs[0].copy(), sparse.csr_array(rows), limit - np.inf, limit, -free, free)
    )
    for cost in deadline.watched(costs):
        program.change_costs(np.arange(len(cost)), cost)
        point = program.guess()
        points.append(_least(cost, rows, limit) if point is None else point)
    return np.array(points)
