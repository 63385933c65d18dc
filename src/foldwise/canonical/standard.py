"""The standard form that both bounding programs are built from.

    minimise    E cost + E sum(curvature * v^2)
    subject to  equalities == 0 and sign * v[variable] + margin >= 0, in every outcome
                E means == 0

A margin holds only constants and here-and-now variables. So every inequality bounds one variable,
and rows that differ only in their margin, like the two halves of |flow| <= capacity, share it.
The variables are the form's decisions, followed by one for each other kind of inequality row and
one for each square.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints, Sparse, highest
from foldwise.canonical.alike import differenced, multiples
from foldwise.canonical.form import Form
from foldwise.canonical.space import Space
from foldwise.canonical.terms import NONE, Terms

NO_BOUND = 1e20
"""A bound this large stands for none, as it does in every solver."""


@dataclass(frozen=True, eq=False)
class Inequalities:
    """The inequalities `sign * v[variable] + margin >= 0`."""

    variable: Ints
    sign: Floats
    margin: Terms
    origin: Ints
    """The form's row behind each one, or NONE for a decision's own bound."""
    weight: Floats
    """What a unit of that row's constant adds to the margin."""

    @cached_property
    def moving(self) -> Bools:
        """Which inequalities have a decision in their margin. The others are constant bounds, and a
        variable has at most one of those on each side."""
        held = self.margin.decision != NONE
        return np.bincount(self.margin.row[held], minlength=self.margin.size) > 0


@dataclass(frozen=True, eq=False)
class Standard:
    """A form with no risk terms, ready for the program builders."""

    random_level: Ints
    level: Ints
    integer: Bools
    curvature: Floats
    equalities: Terms
    equality_origin: Ints
    """The form's row behind each equality, or NONE for a square."""
    equality_mix: Sparse
    """What a unit of the constant of each of the form's rows adds to each equality."""
    inequalities: Inequalities
    means: Terms
    cost: Terms
    unit: Floats
    """Undoes the scaling: a decision is its variable times this."""
    cost_unit: float

    @property
    def size(self) -> int:
        return len(self.level)

    @cached_property
    def equality_level(self) -> Ints:
        levels = self.equalities.levels(self.level, self.random_level)
        return highest(self.equalities.row, levels, self.equalities.size)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """Each variable's constant lower and upper bound."""
        inequalities, sides = self.inequalities, []
        for sign in (1, -1):
            side = np.full(self.size, -sign * np.inf)
            chosen = ~inequalities.moving & (inequalities.sign == sign)
            side[inequalities.variable[chosen]] = -sign * inequalities.margin.constant[chosen]
            sides.append(side)
        return sides[0], sides[1]


def standardise(form: Form) -> Standard:
    """The unscaled standard form of a form that has no risk terms."""
    space, count = form.space, form.decisions.size
    rows, squares = settled(form.rows, space), settled(form.squares, space)
    unequal = np.flatnonzero(~form.equal)
    shared, leaders, inequalities = _split(rows.rows(~form.equal), form, unequal)
    defined = Terms.stack([shared, squares])
    new = np.arange(defined.size)
    level = np.concatenate(
        [form.level, highest(defined.row, defined.levels(form.level, space.level), defined.size)]
    )
    both = Terms.stack([rows.rows(form.equal), defined.plus(new, count + new, -1.0)])
    equalities = Terms.summed(both.size, both.row, both.decision, both.random, both.value)
    equality_level = highest(equalities.row, equalities.levels(level, space.level), equalities.size)
    equalities, mix = differenced(equalities, equality_level)
    pick_equalities = sparse.eye_array(rows.size, format="csr")[np.flatnonzero(form.equal)]
    return Standard(
        random_level=space.level,
        level=level,
        integer=np.pad(form.decisions.integer, (0, defined.size)),
        curvature=np.repeat([0.0, 1.0], [count + shared.size, squares.size]),
        equalities=equalities,
        equality_mix=mix[:, : pick_equalities.shape[0]] @ pick_equalities,
        equality_origin=np.concatenate(
            [np.flatnonzero(form.equal), leaders, np.full(squares.size, NONE)]
        ),
        inequalities=_tightest(inequalities, form),
        means=settled(form.means, space),
        cost=settled(form.cost, space),
        unit=np.ones(len(level)),
        cost_unit=1.0,
    )


