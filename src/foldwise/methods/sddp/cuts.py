"""Cuts: planes below a stage's cost to go, as a function of its incoming state.

Checked multipliers y with their constant c give `value >= c - y @ shift(s, xi)` at every state and
in every outcome with the same prices. The mean of such planes over the lower bound's outcomes is a
cut. It stays valid when later cuts are added or partitions are refined, since both raise the value.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats, Ints, totals
from foldwise.canonical.stage import Stage
from foldwise.methods.sddp.outcomes import Atoms

_CANCELLED = 1e-13
"""A slope this far below its terms is rounding."""
_MOST_STORED = 1_500
"""Multipliers kept for sharing. Trying them all then costs about as much as a few solves."""
_FEW = 24
"""So few cuts cost nothing to keep in a program."""


class Multipliers(NamedTuple):
    """Checked multipliers of a stage's moving rows, one set a row, with their constants."""

    constants: Floats
    values: Floats

    def take(self, which: Ints) -> "Multipliers":
        return Multipliers(self.constants[which], self.values[which])

    def joined(self, other: "Multipliers") -> "Multipliers":
        return Multipliers(*map(np.concatenate, zip(self, other, strict=True)))


def plane(stage: Stage, multipliers: Multipliers, xi: Floats, weights: Floats) -> Floats:
    """The weighted sum of each outcome's plane: its slopes, and then its intercept."""
    shift, size = stage.shift, stage.incoming + 1
    random = np.column_stack([xi, np.ones(len(xi))])[:, shift.random]
    terms = -multipliers.values[:, stage.moving_rows[1]] * random * shift.value
    place = shift.decision % size
    result, gross = (totals(place, weights @ part, size) for part in (terms, np.abs(terms)))
    result[np.abs(result) <= _CANCELLED * gross] = 0.0
    result[-1] += weights @ multipliers.constants
    return result


def shared_planes(
    stage: Stage, stored: Multipliers, states: Floats, atoms: Atoms
) -> tuple[Floats, Multipliers]:
    """A cut at each state, in which every outcome takes the best of the stored multipliers.

    Also returns the multipliers that are worth keeping: those just used, and then the newest.
    """
    planes, useful = [], np.zeros(len(stored.constants), dtype=bool)
    step = max(1, 2_000_000 // len(stored.constants))  # This bounds the memory.
    for state in states:
        shifts = stage.variants(np.tile(state, (len(atoms.xi), 1)), atoms.xi).shift
        parts = np.split(shifts, range(step, len(shifts), step))
        best = np.concatenate([(stored.constants - p @ stored.values.T).argmax(1) for p in parts])
        useful[best] = True
        planes.append(plane(stage, stored.take(best), atoms.xi, atoms.probability))
    order = np.argsort(~useful, kind="stable")
    return np.array(planes), stored.take(order[:_MOST_STORED])


@dataclass(frozen=True, eq=False)
class Cuts:
    """All the cuts of one stage. Programs get those that are highest at some visited state."""

    planes: Floats
    """One a row: the slopes, and then the intercept."""
    visited: Floats
    """The states where cuts were made, each followed by a 1."""
    highest: Ints
    """The highest cut at each visited state."""

    @staticmethod
    def none(size: int) -> "Cuts":
        return Cuts(np.zeros((0, size + 1)), np.zeros((0, size + 1)), np.zeros(0, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.planes)

    def values(self, states: Floats) -> Floats:
        """The lower bound at each state."""
        return (states @ self.planes[:, :-1].T + self.planes[:, -1]).max(axis=1, initial=-np.inf)

    def added(self, states: Floats, planes: Floats) -> "Cuts":
        """With the cuts that were made at these states, where they gain anything."""
        new = np.column_stack([states, np.ones(len(states))])
        terms = new * planes
        gains = terms.sum(axis=1) > self.values(states) + _CANCELLED * np.abs(terms).sum(axis=1)
        if not gains.any():
            return self
        every, new = np.vstack([self.planes, planes[gains]]), new[gains]
        heights = self.visited @ planes[gains].T
        beaten = heights.max(axis=1) > (self.visited * self.planes[self.highest]).sum(axis=1)
        highest = np.where(beaten, len(self) + heights.argmax(axis=1), self.highest)
        return replace(
            self,
            planes=every,
            visited=np.vstack([self.visited, new]),
            highest=np.append(highest, (new @ every.T).argmax(axis=1)),
        )

    @property
    def selected(self) -> Floats:
        """The planes for a program. One that is set aside returns if a new state needs it."""
        return self.planes if len(self) <= _FEW else self.planes[np.unique(self.highest)]


def with_cuts(stage: Stage, planes: Floats) -> Stage:
    """The stage with one more column, its cost to go, which lies above these planes.

    With no planes that column is held at 0, and the program bounds nothing.
    """
    free = np.inf if len(planes) else 0.0
    bounds = planes[:, -1], np.full(len(planes), np.inf)
    new = np.array([[1.0], [-free], [free]])
    return stage.extended(-planes[:, :-1], np.ones((len(planes), 1)), bounds, new)
