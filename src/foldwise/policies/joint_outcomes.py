"""Counting and listing the joint outcomes of finite sources, as points."""

import math
from collections.abc import Iterator

import numpy as np

from foldwise.arrays import Floats
from foldwise.canonical.space import Space
from foldwise.distributions.parts import Outcomes

_CHUNK = 10_000
"""Outcomes listed at a time, which keeps memory small however many there are."""


class PointSpace:
    """The layout of a point: the random values, and then each source's outcome number."""

    def __init__(self, space: Space) -> None:
        self.space, count = space, len(space.sources)
        self.owner = np.append(space.source_of, np.arange(count))
        """The source that each place in a point belongs to."""
        self.places = [np.append(s.entries, space.size + k) for k, s in enumerate(space.sources)]
        """The places of each source, with its outcome number last."""
        self.outcomes = {
            k: np.column_stack([distribution.points, np.arange(len(distribution.points))])
            for k, source in enumerate(space.sources)
            if isinstance(distribution := source.distribution, Outcomes)
        }
        """For each finite source, the values of its places in each outcome."""
        self.varying: list[int] = np.unique(space.source_of[space.high > space.low]).tolist()
        """The sources that are not constant."""
        self.low, self.width = np.pad([space.low, space.high - space.low], ((0, 0), (0, count)))
        for k, table in self.outcomes.items():
            self.width[space.size + k] = len(table) - 1

    def count(self, sources: list[int]) -> float:
        """The number of joint outcomes; infinite if a source is continuous."""
        tables = self.outcomes
        return math.prod(float(len(tables[k])) if k in tables else math.inf for k in sources)

    def combinations(self, sources: list[int]) -> Iterator[Floats]:
        """Every joint outcome of some finite sources, in chunks. Other places are at their low."""
        total = int(self.count(sources))
        for start in range(0, total, _CHUNK):
            rest = np.arange(start, min(start + _CHUNK, total))
            points = np.tile(self.low, (len(rest), 1))
            for k in sources:
                rest, number = np.divmod(rest, len(self.outcomes[k]))
                points[:, self.places[k]] = self.outcomes[k][number]
            yield points
