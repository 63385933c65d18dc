"""From rows of terms to a `Subproblem`.

The stages of SDDP, the programs that policies solve, and the re-optimised last stage of a
simulation all have this shape. They differ in which decisions are columns and which are given.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints, Sparse
from foldwise.canonical.terms import NONE, Terms
from foldwise.lp.program import Program
from foldwise.stages.subproblem import Subproblem


class Columns(NamedTuple):
    """The variables of a program. Each array has one value for each of them."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    curvature: Floats | None = None
    """The cost of each one's square."""


class Rows(NamedTuple):
    """The constraints `on_columns + shift >= right_side`, with `==` where `equal`."""

    on_columns: Terms
    """The terms that hold a column. Their decisions are column numbers."""
    shift: Terms
    """The terms that hold none. Their decisions are entries of the incoming state."""
    right_side: Floats
    equal: Bools


def build_program(columns: Columns, matrix: Sparse, right_side: Floats, equal: Bools) -> Program:
    """The program with the rows `matrix @ z >= right_side`, and `==` where `equal`."""
    curvature = columns.curvature
    return Program(
        cost=columns.cost,
        matrix=matrix,
        row_lower=right_side,
        row_upper=np.where(equal, right_side, np.inf),
        lower=columns.lower,
        upper=columns.upper,
        curvature=curvature if curvature is not None and curvature.any() else None,
        integer=columns.integer if columns.integer.any() else None,
    )


def build_subproblem(
    columns: Columns, rows: Rows, random_costs: Terms, entries: Ints, incoming: int, state: Ints
) -> Subproblem:
    """The subproblem with these columns and rows. The other arguments are its fields.

    A coefficient with any random term is left out of the fixed matrix altogether, its constant
    term included, so that each outcome can set the coefficient whole.
    """
    terms, width = rows.on_columns, len(columns.cost)
    position = terms.row * width + terms.decision
    is_varying = np.isin(position, position[terms.random != NONE])
    fixed = terms.where(~is_varying)
    matrix = sparse.csr_array((fixed.value, (fixed.row, fixed.decision)), shape=(terms.size, width))
    return Subproblem(
        build_program(columns, matrix, rows.right_side, rows.equal),
        shift=rows.shift,
        random_costs=random_costs,
        entries=entries,
        incoming=incoming,
        state=state,
        coefficients=terms.where(is_varying),
    )
