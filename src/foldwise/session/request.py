"""What the user has asked of `Model.solve`: its arguments, checked and then resolved once."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real

from foldwise.canonical.directions import Knots
from foldwise.errors import ModelError
from foldwise.session.choice import Choice
from foldwise.session.resumed import Resumed
from foldwise.workers import ExecutorLike, check_executor

RULES, EXTENSIVE, SDDP = "rules", "extensive form", "sddp"
DEFAULT_GAP = 1e-3
DEFAULT_WORK, MOST_WORK = 5e5, 2e7
"""The work allowed with no goal given, which takes seconds, and with a gap, which takes minutes."""


@dataclass(frozen=True)
class Options:
    """The arguments that mean the same for every model. See `Model.solve`."""

    gap: float | None = None
    time_limit: float | None = None
    hull: str | None = None
    route: str | None = None
    moments: str = "exact"
    processes: int = 2
    progress: bool | None = None
    seed: int = 0
    confidence: float | None = None
    executor: ExecutorLike | None = None

    @property
    def tolerance(self) -> float:
        """The relative gap at which the search stops."""
        return DEFAULT_GAP if self.gap is None else self.gap

    @property
    def budget(self) -> float:
        """The work that one method may do. A time limit takes its place."""
        if self.time_limit is not None:
            return math.inf
        return DEFAULT_WORK if self.gap is None else MOST_WORK

    def __post_init__(self) -> None:
        if self.gap is not None and not (_is_number(self.gap) and 0 <= self.gap < math.inf):
            raise ModelError(f"gap={self.gap!r} is not a share from 0 up. Write 0.01 for 1%.")
        limit = self.time_limit
        if limit is not None and not (_is_number(limit) and limit >= 0):
            raise ModelError(
                f"time_limit={limit!r} is not a duration. Give seconds, or None for no limit."
            )
        count = self.processes
        if not (isinstance(count, Integral) and _is_number(count) and count >= 1):
            raise ModelError(f"processes={count!r} is not a count. Give a whole number from 1 up.")
        if not (isinstance(self.seed, Integral) and _is_number(self.seed) and self.seed >= 0):
            raise ModelError(f"seed={self.seed!r} is not a seed. Give a whole number from 0 up.")
        level = self.confidence
        if level is not None and not (_is_number(level) and 0 < level < 1):
            raise ModelError(
                f"confidence={level!r} is not a probability between 0 and 1. Write 0.95 for 95%, "
                "or leave it out for bounds that are guaranteed."
            )
        check_executor(self.executor)
        require_one_of("hull", self.hull, (None, "exact", "outer"))
        require_one_of("moments", self.moments, ("exact", "sampled"))
        require_one_of("progress", self.progress, (None, True, False))


@dataclass(frozen=True)
class Request(Options):
    """The options, together with the hints that apply to this model and route.

    `solve/driver.py` decides which hints apply. Methods read the outcome here, and never change it.
    """

    has_hints: bool = False
    """Whether the solve starts from the user's breakpoints, folds or rules."""
    knots: Knots = field(default_factory=dict)
    """The user's breakpoints, along each direction."""
    earlier: Choice | None = None
    """The `rules` of an earlier result."""
    resumed: Resumed | None = None

    @property
    def is_fixed(self) -> bool:
        """Whether to solve exactly what the hints say, and refine nothing."""
        return self.has_hints and self.gap is None

    def was_earlier(self, route: str) -> bool:
        """Whether either bound of the earlier result came by this route."""
        return self.earlier is not None and self.earlier._has(route)

    def demands(self, route: str) -> bool:
        """Whether the user has asked for this very route, by its name or by its earlier rules."""
        return self.route == route or (self.is_fixed and self.was_earlier(route))


def require_one_of(name: str, value: object, allowed: tuple[str | bool | None, ...]) -> None:
    """Refuse an argument that has none of the allowed values."""
    if not isinstance(value, str | bool | None) or value not in allowed:
        choices = ", ".join(map(repr, allowed))
        raise ModelError(f"{name}={value!r} is not known. Give one of {choices}.")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
