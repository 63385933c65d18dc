"""Splitting a form into stages that are joined only by a state.

There is one stage for each level, and a row belongs to the latest level of its terms. Its earlier
terms reach it through the state. Going forward, the coefficients of the last state and of the new
columns in all later rows form a small matrix, and `state_basis` turns that into the next state.
So lags, running totals and autoregressions all come out as states, with nothing declared.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise import deadline
from foldwise.arrays import Floats, Ints, highest, totals
from foldwise.canonical.form import Decisions, Form
from foldwise.canonical.stage import Stage
from foldwise.canonical.standard import NO_BOUND, settled
from foldwise.canonical.state_basis import state_basis
from foldwise.canonical.terms import NONE, Terms
from foldwise.errors import UnsupportedError
from foldwise.lp.program import Program
from foldwise.size_limits import limits


@dataclass(frozen=True, eq=False)
class Staged:
    """The stages of levels 0, 1, and so on, with the way back to the form."""

    stages: tuple[Stage, ...]
    decisions: tuple[Ints, ...]
    """For each stage, the form's decisions that its first columns stand for."""
    rows: tuple[Ints, ...]
    """For each stage, the form's rows that its first rows stand for."""
    state_names: tuple[tuple[str, ...], ...]
    """For each stage, what its outgoing state holds, in the user's names."""
    unit: Floats
    """A decision is its column times this."""
    cost_unit: float


class _Carried(NamedTuple):
    """How the state enters later rows. A *key* is a row, with any random factor on it."""

    keys: Ints
    weights: Floats
    names: tuple[str, ...]


def split(form: Form, unit: Floats, cost_unit: float) -> Staged:
    """The stages of a form with no risk terms, in these units.

    Raises:
        UnsupportedError: If the model's value is not a convex function of any such state.
    """
    require_stages(form)
    space, declared = form.space, form.decisions.size
    rows, cost = (
        replace(terms, value=terms.value * np.append(unit, 1.0)[terms.decision])
        for terms in (settled(form.rows, space), settled(form.cost, space))
    )
    splitter = _Splitter(_with_products_named(form, rows, unit), cost.times(1 / cost_unit))
    parts = [splitter.next(level) for level in deadline.watched(range(len(space.stages) + 1))]
    stages, decisions, own_rows, names = zip(*parts, strict=True)
    return Staged(
        stages,
        tuple(own[own < declared] for own in decisions),
        tuple(own[own < form.rows.size] for own in own_rows),
        names,
        unit,
        cost_unit,
    )


def refusal(culprit: str, remedy: str = "") -> UnsupportedError:
    """The error for a model that has no stages to solve one by one."""
    return UnsupportedError(
        f"This model cannot be solved stage by stage, because {culprit}. "
        f'{remedy}{"Or leave" if remedy else "Leave"} out route="sddp".'
    )


def has_stages(form: Form) -> bool:
    """Whether `require_stages` passes."""
    try:
        require_stages(form)
    except UnsupportedError:
        return False
    return True


def require_stages(form: Form) -> None:
    """Raise `UnsupportedError` unless each stage is a linear program with a convex cost to go."""
    space, decisions = form.space, form.decisions
    if form.squares.size:
        raise refusal("its objective holds fw.sum_squares")
    if form.means.size:
        raise refusal("fw.expectation ties all outcomes together")
    if len(whole := np.flatnonzero(decisions.integer & (form.level > 0))):
        raise refusal(f'the adaptive decision "{decisions.names.label(whole[0])}" is integer')
    if len(spread := np.flatnonzero(space.spans[:, 1] > space.spans[:, 0])):
        name = space.names.owner(int(space.sources[spread[0]].entries[0])).name
        raise refusal(f'the joint distribution of "{name}" is spread over several stages')
    _require_early_decisions(form, settled(form.rows, space), settled(form.cost, space))


def _require_early_decisions(form: Form, rows: Terms, cost: Terms) -> None:
    """A random value may multiply a decision taken before it is seen, or price one of its stage."""
    for terms, allowed in ((rows, -1), (cost, 0)):
        products = terms.where((terms.decision != NONE) & (terms.random != NONE))
        late = form.level[products.decision] - form.space.level[products.random] > allowed
        for term in np.flatnonzero(late)[:1]:
            place = "the objective"
            if terms is rows:
                place = f'"{form.row_names.label(products.row[term])}"'
            raise refusal(
                f'in {place} the random value "{form.space.names.label(products.random[term])}" '
                f'multiplies "{form.decisions.names.label(products.decision[term])}", which is '
                f"decided {'once that value is known' if terms is rows else 'at a later stage'}"
            )


