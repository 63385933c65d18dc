"""The seam to the solvers. Nothing outside this package imports one."""

from foldwise.lp.attempts import solve, try_once
from foldwise.lp.program import Program, Solution

__all__ = ["Program", "Solution", "solve", "try_once"]
