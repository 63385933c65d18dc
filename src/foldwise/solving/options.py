"""The arguments of `Model.solve` that steer the search, checked."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from foldwise.errors import ModelError

RULES, EXTENSIVE = "rules", "extensive form"
DEFAULT_GAP = 1e-3


@dataclass(frozen=True)
class Options:
    """See `Model.solve`."""

    gap: float | None = None
    time_limit: float | None = None
    hull: str | None = None
    route: str | None = None
    moments: str = "exact"
    processes: int = 2
    progress: bool | None = None

    @property
    def goal(self) -> float:
        """The gap at which refinement stops."""
        return DEFAULT_GAP if self.gap is None else self.gap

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
            raise ModelError(f"processes={count!r} is not a count. Give 1 or 2.")
        for name, allowed in (
            ("hull", (None, "exact", "outer")),
            ("route", (None, RULES, EXTENSIVE)),
            ("moments", ("exact", "sampled")),
            ("progress", (None, True, False)),
        ):
            value = getattr(self, name)
            if not isinstance(value, str | bool | None) or value not in allowed:
                choices = ", ".join(map(repr, allowed))
                raise ModelError(f"{name}={value!r} is not known. Give one of {choices}.")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
