"""A source's support in pieces, which bound the mean of a convex function from both sides.

Each piece is a simplex. Its mass at its conditional mean gives a lower bound (Jensen), and its
mass spread onto its corners by the hat functions gives an upper one (Edmundson and Madansky).
For a concave function the two change places. A single outcome is a piece with no width.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from foldwise.arrays import Floats, Ints, totals
from foldwise.distributions.density import Density
from foldwise.distributions.parts import Outcomes, Part, origin_of
from foldwise.distributions.polytope import Polytope

_NARROWEST = 1e-9
"""A piece narrower than this share of its values is not split, since its hats would be rounding."""


@dataclass(frozen=True, eq=False)
class Partition:
    distribution: Part
    origin: Floats
    corners: Floats
    """(pieces, corners, entries) as offsets from the origin. Each is a point of the support."""
    weights: Floats
    """(pieces, corners) the mass of each corner's hat within its piece."""

    @staticmethod
    def listed(distribution: Outcomes) -> "Partition":
        """Each outcome as a piece of its own, so that both bounds are exact."""
        points, masses = distribution.points, distribution.probabilities
        return Partition(distribution, np.zeros(points.shape[1]), points[:, None], masses[:, None])

    @staticmethod
    def coarsest(distribution: Part) -> "Partition":
        if isinstance(distribution, Polytope):
            corners = distribution.vertices[distribution.simplices]
            weights = np.outer(distribution.shares, np.full(corners.shape[1], 1 / corners.shape[1]))
            return Partition(distribution, origin_of(distribution), corners, weights)
        if isinstance(distribution, Density):
            return _of_density(distribution, distribution.edges[[0, -1]])
        assert isinstance(distribution, Outcomes)
        if distribution.points.shape[1] > 1:
            return Partition.listed(distribution)
        return _of_runs(distribution, np.zeros(1, dtype=np.int64))

    @cached_property
    def _centres(self) -> Floats:
        masses = self.weights.sum(axis=1, keepdims=True)
        evenly = np.full(self.weights.shape, 1 / self.weights.shape[1])
        shares = np.divide(self.weights, masses, out=evenly, where=masses > 0)
        first = self.corners[:, 0]
        return first + np.einsum("pc,pce->pe", shares, self.corners - first[:, None])

    @cached_property
    def _nodes(self) -> tuple[Floats, Ints]:
        """The distinct corners, and the number among them of each piece's corners."""
        flat = self.corners.reshape(-1, self.corners.shape[2])
        nodes, number = np.unique(flat, axis=0, return_inverse=True)
        return nodes, number.reshape(self.weights.shape)

    def count(self, at_corners: bool) -> int:
        """How many `atoms` there are."""
        return len(self._nodes[0]) if at_corners else len(self.weights)

    def atoms(self, at_corners: bool) -> tuple[Floats, Floats]:
        """Points and their probabilities: at the corners, or else at the conditional means."""
        if at_corners:
            offsets, number = self._nodes
            masses = totals(number.ravel(), self.weights.ravel(), len(offsets))
        else:
            offsets, masses = self._centres, self.weights.sum(axis=1)
        points = np.clip(self.origin + offsets, self.distribution.low, self.distribution.high)
        return points, masses / masses.sum()

    def located(self, values: Floats, at_corners: bool) -> tuple[Ints, Floats]:
        """For each draw, the `atoms` that stand for it and their weights.

        The distribution must not be a polytope.
        """
        corners = self.origin + self.corners
        if corners.shape[2] == 1:
            piece = np.searchsorted(corners[1:, 0, 0], values[:, 0], side="right")
        else:  # A joint distribution is listed in full, so each draw equals one of its pieces.
            known = {row.tobytes(): number for number, row in enumerate(corners[:, 0] + 0.0)}
            piece = np.array([known[(row + 0.0).tobytes()] for row in values])
        if not at_corners or corners.shape[1] == 1:
            atom = self._nodes[1][piece] if at_corners else piece[:, None]
            return atom, np.ones((len(piece), 1))
        left, right = corners[piece, :, 0].T
        share = (values[:, 0] - left) / np.where(right > left, right - left, np.inf)
        return self._nodes[1][piece], np.column_stack([1 - share, share])

    def errors(self, slopes: Floats) -> Floats:
        """About how far apart each piece leaves the two bounds, given the slopes at the corners."""
        away = self.corners - self._centres[:, None]
        rise = np.einsum("pce,pce->pc", slopes[self._nodes[1]], away)
        width = np.abs(away).max(axis=(1, 2))
        wide = width > _NARROWEST * np.abs(self.corners).max(axis=(1, 2))
        return wide * np.abs((self.weights * rise).sum(axis=1)) / 2

    def refined(self, pieces: Ints) -> "Partition":
        """The partition with each of these pieces split in two."""
        distribution, means = self.distribution, self._centres[pieces, 0]
        if isinstance(distribution, Density):
            return _of_density(distribution, np.union1d(self.corners, means))
        if isinstance(distribution, Outcomes):
            values, ends = distribution.points[:, 0], self.corners[:, :, 0]
            first, last = np.searchsorted(values, ends.T)
            new = np.searchsorted(values, means, side="right").clip(first[pieces] + 1, last[pieces])
            return _of_runs(distribution, np.union1d(first, new))
        return self._bisected(pieces)

    def finest(self, most: int) -> "Partition":
        """The partition refined to about `most` pieces, placed to bound a parabola well."""
        found, width = self, np.maximum(self.distribution.high - self.distribution.low, 1e-300)
        while (room := most - len(found.weights)) > 0:
            errors = found.errors(found._nodes[0] / width**2)
            if not errors.any():
                break
            chosen = np.argsort(-errors, kind="stable")[:room]
            found = found.refined(np.sort(chosen[errors[chosen] > errors.max() / 8]))
        return found

    def _bisected(self, pieces: Ints) -> "Partition":
        """Halve the longest edge of some simplices. The density is flat, so each half gets half."""
        old, each = self.corners[pieces], np.arange(len(pieces))
        scaled = old / (self.distribution.high - self.distribution.low)
        lengths = ((scaled[:, :, None] - scaled[:, None]) ** 2).sum(axis=3)
        one, other = np.divmod(lengths.reshape(len(old), -1).argmax(axis=1), old.shape[1])
        corners, weights, twins = self.corners.copy(), self.weights.copy(), old.copy()
        corners[pieces, one] = twins[each, other] = (old[each, one] + old[each, other]) / 2
        weights[pieces] /= 2
        return replace(
            self, corners=np.vstack([corners, twins]), weights=np.vstack([weights, weights[pieces]])
        )


