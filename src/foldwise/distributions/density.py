"""A continuous scalar distribution, held as a piecewise polynomial density.

Every moment of such a distribution is a finite Gauss sum, so all moments belong to one measure.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre

from foldwise.arrays import Floats
from foldwise.distributions.parts import origin_of

_FLOOR = 1e-30
"""The least density, relative to the uniform one. A far tail is still part of the support."""
_TABLE = 1 << 14
"""Points in the table that sampling inverts."""
_TABLES_KEPT = 128
"""A table takes ten milliseconds to make, and a quarter of a megabyte to keep."""
_FLAT = np.ones((1, 1))


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@dataclass(frozen=True, eq=False)
class Density:
    """A distribution on `[start, stop]`. Its methods work with *offsets* from `origin_of(self)`."""

    start: float
    stop: float
    edges: Floats
    """(panels + 1,) the offsets between which the density is a polynomial."""
    series: Floats
    """(degree + 1, panels) the Legendre series of the density times the panel's width, so that
    row 0 holds the panels' probabilities."""

    @staticmethod
    def uniform(low: float, high: float) -> "Density":
        origin = min(max(low, 0.0), high)
        return Density(low, high, np.array([low - origin, high - origin]), _FLAT)

    @property
    def low(self) -> Floats:
        return np.array([self.start])

    @property
    def high(self) -> Floats:
        return np.array([self.stop])

    @cached_property
    def mean(self) -> Floats:
        if self.flat:
            return np.array([self.start / 2 + self.stop / 2])
        offsets, weights = self.rule(self.edges)
        return origin_of(self) + np.sum(offsets * weights)

    @property
    def spread(self) -> Floats:
        """The width of the panels that hold the middle half of the mass."""
        first, last = np.searchsorted(np.cumsum(self.series[0]), [0.25, 0.75])
        return np.array([self.edges[last + 1] - self.edges[first]])

    @property
    def flat(self) -> bool:
        return self.series.size == 1

    @property
    def degree(self) -> int:
        return len(self.series) - 1

    def at(self, corners: Floats, mixtures: Floats) -> Floats:
        """The density at `corners @ mixtures`, where each row of corners lies in one panel.

        The points are mixed in the panel's own coordinate, which a narrow panel needs.
        """
        panel = np.searchsorted(self.edges[1:-1], corners.mean(axis=1), side="right")
        left, right = self.edges[panel, None], self.edges[panel + 1, None]
        inside = np.clip(2 * (corners - left) / (right - left) - 1, -1, 1) @ mixtures
        value = legendre.legval(inside, self.series[:, panel, None], tensor=False)
        return np.maximum(value / (right - left), _FLOOR / (self.stop - self.start))

    def breaks(self, nodes: Floats) -> Floats:
        """Sorted offsets, together with the panel edges between the first and the last."""
        inner = self.edges[(self.edges > nodes[0]) & (self.edges < nodes[-1])]
        return np.union1d(nodes, inner) if len(inner) else nodes

    def rule(self, breaks: Floats) -> tuple[Floats, Floats]:
        """Offsets and probabilities, a row for each interval, that are exact for quadratics."""
        nodes, weights = gauss(self.degree // 2 + 2)
        left, width = breaks[:-1, None], (breaks[1:] - breaks[:-1])[:, None]
        offsets = left + width * nodes
        if self.flat:
            return offsets, weights * (width / (self.edges[1] - self.edges[0]))
        ends = np.column_stack([breaks[:-1], breaks[1:]])
        return offsets, weights * width * self.at(ends, np.array([1 - nodes, nodes]))

    def quantile(self, shares: Floats, low: float, high: float) -> Floats:
        """Conditional quantiles between two offsets, to the accuracy that sampling needs."""
        if self.flat:
            return low + shares * (high - low)
        below, grid = _table(self, float(low), float(high))
        return np.interp(shares * below[-1], below, grid)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        offsets = self.quantile(rng.random((count, 1)), self.edges[0], self.edges[-1])
        return np.clip(origin_of(self) + offsets, self.start, self.stop)


@lru_cache(maxsize=_TABLES_KEPT)
def _table(density: Density, low: float, high: float) -> tuple[Floats, Floats]:
    """The mass below each point of a fine grid between two offsets, and that grid."""
    breaks = density.breaks(np.array([low, high]))
    steps = max(_TABLE // len(breaks), 8) if density.degree else 1
    fine = np.arange((len(breaks) - 1) * steps + 1) / steps
    grid = np.interp(fine, np.arange(len(breaks)), breaks)
    return np.append(0.0, np.cumsum(density.rule(grid)[1].sum(axis=1))), grid
