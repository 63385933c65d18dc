"""Rows that are linear in the decisions for fixed random values, and the other way round."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from foldwise import deadline
from foldwise.arrays import Bools, Floats, Ints, Sparse, totals

NONE = -1
"""The index of an absent factor. It picks a 1 appended to the decisions or the random values."""
CANCELLED = 1e-14
"""A sum below this share of its terms is their rounding, as in 0.3 - 0.1 - 0.2."""


def net_totals(group: Ints, values: Floats, size: int) -> Floats:
    """The sum of the values in each group, and exactly zero where they cancel."""
    total = totals(group, values, size)
    return np.where(np.abs(total) < CANCELLED * totals(group, np.abs(values), size), 0.0, total)


def net_matrix(row: Ints, column: Ints, values: Floats, shape: tuple[int, int]) -> Sparse:
    """The matrix that sums these entries, with none where they cancel."""
    # The imaginary part sums the sizes, so that one pass of sorting serves both sums.
    places = row.astype(np.int32), column.astype(np.int32)
    both = sparse.csr_array((values + 1j * np.abs(values), places), shape=shape)
    total = np.where(np.abs(both.data.real) < CANCELLED * both.data.imag, 0.0, both.data.real)
    matrix = sparse.csr_array((total, both.indices, both.indptr), shape=shape)
    matrix.eliminate_zeros()
    return matrix


@dataclass(frozen=True, eq=False)
class Terms:
    """`size` rows. Term t adds `value[t] * x[decision[t]] * xi[random[t]]` to row `row[t]`.

    No value is zero, and no two terms share a row and both factors.
    """

    size: int
    row: Ints
    decision: Ints
    random: Ints
    value: Floats

    @staticmethod
    def empty(size: int = 0) -> "Terms":
        none = np.zeros(0, dtype=np.int64)
        return Terms(size, none, none, none, np.zeros(0))

    @staticmethod
    def stack(parts: Sequence["Terms"]) -> "Terms":
        """The rows of each part, one part below the other."""
        parts = [Terms.empty(), *parts]
        first = np.cumsum([0, *(part.size for part in parts)])
        return Terms(
            int(first[-1]),
            np.concatenate([part.row + start for part, start in zip(parts, first, strict=False)]),
            np.concatenate([part.decision for part in parts]),
            np.concatenate([part.random for part in parts]),
            np.concatenate([part.value for part in parts]),
        )

    @staticmethod
    def summed(size: int, row: Ints, decision: Ints, random: Ints, value: Floats) -> "Terms":
        """Sorted terms, with like ones added up. A sum that is mere rounding counts as zero."""
        deadline.check()
        order = np.lexsort((random, decision, row))
        row, decision, random, value = row[order], decision[order], random[order], value[order]
        new = np.ones(len(row), dtype=bool)
        new[1:] = (np.diff(row) != 0) | (np.diff(decision) != 0) | (np.diff(random) != 0)
        group, count = np.cumsum(new) - 1, int(new.sum())
        total = net_totals(group, value, count)
        terms = Terms(size, row[new], decision[new], random[new], total)
        return terms.where(np.abs(total) > 0)

    @property
    def fixed(self) -> Bools:
        """Which terms have neither factor."""
        return (self.decision == NONE) & (self.random == NONE)

    @property
    def constant(self) -> Floats:
        """Each row's term with neither factor."""
        return totals(self.row[self.fixed], self.value[self.fixed], self.size)

    def levels(self, decision_level: Ints, random_level: Ints) -> Ints:
        """For each term, the later level of its two factors."""
        return np.maximum(
            np.append(decision_level, 0)[self.decision], np.append(random_level, 0)[self.random]
        )

    def where(self, keep: Bools | Ints) -> "Terms":
        """The same rows with only some of the terms."""
        return Terms(
            self.size, self.row[keep], self.decision[keep], self.random[keep], self.value[keep]
        )

    def rows(self, keep: Bools) -> "Terms":
        """Only some of the rows, renumbered from 0."""
        part = self.where(keep[self.row])
        number = np.cumsum(keep) - 1
        return Terms(int(keep.sum()), number[part.row], part.decision, part.random, part.value)

    def times(self, factor: Floats | float) -> "Terms":
        """Each row multiplied by its nonzero factor."""
        value = self.value * np.broadcast_to(factor, self.size)[self.row]
        return Terms(self.size, self.row, self.decision, self.random, value)

    def plus(self, row: Ints, decision: Ints, value: Floats | float) -> "Terms":
        """These rows with more terms `value * x[decision]`. No row may hold its new decision
        already."""
        return Terms(
            self.size,
            np.concatenate([self.row, row]),
            np.concatenate([self.decision, decision]),
            np.concatenate([self.random, np.full(len(row), NONE)]),
            np.concatenate([self.value, np.broadcast_to(value, len(row))]),
        )

    def at(self, xi: Floats, decisions: int) -> tuple[Sparse, Floats]:
        """The matrix and the constant of the rows in one outcome."""
        value = self.value * np.append(xi, 1.0)[self.random]
        held = self.decision != NONE
        shape = self.size, decisions
        matrix = net_matrix(self.row[held], self.decision[held], value[held], shape)
        return matrix, net_totals(self.row[~held], value[~held], self.size)

    def evaluate(self, x: Floats, xi: Floats) -> Floats:
        """The rows' values, with one outcome a row in `x`, in `xi` and in the result."""
        width = xi.shape[1] + 1
        pairs, column = np.unique(
            (self.decision + 1) * width + self.random + 1, return_inverse=True
        )
        one = np.ones((len(x), 1))
        products = np.hstack([one, x])[:, pairs // width] * np.hstack([one, xi])[:, pairs % width]
        matrix = sparse.csr_array((self.value, (self.row, column)), shape=(self.size, len(pairs)))
        return (matrix @ products.T).T
