"""The files that models were read from in this process, so that no output replaces one."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

_read: set[tuple[int, int, int, int]] = set()
_watching = False


def note(path: str | bytes | os.PathLike[str]) -> None:
    """Record that a model has read this file."""
    with suppress(OSError, ValueError):
        _read.add(_identity(path))


def is_input(path: str | os.PathLike[str]) -> bool:
    """Whether a model has read this file, under any name, since the file last changed."""
    try:
        return _identity(path) in _read
    except (OSError, ValueError):
        return False


def forget() -> None:
    """Start afresh, as each shell command does."""
    _read.clear()


@contextmanager
def watching() -> Iterator[None]:
    """Record every file that the code inside reads or imports, whichever library opens it."""
    global _watching
    _install_hook()
    modules, _watching = set(sys.modules), True
    try:
        yield
    finally:
        _watching = False
        # A module with cached bytecode is imported without opening its source.
        for name in set(sys.modules) - modules:
            if isinstance(file := getattr(sys.modules[name], "__dict__", {}).get("__file__"), str):
                note(file)


@cache
def _install_hook() -> None:
    """Python cannot remove an audit hook, so one hook serves for the life of the process."""

    def hook(event: str, arguments: tuple[object, ...]) -> None:
        if _watching and event == "open":
            path, _, flags = arguments
            reads = isinstance(flags, int) and not flags & os.O_WRONLY
            if reads and isinstance(path, str | bytes | os.PathLike):
                note(path)

    sys.addaudithook(hook)


def _identity(path: str | bytes | os.PathLike[str]) -> tuple[int, int, int, int]:
    status = os.stat(os.path.expanduser(os.fsdecode(path)))
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
