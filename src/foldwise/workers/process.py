"""One worker process, seen from its parent.

A worker is a fresh interpreter that never imports the user's script, so the script needs no
`__main__` guard. It is started with `subprocess`, because the pools of loky and multiprocessing
refuse a daemonic parent and let their workers write to the parent's terminal, where the cause of
a failed start is lost to us.
"""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from io import BufferedReader
from typing import IO, cast

from foldwise.errors import SolverError
from foldwise.workers import messages

_log = logging.getLogger(__name__)

KILLED = "was killed, perhaps for lack of memory"
_GREETING_SECONDS = 15.0
"""Python greets within a second or two even on a busy machine. A host program may never do so."""
_EXIT_SECONDS = 2.0
"""How long a process that has closed its pipe gets to finish its error message and exit."""
_TAIL_BYTES = 2000
"""How much of a worker's standard error is kept: enough for the end of a traceback."""
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""The workers already fill the cores, so threads within each would only compete."""


class WorkerDied(SolverError):
    """A worker ended while it held a call or a kept object."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause
        """What happened to the process, such as "ended with code 3", and its last output."""

    def __str__(self) -> str:
        return f"A worker process {self.cause}."


class Process:
    """A running interpreter. One thread talks to it, and any thread may kill it."""

    def __init__(self) -> None:
        """Launch the interpreter. Raises `OSError` where there is none to launch."""
        self._popen = _launch()
        self._requests = cast(IO[bytes], self._popen.stdin)
        self._replies = cast(IO[bytes], self._popen.stdout)
        self._killed_because: str | None = None
        self._tail = b""
        self._listener = threading.Thread(target=self._keep_tail, daemon=True)
        self._listener.start()
        _log.debug("Started worker %d.", self._popen.pid)

    @property
    def alive(self) -> bool:
        return self._killed_because is None and self._popen.poll() is None

    def wait_until_ready(self) -> None:
        """Return once the worker has loaded its libraries. Raises `WorkerDied` if it cannot."""
        timer = threading.Timer(_GREETING_SECONDS, self.kill, ["did not answer"])
        timer.daemon = True
        timer.start()
        try:
            for line in self._replies:
                if line.endswith(messages.GREETING):
                    break
            timer.cancel()
            messages.receive(self._replies)
        except (EOFError, OSError):
            raise self.reap() from None

    def ask(self, packed: bytes, seconds: float) -> tuple[bytes, list[str]]:
        """The reply to a request, and the text of its warnings. Raises `WorkerDied`."""
        try:
            messages.send(self._requests, repr(float(seconds)).encode(), packed)
            return messages.receive(self._replies), pickle.loads(messages.receive(self._replies))
        except (EOFError, OSError):
            raise self.reap() from None
        except MemoryError:  # Half a message is left in the pipe, so it cannot be used again.
            self.kill("gave an answer too large for the memory")
            raise self.reap() from None

    def kill(self, because: str) -> None:
        """End the process and its children now. `because` completes "A worker process ..."."""
        if not self.alive:
            return
        self._killed_because = because
        with suppress(OSError):
            if sys.platform != "win32":
                os.killpg(self._popen.pid, signal.SIGKILL)
        self._popen.kill()

    def reap(self) -> WorkerDied:
        """Release a process that is ending, and tell why it ended."""
        with suppress(subprocess.TimeoutExpired):
            self._popen.wait(_EXIT_SECONDS)
        self.kill("stopped answering")
        code = self._popen.wait()
        self._listener.join(_EXIT_SECONDS)
        for stream in (self._requests, self._replies):
            with suppress(OSError):
                stream.close()
        cause = self._killed_because or _ending(code) + _last_error(self._tail)
        _log.debug("Worker %d %s. Its last output: %r", self._popen.pid, cause, self._tail)
        return WorkerDied(cause)

    def _keep_tail(self) -> None:
        with cast(BufferedReader, self._popen.stderr) as stream:
            while chunk := stream.read1():
                self._tail = (self._tail + chunk)[-_TAIL_BYTES:]


def _launch() -> "subprocess.Popen[bytes]":
    if not sys.executable or getattr(sys, "frozen", False) or _embedded():
        raise OSError("this program has no separate Python interpreter")
    # The worker gets a process group of its own, so that Ctrl-C reaches only the parent.
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    # Python itself ignores whatever is no string in its path.
    path = os.pathsep.join(os.path.abspath(each) for each in sys.path if isinstance(each, str))
    code = f"from foldwise.workers.serving import serve; serve({os.getpid()})"
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env={**os.environ, **_ONE_THREAD, "PYTHONPATH": path},
        start_new_session=sys.platform != "win32",
        creationflags=flags,
    )


def _embedded() -> bool:
    """Whether `sys.executable` is a host such as QGIS, which must not be opened a second time."""
    return not sys.orig_argv and "python" not in os.path.basename(sys.executable).lower()


def _ending(code: int) -> str:
    if code >= 0:
        return f"ended with code {code}"
    if code == -9:  # SIGKILL, which is what a system that has run out of memory sends.
        return KILLED
    return f"ended on signal {-code} ({signal.strsignal(-code)})"


def _last_error(tail: bytes) -> str:
    """The last few lines of standard error, without the indented frames of a traceback."""
    lines = tail.decode(errors="replace").splitlines()
    said = [line for line in lines if line.strip() and not line.startswith(("  ", "Traceback"))]
    return f', after writing "{" ".join(said[-3:])}"' if said else ""
