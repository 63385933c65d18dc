"""The scenario tree of the levels that are still to come: all of it, or a stratified sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from foldwise.arrays import Floats, Ints, totals
from foldwise.policies.lookahead.process import Transition

Levels: TypeAlias = Sequence[Sequence[Transition]]
"""The steps that the sources take at each later level."""


@dataclass(frozen=True, eq=False)
class Tree:
    """Depth 0 is the root, which is the level that has just been seen."""

    xi: Floats
    """The random values, one scenario a row. Only those of later levels have a meaning."""
    probability: Floats
    node: Ints
    """(depths, scenarios) Each scenario's node, numbered from 0 within each depth."""

    @property
    def counts(self) -> Ints:
        """The number of nodes at each depth."""
        return self.node.max(axis=1) + 1

    def nodes(self) -> tuple[Ints, Floats]:
        """For all nodes, depth after depth: one scenario that passes it, and its probability."""
        passing = [np.unique(row, return_index=True)[1] for row in self.node]
        masses = [totals(row, self.probability, row.max() + 1) for row in self.node]
        return np.concatenate(passing), np.concatenate(masses)

    def with_paths(self, xi: Floats) -> "Tree":
        """With more scenarios that branch off at the root. They must be met, but have no weight."""
        node = self.counts[:, None] + np.arange(len(xi))
        node[0] = 0
        probability = np.pad(self.probability, (0, len(xi)))
        return Tree(np.vstack([self.xi, xi]), probability, np.hstack([self.node, node]))


def fits_whole(levels: Levels, states: Ints, sizes: Ints, most: float) -> bool:
    """Whether the tree from these states has at most a total size, with `sizes` a node by depth."""
    ways: dict[int, Floats] = {}  # By source: the number of paths that lead to each state.
    total = float(sizes[0])
    for together, size in zip(levels, sizes[1:].tolist(), strict=True):
        for step in together:
            start = 1.0 * (np.arange(step.matrix.shape[0]) == states[step.source])
            ways[step.source] = ways.get(step.source, start) @ (step.matrix > 0)
        total += max(size, 1) * math.prod(float(each.sum()) for each in ways.values())
        if total > most:
            return False
    return True


def grown(levels: Levels, states: Ints, size: int, most: float = math.inf) -> Tree:
    """The tree of these levels with at most `most` scenarios, of `size` random values each.

    A level has all its outcomes while there is room. Otherwise it is sampled: the early levels get
    the most branches, since they matter most to the decisions at the root.
    """
    rng = np.random.default_rng(0)
    xi, probability = np.zeros((1, size)), np.ones(1)
    state, node = states[None].copy(), np.zeros((1, 1), dtype=np.int64)
    for depth, together in enumerate(levels, start=1):
        room = most / len(xi)
        share = room if depth == len(levels) else min(room, max(2.0, math.sqrt(room)))
        outcomes = math.prod(float(step.width) for step in together)
        # Listing a level's outcomes is worth some of the room that later levels would have had.
        if most == math.inf or outcomes <= min(room, 2 * share):
            for step in together:
                parent, after, chance = step.successors(state[:, step.source])
                xi, state, node = xi[parent], state[parent], node[:, parent]
                probability = probability[parent] * chance
                state[:, step.source], xi[:, step.entries] = after, step.values[after]
        else:
            parents, branches = len(xi), int(share)
            parent = np.repeat(np.arange(parents), branches)
            xi, state, node = xi[parent], state[parent], node[:, parent]
            probability = probability[parent] / branches
            for step in together:
                after = step.quantiles(state[:, step.source], _strata(rng, parents, branches))
                state[:, step.source], xi[:, step.entries] = after, step.values[after]
        node = np.vstack([node, np.arange(len(xi))])
    return Tree(xi, probability, node)


def _strata(rng: np.random.Generator, parents: int, branches: int) -> Floats:
    """A Latin hypercube in (0, 1), both among each parent's branches and over the whole depth."""
    coarse = rng.permuted(np.tile(np.arange(branches), (parents, 1)), axis=1)
    fine = rng.permuted(np.tile(np.arange(parents)[:, None], (1, branches)), axis=0)
    within = np.take_along_axis(fine, coarse, axis=1)
    return ((coarse + (within + 0.5) / parents) / branches).ravel()
