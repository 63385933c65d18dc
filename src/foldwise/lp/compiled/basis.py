"""The basis, its dense inverse, and the values and reduced costs that follow from them."""

from foldwise.lp.compiled.primitives import at, kernel
from foldwise.lp.compiled.state import LANES, FloatPointer, State
from foldwise.lp.compiled.vectors import add_multiple, copy, dot, fill, largest_size

_SINGULAR = 1e-11
"""A column with no larger pivot than this depends on the columns before it."""


@kernel
def span(state: State, row: int) -> tuple[FloatPointer, int, int]:
    """The entries of a row's span, the column at which it starts, and its length."""
    start = state.span_start[row]
    return at(state.matrix, row * state.width + start), start, state.span_end[row] - start


@kernel
def widen_span(state: State, row: int, column: int) -> None:
    start = column & -LANES
    if state.span_end[row] == 0 or start < state.span_start[row]:
        state.span_start[row] = start
    state.span_end[row] = max(state.span_end[row], start + LANES)


@kernel
def rest_at(state: State, variable: int, value: float) -> None:
    """Give a nonbasic variable this value, or the nearest within its bounds."""
    lower, upper = state.lower[variable], state.upper[variable]
    value = min(max(value, lower), upper)
    state.value[variable] = value
    state.may_rise[variable] = 1.0 if value < upper else 0.0
    state.may_fall[variable] = -1.0 if value > lower else 0.0


@kernel
def make_basic(state: State, variable: int, position: int) -> None:
    state.basic[position], state.position[variable] = variable, position
    state.may_rise[variable] = state.may_fall[variable] = 0.0


@kernel
def take_logical_basis(state: State) -> None:
    """Put the logical variables in the basis, and leave `make_basic` to the caller."""
    for variable in range(state.variables):
        state.position[variable] = -1
    fill(state.inverse, 0.0, state.rows * state.height)
    for row in range(state.rows):
        state.basic[row] = state.width + row
        state.inverse[row * state.height + row] = -1.0


@kernel
def times_inverse(state: State, by_row: FloatPointer, result: FloatPointer) -> None:
    height, inverse = state.height, state.inverse
    fill(result, 0.0, height)
    for row in range(state.rows):
        if by_row[row] != 0.0:
            add_multiple(result, by_row[row], at(inverse, row * height), height)


@kernel
def compute_pivot_column(state: State, variable: int) -> None:
    """How fast each basic variable falls as this nonbasic one rises."""
    height, width, inverse, result = state.height, state.width, state.inverse, state.pivot_column
    fill(result, 0.0, height)
    if variable >= width:
        add_multiple(result, -1.0, at(inverse, (variable - width) * height), height)
        return
    column = at(state.matrix, variable)
    for row in range(state.rows):
        if column[row * width] != 0.0:
            add_multiple(result, column[row * width], at(inverse, row * height), height)


@kernel
def compute_pivot_row(state: State, position: int, sign: float) -> None:
    """How fast one basic variable falls as each nonbasic one rises, times the sign."""
    height, result = state.height, state.pivot_row
    inverse_row, of_logicals = at(state.inverse, position), at(result, state.width)
    fill(result, 0.0, state.variables)
    for row in range(state.rows):
        factor = sign * inverse_row[row * height]
        if factor != 0.0:
            entries, start, length = span(state, row)
            add_multiple(at(result, start), factor, entries, length)
            of_logicals[row] = -factor


@kernel
def pivots_agree(state: State, in_row: float, in_column: float) -> bool:
    """Whether a pivot is accurate. More is let pass if the inverse could be no fresher."""
    return abs(in_row - in_column) <= (1e-7 if state.updates else 1e-3) * abs(in_row)


@kernel
def update_inverse(state: State, position: int) -> None:
    """Put the variable of the pivot column at this position of the basis."""
    height, inverse, column = state.height, state.inverse, state.pivot_column
    reciprocal = 1.0 / column[position]
    for row in range(state.rows):
        target = at(inverse, row * height)
        if target[position] != 0.0:
            factor = target[position] * reciprocal
            add_multiple(target, -factor, column, height)
            target[position] = factor


