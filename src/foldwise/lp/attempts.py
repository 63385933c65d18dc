"""The one way in to the solvers."""

from collections.abc import Sequence

import numpy as np

from foldwise.lp import continuous, integer
from foldwise.lp.program import Program, Solution


def solve(program: Program, first: Sequence[str] = ()) -> Solution:
    """The best checked values for `program`. The `first` methods are tried before the usual ones.

    Rows are judged against their own terms alone. So a caller that has moved terms into a row's
    bounds states their size in `Program.folded`, or else their rounding counts as real data.

    Returns:
        The solution. With status "failed", either value may still be finite, and is then valid.
    """
    with np.errstate(over="ignore", invalid="ignore"):  # What overflows fails the checks.
        return (continuous if program.integer is None else integer).solve(program, first)
