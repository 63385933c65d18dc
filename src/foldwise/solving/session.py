"""One solve in progress, as every method sees it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from foldwise.canonical.directions import Knots
from foldwise.canonical.form import Form
from foldwise.solving.bounds import Bounds
from foldwise.solving.choice import Choice
from foldwise.solving.options import Options
from foldwise.solving.progress import Progress
from foldwise.workers import Pool

_Derived = TypeVar("_Derived")


@dataclass(eq=False)
class Session:
    """The model, what the user asked for, and what the methods share."""

    form: Form
    options: Options
    bounds: Bounds
    pool: Pool
    progress: Progress
    hinted: bool = False
    """Whether the user gave breakpoints, folds or rules."""
    knots: Knots = field(default_factory=dict)
    chosen: Choice | None = None
    notes: list[str] = field(default_factory=list)
    declined: list[str] = field(default_factory=list)
    """Why methods that the user did not ask for have left the model to the others."""
    failures: list[str] = field(default_factory=list)
    """The errors that have ended methods."""
    _derived: dict[object, Any] = field(default_factory=dict)

    @property
    def fixed(self) -> bool:
        """Whether to solve exactly what the user gave, and refine nothing."""
        return self.hinted and self.options.gap is None

    @property
    def met(self) -> bool:
        """Whether there is nothing left to search for."""
        closed = not self.fixed and self.bounds.within(self.options.tolerance)
        return bool(closed or self.bounds.proven)

    def shared(self, derive: Callable[[Form], _Derived]) -> _Derived:
        """`derive(form)`, made once however many methods ask for it."""
        if derive not in self._derived:
            self._derived[derive] = derive(self.form)
        return self._derived[derive]

    def show(self, activity: str) -> None:
        """Bring the line of progress up to date."""
        lower, upper = self.bounds.as_user()
        kind = "" if (lower, upper) == self.bounds.as_user(guaranteed=True) else " (sampled)"
        self.progress.show(
            f"lower {lower:.7g}  upper {upper:.7g}  gap {self.bounds.gap:.3%}{kind}  {activity}"
        )
