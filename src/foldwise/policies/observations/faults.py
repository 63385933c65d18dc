"""A record of the rows that lie outside the support."""

from collections.abc import Callable

import numpy as np

from foldwise.arrays import Bools, Floats, Ints
from foldwise.canonical.names import Names

RELATIVE = 1e-7
"""A value this close to the support, as a share of its range, counts as inside.

That forgives a value that was rounded to about eight digits on its way through a file.
"""


def tolerance(low: Floats, high: Floats) -> Floats:
    """How far a value may stray from the support. A constant is measured by its own size."""
    magnitude = np.maximum(np.abs(low), np.abs(high))
    return RELATIVE * np.where(high > low, high - low, magnitude) + 1e-14 * magnitude


def number(value: float) -> str:
    """A value for a message, with enough digits to show why it is refused."""
    return f"{value + 0.0:.12g}"


def listing(words: list[str], most: int = 8) -> str:
    """The first few words, with commas.

    >>> listing(list("abcd"), most=2)
    'a, b and 2 more'
    """
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def assignment(names: Names, entries: Ints, values: Floats) -> str:
    """Entries with their values, as in `price[0] = 3, price[1] = 4`."""
    pairs = zip(entries, values, strict=True)
    return listing([f"{names.label(entry)} = {number(value)}" for entry, value in pairs])


class Faults:
    """Which rows are outside, and what is wrong with the first. Its `row` counts from 0."""

    def __init__(self, rows: int) -> None:
        self.outside: Bools = np.zeros(rows, dtype=bool)
        self.row = rows
        self.entries: Ints = np.zeros(0, dtype=np.int64)
        self.complaint = ""

    def note(self, rows: Ints, entries: Ints, explain: Callable[[int], str]) -> None:
        """Mark sorted `rows`, in which `entries` are at fault. `explain` words it for one row."""
        self.outside[rows] = True
        if len(rows) and rows[0] < self.row:
            self.row, self.entries = int(rows[0]), entries
            self.complaint = explain(self.row)
