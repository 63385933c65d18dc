"""The plain record of a solve that print-outs, explanations and reports are made from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

from foldwise.arrays import Floats
from foldwise.canonical.form import Form
from foldwise.policies.policy import Policy
from foldwise.session.records import Advice, Conflict, Estimated, Step, relative_gap


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """What a solve found, with bounds in the user's sense."""

    form: Form
    status: str
    lower: float
    upper: float
    confidence: float
    guaranteed: tuple[float, float]
    policy: Policy | None
    first_stage: Mapping[str, Floats | float]
    route: str
    setting: str
    """The method's setting in a few words, such as "3 breakpoints"; empty if there is none."""
    attained: bool
    """Whether the policy's objective equals its bound. Otherwise it may be better."""
    history: tuple[Step, ...]
    notes: tuple[str, ...]
    estimated: Estimated | None
    seconds: float
    advice: Advice
    conflict: Conflict | None
    price: Callable[[str], Floats | float]
    """As `Result.price`."""

    @property
    def gap(self) -> float:
        return relative_gap(self.lower, self.upper)

    def is_sampled(self, side: str) -> bool:
        """Whether the "lower" or the "upper" bound rests on samples."""
        return self.confidence < 1 and getattr(self, side) != self.guaranteed[side == "upper"]

    @property
    def policy_side(self) -> Literal["lower", "upper"]:
        """Which bound belongs to the policy."""
        return "upper" if self.form.sign > 0 else "lower"


@runtime_checkable
class Reportable(Protocol):
    """What `model.solve` returns, as this layer sees it."""

    def _findings(self) -> Findings: ...
