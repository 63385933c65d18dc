"""Warnings about a user's data, attributed to the user's own line of code."""

import sys
import warnings
from types import FrameType

from foldwise.errors import FoldwiseWarning


def warn(message: str) -> None:
    """Issue a `FoldwiseWarning` from the nearest caller outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("foldwise."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FoldwiseWarning, stacklevel=level)
