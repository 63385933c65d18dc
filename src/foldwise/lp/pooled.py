"""Programs with a small core, and a pool of many rows or columns of which an optimum needs few."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints, Sparse, highest
from foldwise.lp.program import Gross, Program

_FEW = 8
"""Fewer rows or columns than this are not worth a pool."""


class RowPool(NamedTuple):
    """The rows `matrix @ z[columns] >= lower`, such as cuts. `columns` are distinct."""

    columns: Ints
    matrix: Floats
    lower: Floats


class ColumnPool(NamedTuple):
    """Columns `w >= 0` that add `w @ matrix` to the core's distinct `rows`, and cost `w @ cost`."""

    rows: Ints
    matrix: Floats
    cost: Floats


@dataclass(frozen=True, eq=False)
class PooledProgram:
    """A core with its pools. No array of a core may be changed in place once it has been solved."""

    core: Program
    rows: RowPool | None = None
    columns: ColumnPool | None = None

    @property
    def pool_sizes(self) -> tuple[int, int]:
        """The numbers of rows and of columns in the pools."""
        return (
            0 if self.rows is None else len(self.rows.lower),
            0 if self.columns is None else len(self.columns.cost),
        )

    def whole(self) -> Program:
        """The same as a plain program, with the pools' rows and columns after the core's."""
        if self.rows is None and self.columns is None:
            return self.core
        core, (more_rows, more_columns) = self.core, self.pool_sizes
        height, width = core.matrix.shape
        shape = height + more_rows, width + more_columns
        matrix, cost, row_lower = core.matrix, core.cost, core.row_lower
        if self.columns is not None:
            added = _spread(self.columns.matrix, self.columns.rows, height).T
            matrix = sparse.hstack([matrix, added], format="csr")
            cost = np.append(cost, self.columns.cost)
        if self.rows is not None:
            added = _spread(self.rows.matrix, self.rows.columns, shape[1])
            matrix = sparse.vstack([matrix, added], format="csr")
            row_lower = np.append(row_lower, self.rows.lower)

        def by_row(values: Any, new: float = 0) -> Any:
            return np.append(np.broadcast_to(values, height), np.full(more_rows, new))

        def by_column(values: Any, new: float = 0) -> Any:
            if values is None:
                return None
            return np.append(values, np.full(more_columns, new, dtype=np.result_type(values, new)))

        gross = core.gross
        if gross is not None:
            entries = sparse.coo_array(gross.matrix)
            entries = sparse.csr_array((entries.data, entries.coords), shape=shape)
            gross = Gross(by_column(gross.cost), entries, by_row(gross.limits))
        return replace(
            core,
            cost=cost,
            matrix=matrix,
            row_lower=row_lower,
            row_upper=by_row(core.row_upper, np.inf),
            lower=by_column(core.lower),
            upper=by_column(core.upper, np.inf),
            curvature=by_column(core.curvature),
            integer=by_column(core.integer, False),
            tiers=None,
            folded=by_row(core.folded),
            gross=gross,
        )


class Answers(NamedTuple):
    """What a solver says of each variant of a pooled program. By itself it bounds nothing."""

    optimal: Bools
    no_optimum: Bools
    """Said to be infeasible or unbounded."""
    points: Floats
    """The values of the core's columns, within their bounds."""
    multipliers: Floats
    """The signed multipliers of the core's rows."""
    pool_weights: Sparse
    """The values of the pool's columns."""
    pool_multipliers: Sparse
    objectives: Floats
    """The unchecked optima, or infinity where there is no point."""


def _spread(matrix: Floats, places: Ints, width: int) -> Sparse:
    """A sparse matrix that has the columns of a dense one at these places."""
    row, place = np.nonzero(matrix)
    return sparse.csr_array((matrix[row, place], (row, places[place])), shape=(len(matrix), width))


