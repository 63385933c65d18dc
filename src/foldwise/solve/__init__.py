"""`Model.solve`: `driver.py` runs it, `scheduler.py` shares its work among the methods, and
`summary.py` assembles the result."""

from foldwise.solve.driver import solve

__all__ = ["solve"]
