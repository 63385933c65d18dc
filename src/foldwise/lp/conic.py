"""Linear and convex quadratic programs on Clarabel.

Clarabel takes `G z + s = h` with s zero in the first rows and nonnegative in the rest.
"""

import clarabel
import numpy as np
from scipy import sparse

from foldwise import deadline
from foldwise.arrays import totals
from foldwise.lp.program import Claim, Program

_REMOTE = 1e6
"""Bounds this far away ruin the accuracy and seldom bind. The first try leaves them out."""
METHODS = {
    "clarabel": {},
    "careful clarabel": {
        "static_regularization_constant": 1e-11,
        "max_step_fraction": 0.9,
        "iterative_refinement_max_iter": 30,
        "equilibrate_enable": False,
    },
}


def run(program: Program, method: str) -> Claim:
    """One run of one of the `METHODS`."""
    rows, columns = program.matrix.shape
    matrix = sparse.vstack([program.matrix, sparse.eye_array(columns)], format="csr")
    low = np.concatenate([program.row_lower, program.lower])
    high = np.concatenate([program.row_upper, program.upper])
    equal = np.flatnonzero(low == high)
    far = _REMOTE if method == "clarabel" else np.inf
    above = np.flatnonzero((low > -far) & (low != high))
    below = np.flatnonzero((high < far) & (low != high))
    picked = np.concatenate([equal, below, above])
    sign = np.repeat([1.0, -1.0], [len(equal) + len(below), len(above)])

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.time_limit = max(deadline.remaining(), 1e-3)
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    for name, value in METHODS[method].items():
        setattr(settings, name, value)
    curvature = np.zeros(columns) if program.curvature is None else program.curvature
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.diags_array(2 * curvature)),
        program.cost,
        sparse.csc_matrix(sparse.diags_array(sign) @ matrix[picked]),
        np.concatenate([high[equal], high[below], -low[above]]),
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(picked) - len(equal))],
        settings,
    ).solve()
    detail = str(solution.status)
    if "Infeasible" in detail:
        return Claim("no optimum", detail)
    multipliers = totals(picked, -sign * np.array(solution.z), rows + columns)[:rows]
    return Claim(
        "optimal" if detail == "Solved" else "stopped", detail, np.array(solution.x), multipliers
    )
