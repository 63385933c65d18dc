"""The uniform distribution on a polytope, held as a list of simplices."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from foldwise.arrays import Bools, Floats, Ints
from foldwise.distributions.density import Density
from foldwise.distributions.parts import Part, origin_of
from foldwise.errors import ModelError, UnsupportedError

_FLAT = 1e-8
"""The least radius of a ball inside, where the bounding box is a unit cube."""
_TOUCH = 1e-11
"""A vertex this close to a face lies on it, up to rounding."""
_MOST_SIMPLICES = 400_000
_MOST_VERTICES = 50_000
"""These two bound the memory and time of a triangulation, which grow fast with the dimension."""


@dataclass(frozen=True, eq=False)
class Polytope:
    """Uniform on `{x : A x <= b}`. No row of A is zero."""

    A: Floats
    b: Floats
    low: Floats
    high: Floats
    vertices: Floats
    """As offsets from `origin_of(self)`."""
    simplices: Ints
    """(count, dimension + 1) vertex numbers."""
    shares: Floats
    """The probability of each simplex."""

    @cached_property
    def mean(self) -> Floats:
        corners = self.simplices.shape[1]
        weights = np.bincount(self.simplices.ravel(), np.repeat(self.shares, corners) / corners)
        return origin_of(self) + weights @ self.vertices[: len(weights)]

    @property
    def spread(self) -> Floats:
        return self.high - self.low

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        chosen = self.simplices[rng.choice(len(self.shares), count, p=self.shares)]
        mixture = rng.dirichlet(np.ones(chosen.shape[1]), count)
        offsets = np.einsum("sc,scn->sn", mixture, self.vertices[chosen])
        return np.clip(origin_of(self) + offsets, self.low, self.high)


def polytope(matrix: Floats, bound: Floats) -> Part:
    """The uniform distribution on `{x : matrix @ x <= bound}`."""
    from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

    used = matrix.any(axis=1)
    if (bound[~used] < 0).any():
        raise _refusal("infeasible")
    if not matrix.any(axis=0).all():
        raise _refusal("unbounded")
    matrix, bound = matrix[used], bound[used]
    size = matrix.shape[1]
    corner, unit = np.zeros(size), _units(matrix, bound)
    # The first box is only as good as the solver's tolerance in the guessed units.
    for _ in range(2):
        low, high = _box(*_rescaled(matrix, bound, corner, unit))
        corner, unit = corner + unit * low, unit * (high - low)
        if (unit <= 1e-14 * np.abs(corner)).any():
            raise _refusal("flat")
    rows, limit = _rescaled(matrix, bound, corner, unit)
    near = limit < 2 * size
    rows, limit = rows[near], limit[near]
    ball = _least(-np.eye(size + 1)[-1], np.column_stack([rows, np.ones(len(rows))]), limit)
    if (limit - rows @ ball[:-1]).min() < _FLAT:
        raise _refusal("flat")
    if size == 1:
        ends = bound / matrix[:, 0]
        return Density.uniform(ends[matrix[:, 0] < 0].max(), ends[matrix[:, 0] > 0].min())
    if size > 12 and len(rows) > size + 2:
        raise _too_complex()

    try:
        points = HalfspaceIntersection(np.column_stack([rows, -limit]), ball[:-1]).intersections
        if len(points) > _MOST_VERTICES:
            raise _too_complex()
        touches, first = np.unique(limit - points @ rows.T < _TOUCH, axis=0, return_index=True)
        points = points[first]
        simplices = _triangulate(touches, size)
        volumes = np.abs(np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]]))
        total = volumes.sum() / np.prod(np.arange(1.0, size + 1))
        if size <= 5 and abs(total / ConvexHull(points).volume - 1) > 1e-8:
            raise _refusal("degenerate")
    except QhullError:
        raise _refusal("degenerate") from None
    points = np.where(np.abs(points - np.round(points)) < 1e-14, np.round(points), points)
    low, high = corner + unit * points.min(axis=0), corner + unit * points.max(axis=0)
    offsets = (corner - np.clip(0.0, low, high)) + unit * points
    return Polytope(matrix, bound, low, high, offsets, simplices, volumes / volumes.sum())


def _units(matrix: Floats, bound: Floats) -> Floats:
    """A unit for each coordinate in which the numbers of each inequality are of like size."""
    table = np.column_stack([matrix, bound])
    held = table != 0
    logs, column = np.log2(np.abs(np.where(held, table, 1.0))), np.zeros(table.shape[1])
    for _ in range(30):
        row = ((logs + column) * held).sum(axis=1) / held.sum(axis=1)
        column = ((row[:, None] - logs) * held).sum(axis=0) / np.maximum(held.sum(axis=0), 1)
    unit = np.exp2(np.round(column[:-1] - column[-1]))
    # A remote face must not shrink the others into the solver's tolerance.
    distances = np.abs(_rescaled(matrix, bound, np.zeros(len(unit)), unit)[1])
    middle = np.median(distances[distances > 0]) if distances.any() else 1.0
    return unit * np.exp2(np.round(np.log2(middle)) - 10)


def _rescaled(matrix: Floats, bound: Floats, corner: Floats, unit: Floats) -> tuple[Floats, Floats]:
    """The inequalities in u, where x = corner + unit * u, with rows of length 1."""
    length = np.linalg.norm(matrix * unit, axis=1)
    return matrix * unit / length[:, None], (bound - matrix @ corner) / length


def _least(cost: Floats, rows: Floats, limit: Floats) -> Floats:
    from foldwise.lp.small import minimize

    status, point = minimize(cost, rows, limit)
    if status != "optimal":
        raise _refusal(status)
    return point


def _box(rows: Floats, limit: Floats) -> tuple[Floats, Floats]:
    axes = np.eye(rows.shape[1])
    low, high = ([_least(sign * axis, rows, limit) @ axis for axis in axes] for sign in (1, -1))
    return np.array(low), np.array(high)


def _triangulate(touches: Bools, size: int) -> Ints:
    """Simplices from which vertex touches which inequality.

    A face is the union of the cones from one of its vertices over its facets that miss that
    vertex. Faces are sets of vertices, held as the bits of an integer.
    """
    planes = {sum(1 << int(vertex) for vertex in np.flatnonzero(plane)) for plane in touches.T}

    @cache
    def fill(face: int, dimension: int) -> Ints:
        apex = face.bit_length() - 1
        if dimension == 0:
            return np.array([[apex]])
        facets: list[int] = []
        for side in sorted({face & plane for plane in planes} - {face, 0}, reverse=True):
            if not any(side & facet == side for facet in facets):
                facets.append(side)
        bases = [fill(facet, dimension - 1) for facet in facets if not facet >> apex & 1]
        count = sum(map(len, bases))
        if not count:
            raise _refusal("degenerate")
        if count > _MOST_SIMPLICES:
            raise _too_complex()
        return np.column_stack([np.concatenate(bases), np.full(count, apex)])

    return fill((1 << len(touches)) - 1, size)


def _refusal(kind: str) -> ModelError:
    cause = {
        "infeasible": "is empty: no x meets A x <= b. Check the signs of A and b.",
        "unbounded": "is unbounded. Add inequalities that limit every entry on both sides.",
        "flat": "is flat: it has no interior. Drop an entry that the others determine, and write "
        "it as an expression of them.",
        "degenerate": "has faces that almost coincide. Remove the near repeats from A and b.",
    }[kind]
    return ModelError(f"The polytope of fw.UniformPolytope {cause}")


def _too_complex() -> UnsupportedError:
    return UnsupportedError(
        "The polytope of fw.UniformPolytope has too many dimensions or faces for exact moments. "
        "Declare independent groups of entries separately, or give draws from it to fw.Discrete."
    )
