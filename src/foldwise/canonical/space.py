"""The random values of a model: their names, stages and independent sources."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foldwise.arrays import Floats, Ints, highest
from foldwise.canonical.names import Names
from foldwise.distributions.parts import Part


@dataclass(frozen=True, eq=False)
class Source:
    """Random entries with a joint law, independent of all others."""

    entries: Ints
    distribution: Part


@dataclass(frozen=True, eq=False)
class Space:
    """The flat random vector xi. Each entry belongs to exactly one source.

    Stage numbers may have holes, so time is counted in *levels*. Level l is the l-th stage at
    which something is learnt. Constants and here-and-now decisions have level 0.
    """

    names: Names
    stage: Ints
    sources: tuple[Source, ...]

    @property
    def size(self) -> int:
        return len(self.stage)

    @cached_property
    def low(self) -> Floats:
        return self._gather("low")

    @cached_property
    def high(self) -> Floats:
        return self._gather("high")

    @cached_property
    def mean(self) -> Floats:
        return self._gather("mean")

    @cached_property
    def magnitude(self) -> Floats:
        """The greatest absolute value of each entry."""
        return np.maximum(np.abs(self.low), np.abs(self.high))

    @cached_property
    def spread(self) -> Floats:
        """How far apart typical values of each entry are. A long, thin tail does not count."""
        return self._gather("spread")

    @cached_property
    def source_of(self) -> Ints:
        """The source of each entry."""
        owner = np.zeros(self.size, dtype=np.int64)
        for number, source in enumerate(self.sources):
            owner[source.entries] = number
        return owner

    @cached_property
    def stages(self) -> Ints:
        """The stage of levels 1, 2, and so on."""
        return np.unique(self.stage[self.high > self.low])

    @cached_property
    def level(self) -> Ints:
        """The level of each entry."""
        return np.where(self.high > self.low, self.level_at(self.stage), 0)

    @cached_property
    def spans(self) -> Ints:
        """(sources, 2) the first and the last level of each source; zeros for a constant."""
        count, later = len(self.sources), len(self.stages) + 1
        last = highest(self.source_of, self.level, count)
        first = -highest(
            self.source_of, -np.where(self.level > 0, self.level, later), count, -later
        )
        return np.column_stack([np.minimum(first, last), last])

    def level_at(self, stage: Ints) -> Ints:
        """The last level that is known at each of these stages."""
        return np.searchsorted(self.stages, stage, side="right")

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Independent outcomes, one a row."""
        xi = np.empty((count, self.size))
        for source in self.sources:
            xi[:, source.entries] = source.distribution.sample(rng, count)
        return xi

    def _gather(self, field: str) -> Floats:
        values = np.zeros(self.size)
        by_distribution: dict[int, Floats] = {}  # Independent copies share their law.
        for source in self.sources:
            if id(source.distribution) not in by_distribution:
                by_distribution[id(source.distribution)] = getattr(source.distribution, field)
            values[source.entries] = by_distribution[id(source.distribution)]
        return values
