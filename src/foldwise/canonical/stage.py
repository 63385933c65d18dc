"""One stage of a model: a linear program whose data move with the state and the random values."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints, totals
from foldwise.canonical.terms import Terms
from foldwise.lp.program import Program
from foldwise.lp.variants import Variants


@dataclass(frozen=True, eq=False)
class Stage:
    """Given the incoming state s and the stage's random values xi:

        minimise    (cost + prices(xi)) @ z
        subject to  row_lower <= matrix @ z + shift(s, xi) <= row_upper,  lower <= z <= upper

    and hand on `z[state]` as the next state. In both `Terms`, a random factor counts within
    `entries`. In `shift`, the factor in the place of a decision is an entry of s.
    """

    program: Program
    shift: Terms
    prices: Terms
    """Row j of these terms is added to the cost of column j."""
    entries: Ints
    """The flat random entries that the stage uses."""
    incoming: int
    """The length of s."""
    state: Ints

    @cached_property
    def moving_rows(self) -> tuple[Ints, Ints]:
        """The rows that have a shift, and the place among them of each term's row."""
        return np.unique(self.shift.row, return_inverse=True)

    def variants(self, states: Floats, xi: Floats) -> Variants:
        """The programs for these incoming states and random values, one pair a row."""
        shift, prices, one = self.shift, self.prices, np.ones((len(xi), 1))
        state, random = np.hstack([states, one]), np.hstack([xi, one])
        terms = shift.value * state[:, shift.decision] * random[:, shift.random]
        rows, place = self.moving_rows
        columns, column_place = np.unique(prices.row, return_inverse=True)
        added = _sums(prices.value * random[:, prices.random], column_place, len(columns))
        return Variants(
            rows,
            _sums(terms, place, len(rows)),
            _sums(np.abs(terms), place, len(rows)),
            columns,
            self.program.cost[columns] + added,
        )

    def extended(
        self, on_state: Floats, on_new: Floats, bounds: tuple[Floats, Floats], new: Floats
    ) -> "Stage":
        """The stage with more rows over its outgoing state and some new columns.

        The rows are `on_state @ z[state] + on_new @ (new columns)` within `bounds`. The three rows
        of `new` hold each new column's cost, lower bound and upper bound.
        """
        old = self.program
        height, width = old.matrix.shape
        block = np.hstack([on_state, on_new])
        row, column = np.nonzero(block)
        columns = np.concatenate([self.state, width + np.arange(on_new.shape[1])])
        ends = np.searchsorted(row, np.arange(len(block)), side="right")
        matrix = sparse.csr_array(
            (
                np.concatenate([old.matrix.data, block[row, column]]),
                np.concatenate([old.matrix.indices, columns[column]]),
                np.concatenate([old.matrix.indptr, old.matrix.nnz + ends]),
            ),
            shape=(height + len(block), width + on_new.shape[1]),
        )
        program = replace(
            old,
            cost=np.append(old.cost, new[0]),
            matrix=matrix,
            row_lower=np.append(old.row_lower, bounds[0]),
            row_upper=np.append(old.row_upper, bounds[1]),
            lower=np.append(old.lower, new[1]),
            upper=np.append(old.upper, new[2]),
            integer=None if old.integer is None else np.pad(old.integer, (0, on_new.shape[1])),
        )
        return replace(self, program=program)


def _sums(terms: Floats, group: Ints, size: int) -> Floats:
    """In each row, the sum of each of `size` groups of columns. Rows do not affect each other."""
    count = len(terms)
    places = (np.arange(count)[:, None] * size + group).ravel()
    return totals(places, terms.ravel(), count * size).reshape(count, size)
