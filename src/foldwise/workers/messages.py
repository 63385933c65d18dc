"""Requests and replies as bytes. They are the same in a worker, on an executor and in-process."""

import pickle
import traceback
from collections.abc import Callable
from dataclasses import fields
from typing import IO, Any, NamedTuple

from foldwise import deadline
from foldwise.errors import ModelError
from foldwise.size_limits import limits

GREETING = b"foldwise worker\n"
"""A worker's first output. Whatever comes before it was printed while Python started."""
_LENGTH_BYTES = 8
_LIMITS = [field.name for field in fields(limits)]


class Request(NamedTuple):
    """A call of a function, or of a method of the kept object `key`."""

    target: Callable[..., object] | str
    args: tuple[object, ...]
    key: int | None = None
    """With a function, the key under which its value is kept instead of returned."""


class RemoteTraceback(Exception):
    """Where an error arose in a worker. It is attached to that error as its cause."""


def current_limits() -> dict[str, int]:
    """The fields of `foldwise.limits`."""
    return {name: getattr(limits, name) for name in _LIMITS}


def set_limits(values: dict[str, int]) -> None:
    """Take over the values that `current_limits` gave."""
    for name, value in values.items():
        setattr(limits, name, value)


class Packed:
    """A call frozen as it is now, so that it can be submitted again whatever changes later."""

    def __init__(self, function: Callable[..., object], *args: object) -> None:
        self._data = _pack((function, args))

    def __call__(self) -> Any:
        function, args = pickle.loads(self._data)
        return function(*args)


def pack(request: Request) -> bytes:
    """The request, with the limits under which it is to run."""
    return _pack((tuple(request), current_limits()))


def _pack(value: object) -> bytes:
    try:
        return _dumps(value)
    except MemoryError:
        raise
    except Exception as error:
        raise ModelError(
            f"The job cannot be sent to a worker: {error}. "
            "Keep open files, locks and the like out of models and options."
        ) from error


def answer(packed: bytes, seconds: float, kept: dict[int, object]) -> bytes:
    """Run a packed request with a deadline `seconds` away. The reply holds its value or error."""
    try:
        with deadline.allow(seconds):
            (target, args, key), values = pickle.loads(packed)
            set_limits(values)
            value = (getattr(kept[key], target) if isinstance(target, str) else target)(*args)
        if key is not None and not isinstance(target, str):
            kept[key], value = value, None
        return _dumps((value, None))
    except Exception as error:
        return _dumps((_portable(error), traceback.format_exc()))


def unpack(reply: bytes) -> Any:
    """Return the value in a reply, or raise its error."""
    value, trace = pickle.loads(reply)
    if trace is not None:
        raise value from RemoteTraceback("\n" + trace)
    return value


def send(stream: IO[bytes], *parts: bytes) -> None:
    """Write each part after its length."""
    for part in parts:
        stream.write(len(part).to_bytes(_LENGTH_BYTES))
        stream.write(part)
    stream.flush()


def receive(stream: IO[bytes]) -> bytes:
    """Read one part. Raises `EOFError` if the other end has gone."""
    return _read(stream, int.from_bytes(_read(stream, _LENGTH_BYTES)))


def _read(stream: IO[bytes], count: int) -> bytes:
    data = stream.read(count)
    if len(data) < count:
        raise EOFError
    return data


def _dumps(value: object) -> bytes:
    # Unlike pickle, cloudpickle also sends what the user's script defines.
    import cloudpickle  # type: ignore[import-untyped]

    return cloudpickle.dumps(value)


def _portable(error: Exception) -> Exception:
    """The error, or one with its text if it does not survive pickling."""
    try:
        pickle.loads(_dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error
