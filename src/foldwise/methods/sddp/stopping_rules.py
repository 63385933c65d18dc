"""Stopping rules: reasons of its own for which training ends.

The two usual rules are not here, because they end every method at once. The scheduler stops when
the gap that was asked for is met, and `deadline` raises at the time limit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from foldwise.decomposition.evaluations import STALLED, Evaluations
from foldwise.methods.sddp import settings
from foldwise.session.method import NextStep


class LogEntry(NamedTuple):
    """Where training stood after one iteration. The bounds are the guaranteed ones."""

    lower: float
    upper: float
    feasibility_cuts: int


class StoppingRule(Protocol):
    @property
    def reason(self) -> str | None:
        """What to tell the user. None if training has done all that was asked of it."""

    def is_met(self, log: Sequence[LogEntry], next_step: NextStep) -> bool:
        """Whether to stop before the next step.

        `log` is empty during the proof of feasibility. It gets one entry when that is done, and one
        more after each iteration.
        """


@dataclass(frozen=True)
class BoundStalling:
    """Stop if the later half of the iterations has closed hardly any of the gap."""

    repeated: int = 0
    """The first so many iterations repeat an earlier solve, and are made whatever they gain."""
    reason = "Passes stage by stage stopped closing the gap."

    def is_met(self, log: Sequence[LogEntry], next_step: NextStep) -> bool:
        span = max(settings.STALLED_ITERATIONS, (len(log) - 1) // 2)
        if len(log) - 1 <= max(span, self.repeated):
            return False
        then, now = log[-span - 1], log[-1]
        if now.upper - now.lower < math.inf:
            return now.upper - now.lower >= (1 - settings.STALLED_GAIN) * (then.upper - then.lower)
        # While a bound is missing, any move of the other one is progress. So is a feasibility cut.
        return now.feasibility_cuts == then.feasibility_cuts and all(
            old == new or abs(new - old) <= 1e-6 * abs(new)
            for old, new in ((then.lower, now.lower), (then.upper, now.upper))
        )


@dataclass(frozen=True)
class EvaluationStalling:
    """Stop if the last few evaluations of the policy have each closed hardly any of the gap."""

    evaluations: Evaluations
    reason = STALLED

    def is_met(self, log: Sequence[LogEntry], next_step: NextStep) -> bool:
        return self.evaluations.stalled


@dataclass(frozen=True)
class EvaluationLimit:
    """Stop once as many evaluations have been made as in the solve that is being repeated."""

    evaluations: Evaluations
    reason = None

    def is_met(self, log: Sequence[LogEntry], next_step: NextStep) -> bool:
        return not self.evaluations.wanted


@dataclass(frozen=True)
class IterationLimit:
    """Stop after so many iterations."""

    iterations: int
    reason = None

    def is_met(self, log: Sequence[LogEntry], next_step: NextStep) -> bool:
        return len(log) > self.iterations


@dataclass(frozen=True)
class WorkLimit:
    """Stop before a step that would take the work past a limit."""

    work: float
    reason = None

    def is_met(self, log: Sequence[LogEntry], next_step: NextStep) -> bool:
        return next_step.spent + next_step.work > self.work
