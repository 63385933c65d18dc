"""Every source of random values as a Markov chain, which is all that growing a tree needs.

An independent source is a chain of one step. A joint source that is spread over several stages has
a step for each, and its states are the distinct beginnings of its outcomes.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints, Sparse, runs, totals
from foldwise.policies.observations.support import Support
from foldwise.policies.outlook import Outlook, drawn_entries


@dataclass(frozen=True, eq=False)
class Transition:
    """One step of one source."""

    source: int
    level: int
    entries: Ints
    values: Floats
    """The entries' values in each state, one state a row."""
    matrix: Sparse
    """The states' probabilities after each state of the source's step before, or in one row."""

    @property
    def width(self) -> int:
        """The most states that can follow one state."""
        return int(np.diff(self.matrix.indptr).max())

    def successors(self, before: Ints) -> tuple[Ints, Ints, Floats]:
        """Every state that can follow: the place in `before`, the state, and its probability."""
        parent, place = runs(np.diff(self.matrix.indptr)[before])
        stored = self.matrix.indptr[before][parent] + place
        return parent, self.matrix.indices[stored], self.matrix.data[stored]

    def quantiles(self, before: Ints, shares: Floats) -> Ints:
        """The states that follow, at these shares of their cumulative probability."""
        start, below = self.matrix.indptr, np.append(0.0, np.cumsum(self.matrix.data))
        first, last = start[before], start[before + 1] - 1
        stored = np.searchsorted(below, below[first] + shares, side="right") - 1
        return self.matrix.indices[stored.clip(first, last)]

    def nearest(self, before: Ints, xi: Floats) -> Ints:
        """For each row of random values, the nearest of the states that can follow."""
        path, state, _ = self.successors(before)
        distance = np.abs(self.values[state] - xi[:, self.entries][path]).sum(axis=1)
        order = np.lexsort((distance, path))
        return state[order[np.searchsorted(path, np.arange(len(before)))]]


def transitions_of(support: Support, outlook: Outlook) -> list[Transition]:
    """The steps of all sources, in the order of their levels."""
    steps: list[Transition] = []
    for finite, probabilities in zip(support.finite, outlook.probabilities, strict=True):
        steps += _of_outcomes(support, finite.entries, finite.points, probabilities)
    drawn, equal = drawn_entries(support), np.ones(outlook.draws.shape[1])
    for source in np.unique(support.source[drawn]):
        rows = support.source[drawn] == source
        steps += _of_outcomes(support, drawn[rows], outlook.draws[rows].T, equal)
    matrices = iter(outlook.transitions)
    for chain in support.chains:
        level = 0
        for step in chain.steps:
            level, matrix = max(level, int(support.level[step.entries].max())), next(matrices)
            matrix = sparse.csr_array(matrix / matrix.sum(axis=1, keepdims=True))
            steps.append(Transition(chain.source, level, step.entries, step.states, matrix))
    return sorted(steps, key=lambda step: step.level)


def _of_outcomes(
    support: Support, entries: Ints, points: Floats, weights: Floats
) -> Iterator[Transition]:
    level, source = support.level[entries], int(support.source[entries[0]])
    before = np.zeros(len(points), dtype=np.int64)
    for now in np.unique(level[level > 0]).tolist():
        new = points[:, level == now]
        # States are in the order of their totals, so that evenly spread quantiles differ much.
        ranges = (support.high - support.low)[entries[level == now]]
        keys = np.column_stack([before, (new / ranges).sum(axis=1), new])
        _, first, state = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        mass, parent = totals(state.ravel(), weights, len(first)), before[first]
        chance = mass / np.bincount(parent, mass)[parent]
        matrix = sparse.csr_array((chance, (parent, np.arange(len(first)))))
        yield Transition(source, now, entries[level == now], new[first], matrix)
        before = state.ravel()
