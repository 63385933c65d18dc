"""The seam to the solvers. Nothing outside this package imports one."""

from foldwise.solver.attempts import solve
from foldwise.solver.program import Program, Solution

__all__ = ["Program", "Solution", "solve"]
