"""Running jobs side by side, in processes that can be killed.

Each worker is a fresh interpreter that imports foldwise alone. It never imports the user's script,
so no `__main__` guard is needed. It ends when its input closes, so it cannot outlive its parent.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import IO, cast

from foldwise import deadline
from foldwise.rounds.jobs import Answer, Job

_IN_PROCESS = 20_000
"""A linear program with fewer nonzeros than this is solved sooner than a process starts."""
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Workers:
    """Up to two processes, started when first needed and killed on leaving the `with` block."""

    def __init__(self, processes: int, on_wait: Callable[[], None] = lambda: None) -> None:
        self._allowed = processes > 1 and bool(sys.executable) and not hasattr(sys, "frozen")
        self._on_wait = on_wait
        self._processes: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.kill()
        while self._processes:
            _reap(self._processes.pop())

    def run(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        """The jobs' answers as they come. Raises `OutOfTime` at the deadline."""
        if self._allowed and any(map(_is_long, jobs)):
            yield from self._run_apart(jobs)
            return
        for job in jobs:
            deadline.check()
            yield job.run()

    def _run_apart(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        for process in [process for process in self._processes if process.poll() is not None]:
            self._processes.remove(process)
            _reap(process)
        while len(self._processes) < len(jobs):
            self._processes.append(_start())
        answers: queue.SimpleQueue[Answer | Exception] = queue.SimpleQueue()
        # The solver is asked to stop a little early, so that its best point can still come back.
        left = deadline.remaining()
        stop = time.time() + max(0.9 * left, left - 2.0)
        for process, job in zip(self._processes, jobs, strict=False):
            threading.Thread(target=_ask, args=(process, job, stop, answers), daemon=True).start()
        for _ in jobs:
            answer = self._next(answers)
            if isinstance(answer, Exception):
                raise answer
            yield answer

    def _next(self, answers: "queue.SimpleQueue[Answer | Exception]") -> Answer | Exception:
        while True:
            with suppress(queue.Empty):
                return answers.get(timeout=min(0.2, max(deadline.remaining(), 0.0)))
            deadline.check()
            self._on_wait()


def _is_long(job: Job) -> bool:
    """Branch and bound can take long at almost any size."""
    branching = job.tree.count[job.standard.level[job.standard.integer]].sum() > 20
    return bool(branching) or job.nonzeros > _IN_PROCESS


def _start() -> "subprocess.Popen[bytes]":
    path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-c", "from foldwise.rounds.workers import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, **_ONE_THREAD, "PYTHONPATH": path},
        start_new_session=True,  # Ctrl-C is the parent's to handle.
    )


def _reap(process: "subprocess.Popen[bytes]") -> None:
    process.wait()
    for stream in (process.stdin, process.stdout):
        with suppress(OSError, ValueError):
            cast(IO[bytes], stream).close()


def _ask(
    process: "subprocess.Popen[bytes]",
    job: Job,
    stop: float,
    answers: "queue.SimpleQueue[Answer | Exception]",
) -> None:
    try:
        _send(cast(IO[bytes], process.stdin), (job, stop))
        answers.put(pickle.load(cast(IO[bytes], process.stdout)))
    except Exception:  # Whatever broke the exchange, the parent must not wait for ever.
        process.kill()
        code = process.wait()
        cause = (
            "was killed, perhaps for lack of memory" if code == -9 else f"ended with code {code}"
        )
        answers.put(Answer(job.side, "failed", f"the solver's process {cause}"))


def _send(stream: IO[bytes], message: object) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()


def serve() -> None:
    """The worker's main loop."""
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Nothing that a solver prints may mix with the answers.
    jobs: queue.SimpleQueue[tuple[Job, float]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        job, stop = jobs.get()
        reply: Answer | Exception
        try:
            with deadline.allow(stop - time.time()):
                reply = job.run()
        except MemoryError:
            reply = Answer(job.side, "failed", "the solver ran out of memory")
        except Exception as error:
            reply = error
        _send(output, reply)
