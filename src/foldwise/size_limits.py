"""Limits on the size of a job, checked before its memory is taken."""

import os
from dataclasses import dataclass

from foldwise.errors import LimitError


@dataclass(slots=True)
class Limits:
    """The largest jobs that foldwise accepts.

    Assign to a field of `foldwise.limits` to change it, or set the environment variable
    `FOLDWISE_LIMIT_<FIELD>`, which wins.

    >>> import foldwise as fw
    >>> fw.limits.breakpoints
    100000
    """

    entries: int = 20_000_000
    """Entries in one array of decisions, random values or expressions."""
    breakpoints: int = 100_000
    """Breakpoints along one direction."""
    nonzeros: int = 50_000_000
    """Nonzeros in one bounding program or extensive form."""
    scenarios: int = 2_000_000
    """Scenarios in an extensive form, or outcomes in one discrete distribution."""
    file_bytes: int = 1_000_000_000
    """Bytes in one input file, after unzipping."""

    def get(self, field: str) -> float:
        """The limit in force."""
        variable = f"FOLDWISE_LIMIT_{field.upper()}"
        try:
            return float(os.environ.get(variable, getattr(self, field)))
        except ValueError:
            raise LimitError(f"{variable} is not a number. Set it to one, or unset it.") from None

    def check(self, field: str, size: float, culprit: str, remedy: str = "") -> None:
        """Refuse `culprit`, a noun phrase, if its `size` is past the limit called `field`."""
        limit = self.get(field)
        if size > limit:
            unit = field.removeprefix("file_")
            raise LimitError(
                f"{culprit} needs {_count(size)} {unit}, and the limit is {_count(limit)}. "
                f"{remedy + ' Or raise' if remedy else 'Raise'} fw.limits.{field} "
                f"(environment variable FOLDWISE_LIMIT_{field.upper()})."
            )


def _count(size: float) -> str:
    return f"{size:,.0f}" if size < 1e15 else f"about {min(size, 1e308):.1e}"


limits = Limits()
