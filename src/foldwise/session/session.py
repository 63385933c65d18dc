"""One solve in progress, as every method sees it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from foldwise.canonical.form import Form
from foldwise.canonical.prepared import Prepared
from foldwise.session.bounds import Bounds
from foldwise.session.progress import Progress
from foldwise.session.request import Request
from foldwise.workers import Pool

_Derived = TypeVar("_Derived")


@dataclass(eq=False)
class Session:
    """The model, what the user asked for, and what the methods share."""

    model: Prepared
    request: Request
    bounds: Bounds
    pool: Pool
    progress: Progress
    notes: list[str] = field(default_factory=list)
    declined: list[str] = field(default_factory=list)
    """Why methods that the user did not ask for have left the model to the others."""
    failures: list[str] = field(default_factory=list)
    """The errors that have ended methods."""
    _derived: dict[object, Any] = field(default_factory=dict)

    @property
    def form(self) -> Form:
        return self.model.form

    @property
    def met(self) -> bool:
        """Whether there is nothing left to search for."""
        closed = not self.request.is_fixed and self.bounds.within(self.request.tolerance)
        return bool(closed or self.bounds.proven)

    def shared(self, derive: Callable[[Prepared], _Derived]) -> _Derived:
        """`derive(model)`, made once however many methods ask for it."""
        if derive not in self._derived:
            self._derived[derive] = derive(self.model)
        return self._derived[derive]

    def show(self, activity: str) -> None:
        """Bring the line of progress up to date."""
        lower, upper = self.bounds.as_user()
        kind = "" if (lower, upper) == self.bounds.as_user(guaranteed=True) else " (sampled)"
        self.progress.show(
            f"lower {lower:.7g}  upper {upper:.7g}  gap {self.bounds.gap:.3%}{kind}  {activity}"
        )
