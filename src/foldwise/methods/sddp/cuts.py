"""Cuts: planes below a stage's cost to go, as a function of its incoming state.

Checked multipliers y with their constant c give `value >= c - y @ shift(s, xi)` at every state and
in every outcome with the same prices. The mean of such planes over the lower bound's outcomes is a
cut. It stays valid when later cuts are added or partitions are refined, since both raise the value.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from foldwise.arrays import Bools, Floats, Ints, Sparse, row_totals
from foldwise.canonical.stage import EVERY, Stage

_CANCELLED = 1e-13
"""A slope this far below its terms is rounding."""
_FEW = 24
"""So few cuts cost nothing to keep in a program."""
_STEEPEST = 1e4
"""A policy lets the cost to go change by so many times the cuts' size over a price's range."""


class Multipliers(NamedTuple):
    """Checked multipliers of a stage's moving rows, one set a row, with their constants."""

    constants: Floats
    values: Floats

    def take(self, which: Ints) -> "Multipliers":
        return Multipliers(self.constants[which], self.values[which])


def plane(stage: Stage, multipliers: Multipliers, xi: Floats, weights: Floats) -> Floats:
    """The weighted sum of each outcome's plane: its slopes, and then its intercept."""
    return mean_planes(stage, multipliers, xi, weights[None])[0]


def mean_planes(
    stage: Stage, multipliers: Multipliers, xi: Floats, weights: Floats | Sparse
) -> Floats:
    """One such sum for each row of `weights`."""
    shift, size = stage.shift, stage.incoming + 1
    random = np.column_stack([xi, np.ones(len(xi))])[:, shift.random]
    terms = -multipliers.values[:, stage.moving_rows[1]] * random * shift.value
    result, gross = (
        row_totals(weights @ part, shift.decision % size, size) for part in (terms, np.abs(terms))
    )
    result[np.abs(result) <= _CANCELLED * gross] = 0.0
    result[:, -1] += weights @ multipliers.constants
    return result


@dataclass(frozen=True, eq=False)
class Cuts:
    """The cuts of one node and price. Programs get those that are highest at some visited state."""

    planes: Floats
    """One a row: the slopes, and then the intercept."""
    visited: Floats
    """The states where cuts were made, each followed by a 1."""
    highest: Ints
    """The highest cut at each visited state."""
    numbers: Ints
    """Each cut's number in the stage's ledger."""

    @staticmethod
    def none(size: int) -> "Cuts":
        planes, none = np.zeros((0, size + 1)), np.zeros(0, dtype=np.int64)
        return Cuts(planes, planes, none, none)

    def __len__(self) -> int:
        return len(self.planes)

    def values(self, states: Floats) -> Floats:
        """The lower bound at each state."""
        return (states @ self.planes[:, :-1].T + self.planes[:, -1]).max(axis=1, initial=-np.inf)

    def added(self, states: Floats, planes: Floats, numbers: Ints) -> "Cuts":
        """With the cuts that were made at these states, where they gain anything."""
        new = np.column_stack([states, np.ones(len(states))])
        terms = new * planes
        least = terms.sum(axis=1) - _CANCELLED * np.abs(terms).sum(axis=1)
        # A cut that has been set aside may be just as high, and then the state brings it back.
        needed = least > (new @ self.planes[self.selected(0)].T).max(axis=1, initial=-np.inf)
        if not needed.any():
            return self
        gains = needed & (least > self.values(states))
        every, new = np.vstack([self.planes, planes[gains]]), new[needed]
        highest = self.highest
        if gains.any():
            heights = self.visited @ planes[gains].T
            beaten = heights.max(axis=1) > (self.visited * self.planes[highest]).sum(axis=1)
            highest = np.where(beaten, len(self) + heights.argmax(axis=1), highest)
        return replace(
            self,
            planes=every,
            numbers=np.append(self.numbers, numbers[gains]),
            visited=np.vstack([self.visited, new]),
            highest=np.append(highest, (new @ every.T).argmax(axis=1)),
        )

    def selected(self, few: int) -> Ints:
        """The cuts for a program. One that is set aside returns if a new state needs it."""
        return np.arange(len(self)) if len(self) <= few else np.unique(self.highest)


