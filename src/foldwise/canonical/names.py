"""The user's own name for each flat index."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from foldwise.fileio.tables.axis import Extent, Labels, entry_name


@dataclass(frozen=True)
class Named:
    """An array that takes the flat indices from `start` on, in C order."""

    name: str
    shape: tuple[int, ...]
    start: int
    hidden: bool = False
    """Made by foldwise rather than declared: it stays out of results and decisions."""
    labels: Labels = field(default=(), compare=False)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def extent(self) -> Extent:
        """The shape with its labels."""
        return Extent.of(self.shape, self.labels)


@dataclass(frozen=True)
class Names:
    """Named arrays that lie end to end.

    >>> Names((Named("buy", (), 0), Named("stock", (2, 3), 1))).label(5)
    'stock[1, 1]'
    """

    arrays: tuple[Named, ...] = ()

    @staticmethod
    def of(arrays: Iterable[Named]) -> "Names":
        """These arrays, moved so that they lie end to end from 0."""
        laid: list[Named] = []
        for array in arrays:
            laid.append(replace(array, start=laid[-1].span.stop if laid else 0))
        return Names(tuple(laid))

    @property
    def size(self) -> int:
        return self.arrays[-1].span.stop if self.arrays else 0

    @cached_property
    def visible(self) -> dict[str, Named]:
        """The arrays that the user declared, by name."""
        return {array.name: array for array in self.arrays if not array.hidden}

    def owner(self, index: int) -> Named:
        """The array that holds a flat index."""
        return self.arrays[bisect_right(self.arrays, index, key=lambda array: array.start) - 1]

    def label(self, index: int) -> str:
        """One entry as the user would write it."""
        array = self.owner(index)
        if not array.shape:
            return array.name
        place = np.unravel_index(index - array.start, array.shape)
        return entry_name(array.name, [int(axis) for axis in place], array.labels)

    def extended(self, name: str, shape: tuple[int, ...] = (), labels: Labels = ()) -> "Names":
        """These names with one more, hidden, array at the end."""
        return Names((*self.arrays, Named(name, shape, self.size, True, labels)))
