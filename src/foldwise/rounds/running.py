"""One solve in progress: runs rules, and keeps the best of what they give."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from foldwise import deadline
from foldwise.partitions.rules import Rules
from foldwise.rounds.jobs import Answer, Job
from foldwise.rounds.problem import Problem
from foldwise.rounds.workers import Workers
from foldwise.solving.bounds import Bounds
from foldwise.solving.progress import Progress
from foldwise.solving.records import Conflict, Estimated, GapShares, Size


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
    def no_policy(self) -> bool:
        return "primal" in self.answers and self.answers["primal"].status == "infeasible"

    @property
    def failures(self) -> list[Answer]:
        return [answer for answer in self.answers.values() if answer.status == "failed"]


class Rounds:
    """The state that every way of choosing rules works on."""

    def __init__(
        self, problem: Problem, workers: Workers, progress: Progress, started: float
    ) -> None:
        self.problem, self.workers, self._progress = problem, workers, progress
        self.bounds = Bounds(problem.form.sign, started)
        self.work = 0.0
        """The nonzeros of all programs so far: a measure that no clock or machine affects."""
        self.last: Round | None = None
        """The latest round in which both sides, where there are two, were run to the end."""
        self.sizes: dict[str, Size] = {}
        self.conflict: Conflict | None = None
        self.loosening: list[float] = []
        """For each round with no policy, how far the constraints had to give."""
        self.shares: GapShares | None = None
        self.estimated: Estimated | None = None
        self.notes: list[str] = []

    def run(self, rules: Rules, jobs: Sequence[Job]) -> Round:
        """Run the jobs of some rules, recording each answer as it comes."""
        done, began = Round(rules, {job.side: job for job in jobs}), self.bounds.seconds
        self.work += sum(job.nonzeros for job in jobs)
        self._show(done)
        for answer in self.workers.run(jobs):
            done.answers[answer.side] = answer
            self.sizes[answer.side] = Size(*answer.shape)
            self.bounds.record(answer, rules, done.jobs[answer.side].exact)
            self._show(done)
        if done.failures and deadline.remaining() < 0.2 * (self.bounds.seconds - began) + 0.05:
            raise deadline.OutOfTime  # The solver stopped because it was told to.
        done.seconds = self.bounds.seconds - began
        return done

    def _show(self, running: Round) -> None:
        lower, upper = self.bounds.as_user()
        self._progress.show(
            f"lower {lower:.7g}  upper {upper:.7g}  gap {self.bounds.gap:.3%}  "
            f"solving {running.nonzeros:,.0f} nonzeros"
        )
