"""Programs that answer a question about another."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats
from foldwise.lp.program import Program


def with_integers(program: Program, point: Floats) -> Program:
    """The continuous program that is left when the integers take their values in `point`."""
    assert program.integer is not None
    point = np.clip(point, program.lower, program.upper)
    lower = np.where(program.integer, point, program.lower)
    upper = np.where(program.integer, point, program.upper)
    return replace(program, lower=lower, upper=upper, integer=None)


def phase_one(program: Program) -> Program:
    """The program of least total violation."""
    rows, columns = program.matrix.shape
    eye = sparse.eye_array(rows, format="csc")
    slack = sparse.hstack(
        [eye[:, program.row_lower > -np.inf], -eye[:, program.row_upper < np.inf]]
    )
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
    )
