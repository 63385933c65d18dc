"""The main loop of a worker process.

On Windows, loading a numerical library is reported to hang while another thread is blocked on a
pipe. So the one thread that does the work also does all the reading, between calls.
"""

import importlib
import os
import pickle
import sys
import threading
import time
import warnings
from typing import IO

from foldwise.errors import FoldwiseWarning
from foldwise.workers import messages

_WATCH_SECONDS = 0.2
"""How long a busy worker may outlast a parent that was killed."""


def serve(parent: int) -> None:
    """Answer requests until the process `parent` closes the pipe or ends."""
    requests, replies = _private_pipes()
    threading.Thread(target=_end_with, args=(parent, os.getppid()), daemon=True).start()
    replies.write(messages.GREETING)
    replies.flush()
    # If these cannot be loaded, the worker ends before it is ready, and the parent does the work.
    for library in ("numpy", "scipy.sparse", "cloudpickle"):
        importlib.import_module(library)
    messages.send(replies, b"")
    kept: dict[int, object] = {}
    while True:
        try:
            seconds, packed = float(messages.receive(requests)), messages.receive(requests)
        except EOFError:
            os._exit(0)
        with warnings.catch_warnings(record=True) as caught:
            reply = messages.answer(packed, seconds, kept)
        cautions = [str(each.message) for each in caught if each.category is FoldwiseWarning]
        messages.send(replies, reply, pickle.dumps(cautions))
        del packed, reply  # Both can be large, and the wait for the next request can be long.


def _private_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Move the pipes off standard input and output, which a job or a solver might use."""
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "r+b") as nothing:
        os.dup2(nothing.fileno(), 0)
        os.dup2(nothing.fileno(), 1)
    return pipes


def _end_with(parent: int, launcher: int) -> None:
    """End this process when its parent has gone, even in the middle of a call."""
    if sys.platform == "win32":
        import _winapi

        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == launcher:  # An orphan is given a new parent.
            time.sleep(_WATCH_SECONDS)
    os._exit(1)
