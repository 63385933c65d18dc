"""Programs that answer a question about another."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats
from foldwise.lp import checks
from foldwise.lp.program import Gross, Program

_HELD_SHARE = 1e-6
"""How much of a held integer's term counts toward its row's tolerance. A whole number has no error,
so this need only cover the rounding of the data: at the usual tolerance, 1e-15 of the term."""


def with_integers(program: Program, point: Floats) -> Program:
    """The continuous program that is left when the integers take their values in `point`.

    Their terms move into the rows' bounds. So M cancels in x >= 8 - M (1 - switch), and a solver
    sees the plain row x >= 8.
    """
    assert program.integer is not None
    point = np.clip(point, program.lower, program.upper)
    lower = np.where(program.integer, point, program.lower)
    upper = np.where(program.integer, point, program.upper)
    given = np.where(program.integer, point, 0.0)
    moved, terms = program.matrix @ given, program.sizes @ np.abs(given)
    # A row of integers alone, such as 0.1 k <= 0.3, is met if only rounding is left of it.
    noise = _HELD_SHARE * checks.TOLERANCE * terms * (program.sizes @ ~program.integer == 0)
    return replace(
        program,
        matrix=sparse.csr_array(program.matrix @ sparse.diags_array(1.0 * ~program.integer)),
        row_lower=program.row_lower - moved - noise,
        row_upper=program.row_upper - moved + noise,
        lower=lower,
        upper=upper,
        integer=None,
        folded=program.folded + _HELD_SHARE * terms,
    )


def with_columns_held(program: Program, held: Bools, point: Floats) -> Program:
    """The program over the other columns, with these held at their values in a feasible `point`.

    Each row keeps whatever beyond rounding the point misses it by, so the point stays feasible.
    """
    matrix = program.matrix[:, np.flatnonzero(~held)]
    rows = np.diff(matrix.indptr) > 0
    free_activity, given = matrix @ point[~held], np.where(held, point, 0.0)
    moved, equal = program.matrix @ given, program.row_lower == program.row_upper
    near = checks.violations(program, point) <= checks.ROUNDING * checks.row_terms(program, point)
    lower, upper = program.row_lower - moved, program.row_upper - moved
    free_activity = np.where(near, np.clip(free_activity, lower, upper), free_activity)
    curvature, integer, gross = program.curvature, program.integer, program.gross
    if gross is not None:
        kept = gross.matrix[np.flatnonzero(rows)]
        limits = gross.limits[rows] + kept @ np.abs(given)
        gross = Gross(gross.cost[~held], kept[:, np.flatnonzero(~held)], limits)
    return Program(
        cost=program.cost[~held],
        matrix=matrix[np.flatnonzero(rows)],
        row_lower=np.where(equal, free_activity, np.minimum(lower, free_activity))[rows],
        row_upper=np.where(equal, free_activity, np.maximum(upper, free_activity))[rows],
        lower=program.lower[~held],
        upper=program.upper[~held],
        curvature=curvature[~held] if curvature is not None and curvature[~held].any() else None,
        integer=integer[~held] if integer is not None and integer[~held].any() else None,
        tiers=None if program.tiers is None else program.tiers[np.append(~held, rows)],
        folded=(program.sizes @ np.abs(given) + program.folded)[rows],
        gross=gross,
    )


def phase_one(program: Program, loose: Bools | bool = True) -> Program:
    """The program of least total violation, of all rows or of the `loose` ones."""
    rows, columns = program.matrix.shape
    eye = sparse.eye_array(rows, format="csc")
    low, high = loose & (program.row_lower > -np.inf), loose & (program.row_upper < np.inf)
    slack = sparse.hstack([eye[:, low], -eye[:, high]])
    extra = slack.shape[1]
    return Program(
        cost=np.repeat([0.0, 1.0], [columns, extra]),
        matrix=sparse.hstack([program.matrix, slack], format="csr"),
        row_lower=program.row_lower,
        row_upper=program.row_upper,
        lower=np.pad(program.lower, (0, extra)),
        upper=np.pad(program.upper, (0, extra), constant_values=np.inf),
        integer=None if program.integer is None else np.pad(program.integer, (0, extra)),
        folded=program.folded,
    )


def rays(program: Program) -> Program:
    """The steepest direction in the unit box along which no bound is ever met."""
    flat = 1.0 if program.curvature is None else 1.0 * (program.curvature == 0)
    return Program(
        cost=program.cost,
        matrix=program.matrix,
        row_lower=np.where(program.row_lower > -np.inf, 0.0, -np.inf),
        row_upper=np.where(program.row_upper < np.inf, 0.0, np.inf),
        lower=np.where(program.lower > -np.inf, 0.0, -flat),
        upper=np.where(program.upper < np.inf, 0.0, flat),
        gross=program.gross,
    )
