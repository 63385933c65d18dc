"""Draws from a cell, and estimated moments for blocks where nothing exact is practical."""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays import Floats
from foldwise.rule_programs.lifting.factors import BUDGET, Factor
from foldwise.rule_programs.lifting.group import Group
from foldwise.rule_programs.lifting.hats import Family
from foldwise.rule_programs.lifting.integration import Moments, density_at, integrate, local_moments
from foldwise.rule_programs.lifting.mesh import Mesh

_POINTS = 1 << 16
"""The most points in a sample. Sobol points are balanced only in powers of two."""
_SPARE = 1e-12
"""The mass of one more point under each hat, so that the sample leaves none of them empty."""


def draw(factor: Factor, rng: np.random.Generator, count: int) -> Floats:
    """Offsets drawn from a factor. In a slanted cell of a density, they are resampled."""
    shape = (count if factor.interval or not factor.densities else 8 * count), _numbers(factor)
    points, weights, _ = _placed(factor, rng.random(shape))
    if len(points) == count:
        return points
    return points[rng.choice(len(points), count, p=weights / weights.sum())]


def estimate(group: Group, families: Sequence[Family], seed: int, gram: bool) -> Moments:
    """Moments of the measure on a set of scrambled Sobol points."""
    from scipy.stats import qmc

    counts = [_numbers(factor) for factor in group.factors]
    count = min(_POINTS, 1 << int(np.log2(max(BUDGET / (sum(counts) + len(group.columns)), 256))))
    rng = np.random.default_rng([seed, int(group.columns[0])])
    shares = np.split(qmc.Sobol(sum(counts), seed=rng).random(count), np.cumsum(counts), axis=1)
    placed = [
        _placed(factor, uniforms) for factor, uniforms in zip(group.factors, shares, strict=False)
    ]
    weights = np.prod([part[1] for part in placed], axis=0)
    spare = np.vstack([group.diagonal(family) for family in families])
    points = np.vstack([group.gather([part[0] for part in placed]), spare])
    mass = np.append(weights / weights.sum(), np.full(len(spare), _SPARE))
    mass *= np.prod([part[2] for part in placed]) / mass.sum()
    return integrate(Mesh(group.columns, points[:, None], mass), {}, families, gram)


def _numbers(factor: Factor) -> int:
    """How many uniform numbers make one point."""
    return 1 if factor.interval else 1 + factor.mesh.dimension


def _placed(factor: Factor, shares: Floats) -> tuple[Floats, Floats, float]:
    """Points of a factor from uniform numbers, their weights, and the factor's mass."""
    if factor.interval:
        (distribution,), ends = factor.densities.values(), factor.mesh.points[:, 0]
        mass = float(distribution.rule(distribution.breaks(ends))[1].sum())
        return distribution.quantile(shares, *ends), np.ones(len(shares)), mass
    mesh = factor.refined({}, True, BUDGET)
    masses = local_moments(mesh, factor.densities).sum(axis=(1, 2))
    below = np.cumsum(masses)
    chosen = below[:-1].searchsorted(shares[:, 0] * below[-1], side="right")
    # The gaps between sorted uniform numbers are uniform on a simplex.
    mixtures = np.diff(np.sort(shares[:, 1:]), prepend=0.0, append=1.0)
    points = np.einsum("sc,scn->sn", mixtures, mesh.corners[chosen])
    at_points = Mesh(mesh.columns, points[:, None], mesh.mass[chosen])
    density = density_at(at_points, factor.densities, np.ones((1, 1)))[:, 0]
    return points, density * at_points.mass / masses[chosen], float(below[-1])
