"""The memory that Python and the compiled simplex method share.

The method works on a scaled *working program*:

    minimise  cost @ x   subject to   matrix @ x - logicals = 0,   lower <= (x, logicals) <= upper

Its rows are the core's, and then *slots* that each hold a row of the row pool or nothing. Its
columns are the core's, and then slots for the column pool. The variables are numbered with the
columns first, and the logical variable of row i is number `width + i`. The reduced cost of that
variable is the row's multiplier.

Every vector is padded with zeros to a whole number of `LANES`.
"""

import ctypes
from typing import Annotated, Any, TypeAlias, TypeVar

LANES = 8
"""So many floats are worked on at once."""
BLOCK = 4 * LANES
"""A pool is stored and scanned in blocks of so many members."""

MEASURE, SET_UP, SOLVE, FIX_START = range(4)
"""The commands that `batch.run` takes."""
NO_OPTIMUM, DECLINED, OPTIMAL = -1, 0, 1
"""The verdicts on a variant."""
STEPPED, BLOCKED, INACCURATE, UNDECIDED = range(2, 6)
"""What else a part of the method may report to the loop in `simplex`."""

FloatPointer: TypeAlias = Annotated[Any, "float"]
IntPointer: TypeAlias = Annotated[Any, "int"]
_Class = TypeVar("_Class", bound=type[ctypes.Structure])


def _annotated_fields(structure: _Class) -> _Class:
    """Give a C structure one field for each of its annotations."""
    address = ctypes.c_void_p
    kinds: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double}
    kinds |= {FloatPointer: address, IntPointer: address}
    structure._fields_ = [
        (name, kinds.get(kind) or kind) for name, kind in structure.__annotations__.items()
    ]
    return structure


@_annotated_fields
class Core(ctypes.Structure):
    """The core as the caller gave it, with its matrix in compressed rows."""

    rows: int
    columns: int
    offset: float
    starts: IntPointer
    indices: IntPointer
    entries: FloatPointer
    cost: FloatPointer
    lower: FloatPointer
    """The bounds of the columns, and then those of the rows."""
    upper: FloatPointer


@_annotated_fields
class Pool(ctypes.Structure):
    """Many rows, or many columns. Each *member* has `length` entries and a constant.

    The constant is a row's lower bound, or a column's cost. A member's *slack* is a row's activity
    less its bound, or a column's reduced cost. At an optimum no slack is negative.
    """

    size: int
    length: int
    places: IntPointer
    """The core columns that the rows are over, or the core rows that the columns are over."""
    given_entries: FloatPointer
    given_constants: FloatPointer

    blocks: FloatPointer
    """The scaled members. A block has each entry of `BLOCK` members in turn, then their constants.
    Signs are such that a slack is `constant + entries @ position`."""
    scale: FloatPointer
    """What each member was multiplied by."""
    applied: FloatPointer
    """What each place was multiplied by."""
    largest: FloatPointer
    """For each place, the largest size of any member's entry."""
    position: FloatPointer
    """The values of the columns at `places`, or the multipliers of the rows there."""
    direction: FloatPointer
    """The direction in which a step moves the position."""
    slacks: FloatPointer
    """Each member's slack as of one step ago, or infinity if it is in a slot."""
    falls: FloatPointer
    """How fast each slack falls along the direction."""
    last_step: float
    """How far the position has moved along the direction since `slacks`."""
    lowest: FloatPointer
    """For each lane, the least slack that the last scan found."""
    lowest_member: FloatPointer
    slots: int
    held: IntPointer
    """The member in each slot, or -1."""
    held_at_start: IntPointer

    answer_members: IntPointer
    """For each variant, `length` members: those that bind or are used, and then zeros."""
    answer_values: FloatPointer


@_annotated_fields
class Batch(ctypes.Structure):
    """The variants to solve, as in `lp.variants.Variants`, and the arrays for their answers."""

    first: int
    """One call solves the variants from `first` up to `last`."""
    last: int
    moving_rows: int
    rows: IntPointer
    shift: FloatPointer
    folded: FloatPointer
    priced_columns: int
    columns: IntPointer
    cost: FloatPointer
    cells: int
    cell_rows: IntPointer
    cell_columns: IntPointer
    cell_values: FloatPointer
    order: IntPointer
    """Room for the order of the variants of one call."""
    coordinates: FloatPointer
    """Room for their shifts, and one more value each."""

    verdicts: IntPointer
    objectives: FloatPointer
    points: FloatPointer
    multipliers: FloatPointer


@_annotated_fields
class State(ctypes.Structure):
    """Everything that the method knows."""

    core: Core
    row_pool: Pool
    column_pool: Pool
    batch: Batch

    memory: FloatPointer
    """One piece of memory, which `setup.lay_out` divides into the arrays below."""
    used: int
    rows: int
    """The number of rows with their slots. `height` is that number padded."""
    height: int
    width: int
    """The number of columns with their slots, padded."""
    variables: int
    scale: FloatPointer
    """A variable's value for the caller is its value here times this."""
    matrix: FloatPointer
    """Dense, row by row."""
    span_start: IntPointer
    """Each row is zero outside its span, which is a whole number of lanes."""
    span_end: IntPointer
    typical_cost: float

    changing: int
    """The arrays from `cost` to `last_used`, and the pools' `held`, are the first so many floats of
    the memory. They are all that one variant leaves to the next."""
    cost: FloatPointer
    lower: FloatPointer
    upper: FloatPointer
    value: FloatPointer
    reduced: FloatPointer
    may_rise: FloatPointer
    """1 for a nonbasic variable below its upper bound, and otherwise 0."""
    may_fall: FloatPointer
    """-1 for a nonbasic variable above its lower bound, and otherwise 0."""
    basic: IntPointer
    """The variable at each position of the basis."""
    position: IntPointer
    """The position of each variable in the basis, or -1."""
    inverse: FloatPointer
    """The inverse of the basis, column by column: entry (p, i) is at `i * height + p`."""
    last_used: IntPointer
    """The `clock` when each variable last left the basis, or was put in its slot."""
    start: FloatPointer
    """A copy of the changing arrays, from which every variant starts if `start_is_fixed`."""
    start_is_fixed: int

    clock: int
    updates: int
    """The number of changes to the inverse since it was computed afresh."""
    dual_feasible: int
    """Whether every reduced cost is known to have the right sign."""
    costs_shifted: int
    """Whether the reduced costs are those of other costs than the true ones."""
    lazy_steps: int
    """How many more dual steps may ignore the column pool."""
    pool_is_tracked: int
    """Whether the column pool's `slacks` follow the dual steps."""
    primal_size: float
    """The largest value in this solve. A bound may be missed by `primal_share` of it."""
    primal_share: float
    dual_size: float
    """The largest multiplier in this solve. A reduced cost may be wrong by `dual_share` of it."""
    dual_share: float
    tightenings: int
    """How many more times the shares may be reduced in this solve."""
    miss: float
    """How far the row of a blocked dual step stays from its bound, at the least."""

    pivot_row: FloatPointer
    pivot_column: FloatPointer
    by_row: FloatPointer
    """Scratch space, as are the arrays after it."""
    by_position: FloatPointer
    folded: FloatPointer
    terms: FloatPointer
    ratios: FloatPointer
    candidates: IntPointer
    flipped: IntPointer

    pivots: int
    """Counts of the work done, for benchmarks."""
    scans: int
    inversions: int
