"""The one way in to the solvers."""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays import Bools
from foldwise.lp import algorithms, continuous, integer
from foldwise.lp.derived import phase_one
from foldwise.lp.program import Program, Solution


def solve(program: Program, first: Sequence[str] = ()) -> Solution:
    """The best checked values for `program`. The `first` methods are tried before the usual ones.

    Rows are judged against their own terms alone. So a caller that has moved terms into a row's
    bounds states their size in `Program.folded`, or else their rounding counts as real data.

    Returns:
        The solution. With status "failed", either value may still be finite, and is then valid.
    """
    with np.errstate(all="ignore"):  # What overflows fails the checks.
        return (continuous if program.integer is None else integer).solve(program, first)


def try_once(program: Program, method: str, loose: Bools | None = None) -> Solution:
    """One run of a method on a linear program, for a caller that can do without an answer.

    The values are checked as usual. But if the solver finds no optimum, the status is "failed"
    and nothing is proven. The multipliers then hint at which of the `loose` rows are in conflict.
    """
    if algorithms.is_small(program):
        return solve(program)
    claim = algorithms.run(program, method)
    if claim.status == "optimal":
        with np.errstate(all="ignore"):
            return continuous.checked(program, claim)
    hints = None
    if claim.status == "no optimum" and loose is not None:
        hints = algorithms.run(phase_one(program, loose), method).multipliers
    return Solution("failed", multipliers=hints, detail=claim.detail)
