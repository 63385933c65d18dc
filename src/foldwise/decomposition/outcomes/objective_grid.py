"""A grid of nodes for one stage's objective state, and how the grid before it leads to them.

The nodes of the stage before are this stage's *anchors*: its cuts and points are made at those.

The cost to go is concave in the objective state. So spreading each next value onto the nodes around
it, by their hat functions, can only lower the cost, which gives the lower bound. For the upper
bound, each value takes the decisions of its nearest node. Their cost is linear in the objective
state, and so is known exactly.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from foldwise.arrays import Floats, Ints, row_totals, totals
from foldwise.canonical.space import Space
from foldwise.decomposition.outcomes.partition import Partition
from foldwise.decomposition.outcomes.product import Product
from foldwise.stages.objective_states import ObjectiveStep
from foldwise.stages.refusals import refusal

_MOST_PIECES, _CELLS, _MOST_CELLS = 128, 256, 5_000
"""A shock's pieces need no solves, so they are many from the start: up to the first number for each
shock, and about the second for all of a stage's together."""
_FIRST_NODES, _MOST_NODES = (17, 5, 3, 3), 400
"""The nodes that each axis starts with, by the number of axes; and the most in all."""
_WIDEST = 1e5
"""With several axes the ends of the grid can run away from the prices that occur. This is how far,
in ranges of those prices, before rounding would spoil the cuts."""
_APART = 1e-9
"""Nodes are at least this share of their axis apart."""


