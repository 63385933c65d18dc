"""Making an integer program fit for a solver whose tolerances are absolute."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, highest, totals
from foldwise.lp import checks
from foldwise.lp.implied import implied_bounds
from foldwise.lp.program import Program

_SMALLEST, _LARGEST = 1e-6, 1e8
"""The numbers that HiGHS's tolerances, 1e-7 and finer, can tell from zero and from each other."""
_CLEAR = 1e-2
"""Where the largest cost leaves room, the smallest is raised to this."""


def tightened(program: Program, cutoff: float) -> Program:
    """The program with each big M cut down to what its row needs.

    It keeps every point whose objective is at most `cutoff`, and gains none.
    """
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
    shift = totals(row[big], (data - entries.data)[big] * worst[big], rows)
    return replace(
        program,
        matrix=sparse.csr_array((data, (row, column)), shape=entries.shape),
        row_lower=program.row_lower + shift,
        row_upper=program.row_upper + shift,
        lower=np.where(program.integer, lower, program.lower),
        upper=np.where(program.integer, upper, program.upper),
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


def for_highs(program: Program, point: Floats | None) -> tuple[Program, float, bool]:
    """A relaxation with its objective multiplied by a factor, the factor, and whether HiGHS can
    tell all its numbers apart. `point` shows the size of a solution.

    A cost that stays too faint, as on a very rare path, is charged at its best bound instead.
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
    return given, float(factor), clear and point is not None and _is_well_scaled(program, point)


def _is_well_scaled(program: Program, point: Floats) -> bool:
    entries, rows = program.sizes.tocoo(), len(program.row_lower)
    largest = highest(entries.row, entries.data, rows)
    in_column = highest(entries.col, entries.data, len(point))
    # An entry that is mere rounding beside both its row and its column may be lost.
    real = entries.data > checks.TIGHT * np.minimum(largest[entries.row], in_column[entries.col])
    row, sizes = entries.row[real], entries.data[real]
    limits = np.abs(np.concatenate([program.row_lower, program.row_upper]))
    data = np.concatenate(
        [limits / np.tile(np.maximum(largest, 1.0), 2), abs(program.lower), abs(program.upper)]
    )
    return bool(
        (sizes >= np.maximum(largest[row] / _LARGEST, _SMALLEST)).all()
        and (data[data > 0] >= _SMALLEST / 10).all()
        and max(largest.max(initial=0.0), np.abs(point).max()) <= _LARGEST
    )
