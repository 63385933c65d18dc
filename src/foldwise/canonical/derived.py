"""Values that follow from the decisions and the random values: maxima, squares and outputs."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from foldwise.arrays import Bools, Floats, Ints, highest
from foldwise.canonical.names import Names
from foldwise.canonical.terms import Terms


def _no_ints() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Derived:
    """Columns of x from `start` on. Each is the greater of two rows, or else their product.

    A column's rows hold only such columns as have a smaller `depth`.
    """

    start: int = 0
    first: Terms = field(default_factory=Terms.empty)
    second: Terms = field(default_factory=Terms.empty)
    product: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))
    depth: Ints = field(default_factory=_no_ints)

    @property
    def size(self) -> int:
        return self.first.size

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    @cached_property
    def _rounds(self) -> list[tuple[Ints, Terms, Terms]]:
        """For each depth in turn: its columns, and their first and second rows."""
        chosen = (self.depth == depth for depth in np.unique(self.depth))
        return [
            (np.flatnonzero(now), self.first.rows(now), self.second.rows(now)) for now in chosen
        ]

    def fill(self, x: Floats, xi: Floats) -> None:
        """Write the columns' true values into `x`, which has one outcome a row."""
        for columns, first, second in self._rounds:
            a, b = first.evaluate(x, xi), second.evaluate(x, xi)
            x[:, self.start + columns] = np.where(self.product[columns], a * b, np.maximum(a, b))

    def levels(self, earlier: Ints, random_level: Ints) -> Ints:
        """The levels, or stages, of the `earlier` columns, followed by those of these columns."""
        level = np.pad(earlier[: self.start], (0, self.size))
        for columns, *sides in self._rounds:
            last = [highest(s.row, s.levels(level, random_level), s.size) for s in sides]
            level[self.start + columns] = np.maximum(*last)
        return level


@dataclass(frozen=True, eq=False)
class Outputs:
    """Named rows that are reported, and play no part in solving.

    They read the first `derived.start` decisions, and then derived columns of their own.
    """

    names: Names = field(default_factory=Names)
    terms: Terms = field(default_factory=Terms.empty)
    derived: Derived = field(default_factory=Derived)

    def values(self, x: Floats, xi: Floats) -> Floats:
        """The flat outputs, with one outcome a row in `x`, in `xi` and in the result."""
        if not self.terms.size:
            return np.zeros((len(x), 0))
        x = np.pad(x[:, : self.derived.start], ((0, 0), (0, self.derived.size)))
        self.derived.fill(x, xi)
        return self.terms.evaluate(x, xi) + 0.0

    def levels(self, decision_level: Ints, random_level: Ints) -> Ints:
        """The level, or stage, at which each output is known."""
        level = self.derived.levels(decision_level, random_level)
        return highest(self.terms.row, self.terms.levels(level, random_level), self.terms.size)
