"""Sorting the fronts of one step into batches, and what these cost."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats, Ints, Sparse, runs, starts

CALL, SCATTER, FLOPS = 7e4, 3.0, 35.0
"""A rough model in nanoseconds an iteration: the calls for one batch or one large front, the cost
of an entry of an update, and dense operations a nanosecond."""
_PRODUCT = 0.8
"""The nanoseconds for a product in a small front, which gets no help from LAPACK."""
_IN_CACHE = 200_000
"""Batches of small fronts are kept to panels of so many entries."""
_LEADERS = 4
"""A large front is tried in only so many of the latest batches."""


class Batch(NamedTuple):
    """Small fronts of one shape, or large fronts whose boundaries lie within one another."""

    pivots: Ints
    """Those of small fronts are interleaved: each one's first, then each one's second."""
    sizes: Ints
    """How many pivots each front has."""
    boundary: Ints
    """A row for each small front, or one list for all the large ones."""
    edges: Ints | None = None
    """For large fronts: how far into that list each one reaches."""

    @property
    def effort(self) -> float:
        """Roughly the nanoseconds that the batch adds to an iteration."""
        edge = self.boundary.shape[-1]
        if self.edges is not None:
            return float(_large(self.sizes, self.edges).sum() + SCATTER * edge**2)
        shared = (self.boundary == self.boundary[0]).all()
        return float(CALL + _small(self.sizes, edge, shared).sum() + SCATTER * edge**2)


def in_front(pivots: Ints, edges: Ints) -> Floats:
    """About what one pivot of each front costs."""
    return np.minimum(_small(pivots, edges, False), _large(pivots, edges)) / pivots


def _small(pivots: Ints, edge: Ints | int, shared: np.ndarray | bool) -> Floats:
    update = np.where(shared, pivots / FLOPS, (_PRODUCT * pivots + SCATTER) / 2) * edge**2
    return _PRODUCT * pivots * (pivots / 2 + 8) * (pivots + edge) + update


def _large(pivots: Ints, edges: Ints) -> Floats:
    return CALL + pivots * (pivots**2 / 1.5 + 2.0 * pivots * edges + edges**2.0) / FLOPS


def batched(eliminated: Ints, front: Ints, boundary: Sparse) -> list[Batch]:
    """The batches of the fronts of some unknowns. `boundary` has a sorted row for each front."""
    members, pivots = eliminated[np.argsort(front, kind="stable")], np.bincount(front)
    edges, first = np.diff(boundary.indptr).astype(np.int64), starts(pivots)
    _, shape, count = np.unique(
        pivots * (edges.max() + 1) + edges, return_inverse=True, return_counts=True
    )
    order = np.argsort(shape, kind="stable")
    found, large = [], []
    for fronts in np.split(order, starts(count)[1:-1]):
        size, edge = pivots[fronts[:1]], edges[fronts[:1]]
        beyond = boundary.indices[boundary.indptr[fronts, None] + np.arange(edge[0])]
        small = _small(size, edge, (beyond == beyond[0]).all()) + CALL * size / 4 / len(fronts)
        if _large(size, edge) < small:
            large += fronts.tolist()
            continue
        pieces = 1 + len(fronts) * int((size * (2 * size + edge))[0]) // _IN_CACHE
        for piece in np.array_split(np.arange(len(fronts)), min(pieces, len(fronts))):
            at = first[fronts[piece]] + np.arange(size[0])[:, None]
            found.append(Batch(members[at].ravel(), pivots[fronts[piece]], beyond[piece]))
    for fronts, reach, beyond in _nested(np.array(large, dtype=np.int64), pivots, boundary):
        owner, place = runs(pivots[fronts])
        found.append(Batch(members[first[fronts][owner] + place], pivots[fronts], beyond, reach))
    return found


def _nested(fronts: Ints, pivots: Ints, boundary: Sparse) -> list[tuple[Ints, Ints, Ints]]:
    """Groups of fronts, how far each front reaches into its group's boundary, and that boundary."""
    edges = np.diff(boundary.indptr).astype(np.int64)
    lists = {f: boundary.indices[boundary.indptr[f] : boundary.indptr[f + 1]] for f in fronts}
    waiting, found = fronts[np.argsort(-edges[fronts], kind="stable")].tolist(), []
    while waiting:
        groups: list[tuple[set[int], list[int]]] = []
        for front in waiting:
            neighbours = set(lists[front].tolist())
            home = next((group for group in groups[-_LEADERS:] if neighbours <= group[0]), None)
            if home is None:
                groups.append(home := (neighbours, []))
            home[1].append(front)
        waiting = []
        for _, members in groups:
            group, whole = np.array(members), lists[members[0]]
            places = [np.searchsorted(whole, lists[front]) for front in members]
            # What most fronts touch comes first, so that the smaller ones can stop early.
            order = np.argsort(-np.bincount(np.concatenate(places), minlength=len(whole)))
            rank = np.argsort(order)
            reach = np.array([rank[at].max(initial=-1) + 1 for at in places])
            alone = _large(pivots[group], edges[group]) + SCATTER * edges[group] ** 2
            pays = _large(pivots[group], reach) <= alone
            waiting += group[~pays].tolist()
            rising = np.flatnonzero(pays)[np.argsort(reach[pays], kind="stable")]
            found.append((group[rising], reach[rising], whole[order]))
    return found
