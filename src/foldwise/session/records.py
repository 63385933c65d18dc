"""Small records that a result is made of."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from foldwise.arrays import Floats
from foldwise.lp.program import Program
from foldwise.policies.evaluator import Evaluator
from foldwise.policies.policy import Policy


def relative_gap(lower: float, upper: float) -> float:
    """The distance between two bounds as a share of the larger.

    >>> relative_gap(90.0, 100.0), relative_gap(0.0, 0.0), relative_gap(-math.inf, 1.0)
    (0.1, 0.0, inf)
    """
    if math.isinf(lower) or math.isinf(upper):
        return math.inf
    return 0.0 if lower == upper else (upper - lower) / max(abs(upper), abs(lower))


class Step(NamedTuple):
    """The best bounds after some seconds of solving."""

    seconds: float
    lower: float
    upper: float


class Size(NamedTuple):
    """The size of a program as the solver got it."""

    rows: int
    columns: int
    nonzeros: int

    @staticmethod
    def of_largest(programs: Iterable[Program]) -> "Size":
        matrix = max((program.matrix for program in programs), key=lambda matrix: matrix.nnz)
        return Size(matrix.shape[0], matrix.shape[1], matrix.nnz)


@dataclass(frozen=True, eq=False)
class Estimated:
    """What rules with sampled moments gave. These are estimates, not guaranteed bounds."""

    lower: float
    upper: float
    error: float
    """The half-width of a 95% interval for either value, from independent samples."""
    policy: Policy | None


class Origin(NamedTuple):
    """Where a bound came from."""

    route: str
    setting: object
    """What the method needs to find the bound again. No other code looks inside it."""
    text: str
    """The setting in a few words."""
    attained: bool = True
    """False if a policy from here may cost less than its bound."""
    sampled: bool = False
    first_bound: bool = False
    """True for a setting that only gives a quick first bound. A search does not go on from it."""


class MarginalValues(NamedTuple):
    """The slopes of a bound in the constants of the form's rows."""

    mean: Floats
    rules: Evaluator | None = None
    """Rules that give the marginal values in each outcome, if the method has any."""
    cut_policy: object = None
    """For a policy of stage programs: the cuts from which it finds them in each outcome."""


class Passage(NamedTuple):
    """A sentence or two of `result.explain()`, and the list of items that follows them."""

    text: str
    items: tuple[str, ...] = ()


class Advice(NamedTuple):
    """What methods add to `result.explain()`: what they saw, and what to try next."""

    passages: tuple[Passage, ...] = ()
    remedies: tuple[str, ...] = ()
    cut_short: bool = False
    """Whether the search could have gone on, so that more time may help."""


@dataclass(frozen=True, eq=False)
class Conflict:
    """Why there is no policy."""

    constraints: tuple[str, ...]
    """Constraints and bounds, in the user's names, the weightiest first."""
    outcomes: Floats
    """One or more outcomes that show it, one a row."""
    proven: bool
    """Whether these outcomes alone rule out every policy, whatever the rules."""
