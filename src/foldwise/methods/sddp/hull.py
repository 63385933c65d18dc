"""Inner points: states with proven costs to go, whose convex hull lies above the true function.

A *point* is a state, with a cost that some policy from there on does not exceed. A *ray* is a
direction in which any state may move at no more than a proven extra cost, as more water may be
spilled. Each is proven by solving its stage in every outcome with the next state inside the next
stage's hull. The weights that those solutions put on the next hull are kept, so when the later
costs fall, the earlier ones follow with no further solve.

Each belongs to one node of the lattice. Its decisions are chosen for one value of the price state,
its *anchor*, but they are feasible at any price. So its cost is a plane in the price state: an
intercept, and then the slopes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints, Sparse
from foldwise.canonical.stage import EVERY, Stage

_RECENT = 0.6
"""A point that no solve has used since this share of the work is left out of the programs."""


class Proofs(NamedTuple):
    """For one state in one situation, the mean of the solutions over the independent sources."""

    own: Floats
    """The cost of the stage itself, as a plane in the stage's own price state."""
    gross: Floats
    """The size of that cost's terms."""
    moves: Sparse
    """The weight on each point and ray of the next hull."""


class Points(NamedTuple):
    """States or directions, each with the proofs that it is the mean of."""

    where: Floats
    node: Ints
    anchor: Floats
    mixes: tuple[Sparse, ...]
    """The weight of each proof, and then the mean move of each price state that goes with it."""

    def take(self, which: Ints) -> "Points":
        mixes = tuple(mix[which] for mix in self.mixes)
        return Points(self.where[which], self.node[which], self.anchor[which], mixes)

    def planes(self, costs: Floats, carry: Floats) -> Floats:
        """Their costs, given those of the proofs."""
        intercepts = sum(mix @ own for mix, own in zip(self.mixes, costs.T, strict=True))
        return np.column_stack([intercepts, self.mixes[0] @ costs[:, 1:] @ carry])

    def at_anchors(self, planes: Floats) -> Floats:
        return planes[:, 0] + (planes[:, 1:] * self.anchor).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Hull:
    """The points and rays of one stage. None is ever dropped, since earlier costs rest on them."""

    nodes: int
    carry: Floats
    """What the incoming price state adds to the stage's own."""
    points: Points
    proofs: Proofs
    planes: Floats
    ray: Bools
    corner: Bools
    """Which ones span the allowed states, and so are in every program."""
    solved: Floats
    """How much work had been done when each was last solved."""
    used: Floats
    """How much work had been done when a solution last put weight on each."""

    @staticmethod
    def empty(size: int, nodes: int, carry: Floats) -> "Hull":
        none, no, nothing = np.zeros(0), np.zeros(0, dtype=bool), sparse.csr_array((0, 0))
        mixes, anchors = (nothing,) * (1 + len(carry)), np.zeros((0, carry.shape[1]))
        points = Points(np.zeros((0, size)), none.astype(np.int64), anchors, mixes)
        proofs = Proofs(np.zeros((0, len(mixes))), none, nothing)
        planes = np.zeros((0, 1 + carry.shape[1]))
        return Hull(nodes, carry, points, proofs, planes, no, no, none, none)

    @staticmethod
    def final(price_states: int) -> "Hull":
        """After the last stage there is one state, with no entries and no cost."""
        zero, yes, flat = np.zeros(1), np.ones(1, dtype=bool), np.zeros((1, 1 + price_states))
        points = Points(
            flat[:, :0], zero.astype(np.int64), flat[:, 1:], (sparse.csr_array((1, 0)),)
        )
        empty = Hull.empty(0, 1, flat[:0, 1:])
        return Hull(1, empty.carry, points, empty.proofs, flat, ~yes, yes, zero, zero)

    def __len__(self) -> int:
        return len(self.planes)

    @property
    def where(self) -> Floats:
        return self.points.where

    @property
    def values(self) -> Floats:
        """The cost of each at its own anchor."""
        return self.points.at_anchors(self.planes)

    @cached_property
    def has_points(self) -> Bools:
        """By node."""
        return np.bincount(self.points.node[~self.ray], minlength=self.nodes) > 0

    def refreshed(self, later: "Hull") -> "Hull":
        """With all costs brought up to date."""
        costs = self.proofs.own + _widened(self.proofs.moves, len(later)) @ later.planes
        return replace(self, planes=self.points.planes(costs, self.carry))

    def updated(
        self, new: Points, proofs: Proofs, later: "Hull", now: float, *, ray: bool, corner: bool
    ) -> "Hull":
        """The same, and with these points in place of dearer ones."""
        old, count = self.points, len(self)
        moves = sparse.vstack([_widened(self.proofs.moves, len(later)), proofs.moves], format="csr")
        own, gross = map(np.concatenate, zip(self.proofs[:2], proofs[:2], strict=True))
        mixes = tuple(map(_diagonal, old.mixes, new.mixes))
        every = Points._make([*map(np.concatenate, zip(old[:3], new[:3], strict=True)), mixes])
        planes = every.planes(own + moves @ later.planes, self.carry)
        values = every.at_anchors(planes)
        # Rows with equal keys are one point, which keeps its number and takes the cheapest proof.
        kinds = np.append(self.ray, np.full(len(new.node), ray))
        keys = np.column_stack([kinds, every.node, every.anchor, every.where]) + 0.0
        _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        number = np.argsort(np.argsort(first))[same.ravel()]
        order = np.lexsort((values, number))
        chosen = order[np.searchsorted(number[order], np.arange(len(first)))]
        points, extra = every.take(chosen), (0, len(chosen) - count)
        kept, fresh = np.unique(points.mixes[0].indices), np.isin(range(len(first)), number[count:])
        return replace(
            self,
            points=points._replace(mixes=tuple(mix[:, kept] for mix in points.mixes)),
            proofs=Proofs(own[kept], gross[kept], moves[kept]),
            planes=planes[chosen],
            ray=kinds[chosen],
            corner=np.pad(self.corner, extra) | (fresh & corner),
            solved=np.where(fresh, now, np.pad(self.solved, extra)),
            used=np.where(fresh, now, np.pad(self.used, extra)),
        )

    def noted(self, used: Ints, now: float) -> "Hull":
        """With a record that these are in use."""
        stamps = self.used.copy()
        stamps[used] = now
        return replace(self, used=stamps)

    def selected(self, now: float) -> Ints:
        """The ones for a program. With no corners, every point may be needed for feasibility."""
        spanned = np.isin(self.points.node, self.points.node[self.corner & ~self.ray])
        return np.flatnonzero(self.corner | (self.used >= _RECENT * now) | ~spanned)

    def gross(self, weights: Floats) -> float:
        """The size of the terms of this stage's cost, under these weights."""
        return float(weights @ self.points.mixes[0] @ self.proofs.gross)

    def onward(self, weights: Floats, later: "Hull") -> Floats:
        """The weights on the next hull that these weights lead to."""
        return weights @ self.points.mixes[0] @ _widened(self.proofs.moves, len(later))

    def closure(self, earlier: "Hull", kept: Bools) -> Bools:
        """The corners, and all that the proofs of the `kept` ones of the hull before rest on."""
        proofs = np.unique(earlier.points.mixes[0][np.flatnonzero(kept)].indices)
        return np.isin(np.arange(len(self)), earlier.proofs.moves[proofs].indices) | self.corner

    def appended(self, stage: Stage, chosen: Ints, nodes: Ints | None = None) -> Stage:
        """The stage with its outgoing state inside the hull of the chosen ones, at their cost.

        `nodes` may put them into the programs of other nodes than their own.
        """
        size, count, planes = self.where.shape[1], len(chosen), self.planes[chosen].T
        target, own = np.append(np.zeros(size), 1.0), self.points.node[chosen]
        new = np.vstack([planes[0], np.zeros(count), np.full(count, np.inf), planes[1:]])
        labels = EVERY, EVERY if self.nodes == 1 else own if nodes is None else nodes
        rows = -np.eye(size + 1, size), self.columns(chosen), (target, target)
        return stage.extended(*rows, new, labels)

    def columns(self, chosen: Ints) -> Floats:
        """Their coefficients in the rows that `appended` adds. The weights of points sum to 1."""
        return np.vstack([self.where[chosen].T, ~self.ray[chosen]])


def _widened(moves: Sparse, width: int) -> Sparse:
    return sparse.csr_array((moves.data, moves.indices, moves.indptr), (moves.shape[0], width))


def _diagonal(one: Sparse, other: Sparse) -> Sparse:
    """Two matrices corner to corner."""
    return sparse.csr_array(
        (
            np.append(one.data, other.data),
            np.append(one.indices, other.indices + one.shape[1]),
            np.append(one.indptr, other.indptr[1:] + one.nnz),
        ),
        shape=np.add(one.shape, other.shape),
    )
