"""Finding the members of a pool that the working program needs, and putting them in its slots.

A row is needed if the point breaks it, or if it stops a ray. A column is needed if its reduced
cost is negative, or if it could mend a row that nothing else can. Those are the same two questions
about slacks, so both pools share their scans.
"""

from math import inf

from foldwise.lp.compiled.basis import rest_at
from foldwise.lp.compiled.primitives import (
    Lanes,
    at,
    bits_less,
    kernel,
    load,
    lowest_bit,
    sizes,
    spread,
    store,
    where_less,
)
from foldwise.lp.compiled.state import BLOCK, LANES, FloatPointer, Pool, State
from foldwise.lp.compiled.vectors import dot, place_of_least

_NEGATIVE = 4e-13
"""A slack counts as negative beyond this share of its terms. The tightest check allows 1e-12."""
_NOISE = 1e-15
"""It must also be beyond this share of the largest value, or of the largest multiplier."""


@kernel
def entries_of(pool: Pool, member: int) -> FloatPointer:
    """A member's entries and then its constant. They lie `BLOCK` apart."""
    within = member & (BLOCK - 1)
    return at(pool.blocks, (member - within) * (pool.length + 1) + within)


@kernel
def _scan(pool: Pool) -> None:
    """Find the least slack in each lane. Four sums run side by side to keep the processor busy."""
    length, position, block = pool.length, pool.position, pool.blocks
    lowest, where = spread(inf), spread(0.0)
    for first in range(0, pool.size, BLOCK):
        constants = at(block, length * BLOCK)
        a, b = load(constants, 0), load(constants, LANES)
        c, d = load(constants, 2 * LANES), load(constants, 3 * LANES)
        for place in range(length):
            entries, factor = at(block, place * BLOCK), position[place]
            a += factor * load(entries, 0)
            b += factor * load(entries, LANES)
            c += factor * load(entries, 2 * LANES)
            d += factor * load(entries, 3 * LANES)
        where_ab, ab = where_less(b, a, LANES, 0), where_less(b, a, b, a)
        where_cd, cd = where_less(d, c, 3 * LANES, 2 * LANES), where_less(d, c, d, c)
        within, least = where_less(cd, ab, where_cd, where_ab), where_less(cd, ab, cd, ab)
        where = where_less(least, lowest, within + first, where)
        lowest = where_less(least, lowest, least, lowest)
        block = at(constants, BLOCK)
    store(pool.lowest, 0, lowest)
    store(pool.lowest_member, 0, where)


@kernel
def _is_held(pool: Pool, member: int) -> bool:
    found = False
    for slot in range(pool.slots):
        found |= pool.held[slot] == member
    return found


@kernel
def _next_negative(pool: Pool, size: float) -> tuple[int, float]:
    """Take from the last scan the member with the most negative slack, and that slack; or -1."""
    for _ in range(LANES):
        lane = place_of_least(pool.lowest, LANES)
        slack, member = pool.lowest[lane], int(pool.lowest_member[lane]) + lane
        if not slack < -_NOISE * size:
            break
        pool.lowest[lane] = inf
        entries = entries_of(pool, member)
        terms = abs(entries[pool.length * BLOCK])
        for place in range(pool.length):
            terms += abs(entries[place * BLOCK] * pool.position[place])
        if slack < -_NEGATIVE * terms and not _is_held(pool, member):
            return member, slack
    return -1, 0.0


@kernel
def _compute_slacks(pool: Pool) -> None:
    for first in range(0, (pool.size + BLOCK - 1) & -BLOCK, LANES):
        entries = entries_of(pool, first)
        slacks = load(entries, pool.length * BLOCK)
        for place in range(pool.length):
            slacks += pool.position[place] * load(entries, place * BLOCK)
        store(pool.slacks, first, slacks)
        store(pool.falls, first, spread(0.0))
    for slot in range(pool.slots):
        if pool.held[slot] >= 0:
            pool.slacks[pool.held[slot]] = inf
    pool.last_step = 0.0


