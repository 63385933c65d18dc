"""From a subproblem and a state to a proven cut, by linear programming duality.

Checked duals y come with a constant c such that `value >= c - y @ shift(s, xi)` at every incoming
state s, and in every outcome xi that has the same costs and coefficients. For a fixed outcome the
right side is a plane in s. A weighted sum of such planes over the outcomes is a cut.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints, Sparse, row_totals
from foldwise.lp.persistent import Claims, PersistentProgram
from foldwise.stages.subproblem import Subproblem

CANCELLED = 1e-13
"""A sum that is this far below its terms is rounding."""


class Duals(NamedTuple):
    """Checked duals of a subproblem's moving rows, one solve a row, and the constant of each.

    A constant of minus infinity marks a solve that proved nothing.
    """

    constants: Floats
    values: Floats

    def take(self, which: Ints) -> "Duals":
        return Duals(self.constants[which], self.values[which])


class DualSolutions(NamedTuple):
    """What `solve_for_duals` finds, with one row for each pair of a state and an outcome."""

    duals: Duals
    random_slopes: Floats
    """The value's slope in each random entry."""
    of_all_rows: Sparse
    """The duals of every row, cuts included. Marginal values are traced through these."""


def solve_for_duals(subproblem: Subproblem, states: Floats, xi: Floats) -> DualSolutions:
    """Solve a subproblem for each pair of an incoming state and an outcome."""
    variants = subproblem.variants(states, xi)
    constants, claims = PersistentProgram(subproblem.program).lower_bounds(variants)
    return DualSolutions(
        Duals(constants, claims.multipliers[:, variants.rows]),
        random_slopes(subproblem, states, claims),
        sparse.csr_array(claims.multipliers),
    )


def weighted_cuts(
    subproblem: Subproblem, duals: Duals, xi: Floats, weights: Floats | Sparse
) -> Floats:
    """One cut for each row of `weights`: its slopes in the incoming state, and then its intercept.

    Row k of `duals` and of `xi` belong to outcome k, and column k of `weights` is its weight.
    """
    shift, size = subproblem.shift, subproblem.incoming + 1
    random = np.column_stack([xi, np.ones(len(xi))])[:, shift.random]
    terms = -duals.values[:, subproblem.moving_rows[1]] * random * shift.value
    # A term with no state in it has the entry -1, and so falls to the intercept.
    entry = shift.decision % size
    cuts = row_totals(weights @ terms, entry, size)
    gross = row_totals(weights @ np.abs(terms), entry, size)
    cuts[np.abs(cuts) <= CANCELLED * gross] = 0.0
    cuts[:, -1] += weights @ duals.constants
    return cuts


def random_slopes(subproblem: Subproblem, states: Floats, claims: Claims) -> Floats:
    """How each solve's value changes with each random entry.

    These slopes only say where to refine a partition, so they need no check.
    """
    count = len(subproblem.entries)
    shift = subproblem.shift.where(subproblem.shift.random >= 0)
    costs = subproblem.random_costs.where(subproblem.random_costs.random < count)
    factors = np.column_stack([states, np.ones(len(states))])[:, shift.decision]
    slopes = np.zeros((count, len(states)))
    np.add.at(slopes, shift.random, -(claims.multipliers[:, shift.row] * factors * shift.value).T)
    np.add.at(slopes, costs.random, (claims.points[:, costs.row] * costs.value).T)
    return slopes.T
