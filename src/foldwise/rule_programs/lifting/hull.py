"""The exact lifted hull: the hull of the lifted vertices of the support's pieces."""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays import Bools, Floats, Ints, Sparse
from foldwise.rule_programs.lifting.group import Group
from foldwise.rule_programs.lifting.hats import Family, hat_values
from foldwise.rule_programs.lifting.mesh import Mesh, project, weights_on

_HOPELESS = 50
"""With this many times more corners than the vertices allowed, dropping the redundant ones would
not be enough, so it is not tried."""


def exact_vertices(
    group: Group, families: Sequence[Family], mesh: Mesh, most: int
) -> Sparse | None:
    """The test functions at the vertices, if there are at most `most` and they can matter."""
    kinked = any(len(family.nodes) > 2 for family in families)
    if not most or not (kinked or group.dimension < len(group.columns)):
        return None
    if group.dimension:
        if group.has_unseen_face():
            return None
        points = _vertices(group, families, mesh, most)
    else:
        points = _thinned(families, mesh, most)
    if len(points) > most:
        return None
    values = hat_values(families, mesh.columns, points)
    values.data[values.data < 1e-13] = 0.0
    values.eliminate_zeros()
    return values


def bends(families: Sequence[Family], columns: Ints, points: Floats) -> Bools:
    """Which points of a row of collinear ones have a node strictly between their neighbours."""
    keep = np.ones(len(points), dtype=bool)
    keep[1:-1] = False
    for family in families:
        values = project(points, columns, family.direction)
        low, high = np.minimum(values[:-2], values[2:]), np.maximum(values[:-2], values[2:])
        keep[1:-1] |= family.nodes.searchsorted(low, "right") < family.nodes.searchsorted(high)
    return keep


def _thinned(families: Sequence[Family], outcomes: Mesh, most: int) -> Floats:
    """The outcomes, without those that lie between two others of one piece along an axis."""
    points, axes = outcomes.points, [family for family in families if family.is_axis]
    if len(axes) > 8 or len(points) > _HOPELESS * 10 * most:
        return points
    places = outcomes.columns.searchsorted([family.direction.entries[0] for family in axes])
    for place in places:
        others = places[places != place]
        points = points[np.lexsort(points[:, [place, *others]].T)]
        keep = bends(families, outcomes.columns, points)
        keep[1:-1] |= (points[:-2, others] != points[2:, others]).any(axis=1)
        points = points[keep]
    return points


def _vertices(group: Group, families: Sequence[Family], mesh: Mesh, most: int) -> Floats:
    """The corners of the mesh at which enough breakpoints and faces meet to make a vertex.

    The others come from the diagonals of the mesh. A doubtful corner is kept, since
    a spare one does no harm.
    """
    points = mesh.points
    position = np.empty((len(families), len(points)))
    active = np.empty((len(points), len(families)), dtype=bool)
    for k, family in enumerate(families):
        values, nodes = project(points, mesh.columns, family.direction), family.nodes
        piece, share = family.locate(values)
        position[k] = np.round(piece + share, 11)
        distance = np.minimum(values - nodes[piece], nodes[piece + 1] - values)
        active[:, k] = distance <= 1e-8 * (nodes[-1] - nodes[0]) + family.noise
    held = np.flatnonzero(active.sum(axis=1) >= mesh.dimension)
    held = held[np.lexsort(position[:, held])]
    held = held[np.append(True, np.diff(position[:, held]).any(axis=0))]
    if len(held) > _HOPELESS * most:
        return points[held]
    moving = np.ptp(mesh.corners, axis=1).any(axis=0)
    normals = np.array([weights_on(mesh.columns, family.direction) for family in families])
    normals = (normals * (group.high - group.low))[:, moving]
    normals /= np.maximum(np.abs(normals).max(axis=1, keepdims=True), np.finfo(float).tiny)
    least = np.linalg.svd(active[held, :, None] * normals, compute_uv=False)[:, -1]
    return points[held[least > 1e-14]]
