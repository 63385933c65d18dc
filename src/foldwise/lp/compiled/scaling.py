"""Scaling the working program, so that one least pivot suits all its rows and columns.

Rows and columns are divided in turn by the geometric mean of their largest and smallest entries.
A pool takes part as a single row or column, with its largest entry at each place. The core's
factors are powers of two, so its numbers lose no digit. No factor depends on any variant.
"""

from math import inf

from foldwise.lp.compiled.primitives import (
    as_ints,
    at,
    greatest,
    kernel,
    larger,
    load,
    sizes,
    spread,
    square_root,
    store,
    total,
    where_less,
)
from foldwise.lp.compiled.state import BLOCK, LANES, FloatPointer, Pool, State
from foldwise.lp.compiled.vectors import fill

_PASSES = 6
_SETTLED = 2.0
"""Scaling stops after a pass in which no column's factor changes by more than this factor."""
_WIDEST = 1e-12
"""An entry counts as no smaller than this share of the largest in its row or column."""
_TINY = 1e-3
"""If a pool's entries at some place end up below this, its members differed too much in size to be
judged as one. Scaling then starts again, now that they are alike, up to `_ROUNDS` times."""
_ROUNDS = 3
_EXPONENT = 0x7FF << 52
_PADDING = 1e300
"""The slack of the members that only fill up a pool's last block."""


@kernel
def take_in_pool(pool: Pool, entry_sign: float) -> bool:
    """Copy a pool into its blocks, and say whether all its numbers are finite."""
    length, given = pool.length, pool.given_entries
    for first in range(0, pool.size, BLOCK):
        block, count = at(pool.blocks, first * (length + 1)), min(BLOCK, pool.size - first)
        if count < BLOCK:
            fill(block, 0.0, length * BLOCK)
            fill(at(block, length * BLOCK), _PADDING, BLOCK)
        for place in range(length):
            source, target = at(given, first * length + place), at(block, place * BLOCK)
            for k in range(count):
                target[k] = entry_sign * source[k * length]
        for k in range(count):
            block[length * BLOCK + k] = -entry_sign * pool.given_constants[first + k]
        fill(at(pool.scale, first), 1.0, BLOCK)
    for place in range(length):
        pool.applied[place] = 1.0
    return _measure_pool(pool)


@kernel
def _measure_pool(pool: Pool) -> bool:
    """Find the largest entry at each place, in the caller's units of that place."""
    zero_if_finite = spread(0.0)
    for place in range(pool.length + 1):
        largest = spread(0.0)
        for first in range(0, pool.size, BLOCK):
            for k in range(0, BLOCK, LANES):
                entries = load(pool.blocks, first * (pool.length + 1) + place * BLOCK + k)
                largest = larger(sizes(entries), largest)
                zero_if_finite += entries - entries
        if place < pool.length:
            pool.largest[place] = greatest(largest) / pool.applied[place]
    return total(zero_if_finite) == 0.0


@kernel
def _scale_pool(pool: Pool, scale: FloatPointer, divide: bool) -> bool:
    """Apply the core's scales to a pool, and give each member a largest entry of 1.

    Say whether that leaves no place with only tiny entries.
    """
    length = pool.length
    for place in range(length):
        wanted = 1.0 / scale[pool.places[place]] if divide else scale[pool.places[place]]
        pool.position[place], pool.applied[place] = wanted / pool.applied[place], wanted
    for first in range(0, pool.size, BLOCK):
        for k in range(0, BLOCK, LANES):
            entries, largest = at(pool.blocks, first * (length + 1) + k), spread(0.0)
            for place in range(length):
                scaled = pool.position[place] * load(entries, place * BLOCK)
                largest = larger(sizes(scaled), largest)
            factor = where_less(0.0, largest, 1.0 / largest, 1.0)
            for place in range(length):
                scaled = pool.position[place] * load(entries, place * BLOCK)
                store(entries, place * BLOCK, factor * scaled)
            store(entries, length * BLOCK, factor * load(entries, length * BLOCK))
            store(pool.scale, first + k, factor * load(pool.scale, first + k))
    _measure_pool(pool)
    balanced = True
    for place in range(length):
        balanced &= not 0 < pool.largest[place] * pool.applied[place] < _TINY
    return balanced


@kernel
def _mean(least: float, most: float) -> float:
    return square_root(max(least, _WIDEST * most) * most) if most > 0 else 1.0


@kernel
def _note(least: FloatPointer, most: FloatPointer, variable: int, size: float) -> None:
    if size > 0:
        least[variable], most[variable] = min(least[variable], size), max(most[variable], size)


@kernel
def _scale_rows(state: State, column_pool_scale: float) -> None:
    """A row is divided by the scale of its logical variable."""
    core, pool, scale = state.core, state.column_pool, state.scale
    least, most = state.ratios, state.terms
    fill(least, inf, state.height)
    fill(most, 0.0, state.height)
    for row in range(core.rows):
        for k in range(core.starts[row], core.starts[row + 1]):
            _note(least, most, row, abs(core.entries[k]) * scale[core.indices[k]])
    for place in range(pool.length):
        _note(least, most, pool.places[place], pool.largest[place] * column_pool_scale)
    for row in range(core.rows):
        scale[state.width + row] = _mean(least[row], most[row])


@kernel
def _pool_mean(pool: Pool, scale: FloatPointer, divide: bool) -> float:
    least, most = inf, 0.0
    for place in range(pool.length):
        factor = scale[pool.places[place]]
        size = pool.largest[place] / factor if divide else pool.largest[place] * factor
        if size > 0:
            least, most = min(least, size), max(most, size)
    return _mean(least, most)


@kernel
def _scale_columns(state: State) -> bool:
    """Say whether any factor has changed by much."""
    core, pool, scale = state.core, state.row_pool, state.scale
    least, most = state.ratios, state.terms
    fill(least, inf, state.width)
    fill(most, 0.0, state.width)
    for row in range(core.rows):
        factor = 1.0 / scale[state.width + row]
        for k in range(core.starts[row], core.starts[row + 1]):
            _note(least, most, core.indices[k], abs(core.entries[k]) * factor)
    factor = 1.0 / _pool_mean(pool, scale, False)
    for place in range(pool.length):
        _note(least, most, pool.places[place], pool.largest[place] * factor)
    changed = False
    for column in range(core.columns):
        new = 1.0 / _mean(least[column], most[column])
        changed |= new > _SETTLED * scale[column] or scale[column] > _SETTLED * new
        scale[column] = new
    return changed


@kernel
def _choose_scales(state: State) -> None:
    column_pool_scale = 1.0 / _pool_mean(state.column_pool, at(state.scale, state.width), True)
    for _ in range(_PASSES):
        _scale_rows(state, column_pool_scale)
        column_pool_scale = 1.0 / _pool_mean(state.column_pool, at(state.scale, state.width), True)
        if not _scale_columns(state):
            break
    bits = as_ints(state.scale)
    for variable in range(state.variables):
        state.scale[variable] *= square_root(2.0)
        bits[variable] &= _EXPONENT


@kernel
def scale_program(state: State) -> None:
    """Choose the scales, and apply them to the pools."""
    fill(state.scale, 1.0, state.variables)
    for _ in range(_ROUNDS):
        _choose_scales(state)
        rows_are_balanced = _scale_pool(state.row_pool, state.scale, False)
        if _scale_pool(state.column_pool, at(state.scale, state.width), True) and rows_are_balanced:
            break
