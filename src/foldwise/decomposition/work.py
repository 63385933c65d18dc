"""How much work the solves of a subproblem take.

Work is measured in the nonzeros of a one-off program that would take as long. It comes from sizes
and never from a clock, so a solve with no time limit takes the same steps on every run.
"""

from foldwise.stages.subproblem import Subproblem

_SMALL_BASIS = 200
"""With more rows and columns than this, the pivots of a warm solve grow with their number, and the
first solve of a batch takes about as long as a one-off program."""
LOADING = 8
"""Loading a small program and checking its answers takes about as long as so many warm solves."""


def work_of(subproblem: Subproblem, solves: float) -> float:
    """The work of one batch of so many solves."""
    matrix, nodes = subproblem.program.matrix, subproblem.node_count
    growth, nonzeros = max(min(matrix.shape) / nodes / _SMALL_BASIS, 1.0), matrix.nnz / nodes
    cold_start = nonzeros * (1 - 1 / growth)
    return solves * warm_work(growth * nonzeros) + cold_start


def warm_work(nonzeros: float) -> float:
    """The work of one warm solve of a program with so many nonzeros."""
    return 4 + nonzeros / 400
