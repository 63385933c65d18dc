"""The one way in to the solvers."""

from collections.abc import Sequence

import numpy as np

from foldwise.lp import continuous, integer
from foldwise.lp.program import Program, Solution


def solve(program: Program, first: Sequence[str] = ()) -> Solution:
    """The best checked values for `program`. The `first` methods are tried before the usual ones.

    With status "failed", either value may still be finite, and is then valid.
    """
    with np.errstate(over="ignore", invalid="ignore"):  # What overflows fails the checks.
        return (continuous if program.integer is None else integer).solve(program, first)
