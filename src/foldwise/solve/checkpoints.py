"""Saving the best policy during a solve, so that one which is killed loses little."""

import os
import time
from collections.abc import Callable

from foldwise.errors import FileError, ModelError, SolverError
from foldwise.fileio.atomic import require_writable
from foldwise.fileio.warning import warn
from foldwise.policies.policy import Policy

_SECONDS = 60.0
"""The time between checkpoints."""


class Checkpoints:
    """With no path it saves nothing."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        """Raises if the file cannot be written, so that no long solve finds that out too late."""
        if path is not None:
            if not isinstance(path, str | os.PathLike):
                raise ModelError(f"checkpoint={path!r:.60} is not a file name. Give a path.")
            require_writable(path)
        self._path, self._last = path, time.monotonic()

    def save_if_due(self, best_policy: Callable[[], Policy | None]) -> None:
        """Once a checkpoint is due, it is saved as soon as there is a policy."""
        if self._path is not None and time.monotonic() - self._last >= _SECONDS:
            self.save(best_policy)

    def save(self, best_policy: Callable[[], Policy | None]) -> None:
        """A failure is only a warning, since the solve itself is worth more than its file."""
        if self._path is None:
            return
        try:
            if (policy := best_policy()) is None:
                return
            policy.save(self._path)
        except (FileError, SolverError) as error:
            warn(f"A checkpoint was not saved, and any earlier one is left whole. {error}")
        self._last = time.monotonic()
