"""One place where calls run in order: a process, or the caller's own thread if none can start."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from foldwise.workers import messages
from foldwise.workers.calls import Call, Slot
from foldwise.workers.process import KILLED, Process, WorkerDied

_CLOSED = "was stopped because its pool was closed"
_CLOSE_SECONDS = 5.0
"""Closing waits this long for a killed process to go. Freeing many gigabytes takes seconds."""


class Worker:
    """A queue of calls, with a thread that feeds them to a process and replaces it if it dies.

    The worker takes calls from the pool's `backlog` when it has none of its own. `lock` guards
    both queues. `on_refusal` is told the reason if the process cannot start. From then on the
    worker is `in_process`, and its calls run only when the caller asks through `run_next`.
    """

    def __init__(
        self,
        lock: "threading.RLock",
        backlog: deque[Call],
        on_refusal: Callable[[str], None],
        in_process: bool,
    ) -> None:
        self.in_process = in_process
        self.running: Call | None = None
        self.slots: list[Slot] = []
        """The objects that the current process keeps."""
        self._calls: deque[Call] = deque()
        self._backlog, self._on_refusal = backlog, on_refusal
        self._changed = threading.Condition(lock)
        self._closed = False
        self._process: Process | None = None
        self._kept_here: dict[int, object] = {}
        self._thread = threading.Thread(target=self._feed, name="foldwise worker", daemon=True)
        try:
            if not in_process:
                self._thread.start()
        except RuntimeError as error:  # The system has no thread to spare.
            self.in_process = True
            on_refusal(str(error))

    @property
    def free(self) -> bool:
        return self.running is None and not self._calls

    def put(self, call: Call) -> None:
        with self._changed:
            self._calls.append(call)
            self._changed.notify()

    def run_next(self) -> bool:
        """Run one call in the caller's thread. Returns whether there was one."""
        call = self._take()
        if call is None:
            return False
        own_limits = messages.current_limits()
        try:
            if call.begin():
                call.finish(messages.answer(call.packed, call.seconds, self._kept_here), [])
        except BaseException as error:  # Ctrl-C, which must not leave the call running for ever.
            call.fail(error)
            raise
        finally:
            self.running = None
            messages.set_limits(own_limits)
        return True

    def kill(self, because: str) -> None:
        """End the process now. The next call gets a new one."""
        with self._changed:
            if self._process is not None:
                self._process.kill(because)

    def close(self) -> None:
        """End the process, and cancel the calls that wait."""
        with self._changed:
            self._closed = True
            self.kill(_CLOSED)
            self._changed.notify()
            while self._calls:
                self._calls.popleft().cancel()
            self._kept_here.clear()

    def join(self) -> None:
        """Wait for a closed worker's process to go."""
        with suppress(RuntimeError):  # There never was a thread.
            self._thread.join(_CLOSE_SECONDS)

    def _take(self) -> Call | None:
        with self._changed:
            waiting = self._calls or self._backlog
            self.running = waiting.popleft() if waiting and not self._closed else None
            return self.running

    def _feed(self) -> None:
        while not self.in_process:
            with self._changed:
                self._changed.wait_for(lambda: self._take() is not None or self._closed)
            if (call := self.running) is None:
                break
            try:
                self._run_apart(call)
            except BaseException as error:  # With this thread gone, the caller would wait for ever.
                self._abandon(call, error)
        if self._process is not None:
            self._process.reap()

    def _run_apart(self, call: Call) -> None:
        if self._process is not None and not self._process.alive:
            self._lose_process(self._process.reap())
        if call.slot is not None and call.slot.error is not None:
            call.begin()  # This fails it, with no need for a new process.
            return
        process = self._process or self._start(call)
        if process is None or not call.begin():
            return
        if call.builds and call.slot is not None:
            self.slots.append(call.slot)
        try:
            reply = process.ask(call.packed, call.seconds)
        except WorkerDied as death:
            self._lose_process(death)
            call.fail(death)
        else:
            self.running = None  # Whoever is woken by the answer must find this worker free.
            call.finish(*reply)

    def _abandon(self, call: Call, error: BaseException) -> None:
        """After an unforeseen error, end the call and the process, which may be out of step."""
        death = WorkerDied(f"could not be used ({type(error).__name__}: {error})")
        death.__cause__ = error
        with suppress(Exception):
            self.kill(death.cause)
            if self._process is not None:
                self._process.reap()
        self._lose_process(death)
        self.running = None
        call.fail(death)

    def _start(self, call: Call) -> Process | None:
        """A process that is ready for the call. Without one, the call is left to the caller."""
        try:
            with self._changed:
                if self._closed:
                    raise WorkerDied(_CLOSED)
                self._process = Process()
            self._process.wait_until_ready()
        except Exception as error:
            with self._changed:
                self.kill("could not start")
                self._process, self.running = None, None
                if self._closed:
                    call.cancel()
                    return None
                if isinstance(error, WorkerDied) and error.cause.startswith(KILLED):
                    call.fail(error)  # Whatever killed it might kill the caller for the same work.
                    return None
                self._calls.appendleft(call)
                self.in_process = True
                self._on_refusal(
                    f"one {error.cause}" if isinstance(error, WorkerDied) else str(error)
                )
        return self._process

    def _lose_process(self, death: WorkerDied) -> None:
        self._process = None
        while self.slots:
            slot = self.slots.pop()
            slot.error = slot.error or death
