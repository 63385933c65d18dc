"""Running batches of solves, in this process or on workers. The answers are the same either way.

A task is plain data and starts from a cold solver. So it may run anywhere, and its answer does not
depend on where it ran or on what ran before it. How solves are grouped into tasks never depends on
the number of workers either.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from foldwise import deadline
from foldwise.arrays import Ints
from foldwise.errors import SolverError
from foldwise.workers import Pool, WorkerDied

_WORTH_STARTING = 30_000
"""Work that takes about as long as starting the workers."""
_WORTH_SENDING = 100
"""Work that takes about as long as a few round trips to them."""
_LARGEST_BATCH = 700
"""Larger batches of solves gain no more speed, and leave workers idle."""
_ATTEMPTS = 3
"""How often a task is started before the death of its worker counts as a failure."""


class Task(NamedTuple):
    """`function(*arguments)`, and about how much work that is."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    work: float


def batches(count: int, least: int) -> list[Ints]:
    """The numbers 0 to `count - 1`, in batches of at least `least` where there are so many.

    Every batch pays for one cold start of the solver, which is why they must not be too small.
    """
    parts = min(2 * math.ceil(count / (2 * _LARGEST_BATCH)), max(count // least, 1))
    return np.array_split(np.arange(count), parts) if count else []


class TaskRunner:
    """Runs tasks and adds up their work. It turns to the workers once the solve has proved long."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self._blas = pool, ThreadpoolController()
        self.work = 0.0
        """The work so far. Callers add what they solve by themselves."""

    def run(self, tasks: Sequence[Task]) -> list[Any]:
        """The tasks' values, in order. A task whose worker dies is run again."""
        work = sum(task.work for task in tasks)
        self.work += work
        worthwhile = self.work > _WORTH_STARTING and work > _WORTH_SENDING
        short_and_alone = len(tasks) == 1 and work < _WORTH_STARTING
        if self._pool.in_process or not worthwhile or short_and_alone:
            # Workers use one BLAS thread, and more threads here could round differently.
            with self._blas.limit(limits=1):
                return [task.function(*task.arguments) for task in deadline.watched(tasks)]
        return self._on_workers(tasks)

    def _on_workers(self, tasks: Sequence[Task]) -> list[Any]:
        values: dict[int, Any] = {}
        longest_first = sorted(enumerate(tasks), key=lambda pair: -pair[1].work)
        for attempt in range(1, _ATTEMPTS + 1):
            futures = {
                self._pool.submit(task.function, *task.arguments): number
                for number, task in longest_first
                if number not in values
            }
            for future in self._pool.completed(futures):
                try:
                    values[futures[future]] = future.result()
                except WorkerDied as death:
                    if attempt == _ATTEMPTS:
                        raise SolverError(f"A stage's solver {death.cause}.") from death
        return [values[number] for number in range(len(tasks))]