@kernel
def move_basics(state: State, step: float, rates: FloatPointer) -> None:
    value, basic = state.value, state.basic
    for position in range(state.rows):
        value[basic[position]] += step * rates[position]


@kernel
def exchange(state: State, position: int, entering: int, bound: float, dual_step: float) -> None:
    """Pivot, given the pivot row and column. The leaving variable comes to rest at `bound`."""
    leaving = state.basic[position]
    step = (state.value[leaving] - bound) / state.pivot_column[position]
    move_basics(state, -step, state.pivot_column)
    state.value[entering] += step
    state.reduced[leaving] = 0.0
    add_multiple(state.reduced, -dual_step, state.pivot_row, state.variables)
    state.reduced[entering] = 0.0
    state.dual_size = max(state.dual_size, abs(dual_step))
    update_inverse(state, position)
    make_basic(state, entering, position)
    state.position[leaving] = -1
    rest_at(state, leaving, bound)
    state.clock += 1
    state.last_used[leaving] = state.clock
    state.updates += 1
    state.pivots += 1


@kernel
def invert(state: State) -> None:
    """Compute the inverse afresh, by Gauss-Jordan elimination with partial pivoting.

    A column that depends on the others leaves the basis, and a logical variable takes its place.
    """
    width, columns, stays = state.width, state.candidates, state.flipped
    count = 0
    for row in range(state.rows):
        stays[row] = state.position[width + row] >= 0
        if state.basic[row] < width:
            columns[count] = state.basic[row]
            count += 1
    take_logical_basis(state)
    for k in range(count):
        compute_pivot_column(state, columns[k])
        chosen, pivot = -1, _SINGULAR
        for position in range(state.rows):
            if not stays[position] and abs(state.pivot_column[position]) > pivot:
                chosen, pivot = position, abs(state.pivot_column[position])
        if chosen < 0:
            rest_at(state, columns[k], 0.0)
        else:
            update_inverse(state, chosen)
            state.basic[chosen], stays[chosen] = columns[k], 1
    for position in range(state.rows):
        make_basic(state, state.basic[position], position)
    state.updates = 0
    state.inversions += 1


@kernel
def correct_values(state: State) -> float:
    """Move the basic variables so that the rows hold, and return the largest residual before.

    If they nearly held already, this is a step of iterative refinement. The move is left in
    `by_position`.
    """
    value, residual = state.value, state.by_row
    for row in range(state.rows):
        entries, start, length = span(state, row)
        residual[row] = value[state.width + row] - dot(entries, at(value, start), length)
    times_inverse(state, residual, state.by_position)
    move_basics(state, 1.0, state.by_position)
    return largest_size(residual, state.height)


@kernel
def compute_reduced_costs(state: State) -> None:
    """The columns' reduced costs, from the true costs and the multipliers."""
    reduced, multipliers = state.reduced, at(state.reduced, state.width)
    copy(reduced, state.cost, state.width)
    for row in range(state.rows):
        if state.position[state.width + row] >= 0:
            multipliers[row] = 0.0
        elif multipliers[row] != 0.0:
            entries, start, length = span(state, row)
            add_multiple(at(reduced, start), -multipliers[row], entries, length)


@kernel
def correct_multipliers(state: State) -> float:
    """Move the multipliers so that, at the true costs, no basic variable has a reduced cost.

    Return the largest that there was before.
    """
    height, residual = state.height, state.by_position
    multipliers = at(state.reduced, state.width)
    compute_reduced_costs(state)
    for position in range(state.rows):
        residual[position] = state.reduced[state.basic[position]]
    largest = largest_size(residual, height)
    if largest != 0.0:
        for row in range(state.rows):
            if state.position[state.width + row] < 0:
                multipliers[row] += dot(at(state.inverse, row * height), residual, height)
        compute_reduced_costs(state)
    state.dual_size = max(state.dual_size, largest_size(multipliers, height))
    state.costs_shifted = state.dual_feasible = state.pool_is_tracked = False
    return largest


@kernel
def refresh(state: State) -> None:
    """Compute the inverse afresh, and all that follows from it."""
    invert(state)
    correct_values(state)
    correct_multipliers(state)
