"""Checked access to the header and the arrays of a policy file."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from foldwise.arrays import Floats, Ints, Sparse, starts
from foldwise.canonical.terms import NONE, Terms
from foldwise.policies.storage.container import Arrays, require

_HUGE = 1e150
"""Products of two numbers below this cannot overflow."""
MANY = 2**40
"""More than any array in memory holds, and far from overflowing when sizes are added."""


class Fields:
    """Hands out arrays by name, or raises `Malformed` for a wrong type, shape or range.

    In a shape, None stands for any length.
    """

    def __init__(self, header: dict[str, Any], arrays: Arrays) -> None:
        self.header, self.arrays = header, arrays

    def within(self, prefix: str) -> "Fields":
        """The arrays whose names begin with this prefix and a dot, by the rest of their names."""
        start = f"{prefix}."
        arrays = self.arrays.items()
        return Fields({}, {name[len(start) :]: a for name, a in arrays if name.startswith(start)})

    def ints(self, name: str, *shape: int | None, low: int = 0, end: int = MANY) -> Ints:
        values = self._take(name, "i", shape)
        require(((values >= low) & (values < end)).all(), f"{name} is out of range")
        return values

    def floats(self, name: str, *shape: int | None, infinite: bool = False) -> Floats:
        values = self._take(name, "f", shape)
        sound = ~np.isnan(values) if infinite else np.abs(values) < _HUGE
        require(sound.all(), f"{name} is not finite")
        return values

    def matrix(self, name: str, rows: int, columns: int) -> Sparse:
        start = self.ints(f"{name}.start", rows + 1)
        require(start[0] == 0 and (np.diff(start) >= 0).all(), f"{name}.start does not rise from 0")
        column = self.ints(f"{name}.column", start[-1], end=columns)
        value = self.floats(f"{name}.value", start[-1])
        matrix = sparse.csr_array((value, column, start), shape=(rows, columns))
        require(matrix.has_canonical_format, f"{name}.column does not rise within each row")
        return matrix

    def terms(self, name: str, size: int, columns: int, randoms: int) -> Terms:
        row = self.ints(f"{name}.row", None, end=size)
        return Terms(
            size,
            row,
            self.ints(f"{name}.decision", len(row), low=NONE, end=columns),
            self.ints(f"{name}.random", len(row), low=NONE, end=randoms),
            self.floats(f"{name}.value", len(row)),
        )

    def pieces(self, name: str, sizes: Ints) -> Iterator[Floats]:
        values = self.floats(name, sum(sizes.tolist()))
        return iter(np.split(values, starts(sizes)[1:-1]))

    def _take(self, name: str, kind: str, shape: tuple[int | None, ...]) -> NDArray[Any]:
        require(name in self.arrays, f"{name} is missing")
        values = self.arrays[name]
        fits = values.ndim == len(shape) and all(
            wanted in (None, axis) for wanted, axis in zip(shape, values.shape, strict=True)
        )
        require(fits and values.dtype.kind == kind, f"{name} has the wrong type or shape")
        return values


def stored_terms(name: str, terms: Terms) -> dict[str, NDArray[Any]]:
    """The arrays that `Fields.terms` reads."""
    return {
        f"{name}.{part}": getattr(terms, part) for part in ("row", "decision", "random", "value")
    }
