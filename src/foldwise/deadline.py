"""The deadline of the running solve, which long loops poll."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_Item = TypeVar("_Item")
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The deadline has passed. A solve catches this and reports its best bounds."""


@contextmanager
def allow(seconds: float | None) -> Iterator[None]:
    """Set a deadline `seconds` from now for the code inside. None sets no deadline."""
    token = _deadline.set(math.inf if seconds is None else time.monotonic() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


def remaining() -> float:
    """Seconds until the deadline; infinite without one."""
    return _deadline.get() - time.monotonic()


def check() -> None:
    """Raise `OutOfTime` once the deadline has passed."""
    if remaining() <= 0:
        raise OutOfTime


def watched(items: Iterable[_Item]) -> Iterator[_Item]:
    """The items, for as long as there is time."""
    for item in items:
        check()
        yield item
