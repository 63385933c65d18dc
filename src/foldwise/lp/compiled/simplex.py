"""The simplex method for one variant, from whatever basis the state has.

Dual steps make the point feasible, with costs shifted where their signs do not suit. Primal steps
then make it optimal at the true costs. So there is no first phase, and no large number stands in
for a missing bound. At each optimum of the working program the pools are asked for more.
"""

from math import inf

from foldwise.lp.compiled.basis import correct_multipliers, correct_values, refresh, span
from foldwise.lp.compiled.dual import (
    CLEAR,
    LEAST_PIVOT,
    choose_leaving,
    dual_step,
    make_dual_feasible,
    perturb_costs,
)
from foldwise.lp.compiled.polish import compute_row_terms, polish, terms_of_value
from foldwise.lp.compiled.pools import (
    add_blocking_column,
    add_blocking_row,
    add_broken_row,
    add_cheap_columns,
)
from foldwise.lp.compiled.primal import choose_entering, primal_step
from foldwise.lp.compiled.primitives import at, kernel
from foldwise.lp.compiled.state import (
    BLOCKED,
    DECLINED,
    INACCURATE,
    NO_OPTIMUM,
    OPTIMAL,
    STEPPED,
    UNDECIDED,
    State,
)
from foldwise.lp.compiled.vectors import add_sizes, fill, largest_size

_TOLERANCE = 1e-11
"""The share of the largest value, or multiplier, that a solve at first lets a bound be missed."""
_TIGHTENINGS = 8
_TOLERATED = 5e-10
"""A miss that no step can mend is let stand if it is this share of its terms. The checks allow
twice as much, and a state that an earlier stage left on the edge of feasibility needs it."""
_NOISE = 1e-13
"""An entry of a pivot row or column is rounding if it is this far below the largest."""
_LAZY_STEPS = 24
"""So many dual steps look only at the columns in the slots, which is quick. Those few columns may
not even allow a solution, and then the steps wander. So later ones look at the whole pool."""
_UPDATES = 200
"""The inverse is computed afresh after so many updates."""
_STEPS_A_VARIABLE = 10
"""A solve is given up after so many steps for each variable of the working program."""


@kernel
def _doubt(state: State, leaving: int) -> float:
    """How much of a miss might be mended by pivots that were too small to take, yet no rounding."""
    pivot_row, terms = state.pivot_row, state.terms
    noise = _NOISE * largest_size(at(pivot_row, state.width), state.height)
    add_blocking_column(state, noise)
    fill(terms, 0.0, state.variables)
    for row in range(state.rows):
        if abs(pivot_row[state.width + row]) > noise:
            entries, start, length = span(state, row)
            add_sizes(at(terms, start), pivot_row[state.width + row], entries, length)
    doubt = 0.0
    for variable in range(state.variables):
        rate = pivot_row[variable]
        if abs(rate) <= noise and not 0 < terms[variable] < 2 * abs(rate):
            continue
        if rate * state.may_rise[variable] > 0:
            doubt += rate * (state.upper[variable] - state.value[variable])
        elif rate * state.may_fall[variable] > 0:
            doubt += rate * (state.lower[variable] - state.value[variable])
        elif state.position[variable] >= 0 and variable != leaving and abs(rate) > LEAST_PIVOT:
            return inf  # The rate of another basic variable should be 0.
    return doubt


@kernel
def _judge_blocked_row(state: State, position: int) -> int:
    """No variable of the working program can mend a row. Is the program infeasible?"""
    if state.lazy_steps >= 0 and state.column_pool.size:
        state.lazy_steps = 0
        return STEPPED
    leaving = state.basic[position]
    before = state.value[leaving]
    correct_values(state)
    if abs(state.value[leaving] - before) > 0.1 * state.miss:
        return STEPPED if state.updates else INACCURATE
    compute_row_terms(state)
    for row in range(state.rows):
        state.terms[row] += state.folded[row]
    terms, value = terms_of_value(state, position), state.value[leaving]
    miss = max(state.lower[leaving] - value, value - state.upper[leaving])
    if miss <= _TOLERATED * terms + _NOISE * state.primal_size:
        state.primal_share, state.tightenings = 2 * miss / state.primal_size, 0
        return STEPPED
    return NO_OPTIMUM if miss - _doubt(state, leaving) > CLEAR * (terms + miss) else INACCURATE


@kernel
def _judge_ray(state: State, entering: int) -> int:
    """No row of the working program stops a variable. Is the program unbounded, if feasible?"""
    gain, sign = abs(state.reduced[entering]), 1.0 if state.reduced[entering] < 0 else -1.0
    noise = _NOISE * max(largest_size(state.pivot_column, state.height), 1.0)
    if add_blocking_row(state, entering, sign, noise):
        return STEPPED
    if gain <= _TOLERANCE * state.dual_size:
        state.dual_share, state.tightenings = 2 * gain / state.dual_size, 0
        return STEPPED
    if state.updates or gain <= CLEAR * state.dual_size:
        return INACCURATE
    for position in range(state.rows):
        fall, variable = sign * state.pivot_column[position], state.basic[position]
        bound = state.lower[variable] if fall > 0 else state.upper[variable]
        if abs(fall) > noise and abs(bound) < inf:
            return INACCURATE
    return NO_OPTIMUM


@kernel
def _advance(state: State) -> int:
    """Do the next thing that the basis needs."""
    position = choose_leaving(state)
    if position >= 0:
        if not state.dual_feasible and make_dual_feasible(state):
            return STEPPED
        result = dual_step(state, position)
        return _judge_blocked_row(state, position) if result == BLOCKED else result
    if state.costs_shifted:
        correct_multipliers(state)
    if not state.dual_feasible:
        entering = choose_entering(state)
        if entering >= 0:
            result = primal_step(state, entering)
            return _judge_ray(state, entering) if result == BLOCKED else result
        state.dual_feasible = True
    if add_broken_row(state) or add_cheap_columns(state):
        return STEPPED
    return polish(state)


@kernel
def optimise(state: State) -> int:
    """The verdict on the working program with its pools. Values and reduced costs are current."""
    state.primal_size = largest_size(state.value, state.variables)
    state.primal_share = state.dual_share = _TOLERANCE
    state.tightenings = _TIGHTENINGS
    state.lazy_steps, state.pool_is_tracked = _LAZY_STEPS, False
    patience, doubted = 100 + 4 * state.rows, False
    for step in range(1, 500 + _STEPS_A_VARIABLE * state.variables):
        result = _advance(state)
        if result in (OPTIMAL, NO_OPTIMUM):
            return result
        if result == INACCURATE and doubted and state.updates == 0:
            break
        if result == INACCURATE or state.updates >= _UPDATES + state.rows:
            doubted = result == INACCURATE
            refresh(state)
        elif result != UNDECIDED and step % patience == 0:
            perturb_costs(state)
    return DECLINED