def _with_products_named(form: Form, rows: Terms, unit: Floats) -> Form:
    """The form in these units, with each random coefficient in a row of its own level.

    The products that a later row holds are summed into one new decision for each level.
    """
    old, space = form.decisions, form.space
    levels = rows.levels(form.level, space.level)
    early = (rows.decision != NONE) & (rows.random != NONE)
    early &= levels < highest(rows.row, levels, rows.size)[rows.row]
    pairs, group = np.unique(
        np.column_stack([rows.row, levels])[early], axis=0, return_inverse=True
    )
    products, count, group = rows.where(early), len(pairs), group.ravel()
    size = highest(group, np.abs(products.value) * space.magnitude[products.random], count)
    new, free = old.size + np.arange(count), np.full(count, np.inf)
    defining = replace(products, size=count, row=group).plus(np.arange(count), new, -size)
    lower = np.where(old.lower > -NO_BOUND, old.lower, -np.inf)
    upper = np.where(old.upper < NO_BOUND, old.upper, np.inf)
    return replace(
        form,
        decisions=Decisions(
            old.names.extended("a sum of random terms", (count,)),
            np.append(old.stage, space.stages[pairs[:, 1] - 1]),
            np.append(np.where(old.integer, np.ceil(lower - 1e-9), lower) / unit, -free),
            np.append(np.where(old.integer, np.floor(upper + 1e-9), upper) / unit, free),
            np.pad(old.integer, (0, count)),
        ),
        rows=Terms.stack([rows.where(~early).plus(pairs[:, 0], new, size), defining]),
        equal=np.append(form.equal, np.ones(count, dtype=bool)),
        row_names=form.row_names.extended("a sum of random terms", (count,)),
    )


