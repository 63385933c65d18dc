"""Many variants of one program, and the checks of their answers, all at once.

The rules are those of `checks`: a residual counts only beside its own terms, so no verdict changes
when a row or a column is rescaled. One rule is stricter. A reduced cost is never charged at a bound
that the rows imply, because a bound on one variant must hold for every other right-hand side too.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints
from foldwise.lp import checks, repair
from foldwise.lp.program import Program

FORGIVEN = 1e-11
"""The share of its terms that a reduced cost may be if it points to no bound. Simplex leaves less
than this at a vertex, even after many warm starts."""
_LOOSE = 1e-12
"""A point is mended if it misses a row by this share of its terms. On hydro-thermal and inventory
models, about one in a thousand does, or fewer."""
MOST_MISSES = 2
"""A fresh solve or a mending that fails takes as long as hundreds of warm solves."""


class Cells(NamedTuple):
    """Distinct places at which the matrix is empty, and what each variant has there."""

    row: Ints
    column: Ints
    value: Floats


class Variants(NamedTuple):
    """Variant k has `shift[k]` added to the left side of `rows`, and `cost[k]` on `columns`."""

    rows: Ints
    shift: Floats
    folded: Floats
    """The total size of the terms that each shift is the sum of."""
    columns: Ints
    cost: Floats
    cells: Cells | None = None

    def take(self, which: Ints) -> "Variants":
        """Only some of the variants."""
        cells = self.cells and self.cells._replace(value=self.cells.value[which])
        return Variants(
            self.rows, self.shift[which], self.folded[which], self.columns, self.cost[which], cells
        )

    def program(self, base: Program, number: int) -> Program:
        """One variant as a program of its own."""
        shift, folded = np.zeros((2, len(base.row_lower)))
        shift[self.rows], folded[self.rows] = self.shift[number], self.folded[number]
        matrix = base.matrix
        if cells := self.cells:
            places = cells.row, cells.column
            matrix = matrix + sparse.csr_array((cells.value[number], places), shape=matrix.shape)
        return replace(
            base,
            matrix=matrix,
            cost=self.take(np.array([number])).costs(base)[0],
            row_lower=base.row_lower - shift,
            row_upper=base.row_upper - shift,
            folded=folded + base.folded,
        )

    def costs(self, base: Program) -> Floats:
        """Each variant's whole cost vector."""
        if not len(self.columns):
            return np.broadcast_to(base.cost, (len(self.shift), len(base.cost)))
        costs = np.tile(base.cost, (len(self.shift), 1))
        costs[:, self.columns] = self.cost
        return costs


def cost_variants(columns: Ints, cost: Floats) -> Variants:
    """Variants that differ in their costs alone."""
    none = np.zeros((len(cost), 0))
    return Variants(np.zeros(0, dtype=np.int64), none, none, columns, cost)


def feasible_values(program: Program, variants: Variants, points: Floats) -> Floats:
    """The objective of each point, or infinity if it breaks a row. Points lie within the bounds."""
    values = program.offset + np.einsum("kn,kn->k", variants.costs(program), points)
    met = rows_met(program, variants, points, checks.TOLERANCE)
    return np.where(met & np.isfinite(values), values, np.inf)


def rows_met(program: Program, variants: Variants, points: Floats, tolerance: float) -> Bools:
    """Whether each point meets every row, to within this share of the row's terms."""
    activity = program.matrix @ points.T
    terms = program.sizes @ np.abs(points.T)
    activity[variants.rows] += variants.shift.T
    terms[variants.rows] += variants.folded.T
    if cells := variants.cells:
        cell_terms = (cells.value * points[:, cells.column]).T
        np.add.at(activity, cells.row, cell_terms)
        np.add.at(terms, cells.row, np.abs(cell_terms))
    miss = np.maximum(program.row_lower[:, None] - activity, activity - program.row_upper[:, None])
    return (miss <= tolerance * terms).all(axis=0)


def weighed_terms(
    gross: Program, variants: Variants, points: Floats, multipliers: Floats
) -> Floats:
    """The size of all that each optimum rests on: the objective's terms, and each row's terms at
    the row's multiplier. The program and its variants hold the gross size of each number."""
    points, weights = np.abs(points), np.abs(multipliers)
    terms = ((variants.costs(gross) + weights @ gross.matrix) * points).sum(axis=1)
    terms += (weights[:, variants.rows] * variants.folded).sum(axis=1)
    if cells := variants.cells:
        terms += (weights[:, cells.row] * cells.value * points[:, cells.column]).sum(axis=1)
    return np.asarray(terms)


def tightened(program: Program, variants: Variants, points: Floats, feasible: Bools) -> Floats:
    """The points, with those that only just pass the check mended to meet their rows tightly.

    Where data are large and their differences small, a miss that the check allows can be worth
    much of the cost.
    """
    points, misses = points.copy(), 0
    for number in np.flatnonzero(feasible & ~rows_met(program, variants, points, _LOOSE)).tolist():
        better = repair.mended_point(variants.program(program, number), points[number], _LOOSE)
        if better is not None:
            points[number] = better
        elif (misses := misses + 1) == MOST_MISSES:
            break
    return points


def proven_constants(
    program: Program, variants: Variants, multipliers: Floats, points: Floats
) -> Floats:
    """For each row y of signed multipliers, a number c or else minus infinity.

    With that variant's costs and cells, and any shift at all, the optimum is at least
    `c - y[rows] @ shift`. A reduced cost that is forgiven is charged near the solver's point.
    """
    costs = variants.costs(program)
    reduced = costs - multipliers @ program.matrix
    terms = np.abs(costs) + np.abs(multipliers) @ program.sizes
    if cells := variants.cells:
        cell_terms = (cells.value * multipliers[:, cells.row]).T
        np.subtract.at(reduced.T, cells.column, cell_terms)
        np.add.at(terms.T, cells.column, np.abs(cell_terms))
    best = checks.binding(reduced, program.lower, program.upper)
    forgiven = np.abs(reduced) <= np.where(np.isfinite(best), checks.ROUNDING, FORGIVEN) * terms
    near = points - np.sign(reduced) * np.abs(points)
    with np.errstate(invalid="ignore"):
        charges = np.where(forgiven, np.maximum(reduced * near, reduced * best), reduced * best)
        sides = multipliers * checks.binding(multipliers, program.row_lower, program.row_upper)
        # Huge multipliers that cancel would otherwise turn their rounding into a bound.
        lost = np.finfo(float).eps * (np.abs(sides).sum(axis=1) + np.abs(charges).sum(axis=1))
        constants = program.offset + sides.sum(axis=1) + charges.sum(axis=1) - lost
    return np.where(np.isfinite(constants), constants, -np.inf)