def _of_density(density: Density, nodes: Floats) -> Partition:
    """The partition of a density into the intervals between sorted offsets from its origin."""
    breaks = density.breaks(nodes)
    offsets, masses = density.rule(breaks)
    piece = np.repeat(np.searchsorted(nodes, breaks[:-1], side="right") - 1, offsets.shape[1])
    ends = np.column_stack([nodes[:-1], nodes[1:]])
    weights = _hats(ends, piece, offsets.ravel(), masses.ravel())
    return Partition(density, origin_of(density), ends[:, :, None], weights)


def _of_runs(distribution: Outcomes, first: Ints) -> Partition:
    """Runs of the sorted outcomes of a scalar, which begin at these outcome numbers."""
    values = distribution.points[:, 0]
    ends = np.column_stack([values[first], values[np.append(first[1:], len(values)) - 1]])
    piece = np.searchsorted(first, np.arange(len(values)), side="right") - 1
    weights = _hats(ends, piece, values, distribution.probabilities)
    return Partition(distribution, np.zeros(1), ends[:, :, None], weights)


def _hats(ends: Floats, piece: Ints, values: Floats, masses: Floats) -> Floats:
    """The mass that each interval's two hats take from values that lie in the given intervals."""
    left, right = ends[piece].T
    width = np.where(right > left, right - left, 1.0)
    shares = np.where(right > left, (right - values) / width, 1.0), (values - left) / width
    return np.column_stack([totals(piece, masses * share.clip(0), len(ends)) for share in shares])
