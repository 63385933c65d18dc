"""The sparse rows behind an expression: plain arrays, so that small operations stay cheap."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints, starts
from foldwise.errors import ModelError
from foldwise.size_limits import limits

_ROUNDING = 1e-15
"""A sum this small, relative to what was added up, counts as zero."""
_LARGE = 100_000
"""From this many terms on, a sparse product beats copying the terms and sorting them."""
_FIRST = np.zeros(1, dtype=np.int64)


class Table:
    """`size` rows. Term t adds `value[t]` times the symbol `key[t]` to row `row[t]`.

    Terms are sorted by row and key, with no repeat and no zero. Key 0 is the number 1. A table
    is never changed, so tables share their arrays.
    """

    __slots__ = ("_bounds", "key", "row", "size", "value")

    def __init__(self, size: int, row: Ints, key: Ints, value: Floats) -> None:
        self.size, self.row, self.key, self.value = size, row, key, value
        self._bounds: Ints | None = None

    @staticmethod
    def symbols(keys: Ints) -> "Table":
        """One symbol a row."""
        return Table(len(keys), np.arange(len(keys)), keys, np.ones(len(keys)))

    @staticmethod
    def numbers(values: Floats) -> "Table":
        """One number a row."""
        row = values.nonzero()[0]
        return Table(len(values), row, np.zeros(len(row), dtype=np.int64), values[row])

    @staticmethod
    def merged(size: int, row: Ints, key: Ints, value: Floats) -> "Table":
        """A table of terms in any order, with like ones added up."""
        order = np.lexsort((key, row))
        row, key, value = row[order], key[order], value[order]
        new = (key[1:] != key[:-1]) | (row[1:] != row[:-1])
        if np.count_nonzero(new) == len(new):
            return Table(size, row, key, value)
        first = np.concatenate([_FIRST, new.nonzero()[0] + 1])
        gross = finite(np.add.reduceat(np.abs(value), first))
        total = np.add.reduceat(value, first)
        return Table(size, row[first], key[first], total).where(np.abs(total) > _ROUNDING * gross)

    @staticmethod
    def added(parts: Sequence["Table"]) -> "Table":
        """The sum of tables of one size."""
        return Table.merged(parts[0].size, *_joined(parts))

    @staticmethod
    def stack(parts: Sequence["Table"]) -> "Table":
        """The rows of each part, one part below the other."""
        parts = [Table.numbers(np.zeros(0)), *parts]
        first = starts(np.array([part.size for part in parts]))
        row, key, value = _joined(parts)
        shift = np.repeat(first[:-1], [len(part.key) for part in parts])
        return Table(int(first[-1]), row + shift, key, value)

    @property
    def bounds(self) -> Ints:
        """Where each row's terms begin, and then their total."""
        if self._bounds is None:
            self._bounds = self.row.searchsorted(np.arange(self.size + 1))
        return self._bounds

    @property
    def counts(self) -> Ints:
        """The number of terms in each row."""
        return self.bounds[1:] - self.bounds[:-1]

    @property
    def constant(self) -> Floats:
        """Each row's plain number."""
        values = np.zeros(self.size)
        values[self.row[self.key == 0]] = self.value[self.key == 0]
        return values

    def holds(self, terms: Bools) -> Bools:
        """Which rows hold one of these terms."""
        found = np.zeros(self.size, dtype=bool)
        found[self.row[terms]] = True
        return found

    def where(self, keep: Bools) -> "Table":
        """The same rows with only some of the terms."""
        return Table(self.size, self.row[keep], self.key[keep], self.value[keep])

    def one(self, row: int) -> "Table":
        """A single row."""
        span = slice(*self.bounds[row : row + 2].tolist())
        key = self.key[span]
        return Table(1, np.zeros(len(key), dtype=np.int64), key, self.value[span])

    def take(self, rows: Ints) -> "Table":
        """These rows, which may repeat."""
        first = self.bounds[rows]
        counts = self.bounds[rows + 1] - first
        check_terms(int(counts.sum()))
        row = np.arange(len(rows)).repeat(counts)
        term = np.arange(len(row)) + (first + counts - counts.cumsum())[row]
        return Table(len(rows), row, self.key[term], self.value[term])

    def negated(self) -> "Table":
        return Table(self.size, self.row, self.key, -self.value)

    def times(self, factor: Floats | float) -> "Table":
        """Every row multiplied by one factor, or each by its own."""
        if not isinstance(factor, float):
            return self.valued(factor[self.row], self.value)
        # Loops over entries mostly scale one term, which plain Python checks far sooner.
        if len(self.key) == 1 and 0 < abs(value := factor * self.value.item()) < math.inf:
            return Table(self.size, self.row, self.key, np.array([value]))
        return self.valued(factor, self.value)

    def valued(self, left: Floats | float, right: Floats) -> "Table":
        """The same terms with the values `left * right`."""
        with np.errstate(over="ignore"):
            table = Table(self.size, self.row, self.key, finite(left * right))
        return table if table.value.all() else table.where(table.value != 0)

    def mapped(self, size: int, target: Ints, source: Ints, weight: Floats) -> "Table":
        """`size` rows, where row `target[i]` gets `weight[i]` times row `source[i]`."""
        copies = self.bounds[source + 1] - self.bounds[source]
        if copies.sum() < _LARGE:
            part = self.take(source).times(weight)
            return Table.merged(size, target[part.row], part.key, part.value)
        keys, column = np.unique(self.key, return_inverse=True)
        check_terms(np.minimum(np.bincount(target, copies), len(keys)).sum())
        left = sparse.csr_array((weight, (target, source)), shape=(size, self.size))
        right = sparse.csr_array((self.value, column, self.bounds), shape=(self.size, len(keys)))
        total, gross = left @ right, abs(left) @ abs(right)
        finite(gross.data)
        total = total.multiply(abs(total) > _ROUNDING * gross).tocsr()
        total.eliminate_zeros()
        total.sort_indices()
        row = np.arange(size).repeat(np.diff(total.indptr))
        return Table(size, row, keys[total.indices], total.data)


def finite(values: Floats) -> Floats:
    """The values, unless arithmetic on finite data has overflowed."""
    if not np.isfinite(values).all():
        raise ModelError("A coefficient overflows to infinity. State the model in other units.")
    return values


def check_terms(count: float) -> None:
    """Refuse an expression with too many terms."""
    remedy = "Hold a long sum, such as a running total, in a decision of its own."
    limits.check("nonzeros", count, "This expression", remedy)


def _joined(parts: Sequence[Table]) -> tuple[Ints, Ints, Floats]:
    check_terms(sum(len(part.key) for part in parts))
    return (
        np.concatenate([part.row for part in parts]),
        np.concatenate([part.key for part in parts]),
        np.concatenate([part.value for part in parts]),
    )
