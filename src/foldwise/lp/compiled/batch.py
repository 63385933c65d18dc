"""The loop over the variants of a batch. `run` is the one function that Python calls."""

from math import inf

from foldwise.lp.compiled.basis import (
    correct_multipliers,
    correct_values,
    invert,
    refresh,
    rest_at,
    widen_span,
)
from foldwise.lp.compiled.pools import write_column, write_row
from foldwise.lp.compiled.primitives import at, kernel, load, store
from foldwise.lp.compiled.setup import lay_out, set_up, start_cold
from foldwise.lp.compiled.simplex import optimise
from foldwise.lp.compiled.state import (
    DECLINED,
    FIX_START,
    LANES,
    MEASURE,
    OPTIMAL,
    SET_UP,
    FloatPointer,
    Pool,
    State,
)
from foldwise.lp.compiled.vectors import copy, dot, fill, largest_size, padded, place_of_least

_ITSELF = -1
"""In place of the number of a variant: the program as it was given."""


@kernel
def _shift_rows(state: State, number: int) -> None:
    core, batch = state.core, state.batch
    for k in range(batch.moving_rows):
        row, place = batch.rows[k], number * batch.moving_rows + k
        logical = state.width + row
        factor = 1.0 / state.scale[logical]
        shift, folded = (0.0, 0.0) if number < 0 else (batch.shift[place], batch.folded[place])
        at_lower = state.value[logical] == state.lower[logical]
        at_upper = state.value[logical] == state.upper[logical]
        state.lower[logical] = (core.lower[core.columns + row] - shift) * factor
        state.upper[logical] = (core.upper[core.columns + row] - shift) * factor
        state.folded[row] = folded * factor
        if state.position[logical] < 0:
            rest_at(state, logical, -inf if at_lower else inf if at_upper else 0.0)


@kernel
def _apply(state: State, number: int) -> None:
    """Turn the working program into a variant, and keep its basis as far as possible."""
    batch, scale = state.batch, state.scale
    _shift_rows(state, number)
    for k in range(batch.priced_columns):
        column, place = batch.columns[k], number * batch.priced_columns + k
        cost = state.core.cost[column] if number < 0 else batch.cost[place]
        state.cost[column] = cost * scale[column]
    basis_changed = False
    for k in range(batch.cells):
        row, column = batch.cell_rows[k], batch.cell_columns[k]
        entry = 0.0 if number < 0 else batch.cell_values[number * batch.cells + k]
        state.matrix[row * state.width + column] = entry * scale[column] / scale[state.width + row]
        widen_span(state, row, column)
        basis_changed |= state.position[column] >= 0
    if basis_changed:
        invert(state)
    correct_values(state)
    state.dual_size = largest_size(at(state.reduced, state.width), state.height)
    if batch.priced_columns or batch.cells or state.costs_shifted:
        correct_multipliers(state)


@kernel
def _is_finite(state: State, number: int) -> bool:
    batch, sum_of_all = state.batch, 0.0
    for k in range(batch.moving_rows):
        sum_of_all += batch.shift[number * batch.moving_rows + k]
    for k in range(batch.priced_columns):
        sum_of_all += batch.cost[number * batch.priced_columns + k]
    for k in range(batch.cells):
        sum_of_all += batch.cell_values[number * batch.cells + k]
    return abs(sum_of_all) < inf


@kernel
def _return_to_start(state: State) -> None:
    row_pool, column_pool = state.row_pool, state.column_pool
    for slot in range(row_pool.slots):
        if row_pool.held[slot] != row_pool.held_at_start[slot]:
            write_row(state, slot, row_pool.held_at_start[slot])
    for slot in range(column_pool.slots):
        if column_pool.held[slot] != column_pool.held_at_start[slot]:
            write_column(state, slot, column_pool.held_at_start[slot])
    copy(state.memory, state.start, state.changing)
    state.clock = state.updates = 0
    state.dual_feasible = state.costs_shifted = False


@kernel
def _fix_start(state: State) -> None:
    refresh(state)
    for variable in range(state.variables):
        state.last_used[variable] -= state.clock
    state.clock = 0
    copy(state.start, state.memory, state.changing)
    state.start_is_fixed = True


