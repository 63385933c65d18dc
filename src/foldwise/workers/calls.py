"""A call on its way to a worker, which is also the future of its value."""

import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from foldwise import deadline
from foldwise.errors import FoldwiseWarning
from foldwise.workers import messages

_EARLY_SHARE, _EARLY_SECONDS = 0.1, 2.0
"""Work is asked to stop early by the smaller of these, so that its best answer can come back."""


@dataclass(eq=False)
class Slot:
    """The place of one kept object in a worker."""

    key: int
    error: BaseException | None = None
    """Why the object is not there: its factory failed, or its worker died."""


class Call(Future[Any]):
    """A future whose `result` waits as `Pool.completed` does, and so keeps to the deadline."""

    def __init__(
        self, wait: Callable[["Call", float | None], None], slot: Slot | None, builds: bool
    ) -> None:
        super().__init__()
        self.slot, self.builds = slot, builds
        self.packed = b""
        self._wait = wait
        self._cautions: list[str] = []
        left = deadline.remaining()
        self._stop = time.monotonic() + max((1 - _EARLY_SHARE) * left, left - _EARLY_SECONDS)

    @property
    def seconds(self) -> float:
        """The time that the work may still take."""
        return self._stop - time.monotonic()

    @property
    def overdue(self) -> bool:
        """Whether the work is still running though its time is up."""
        return self.running() and self.seconds <= 0

    def begin(self) -> bool:
        """Mark the call as running, unless it was cancelled or its object is not there."""
        if not self.set_running_or_notify_cancel():
            return False
        if self.slot is not None and self.slot.error is not None:
            self.fail(self.slot.error)
        return not self.done()

    def finish(self, reply: bytes, cautions: list[str]) -> None:
        """End the call with a worker's reply and the text of its warnings."""
        self.packed, self._cautions = b"", cautions
        try:
            value = messages.unpack(reply)
        except Exception as error:
            self.fail(error)
        else:
            with suppress(InvalidStateError):  # The call was given up in the meantime.
                self.set_result(value)

    def fail(self, error: BaseException) -> None:
        """End the call with an error, unless it has ended already."""
        self.packed = b""
        if self.builds and self.slot is not None:
            self.slot.error = error
        with suppress(InvalidStateError):
            self.set_exception(error)

    def result(self, timeout: float | None = None) -> Any:
        if not self.done():
            self._wait(self, timeout)
        while self._cautions:
            warnings.warn(self._cautions.pop(0), FoldwiseWarning, stacklevel=2)
        return super().result(0)

    def exception(self, timeout: float | None = None) -> BaseException | None:
        if not self.done():
            self._wait(self, timeout)
        return super().exception(0)
