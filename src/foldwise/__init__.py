"""Decisions under uncertainty: a feasible policy and two guaranteed bounds on the optimum."""

from foldwise._version import __version__
from foldwise.errors import FoldwiseError, FoldwiseWarning
from foldwise.sizes import limits

__all__ = ["FoldwiseError", "FoldwiseWarning", "__version__", "limits"]
