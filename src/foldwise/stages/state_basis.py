"""The fewest numbers that carry the past into the rows still to come.

Those rows, restricted to what is already known, form a matrix. A basis of its row space is a
state. The basis is chosen to be one that the user would recognise: first the columns that count
by themselves, such as a reservoir's level, and then the shortest rows, such as a running total.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from foldwise import deadline
from foldwise.arrays import Floats, Ints

_CANCELLED = 1e-12
"""A difference this far below its terms is rounding. The test is relative to each entry's own
terms, so a coefficient that has decayed to 1e-30 still counts."""
_REBUILT = 1e-11
"""How closely the basis must rebuild each entry, as a share of its terms."""
_LEAST_PIVOT = 0.01
"""A later column is preferred as a pivot, unless that loses more than two digits."""
_MOST_STEPS = 5e8
"""The most arithmetic to spend on one stage: about ten seconds."""


class _Eliminated(NamedTuple):
    chosen: Ints
    """The independent rows."""
    pivots: Ints
    """The column that each of those was used to clear."""
    weights: Floats
    """Each row's weights on the chosen ones."""
    left: Floats
    """What is left of each row."""


def state_basis(matrix: Floats) -> tuple[Floats, Floats]:
    """`weights` and `basis` with `weights @ basis == matrix`. No column of `matrix` is zero.

    Each row of the basis has a largest entry of about 1.

    >>> weights, basis = state_basis(np.array([[1.0, 0, 0], [1, 2, 1], [0, 4, 2]]))
    >>> basis.tolist(), weights.tolist()
    ([[1.0, 0.0, 0.0], [0.0, 1.0, 0.5]], [[1.0, 0.0], [1.0, 2.0], [0.0, 4.0]])
    """
    height, width = matrix.shape
    own = _alone(matrix)
    shared = np.flatnonzero(~own)
    rest = matrix[:, shared]
    if not len(shared) or rest.size * min(rest.shape) > _MOST_STEPS:
        return _unreduced(matrix)
    # A column counts by itself too if a combination of rows singles it out. Only a pivot can be.
    rest = rest[np.argsort(np.count_nonzero(rest, axis=1), kind="stable")]
    pivots = _eliminate(rest, height).pivots
    left = _eliminate(np.vstack([rest, _units(pivots, len(shared))]), height).left
    own[shared[pivots[~left[height:].any(axis=1)]]] = True

    rest = np.where(own, 0.0, matrix)
    order = np.argsort(np.count_nonzero(rest, axis=1), kind="stable")
    found = _eliminate(rest[order], height)
    rows, on_rows = rest[order[found.chosen]], found.weights[np.argsort(order)]
    for group in _mixed(rows, on_rows):
        rows[group], on_rows[:, group] = _by_columns(rest, rows[group], on_rows[:, group])
    size = _sizes(rows)
    basis = np.vstack([_units(np.flatnonzero(own), width), rows / size[:, None]])
    weights = np.hstack([matrix[:, own], on_rows * size])
    return (weights, basis) if _rebuilds(matrix, weights, basis) else _unreduced(matrix)


def _rebuilds(matrix: Floats, weights: Floats, basis: Floats) -> bool:
    allowed = _REBUILT * (np.abs(matrix) + np.abs(weights) @ np.abs(basis))
    return bool((np.abs(weights @ basis - matrix) <= allowed).all())


def _mixed(rows: Floats, weights: Floats) -> Iterator[Ints]:
    """Groups of rows that have the same columns, share none with others, and are used together."""
    filled = rows != 0
    first, users = filled.argmax(axis=1), filled.sum(axis=0)
    for column in np.flatnonzero(np.bincount(first) > 1):
        group = np.flatnonzero(first == column)
        alike = (filled[group] == filled[group[0]]).all()
        apart = (users[filled[group[0]]] == len(group)).all()
        if alike and apart and (np.count_nonzero(weights[:, group], axis=1) > 1).any():
            yield group


def _by_columns(matrix: Floats, rows: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Such a group and its weights again, with the matrix's own latest columns as the weights.

    Computed weights are the next stage's data. In an autoregression of order two or more, their
    rounding grows from stage to stage until it passes for one more state. Copied ones have none.
    """
    pivots = np.sort(_eliminate(rows, len(rows), _LEAST_PIVOT).pivots)
    if len(pivots) < len(rows):
        return rows, weights
    inverse = np.linalg.pinv(rows[:, pivots])
    basis = inverse @ rows
    basis[np.abs(basis) <= _CANCELLED * (np.abs(inverse) @ np.abs(rows))] = 0.0
    basis[:, pivots] = np.eye(len(pivots))
    if _rebuilds(matrix * (rows[0] != 0), matrix[:, pivots], basis):
        return basis, matrix[:, pivots]
    return rows, weights


def _unreduced(matrix: Floats) -> tuple[Floats, Floats]:
    """A state that needs no arithmetic: every column or every row, whichever are fewer."""
    height, width = matrix.shape
    if width <= height:
        return matrix, np.eye(width)
    filled = matrix.any(axis=1)
    size = _sizes(matrix[filled])
    return np.eye(height)[:, filled] * size, matrix[filled] / size[:, None]


def _sizes(rows: Floats) -> Floats:
    """The power of two that is nearest to each row's largest entry."""
    return np.exp2(np.round(np.log2(np.abs(rows).max(axis=1, initial=0.0))))


def _units(columns: Ints, width: int) -> Floats:
    """The rows of an identity matrix that pick these columns."""
    return (columns[:, None] == np.arange(width)).astype(float)


def _alone(matrix: Floats) -> np.ndarray:
    """The columns that stand alone in some row, once other such columns are taken out."""
    filled, own = matrix != 0, np.zeros(matrix.shape[1], dtype=bool)
    while (found := filled[filled.sum(axis=1) == 1].any(axis=0)).any():
        own |= found
        filled = filled & ~found
    return own


def _eliminate(rows: Floats, candidates: int, least: float | None = None) -> _Eliminated:
    """Gaussian elimination, which takes the first independent rows among so many `candidates`.

    The pivot is a row's largest entry, or its last one that is at `least` this share of that.
    """
    left, gross = rows.copy(), np.abs(rows)
    weights, weight_gross = np.zeros((2, len(rows), min(candidates, rows.shape[1])))
    chosen: list[int] = []
    pivots: list[int] = []
    while len(open_rows := np.flatnonzero(left[:candidates].any(axis=1))):
        deadline.check()
        row = int(open_rows[0])
        sizes = np.abs(left[row])
        pivot = int(np.argmax(sizes))
        if least is not None:
            pivot = int(np.flatnonzero(sizes >= least * sizes[pivot])[-1])
        # What is left of the chosen row is that row, less its weights on the earlier ones.
        makeup = -weights[row]
        makeup[len(chosen)] = 1.0
        chosen.append(row)
        pivots.append(pivot)
        touched = np.flatnonzero(left[:, pivot])
        factor = left[touched, pivot] / left[row, pivot]
        for values, terms, step in ((left, gross, -left[row]), (weights, weight_gross, makeup)):
            change = np.outer(factor, step)
            terms[touched] += np.abs(change)
            total = values[touched] + change
            values[touched] = np.where(np.abs(total) > _CANCELLED * terms[touched], total, 0.0)
    numbers = np.array([chosen, pivots], dtype=np.int64)
    return _Eliminated(numbers[0], numbers[1], weights[:, : len(chosen)], left)
