"""What crosses the solver seam: a program in, a checked solution out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from foldwise.arrays import Bools, Floats, Ints, Sparse


class Gross(NamedTuple):
    """The total size of the terms that a program's numbers are the net of.

    A price of 4 less a mean price of 4 may leave 1e-16. Only the gross size, 8, tells that this is
    rounding. A zero stands for a number that is given and not computed.
    """

    cost: Floats
    matrix: Sparse
    limits: Floats
    """For each row, that of its bounds."""


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `offset + cost @ z + curvature @ z**2`, with `matrix @ z` and z between bounds."""

    cost: Floats
    matrix: Sparse
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    offset: float = 0.0
    curvature: Floats | None = None
    integer: Bools | None = None
    tiers: Ints | None = None
    """A good order of elimination for the columns and then the rows: the lowest tier first. A
    program that gives it has only equality rows and rows with a lower bound."""
    folded: Floats | float = 0.0
    """For each row, the total size of any terms that the caller has moved into its bounds, such
    as those of decisions already taken. The row's tolerance counts them among its terms."""
    gross: Gross | None = None
    """A proof that the program is infeasible or unbounded must outweigh the error of these."""
    wanted: Literal["both", "upper", "lower"] = "both"
    """Which value the caller will use. In a large continuous program the other one is not worth
    mending: it is estimated, to tell when to stop, and the solution gives it as infinite."""

    @cached_property
    def sizes(self) -> Sparse:
        """The absolute values of the matrix."""
        return abs(self.matrix)


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome of a solve. Both values have passed a check that does not trust the solver."""

    status: Literal["optimal", "infeasible", "unbounded", "failed"]
    upper: float = float("inf")
    """The objective of `point`, if that is feasible."""
    lower: float = float("-inf")
    """The bound that `multipliers` prove, or with integers that of branch and bound."""
    point: Floats | None = None
    multipliers: Floats | None = None
    """One a row: positive where the lower bound binds, negative where the upper one does.
    For an infeasible program they weigh the rows that are in conflict."""
    detail: str = ""
    rounding: float = 0.0
    """How far apart the two values may stay because the objective's terms cancel."""


@dataclass(frozen=True, eq=False)
class Claim:
    """What a solver says, before any check."""

    status: Literal["optimal", "no optimum", "stopped"]
    detail: str
    point: Floats | None = None
    multipliers: Floats | None = None
    tree_bound: float = float("-inf")
    """The dual bound of branch and bound."""
    tree_tolerance: float = 0.0
    """By how much a node that branch and bound dropped may be better than its best point."""
