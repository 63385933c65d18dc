"""Matching observed values to the outcomes of a finite distribution."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from foldwise.arrays import Bools, Floats, Ints
from foldwise.canonical.names import Names
from foldwise.policies.observations.faults import Faults, assignment, number, tolerance

_FAR = 1e6
"""Values further off than this many ranges are clipped, so that distances keep their digits."""
_APART = 1e12
"""The distance put between outcomes whose earlier stages differ, so that none is ever nearest."""


@dataclass(frozen=True, eq=False)
class FiniteSet:
    """The outcomes of one source. Row k of `points` is outcome number k."""

    source: int
    entries: Ints
    points: Floats
    between: bool
    """The source is scalar, and the policy is feasible between its outcomes too."""
    _trees: dict[int, tuple[Any, Ints, Ints]] = field(default_factory=dict, repr=False)

    @cached_property
    def _slack(self) -> Floats:
        """How far a value may be from each outcome and still match it.

        The cap by the outcomes' own size stops one remote outcome from widening all the others.
        """
        sizes = np.abs(self.points)
        usual = [
            np.quantile(column[column > 0], 0.5, method="lower") if column.any() else 0
            for column in sizes.T
        ]
        whole = tolerance(self.points.min(axis=0), self.points.max(axis=0))
        return np.minimum(whole, 1e-4 * np.maximum(sizes, usual))

    def fit(self, xi: Floats, level: Ints, names: Names, faults: Faults) -> Ints:
        """Move this source's columns of `xi` onto its outcomes, and give the outcome numbers."""
        if len(self.entries) == 1:
            return self._fit_scalar(xi[:, self.entries[0]], names, faults)
        given, level = xi[:, self.entries], level[self.entries]
        outcome, rows = np.zeros(len(xi), dtype=np.int64), np.arange(len(xi))
        for now in np.unique(level[level > 0]):
            new = np.flatnonzero(level == now)
            rows = rows[~np.isnan(given[np.ix_(rows, new)]).any(axis=1)]
            if not len(rows):
                break
            values = given[np.ix_(rows, new)]
            outcome[rows] = self._nearest(values, outcome[rows], level, int(now))
            matched = np.ix_(outcome[rows], new)
            off = np.abs(values - self.points[matched]) > self._slack[matched]
            explain = partial(self._mismatch, names, given, outcome, (level > 0) & (level <= now))
            faults.note(rows[off.any(axis=1)], self.entries[new], explain)
        xi[:, self.entries] = self.points[outcome]
        return outcome

    def _fit_scalar(self, values: Floats, names: Names, faults: Faults) -> Ints:
        points = self.points[:, 0]
        values[np.isnan(values)] = points[0]
        above = np.searchsorted(points, values).clip(1, len(points) - 1)
        outcome = above - (values - points[above - 1] <= points[above] - values)
        close = np.abs(values - points[outcome]) <= self._slack[outcome, 0]
        if self.between:
            np.copyto(values, points[outcome], where=close)
            return outcome
        faults.note(
            np.flatnonzero(~close),
            self.entries,
            lambda row: (
                f"{names.label(self.entries[0])} = {number(values[row])} lies "
                f"{'between' if points[0] < values[row] < points[-1] else 'beyond'} the "
                f"outcomes {number(points[above[row] - 1])} and {number(points[above[row]])}, "
                "where this policy is not known to be feasible"
            ),
        )
        values[:] = points[outcome]
        return outcome

    def _nearest(self, values: Floats, so_far: Ints, level: Ints, now: int) -> Ints:
        """The nearest outcome at level `now`, among those that begin as outcomes `so_far` do."""
        points = self.points[:, level == now]
        low, high = points.min(axis=0), points.max(axis=0)
        # Dividing by a power of two is exact, so outcomes that nearly coincide stay distinct.
        unit = np.exp2(np.round(np.log2(high - low)))
        if now not in self._trees:
            from scipy.spatial import KDTree

            past = np.unique(self.points[:, level < now], axis=0, return_inverse=True)[1].ravel()
            places = np.column_stack([past * _APART, points / unit])
            places, first = np.unique(places, axis=0, return_index=True)
            self._trees[now] = KDTree(places), past, first
        tree, past, first = self._trees[now]
        values = values.clip(low - _FAR * unit, high + _FAR * unit)
        return first[tree.query(np.column_stack([past[so_far] * _APART, values / unit]))[1]]

    def _mismatch(self, names: Names, given: Floats, outcome: Ints, shown: Bools, row: int) -> str:
        entries = self.entries[shown]
        return (
            f"{assignment(names, entries, given[row, shown])} matches no outcome; "
            f"the nearest has {assignment(names, entries, self.points[outcome[row], shown])}"
        )
