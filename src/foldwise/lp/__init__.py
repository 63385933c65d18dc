"""The seam to the solvers. Nothing outside this package imports one."""

from foldwise.lp.attempts import solve
from foldwise.lp.program import Program, Solution

__all__ = ["Program", "Solution", "solve"]
