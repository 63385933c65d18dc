"""Making an integer program fit for a solver whose tolerances are absolute."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints, highest, totals
from foldwise.lp import checks
from foldwise.lp.implied import implied_bounds
from foldwise.lp.program import Program

_SMALLEST, _LARGEST = 1e-6, 1e8
"""The numbers that HiGHS's tolerances, 1e-7 and finer, can tell from zero and from each other."""
_LARGE_BOUND, _REMOTE = 1e3, 100.0
"""Branch and bound has gone wrong with larger bounds on columns than the first (HiGHS issue 2866).
Such a bound is remote if it is also so many times the column's value."""
_CLEAR = 1e-2
"""Where the largest cost leaves room, the smallest is raised to this."""


def tightened(program: Program, cutoff: float) -> Program:
    """The program with each big M cut down to what its row needs.

    It keeps every point whose objective is at most `cutoff`, and gains none, except that the
    slack columns of those rows are left for `with_slacks` to fill in.
    """
    program = without_slacks(program)
    assert program.integer is not None
    lower, upper = implied_bounds(_with_cutoff(program, cutoff))
    if (lower > upper).any():
        return program
    entries, rows = program.matrix.tocoo(), len(program.row_lower)
    row, column = entries.row, entries.col
    # Each one-sided row is read as `value @ z >= limit`.
    sign = np.where(program.row_upper == np.inf, 1.0, -1.0)
    one_sided = np.isinf(program.row_lower) != np.isinf(program.row_upper)
    limit = np.where(one_sided, np.where(sign > 0, program.row_lower, -program.row_upper), np.inf)
    value = sign[row] * entries.data
    worst = checks.binding(value, lower[column], upper[column])
    least = value * worst
    shortfall = limit - totals(row, least, rows) + checks.TIGHT * totals(row, np.abs(least), rows)
    # One step of an integer from its worst value need add no more than the row can fall short.
    enough = np.maximum(2 * shortfall, 1.0)[row]
    big = program.integer[column] & (np.abs(value) > 16 * enough)
    data = np.where(big, np.copysign(enough, entries.data), entries.data)
    # M is taken out before its stand-in is added, which would otherwise be lost in M's rounding.
    old, new = (totals(row[big], part[big] * worst[big], rows) for part in (entries.data, data))
    return replace(
        program,
        matrix=sparse.csr_array((data, (row, column)), shape=entries.shape),
        row_lower=program.row_lower - old + new,
        row_upper=program.row_upper - old + new,
        lower=np.where(program.integer, lower, program.lower),
        upper=np.where(program.integer, upper, program.upper),
    )


def with_slacks(program: Program, point: Floats) -> Floats:
    """A point of the `tightened` program as one of the program itself."""
    row, column, value = _slacks(program)
    point = point.copy()
    point[column] += (program.row_lower - program.matrix @ point)[row] / value
    return point


def _slacks(program: Program) -> tuple[Ints, Ints, Floats]:
    """The row, column and coefficient of the slack of each equality that holds a big M."""
    assert program.integer is not None
    entries, (rows, columns) = program.matrix.tocoo(), program.matrix.shape
    row, column, size = entries.row, entries.col, np.abs(entries.data)
    alone = (np.bincount(column, minlength=columns) == 1) & (program.cost == 0) & ~program.integer
    big = highest(row, size * program.integer[column], rows)[row] > 16 * size
    equal = program.row_lower == program.row_upper
    found = np.flatnonzero(alone[column] & equal[row] & big & (size > 0))
    found = found[np.unique(row[found], return_index=True)[1]]
    return row[found], column[found], entries.data[found]


def without_slacks(program: Program) -> Program:
    """The program with each equality that holds a big M as an inequality, and its slack at zero."""
    row, column, value = _slacks(program)
    if not len(row):
        return program
    ends = value * program.lower[column], value * program.upper[column]
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    row_lower[row] -= np.maximum(*ends)
    row_upper[row] -= np.minimum(*ends)
    kept = np.ones(len(program.cost), dtype=bool)
    kept[column] = False
    return replace(
        program,
        matrix=sparse.csr_array(program.matrix @ sparse.diags_array(1.0 * kept)),
        row_lower=row_lower,
        row_upper=row_upper,
        lower=np.where(kept, program.lower, 0.0),
        upper=np.where(kept, program.upper, 0.0),
        tiers=None,
    )


