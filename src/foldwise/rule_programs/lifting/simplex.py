"""Blocks with a single family of hats: constants, scalars, and joint finite distributions.

These are by far the most common blocks, so they have a direct path with no mesh.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from foldwise.arrays import Bools, Floats, Ints, Sparse, highest, totals
from foldwise.canonical.directions import Direction
from foldwise.rule_programs.lifting.block import Block, Ramps
from foldwise.rule_programs.lifting.factors import Factor
from foldwise.rule_programs.lifting.group import Group
from foldwise.rule_programs.lifting.hats import (
    ROUNDING,
    Family,
    from_dense,
    from_triplets,
    hat_values,
    nodes_among,
    nodes_within,
    ramps_and_mix,
)
from foldwise.rule_programs.lifting.hull import bends
from foldwise.rule_programs.lifting.mesh import Mesh


def fixed_block(entries: Ints, factor: Factor) -> Block:
    """The block of entries that have one value in the cell."""
    none, one = np.zeros(0), from_dense(np.ones((1, 1)))
    nothing = np.zeros((1, len(entries)))
    ramps = Ramps((), np.zeros(0, dtype=np.int64), none, none)
    mass, mean = float(factor.mesh.mass[0]), factor.anchor[: len(entries)]
    return _simplex(entries, mass, mean, 0, np.ones(1), nothing, nothing, ramps, one, one)


def outcome_block(group: Group, outcomes: Mesh, level: int, ramps: Ramps, mix: Sparse) -> Block:
    """The block whose test functions are the indicators of the outcomes."""
    mass, diagonal = float(outcomes.mass.sum()), np.arange(len(outcomes.mass))
    weight = outcomes.mass / mass
    mean = np.clip(weight @ outcomes.points, group.low, group.high)
    centres = (outcomes.points - mean)[:, : len(group.entries)]
    gram = from_triplets(diagonal, diagonal, weight, (len(diagonal), len(diagonal)))
    mean = group.true_mean(mean)
    return _simplex(group.entries, mass, mean, level, weight, centres, centres, ramps, mix, gram)


def scalar_block(factor: Factor, places: Sequence[float], level: int, max_vertices: int) -> Block:
    """The block of one scalar."""
    entry, shift = int(factor.columns[0]), float(factor.origin[0])
    values, offsets = factor.mesh.points[:, 0], np.array(places, dtype=float) - shift
    noise = ROUNDING * (abs(shift) + max(-values[0], values[-1]))
    axis = Direction.axis(entry)
    if not factor.finite:
        distribution, nodes = (
            factor.densities[entry],
            nodes_within(values[0], values[-1], offsets, noise),
        )
        points, mass = distribution.rule(distribution.breaks(nodes))
        return _on_points(factor, Family(axis, shift, nodes, level), points.ravel(), mass.ravel())

    family = Family(axis, shift, nodes_among(values, offsets, noise), level).on(values)
    on_outcome = values[values.searchsorted(family.nodes)] == family.nodes
    if on_outcome.all():
        return _on_points(factor, family, values, factor.mesh.mass)
    dependencies, basis = _chain_dependencies(family, values, on_outcome)
    if max_vertices and basis.sum() + 1 == np.count_nonzero(np.diff(values)) + 1:
        family = replace(family, nodes=np.unique(values))
        return _on_points(factor, family, values, factor.mesh.mass)
    corners = factor.mesh.points[bends([family], factor.columns, factor.mesh.points)]
    exact = hat_values([family], factor.columns, corners) if len(corners) <= max_vertices else None
    block = _on_points(factor, family, values, factor.mesh.mass)
    return replace(block, dependencies=dependencies, basis=basis, vertices=exact)


def _on_points(factor: Factor, family: Family, points: Floats, mass: Floats) -> Block:
    """The block of a scalar, from points and masses that integrate its hats exactly."""
    total, size = float(mass.sum()), len(family.nodes)
    mass = mass / total
    mean = float(mass @ points)
    piece, share = family.locate(points)
    hat, value = np.concatenate([piece, piece + 1]), np.concatenate([1 - share, share])
    carried = value * np.concatenate([mass, mass])
    weight = totals(hat, carried, size)
    # A hat too narrow to hold a rounded Gauss node is centred on its own node.
    away = totals(hat, carried * (np.concatenate([points, points]) - family.nodes[hat]), size)
    weight = np.maximum(weight, np.finfo(float).tiny)
    corners = (family.nodes - mean)[:, None]
    diagonal, beside = np.arange(size), totals(piece, mass * share * (1 - share), size - 1)
    gram = from_triplets(
        np.concatenate([diagonal, diagonal[:-1], diagonal[1:]]),
        np.concatenate([diagonal, diagonal[1:], diagonal[:-1]]),
        np.concatenate([totals(hat, carried * value, size), beside, beside]),
        (size, size),
    )
    centres, (ramps, mix) = corners + (away / weight)[:, None], ramps_and_mix([family])
    means, level = factor.origin + mean, family.level
    return _simplex(factor.columns, total, means, level, weight, centres, corners, ramps, mix, gram)


def _simplex(
    entries: Ints,
    mass: float,
    mean: Floats,
    level: int,
    weight: Floats,
    centres: Floats,
    corners: Floats,
    ramps: Ramps,
    mix: Sparse,
    gram: Sparse,
) -> Block:
    """A block whose test functions sum to 1, and have no other linear dependency."""
    size = len(weight)
    return Block(
        entries=entries,
        mass=mass,
        mean=mean,
        level=np.full(size, level),
        weight=weight,
        centres=centres,
        retraction=from_dense(corners),
        dependencies=_sum_to_one(size),
        basis=np.arange(size) > 0,
        ramps=ramps,
        mix=mix,
        vertices=None,
        gram=gram,
    )


@lru_cache(maxsize=64)
def _sum_to_one(size: int) -> Sparse:
    return from_dense(np.ones((size, 1)))


def _chain_dependencies(
    family: Family, outcomes: Floats, on_outcome: Bools
) -> tuple[Sparse, Bools]:
    """The linear dependencies and the basis of one family of hats on a finite distribution.

    A combination c of hats vanishes at an outcome a share t into piece k if
    c[k + 1] = -c[k] (1 - t) / t. So the pieces that hold outcomes link the hats into chains. An
    outcome on a node, or two in one piece, force a whole chain to zero; any other chain is a
    linear dependency.
    """
    size = len(family.nodes)
    piece, share = family.locate(np.unique(outcomes))
    inside = (share > 0) & (share < 1)
    piece, share = piece[inside], share[inside]
    count = np.bincount(piece, minlength=size)
    chain = np.append(0, np.cumsum(count[:-1] == 0))
    forced = highest(chain, on_outcome | (count > 1), chain[-1] + 1)
    free = np.flatnonzero(~forced[chain])
    basis = np.arange(size) > 0
    if not len(free):
        return _sum_to_one(size), basis
    step = np.zeros(size)
    step[piece + 1] = np.log((1 - share) / share)
    logs = np.cumsum(step[free])
    chains, dependency = np.unique(chain[free], return_inverse=True)
    logs -= highest(dependency, logs, len(chains), -np.inf)[dependency]
    peaks = np.flatnonzero(logs == 0)
    basis[free[peaks[np.unique(dependency[peaks], return_index=True)[1]]]] = False
    dependencies = from_triplets(
        np.append(np.arange(size), free),
        np.append(np.zeros(size, dtype=np.int64), 1 + dependency),
        np.append(np.ones(size), np.exp(logs) * (1 - 2 * (free % 2))),
        (size, 1 + len(chains)),
    )
    return dependencies, basis