@kernel
def _first_to_block(pool: Pool, least_fall: float, tolerance: float) -> int:
    """The member whose slack is the first to fall below minus the tolerance, or -1."""
    length, direction, block = pool.length, pool.direction, pool.blocks
    slacks, falls = pool.slacks, pool.falls
    chosen, nearest = -1, inf
    for first in range(0, pool.size, BLOCK):
        a = b = c = d = spread(0.0)
        for place in range(length):
            entries, factor = at(block, place * BLOCK), direction[place]
            a -= factor * load(entries, 0)
            b -= factor * load(entries, LANES)
            c -= factor * load(entries, 2 * LANES)
            d -= factor * load(entries, 3 * LANES)
        nearer = _move_on(pool, first, a, nearest, least_fall)
        nearer |= _move_on(pool, first + LANES, b, nearest, least_fall) << LANES
        nearer |= _move_on(pool, first + 2 * LANES, c, nearest, least_fall) << 2 * LANES
        nearer |= _move_on(pool, first + 3 * LANES, d, nearest, least_fall) << 3 * LANES
        while nearer:
            member = first + lowest_bit(nearer)
            nearer &= nearer - 1
            distance = (slacks[member] + tolerance) / falls[member]
            if distance < nearest and member < pool.size:
                chosen, nearest = member, distance
        block = at(block, (length + 1) * BLOCK)
    pool.last_step = 0.0
    return chosen


@kernel
def _move_on(pool: Pool, first: int, new_falls: Lanes, nearest: float, least_fall: float) -> int:
    """Bring some slacks up to date. Return a bit for each that reaches 0 before `nearest`."""
    moved = load(pool.slacks, first) - pool.last_step * load(pool.falls, first)
    store(pool.slacks, first, moved)
    store(pool.falls, first, new_falls)
    return bits_less(moved, nearest * new_falls) & bits_less(least_fall, new_falls)


@kernel
def write_row(state: State, slot: int, member: int) -> None:
    """Write a member's entries into a slot of the matrix, or zeros for member -1."""
    pool = state.row_pool
    row = at(state.matrix, (state.core.rows + slot) * state.width)
    entries = entries_of(pool, max(member, 0))
    for place in range(pool.length):
        row[pool.places[place]] = entries[place * BLOCK] if member >= 0 else 0.0
    pool.held[slot] = member


@kernel
def write_column(state: State, slot: int, member: int) -> None:
    """Write a member's entries into a slot of the matrix, or zeros for member -1."""
    pool = state.column_pool
    column = at(state.matrix, state.core.columns + slot)
    entries = entries_of(pool, max(member, 0))
    for place in range(pool.length):
        column[pool.places[place] * state.width] = -entries[place * BLOCK] if member >= 0 else 0.0
    pool.held[slot] = member


@kernel
def _add_row(state: State, member: int) -> bool:
    """Put a row in place of the slackest. Its logical variable is basic, as that one's was."""
    pool, height = state.row_pool, state.height
    first = state.width + state.core.rows
    slot, slackest = -1, -inf
    for k in range(pool.slots):
        slack = state.value[first + k] - state.lower[first + k]
        if state.position[first + k] >= 0 and slack > slackest:
            slot, slackest = k, slack
    if slot < 0:
        return False
    write_row(state, slot, member)
    row, logical = state.core.rows + slot, first + slot
    entries, on_basics = entries_of(pool, member), state.by_position
    for position in range(state.rows):
        on_basics[position] = 0.0
    activity = 0.0
    for place in range(pool.length):
        column = pool.places[place]
        activity += entries[place * BLOCK] * state.value[column]
        if state.position[column] >= 0:
            on_basics[state.position[column]] = entries[place * BLOCK]
    state.value[logical], state.lower[logical] = activity, -entries[pool.length * BLOCK]
    # Only one row of the inverse changes: that of the logical variable.
    inverse_row = at(state.inverse, state.position[logical])
    for other in range(state.rows):
        if state.position[state.width + other] < 0:
            inverse_row[other * height] = dot(at(state.inverse, other * height), on_basics, height)
        else:
            inverse_row[other * height] = 0.0
    inverse_row[row * height] = -1.0
    return True