def _with_cutoff(program: Program, cutoff: float) -> Program:
    if cutoff == np.inf:
        return program
    room = cutoff - program.offset + 1e-6 * (abs(cutoff) + abs(program.offset))
    return replace(
        program,
        matrix=sparse.vstack([program.matrix, sparse.csr_array(program.cost[None])], format="csr"),
        row_lower=np.append(program.row_lower, -np.inf),
        row_upper=np.append(program.row_upper, room),
    )


def for_highs(program: Program, point: Floats | None, relax: bool) -> tuple[Program, float, bool]:
    """A relaxation with its objective multiplied by a factor, the factor, and whether HiGHS can
    tell all its numbers apart. `point` shows the size of a solution.

    A cost that stays too faint, as on a very rare path, is charged at its best bound instead.
    With `relax`, rows whose numbers HiGHS cannot tell apart are left out.
    """
    prices = np.abs(program.cost[program.cost != 0])
    factor = 1.0
    if len(prices):
        size = 0.0 if point is None else checks.magnitude(program, point)
        wanted = max(_CLEAR / prices.min(), 1 / prices.max(), 1e2 / size if size else 0.0)
        factor = 2.0 ** np.floor(np.log2(min(wanted, _LARGEST / prices.max())))
    cost, offset, clear = factor * program.cost, factor * program.offset, True
    if (faint := (cost != 0) & (np.abs(cost) < _SMALLEST)).any():
        charge = cost[faint] @ checks.binding(cost, *implied_bounds(program))[faint]
        if clear := bool(np.isfinite(charge)):
            cost, offset = np.where(faint, 0.0, cost), offset + charge
    given = replace(program, cost=cost, offset=float(offset))
    if point is None or not clear or not _has_plain_columns(program, point):
        return given, float(factor), False
    murky = _murky_rows(program)
    if relax and murky.any():
        lower, upper = program.row_lower.copy(), program.row_upper.copy()
        lower[murky], upper[murky] = -np.inf, np.inf
        matrix = sparse.csr_array(sparse.diags_array(1.0 * ~murky) @ program.matrix)
        given = replace(given, matrix=matrix, row_lower=lower, row_upper=upper)
    return given, float(factor), relax or not murky.any()


def without_remote_bounds(program: Program, point: Floats | None) -> Program:
    """A relaxation with no large bounds far from `point`; the same object if it has none."""
    reach = _LARGE_BOUND if point is None else np.maximum(_LARGE_BOUND, _REMOTE * np.abs(point))
    lower = np.where(program.lower < -reach, -np.inf, program.lower)
    upper = np.where(program.upper > reach, np.inf, program.upper)
    unchanged = (lower == program.lower).all() and (upper == program.upper).all()
    return program if unchanged else replace(program, lower=lower, upper=upper)


def has_large_bounds(program: Program) -> bool:
    bounds = np.abs(np.concatenate([program.lower, program.upper]))
    return bool((bounds[np.isfinite(bounds)] > _LARGE_BOUND).any())


def _has_plain_columns(program: Program, point: Floats) -> bool:
    bounds = np.abs(np.concatenate([program.lower, program.upper]))
    largest = np.abs(np.clip(point, program.lower, program.upper)).max()
    return bool((bounds[bounds > 0] >= _SMALLEST / 10).all() and largest <= _LARGEST)


def _murky_rows(program: Program) -> Bools:
    """The rows with numbers that are too small, too large or too far apart."""
    entries, (rows, columns) = program.sizes.tocoo(), program.matrix.shape
    largest = highest(entries.row, entries.data, rows)
    in_row, in_column = largest[entries.row], highest(entries.col, entries.data, columns)
    # An entry that is mere rounding beside both its row and its column may be lost.
    real = entries.data > checks.TIGHT * np.minimum(in_row, in_column[entries.col])
    faint = real & (entries.data < np.maximum(in_row / _LARGEST, _SMALLEST))
    murky = highest(entries.row, faint, rows) | (largest > _LARGEST)
    for limit in (program.row_lower, program.row_upper):
        murky |= (limit != 0) & (np.abs(limit) < _SMALLEST / 10)
    return murky
