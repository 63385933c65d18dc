"""Spaces built straight from laws, and a check of every promise that a block makes."""

import numpy as np
import pytest

from foldwise.canonical.names import Named, Names
from foldwise.canonical.space import Source, Space
from foldwise.distributions import independent_parts
from foldwise.rule_programs.lifting.evaluate import function_values


def space_of(*laws, stages=1):
    """The laws are named a, b, c and so on."""
    arrays, sources, size = [], [], 0
    for number, law in enumerate(laws):
        shape, parts = independent_parts(law, None, "x")
        arrays.append(Named(chr(ord("a") + number), shape, size))
        sources += [Source(size + places, part) for places, part in parts]
        size += arrays[-1].size
    return Space(Names(tuple(arrays)), np.broadcast_to(stages, size).copy(), tuple(sources))


def in_cell(xi, splits):
    inside = np.ones(len(xi), dtype=bool)
    for direction, at, above in splits:
        value = sum(w * xi[:, e] for e, w in zip(*direction, strict=True))
        inside &= (value > at) == above
    return inside


def rank(matrix):
    return np.linalg.matrix_rank(matrix, tol=1e-8) if matrix.size else 0


def check_block(block, space, xi, complete=True, tolerance=1e-9):
    """`xi` lies in the cell. If `complete`, it is rich enough to show every function's rank."""
    w, dependencies = function_values(block, space, xi), block.dependencies.toarray()
    unit = np.where(space.high > space.low, space.high - space.low, 1)[block.entries]
    constant = np.eye(dependencies.shape[1])[0]
    assert w.min() >= -tolerance and w.max() <= 1 + tolerance
    assert (block.weight > 0).all() and (np.diff(block.level) >= 0).all()
    assert (
        np.abs((block.mean + w @ block.retraction - xi[:, block.entries]) / unit).max() < tolerance
    )
    assert np.abs(w @ dependencies - constant).max() < tolerance
    assert block.weight @ dependencies == pytest.approx(constant, abs=tolerance)
    assert np.abs(block.weight @ block.retraction / unit).max() < tolerance
    first = block.weight[:, None] * block.centres / unit
    assert np.abs(dependencies.T @ first).max() < tolerance
    centres = block.mean + block.centres
    assert (centres >= space.low[block.entries] - tolerance * unit).all()
    assert (centres <= space.high[block.entries] + tolerance * unit).all()
    if block.gram is not None:
        assert block.gram @ dependencies == pytest.approx(
            np.outer(block.weight, constant), abs=tolerance
        )
        assert (block.gram @ block.retraction).toarray() / unit == pytest.approx(
            first, abs=tolerance
        )

    last = np.array([block.level[dependency != 0].max() for dependency in dependencies.T])
    assert (np.diff(last) >= 0).all()
    assert (
        block.basis.sum() == block.size - rank(dependencies) == block.size - dependencies.shape[1]
    )
    row, column = block.retraction.nonzero()
    assert (block.level[row] <= space.level[block.entries[column]]).all()
    known = np.append(space.level, [space.level[s.entries].max() for s in space.sources])
    ramp_level = np.array([known[list(d.entries)].max() for d in block.ramps.directions], int)
    row, column = block.mix.nonzero()
    assert (np.append(0, ramp_level[block.ramps.along])[row] <= block.level[column]).all()
    for level in np.unique(block.level):
        seen = block.level <= level
        count = (seen & block.basis).sum()
        assert seen.sum() - count == (last <= level).sum()
        if complete:
            basis = np.column_stack([np.ones(len(w)), w[:, seen & block.basis]])
            assert rank(basis) == rank(w[:, seen]) == count + 1

    if block.vertices is not None:
        vertices = block.vertices.toarray()
        assert vertices.min() >= 0 and np.abs(vertices @ dependencies - constant).max() < tolerance
        probes = np.random.default_rng(0).normal(size=(block.size, 200))
        assert ((w @ probes).max(axis=0) <= (vertices @ probes).max(axis=0) + 10 * tolerance).all()
    return w


def check_moments(block, space, xi, mass, tolerance):
    """The block's moments against those of points with these masses."""
    w, mass = function_values(block, space, xi), mass / mass.sum()
    unit = np.where(space.high > space.low, space.high - space.low, 1)[block.entries]
    centred = (xi[:, block.entries] - block.mean) / unit
    assert mass @ centred == pytest.approx(0, abs=tolerance)
    assert block.weight == pytest.approx(mass @ w, abs=tolerance)
    first = block.weight[:, None] * block.centres / unit
    assert first == pytest.approx((w.T * mass) @ centred, abs=tolerance)
    if block.gram is not None:
        assert block.gram.toarray() == pytest.approx((w.T * mass) @ w, abs=tolerance)
