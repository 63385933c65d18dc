"""Running the programs of some rules, and offering what they prove."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from foldwise import deadline
from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.rounds.jobs import Answer, Job
from foldwise.rule_programs.rounds.offers import origin_of, policy_of
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.rule_programs.rounds.workers import Workers
from foldwise.session.method import Conclusion
from foldwise.session.records import Conflict, MarginalValues, Size
from foldwise.session.session import Session

_log = logging.getLogger(__name__)


@dataclass(eq=False)
class Round:
    """Some rules, with the job and the answer of each side that was run."""

    rules: Rules
    jobs: dict[str, Job]
    answers: dict[str, Answer] = field(default_factory=dict)
    seconds: float = 0.0

    @property
    def nonzeros(self) -> float:
        return max(job.nonzeros for job in self.jobs.values())

    @property
    def branching(self) -> float:
        """The work for each nonzero. It is above 1 where branch and bound has many integers."""
        return max(job.work / max(job.nonzeros, 1.0) for job in self.jobs.values()) or 1.0

    @property
    def no_policy(self) -> bool:
        return "primal" in self.answers and self.answers["primal"].status == "infeasible"

    @property
    def failures(self) -> list[Answer]:
        return [answer for answer in self.answers.values() if answer.status == "failed"]


class Rounds:
    """Runs the rounds of one method, offers their bounds to the session, and remembers what the
    next round needs to know."""

    def __init__(self, session: Session, problem: Problem | None = None) -> None:
        self.problem = problem or session.shared(Problem)
        self.workers, self.bounds, self._session = Workers(session.pool), session.bounds, session
        self.work = 0.0
        """The work of all programs so far, in nonzeros."""
        self.last: Round | None = None
        """The latest round in which both sides, where there are two, were run to the end."""
        self.lower, self.upper = -math.inf, math.inf
        """The best bounds of these rounds alone."""
        self.best: Rules | None = None
        """The rules behind `upper`."""
        self.conflict: Conflict | None = None
        self.loosening: list[float] = []
        """For each round with no policy, how far the constraints had to be loosened to allow
        one."""
        self.tolerance, self.seed = session.request.tolerance, session.request.seed
        self.hardest = np.zeros((0, self.problem.space.size))
        """For a model with sets: the outcomes that the search for hard ones has kept."""
        self._sizes: dict[str, Size] = {}
        self._marginal_values: MarginalValues | None = None

    def run(self, rules: Rules, jobs: Sequence[Job]) -> Round:
        """Run the jobs of some rules, offering each answer as it comes."""
        if not set(self.problem.required) <= set(rules.enumerated):
            raise AssertionError("Rules that skip a required branching would give false bounds.")
        done, began = Round(rules, {job.side: job for job in jobs}), self.bounds.seconds
        self.work += sum(job.work for job in jobs)
        activity = f"solving {done.nonzeros:,.0f} nonzeros"
        self._session.show(activity)
        for answer in self.workers.run([replace(job, with_marginal_values=True) for job in jobs]):
            _log.debug("%s program %s: %s", answer.side, answer.shape, answer.detail)
            done.answers[answer.side] = answer
            self._sizes[answer.side] = Size(*answer.shape)
            job = done.jobs[answer.side]
            self.offer(answer, rules, job.two_sided)
            self._session.show(activity)
        # A solver that fails this close to the deadline was most likely stopped by its time limit.
        if done.failures and deadline.remaining() < 0.2 * (self.bounds.seconds - began) + 0.05:
            raise deadline.OutOfTime
        done.seconds = self.bounds.seconds - began
        return done

    def offer_lower(self, answer: Answer) -> None:
        """Offer the session a lower bound that was found on chosen outcomes, with no rules."""
        self.bounds.offer_lower(answer.lower)
        if answer.marginal_values is not None and answer.lower > self.lower:
            self._marginal_values = MarginalValues(
                answer.marginal_values.mean, self._marginal_values and self._marginal_values.rules
            )
        self.lower = max(self.lower, answer.lower)

    def offer(self, answer: Answer, rules: Rules, exact: bool) -> None:
        """Offer the session what one side proves. `exact` says that its program is the model
        itself, and not a restriction of it."""
        bounds, origin = self.bounds, origin_of(self.problem, rules)
        if answer.status == "infeasible" and (exact or answer.side == "dual"):
            bounds.prove("infeasible")
        if answer.status == "unbounded" and answer.side == "primal":
            bounds.prove("unbounded")
        bounds.allow_for(answer.rounding, answer.zero)
        if answer.table is not None:
            policy = partial(policy_of, self.problem, rules, answer.table)
            bounds.offer_policy(answer.upper, policy, origin)
            if answer.upper < self.upper:
                self.upper, self.best = answer.upper, rules
        bounds.offer_lower(answer.lower, origin)
        # The expected marginal values go with the best lower bound. Their rules by outcome may
        # come from a weaker bound, if the best one has none.
        if answer.marginal_values is not None and (
            self._marginal_values is None or answer.lower >= self.lower
        ):
            self._marginal_values = answer.marginal_values
        elif (
            answer.marginal_values is not None
            and self._marginal_values is not None
            and not self._marginal_values.rules
        ):
            self._marginal_values = self._marginal_values._replace(
                rules=answer.marginal_values.rules
            )
        self.lower = max(self.lower, answer.lower)

    def conclusion(self) -> Conclusion:
        """The report on the last round: its sizes, any failure or conflict, and marginal values."""
        last, failure, marginal = self.last, None, self._marginal_values
        if last is not None and last.failures:
            failed = min(last.failures, key=lambda answer: answer.side != "primal")
            side = "the policy" if failed.side == "primal" else "the bound on the other side"
            failure = f"The solver failed on the program for {side} ({failed.detail})."
        return Conclusion(
            sizes=self._sizes,
            tried=origin_of(self.problem, last.rules) if last else None,
            no_policy=last is not None and last.no_policy,
            conflict=self.conflict,
            failure=failure,
            lower=self.lower,
            marginal_values=None if marginal is None else lambda: marginal,
        )
