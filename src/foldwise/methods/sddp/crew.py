"""Running batches of solves, here or in the pool. The answers are the same either way."""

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
_MOST_BATCH = 700
"""Larger batches of solves gain no more speed, and leave workers idle."""
_ATTEMPTS = 3


class Call(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    work: float


def batches(count: int, least: int) -> list[Ints]:
    """The numbers of so many solves, in batches that are large enough to pay for their cold start.

    The number of workers plays no part, so that it cannot change an answer.
    """
    parts = min(2 * math.ceil(count / (2 * _MOST_BATCH)), max(count // least, 1))
    return np.array_split(np.arange(count), parts) if count else []


class Crew:
    """Counts the work, and starts on the pool once there has been enough of it."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self._threads = pool, ThreadpoolController()
        self.work = 0.0

    def run(self, calls: Sequence[Call]) -> list[Any]:
        """The calls' values, in order. A call whose worker dies is made again."""
        work = sum(call.work for call in calls)
        self.work += work
        worthwhile = self.work > _WORTH_STARTING and work > _WORTH_SENDING
        if self._pool.in_process or not worthwhile or (len(calls) == 1 and work < _WORTH_STARTING):
            # Workers use one thread, and more could round differently.
            with self._threads.limit(limits=1):
                return [call.function(*call.arguments) for call in deadline.watched(calls)]
        values: dict[int, Any] = {}
        for attempt in range(1, _ATTEMPTS + 1):
            futures = {
                self._pool.submit(call.function, *call.arguments): number
                for number, call in sorted(enumerate(calls), key=lambda pair: -pair[1].work)
                if number not in values
            }
            for future in self._pool.completed(futures):
                try:
                    values[futures[future]] = future.result()
                except WorkerDied as death:
                    if attempt == _ATTEMPTS:
                        raise SolverError(f"A stage's solver {death.cause}.") from death
        return [values[number] for number in range(len(calls))]
