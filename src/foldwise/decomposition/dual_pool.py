"""Duals from earlier solves, kept so that outcomes that were not solved can borrow them.

Outcomes that have the same costs and coefficients form a *group*. They differ only in their
right-hand sides, so duals that are feasible for one are feasible for all, at every state. Each
outcome takes the duals of its group that give it the highest bound.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from foldwise.arrays import Floats, Ints, Sparse, runs
from foldwise.decomposition.cut_duals import stacked
from foldwise.decomposition.duality import Duals
from foldwise.decomposition.outcomes.stage_outcomes import StageOutcomes
from foldwise.stages.subproblem import Subproblem

_CAPACITY = 1_500
"""The duals that a pool keeps. Trying them all then costs about as much as a few solves."""
_LEAST_FOR_A_GROUP, _MOST_IN_ALL = 24, 50_000
"""Where there are many groups, each still keeps the first number, within the second in all."""
_CHUNK_ENTRIES = 2_000_000
"""Pairs of an outcome and a set of duals that are compared at a time, which bounds the memory."""


@dataclass(frozen=True, eq=False)
class DualPool:
    """The duals of one stage, one solve a row. Within a group, the more useful ones come first."""

    outcomes: StageOutcomes
    group: Ints
    duals: Duals
    records: Sparse | None = None
    """The duals of all rows, as `cut_duals` lays them out. A pool that makes no cuts needs none."""

    @staticmethod
    def of(outcomes: StageOutcomes, group: Ints, duals: Duals, records: Sparse) -> "DualPool":
        """The pool of those duals that have passed their check, without repeats."""
        proven = np.flatnonzero(np.isfinite(duals.constants))
        first = np.unique(np.column_stack([group, *duals])[proven], axis=0, return_index=True)[1]
        return DualPool(outcomes, group, duals, records)._only(proven[first])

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
            stacked([self.records, older.records]),
        )

    def trimmed(self, useful: Ints | None = None, capacity: int = _CAPACITY) -> "DualPool":
        """The pool cut down to about its capacity, with the `useful` rows put first."""
        unused = ~np.isin(np.arange(len(self.group)), [] if useful is None else useful)
        order, groups = np.lexsort((unused, self.group)), self.outcomes.groups
        for_a_group = max(capacity // groups, min(_LEAST_FOR_A_GROUP, _MOST_IN_ALL // groups), 1)
        rank_in_group = runs(np.bincount(self.group))[1]
        return self._only(order[rank_in_group < for_a_group])

    @cached_property
    def _by_group(self) -> tuple[Ints, Floats, Floats]:
        """For each group: its rows of the pool padded with -1, their constants and their values."""
        counts = np.bincount(self.group, minlength=self.outcomes.groups)
        rows = np.full((len(counts), counts.max()), -1)
        rows[runs(counts)] = np.argsort(self.group, kind="stable")
        constants, values = self.duals
        return rows, np.append(constants, -np.inf)[rows], values[rows].swapaxes(1, 2)

    def best(self, subproblem: Subproblem, state: Floats) -> tuple[Ints, Floats]:
        """For each outcome of the lower bound: its best row of the pool, and the bound it gives.

        An outcome whose group has no duals gets the row -1, and minus infinity.
        """
        xi, (rows, constants, values) = self.outcomes.lower.xi, self._by_group
        shifts = subproblem.shifts(np.tile(state, (len(xi), 1)), xi)
        shifts = shifts.reshape(len(rows), len(xi) // len(rows), shifts.shape[1])
        chunk, winners, heights = max(_CHUNK_ENTRIES // rows.size, 1), [], []
        for part in np.split(shifts, range(chunk, shifts.shape[1], chunk), axis=1):
            bounds = constants[:, None] - part @ values
            winners.append(bounds.argmax(axis=2))
            heights.append(bounds.max(axis=2))
        return np.take_along_axis(rows, np.hstack(winners), 1).ravel(), np.hstack(heights).ravel()


def _group_keys(outcomes: StageOutcomes) -> Floats:
    """What sets each group apart: its state of the lattice, its costs and its coefficients."""
    listing, product = outcomes.lower, outcomes.product
    grouping = [place for factor in product.factors if factor.in_costs for place in factor.places]
    columns = [*grouping, *range(product.width, listing.xi.shape[1])]
    keys = np.column_stack([listing.state, listing.xi[:, columns]])
    return keys[:: len(keys) // outcomes.groups] + 0.0
