"""The pattern of the factorisation.

Unknowns are eliminated stage by stage. Those of one stage that are connected form a *front*, whose
*boundary* is the later unknowns that they touch. Eliminating a front joins its whole boundary.
The fronts that are eliminated together form a *step*.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from foldwise.arrays import Floats, Ints, Sparse, highest
from foldwise.lp.block_ipm.batches import CALL, SCATTER, Batch, batched, in_front

_WORTHWHILE = 3e6
"""The least saving worth a search, in nanoseconds an iteration."""
_BEYOND_HELP = 5
"""Eliminating loosely joined unknowns first gains at most this factor, so a pattern that is
further over its budget is given up at once."""


def steps(matrix: Sparse, stage: Ints, effort: float) -> list[list[Batch]] | None:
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
    result: list[list[Batch]] = []
    for now in np.unique(stage):
        waiting = stage == now
        while waiting.any():
            chosen = np.flatnonzero(waiting)
            front, boundary, rest = _eliminated(cliques, chosen)
            each = in_front(np.bincount(front), np.diff(boundary.indptr).astype(np.int64))[front]
            if each.sum() > _BEYOND_HELP * effort:
                return None
            if len(early := _loosely_joined(cliques, chosen, each)):
                chosen = early
                front, boundary, rest = _eliminated(cliques, chosen)
            result.append(batched(chosen, front, boundary))
            effort -= sum(batch.effort for batch in result[-1])
            cliques, waiting[chosen] = sparse.vstack([rest, boundary], format="csr"), False
    return result if effort > 0 else None


def _eliminated(cliques: Sparse, chosen: Ints) -> tuple[Ints, Sparse, Sparse]:
    """The front of each of these unknowns, the fronts' boundaries, and the untouched cliques."""
    inside = cliques[:, chosen]
    touched = np.diff(inside.indptr) > 0
    inside = inside[touched].tocoo()
    first = inside.col[np.searchsorted(inside.row, np.arange(inside.shape[0]))]
    graph = sparse.coo_array((inside.data, (first[inside.row], inside.col)), (len(chosen),) * 2)
    count, front = connected_components(graph, directed=False)
    absorbed, outside = cliques[touched].tocoo(), np.ones(cliques.shape[1], dtype=bool)
    outside[chosen] = False
    later = outside[absorbed.col]
    boundary = sparse.csr_array(
        (absorbed.data[later], (front[first[absorbed.row[later]]], absorbed.col[later])),
        shape=(count, cliques.shape[1]),
    )
    return front, boundary, cliques[~touched]


def _loosely_joined(cliques: Sparse, candidates: Ints, in_front: Floats) -> Ints:
    """Unknowns that are cheaper to eliminate one by one than inside their wide front.

    No two of them are joined. There are none if the saving would not pay for their batches.
    """
    alone = 5 * SCATTER  # A place for each entry of its update must be found first.
    if in_front.sum() < _WORTHWHILE:
        return candidates[:0]
    member = cliques[:, candidates].T.tocsr()
    at = member.tocoo()
    at_least = highest(at.row, np.diff(cliques.indptr)[at.col], len(candidates))
    hopeful = np.flatnonzero(alone * at_least**2.0 < in_front)
    joined = member[hopeful] @ cliques
    degree = np.diff(joined.indptr)
    saving = in_front[hopeful] - alone * degree**2.0
    rank = np.argsort(np.lexsort((np.random.default_rng(0).random(len(degree)), degree)))
    among = joined[:, candidates[hopeful]].tocoo()
    chosen, free = np.zeros(len(rank), dtype=bool), saving > 0
    for _ in range(3):
        beaten = free[among.col] & (rank[among.col] < rank[among.row])
        chosen |= free & ~highest(among.row, beaten, len(rank))
        free &= ~highest(among.row, chosen[among.col], len(rank)) & ~chosen
    pays = saving[chosen].sum() > _WORTHWHILE + 2 * CALL * len(np.unique(degree[chosen]))
    return candidates[hopeful[chosen & pays]]
