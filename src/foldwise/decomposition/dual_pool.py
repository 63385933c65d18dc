"""Duals from earlier solves, kept so that outcomes that were not solved can borrow them.

Outcomes that have the same costs and coefficients form a *group*. They differ only in their
right-hand sides, so duals that are feasible for one are feasible for all, at every state. Each
outcome takes the duals of its group that give it the highest bound.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foldwise.arrays import Floats, Ints, Sparse, runs
from foldwise.decomposition.cut_duals import stacked
from foldwise.decomposition.duality import Duals
from foldwise.decomposition.outcomes.stage_outcomes import StageOutcomes
from foldwise.stages.subproblem import Subproblem

_LEAST_FOR_A_GROUP, _MOST_IN_ALL = 24, 50_000
"""Where there are many groups, each still keeps the first number, within the second in all."""
_CHUNK_ENTRIES = 60_000
"""Pairs of an outcome and a set of duals that are compared at a time, so that they stay in the
cache."""


@dataclass(frozen=True, eq=False)
class DualPool:
    """The duals of one stage, one solve a row. Within a group, the more useful ones come first."""

    outcomes: StageOutcomes
    group: Ints
    duals: Duals
    records: Sparse | None = None
    """The duals of all rows, as `cut_duals` lays them out. A pool that makes no cuts needs none."""

    def proven(self) -> "DualPool":
        """Only the duals that have passed their check, and without most repeats."""
        kept = np.isfinite(self.duals.constants)
        # Neighbouring outcomes often have the same optimal basis, and so the same duals.
        keys = np.column_stack([self.group, *self.duals])
        kept[1:] &= (keys[1:] != keys[:-1]).any(axis=1)
        return self if kept.all() else self._only(np.flatnonzero(kept))

    def _only(self, kept: Ints) -> "DualPool":
        records = None if self.records is None else self.records[kept]
        return DualPool(self.outcomes, self.group[kept], self.duals.take(kept), records)

    def moved_to(self, outcomes: StageOutcomes) -> "DualPool":
        """The pool for refined outcomes, which may have more groups, or the same in another
        order."""
        if outcomes is self.outcomes or outcomes.groups == 1:
            return replace(self, outcomes=outcomes)
        new_number = {key.tobytes(): number for number, key in enumerate(_group_keys(outcomes))}
        renumbered = [new_number.get(key.tobytes(), -1) for key in _group_keys(self.outcomes)]
        group = np.array(renumbered)[self.group]
        return replace(self, outcomes=outcomes, group=group)._only(np.flatnonzero(group >= 0))

    def joined(self, older: "DualPool | None") -> "DualPool":
        """This pool, followed by that of earlier solves."""
        if older is None:
            return self
        older = older.moved_to(self.outcomes)
        return DualPool(
            self.outcomes,
            np.append(self.group, older.group),
            Duals(*map(np.concatenate, zip(self.duals, older.duals, strict=True))),
            None if self.records is None else stacked([self.records, older.records]),
        )

    def trimmed(self, capacity: int, useful: Ints | None = None) -> "DualPool":
        """The pool cut down to about this capacity, with the `useful` rows put first."""
        unused = np.ones(len(self.group), dtype=bool)
        if useful is not None:
            unused[useful] = False
        order, groups = np.lexsort((unused, self.group)), self.outcomes.groups
        for_a_group = max(capacity // groups, min(_LEAST_FOR_A_GROUP, _MOST_IN_ALL // groups), 1)
        rank_in_group = runs(np.bincount(self.group))[1]
        # Where even the useful ones are too many, they are thinned out evenly over the states.
        useful_in_group = np.bincount(self.group[~unused], minlength=groups)[self.group[order]]
        stride = np.maximum(useful_in_group // for_a_group, 1)
        return self._only(
            order[(rank_in_group % stride == 0) & (rank_in_group < stride * for_a_group)]
        )

    @cached_property
    def _by_group(self) -> tuple[Ints, Floats]:
        """For each group: its rows of the pool, padded with -1, and their bounds as planes in the
        shifts of the moving rows, one plane a column."""
        counts = np.bincount(self.group, minlength=self.outcomes.groups)
        rows = np.full((len(counts), counts.max()), -1)
        rows[runs(counts)] = np.argsort(self.group, kind="stable")
        planes = np.zeros((len(self.group) + 1, self.duals.values.shape[1] + 1))
        planes[:-1, :-1] = -self.duals.values
        planes[:, -1] = np.append(self.duals.constants, -1e300)
        return rows, np.ascontiguousarray(planes[rows].swapaxes(1, 2))

    def best(self, subproblem: Subproblem, states: Floats) -> tuple[Ints, Floats]:
        """For each state and each outcome of the lower bound: its best row of the pool, and the
        bound that this gives.

        An outcome whose group has no duals gets the row -1, and minus infinity.
        """
        xi, (rows, planes) = self.outcomes.lower.xi, self._by_group
        groups, in_group = len(rows), len(xi) // len(rows)
        # One row for each pair of a state and an outcome, whose last column takes in the constants.
        pairs = np.ones((groups, len(states), in_group, planes.shape[1]))
        shifts = subproblem.shifts_at_all(states, xi)
        grouped_shifts = shifts.reshape(len(states), groups, in_group, shifts.shape[2])
        pairs[..., :-1] = grouped_shifts.swapaxes(0, 1)
        points = pairs.reshape(groups, -1, planes.shape[1])
        best = np.empty(points.shape[:2], dtype=np.int64)
        at_a_time = max(_CHUNK_ENTRIES // rows.size, 8)
        for first in range(0, points.shape[1], at_a_time):
            some = slice(first, first + at_a_time)
            best[:, some] = (points[:, some] @ planes).argmax(axis=2)
        group = np.arange(groups)[:, None]
        heights = np.vecdot(points, planes[group, :, best])
        winners = _by_state(rows[group, best], len(states))
        return winners, np.where(winners >= 0, _by_state(heights, len(states)), -np.inf)


def _by_state(by_group: NDArray[Any], states: int) -> NDArray[Any]:
    """From a row for each group, in which outcomes run fastest, to a row for each state."""
    return by_group.reshape(len(by_group), states, -1).swapaxes(0, 1).reshape(states, -1)


def _group_keys(outcomes: StageOutcomes) -> Floats:
    """What sets each group apart: its state of the lattice, its costs and its coefficients."""
    listing, product = outcomes.lower, outcomes.product
    grouping = [place for factor in product.factors if factor.in_costs for place in factor.places]
    columns = [*grouping, *range(product.width, listing.xi.shape[1])]
    keys = np.column_stack([listing.state, listing.xi[:, columns]])
    return keys[:: len(keys) // outcomes.groups] + 0.0
