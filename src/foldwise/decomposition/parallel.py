"""Running batches of solves, in this process or on workers. The answers are the same either way.

A task is plain data and starts from a cold solver. So it may run anywhere, and its answer does not
depend on where it ran or on what ran before it. How solves are grouped into tasks never depends on
the number of workers either.
"""

import importlib
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from foldwise import deadline
from foldwise.arrays import Ints
from foldwise.errors import SolverError
from foldwise.lp.compiled import loading
from foldwise.workers import Pool, WorkerDied

_WORTH_STARTING = 20_000
"""Work that takes about as long as starting the workers."""
_WORTH_SENDING = 400
"""Work that takes about as long as a few round trips to them."""
_LEAST_TASK, _LARGEST_TASK = 200, 5_000
"""The work of one of a stage's tasks. Each pays for a cold start of the solver, so it must not be
too small. Larger ones gain no more speed, and leave workers idle."""
_ATTEMPTS = 3
"""How often a task is started before the death of its worker counts as a failure."""


class Task(NamedTuple):
    """`function(*arguments)`, and about how much work that is."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    work: float


def batches(count: int, work: float) -> list[Ints]:
    """The numbers 0 to `count - 1` of solves that take so much work in all, as batches for
    tasks."""
    parts = min(2 * math.ceil(work / (2 * _LARGEST_TASK)), int(work / _LEAST_TASK), count)
    return np.array_split(np.arange(count), max(parts, 1)) if count else []


class TaskRunner:
    """Runs tasks and adds up their work. It turns to the workers once the solve has proved long."""

    def __init__(self, pool: Pool | None = None) -> None:
        """With no pool, as within a task, it runs every task at once."""
        self._pool = pool
        self._blas = None if pool is None else ThreadpoolController()
        self._starting: list[Future[None]] = []
        self.work = 0.0
        """The work so far. Callers add what they solve by themselves."""

    def start_workers(self, compiled: bool = False) -> None:
        """Let the workers load their libraries, while this process goes on with its tasks."""
        pool = self._pool
        if pool is not None and not pool.in_process and not self._starting:
            self._starting = [pool.submit(_load, compiled) for _ in range(max(pool.size, 1))]

    def run(self, tasks: Sequence[Task]) -> list[Any]:
        """The tasks' values, in order. A task whose worker dies is run again."""
        work = sum(task.work for task in tasks)
        self.work += work
        if self._pool is None or self._blas is None:
            return [task.function(*task.arguments) for task in deadline.watched(tasks)]
        if self.work > _WORTH_STARTING:
            self.start_workers()
        # A long task is worth waiting for a worker, since there a deadline can end it.
        ready = bool(self._starting) and all(future.done() for future in self._starting)
        spreads = ready and len(tasks) > 1 and work > _WORTH_SENDING
        if not self._pool.in_process and (spreads or work > _WORTH_STARTING):
            return _on_workers(self._pool, tasks)
        # Workers use one BLAS thread, and more threads here could round differently.
        with self._blas.limit(limits=1):
            return [task.function(*task.arguments) for task in deadline.watched(tasks)]


def _load(compiled: bool) -> None:
    importlib.import_module("foldwise.decomposition.policy")
    if compiled and loading.is_compiled():
        loading.load()


def _on_workers(pool: Pool, tasks: Sequence[Task]) -> list[Any]:
    values: dict[int, Any] = {}
    longest_first = sorted(enumerate(tasks), key=lambda pair: -pair[1].work)
    for attempt in range(1, _ATTEMPTS + 1):
        futures = {
            pool.submit(task.function, *task.arguments): number
            for number, task in longest_first
            if number not in values
        }
        for future in pool.completed(futures):
            try:
                values[futures[future]] = future.result()
            except WorkerDied as death:
                if attempt == _ATTEMPTS:
                    raise SolverError(f"A stage's solver {death.cause}.") from death
    return [values[number] for number in range(len(tasks))]
