"""The uniform distribution on a polytope, held as a list of simplices.

The number of simplices grows fast with the dimension. Where they cannot be had at once, the
polytope is a `PolytopeSet`, and they are sought with more patience only if a mean is needed.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from foldwise import deadline
from foldwise.arrays import Bools, Floats, Ints
from foldwise.distributions.density import Density
from foldwise.distributions.enclosure import Enclosure, enclose, implied_box, refusal
from foldwise.distributions.parts import Part, origin_of
from foldwise.distributions.polytope_set import PolytopeSet
from foldwise.errors import ModelError

_TOUCH = 1e-11
"""A vertex this close to a face lies on it, up to rounding."""
_LONG_INTEGER = 2_000
"""Each so many bits of two integers cost about as much to compare as two short ones."""


class _Effort(NamedTuple):
    """Limits on a triangulation. They are counts, so that every machine decides alike."""

    possible_vertices: float
    """Qhull cannot be interrupted, so it is judged beforehand by the most that it might find."""
    vertices: int
    simplices: int
    comparisons: float


_AT_ONCE = _Effort(3e4, 5_000, 50_000, 1e6)
_FOR_A_MEAN = _Effort(2e7, 50_000, 400_000, 5e7)


class _TooComplex(Exception):
    """A triangulation takes more than the effort allowed."""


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
    used = matrix.any(axis=1)
    if (bound[~used] < 0).any():
        raise refusal("infeasible")
    if not matrix.any(axis=0).all():
        raise refusal("unbounded")
    matrix, bound = matrix[used], bound[used]
    box = enclose(matrix, bound)
    if matrix.shape[1] == 1:
        ends = bound / matrix[:, 0]
        return Density.uniform(ends[matrix[:, 0] < 0].max(), ends[matrix[:, 0] > 0].min())
    try:
        return _triangulated(matrix, bound, box, _AT_ONCE)
    except (_TooComplex, ModelError):
        pass  # Faces that almost coincide do no harm either, until a mean is needed.
    # Limits that the user wrote keep their digits.
    low, high = implied_box(matrix, bound)
    near, top = 1e-9 * box.unit, box.corner + box.unit
    low = np.where(low > box.corner - near, low, box.corner)
    high = np.where(high < top + near, high, top)
    centre = box.corner + box.unit * box.inside
    return PolytopeSet("", low, high, centre, matrix, bound, _Later(matrix, bound, box))


def most_vertices(faces: int, size: int) -> int:
    """The most vertices that so many faces can give (McMullen's upper bound theorem).

    >>> most_vertices(6, 3)
    8
    """
    faces, half = max(faces, size + 1), size // 2
    rest = size - half
    return math.comb(faces - rest, half) + math.comb(faces - half - 1, rest - 1)


@dataclass(eq=False)
class _Later:
    """A triangulation that is made when first called for. It is None if out of reach."""

    matrix: Floats
    bound: Floats
    box: Enclosure

    def __call__(self) -> Polytope | None:
        return self._found

    @cached_property
    def _found(self) -> Polytope | None:
        try:
            return _triangulated(self.matrix, self.bound, self.box, _FOR_A_MEAN)
        except (_TooComplex, ModelError):
            return None


def _triangulated(matrix: Floats, bound: Floats, box: Enclosure, effort: _Effort) -> Polytope:
    from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

    (corner, unit, rows, limit, inside), size = box, matrix.shape[1]
    if size > 12 and len(rows) > size + 2:
        raise _TooComplex
    if (
        most_vertices(len(rows), size) > effort.possible_vertices
        or size**4 > 50 * effort.comparisons
    ):
        raise _TooComplex
    try:
        _probe(box, effort)
        points = HalfspaceIntersection(np.column_stack([rows, -limit]), inside).intersections
        if len(points) > effort.vertices:
            raise _TooComplex
        deadline.check()
        touches = limit - points @ rows.T < _TOUCH
        packed = np.packbits(touches, axis=1)
        first = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True)[1]
        touches, points = touches[first], points[first]
        simplices = _triangulate(touches, size, effort)
        volumes = np.abs(np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]]))
        if size <= 5:
            deadline.check()
            total = volumes.sum() / math.factorial(size)
            if abs(total / ConvexHull(points).volume - 1) > 1e-8:
                raise refusal("degenerate")
    except QhullError:
        raise refusal("degenerate") from None
    points = np.where(np.abs(points - np.round(points)) < 1e-14, np.round(points), points)
    low, high = corner + unit * points.min(axis=0), corner + unit * points.max(axis=0)
    offsets = (corner - np.clip(0.0, low, high)) + unit * points
    return Polytope(matrix, bound, low, high, offsets, simplices, volumes / volumes.sum())


def _probe(box: Enclosure, effort: _Effort) -> None:
    """Give up early if some of the faces already have far too many vertices.

    Each try has a few times the vertices of the last, so Qhull never runs long unwatched.
    """
    from scipy.spatial import HalfspaceIntersection

    faces, size = box.rows.shape
    order = np.random.default_rng(0).permutation(faces)
    # A simplex around the box keeps each try bounded.
    around = np.column_stack([np.vstack([-np.eye(size), np.ones(size)]), -np.ones(size + 1)])
    around[-1, -1] = -2.0 * size
    count = 2 * size
    while count < faces and most_vertices(faces, size) > _AT_ONCE.possible_vertices:
        deadline.check()
        some = np.column_stack([box.rows, -box.limit])[order[:count]]
        found = HalfspaceIntersection(np.vstack([around, some]), box.inside)
        if len(found.intersections) > effort.vertices:
            raise _TooComplex
        count = math.ceil(count * 3 ** (2 / max(size, 4)))
    deadline.check()


def _triangulate(touches: Bools, size: int, effort: _Effort) -> Ints:
    """Simplices from which vertex touches which inequality.

    A face is the union of the cones from one of its vertices over its facets that miss that
    vertex. Faces are sets of vertices, held as the bits of an integer.
    """
    bits = np.packbits(touches.T, axis=1, bitorder="little")
    planes = {int.from_bytes(plane.tobytes(), "little") for plane in bits}
    known: dict[int, Ints] = {}
    comparisons = 0

    def fill(face: int, dimension: int, cuts: set[int]) -> Ints:
        nonlocal comparisons
        apex = face.bit_length() - 1
        if dimension == 0:
            return np.array([[apex]])
        if face in known:
            return known[face]
        deadline.check()
        # Only the planes that cut this face can cut one of its facets.
        sides, facets = {face & cut for cut in cuts} - {face, 0}, list[int]()
        for side in deadline.watched(sorted(sides, reverse=True)):
            if not any(side & facet == side for facet in facets):
                facets.append(side)
        comparisons += (len(cuts) + len(sides) * len(facets) // 2) * (1 + apex // _LONG_INTEGER)
        if comparisons > effort.comparisons:
            raise _TooComplex
        bases = [fill(facet, dimension - 1, sides) for facet in facets if not facet >> apex & 1]
        count = sum(map(len, bases))
        if not count:
            raise refusal("degenerate")
        if count > effort.simplices:
            raise _TooComplex
        known[face] = np.column_stack([np.concatenate(bases), np.full(count, apex)])
        return known[face]

    return fill((1 << len(touches)) - 1, size, planes)
