"""The fewest numbers that carry the past into the rows still to come.

Those rows, restricted to what is already known, form a matrix. A basis of its row space is a
state. The basis is chosen to be one that the user would recognise: first the columns that count
by themselves, such as a reservoir's level, and then the shortest rows, such as a running total.
"""

import numpy as np

from foldwise import deadline
from foldwise.arrays import Floats, Ints

_CANCELLED = 1e-12
"""A difference this far below its terms is rounding. The test is relative to each entry's own
terms, so a coefficient that has decayed to 1e-30 still counts."""
_REBUILT = 1e-11
"""How closely the basis must rebuild each entry, as a share of its terms."""
_MOST_STEPS = 5e8
"""The most arithmetic to spend on one stage: about ten seconds."""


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
    if not len(shared) or (height + len(shared)) * len(shared) ** 2 > _MOST_STEPS:
        return matrix, np.eye(width)
    # A column counts by itself too if a combination of rows singles it out.
    order = np.argsort(np.count_nonzero(rest, axis=1), kind="stable")
    left = _eliminate(np.vstack([rest[order], np.eye(len(shared))]), height)[2]
    own[shared[~left[height:].any(axis=1)]] = True

    rest = np.where(own, 0.0, matrix)
    order = np.argsort(np.count_nonzero(rest, axis=1), kind="stable")
    chosen, sorted_weights, _ = _eliminate(rest[order], height)
    rows = rest[order[chosen]]
    size = np.exp2(np.round(np.log2(np.abs(rows).max(axis=1, initial=0.0))))
    basis = np.vstack([np.eye(width)[own], rows / size[:, None]])
    weights = np.hstack([matrix[:, own], sorted_weights[np.argsort(order)] * size])
    allowed = _REBUILT * (np.abs(matrix) + np.abs(weights) @ np.abs(basis))
    if (np.abs(weights @ basis - matrix) <= allowed).all():
        return weights, basis
    return matrix, np.eye(width)


def _alone(matrix: Floats) -> np.ndarray:
    """The columns that stand alone in some row, once other such columns are taken out."""
    filled, own = matrix != 0, np.zeros(matrix.shape[1], dtype=bool)
    while (found := filled[filled.sum(axis=1) == 1].any(axis=0)).any():
        own |= found
        filled = filled & ~found
    return own


def _eliminate(rows: Floats, candidates: int) -> tuple[Ints, Floats, Floats]:
    """Gaussian elimination, which takes the first independent rows among so many `candidates`.

    Returns their numbers, each row's weights on them, and what is left of each row.
    """
    left, gross = rows.copy(), np.abs(rows)
    weights, weight_gross = np.zeros((2, len(rows), min(candidates, rows.shape[1])))
    chosen: list[int] = []
    while len(open_rows := np.flatnonzero(left[:candidates].any(axis=1))):
        deadline.check()
        row = int(open_rows[0])
        pivot = np.argmax(np.abs(left[row]))
        # What is left of the chosen row is that row, less its weights on the earlier ones.
        makeup = -weights[row]
        makeup[len(chosen)] = 1.0
        chosen.append(row)
        touched = np.flatnonzero(left[:, pivot])
        factor = left[touched, pivot] / left[row, pivot]
        for values, terms, step in ((left, gross, -left[row]), (weights, weight_gross, makeup)):
            change = np.outer(factor, step)
            terms[touched] += np.abs(change)
            total = values[touched] + change
            values[touched] = np.where(np.abs(total) > _CANCELLED * terms[touched], total, 0.0)
    return np.array(chosen, dtype=np.int64), weights[:, : len(chosen)], left