def pooled(
    program: Program, kept_rows: Ints, kept_columns: Ints
) -> tuple[PooledProgram, Ints, Ints]:
    """Find pools in a plain program, among the rows and columns after the last that is named.

    Name all that variants touch: the rows that they shift, the columns that they price, and the
    rows and columns of their cells. Those keep their numbers, so the same variants serve. Also
    return which row and which column of the program each one of `whole()` is.

    >>> slopes, none = np.linspace(-1, 1, 20), np.full(20, np.inf)
    >>> cuts = sparse.csr_array(np.column_stack([-slopes, np.ones(20)]))
    >>> plain = Program(np.array([0.0, 1.0]), cuts, -(slopes**2), none, -none[:2], none[:2])
    >>> pooled(plain, np.arange(2), np.arange(0))[0].pool_sizes
    (18, 0)
    """
    matrix = sparse.csr_array(program.matrix)
    height, width = matrix.shape
    if program.curvature is not None or program.gross is not None:  # A pool could hold neither.
        return PooledProgram(program), np.arange(height), np.arange(width)
    folded = np.broadcast_to(program.folded, height)
    may_pool = (program.lower == 0) & (program.upper == np.inf)
    if program.integer is not None:
        may_pool &= ~program.integer
    may_pool[: kept_columns.max(initial=-1) + 1] = False
    column_pooled, over_rows = _pool_among(sparse.csr_array(matrix.T), may_pool)
    may_pool = np.isfinite(program.row_lower) & (program.row_upper == np.inf) & (folded == 0)
    may_pool[: kept_rows.max(initial=-1) + 1] = may_pool[over_rows] = False
    row_pooled, over_columns = _pool_among(matrix, may_pool)

    rows, pool_rows = np.flatnonzero(~row_pooled), np.flatnonzero(row_pooled)
    columns, pool_columns = np.flatnonzero(~column_pooled), np.flatnonzero(column_pooled)
    if not len(pool_rows) and not len(pool_columns):
        return PooledProgram(program), rows, columns
    core = replace(
        program,
        cost=program.cost[columns],
        matrix=matrix[rows][:, columns],
        row_lower=program.row_lower[rows],
        row_upper=program.row_upper[rows],
        lower=program.lower[columns],
        upper=program.upper[columns],
        integer=None if program.integer is None else program.integer[columns],
        folded=folded[rows],
        tiers=None,
    )
    row_pool = column_pool = None
    if len(pool_rows):
        entries, lower = matrix[pool_rows][:, over_columns].toarray(), program.row_lower[pool_rows]
        row_pool = RowPool(np.searchsorted(columns, over_columns), entries, lower)
    if len(pool_columns):
        entries, cost = matrix[over_rows][:, pool_columns].T.toarray(), program.cost[pool_columns]
        column_pool = ColumnPool(np.searchsorted(rows, over_rows), entries, cost)
    orders = np.append(rows, pool_rows), np.append(columns, pool_columns)
    return PooledProgram(core, row_pool, column_pool), *orders


def _pool_among(vectors: Sparse, eligible: Bools) -> tuple[Bools, Ints]:
    """The eligible rows of a matrix that make the best pool, and the columns that they are over.

    The columns are taken in order of how many eligible rows use them. A pool takes its rows out of
    the basis and puts one slot in for each column, so the best is where the difference is greatest.
    """
    count, width = vectors.shape
    row, column = vectors.nonzero()
    by_use = np.argsort(-np.bincount(column[eligible[row]], minlength=width), kind="stable")
    columns_needed = highest(row, np.argsort(by_use)[column] + 1, count)
    covered = np.cumsum(np.bincount(columns_needed[eligible], minlength=width + 1))
    gains = covered - np.arange(width + 1)
    length = int(gains.argmax())
    if gains[length] < _FEW:
        return np.zeros(count, dtype=bool), by_use[:0]
    return eligible & (columns_needed <= length), np.sort(by_use[:length])
