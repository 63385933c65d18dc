"""The fewest numbers that carry the past into the rows still to come.

Those rows, restricted to what is already known, form a matrix. A basis of its row space is a
state. The basis is chosen to be one that the user would recognise: first the columns that count
by themselves, such as a reservoir's level, and then the shortest rows, such as a running total.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from foldwise import deadline
from foldwise.arrays import Bools, Floats, Ints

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
    weights, basis = _by_rows(matrix)
    kept = np.ones(len(basis), dtype=bool)
    for group in _used_together(weights):
        rows = weights[:, group].any(axis=1)
        if (found := _by_columns(matrix[rows], len(group))) is None:
            continue
        overlap = (np.count_nonzero(basis[group], axis=0) > 1).any()
        if overlap or len(found[1]) < len(group):
            places, spare = np.split(group, [len(found[1])])
            weights[np.ix_(rows, places)], basis[places] = found
            kept[spare] = False
    return weights[:, kept], basis[kept]


def _by_rows(matrix: Floats) -> tuple[Floats, Floats]:
    """A basis of the columns that count by themselves, and then of the shortest rows."""
    height, width = matrix.shape
    kept_alone = _alone(matrix)
    shared = np.flatnonzero(~kept_alone)
    rest = matrix[:, shared]
    if not len(shared) or rest.size * min(rest.shape) > _MOST_STEPS:
        return _unreduced(matrix)
    # A column counts by itself too if a combination of rows singles it out. Only a pivot can be.
    rest = rest[np.argsort(np.count_nonzero(rest, axis=1), kind="stable")]
    pivots = _eliminate(rest, height).pivots
    left = _eliminate(np.vstack([rest, _units(pivots, len(shared))]), height).left
    kept_alone[shared[pivots[~left[height:].any(axis=1)]]] = True

    rest = np.where(kept_alone, 0.0, matrix)
    order = np.argsort(np.count_nonzero(rest, axis=1), kind="stable")
    found = _eliminate(rest[order], height)
    rows, on_rows = rest[order[found.chosen]], found.weights[np.argsort(order)]
    size = _sizes(rows)
    basis = np.vstack([_units(np.flatnonzero(kept_alone), width), rows / size[:, None]])
    weights = np.hstack([matrix[:, kept_alone], on_rows * size])
    return (weights, basis) if _rebuilds(matrix, weights, basis) else _unreduced(matrix)


def _rebuilds(matrix: Floats, weights: Floats, basis: Floats) -> bool:
    allowed = _REBUILT * (np.abs(matrix) + np.abs(weights) @ np.abs(basis))
    return bool((np.abs(weights @ basis - matrix) <= allowed).all())


def _used_together(weights: Floats) -> Iterator[Ints]:
    """Groups of two or more states, such that no row uses the states of two groups."""
    shared_rows = weights[np.count_nonzero(weights, axis=1) > 1]
    if len(shared_rows):
        filled = sparse.csr_array(shared_rows != 0, dtype=float)
        group = connected_components(filled.T @ filled, directed=False)[1]
        for number in np.flatnonzero(np.bincount(group) > 1):
            yield np.flatnonzero(group == number)


def _by_columns(matrix: Floats, most: int) -> tuple[Floats, Floats] | None:
    """Weights that are copies of some columns, and their basis, if at `most` so many will do.

    The weights are the next stage's data. In an autoregression of order two or more, the rounding
    of computed weights grows from stage to stage until it passes for one more state. Copies have
    none. Elimination can also mistake its own rounding for a state where a lag has little weight,
    so the columns are chosen by orthogonalising them.
    """
    used = np.flatnonzero(matrix.any(axis=0))
    if len(matrix) * len(used) * most > _MOST_STEPS:
        return None
    units = _sizes(matrix[:, used].T)
    scaled = matrix[:, used] / units
    scaled /= _sizes(scaled)[:, None]
    left, chosen = scaled / np.linalg.norm(scaled, axis=0), np.zeros(len(used), dtype=bool)
    for _ in range(most):
        lengths = np.linalg.norm(left, axis=0) * ~chosen
        if not lengths.any():
            break
        pivot = np.flatnonzero(lengths >= _LEAST_PIVOT * lengths.max())[-1]
        chosen[pivot], direction = True, left[:, pivot] / lengths[pivot]
        left = left - np.outer(direction, direction @ left)
        if chosen.all() or np.abs(left[:, ~chosen]).max() > _CANCELLED:
            continue
        basis = np.zeros((chosen.sum(), matrix.shape[1]))
        basis[:, used] = _combinations(scaled, chosen) * units / units[chosen, None]
        size = _sizes(basis)
        weights, basis = matrix[:, used[chosen]] * size, basis / size[:, None]
        if _rebuilds(matrix, weights, basis):
            return weights, basis
    return None


def _combinations(matrix: Floats, chosen: Bools) -> Floats:
    """Each column as a combination of the chosen ones, by least squares."""
    columns = matrix[:, chosen]
    found = np.linalg.lstsq(columns, matrix, rcond=0.0)[0].astype(float)
    found += np.linalg.lstsq(columns, matrix - columns @ found, rcond=0.0)[0]
    found[np.abs(found) <= _CANCELLED * np.abs(found).max(axis=0)] = 0.0
    found[:, chosen] = np.eye(chosen.sum())
    return found


def _unreduced(matrix: Floats) -> tuple[Floats, Floats]:
    """A state that needs no arithmetic: every column or every row, whichever are fewer."""
    height, width = matrix.shape
    if width <= height:
        return matrix.copy(), np.eye(width)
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
    filled, alone = matrix != 0, np.zeros(matrix.shape[1], dtype=bool)
    while (found := filled[filled.sum(axis=1) == 1].any(axis=0)).any():
        alone |= found
        filled = filled & ~found
    return alone


def _eliminate(rows: Floats, candidates: int) -> _Eliminated:
    """Gaussian elimination, which takes the first independent rows among so many `candidates`.

    The pivot is a row's largest entry.
    """
    left, gross = rows.copy(), np.abs(rows)
    weights, weight_gross = np.zeros((2, len(rows), min(candidates, rows.shape[1])))
    chosen: list[int] = []
    pivots: list[int] = []
    while len(open_rows := np.flatnonzero(left[:candidates].any(axis=1))):
        deadline.check()
        row = int(open_rows[0])
        pivot = int(np.argmax(np.abs(left[row])))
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