@kernel
def _add_column(state: State, member: int, reduced: float) -> int:
    """Put a column in place of the nonbasic one that has been idle the longest. Return its number
    among the variables, or -1."""
    pool, first = state.column_pool, state.core.columns
    slot, oldest = -1, state.clock + 1
    for k in range(pool.slots):
        if state.last_used[first + k] < oldest and state.position[first + k] < 0:
            slot, oldest = k, state.last_used[first + k]
    if slot < 0:
        return -1
    column, evicted = first + slot, pool.held[slot]
    if state.pool_is_tracked:
        pool.slacks[member] = inf
        if evicted >= 0:
            pool.slacks[evicted] = state.reduced[column]
    write_column(state, slot, member)
    state.cost[column] = entries_of(pool, member)[pool.length * BLOCK]
    state.reduced[column], state.upper[column] = reduced, inf
    rest_at(state, column, 0.0)
    state.clock += 1
    state.last_used[column] = state.clock
    return column


@kernel
def _gather(pool: Pool, source: FloatPointer, target: FloatPointer) -> None:
    for place in range(pool.length):
        target[place] = source[pool.places[place]]


@kernel
def add_broken_row(state: State) -> bool:
    """Bring in the row that the point breaks the most, if there is one."""
    pool = state.row_pool
    if pool.size == 0:
        return False
    _gather(pool, state.value, pool.position)
    _scan(pool)
    state.scans += 1
    member, slack = _next_negative(pool, state.primal_size)
    if member < 0:
        return False
    if -slack < 2 * state.primal_share * state.primal_size:
        if state.tightenings <= 0:
            return False
        state.tightenings -= 1
        state.primal_share = -0.5 * slack / state.primal_size
    return _add_row(state, member)


@kernel
def add_cheap_columns(state: State) -> bool:
    """Bring in some columns with negative reduced costs, if there are any."""
    pool = state.column_pool
    if pool.size == 0:
        return False
    _gather(pool, at(state.reduced, state.width), pool.position)
    _scan(pool)
    state.scans += 1
    member, slack = _next_negative(pool, state.dual_size)
    if member < 0:
        return False
    if -slack < 2 * state.dual_share * state.dual_size:
        if state.tightenings <= 0:
            return False
        state.tightenings -= 1
        state.dual_share = -0.5 * slack / state.dual_size
    added = state.dual_feasible = state.pool_is_tracked = False
    while member >= 0:
        added |= _add_column(state, member, slack) >= 0
        member, slack = _next_negative(pool, state.dual_size)
    return added


@kernel
def add_blocking_row(state: State, entering: int, sign: float, least_fall: float) -> bool:
    """Bring in the first row that stops a variable which moves this way along the pivot column."""
    pool = state.row_pool
    _gather(pool, state.value, pool.position)
    _compute_slacks(pool)
    for place in range(pool.length):
        position = state.position[pool.places[place]]
        if position >= 0:
            pool.direction[place] = -sign * state.pivot_column[position]
        else:
            pool.direction[place] = sign if pool.places[place] == entering else 0.0
    member = _first_to_block(pool, least_fall, 0.0)
    return member >= 0 and _add_row(state, member)


@kernel
def _track_columns(state: State) -> None:
    """Compute the reduced costs of the pool, and shift the costs of those that are negative."""
    pool = state.column_pool
    _gather(pool, at(state.reduced, state.width), pool.position)
    _compute_slacks(pool)
    for first in range(0, pool.size, LANES):
        slacks = load(pool.slacks, first)
        if bits_less(slacks, -state.dual_share * state.dual_size):
            state.costs_shifted = True
        store(pool.slacks, first, sizes(slacks))
    state.pool_is_tracked = True


@kernel
def add_blocking_column(state: State, least_fall: float) -> bool:
    """Bring in the column that a ratio test on the pivot row would choose from the pool."""
    pool = state.column_pool
    if pool.size == 0:
        return False
    if not state.pool_is_tracked:
        _track_columns(state)
    for place in range(pool.length):
        pool.direction[place] = -state.pivot_row[state.width + pool.places[place]]
    state.scans += 1
    member = _first_to_block(pool, least_fall, state.dual_share * state.dual_size)
    column = -1 if member < 0 else _add_column(state, member, max(pool.slacks[member], 0.0))
    if column >= 0:
        state.pivot_row[column] = pool.falls[member]
    return column >= 0
