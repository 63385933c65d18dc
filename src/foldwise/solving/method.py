"""What a way of solving has to provide."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol, TypeAlias

from foldwise.solving.records import Advice, Conflict, Estimated, Origin, Prices, Size
from foldwise.solving.session import Session

CHEAP = 200_000
"""Work that takes a few seconds at most."""
LAST_RESORT = 10 * CHEAP
"""When all other methods have given up, a step that finds the optimum may take this much work."""


class CutShort(str):
    """A reason to stop that more time would remove. After any other, a method has no way on."""


class Bid(NamedTuple):
    """What a method's next step would take."""

    work: float
    """In nonzeros of a linear program, or what takes as long. No clock affects this measure, so
    the same steps are taken on every run. A step of no work is taken before any other."""
    spent: float = 0.0
    """The work that the method has really done so far."""
    decisive: bool = False
    """Whether the step would find the optimum itself."""
    sampling: bool = False
    """Whether the step works towards a sampled bound. Such bounds move only now and then, so the
    method is not judged by its pace."""


Steps: TypeAlias = Generator[Bid, None, str | None]
"""Yields a bid before each step. It returns None once it has done all that was asked of it, and
otherwise a sentence that says why it can do no more."""


@dataclass(frozen=True)
class Conclusion:
    """What a method has to say when the search is over."""

    advice: Advice = Advice()
    notes: tuple[str, ...] = ()
    sizes: dict[str, Size] = field(default_factory=dict)
    tried: Origin | None = None
    """The last setting that it tried, whether or not that gave a bound."""
    no_policy: bool = False
    """Whether that setting is proven to hold no feasible policy."""
    conflict: Conflict | None = None
    failure: str | None = None
    """A sentence on a failure of the solver that left the bounds weaker."""
    estimated: Estimated | None = None
    lower: float = -math.inf
    """Its own best lower bound."""
    prices: Callable[[], Prices] | None = None
    """Makes the marginal values behind that bound, if the result is to have them."""


class Method(Protocol):
    """One way to solve a model. It offers what it finds to `session.bounds`."""

    route: ClassVar[str]
    """Its name in `solve(route=...)` and in `result.route`."""

    def __init__(self, session: Session) -> None:
        """Do no work yet."""

    def accepts(self) -> bool:
        """Whether it is worth running on this model when the user has named no route."""

    def run(self) -> Steps:
        """Work in steps. Raises `UnsupportedError` if it cannot take the model."""

    def conclude(self) -> Conclusion:
        """Sum up. The steps may have been left at any point, or never begun."""
