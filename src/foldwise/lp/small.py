"""Small dense programs, for geometry."""

import numpy as np
from scipy import sparse

from foldwise import deadline
from foldwise.arrays import Floats
from foldwise.errors import SolverError
from foldwise.lp.attempts import solve
from foldwise.lp.program import Program


def minimize(cost: Floats, matrix: Floats, bound: Floats) -> tuple[str, Floats]:
    """Minimise `cost @ x` subject to `matrix @ x <= bound`: the status, and x if it is optimal.

    >>> minimize(np.array([-1.0]), np.array([[2.0]]), np.array([6.0]))
    ('optimal', array([3.]))
    """
    free = np.full(len(cost), np.inf)
    program = Program(
        cost=np.asarray(cost, dtype=float),
        matrix=sparse.csr_array(matrix, dtype=float),
        row_lower=np.full(len(bound), -np.inf),
        row_upper=np.asarray(bound, dtype=float),
        lower=-free,
        upper=free,
    )
    solution = solve(program, ["simplex"])
    if solution.status == "failed":
        deadline.check()
        raise SolverError(
            f"The extent of a polytope could not be found ({solution.detail}). "
            "Rescale its inequalities so that their numbers are of like size."
        )
    return solution.status, np.zeros(0) if solution.point is None else solution.point
