"""The solves of a backward pass, in batches.

A batch is plain data and starts from a cold solver. So it may run in any process, and its answer
does not depend on where it ran or on what ran before.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Sparse, row_totals
from foldwise.canonical.stage import Stage
from foldwise.lp.checks import ROUNDING
from foldwise.lp.persistent import Claims, PersistentProgram
from foldwise.lp.variants import tightened, weighed_terms
from foldwise.methods.sddp.cuts import Multipliers

_SMALL_BASIS = 200
"""With more rows and columns than this, the pivots of a warm solve grow with their number, and the
first solve of a batch takes about as long as a one-off program."""
BUILDING = 8
"""Loading a small program and checking its answers takes about as long as so many warm solves."""


class Bounded(NamedTuple):
    """For each pair of a state and an outcome: multipliers, proven if their constant is finite."""

    multipliers: Multipliers
    slopes: Floats
    of_all_rows: Sparse


class Valued(NamedTuple):
    """For each pair of a state and an outcome: what a checked solution costs and where it leads."""

    feasible: Bools
    own: Floats
    """The stage's own cost, as an intercept and then a slope in each price state."""
    gross: Floats
    weights: Sparse
    slopes: Floats


def bound(stage: Stage, states: Floats, xi: Floats) -> Bounded:
    """Solve a stage that has cuts."""
    variants = stage.variants(states, xi)
    constants, claims = PersistentProgram(stage.program).lower_bounds(variants)
    multipliers = Multipliers(constants, claims.multipliers[:, variants.rows])
    return Bounded(
        multipliers, _slopes(stage, states, claims), sparse.csr_array(claims.multipliers)
    )


def value(stage: Stage, width: int, states: Floats, xi: Floats, ray: bool) -> Valued:
    """Solve a stage whose columns from `width` on are the weights on a hull.

    A `ray` can be followed without end, so its cost is raised by what the data's error could hide.
    Otherwise the rounding of a fair bet would pass for a gain.
    """
    variants = stage.variants(states, xi)
    values, claims = PersistentProgram(stage.program).upper_bounds(variants)
    claims = claims._replace(
        points=tightened(stage.program, variants, claims.points, np.isfinite(values))
    )
    terms = variants.costs(stage.program)[:, :width] * claims.points[:, :width]
    first = len(stage.entries)
    prices = stage.prices.where((stage.prices.random >= first) & (stage.prices.row < width))
    exposures = claims.points[:, prices.row] * prices.value
    slopes = row_totals(exposures, prices.random - first, stage.price_states)
    intercepts = terms.sum(axis=1) - (slopes * xi[:, first:]).sum(axis=1)
    if ray:
        gross = stage.gross_variants(states, xi)
        intercepts += ROUNDING * weighed_terms(*gross, claims.points, claims.multipliers)
    return Valued(
        np.isfinite(values),
        np.column_stack([intercepts, slopes]),
        np.abs(terms).sum(axis=1),
        sparse.csr_array(claims.points[:, width:]),
        _slopes(stage, states, claims),
    )


def work_of(stage: Stage, solves: float) -> float:
    """So many warm solves, in the nonzeros of a one-off program that would take as long."""
    matrix = stage.program.matrix
    nodes = 1 if stage.nodes is None else 1 + max(int(own.max(initial=0)) for own in stage.nodes)
    growth, nonzeros = max(min(matrix.shape) / nodes / _SMALL_BASIS, 1.0), matrix.nnz / nodes
    cold_start = nonzeros * (1 - 1 / growth)
    return solves * warm_work(growth * nonzeros) + cold_start


def warm_work(nonzeros: float) -> float:
    """The work of one warm solve of a program with so many nonzeros."""
    return 4 + nonzeros / 400


def _slopes(stage: Stage, states: Floats, claims: Claims) -> Floats:
    """How each value changes with each random entry. This only guides the partitions."""
    shift = stage.shift.where(stage.shift.random >= 0)
    prices = stage.prices.where(stage.prices.random < len(stage.entries))
    factors = np.column_stack([states, np.ones(len(states))])[:, shift.decision]
    slopes = np.zeros((len(stage.entries), len(states)))
    np.add.at(slopes, shift.random, -(claims.multipliers[:, shift.row] * factors * shift.value).T)
    np.add.at(slopes, prices.random, (claims.points[:, prices.row] * prices.value).T)
    return slopes.T
