"""The pattern of the factorisation.

Unknowns are eliminated stage by stage. Those of one stage that are connected form a *front*, whose
*boundary* is the later unknowns that they touch. Eliminating a front joins its whole boundary.
Fronts of one stage and shape form a batch.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from foldwise.arrays import Ints, Sparse, starts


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
        return 2e5 + count * (flops / 25 + 15 * pivots * (pivots + edge)) + 3 * updates


def batches(matrix: Sparse, stage: Ints) -> list[Batch]:
    """The fronts of [[D, A^T], [A, E]] with diagonal D and E. Columns come before rows."""
    entries, size = matrix.tocoo(), len(stage)
    ends = np.column_stack([entries.col, matrix.shape[1] + entries.row])
    # Each row of `cliques` lists unknowns that are all joined to each other.
    cliques = sparse.csr_array(
        (np.ones(ends.size, dtype=bool), ends.ravel(), np.arange(0, ends.size + 1, 2)),
        shape=(len(ends), size),
    )
    result: list[Batch] = []
    for now in np.unique(stage):
        own = np.flatnonzero(stage == now)
        inside = cliques[:, own]
        touched = np.diff(inside.indptr) > 0
        inside = inside[touched].tocoo()
        first = inside.col[np.searchsorted(inside.row, np.arange(inside.shape[0]))]
        graph = sparse.coo_array((inside.data, (first[inside.row], inside.col)), (len(own),) * 2)
        count, front = connected_components(graph, directed=False)
        absorbed = cliques[touched].tocoo()
        later = stage[absorbed.col] > now
        boundary = sparse.csr_array(
            (absorbed.data[later], (front[first[absorbed.row[later]]], absorbed.col[later])),
            shape=(count, size),
        )
        result += _by_shape(own[np.argsort(front, kind="stable")], np.bincount(front), boundary)
        cliques = sparse.vstack([cliques[~touched], boundary], format="csr")
    return result


def _by_shape(members: Ints, pivots: Ints, boundary: Sparse) -> list[Batch]:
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
