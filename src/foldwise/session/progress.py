"""A line of progress on a terminal, and silence anywhere else."""

import sys
from typing import Any


class Progress:
    """Shows on standard error once a solve has taken half a second."""

    def __init__(self, wanted: bool | None) -> None:
        self._bar: Any = None
        if wanted or (wanted is None and sys.stderr is not None and sys.stderr.isatty()):
            from tqdm import tqdm

            self._bar = tqdm(
                bar_format="{elapsed} {desc}", leave=False, delay=0.5, miniters=0, file=sys.stderr
            )

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, text: str | None = None) -> None:
        """Change the text, or only bring the time up to date."""
        if self._bar is not None:
            if text is not None:
                self._bar.set_description_str(text, refresh=False)
            self._bar.update(0)
