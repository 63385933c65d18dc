"""Inner points: states with proven costs to go, whose convex hull lies above the true function.

A *point* is a state, with a cost that some policy from there on does not exceed. A *ray* is a
direction in which any state may move at no more than a proven extra cost, as more water may be
spilled. Each is proven by solving its stage in every outcome with the next state inside the next
stage's hull. The weights that those solutions put on the next hull are kept, so when the later
costs fall, the earlier ones follow with no further solve.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints, Sparse
from foldwise.canonical.stage import Stage

_RECENT = 0.6
"""A point that no solve has used since this share of the work is left out of the programs."""


class Proofs(NamedTuple):
    """For each of some states or directions, what the solutions in all outcomes add up to."""

    where: Floats
    own: Floats
    """The mean cost of the stage itself."""
    gross: Floats
    """The mean size of that cost's terms."""
    moves: Sparse
    """The mean weight on each point and ray of the next hull."""

    def take(self, which: Ints) -> "Proofs":
        return Proofs(*(part[which] for part in self))


@dataclass(frozen=True, eq=False)
class Hull:
    """The points and rays of one stage. None is ever dropped, since earlier costs rest on them."""

    proofs: Proofs
    values: Floats
    ray: Bools
    corner: Bools
    """Which ones span the allowed states, and so are in every program."""
    solved: Floats
    """How much work had been done when each was last solved."""
    used: Floats
    """How much work had been done when a solution last put weight on each."""

    @staticmethod
    def empty(size: int) -> "Hull":
        none, no = np.zeros(0), np.zeros(0, dtype=bool)
        proofs = Proofs(np.zeros((0, size)), none, none, sparse.csr_array((0, 0)))
        return Hull(proofs, none, no, no, none, none)

    @staticmethod
    def final() -> "Hull":
        """After the last stage there is one state, with no entries and no cost."""
        zero, yes = np.zeros(1), np.ones(1, dtype=bool)
        proofs = Proofs(np.zeros((1, 0)), zero, zero, sparse.csr_array((1, 0)))
        return Hull(proofs, zero, ~yes, yes, zero, zero)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def where(self) -> Floats:
        return self.proofs.where

    @property
    def has_points(self) -> bool:
        return not self.ray.all()

    def updated(
        self, new: Proofs, later: "Hull", now: float, *, ray: bool = False, corner: bool = False
    ) -> "Hull":
        """With all costs brought up to date, and these proofs in place of dearer ones."""
        old, count = self.proofs, len(self)
        moves = sparse.vstack([_widened(old.moves, len(later)), new.moves], format="csr")
        every = Proofs._make([*map(np.concatenate, zip(old[:3], new[:3], strict=True)), moves])
        values = every.own + moves @ later.values
        known = {self.where[n].tobytes(): n for n in np.flatnonzero(self.ray == ray).tolist()}
        chosen, touched = list(range(count)), []
        for row, where in enumerate(new.where, start=count):
            number = known.setdefault(where.tobytes(), len(chosen))
            if number == len(chosen):
                chosen.append(row)
            elif values[row] < values[chosen[number]]:
                chosen[number] = row
            touched.append(number)
        extra, fresh = (0, len(chosen) - count), np.zeros(len(chosen), dtype=bool)
        fresh[touched] = True
        return Hull(
            every.take(np.array(chosen, dtype=np.int64)),
            values[chosen],
            np.pad(self.ray, extra, constant_values=ray),
            np.pad(self.corner, extra) | (fresh & corner),
            np.where(fresh, now, np.pad(self.solved, extra)),
            np.where(fresh, now, np.pad(self.used, extra)),
        )

    def noted(self, used: Ints, now: float) -> "Hull":
        """With a record that these are in use."""
        stamps = self.used.copy()
        stamps[used] = now
        return replace(self, used=stamps)

    def selected(self, now: float) -> Ints:
        """The ones for a program. With no corners, every point may be needed for feasibility."""
        spanned = (self.corner & ~self.ray).any()
        return np.flatnonzero(self.corner | (self.used >= _RECENT * now) | ~spanned)

    def onward(self, weights: Floats, later: "Hull") -> Floats:
        """The weights on the next hull that these weights lead to."""
        return weights @ _widened(self.proofs.moves, len(later))

    def closure(self, earlier: "Hull", kept: Bools) -> Bools:
        """The corners, and all that the proofs of the `kept` ones of the hull before rest on."""
        return (earlier.onward(kept.astype(float), self) > 0) | self.corner

    def appended(self, stage: Stage, chosen: Ints) -> Stage:
        """The stage with its outgoing state inside the hull of the chosen ones, at their cost."""
        size, count = self.where.shape[1], len(chosen)
        target = np.append(np.zeros(size), 1.0)
        new = np.vstack([self.values[chosen], np.zeros(count), np.full(count, np.inf)])
        return stage.extended(-np.eye(size + 1, size), self.columns(chosen), (target, target), new)

    def columns(self, chosen: Ints) -> Floats:
        """Their coefficients in the rows that `appended` adds. The weights of points sum to 1."""
        return np.vstack([self.where[chosen].T, ~self.ray[chosen]])


def _widened(moves: Sparse, width: int) -> Sparse:
    return sparse.csr_array((moves.data, moves.indices, moves.indptr), (moves.shape[0], width))
