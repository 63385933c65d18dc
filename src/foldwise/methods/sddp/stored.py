"""Multipliers from earlier solves, which bound every outcome that differs only in its shifts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from foldwise.arrays import Floats, Ints, Sparse, runs
from foldwise.canonical.stage import Stage
from foldwise.methods.sddp.cuts import Multipliers
from foldwise.methods.sddp.ledger import stacked
from foldwise.methods.sddp.outcomes import StageOutcomes

_MOST_STORED = 1_500
"""Multipliers kept for sharing. Trying them all then costs about as much as a few solves."""
_FOR_A_GROUP, _MOST_IN_GROUPS = 24, 50_000
"""Where there are many groups, each still keeps the first number, within the second in all."""
_CHUNK_ENTRIES = 2_000_000


@dataclass(frozen=True, eq=False)
class Stored:
    """Each set of multipliers holds for one group of outcomes. The more useful ones come first."""

    outcomes: StageOutcomes
    group: Ints
    multipliers: Multipliers
    records: Sparse | None = None
    """The same for the ledger. A policy that is only sampled needs none."""

    @staticmethod
    def of(outcomes: StageOutcomes, group: Ints, found: Multipliers, records: Sparse) -> "Stored":
        """Those that are proven, without repeats."""
        proven = np.flatnonzero(np.isfinite(found.constants))
        first = np.unique(np.column_stack([group, *found])[proven], axis=0, return_index=True)[1]
        return Stored(outcomes, group, found, records)._only(proven[first])

    def _only(self, kept: Ints) -> "Stored":
        records = None if self.records is None else self.records[kept]
        return Stored(self.outcomes, self.group[kept], self.multipliers.take(kept), records)

    def moved_to(self, outcomes: StageOutcomes) -> "Stored":
        """For refined outcomes, in which the groups may be more, or in another order."""
        if outcomes is self.outcomes or outcomes.groups == 1:
            return replace(self, outcomes=outcomes)
        known = {key.tobytes(): number for number, key in enumerate(_keys(outcomes))}
        group = np.array([known.get(key.tobytes(), -1) for key in _keys(self.outcomes)])[self.group]
        return replace(self, outcomes=outcomes, group=group)._only(np.flatnonzero(group >= 0))

    def joined(self, older: "Stored | None") -> "Stored":
        """With those of earlier solves."""
        if older is None:
            return self
        older = older.moved_to(self.outcomes)
        parts = zip(self.multipliers, older.multipliers, strict=True)
        together = Multipliers(*map(np.concatenate, parts))
        return Stored(
            self.outcomes,
            np.append(self.group, older.group),
            together,
            stacked([self.records, older.records]),
        )

    def trimmed(self, useful: Ints | None = None, most: int = _MOST_STORED) -> "Stored":
        """With the `useful` ones first, and about so many in all."""
        later = ~np.isin(np.arange(len(self.group)), [] if useful is None else useful)
        order, groups = np.lexsort((later, self.group)), self.outcomes.groups
        each = max(most // groups, min(_FOR_A_GROUP, _MOST_IN_GROUPS // groups), 1)
        return self._only(order[runs(np.bincount(self.group))[1] < each])

    @cached_property
    def _table(self) -> tuple[Ints, Floats, Floats]:
        """A row for each group: the numbers of its multipliers, their constants and values."""
        counts = np.bincount(self.group, minlength=self.outcomes.groups)
        number = np.full((len(counts), counts.max()), -1)
        number[runs(counts)] = np.argsort(self.group, kind="stable")
        constants, values = self.multipliers
        return number, np.append(constants, -np.inf)[number], values[number].swapaxes(1, 2)

    def best(self, stage: Stage, state: Floats) -> tuple[Ints, Floats]:
        """For each of the lower bound's outcomes: the best multipliers, and the bound they give.

        An outcome whose group has none gets the number -1, and minus infinity.
        """
        xi, (number, constants, values) = self.outcomes.lower.xi, self._table
        shifts = stage.shifts(np.tile(state, (len(xi), 1)), xi)
        shifts = shifts.reshape(len(number), len(xi) // len(number), shifts.shape[1])
        step, places, heights = max(_CHUNK_ENTRIES // number.size, 1), [], []
        for part in np.split(shifts, range(step, shifts.shape[1], step), axis=1):
            planes = constants[:, None] - part @ values
            places.append(planes.argmax(axis=2))
            heights.append(planes.max(axis=2))
        return np.take_along_axis(number, np.hstack(places), 1).ravel(), np.hstack(heights).ravel()


def _keys(outcomes: StageOutcomes) -> Floats:
    """What sets each group apart: its state of the lattice, its prices and its coefficients."""
    listing, product = outcomes.lower, outcomes.product
    places = [place for factor in product.factors if factor.priced for place in factor.places]
    columns = [*places, *range(product.width, listing.xi.shape[1])]
    every = np.column_stack([listing.state, listing.xi[:, columns]])
    return every[:: len(every) // outcomes.groups] + 0.0
