"""The scenario tree of the enumerated sources."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from foldwise.arrays import Floats, Ints, totals
from foldwise.canonical.space import Space
from foldwise.distributions.parts import Outcomes


@dataclass(frozen=True, eq=False)
class Branching:
    """The branches at one level: the histories of the enumerated sources up to it."""

    parent: Ints
    probability: Floats
    values: dict[int, Floats]
    """For each enumerated entry of this level, its value on each branch."""
    share: Ints
    """For each outcome of each source, laid end to end, what it adds to the branch number. A branch
    is numbered in a mixed radix, with one digit for each source's history."""


def outcomes_of(space: Space, source: int) -> Outcomes:
    """The distribution of a source that is known to be finite."""
    return cast(Outcomes, space.sources[source].distribution)


def scenario_count(space: Space, sources: Sequence[int]) -> float:
    """The number of paths, which may be too large for an integer array."""
    return math.prod(float(len(outcomes_of(space, source).points)) for source in sources)


def branch_counts(space: Space, sources: Sequence[int]) -> Floats:
    """The number of branches at each level, found without building them."""
    counts = np.ones(len(space.stages) + 1)
    with np.errstate(over="ignore"):
        for source in sources:
            counts *= [history.max() + 1 for history in _histories(space, source)]
    return counts


def branchings(space: Space, sources: Sequence[int]) -> list[Branching]:
    """One `Branching` for each level, level 0 included."""
    histories = [_histories(space, source) for source in sources]
    result: list[Branching] = []
    for level in range(len(space.stages) + 1):
        radices = [int(history[level].max()) + 1 for history in histories]
        branch = np.arange(math.prod(radices))
        parent, probability = np.zeros_like(branch), np.ones(len(branch))
        values, shares, stride, column = {}, [np.zeros(0, dtype=np.int64)], 1, 0
        for source, history, radix in zip(sources, histories, radices, strict=True):
            distribution, entries = outcomes_of(space, source), space.sources[source].entries
            digit = branch // stride % radix
            witness = np.unique(history[level], return_index=True)[1][digit]
            probability *= totals(history[level], distribution.probabilities, radix)[digit]
            if level:
                parent += result[-1].share[column + witness]
            for place in np.flatnonzero(space.level[entries] == level):
                values[int(entries[place])] = distribution.points[witness, place]
            shares.append(history[level] * stride)
            stride, column = stride * radix, column + len(distribution.points)
        result.append(Branching(parent, probability, values, np.concatenate(shares)))
    return result


def _histories(space: Space, source: int) -> list[Ints]:
    """For each level, a number for each outcome, equal for outcomes not yet told apart."""
    points, level = outcomes_of(space, source).points, space.level[space.sources[source].entries]
    first, last = space.spans[source]
    result = [np.zeros(len(points), dtype=np.int64)] * first
    for now in range(first, last):
        seen = np.column_stack([result[-1], points[:, level == now]])
        result.append(np.unique(seen, axis=0, return_inverse=True)[1].ravel())
    return result + [np.arange(len(points))] * (len(space.stages) + 1 - last)
