"""The rule of one decision, for an evaluator that offers nothing but its values."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.policies.evaluator import Evaluator, Frame, Kink

_CHUNK_ENTRIES = 1 << 22
"""Decisions held at a time (32 MB), since all are computed to get one."""


@dataclass(frozen=True, eq=False)
class PlainRule:
    """A `Rule` with one region and no known kinks."""

    evaluator: Evaluator
    frame: Frame
    index: int

    @property
    def effort(self) -> float:
        return self.evaluator.effort(int(self.frame.level[self.index]))

    def values(self, points: Floats) -> Floats:
        values, step = np.empty(len(points)), max(1, _CHUNK_ENTRIES // self.frame.names.size)
        levels = np.full(len(points), self.frame.level[self.index])
        for start in range(0, len(points), step):
            rows = slice(start, start + step)
            values[rows] = self.evaluator.evaluate(points[rows], levels[rows])[:, self.index]
        return values

    def regions(self, points: Floats) -> Ints:
        return np.zeros(len(points), dtype=np.int64)

    def cells(self, regions: Ints) -> Ints:
        return regions

    def kinks(self, region: int) -> Iterator[Kink]:
        return iter(())
