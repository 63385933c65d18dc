"""The pool: it shares out calls among workers, and waits for them until the deadline."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from typing import Any, Self, TypeVar

from foldwise import deadline
from foldwise.workers import messages
from foldwise.workers.calls import Call, Slot
from foldwise.workers.executors import ExecutorLike, Remote
from foldwise.workers.messages import Request
from foldwise.workers.worker import Worker

_Value = TypeVar("_Value")
_log = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
"""The time between calls of `on_wait`: often enough for a progress line to look alive."""
_GRACE_SECONDS = 0.5
"""How far a worker that keeps objects may overrun, so that a short call does not lose them."""


class Pool:
    """Up to `processes` workers, each started when first needed, and all killed on `close`.

    Arguments and values are copied by pickling, in-process too, so that results do not depend on
    where a call runs. A call runs under the limits and the deadline in force when it was submitted.
    In-process, calls run only while the caller waits in `completed` or in a future's `result`.
    A pool belongs to the thread that made it.

    Args:
        processes: The most workers. With 1, all calls run in-process.
        on_wait: Called a few times a second while the caller waits.
        executor: Where `submit` sends its calls instead. Kept objects stay in local workers.
        isolate: Use a process even when `processes` is 1, so that a crash cannot reach the caller.

    >>> with Pool(1) as pool:
    ...     numbers = pool.keep(list, [3, 1, 2])
    ...     _ = numbers.submit("sort")
    ...     numbers.submit("pop").result(), pool.submit(pow, 2, 5).result()
    (3, 32)
    """

    def __init__(
        self,
        processes: int,
        on_wait: Callable[[], None] = lambda: None,
        *,
        executor: ExecutorLike | None = None,
        isolate: bool = False,
    ) -> None:
        self.processes = int(processes)
        self.notes: list[str] = []
        """What the user should be told."""
        self._on_wait, self._ticked = on_wait, time.monotonic()
        self._apart = processes > 1 or isolate
        self._remote = None if executor is None else Remote(executor)
        self._lock = threading.RLock()
        self._changed = threading.Condition(self._lock)
        self._workers: list[Worker] = []
        self._backlog: deque[Call] = deque()
        self._kept = 0
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def in_process(self) -> bool:
        """Whether `submit` is known to run its calls in this process, one at a time."""
        return self._remote is None and not self._apart

    @property
    def size(self) -> int:
        """How many calls of `submit` can run at once."""
        if self._remote is not None:
            return self._remote.size
        return self.processes if self._apart else 1

    def submit(self, function: Callable[..., _Value], *args: object) -> Future[_Value]:
        """Run `function(*args)` on any free worker.

        The future raises the function's own error, or `WorkerDied`. A dead worker is replaced.
        """
        call = self._call(Request(function, args), None)
        if call.done():
            return call
        if self._remote is not None:
            self._remote.put(call)
            return call
        with self._lock:
            worker = next((worker for worker in self._workers if worker.free), None)
            if worker is None and len(self._workers) < self.size:
                worker = self._add_worker()
            if worker is None:
                self._backlog.append(call)
            else:
                worker.put(call)
        return call

    def keep(self, factory: Callable[..., object], *args: object) -> "Kept":
        """Build `factory(*args)` in the next worker in turn, where it stays until `close`."""
        slot = Slot(self._kept)
        call = self._call(Request(factory, args, slot.key), slot)
        self._kept += 1
        with self._lock:
            turn = slot.key % self.processes
            worker = self._workers[turn] if turn < len(self._workers) else self._add_worker()
        if not call.done():
            worker.put(call)
        return Kept(self, worker, slot)

    def completed(self, futures: Iterable[Future[_Value]]) -> Iterator[Future[_Value]]:
        """Yield this pool's `futures` as they end.

        Raises:
            deadline.OutOfTime: At the deadline. The futures from `submit` that have not begun are
                cancelled, and every worker that is still busy with an overdue call is killed.
        """
        return self._completed(futures, math.inf)

    def close(self) -> None:
        """Kill the workers, and cancel whatever has not run."""
        self._closed = True
        with self._lock:
            for worker in self._workers:
                worker.close()
            while self._backlog:
                self._backlog.popleft().cancel()
        for worker in self._workers:
            worker.join()
        if self._remote is not None:
            self._remote.close()

    def _call(self, request: Request, slot: Slot | None) -> Call:
        if self._closed:
            raise RuntimeError("The pool is closed.")
        call = Call(self._wait, slot, builds=slot is not None and callable(request.target))
        call.add_done_callback(self._wake)
        try:
            call.packed = messages.pack(request)
        except Exception as error:
            call.fail(error)
        return call

    def _add_worker(self) -> Worker:
        self._workers.append(Worker(self._lock, self._backlog, self._refused, not self._apart))
        return self._workers[-1]

    def _refused(self, reason: str) -> None:
        if self._apart:
            self._apart = False
            self.notes.append(
                f"Worker processes could not start: {reason}. The work ran in this process "
                "instead, where it may overrun a time limit."
            )
            _log.info(self.notes[-1])
        self._wake()

    def _wake(self, _: object = None) -> None:
        with self._changed:
            self._changed.notify_all()

    def _wait(self, call: Call, timeout: float | None) -> None:
        until = math.inf if timeout is None else time.monotonic() + timeout
        next(self._completed([call], until), None)

    def _completed(
        self, futures: Iterable[Future[_Value]], until: float
    ) -> Iterator[Future[_Value]]:
        pending = list(dict.fromkeys(futures))
        while pending:
            with self._changed:
                ended = {future: None for future in pending if future.done()}
                here = [w for w in self._workers if w.in_process and (self._backlog or not w.free)]
                left = min(deadline.remaining(), until - time.monotonic())
                if not ended and not here and left > 0:
                    self._changed.wait(min(left, _TICK_SECONDS))
            if ended:
                pending = [future for future in pending if future not in ended]
                yield from ended
            elif deadline.remaining() <= 0:
                self._give_up(pending)
                raise deadline.OutOfTime
            elif time.monotonic() >= until:
                return
            elif here:
                here[0].run_next()
            if time.monotonic() - self._ticked >= _TICK_SECONDS:
                self._ticked = time.monotonic()
                self._on_wait()

    def _give_up(self, late: list[Future[Any]]) -> None:
        # Calls on kept objects are never skipped, since later ones may rely on their effects.
        for call in late:
            if isinstance(call, Call) and call.slot is None:
                call.cancel()
        with self._lock:
            overdue = {w: w.running for w in self._workers if w.running and w.running.overdue}
        wait([call for worker, call in overdue.items() if worker.slots], _GRACE_SECONDS)
        with self._lock:
            for worker, call in overdue.items():
                if worker.running is call:
                    worker.kill("was stopped at the deadline")


class Kept:
    """An object that lives in a worker. `Pool.keep` makes it."""

    def __init__(self, pool: Pool, worker: Worker, slot: Slot) -> None:
        self._pool, self._worker, self._slot = pool, worker, slot

    def submit(self, method: str, *args: object) -> Future[Any]:
        """Call a method of the object, after all the calls submitted to it before.

        The future raises the method's own error, the factory's if the object could not be built,
        or `WorkerDied` if the object was lost with its worker.
        """
        call = self._pool._call(Request(method, args, self._slot.key), self._slot)
        if not call.done():
            self._worker.put(call)
        return call
