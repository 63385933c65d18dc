"""The Python side of the compiled simplex method: it hands over arrays and takes back answers.

The machine code checks no index, so every index and shape is checked here before it gets there.
"""

import ctypes
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from foldwise import deadline
from foldwise.arrays import Floats, Ints
from foldwise.lp.compiled.loading import Kernel
from foldwise.lp.compiled.state import (
    FIX_START,
    LANES,
    MEASURE,
    SET_UP,
    SOLVE,
    Batch,
    Core,
    Pool,
    State,
)
from foldwise.lp.dense_core import DenseCore
from foldwise.lp.pooled import ColumnPool, PooledProgram, RowPool
from foldwise.lp.pooled_checks import Solved, Used
from foldwise.lp.variants import Variants

_WORK_A_CALL = 1e9
"""About so many multiplications lie between two looks at the deadline."""
_MOST_A_CALL = 512
"""Putting the variants of one call in order takes a time that grows with their number squared."""
_LINE = 8 * LANES
"""The memory starts on a multiple of so many bytes, so that no lanes straddle two cache lines."""
_NO_BYTES = ctypes.c_char * 0

_cores: WeakKeyDictionary[DenseCore, tuple[Core, list[Any]]] = WeakKeyDictionary()


class CompiledSimplex:
    """One program in the compiled method's memory, with its latest basis. For one thread."""

    def __init__(self, kernel: Kernel, program: PooledProgram, core: DenseCore) -> None:
        self._kernel, self._state = kernel, State()
        state, (self._height, self._width) = self._state, core.matrix.shape
        state.core, core_arrays = _shared_core(core)
        self._arrays = [core_arrays]
        """Whatever the state points to must live as long as it does."""
        _share_pool(state.row_pool, program.rows, self._width, self._arrays)
        _share_pool(state.column_pool, program.columns, self._height, self._arrays)
        memory = np.empty(kernel(state, MEASURE) + LANES)
        state.memory = -(-_address(memory, self._arrays) // _LINE) * _LINE
        self.usable = bool(kernel(state, SET_UP))
        """It is not if a pool has a number that is not finite."""
        pools = sum(pool.size * pool.length for pool in (state.row_pool, state.column_pool))
        cold_solve = (state.rows + 10) * (state.rows * state.variables + pools + 1)
        self._at_a_time = min(1 + int(_WORK_A_CALL / cold_solve), _MOST_A_CALL)

    @property
    def work(self) -> dict[str, int]:
        """Counts of what has been done so far."""
        return {name: getattr(self._state, name) for name in ("pivots", "scans", "inversions")}

    def fix_start(self) -> None:
        """Begin every later solve from the present basis."""
        self._kernel(self._state, FIX_START)

    def solve(self, variants: Variants) -> Solved:
        """The raw answers. Nothing in them has been checked, not even their indices."""
        state, count = self._state, len(variants.shift)
        batch, alive = state.batch, list[Any]()
        self._share_variants(batch, variants, alive)
        solved = Solved(
            np.empty(count, dtype=np.int64),
            np.empty(count),
            np.empty((count, self._width)),
            np.empty((count, self._height)),
            _room_for_answers(state.row_pool, count, alive),
            _room_for_answers(state.column_pool, count, alive),
        )
        batch.verdicts = _address(solved.verdicts, alive)
        batch.objectives = _address(solved.objectives, alive)
        batch.points = _address(solved.points, alive)
        batch.multipliers = _address(solved.multipliers, alive)
        most = min(count, self._at_a_time) + LANES
        batch.order = _address(np.empty(most * (batch.moving_rows + 2)), alive)
        batch.coordinates = batch.order + 8 * most
        for first in range(0, count, self._at_a_time):
            deadline.check()
            batch.first, batch.last = first, min(first + self._at_a_time, count)
            self._kernel(state, SOLVE)
        return solved

    def _share_variants(self, batch: Batch, variants: Variants, alive: list[Any]) -> None:
        count, cells = len(variants.shift), variants.cells
        batch.moving_rows, batch.priced_columns = len(variants.rows), len(variants.columns)
        batch.cells = len(cells.row) if cells else 0
        if batch.moving_rows:
            batch.rows = _indices(variants.rows, self._height, alive)
            batch.shift = _floats(variants.shift, (count, batch.moving_rows), alive)
            batch.folded = _floats(variants.folded, (count, batch.moving_rows), alive)
        if batch.priced_columns:
            batch.columns = _indices(variants.columns, self._width, alive)
            batch.cost = _floats(variants.cost, (count, batch.priced_columns), alive)
        if cells and batch.cells:
            if len(cells.column) != batch.cells:
                raise ValueError("Every cell needs one row and one column.")
            batch.cell_rows = _indices(cells.row, self._height, alive)
            batch.cell_columns = _indices(cells.column, self._width, alive)
            batch.cell_values = _floats(cells.value, (count, batch.cells), alive)


def _address(array: Any, alive: list[Any]) -> int:
    """Where a contiguous array begins. It is added to `alive`, which must outlast that address."""
    alive.append(array)
    if array.flags.writeable:
        return ctypes.addressof(_NO_BYTES.from_buffer(array))  # A third of the time of `.ctypes`.
    return int(array.ctypes.data)


def _floats(values: Floats, shape: tuple[int, ...], alive: list[Any]) -> int:
    if values.shape != shape:
        raise ValueError(f"Expected an array of shape {shape}, but got one of {values.shape}.")
    return _address(np.ascontiguousarray(values, dtype=np.float64), alive)


def _indices(indices: Ints, size: int, alive: list[Any]) -> int:
    indices = np.ascontiguousarray(indices, dtype=np.int64)
    listed = indices.tolist()
    if indices.ndim != 1 or (listed and not 0 <= min(listed) <= max(listed) < size):
        raise ValueError(f"Expected indices from 0 to {size - 1}, but got {listed}.")
    return _address(indices, alive)


def _shared_core(core: DenseCore) -> tuple[Core, list[Any]]:
    """The core as the kernel reads it, with the arrays that it points to."""
    if (found := _cores.get(core)) is not None:
        return found
    shared, alive = Core(), list[Any]()
    shared.rows, shared.columns = height, width = core.matrix.shape
    row, column = np.nonzero(core.matrix)
    shared.offset = core.offset
    shared.starts = _address(np.searchsorted(row, np.arange(height + 1)).astype(np.int64), alive)
    shared.indices = _address(column.astype(np.int64), alive)
    shared.entries = _address(core.matrix[row, column], alive)
    shared.cost = _floats(core.cost.copy(), (width,), alive)
    shared.lower = _floats(np.append(core.lower, core.row_lower), (width + height,), alive)
    shared.upper = _floats(np.append(core.upper, core.row_upper), (width + height,), alive)
    _cores[core] = shared, alive
    return shared, alive


def _share_pool(
    shared: Pool, pool: RowPool | ColumnPool | None, core_size: int, alive: list[Any]
) -> None:
    if pool is None or not len(pool.matrix):
        return
    places, matrix, constants = pool
    shared.size, shared.length = shape = len(matrix), len(places)
    shared.places = _indices(places, core_size, alive)
    shared.given_entries = _floats(matrix, shape, alive)
    shared.given_constants = _floats(constants, shape[:1], alive)


def _room_for_answers(pool: Pool, count: int, alive: list[Any]) -> Used:
    used = Used(np.empty((count, pool.length), dtype=np.int64), np.empty((count, pool.length)))
    if pool.length:
        pool.answer_members = _address(used.members, alive)
        pool.answer_values = _address(used.amounts, alive)
    return used
