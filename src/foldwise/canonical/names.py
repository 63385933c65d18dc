"""The user's own name for each flat index."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Named:
    """An array that takes the flat indices from `start` on, in C order."""

    name: str
    shape: tuple[int, ...]
    start: int
    hidden: bool = False
    """Made by foldwise rather than declared: it stays out of results and decisions."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)


@dataclass(frozen=True)
class Names:
    """Named arrays that lie end to end.

    >>> Names((Named("buy", (), 0), Named("stock", (2, 3), 1))).label(5)
    'stock[1, 1]'
    """

    arrays: tuple[Named, ...] = ()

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
        return f"{array.name}[{', '.join(str(int(axis)) for axis in place)}]"

    def extended(self, name: str, shape: tuple[int, ...] = ()) -> "Names":
        """These names with one more, hidden, array at the end."""
        return Names((*self.arrays, Named(name, shape, self.size, hidden=True)))