@kernel
def _write_pool_answer(pool: Pool, number: int, amounts: FloatPointer, solved: bool) -> None:
    """Write the members whose slots have positive amounts, in rising order."""
    members = at(pool.answer_members, number * pool.length)
    values = at(pool.answer_values, number * pool.length)
    count = 0
    for slot in range(pool.slots if solved else 0):
        member = pool.held[slot]
        if member >= 0 and amounts[slot] > 0 and count < pool.length:
            k = count
            while k > 0 and members[k - 1] > member:
                members[k], values[k] = members[k - 1], values[k - 1]
                k -= 1
            members[k], values[k] = member, amounts[slot] * pool.scale[member]
            count += 1
    for k in range(count, pool.length):
        members[k], values[k] = 0, 0.0


@kernel
def _write_answer(state: State, number: int, verdict: int) -> None:
    """Write the answer in the caller's units. It is all zeros unless there is an optimum."""
    core, batch, scale, solved = state.core, state.batch, state.scale, verdict == OPTIMAL
    point, value = at(batch.points, number * core.columns), state.value
    multipliers, reduced = at(batch.multipliers, number * core.rows), at(state.reduced, state.width)
    whole_lanes = core.columns & -LANES if solved else 0
    for column in range(0, whole_lanes, LANES):
        store(point, column, load(value, column) * load(scale, column))
    for column in range(whole_lanes, core.columns):
        point[column] = value[column] * scale[column] if solved else 0.0
    for row in range(core.rows):
        multipliers[row] = reduced[row] / scale[state.width + row] if solved else 0.0
    _write_pool_answer(state.row_pool, number, at(reduced, core.rows), solved)
    _write_pool_answer(state.column_pool, number, at(value, core.columns), solved)
    batch.verdicts[number] = verdict
    batch.objectives[number] = core.offset + dot(state.cost, value, state.width) if solved else inf


@kernel
def _choose_order(state: State) -> None:
    """Follow each variant with the one whose shifts are nearest, since it needs few pivots."""
    batch = state.batch
    count, size, order = batch.last - batch.first, batch.moving_rows, batch.order
    for k in range(count):
        order[k] = batch.last - 1 - k
    if state.start_is_fixed or count <= 2:
        return
    stride = padded(count)
    coordinates, distances = batch.coordinates, at(batch.coordinates, size * stride)
    fill(coordinates, 0.0, size * stride)
    for axis in range(size):
        factor = 1.0 / state.scale[state.width + batch.rows[axis]]
        for k in range(count):
            coordinates[axis * stride + k] = batch.shift[order[k] * size + axis] * factor
    # The order is built from its end. The variants before place `left` are still to be placed.
    for left in range(count - 1, 1, -1):
        fill(distances, 0.0, padded(left))
        for axis in range(size):
            along = at(coordinates, axis * stride)
            here = along[left]
            for k in range(0, left, LANES):
                difference = load(along, k) - here
                store(distances, k, load(distances, k) + difference * difference)
        for k in range(left, padded(left)):
            distances[k] = inf
        nearest, last = min(place_of_least(distances, padded(left)), left - 1), left - 1
        order[nearest], order[last] = order[last], order[nearest]
        for axis in range(size):
            along = at(coordinates, axis * stride)
            along[nearest], along[last] = along[last], along[nearest]


@kernel
def _solve(state: State, number: int) -> int:
    """Solve a variant from the last basis or the fixed one, and failing that from a cold start."""
    if not _is_finite(state, number):
        return DECLINED
    if state.start_is_fixed:
        _return_to_start(state)
    for _ in range(2):
        _apply(state, number)
        verdict = optimise(state)
        if verdict != DECLINED:
            break
        start_cold(state)
    return verdict


@kernel
def run(state: State, command: int) -> int:
    """Carry out one of the commands in `state`.

    `MEASURE` returns the number of floats of memory that `SET_UP` needs, and that returns whether
    it could take the program. `FIX_START` makes every later solve begin from the present basis.
    """
    if command == MEASURE:
        lay_out(state)
        return state.used
    if command == SET_UP:
        return int(set_up(state))
    if command == FIX_START:
        _fix_start(state)
        return 0
    batch = state.batch
    _choose_order(state)
    for k in range(batch.last - batch.first - 1, -1, -1):
        _write_answer(state, batch.order[k], _solve(state, batch.order[k]))
    _apply(state, _ITSELF)
    return 0
