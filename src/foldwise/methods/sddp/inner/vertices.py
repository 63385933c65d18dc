"""The vertices of a box as planes cut it down, by the double description method.

Qhull cannot take flat or unbounded sets, and these are often both. Each vertex is solved before it
counts, so a slip here can only weaken the policy.
"""

import numpy as np

from foldwise.arrays import Bools, Floats

_ON_PLANE = 1e-10
"""A vertex this close to a plane, as a share of its terms, lies on it."""


class Polyhedron:
    """A box that may be open along some axes, less what planes have cut off.

    >>> square = Polyhedron(np.array([[0.0, 0], [2, 2]]), np.zeros((2, 2), dtype=bool))
    >>> square.cut(np.array([1.0, 1, -1]))
    >>> sorted(square.vertices.tolist())
    [[0.0, 0.0], [0.0, 1.0], [1.0, 0.0]]
    """

    def __init__(self, box: Floats, open_: Bools) -> None:
        """`open_` marks the lower and the upper sides of the box that are left out."""
        size = box.shape[1]
        closed, half_open = np.flatnonzero(self.closed(box, open_)), open_[0] != open_[1]
        ends = (np.arange(2 ** len(closed))[:, None] >> np.arange(len(closed))) & 1
        start = np.where(open_[0], np.where(open_[1], box.mean(axis=0), box[1]), box[0])
        points = np.tile(np.append(start, 1.0), (len(ends), 1))
        points[:, closed] = box[ends, closed]
        rays = np.eye(size, size + 1)[half_open] * np.where(open_[1], 1.0, -1.0)[half_open, None]
        self._generators = np.vstack([points, rays])
        """Vertices followed by a 1, and then rays followed by a 0."""
        on_faces = np.column_stack([ends == 0, ends == 1, np.ones((len(ends), len(rays)), bool)])
        along = np.column_stack(
            [np.ones((len(rays), 2 * len(closed)), bool), ~np.eye(len(rays), dtype=bool)]
        )
        self._touches = np.column_stack(
            [np.vstack([on_faces, along]), self._generators[:, -1] == 0]
        )
        self._dimension = len(closed) + len(rays)

    @staticmethod
    def closed(box: Floats, open_: Bools) -> Bools:
        """The axes with two distinct ends. Each doubles the number of vertices."""
        return ~open_.any(axis=0) & (box[1] > box[0])

    @property
    def vertices(self) -> Floats:
        return self._generators[self._generators[:, -1] > 0, :-1] + 0.0

    def inward(self, vertex: Floats) -> Floats:
        """A step from a vertex into the set: to the middle of the vertices, and along each ray."""
        rays = self._generators[self._generators[:, -1] == 0, :-1]
        middle = self.vertices.mean(axis=0) if len(self.vertices) else vertex
        return middle - vertex + np.maximum(np.abs(vertex), 1.0) * rays.sum(axis=0)

    def cut(self, plane: Floats) -> None:
        """Keep the part where slopes times state, plus the intercept, is at most 0."""
        generators, touches = self._generators, self._touches
        height = generators @ plane
        height[np.abs(height) <= _ON_PLANE * (np.abs(generators) @ np.abs(plane))] = 0.0
        height = np.where(generators[:, -1] > 0, height, np.minimum(height, 0.0))
        outside, inside = np.flatnonzero(height > 0), np.flatnonzero(height < 0)
        # Two generators share an edge if no third touches all the faces that both do.
        faces = touches.astype(np.float32)
        pairs = np.nonzero(faces[outside] @ faces[inside].T >= self._dimension - 1)
        one, other = outside[pairs[0]], inside[pairs[1]]
        common = touches[one] & touches[other]
        edge = (common.astype(np.float32) @ faces.T == common.sum(axis=1)[:, None]).sum(axis=1) == 2
        one, other = one[edge], other[edge]
        step = generators[other] - generators[other, -1:] * generators[one]
        new = generators[one] - (height[one] / (step @ plane))[:, None] * step
        kept = height <= 0
        self._generators = np.vstack([generators[kept], new])
        on_plane = np.append(height[kept] == 0, np.ones(len(new), dtype=bool))
        self._touches = np.column_stack([np.vstack([touches[kept], common[edge]]), on_plane])
