"""The lattice: the discrete part of the past that later stages depend on.

A *state* of the lattice is a state of each Markov chain, with any earlier discrete values that are
still needed as costs or coefficients. States with the same future form one *node*, and each node
has a cost to go of its own. A model with independent stages has one state and one node a level.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from foldwise import deadline
from foldwise.arrays import Bools, Floats, Ints, totals
from foldwise.canonical.space import Source, Space
from foldwise.distributions.markov import Markov, chain_of
from foldwise.distributions.parts import Outcomes
from foldwise.stages.refusals import refusal

_MOST_STATES = 2_000
"""Each state takes a solve for every cut, and the transitions take memory in their square."""


@dataclass(frozen=True, eq=False)
class Layer:
    """The lattice's states at one level. No two of them have the same values."""

    entries: Ints
    values: Floats
    """The values of those flat random entries, one state a row."""
    transition: Floats
    """The states' probabilities after each node of the level before."""
    target: Ints
    """The node that each state belongs to."""
    arriving: Floats
    """The probability of each node of the level before."""

    @staticmethod
    def single() -> "Layer":
        none, one = np.zeros(0, dtype=np.int64), np.ones((1, 1))
        return Layer(none, np.zeros((1, 0)), one, np.zeros(1, dtype=np.int64), one[0])

    @cached_property
    def possible(self) -> Bools:
        return self.transition > 0

    @cached_property
    def probability(self) -> Floats:
        return self.arriving @ self.transition

    @cached_property
    def targets(self) -> int:
        return int(self.target.max()) + 1

    def times(self, other: "Layer") -> "Layer":
        """The layer of two independent lattices."""
        one, two = np.divmod(np.arange(len(self.target) * len(other.target)), len(other.target))
        return Layer(
            np.append(self.entries, other.entries),
            np.hstack([self.values[one], other.values[two]]),
            np.kron(self.transition, other.transition).astype(float),
            self.target[one] * other.targets + other.target[two],
            np.outer(self.arriving, other.arriving).ravel(),
        )


def layers(space: Space, needed_until: Ints) -> tuple[Layer, ...]:
    """The layer of each level, given the last level at which each entry must be remembered."""
    sources = [
        source
        for source in space.sources
        if chain_of(source.distribution)
        or (needed_until[source.entries] > space.level[source.entries]).any()
    ]
    found: list[list[Layer]] = [[] for _ in range(len(space.stages) + 1)]
    for source in sources:
        for level, layer in enumerate(_of_source(space, source, needed_until)):
            found[level] += [layer] * bool(len(layer.entries))
            _require_few(math.prod(len(each.target) for each in found[level]), space, source)
    return tuple(reduce(Layer.times, of_level, Layer.single()) for of_level in found)


def _of_source(space: Space, source: Source, needed_until: Ints) -> Iterator[Layer]:
    """The layers of one source alone. A finite distribution counts as a chain with one step.

    A state is the chain's present values, together with the earlier ones that are still needed.
    """
    part = source.distribution
    if (chain := chain_of(part)) is None:
        assert isinstance(part, Outcomes)
        chain = Markov((part.points,), (part.probabilities[None],))
    places = np.split(source.entries, chain.first[1:-1])
    steps = {int(space.level[of_step].max()): number for number, of_step in enumerate(places)}
    entries, values, state = places[0][:0], np.zeros((1, 0)), np.zeros(1, dtype=np.int64)
    current, tables = entries, []
    for level in deadline.watched(range(len(space.stages) + 1)):
        kept = needed_until[entries] >= level
        if level not in steps and level < max(steps):
            kept |= np.isin(entries, current)  # The chain waits in its state until its next step.
        _, first, memory = np.unique(
            values[:, kept], axis=0, return_index=True, return_inverse=True
        )
        entries, values, memory = entries[kept], values[first][:, kept], memory.ravel()
        if level in steps:
            step, current = steps[level], places[steps[level]]
            rows = chain.transitions[step][state]
            before, after = np.nonzero(rows)
            keys, new = np.unique(memory[before] * rows.shape[1] + after, return_inverse=True)
            _require_few(len(keys), space, source)
            transition = np.zeros((len(rows), len(keys)))
            transition[before, new] = rows[before, after]
            remembered, state = np.divmod(keys, rows.shape[1])
            entries = np.append(entries, current)
            values = np.hstack([values[remembered], chain.states[step][state]])
        else:
            transition, state = np.eye(len(first))[memory], state[first]
        # States of the level before that have the same transitions share a node.
        distinct, node = np.unique(transition, axis=0, return_inverse=True)
        tables.append((entries, values, distinct, node.ravel()))
    targets = [*(table[3] for table in tables[1:]), np.zeros(len(values), dtype=np.int64)]
    arriving = np.ones(1)
    for (entries, values, transition, _), target in zip(tables, targets, strict=True):
        yield (layer := Layer(entries, values, transition, target, arriving))
        arriving = totals(target, layer.probability, layer.targets)


def _require_few(count: float, space: Space, source: Source) -> None:
    if count > _MOST_STATES:
        raise refusal(
            f'"{space.names.owner(int(source.entries[0])).name}" and the other discrete values '
            f"that later stages depend on have {count:,.0f} joint states, and at most "
            f"{_MOST_STATES:,} are solved",
            "Use fewer states, or let fewer stages use each value. ",
        )


def for_feasibility(
    given: Sequence[Layer], in_rows: Sequence[Ints]
) -> tuple[tuple[Layer, ...], list[Ints]]:
    """The coarsest lattice that allows the same decisions, and each given node's node in it.

    `in_rows` has the entries that each level's rows hold. Costs and probabilities play no part,
    so a lattice that sets only costs becomes a single node.
    """
    found, classes = [], [np.zeros(1, dtype=np.int64)]
    for layer, entries in zip(given[::-1], in_rows[::-1], strict=True):
        target = classes[-1][layer.target]
        keys = np.column_stack([layer.values[:, np.isin(layer.entries, entries)], target])
        _, first, state = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        possible = layer.possible @ np.eye(len(first))[state.ravel()] > 0
        rows, node = np.unique(possible, axis=0, return_inverse=True)
        evenly = rows / rows.sum(axis=1, keepdims=True), np.full(len(rows), 1 / len(rows))
        found.append(Layer(layer.entries, layer.values[first], evenly[0], target[first], evenly[1]))
        classes.append(node.ravel())
    return tuple(found[::-1]), classes[::-1]
