"""Checking observed values against a budget set, and moving them into it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from foldwise.arrays import Bools, Floats, Ints
from foldwise.canonical.names import Names
from foldwise.policies.observations.faults import RELATIVE, Faults, number


@dataclass(frozen=True, eq=False)
class Budgeted:
    """The support `abs(xi[entries]).sum() <= limit` of one source, within its ranges."""

    source: int
    entries: Ints
    limit: float

    def holds(self, xi: Floats) -> Bools:
        """Which rows keep to the budget."""
        return np.abs(xi[:, self.entries]).sum(axis=1) <= self.limit * (1 + 2 * RELATIVE)

    def fit(self, xi: Floats, level: Ints, names: Names, faults: Faults) -> None:
        """Move this source's columns of `xi` into the set, earlier stages first."""
        values, level = np.nan_to_num(xi[:, self.entries]), level[self.entries]
        sizes, left = np.abs(values), np.full(len(xi), self.limit)
        for now in np.unique(level):
            new = level == now
            spent = sizes[:, level <= now].sum(axis=1)
            explain = partial(self._complaint, names, spent)
            over = np.flatnonzero(spent > self.limit * (1 + 2 * RELATIVE))
            faults.note(over, self.entries[new], explain)
            kept = np.minimum(sizes[:, new], 1.0)
            rows = np.flatnonzero(kept.sum(axis=1) > left + 1e-14 * self.limit)
            kept[rows] = _shrunk(sizes[rows][:, new], left[rows])
            values[:, new] = np.sign(values[:, new]) * kept
            left = np.maximum(left - kept.sum(axis=1), 0.0)
        xi[:, self.entries] = values

    def _complaint(self, names: Names, spent: Floats, row: int) -> str:
        return (
            f'the absolute values of "{names.owner(self.entries[0]).name}" sum to '
            f"{number(spent[row])}, which is over its budget of {number(self.limit)}"
        )


def _shrunk(sizes: Floats, total: Floats) -> Floats:
    """The nearest rows within [0, 1] with these totals. Every entry gives up the same amount.

    >>> _shrunk(np.array([[3.0, 1.0, 0.5]]), np.array([1.5])).round(9).tolist()
    [[1.0, 0.5, 0.0]]
    """
    # Huge values are capped so that the bisection keeps its digits.
    sizes = np.minimum(sizes, 1e6)
    low, high = np.zeros(len(sizes)), sizes.max(axis=1)
    for _ in range(75 if len(sizes) else 0):
        middle = (low + high) / 2
        over = np.clip(sizes - middle[:, None], 0.0, 1.0).sum(axis=1) > total
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    return np.clip(sizes - high[:, None], 0.0, 1.0)