Place: TypeAlias = tuple[int, tuple[float, ...]]
"""A node of the lattice, and a value of the price state."""


@dataclass(frozen=True, eq=False)
class CutSets:
    """All the cuts of one stage. Each holds only at the node and the price that it was made for.

    The cost to go is concave in the price state, so at a mixture of such prices it lies above the
    same mixture of their cuts.
    """

    nodes: int
    sets: Mapping[Place, Cuts] = field(default_factory=dict)

    def __len__(self) -> int:
        return sum(map(len, self.sets.values()))

    @cached_property
    def present(self) -> Bools:
        """Which nodes have a cut."""
        return np.isin(np.arange(self.nodes), [node for node, _ in self.sets])

    @property
    def complete(self) -> bool:
        """Whether every node has cuts at every price that any has."""
        return len(self.sets) == self.nodes * max(len({price for _, price in self.sets}), 1)

    @property
    def typical(self) -> Floats:
        """The mean of the states at which the most cuts were made."""
        return max(self.sets.values(), key=len).visited[:, :-1].mean(axis=0)

    def values(self, place: Place, states: Floats) -> Floats:
        """The lower bound at each state, from the cuts of this very place."""
        own = self.sets.get(place)
        return np.full(len(states), -np.inf) if own is None else own.values(states)

    def added(self, new: Iterable[tuple[Place, Floats, Floats, Ints]]) -> "CutSets":
        """With the planes that were made at some states, and their numbers, for each place."""
        sets = dict(self.sets)
        for place, states, planes, numbers in new:
            old = sets[place] if place in sets else Cuts.none(states.shape[1])
            sets[place] = old.added(states, planes, numbers)
        return CutSets(self.nodes, sets)

    @cached_property
    def _selected(self) -> dict[Place, Ints]:
        few = _FEW // max(len({price for _, price in self.sets}), 1)
        return {place: own.selected(few) for place, own in self.sets.items()}

    @cached_property
    def numbers(self) -> dict[int, Ints]:
        """By node, the numbers of the cuts that `appended` adds, in their order."""
        found: dict[int, list[Ints]] = {}
        for place, chosen in self._selected.items():
            found.setdefault(place[0], []).append(self.sets[place].numbers[chosen])
        return {node: np.concatenate(parts) for node, parts in found.items()}

    def appended(self, stage: Stage, at_any_price: bool = False) -> Stage:
        """The stage with more columns, whose cost is its cost to go.

        That is `theta + mu @ p` at the price state p, with `theta + mu @ q` above each cut of the
        price q: by duality, the best mixture of cuts whose prices average to p. With `at_any_price`
        mu is bounded, so that the program has an optimum beyond these prices too, but it gives no
        bound. Nor does it at a node with no cuts, whose cost to go is taken as 0.
        """
        size, count = len(stage.state), stage.price_states
        prices = sorted({price for _, price in self.sets}) or [(0.0,) * count]
        blocks = {place: self.sets[place].planes[own] for place, own in self._selected.items()}
        for node in np.flatnonzero(~self.present).tolist():
            blocks |= {(node, price): np.zeros((1, size + 1)) for price in prices}
        planes, heights = np.vstack(list(blocks.values())), [len(own) for own in blocks.values()]
        node, *price = np.repeat([(node, *price) for node, price in blocks], heights, axis=0).T
        free = np.full(count + 1, np.inf)
        if at_any_price or not self.sets:
            widths = np.ptp(prices, axis=0)
            free[:-1] = _STEEPEST * np.abs(planes).max() / np.where(widths > 0, widths, np.inf)
        return stage.extended(
            -planes[:, :-1],
            np.column_stack([*price, np.ones(len(planes))]),
            (planes[:, -1], np.full(len(planes), np.inf)),
            np.vstack([np.arange(count + 1) == count, -free, free, np.eye(count, count + 1)]),
            (node.astype(np.int64) if self.nodes > 1 else EVERY, EVERY),
        )
