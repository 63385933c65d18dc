"""The independent parts of a distribution. Everything after the model sees only these."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from foldwise.arrays import Floats


class Part(Protocol):
    """The joint distribution of a few random entries, with bounded support."""

    @property
    def low(self) -> Floats:
        """The least value of each entry."""

    @property
    def high(self) -> Floats:
        """The greatest value of each entry."""

    @property
    def mean(self) -> Floats:
        """The mean of each entry."""

    @property
    def spread(self) -> Floats:
        """Roughly how far apart typical values of each entry are. It sets units, not bounds."""

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Independent draws, one a row."""


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A finite distribution. The rows of `points` are distinct, sorted and of positive mass.

    A row's position is the *outcome number*. A constant is a distribution with one outcome.
    """

    points: Floats
    probabilities: Floats

    @property
    def low(self) -> Floats:
        return self.points.min(axis=0)

    @property
    def high(self) -> Floats:
        return self.points.max(axis=0)

    @property
    def mean(self) -> Floats:
        return np.clip(self.probabilities @ self.points, self.low, self.high)

    @property
    def spread(self) -> Floats:
        """The distance between the quartiles, or else twice the mean distance from them."""
        order = np.argsort(self.points, axis=0)
        points, below = (
            np.take_along_axis(self.points, order, 0),
            self.probabilities[order].cumsum(0),
        )
        entry = np.arange(points.shape[1])
        first, third = (points[np.argmax(below >= share, axis=0), entry] for share in (0.25, 0.75))
        return np.where(
            third > first, third - first, 2 * self.probabilities @ abs(self.points - first)
        )

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.points[rng.choice(len(self.points), count, p=self.probabilities)]


def merged(points: Floats, weights: Floats) -> Outcomes:
    """The distribution that gives these rows these weights, which need not sum to 1."""
    points, weights = points[weights > 0] + 0.0, weights[weights > 0]
    order = np.lexsort(points.T[::-1])
    points, weights = points[order], weights[order]
    first = np.flatnonzero(np.append(True, (points[1:] != points[:-1]).any(axis=1)))
    return Outcomes(points[first], np.add.reduceat(weights, first) / weights.sum())


def constant(value: float) -> Outcomes:
    """The distribution of a number that is not random."""
    return Outcomes(np.array([[value]], dtype=float), np.ones(1))


def origin_of(part: Part) -> Floats:
    """The point of a part's box that is nearest to zero.

    Continuous parts and liftings measure from here, so that 1e6 +- 1 loses no digits.
    """
    return np.minimum(np.maximum(part.low, 0.0), part.high)
