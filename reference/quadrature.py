"""Points and weights that integrate products of two piecewise linear functions exactly."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, HalfspaceIntersection

from foldwise.arrays import Floats
from foldwise.distributions.parts import Outcomes, Part
from foldwise.distributions.polytope import Polytope

_THIN = 1e-10
"""A piece thinner than this is only the rounding of a kink that passes through a corner."""


def uniform_rule(
    distributions: Sequence[Part], normals: Floats, places: Sequence[Floats]
) -> tuple[Floats, Floats]:
    """A rule for uniform distributions, for kinks where `normals[i] @ xi` is in `places[i]`.

    The support is split at the kinks, and each piece into simplices. On a simplex with n corners,
    the weights 1 / (n (n + 1)) on each corner and n / (n + 1) on the centre are exact for
    quadratics. Every point lies in the support.
    """
    if not distributions:
        return np.zeros((1, 0)), np.ones(1)
    low = np.concatenate([distribution.low for distribution in distributions])
    width = np.concatenate([distribution.high for distribution in distributions]) - low
    corners = [
        np.concatenate(corner) for corner in itertools.product(*map(_corners, distributions))
    ]
    pieces = [(np.array(corners) - low) / width]
    for normal, kinks in zip(normals, places, strict=True):
        length = np.abs(normal * width).sum()
        for kink in kinks if length else ():
            plane = normal * width / length, (kink - normal @ low) / length
            pieces = [half for piece in pieces for half in _halves(piece, *plane)]
    simplices = np.concatenate([_simplices(piece) for piece in pieces])
    volume = np.abs(np.linalg.det(simplices[:, 1:] - simplices[:, :1]))
    n = len(low) + 1
    points = np.concatenate([simplices, simplices.mean(axis=1, keepdims=True)], axis=1)
    weights = np.outer(volume / volume.sum(), [1 / (n * (n + 1))] * n + [n / (n + 1)])
    return low + width * points.reshape(-1, len(low)), weights.ravel()


def joint_outcomes(distributions: Sequence[Outcomes]) -> tuple[np.ndarray, Floats]:
    """Every combination of their outcome numbers, one a column, and its probability."""
    counts = [len(distribution.points) for distribution in distributions]
    probability = np.ones(int(np.prod(counts)))
    number = np.zeros((len(distributions), len(probability)), dtype=np.int64)
    rest = np.arange(len(probability))
    for k, distribution in enumerate(distributions):
        rest, number[k] = np.divmod(rest, counts[k])
        probability *= distribution.probabilities[number[k]]
    return number, probability


def _corners(distribution: Part) -> Floats:
    if isinstance(distribution, Polytope):
        faces = np.column_stack([distribution.A, -distribution.b])
        return HalfspaceIntersection(faces, distribution.mean).intersections
    if not getattr(distribution, "flat", False):
        raise NotImplementedError("The reference takes uniform and finite distributions only.")
    return np.array([distribution.low, distribution.high])


def _halves(corners: Floats, normal: Floats, place: float) -> Iterator[Floats]:
    """The corners of the parts into which a plane splits a convex polytope."""
    height = corners @ normal - place
    below, above = height < -_THIN, height > _THIN
    if not (below.any() and above.any()):
        yield corners
        return
    share = (height[below, None] / (height[below, None] - height[above]))[..., None]
    crossings = (1 - share) * corners[below, None] + share * corners[above]
    for side in (~above, ~below):
        points = np.vstack([corners[side], *crossings])
        yield points[ConvexHull(points).vertices] if len(normal) > 1 else _ends(points)


def _ends(points: Floats) -> Floats:
    return np.array([points.min(axis=0), points.max(axis=0)])


def _simplices(corners: Floats) -> Floats:
    if corners.shape[1] == 1:
        return _ends(corners)[None]
    return corners[Delaunay(corners).simplices]
