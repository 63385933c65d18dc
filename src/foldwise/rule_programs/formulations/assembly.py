"""Collecting the columns, rows and entries of a program."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from foldwise.arrays import Floats, Ints
from foldwise.canonical.terms import net_matrix, net_totals
from foldwise.lp.program import Gross, Program

ONE = -1
"""The column that holds a row's constant."""
OBJECTIVE = -1
"""The row that holds the objective."""
PAIR, BLOCK, NODE, ROOT = range(4)
"""Tiers: what a column or row belongs to, from the most local to what all others share."""


class Assembly:
    """A program under construction. Each row is an expression that is zero, or nonnegative."""

    def __init__(self) -> None:
        self._columns: list[Floats] = [np.zeros((5, 0))]
        self._equal: list[np.ndarray] = [np.zeros(0, dtype=bool)]
        self._row_tiers: list[np.ndarray] = []
        self._entries: list[tuple[np.ndarray, ...]] = []
        self._gross: list[tuple[np.ndarray, ...]] = []
        self._width = self._height = 0

    def columns(
        self,
        count: int,
        tier: ArrayLike,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        curvature: ArrayLike = 0.0,
        integer: ArrayLike = False,
    ) -> Ints:
        """New columns, by number."""
        parts = [np.broadcast_to(part, count) for part in (lower, upper, curvature, integer, tier)]
        self._columns.append(np.array(parts, dtype=float))
        self._width += count
        return np.arange(self._width - count, self._width)

    def rows(self, count: int, tier: ArrayLike, *, equal: bool) -> Ints:
        """New rows, by number."""
        self._equal.append(np.full(count, equal))
        self._row_tiers.append(np.broadcast_to(tier, count))
        self._height += count
        return np.arange(self._height - count, self._height)

    def add(self, row: ArrayLike, column: ArrayLike, value: ArrayLike) -> None:
        """Add values to entries."""
        self._entries.append(tuple(np.broadcast_arrays(row, column, value)))

    def add_gross(self, row: Ints, column: Ints, size: Floats) -> None:
        """Record the absolute sizes of random terms that were added to entries.

        Such terms may cancel, and the checks of a solution judge rounding against their gross size.
        """
        self._gross.append((row, column, size))

    def program(self, objective_factor: float) -> Program:
        """The finished program, with its objective multiplied by a factor."""
        row, column, value = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        lower, upper, curvature, whole, tiers = np.concatenate(self._columns, axis=1)
        in_objective, constant = row == OBJECTIVE, column == ONE
        inner = ~in_objective & ~constant
        matrix = net_matrix(row[inner], column[inner], value[inner], (self._height, self._width))
        cost = (
            net_totals(column[in_objective] + 1, value[in_objective], self._width + 1)
            * objective_factor
        )
        bound = -net_totals(row[constant] + 1, value[constant], self._height + 1)[1:]
        integer = whole > 0
        return Program(
            cost=cost[1:],
            matrix=matrix,
            row_lower=bound,
            row_upper=np.where(np.concatenate(self._equal), bound, np.inf),
            lower=np.where(integer, np.ceil(lower - 1e-9), lower),
            upper=np.where(integer, np.floor(upper + 1e-9), upper),
            offset=float(cost[0]),
            curvature=curvature * objective_factor if curvature.any() else None,
            integer=integer if integer.any() else None,
            tiers=np.concatenate([tiers, *self._row_tiers]).astype(np.int64),
            gross=self._gross_sizes(objective_factor),
        )

    def _gross_sizes(self, objective_factor: float) -> Gross:
        row, column, size = (np.concatenate(part) for part in zip(*self._gross, strict=True))
        # The objective becomes the first row, and the constants the first column.
        shape = self._height + 1, self._width + 1
        sizes = sparse.csr_array((size, (row + 1, column + 1)), shape=shape)
        cost, limits = sizes[[0], 1:].toarray()[0], sizes[1:, [0]].toarray()[:, 0]
        return Gross(cost * objective_factor, sizes[1:, 1:], limits)
