"""Running the jobs of a round: short ones in this process, and long ones in the pool."""

import importlib
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace

from foldwise import deadline
from foldwise.rule_programs.rounds.jobs import Answer, Job
from foldwise.workers import Pool, WorkerDied

_SHORT_NONZEROS = 20_000
"""A linear program with fewer nonzeros than this is solved sooner than a process starts."""
_QUICK_TREE = 200_000
"""Up to so many nonzeros, simplex has a brief try at an extensive form, in this process."""
_SHORT_INTEGERS = 20
"""With more integer variables than this, branch and bound can take long at almost any size."""


class Workers:
    """Runs jobs, and uses the pool only for those that are worth a process."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool

    def start(self) -> None:
        """Let a process for each side load its libraries, while this one has other work."""
        for _ in range(0 if self.pool.in_process else 2):
            self.pool.submit(_load_solver)

    def run(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        """The jobs' answers as they come. Raises `OutOfTime` at the deadline."""
        if len(jobs) == 1 and _is_quick_tree(jobs[0]):
            deadline.check()
            if (answer := replace(jobs[0], tentative=True).run()).status != "failed":
                yield answer
                return
        if self.pool.in_process or not any(map(is_long, jobs)):
            for job in deadline.watched(jobs):
                yield job.run()
            return
        futures = {self.pool.submit(job.run): job for job in jobs}
        for future in self.pool.completed(futures):
            yield _answer(future, futures[future])


def _load_solver() -> None:
    importlib.import_module("foldwise.lp.block_ipm")


def _is_quick_tree(job: Job) -> bool:
    """Whether the job is an extensive form that simplex is likely to solve within a second."""
    return job.exact and job.is_linear and job.nonzeros <= _QUICK_TREE


def is_long(job: Job) -> bool:
    """Whether the job is worth a process of its own."""
    integers = job.tree.count[job.standard.level[job.standard.integer]].sum()
    return bool(integers > _SHORT_INTEGERS) or job.nonzeros > _SHORT_NONZEROS


def _answer(future: Future[Answer], job: Job) -> Answer:
    try:
        return future.result()
    except WorkerDied as death:
        return Answer(job.side, "failed", f"the solver's process {death.cause}")
    except MemoryError:
        return Answer(job.side, "failed", "the solver ran out of memory")