class _Splitter:
    """Makes the stages in order."""

    def __init__(self, form: Form, cost: Terms) -> None:
        space, rows, count = form.space, form.rows, len(form.space.stages) + 1
        self._form, self._radix = form, space.size + 1
        self._random_unit = np.exp2(np.round(np.log2(np.where(space.level, space.magnitude, 1.0))))
        self._row_level = highest(rows.row, rows.levels(form.level, space.level), rows.size)
        # A term is ready once its decision is taken, or else once its random value is seen.
        ready = np.where(
            rows.decision != NONE,
            np.append(form.level, 0)[rows.decision],
            np.where(rows.random != NONE, np.append(space.level, 0)[rows.random], count),
        )
        ready = np.minimum(ready, self._row_level[rows.row])
        self._terms = [rows.where(own) for own in _grouped(ready, count)]
        self._rows, self._decisions = _grouped(self._row_level, count), _grouped(form.level, count)
        # A price that is seen after its decision is independent of it, so its mean serves.
        level = np.append(form.level, NONE)[cost.decision]
        seen = (cost.random != NONE) & (np.append(space.level, 0)[cost.random] == level)
        mean = np.where(seen, 0.0, cost.value * np.append(space.mean, 1.0)[cost.random])
        self._cost = totals(cost.decision + 1, mean, form.decisions.size + 1)
        self._prices = [cost.where(own) for own in _grouped(np.where(seen, level, count), count)]
        self._carried = _Carried(np.zeros(0, dtype=np.int64), np.zeros((0, 0)), ())

    def next(self, level: int) -> tuple[Stage, Ints, Ints, tuple[str, ...]]:
        """A level's stage, its decisions, its rows and the names of its outgoing state."""
        terms, carried = self._terms[level], self._carried
        rows, decisions = self._rows[level], self._decisions[level]
        now = self._row_level[terms.row] == level
        due = self._row_level[carried.keys // self._radix] == level
        later = _Carried(carried.keys[~due], carried.weights[~due], carried.names)
        columns, basis, self._carried = self._next_state(later, terms.where(~now))

        # Columns are numbered as: the incoming state, all decisions, all random values.
        incoming, count = len(carried.names), self._form.decisions.size
        lead = columns[np.argmax(basis != 0, axis=1)] - incoming if len(basis) else columns[:0]
        is_own = (np.count_nonzero(basis, axis=1) == 1) & (basis.sum(axis=1) == 1)
        is_own &= (lead >= 0) & (lead < count)
        added = int((~is_own).sum())
        state = np.where(
            is_own, np.searchsorted(decisions, lead), len(decisions) + np.cumsum(~is_own) - 1
        )

        own = terms.where(now)
        key, entry = np.nonzero(carried.weights * due[:, None])
        key_row, key_random = np.divmod(carried.keys[key], self._radix)
        line, place = np.nonzero(basis[~is_own])
        column = columns[place]
        random = np.where(column >= incoming + count, column - incoming - count, NONE)
        parts = (
            (
                np.searchsorted(rows, own.row),
                np.where(own.decision != NONE, incoming + own.decision, NONE),
                own.random,
                own.value,
            ),
            (np.searchsorted(rows, key_row), entry, key_random - 1, carried.weights[key, entry]),
            (
                len(rows) + line,
                np.where(random == NONE, column, NONE),
                random,
                basis[~is_own][line, place] / np.append(self._random_unit, 1.0)[random],
            ),
        )
        whole = Terms(len(rows) + added, *(np.hstack(own) for own in zip(*parts, strict=True)))
        stage = self._stage(level, whole, incoming, state)
        return stage, decisions, rows, self._carried.names

    def _next_state(self, carried: _Carried, new: Terms) -> tuple[Ints, Floats, _Carried]:
        """The columns that later rows hold, the state in terms of them, and how it enters those."""
        incoming, count, held = len(carried.names), self._form.decisions.size, new.decision != NONE
        key, entry = np.nonzero(carried.weights)
        all_keys = [carried.keys[key], new.row * self._radix + np.where(held, new.random + 1, 0)]
        all_columns = [entry, incoming + np.where(held, new.decision, count + new.random)]
        values = new.value * np.where(held, 1.0, np.append(self._random_unit, 1.0)[new.random])
        keys, row = np.unique(np.concatenate(all_keys), return_inverse=True)
        columns, column = np.unique(np.concatenate(all_columns), return_inverse=True)
        limits.check("entries", len(keys) * len(columns), "Finding the state", "Use other routes.")
        matrix = np.zeros((len(keys), len(columns)))
        matrix[row, column] = np.concatenate([carried.weights[key, entry], values])
        soonest = np.argsort(self._row_level[keys // self._radix], kind="stable")
        keys, (weights, basis) = keys[soonest], state_basis(matrix[soonest])
        names = tuple(
            self._name(columns[vector != 0], keys[np.argmax(used != 0)], carried.names)
            for vector, used in zip(basis, weights.T, strict=True)
        )
        return columns, basis, _Carried(keys, weights, names)

    def _name(self, columns: Ints, key: int, earlier: tuple[str, ...]) -> str:
        """What to call a state that adds up these columns, and is first needed by this key."""
        form, column = self._form, int(columns[0]) - len(earlier)
        if len(columns) > 1:
            return f"the terms so far of {form.row_names.label(key // self._radix)}"
        if column < 0:
            return earlier[column]
        if column < form.decisions.size:
            return form.decisions.names.label(column)
        return form.space.names.label(column - form.decisions.size)

    def _stage(self, level: int, terms: Terms, incoming: int, state: Ints) -> Stage:
        """The stage with these rows. Each row past the form's own defines one more state column."""
        form, rows, decisions = self._form, self._rows[level], self._decisions[level]
        added, held = terms.size - len(rows), terms.decision >= incoming
        sizes = np.abs(terms.value) * np.append(form.space.magnitude, 1.0)[terms.random]
        largest = highest(terms.row, sizes * (terms.decision != NONE), terms.size)
        factor = np.exp2(-np.round(np.log2(np.where(largest > 0, largest, 1.0))))
        factor[len(rows) :] = 1.0
        terms, new = terms.times(factor), np.arange(added)
        place = np.searchsorted(decisions, terms.decision[held] - incoming)
        matrix = sparse.csr_array(
            (
                np.append(terms.value[held], -np.ones(added)),
                (
                    np.append(terms.row[held], len(rows) + new),
                    np.append(place, len(decisions) + new),
                ),
            ),
            shape=(terms.size, len(decisions) + added),
        )
        integer = np.pad(form.decisions.integer[decisions], (0, added))
        equal = np.append(form.equal[rows], np.ones(added, dtype=bool))
        program = Program(
            cost=np.pad(self._cost[1 + decisions], (0, added)),
            matrix=matrix,
            row_lower=-terms.constant,
            row_upper=np.where(equal, -terms.constant, np.inf),
            lower=np.pad(form.decisions.lower[decisions], (0, added), constant_values=-np.inf),
            upper=np.pad(form.decisions.upper[decisions], (0, added), constant_values=np.inf),
            offset=0.0 if level else float(self._cost[0]),
            integer=integer if integer.any() else None,
        )
        shift, prices = terms.where(~held & ~terms.fixed), self._prices[level]
        entries = np.union1d(shift.random[shift.random != NONE], prices.random)

        def local(random: Ints) -> Ints:
            return np.where(random == NONE, NONE, np.searchsorted(entries, random))

        priced = np.searchsorted(decisions, prices.decision)
        return Stage(
            program,
            replace(shift, random=local(shift.random)),
            Terms(
                matrix.shape[1],
                priced,
                np.full(len(priced), NONE),
                local(prices.random),
                prices.value,
            ),
            entries,
            incoming,
            state,
        )


def _grouped(group: Ints, count: int) -> list[Ints]:
    """The members of groups 0 to `count - 1`, each in rising order."""
    order = np.argsort(group, kind="stable")
    return np.split(order, np.searchsorted(group[order], np.arange(1, count + 1)))[:count]