@dataclass(frozen=True, eq=False)
class ObjectiveGrid:
    """With no objective state there is one node, which has no coordinates."""

    step: ObjectiveStep
    shocks: Product
    centre: Floats
    """The means of the shocks."""
    anchors: Floats
    """The nodes of the stage before, one a row."""
    arriving: Floats
    """About the probability of each anchor."""
    axes: tuple[Floats, ...] = ()

    @staticmethod
    def of(
        step: ObjectiveStep,
        space: Space,
        before: "ObjectiveGrid | None",
        known: dict[object, Partition],
    ) -> "ObjectiveGrid":
        """The first grid of a stage. `known` keeps the shocks' partitions, which stages share."""
        anchors = (before.nodes, before.probability) if before else (np.zeros((1, 0)), np.ones(1))
        grid = ObjectiveGrid(step, _shocks(step, space, known), space.mean[step.shocks], *anchors)
        if not len(step.carry):
            return grid
        reached = grid._reached(at_corners=True)[0].reshape(-1, len(step.carry))
        ends = np.array([reached.min(axis=0), reached.max(axis=0)])
        if (
            ends[1] - ends[0] > _WIDEST * (abs(step.from_outcome) @ (space.high - space.low))
        ).any():
            name = space.names.owner(int(step.from_outcome.indices[0])).name
            raise refusal(
                f'the prices that follow from "{name}" swing too widely to be followed this long',
                "Write them as an autoregression of order one, or as a fw.MarkovChain. ",
            )
        grid = replace(grid, axes=tuple(map(np.unique, ends.T)))
        most = _FIRST_NODES[len(grid.axes) - 1]
        while True:
            errors = [np.diff(axis) * grid._looseness(n) for n, axis in enumerate(grid.axes)]
            pieces = [np.argsort(-of_axis)[: most - len(of_axis) - 1] for of_axis in errors]
            finer = grid.refined(
                [p[e[p] > e.max(initial=0) / 4] for p, e in zip(pieces, errors, strict=True)]
            )
            if finer is grid:
                return grid
            grid = finer

    def after(self, before: "ObjectiveGrid") -> "ObjectiveGrid":
        """This grid with new anchors, after the grid before it has been refined."""
        return replace(self, anchors=before.nodes, arriving=before.probability)

    @cached_property
    def nodes(self) -> Floats:
        """One a row, with the last axis running fastest."""
        return np.array(list(itertools.product(*self.axes)), dtype=float)

    @cached_property
    def probability(self) -> Floats:
        return self.arriving @ self.spread

    def moves(self, shocks: Floats) -> Floats:
        """What these values of the shocks add to the objective state."""
        return (shocks - self.centre) @ self.step.loading.T

    def hats(self, states: Floats) -> tuple[Ints, Floats]:
        """The nodes around each objective state, and weights on them that average to it."""
        node, weight = np.zeros((len(states), 1), dtype=np.int64), np.ones((len(states), 1))
        for axis, values in zip(self.axes, states.T, strict=True):
            left, share = _between(axis, values)
            right, node = np.minimum(left + 1, len(axis) - 1), node * len(axis)
            node = np.hstack([node + left[:, None], node + right[:, None]])
            weight = np.hstack([weight * (1 - share[:, None]), weight * share[:, None]])
        return node, weight

    @cached_property
    def spread(self) -> Floats:
        """For the lower bound: the weight that each anchor puts on each node."""
        reached, probability = self._reached(at_corners=True)
        rows = []
        for after_anchor in reached:
            node, weight = self.hats(after_anchor)
            weight = weight * probability[:, None]
            rows.append(totals(node.ravel(), weight.ravel(), len(self.nodes)))
        return np.array(rows)

    @cached_property
    def cells(self) -> list[Floats]:
        """For the upper bound: the chance that each node is the nearest after each anchor, and then
        for each axis the mean of the shocks' move, counted on that event alone."""
        reached, probability = self._reached(at_corners=False)
        weights = np.vstack([probability, probability * self.moves(self.shocks.lower.xi).T])
        rows = []
        for after_anchor in reached:
            node, weight = self.hats(after_anchor)
            nearest = node[np.arange(len(node)), weight.argmax(axis=1)]
            rows.append(row_totals(weights, nearest, len(self.nodes)))
        return list(np.array(rows).swapaxes(0, 1))

    def errors(self, heights: Floats) -> list[Floats]:
        """By axis, about what each interval takes off the lower bound, given the nodes' values."""
        shape, found = [len(axis) for axis in self.axes], []
        for number, axis in enumerate(self.axes):
            lines, weights = (
                np.moveaxis(at_nodes.reshape(shape), number, 0).reshape(len(axis), -1)
                for at_nodes in (heights, self.probability)
            )
            widths = np.diff(axis)
            kinks = -np.diff(np.diff(lines @ weights.sum(axis=0)) / widths)
            bends = np.pad(np.maximum(kinks, 0.0) / (widths[1:] + widths[:-1]), 1)
            found.append((bends[1:] + bends[:-1]) / 2 * widths * self._looseness(number))
        return found

    def refined(self, pieces: Sequence[Ints]) -> "ObjectiveGrid":
        """The grid with these intervals of each axis split.

        They are split at values that occur. So with discrete shocks the nodes end up at exactly the
        values that can occur, and then there is no error.
        """
        axes = list(self.axes)
        for number, chosen in enumerate(pieces):
            values, left, loose = self._inside(number)
            new = []
            for piece in chosen.tolist():
                if (inside := (left == piece) & (loose > 0)).any():
                    middle = loose[inside] @ values[inside] / loose[inside].sum()
                    new.append(values[inside][np.abs(values[inside] - middle).argmin()])
            trial = [*axes[:number], np.union1d(axes[number], new), *axes[number + 1 :]]
            axes = trial if math.prod(map(len, trial)) <= _MOST_NODES else axes
        same = list(map(len, axes)) == list(map(len, self.axes))
        return self if same else replace(self, axes=tuple(axes))

    def _reached(self, at_corners: bool) -> tuple[Floats, Floats]:
        """The objective state after each anchor and outcome of the shocks, and the outcomes'
        mass."""
        atoms = self.shocks.upper if at_corners else self.shocks.lower
        carried = self.anchors @ self.step.carry.T
        return carried[:, None] + self.moves(atoms.xi), atoms.probability

    def _inside(self, number: int) -> tuple[Floats, Ints, Floats]:
        """Along an axis: the values that occur, their intervals, and how far hats spread them."""
        reached, probability = self._reached(at_corners=True)
        axis, values = self.axes[number], reached[:, :, number].ravel()
        left, share = _between(axis, values)
        spread = share * (1 - share) * np.append(np.diff(axis), 0.0)[left]
        mass = np.outer(self.arriving, probability).ravel()
        return values, left, mass * spread * (spread > _APART * np.ptp(axis))

    def _looseness(self, number: int) -> Floats:
        _, left, loose = self._inside(number)
        return totals(left, loose, len(self.axes[number]))[:-1]


def _between(axis: Floats, values: Floats) -> tuple[Ints, Floats]:
    """The interval of each value, and the share of it that lies to the value's left."""
    left = (np.searchsorted(axis, values, side="right") - 1).clip(0, max(len(axis) - 2, 0))
    return left, ((values - axis[left]) / np.append(np.diff(axis), np.inf)[left]).clip(0, 1)


def _shocks(step: ObjectiveStep, space: Space, known: dict[object, Partition]) -> Product:
    none = step.shocks[:0]
    coarse = Product.of(space, step.shocks, np.ones(len(step.shocks), dtype=bool), none, none)
    most, factors = min(int(_CELLS ** (1 / max(len(coarse.factors), 1))), _MOST_PIECES), []
    for factor in coarse.factors:
        if (key := (factor.partition.distribution, most)) not in known:
            known[key] = factor.partition.finest(most)
        factors.append(factor._replace(partition=known[key]))
    shocks = replace(coarse, factors=tuple(factors))
    if (count := shocks.count(upper=True)) > _MOST_CELLS:
        raise refusal(
            f'"{space.names.owner(int(step.shocks[0])).name}" and the other shocks to one '
            f"stage's prices need {count:.3g} outcomes, and at most {_MOST_CELLS:,} are followed",
            "Sum them into fewer shocks. ",
        )
    return shocks
