"""A small core program in the dense forms that its solver and its checks use again and again."""

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from foldwise.arrays import Floats, Ints, find
from foldwise.lp.program import Program


class Columns(NamedTuple):
    """Some columns of the core."""

    numbers: Ints
    place: Ints
    """For each column of the core, its place among these, or -1."""
    cost_sizes: Floats
    sizes: Floats
    """The absolute values of their entries."""
    lower: Floats
    upper: Floats


class DenseCore:
    """What depends on the core alone. Get it from `dense_core`."""

    def __init__(self, core: Program) -> None:
        self.matrix: Floats = np.ascontiguousarray(core.matrix.toarray(), dtype=float)
        self.cost, self.lower, self.upper, self.row_lower, self.row_upper = (
            np.array(vector, dtype=float)
            for vector in (core.cost, core.lower, core.upper, core.row_lower, core.row_upper)
        )
        self.offset = float(core.offset)
        self.sizes = np.abs(self.matrix)
        has_lower, has_upper = self.row_lower > -np.inf, self.row_upper < np.inf
        self.multiplier_bounds = np.where(has_upper, -np.inf, 0), np.where(has_lower, np.inf, 0)
        self.sides = np.where(has_lower, self.row_lower, 0), np.where(has_upper, self.row_upper, 0)
        """The rows' lower and upper bounds, with 0 for those that are missing."""

        boxed = np.isfinite(self.lower) & np.isfinite(self.upper)
        self.box_lower, box_upper = np.where(boxed, self.lower, 0), np.where(boxed, self.upper, 0)
        """The lower bounds of the columns that have two finite bounds, and 0 for the others."""
        self.box_width = box_upper - self.box_lower
        self.box_reach = np.abs(self.box_lower) + self.box_width
        """What a reduced cost is multiplied by, at most, when it is charged in its box."""
        self.reach_of_rows = self.sizes @ self.box_reach
        self.reach_of_costs = float(np.abs(self.cost) @ self.box_reach)
        bounds = np.abs(np.concatenate([*self.sides, self.lower, self.upper]))
        self.largest_bound = float(bounds[bounds < np.inf].max(initial=0.0))
        self.largest_cost = float(np.abs(self.cost).max(initial=0.0))
        self.open_columns = self._columns(np.flatnonzero(~boxed))

    @cached_property
    def all_columns(self) -> Columns:
        return self._columns(np.arange(len(self.cost)))

    def _columns(self, numbers: Ints) -> Columns:
        sizes = np.ascontiguousarray(self.sizes[:, numbers])
        place, cost_sizes = find(numbers, np.arange(len(self.cost))), np.abs(self.cost[numbers])
        return Columns(numbers, place, cost_sizes, sizes, self.lower[numbers], self.upper[numbers])


_known: WeakKeyDictionary[Program, DenseCore] = WeakKeyDictionary()


def dense_core(core: Program) -> DenseCore:
    """It is made once, and kept while the program lives. It is no part of the program's pickle."""
    found = _known.get(core)
    if found is None:
        found = _known[core] = DenseCore(core)
    return found
