"""The pattern of the factorisation.

Unknowns are eliminated stage by stage. Those of one stage that are connected form a *front*, whose
*boundary* is the later unknowns that they touch. Eliminating a front joins its whole boundary.
Fronts of one stage and shape form a batch.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from foldwise.arrays import Ints, Sparse, highest, starts

_BATCH, _SCATTER, _FLOPS, _WORTHWHILE = 2e5, 3.0, 25.0, 5e6
"""A rough model in nanoseconds an iteration: the cost of a batch and of an entry of an update,
dense operations a nanosecond, and the least saving worth a search."""
_BEYOND_HELP = 5
"""Eliminating loosely joined unknowns first gains at most this factor, so a pattern that is
further over its budget is given up at once."""


class Batch(NamedTuple):
    """One front a row."""

    pivots: Ints
    boundary: Ints

    @property
    def shared(self) -> bool:
        """Whether all fronts have one boundary, so that their updates can be summed at once."""
        return bool((self.boundary == self.boundary[0]).all())

    @property
    def effort(self) -> float:
        """Roughly the nanoseconds that the batch adds to an iteration."""
        (count, pivots), edge = self.pivots.shape, self.boundary.shape[1]
        flops = pivots**3 + 2 * pivots**2 * edge + (1 if self.shared else 2) * pivots * edge**2
        updates = edge**2 * (1 if self.shared else count)
        return (
            _BATCH + count * (flops / _FLOPS + 15 * pivots * (pivots + edge)) + _SCATTER * updates
        )


def batches(matrix: Sparse, stage: Ints, effort: float) -> list[Batch] | None:
    """The fronts of [[D, A^T], [A, E]] with diagonal D and E, unless they need more `effort`.

    Columns are numbered before rows.
    """
    entries, size = matrix.tocoo(), len(stage)
    ends = np.column_stack([entries.col, matrix.shape[1] + entries.row])
    # Each row of `cliques` lists unknowns that are all joined to each other.
    cliques = sparse.csr_array(
        (np.ones(ends.size, dtype=bool), ends.ravel(), np.arange(0, ends.size + 1, 2)),
        shape=(len(ends), size),
    )
    result: list[Batch] = []
    for now in np.unique(stage):
        waiting = stage == now
        while waiting.any():
            own = np.flatnonzero(waiting)
            front, boundary, rest = _eliminated(cliques, own)
            fronts = _by_shape(own, front, boundary)
            if sum(batch.effort for batch in fronts) > _BEYOND_HELP * effort:
                return None
            width = (np.bincount(front) + np.diff(boundary.indptr))[front]
            if len(early := _loosely_joined(cliques, own, width)):
                own = early
                front, boundary, rest = _eliminated(cliques, own)
                fronts = _by_shape(own, front, boundary)
            result, effort = result + fronts, effort - sum(batch.effort for batch in fronts)
            cliques, waiting[own] = sparse.vstack([rest, boundary], format="csr"), False
    return result if effort > 0 else None


def _eliminated(cliques: Sparse, own: Ints) -> tuple[Ints, Sparse, Sparse]:
    """The front of each of these unknowns, the fronts' boundaries, and the untouched cliques."""
    inside = cliques[:, own]
    touched = np.diff(inside.indptr) > 0
    inside = inside[touched].tocoo()
    first = inside.col[np.searchsorted(inside.row, np.arange(inside.shape[0]))]
    graph = sparse.coo_array((inside.data, (first[inside.row], inside.col)), (len(own),) * 2)
    count, front = connected_components(graph, directed=False)
    absorbed, outside = cliques[touched].tocoo(), np.ones(cliques.shape[1], dtype=bool)
    outside[own] = False
    later = outside[absorbed.col]
    boundary = sparse.csr_array(
        (absorbed.data[later], (front[first[absorbed.row[later]]], absorbed.col[later])),
        shape=(count, cliques.shape[1]),
    )
    return front, boundary, cliques[~touched]


def _loosely_joined(cliques: Sparse, own: Ints, width: Ints) -> Ints:
    """Unknowns that are cheaper to eliminate one by one than inside their wide front.

    No two of them are joined. There are none if the saving would not pay for their batches.
    """
    in_front, alone = width**2 / _FLOPS, 3 * _SCATTER
    if in_front.sum() < _WORTHWHILE:
        return own[:0]
    member = cliques[:, own].T.tocsr()
    at = member.tocoo()
    at_least = highest(at.row, np.diff(cliques.indptr)[at.col], len(own))
    hopeful = np.flatnonzero(alone * at_least**2.0 < in_front)
    joined = member[hopeful] @ cliques
    degree = np.diff(joined.indptr)
    saving = in_front[hopeful] - alone * degree**2.0
    rank = np.argsort(np.lexsort((np.random.default_rng(0).random(len(degree)), degree)))
    among = joined[:, own[hopeful]].tocoo()
    chosen, free = np.zeros(len(rank), dtype=bool), saving > 0
    for _ in range(3):
        beaten = free[among.col] & (rank[among.col] < rank[among.row])
        chosen |= free & ~highest(among.row, beaten, len(rank))
        free &= ~highest(among.row, chosen[among.col], len(rank)) & ~chosen
    pays = saving[chosen].sum() > _WORTHWHILE + 2 * _BATCH * len(np.unique(degree[chosen]))
    return own[hopeful[chosen & pays]]


def _by_shape(own: Ints, front: Ints, boundary: Sparse) -> list[Batch]:
    members, pivots = own[np.argsort(front, kind="stable")], np.bincount(front)
    edge, first = np.diff(boundary.indptr), starts(pivots)
    shape = pivots * (int(edge.max()) + 1) + edge
    order = np.argsort(shape, kind="stable")
    return [
        Batch(
            members[first[fronts, None] + np.arange(pivots[fronts[0]])],
            boundary.indices[boundary.indptr[fronts, None] + np.arange(edge[fronts[0]])],
        )
        for fronts in np.split(order, np.flatnonzero(np.diff(shape[order])) + 1)
    ]
