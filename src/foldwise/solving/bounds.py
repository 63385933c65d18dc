"""The best bounds so far, as a minimisation."""

import math
import time
from typing import Literal

from foldwise.errors import SolverError
from foldwise.partitions.rules import Rules
from foldwise.policies.piecewise.table import RuleTable
from foldwise.rounds.jobs import Answer
from foldwise.solving.records import Step, relative_gap

TOLERANCE = 1e-6
"""Bounds hold to this share of the objective. A wider crossing is a failure."""


class Bounds:
    """Keeps the best value of each side, with the rules that gave it."""

    def __init__(self, sign: int, started: float) -> None:
        self._sign, self._started = sign, started
        self._rounding = self._zero = 0.0
        self._lower = -math.inf
        self.upper = math.inf
        self.table: RuleTable | None = None
        self.policy_rules: Rules | None = None
        self.lower_rules: Rules | None = None
        self.proven: Literal["infeasible", "unbounded"] | None = None
        self.provisional = False
        """The policy only stands in for one that is on its way, and gives way to it in a tie."""
        self.history: list[Step] = []

    @property
    def lower(self) -> float:
        """Never above `upper`, and equal to it where only rounding is between them."""
        apart = self.upper - self._lower
        if apart <= 1e-9 * abs(self._lower) < math.inf:
            return self.upper
        if max(abs(self.upper), abs(self._lower)) <= self._zero:
            return self.upper
        return self._lower

    @property
    def gap(self) -> float:
        return relative_gap(self.lower, self.upper)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def within(self, gap: float) -> bool:
        """Whether the gap is this small, or as small as the solver's tolerance allows."""
        return self.gap <= max(gap, 0.3 * TOLERANCE) or self.upper - self.lower <= self._rounding

    def as_user(self) -> tuple[float, float]:
        """The lower and the upper bound in the user's sense."""
        if self.proven:
            return -math.inf, math.inf
        pair = (self.lower, self.upper) if self._sign > 0 else (-self.upper, -self.lower)
        return pair[0] + 0.0, pair[1] + 0.0

    def record(self, answer: Answer, rules: Rules, exact: bool) -> None:
        """Take in one side's answer. An `exact` program is the model itself."""
        if answer.status == "infeasible" and (exact or answer.side == "dual"):
            self.prove("infeasible")
        if answer.status == "unbounded" and answer.side == "primal":
            self.prove("unbounded")
        self._rounding, self._zero = (
            max(self._rounding, answer.rounding),
            max(self._zero, answer.zero),
        )
        tied = self.provisional and answer.upper <= self.upper + 1e-8 * abs(self.upper)
        if answer.table is not None and (answer.upper < self.upper or tied):
            self.upper = min(self.upper, answer.upper)
            self.table, self.policy_rules, self.provisional = answer.table, rules, False
        if answer.lower > self._lower:
            self._lower, self.lower_rules = answer.lower, rules
        self._note()

    def raise_lower(self, lower: float) -> None:
        """Take in a lower bound that was found without rules."""
        self._lower = max(self._lower, lower)
        self._note()

    def prove(self, verdict: Literal["infeasible", "unbounded"]) -> None:
        self.proven = verdict
        self._note()

    def _note(self) -> None:
        allowed = TOLERANCE * abs(self.upper) + 50 * self._rounding
        if (
            self._lower - self.upper > allowed
            or (self.proven == "infeasible" and self.table is not None)
            or (self.proven == "unbounded" and self._lower > -math.inf)
        ):
            raise SolverError(
                "The two sides contradict each other, so neither can be trusted. The model is at "
                "the edge of the solver's accuracy: bring its largest and smallest numbers closer "
                "together, and loosen any constraint that can only just be met."
            )
        step = Step(self.seconds, *self.as_user())
        known = step.lower > -math.inf or step.upper < math.inf
        if known and (not self.history or self.history[-1][1:] != step[1:]):
            self.history.append(step)
