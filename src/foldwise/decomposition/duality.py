"""From a subproblem and a state to a proven cut, by linear programming duality.

Checked duals y come with a constant c such that `value >= c - y @ shift(s, xi)` at every incoming
state s, and in every outcome xi that has the same costs and coefficients. For a fixed outcome the
right side is a plane in s. A weighted sum of such planes over the outcomes is a cut.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats, Ints, Sparse, row_totals
from foldwise.decomposition.node_program import NodeProgram
from foldwise.lp.pooled import Answers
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
    of_own_rows: Floats
    of_cuts: Sparse
    """The duals of the feasibility cuts and the cuts. Marginal values are traced through these."""
    random_slopes: Floats | None
    """The value's slope in each random entry, if that was asked for."""


def solve_for_duals(
    program: NodeProgram, states: Floats, xi: Floats, with_slopes: bool = False
) -> DualSolutions:
    """Solve a node's program for each pair of an incoming state and an outcome."""
    variants = program.core.variants(states, xi)
    constants, answers = program.solver().lower_bounds(variants)
    return DualSolutions(
        Duals(constants, answers.multipliers[:, variants.rows]),
        answers.multipliers,
        answers.pool_multipliers,
        random_slopes(program.core, states, answers) if with_slopes else None,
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


def random_slopes(subproblem: Subproblem, states: Floats, answers: Answers) -> Floats:
    """How each solve's value changes with each random entry.

    These slopes only say where to refine a partition, so they need no check.
    """
    count = len(subproblem.entries)
    shift = subproblem.shift.where(subproblem.shift.random >= 0)
    costs = subproblem.random_costs.where(subproblem.random_costs.random < count)
    factors = np.column_stack([states, np.ones(len(states))])[:, shift.decision]
    of_shifts = -answers.multipliers[:, shift.row] * factors * shift.value
    terms = np.hstack([of_shifts, answers.points[:, costs.row] * costs.value])
    return row_totals(terms, np.append(shift.random, costs.random), count)
