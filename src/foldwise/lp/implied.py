"""Bounds on the columns that follow from the rows."""

import numpy as np

from foldwise.arrays import Floats, Ints, highest, totals
from foldwise.lp.program import Program

_PASSES = 4
"""Each pass carries a bound one row further. A few reach from a capacity to what it limits."""
_SAFETY = 1e-12
"""The share of a row's terms by which its bounds give way, to cover the rounding of the sums."""


def implied_bounds(program: Program) -> tuple[Floats, Floats]:
    """A box that holds every feasible point, and lies within the program's own."""
    entries = program.matrix.tocoo()
    kept = entries.data != 0
    row, column, value = entries.row[kept], entries.col[kept], entries.data[kept]
    lower, upper, size = program.lower, program.upper, len(program.cost)
    positive = value > 0
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_PASSES):
            least = value * np.where(positive, lower[column], upper[column])
            most = value * np.where(positive, upper[column], lower[column])
            high = _room(row, least, program.row_upper) / value
            low = -_room(row, -most, -program.row_lower) / value
            low, high = np.where(positive, low, high), np.where(positive, high, low)
            lower = np.fmax(lower, highest(column, low, size, -np.inf))
            upper = np.fmin(upper, -highest(column, -high, size, -np.inf))
            if program.integer is not None:
                lower = np.where(program.integer, np.ceil(lower), lower)
                upper = np.where(program.integer, np.floor(upper), upper)
    return lower, upper


def _room(row: Ints, least: Floats, limit: Floats) -> Floats:
    """The most that each term can be, when the others of its row are at their `least`."""
    endless = ~np.isfinite(least)
    finite = np.where(endless, 0.0, least)
    total, gross = (totals(row, part, len(limit)) for part in (finite, np.abs(finite)))
    count = np.bincount(row[endless], minlength=len(limit))
    room = (limit - total + _SAFETY * (gross + np.abs(limit)))[row] + finite
    return np.where(count[row] > endless, np.inf, room)