def settled(terms: Terms, space: Space) -> Terms:
    """Sorted terms, with each random entry of zero width replaced by its value."""
    constant = np.append(space.level == 0, False)[terms.random]
    value = terms.value * np.where(constant, np.append(space.low, 1.0)[terms.random], 1.0)
    random = np.where(constant, NONE, terms.random)
    return Terms.summed(terms.size, terms.row, terms.decision, random, value)


def _split(rows: Terms, form: Form, origin: Ints) -> tuple[Terms, Ints, Inequalities]:
    """Turn inequality rows into bounds on single variables.

    A row's *core* is its adaptive terms, or all but its constant if it has none. The rest is its
    margin. Rows whose cores are multiples of each other share one new variable, and a core that is
    a single decision needs none.

    Returns the terms that define the new variables, the form's row behind each, and the
    inequalities.
    """
    size, itself = rows.size, np.arange(rows.size)
    adaptive = rows.levels(form.level, form.space.level) > 0
    has_adaptive = highest(rows.row, adaptive, size)
    core = adaptive | (~has_adaptive[rows.row] & ~rows.fixed)
    leader, factor = multiples(rows.where(core))

    plain = core & (rows.random == NONE)
    single = (np.bincount(rows.row[core], minlength=size) == 1) & highest(rows.row, plain, size)
    # Where a whole group agrees on its here-and-now terms too, they go into its variable.
    whole, _ = multiples(rows.where(~rows.fixed))
    agreed = ~highest(leader, whole != whole[leader], size)[leader] & ~single
    inside = core | (agreed[rows.row] & ~rows.fixed)

    leads = (leader == itself) & ~single
    variable = (form.decisions.size + np.cumsum(leads) - 1)[leader]
    lone = core & single[rows.row]
    variable[rows.row[lone]], factor[rows.row[lone]] = rows.decision[lone], rows.value[lone]
    margin = rows.where(~inside).times(1 / np.abs(factor))
    inequalities = Inequalities(variable, np.sign(factor), margin, origin, 1 / np.abs(factor))
    return rows.where(inside).rows(leads), origin[leads], inequalities


def _tightest(inequalities: Inequalities, form: Form) -> Inequalities:
    """The inequalities together with the decisions' bounds. Of the constant bounds on one side of a
    variable, only the tightest is kept."""
    decisions = form.decisions
    slack = np.concatenate([-decisions.lower, decisions.upper])
    given = np.flatnonzero(slack < NO_BOUND)
    none = np.full(len(given), NONE)
    bounds = Terms(len(given), np.arange(len(given)), none, none, slack[given])
    every = Inequalities(
        np.concatenate([inequalities.variable, given % max(decisions.size, 1)]),
        np.concatenate([inequalities.sign, np.where(given < decisions.size, 1.0, -1.0)]),
        Terms.stack([inequalities.margin, bounds.where(bounds.value != 0)]),
        np.concatenate([inequalities.origin, none]),
        np.pad(inequalities.weight, (0, len(given))),
    )
    side, margin = 2 * every.variable + (every.sign < 0), every.margin.constant
    constant = np.flatnonzero(~every.moving)
    constant = constant[np.lexsort((margin[constant], side[constant]))]
    keep = every.moving.copy()
    keep[constant[np.unique(side[constant], return_index=True)[1]]] = True
    kept = Inequalities(
        every.variable[keep],
        every.sign[keep],
        every.margin.rows(keep),
        every.origin[keep],
        every.weight[keep],
    )
    return _uncrossed(kept)


def _uncrossed(inequalities: Inequalities) -> Inequalities:
    """Make bounds meet that cross by mere rounding, as 3 x >= 0.3 and x <= 0.1 can."""
    constant, margin = ~inequalities.moving, inequalities.margin.constant
    size = int(inequalities.variable.max(initial=0)) + 1
    lower = np.full(size, -np.inf)
    low = constant & (inequalities.sign > 0)
    lower[inequalities.variable[low]] = -margin[low]
    excess = lower[inequalities.variable] - margin
    crossed = constant & (inequalities.sign < 0) & (excess > 0) & (excess <= 1e-12 * np.abs(margin))
    terms = inequalities.margin
    value = np.where(crossed[terms.row], lower[inequalities.variable][terms.row], terms.value)
    moved = Terms(terms.size, terms.row, terms.decision, terms.random, value)
    return replace(inequalities, margin=moved)
