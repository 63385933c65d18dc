"""Moments by dividing the support into simplices and integrating over each.

On each simplex of a mesh, the test functions and the entries are linear. So with their values at
the corners in W, and M = E[l l^T] for the barycentric coordinates l, their second moments are
W^T M W. For a uniform density, M is mass (1 + I) / ((d + 1) (d + 2)).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from foldwise import deadline
from foldwise.arrays import Floats, Sparse
from foldwise.distributions.density import Density
from foldwise.rule_programs.lifting.hats import Family, first_rows, from_dense, hat_values
from foldwise.rule_programs.lifting.mesh import LEAST_MASS, Impractical, Mesh

_CHUNK = 1 << 20
"""Numbers handled at a time: enough for NumPy to be efficient, and only 8 MB."""
_MOST_TERMS = 1e9
"""The most terms of Legendre series that one mesh may evaluate."""
_MOST_NODES = 200_000
"""The most Gauss nodes on one simplex. Their number grows as a power of the dimension."""


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments that a `Block` holds, over all columns of a group and as offsets."""

    mass: float
    mean: Floats
    weight: Floats
    centres: Floats
    gram: Sparse | None


def integrate(
    mesh: Mesh, densities: dict[int, Density], families: Sequence[Family], gram: bool
) -> Moments:
    """The moments of families that are linear on each simplex of a mesh."""
    local = local_moments(mesh, densities)
    mass, corners = float(local.sum()), mesh.dimension + 1
    local = local / mass
    shares = local.sum(axis=2).ravel()
    mean = np.clip(shares @ mesh.points, mesh.points.min(axis=0), mesh.points.max(axis=0))
    size = int(first_rows(families)[-1]) if families else 0
    weight, first = np.zeros(size), np.zeros((size, len(mean)))
    dense = size <= max(64, 16 * len(families))
    second = np.zeros((size, size)) if dense else sparse.csr_array((size, size))
    step = max(_CHUNK // (corners * (2 * len(families) + len(mean))), 1)
    for begin in range(0, len(local) if families else 0, step):
        deadline.check()
        part, form = mesh.where(slice(begin, begin + step)), local[begin : begin + step]
        values = hat_values(families, mesh.columns, part.points)
        if dense:
            values = values.toarray()
            weighted = (form @ values.reshape(len(form), corners, size)).reshape(-1, size)
        else:
            pointers = np.arange(len(form) + 1)
            weighted = sparse.bsr_array((form, pointers[:-1], pointers)).tocsr() @ values
        weight += weighted.sum(axis=0)
        first += weighted.T @ (part.points - mean)
        if gram:
            second = second + values.T @ weighted
    second = (second + second.T) / 2
    second = from_dense(second) if dense else sparse.csr_array(second)
    return Moments(mass, mean, weight, first / weight[:, None], second if gram else None)


def local_moments(mesh: Mesh, densities: dict[int, Density]) -> Floats:
    """(simplices, d + 1, d + 1) the matrices M.

    A density is a polynomial on each simplex. Gauss rules rise in order until two in a row agree,
    or until the rule is exact for that degree.
    """
    corners = mesh.dimension + 1
    local = mesh.mass[:, None, None] * ((1 + np.eye(corners)) / (corners * (corners + 1)))
    curved = {
        entry: distribution for entry, distribution in densities.items() if not distribution.flat
    }
    if not curved:
        return local
    degree = sum(distribution.degree for distribution in curved.values())
    exact, work = degree // 2 + 2, 0.0
    pending, order = np.arange(len(local)), exact if exact <= 6 else 4
    before = np.full_like(local, np.nan)
    while len(pending):
        work += len(pending) * float(order) ** mesh.dimension * (degree + 4 * len(curved))
        if work > _MOST_TERMS or order**mesh.dimension > _MOST_NODES:
            raise Impractical
        local[pending] = _by_rule(mesh.where(pending), curved, order)
        change = np.abs(local[pending] - before[pending]).sum(axis=(1, 2))
        allowed = 1e-11 * (local[pending].sum(axis=(1, 2)) + local.sum() / len(local))
        before[pending] = local[pending]
        pending = pending[~(change <= allowed) & (order < exact)]
        order = min(order + max(order // 3, 2), exact)
    return local


def density_at(mesh: Mesh, densities: dict[int, Density], mixtures: Floats) -> Floats:
    """(simplices, points) the factor on the mesh's own mass, at mixtures of the corners."""
    value = np.ones((len(mesh.mass), mixtures.shape[-1]))
    for entry, distribution in densities.items():
        if not distribution.flat:
            value *= distribution.at(mesh.corners[:, :, mesh.columns.searchsorted(entry)], mixtures)
    return value


def _by_rule(mesh: Mesh, densities: dict[int, Density], order: int) -> Floats:
    mixtures, weights = _conical_rule(mesh.dimension, order)
    products = (mixtures[:, None] * mixtures * weights).reshape(-1, len(weights)).T
    step, parts = max((1 << 15) // len(weights), 1), []
    for begin in range(0, len(mesh.mass), step):
        deadline.check()
        part = mesh.where(slice(begin, begin + step))
        mass = part.mass[:, None] * density_at(part, densities, mixtures)
        parts.append(np.maximum(mass, LEAST_MASS) @ products)
    return np.concatenate(parts).reshape(-1, len(mixtures), len(mixtures))


@cache
def _conical_rule(dimension: int, order: int) -> tuple[Floats, Floats]:
    """Barycentric nodes, as columns, and positive weights of degree 2 order - 1 on a simplex."""
    from scipy.special import roots_jacobi

    mixtures, weights = np.ones((1, 1)), np.ones(1)
    for below in range(dimension):
        nodes, shares = roots_jacobi(order, below, 0)
        apex = np.repeat((nodes + 1) / 2, len(weights))
        mixtures = np.vstack([np.tile(mixtures, order) * (1 - apex), apex])
        weights = np.outer(shares / shares.sum(), weights).ravel()
    return mixtures, weights
