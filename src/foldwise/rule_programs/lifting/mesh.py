"""Lists of simplices with masses: their products, and their division along hyperplanes.

A finite distribution is a mesh of dimension 0, so finite, continuous and mixed ones share this.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from foldwise import deadline
from foldwise.arrays import Bools, Floats, Ints, find
from foldwise.canonical.directions import Direction

LEAST_MASS = 1e-100
"""The least mass of a simplex, so that no product of masses rounds to 0 and leaves the support."""


class Impractical(Exception):
    """An exact computation would pass its budget."""


def weights_on(columns: Ints, direction: Direction) -> Floats:
    """A direction's weights on sorted columns. Its other entries are left out."""
    weights = np.zeros(len(columns) + 1)
    weights[find(columns, np.array(direction.entries))] = direction.weights
    return weights[:-1]


def project(points: Floats, columns: Ints, direction: Direction) -> Floats:
    """The part of a direction's value that these columns make up."""
    weights = weights_on(columns, direction)
    used = weights.nonzero()[0]
    return points[:, used[0]] * weights[used[0]] if len(used) == 1 else points @ weights


@dataclass(frozen=True, eq=False)
class Mesh:
    """Simplices in the space of some entries, each with its mass spread evenly."""

    columns: Ints
    """Sorted entries."""
    corners: Floats
    """(simplices, dimension + 1, columns)"""
    mass: Floats

    @property
    def dimension(self) -> int:
        return self.corners.shape[1] - 1

    @property
    def points(self) -> Floats:
        """All corners, simplex by simplex."""
        return self.corners.reshape(-1, len(self.columns))

    def values(self, direction: Direction) -> Floats:
        """These columns' part of a direction at each of the `points`."""
        return project(self.points, self.columns, direction)

    def where(self, keep: Bools | Ints | slice) -> "Mesh":
        return Mesh(self.columns, self.corners[keep], self.mass[keep])

    def clipped(self, direction: Direction, at: float, above: bool, budget: float) -> "Mesh":
        """The part on one side of a hyperplane."""
        mesh = self.sliced(direction, np.array([at]), budget)
        centre = (mesh.corners @ weights_on(self.columns, direction)).mean(axis=1)
        return mesh.where((centre > at) == above)

    def sliced(self, direction: Direction, places: Floats, budget: float) -> "Mesh":
        """The same measure, with no simplex across any of the sorted places."""
        if not self.dimension or not len(places) or not len(self.mass):
            return self
        weights = weights_on(self.columns, direction)
        noise = 2e-14 * float(np.abs(self.points).max(axis=0) @ np.abs(weights))
        corners, mass = self.corners, self.mass
        finished: list[tuple[Floats, Floats]] = []
        while True:
            values = corners @ weights
            first = places.searchsorted(values.min(axis=1) + 2 * noise, side="right")
            stop = places.searchsorted(values.max(axis=1) - 2 * noise, side="left")
            across = stop > first
            finished.append((corners[~across], mass[~across]))
            if not across.any():
                return Mesh(self.columns, *_joined(finished))
            budget -= finished[-1][0].size
            if (stop - first + 1)[across].sum() * corners[0].size > budget:
                raise Impractical
            heights = values[across] - places[(first + stop - 1)[across] // 2, None]
            corners, mass = _halved(corners[across], mass[across], heights, noise, budget)


def _halved(
    corners: Floats, mass: Floats, heights: Floats, noise: float, budget: float
) -> tuple[Floats, Floats]:
    """Split simplices at height 0, one crossing edge at a time."""
    finished = []
    while len(mass):
        deadline.check()
        if 2 * corners.size > budget:
            raise Impractical
        row, top, bottom = np.arange(len(mass)), heights.argmax(axis=1), heights.argmin(axis=1)
        up, down = heights[row, top], -heights[row, bottom]
        low = corners[row, bottom]
        crossing = low + (down / (up + down))[:, None] * (corners[row, top] - low)
        # The crossing replaces the top in one copy, and the bottom in the other.
        corners, heights = np.concatenate([corners, corners]), np.concatenate([heights, heights])
        moved = np.arange(len(corners)), np.concatenate([top, bottom])
        corners[moved], heights[moved] = np.concatenate([crossing, crossing]), 0.0
        mass = np.concatenate([mass * down / (up + down), mass * up / (up + down)])
        across = (heights.max(axis=1) > noise) & (heights.min(axis=1) < -noise)
        finished.append((corners[~across], mass[~across]))
        budget -= finished[-1][0].size
        corners, mass, heights = corners[across], mass[across], heights[across]
    return _joined(finished)


def _joined(parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def product(meshes: Sequence[Mesh], budget: float) -> Mesh:
    """The joint measure of independent meshes, if it takes at most `budget` numbers."""
    if len(meshes) == 1:
        return meshes[0]
    count, dimension = 1, 0
    for mesh in meshes:
        dimension += mesh.dimension
        count *= len(mesh.mass) * math.comb(dimension, mesh.dimension)
        if count * (dimension + 1) * sum(len(each.columns) for each in meshes) > budget:
            raise Impractical
    joint = meshes[0]
    for mesh in meshes[1:]:
        joint = _times(joint, mesh)
    return joint


def _times(first: Mesh, second: Mesh) -> Mesh:
    steps = _staircases(first.dimension, second.dimension)
    columns = np.sort(np.concatenate([first.columns, second.columns]))
    corners = np.empty((len(first.mass), len(second.mass), *steps.shape, len(columns)))
    corners[..., columns.searchsorted(first.columns)] = first.corners[:, None, steps]
    others = np.arange(steps.shape[1]) - steps
    corners[..., columns.searchsorted(second.columns)] = second.corners[None, :, others]
    mass = np.repeat(np.outer(first.mass, second.mass) / len(steps), len(steps))
    return Mesh(columns, corners.reshape(-1, *corners.shape[-2:]), np.maximum(mass, LEAST_MASS))


@cache
def _staircases(first: int, second: int) -> Ints:
    """A product of two simplices is one simplex for each monotone path through the pairs of their
    corners, all of equal volume. This gives the first simplex's corner at each step of each path.
    """
    paths = list(combinations(range(1, first + second + 1), first))
    moves = np.array(paths, dtype=np.int64).reshape(len(paths), first, 1)
    return (moves <= np.arange(first + second + 1)).sum(axis=1)
