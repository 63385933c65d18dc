"""The budget set: every |z_i| <= 1, and sum |z_i| <= budget."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foldwise.arrays import Floats
from foldwise.distributions.sets import UncertaintySet

_SLIGHT = 1e-6
"""A smaller share of a deviation is not worth a kink or a corner of its own."""


@dataclass(frozen=True, eq=False)
class BudgetSet(UncertaintySet):
    """With a budget of k + f, a corner has k entries at 1 or -1, and one at f or -f.

    So beside the budget itself, sum max(|z_i| - f, 0) <= k (1 - f) holds. That second face tells
    rules with kinks at f and -f that only k entries can deviate in full.
    """

    budget: float
    lack = "is a fw.Budget, a set with no probabilities"

    @staticmethod
    def of(name: str, size: int, budget: float) -> "BudgetSet":
        reach = np.full(size, min(budget, 1.0))
        return BudgetSet(name, -reach, reach, np.zeros(size), min(budget, float(size)))

    @cached_property
    def _thresholds(self) -> Floats:
        """For each face, the deviation beyond which an entry counts."""
        if self.budget >= self.high.sum():
            return np.zeros(0)
        fraction = self.budget % 1
        return np.array([0.0, fraction][: 1 + (self.budget > 1 and 1e-3 < fraction < 1 - 1e-3)])

    @property
    def room(self) -> Floats:
        return np.array([self.budget / self.high[0], self.budget // 1])[: len(self._thresholds)]

    @cached_property
    def kinks(self) -> Floats:
        return np.unique(np.concatenate([[0.0], self._thresholds, -self._thresholds])) + 0.0

    def terms(self, place: int, values: Floats) -> Floats:
        beyond = np.maximum(np.abs(values)[:, None] - self._thresholds, 0.0)
        return beyond / (self.high[place] - self._thresholds)

    def extremes(self, directions: Floats, held: Floats | None = None) -> Floats:
        held = np.full(directions.shape, np.nan) if held is None else held
        free = np.isnan(held)
        left = self.budget - np.nansum(np.abs(held), axis=1, keepdims=True)
        order = np.argsort(np.where(free, -np.abs(directions), 1.0), axis=1, kind="stable")
        sizes = self._tidy(np.clip(left - np.argsort(order, axis=1), 0.0, 1.0))
        return np.where(free, np.where(directions < 0, -sizes, sizes), held) + 0.0

    def _tidy(self, sizes: Floats) -> Floats:
        """Deviations without their rounding, so that equal histories compare as equal."""
        for exact in (0.0, self.budget % 1, 1.0):
            sizes = np.where(np.abs(sizes - exact) <= 1e-14 * self.budget, exact, sizes)
        return sizes

    def corners(self, up: Floats, down: Floats, most: int) -> tuple[Floats, Floats]:
        # Take as much as possible of the corner with the largest deviations, and go on with what
        # remains. Each step empties or fills one more entry (Caratheodory's construction).
        reach = self.high[0]
        excess = np.maximum((up + down) / reach, 1.0)
        up, down, left = up / excess, down / excess, 1.0
        points, shares = list[Floats](), list[float]()
        while left > _SLIGHT and len(points) < most:
            up, down = (np.where(side > _SLIGHT * reach, side, 0.0) for side in (up, down))
            total, rises = up + down, up >= down
            point = self.extremes(np.where(rises, total, -total)[None])[0] * (total > 0)
            size = np.abs(point)
            used, spare = size > 0, size < reach
            emptied = np.maximum(up, down)[used] / size[used]
            filled = (left * reach - total[spare]) / (reach - size[spare])
            share = min(emptied.min(initial=left), filled[filled > _SLIGHT].min(initial=left))
            up, down = up - share * np.maximum(point, 0), down + share * np.minimum(point, 0)
            left -= share
            points.append(point + 0.0)
            shares.append(share)
        return np.array(points), np.array(shares)

    def drawn_in(self, point: Floats) -> Floats:
        return point * (self.budget / max(np.abs(point).sum(), self.budget))
