"""Dividing up the memory, and building the working program in it."""

from math import inf

from foldwise.lp.compiled.basis import make_basic, rest_at, take_logical_basis, widen_span
from foldwise.lp.compiled.pools import write_column, write_row
from foldwise.lp.compiled.primitives import as_ints, at, kernel
from foldwise.lp.compiled.scaling import scale_program, take_in_pool
from foldwise.lp.compiled.state import BLOCK, LANES, FloatPointer, Pool, State
from foldwise.lp.compiled.vectors import copy, fill, padded

_SPARE_ROWS = 2
"""No more pool rows can bind than they have entries. There are at least so many more slots."""
_SPARE_COLUMNS = 32
"""Likewise for columns. An idle column costs far less than an idle row."""


@kernel
def _take(state: State, length: int) -> FloatPointer:
    start = state.used
    state.used += padded(length)
    return at(state.memory, start)


@kernel
def _lay_out_pool(state: State, pool: Pool) -> None:
    members = (pool.size + BLOCK - 1) & -BLOCK
    pool.blocks = _take(state, members * (pool.length + 1))
    pool.scale = _take(state, members)
    pool.slacks = _take(state, members)
    pool.falls = _take(state, members)
    pool.applied = _take(state, pool.length)
    pool.largest = _take(state, pool.length)
    pool.position = _take(state, pool.length)
    pool.direction = _take(state, pool.length)
    pool.lowest = _take(state, LANES)
    pool.lowest_member = _take(state, LANES)


@kernel
def lay_out(state: State) -> int:
    """Point every array into the memory. Return the number of floats that must start as zeros."""
    core, row_pool, column_pool = state.core, state.row_pool, state.column_pool
    height = padded(core.rows + min(row_pool.size, row_pool.length + _SPARE_ROWS))
    width = padded(core.columns + min(column_pool.size, 2 * column_pool.length + _SPARE_COLUMNS))
    row_pool.slots = min(row_pool.size, height - core.rows)
    column_pool.slots = min(column_pool.size, width - core.columns)
    rows, variables = core.rows + row_pool.slots, width + height
    state.rows, state.height, state.width, state.variables = rows, height, width, variables

    state.used = 0
    state.cost = _take(state, variables)
    state.lower = _take(state, variables)
    state.upper = _take(state, variables)
    state.value = _take(state, variables)
    state.reduced = _take(state, variables)
    state.may_rise = _take(state, variables)
    state.may_fall = _take(state, variables)
    state.basic = as_ints(_take(state, height))
    state.position = as_ints(_take(state, variables))
    state.inverse = _take(state, rows * height)
    state.last_used = as_ints(_take(state, variables))
    rows_held_at = state.used
    row_pool.held = as_ints(_take(state, row_pool.slots))
    columns_held_at = state.used
    column_pool.held = as_ints(_take(state, column_pool.slots))
    state.changing = state.used

    state.scale = _take(state, variables)
    state.matrix = _take(state, rows * width)
    state.span_start = as_ints(_take(state, height))
    state.span_end = as_ints(_take(state, height))
    state.pivot_row = _take(state, variables)
    state.pivot_column = _take(state, height)
    state.by_row = _take(state, height)
    state.by_position = _take(state, height)
    state.folded = _take(state, height)
    state.terms = _take(state, variables)
    state.ratios = _take(state, variables + LANES)
    state.candidates = as_ints(_take(state, variables))
    state.flipped = as_ints(_take(state, variables))
    zeros = state.used

    state.start = _take(state, state.changing)
    row_pool.held_at_start = as_ints(at(state.start, rows_held_at))
    column_pool.held_at_start = as_ints(at(state.start, columns_held_at))
    _lay_out_pool(state, row_pool)
    _lay_out_pool(state, column_pool)
    return zeros


@kernel
def start_cold(state: State) -> None:
    """Empty the slots, take the logical basis, and put every column as near to 0 as it may be."""
    core = state.core
    for slot in range(state.row_pool.slots):
        write_row(state, slot, -1)
        logical = state.width + core.rows + slot
        state.lower[logical], state.upper[logical] = -inf, inf
    for slot in range(state.column_pool.slots):
        write_column(state, slot, -1)
        state.cost[core.columns + slot] = state.upper[core.columns + slot] = 0.0
    fill(state.value, 0.0, state.variables)
    for column in range(state.width):
        rest_at(state, column, 0.0)
        state.last_used[column] = 0
    take_logical_basis(state)
    for row in range(state.rows):
        make_basic(state, state.width + row, row)
    copy(state.reduced, state.cost, state.variables)
    fill(state.by_position, 0.0, state.height)
    state.clock = state.updates = 0
    state.dual_feasible = state.costs_shifted = False


@kernel
def _take_in_core(state: State) -> None:
    core, scale, width = state.core, state.scale, state.width
    costs, priced = 0.0, 0
    for column in range(core.columns):
        state.cost[column] = core.cost[column] * scale[column]
        state.lower[column] = core.lower[column] / scale[column]
        state.upper[column] = core.upper[column] / scale[column]
        costs, priced = costs + abs(state.cost[column]), priced + (core.cost[column] != 0)
    state.typical_cost = costs / priced if priced else 1.0
    for row in range(core.rows):
        factor = 1.0 / scale[width + row]
        state.lower[width + row] = core.lower[core.columns + row] * factor
        state.upper[width + row] = core.upper[core.columns + row] * factor
        for k in range(core.starts[row], core.starts[row + 1]):
            column = core.indices[k]
            state.matrix[row * width + column] += core.entries[k] * factor * scale[column]
            widen_span(state, row, column)


@kernel
def set_up(state: State) -> bool:
    """Build the working program, unless a pool has a number that is not finite."""
    core, row_pool, column_pool = state.core, state.row_pool, state.column_pool
    fill(state.memory, 0.0, lay_out(state))
    if not (take_in_pool(row_pool, 1.0) and take_in_pool(column_pool, -1.0)):
        return False
    scale_program(state)
    _take_in_core(state)
    for place in range(row_pool.length):
        for slot in range(row_pool.slots):
            widen_span(state, core.rows + slot, row_pool.places[place])
    for place in range(column_pool.length):
        row = column_pool.places[place]
        if column_pool.slots:
            widen_span(state, row, core.columns)
            widen_span(state, row, core.columns + column_pool.slots - 1)
    start_cold(state)
    return True
