"""An interior-point method for programs that say in which order to eliminate their unknowns.

A lifted program is many small dense problems, one for each block, that meet in a few unknowns.
General solvers have to guess that order, and treat the pieces as sparse. Knowing it turns the work
into batches of dense matrix products. Like any solver's, its answers are checked before use.
"""

from foldwise.lp.block_ipm.interior import run

__all__ = ["run"]
