"""Removing the rounding from an optimum, so that it passes checks with no absolute allowance.

The method's tolerances are shares of the largest value and of the largest multiplier. The checks
compare each residual with its own terms. So here each small number is held against the rounding
that its own terms could leave. If it is less, it becomes an exact zero. If it is more, and it has
the wrong sign, the tolerance is reduced and the method goes on.
"""

from foldwise.lp.compiled.basis import correct_multipliers, correct_values, span
from foldwise.lp.compiled.pools import add_broken_row
from foldwise.lp.compiled.primitives import at, bits_less, kernel, larger, load, lowest_bit
from foldwise.lp.compiled.state import INACCURATE, LANES, OPTIMAL, UNDECIDED, State
from foldwise.lp.compiled.vectors import add_sizes, dot_of_sizes, fill, largest_size

_ACCURATE = 1e-13
"""One step of refinement removes a residual of this share of the largest value. A larger one takes
a second step, which also shows whether the inverse is still accurate."""
_SMALL = 1e-11
"""Only a number below this share of the largest is ever taken for rounding."""
_ROUNDING = 4e-15
"""The share of its terms that rounding can leave in a refined value or multiplier."""
_MISSED = 2e-15
"""The share that it usually leaves. A bound that is missed by more is worth another step."""
_WRONG = 1e-12
"""A reduced cost may be on the wrong side of zero by this share of its terms."""
_DETOUR = 1e-4
"""A solve made a detour if it ends with numbers of only this share of the largest on its way."""
_FLOOR = 1e-20
"""This share of the largest number is rounding even if it is its own only term."""


@kernel
def compute_row_terms(state: State) -> None:
    """Put the total size of each row's terms in `terms`."""
    for row in range(state.rows):
        entries, start, length = span(state, row)
        logical = abs(state.value[state.width + row])
        state.terms[row] = logical + dot_of_sizes(entries, at(state.value, start), length)


@kernel
def terms_of_value(state: State, position: int) -> float:
    """The total size of the terms of a basic variable, given those of the rows."""
    terms = 0.0
    for row in range(state.rows):
        terms += abs(state.inverse[row * state.height + position]) * state.terms[row]
    return terms


@kernel
def _polish_values(state: State) -> float:
    """Return the largest miss of a bound that is not rounding."""
    size, worst, have_terms = state.primal_size, 0.0, False
    for position in range(state.rows):
        variable = state.basic[position]
        value = state.value[variable]
        miss = max(state.lower[variable] - value, value - state.upper[variable])
        small = 0 < abs(value) < _SMALL * size
        if miss > 0 or small:
            if not have_terms:
                compute_row_terms(state)
                have_terms = True
            terms = terms_of_value(state, position)
            if miss > min(_MISSED * terms + _FLOOR * size, _SMALL * size):
                worst = max(worst, miss)
            elif small and abs(value) <= _ROUNDING * terms + _FLOOR * size:
                state.value[variable] = 0.0
    return worst


@kernel
def _compute_column_terms(state: State) -> None:
    """Put the total size of each reduced cost's terms in `terms`, and the basic ones' in order."""
    fill(state.terms, 0.0, state.variables)
    add_sizes(state.terms, 1.0, state.cost, state.width)
    for row in range(state.rows):
        multiplier = state.reduced[state.width + row]
        if multiplier != 0.0:
            entries, start, length = span(state, row)
            add_sizes(at(state.terms, start), multiplier, entries, length)
    for position in range(state.rows):
        state.by_position[position] = state.terms[state.basic[position]]


@kernel
def _polish_multipliers(state: State) -> float:
    """Return the largest reduced cost that has the wrong sign and is not rounding."""
    size, height, worst, have_terms = state.dual_size, state.height, 0.0, False
    multipliers = at(state.reduced, state.width)
    for row in range(state.rows):
        if 0 < abs(multipliers[row]) < _SMALL * size:
            if not have_terms:
                _compute_column_terms(state)
                have_terms = True
            terms = dot_of_sizes(at(state.inverse, row * height), state.by_position, height)
            if abs(multipliers[row]) <= _ROUNDING * terms + _FLOOR * size:
                multipliers[row] = 0.0
    for first in range(0, state.variables, LANES):
        gain = 0.0 - load(state.reduced, first)
        gain = larger(gain * load(state.may_rise, first), gain * load(state.may_fall, first))
        wrong = bits_less(_FLOOR * size, gain)
        while wrong:
            variable = first + lowest_bit(wrong)
            wrong &= wrong - 1
            if not have_terms:
                _compute_column_terms(state)
                have_terms = True
            if abs(state.reduced[variable]) > _WRONG * state.terms[variable]:
                worst = max(worst, abs(state.reduced[variable]))
    return worst


@kernel
def _refine(state: State) -> tuple[bool, bool]:
    """Refine the values and the multipliers. Were the residuals small, and did the point stay?"""
    primal_size = largest_size(state.value, state.variables)
    primal_allowed = _ACCURATE * primal_size + _FLOOR * state.primal_size
    dual_size = largest_size(at(state.reduced, state.width), state.height)
    dual_allowed = _ACCURATE * dual_size + _FLOOR * state.dual_size
    accurate = correct_values(state) <= primal_allowed
    stayed = largest_size(state.by_position, state.height) <= primal_allowed
    return correct_multipliers(state) <= dual_allowed and accurate, stayed


@kernel
def _forget_detour(state: State) -> bool:
    """A step to a far vertex and back leaves the tolerances too wide. Say whether there was one."""
    primal_size = largest_size(state.value, state.variables)
    dual_size = largest_size(at(state.reduced, state.width), state.height)
    if _FLOOR * state.primal_size < primal_size < _DETOUR * state.primal_size:
        state.primal_size = primal_size
    elif _FLOOR * state.dual_size < dual_size < _DETOUR * state.dual_size:
        state.dual_size = dual_size
    else:
        return False
    return True


@kernel
def polish(state: State) -> int:
    """Refine an optimum. It is `UNDECIDED` if it may need more steps, or more from the pools."""
    accurate, stayed = _refine(state)
    if not accurate:
        return UNDECIDED if _refine(state)[0] else INACCURATE
    if _forget_detour(state):
        return UNDECIDED
    miss, wrong_cost = _polish_values(state), _polish_multipliers(state)
    if miss > 0 and state.tightenings > 0:
        state.primal_share = min(state.primal_share, 0.5 * miss / state.primal_size)
    if wrong_cost > 0 and state.tightenings > 0:
        state.dual_share = min(state.dual_share, 0.5 * wrong_cost / state.dual_size)
    state.tightenings -= 1
    if miss > state.primal_share * state.primal_size:
        return UNDECIDED
    if wrong_cost > state.dual_share * state.dual_size:
        return UNDECIDED
    state.dual_feasible = True
    # The row pool was last scanned before the point moved.
    return UNDECIDED if not stayed and add_broken_row(state) else OPTIMAL
