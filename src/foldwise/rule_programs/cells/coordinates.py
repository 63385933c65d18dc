"""Writing a block's test functions in terms of a basis, and dropping those that add nothing."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats
from foldwise.rule_programs.lifting.block import Block


def outside_basis(block: Block, basis: Bools) -> Floats:
    """Each function outside the basis as a sum of the constant and the basis functions."""
    dependencies = block.dependencies.toarray()
    known = np.column_stack([np.eye(dependencies.shape[1], 1), -dependencies[basis].T])
    solved = np.linalg.solve(dependencies[~basis].T, known)
    solved[np.abs(solved) < 1e-13 * np.abs(solved).max(axis=1, keepdims=True)] = 0.0
    return solved


def best_basis(block: Block) -> Bools:
    """Which test functions to take as the basis.

    With a single linear dependency, any one function can be left out. Leaving out the one with the
    most weight in that dependency loses least to rounding.
    """
    if block.dependencies.shape[1] > 1 or block.level[0] != block.level[-1]:
        return block.basis
    return np.arange(block.size) != np.argmax(
        np.abs(block.dependencies @ np.ones(1)) * block.weight
    )


def pruned(block: Block) -> Block:
    """The same rules and the same hull, from fewer test functions.

    A joint distribution with few outcomes has many hats that are multiples of each other. And
    where the vertices give the hull, the functions only have to span the rules.
    """
    if block.dependencies.shape[1] == 1 or block.level[0] != block.level[-1]:
        return block
    inside, outside = np.flatnonzero(block.basis), np.flatnonzero(~block.basis)
    solved = outside_basis(block, block.basis)
    lead = int(np.argmax(np.abs(solved[:, 0]) / np.abs(solved).max(axis=1)))
    others = np.zeros(0, dtype=np.int64)
    if block.vertices is None:
        shapes = np.round(solved / np.abs(solved).max(axis=1, keepdims=True), 12) + 0.0
        first = np.unique(np.vstack([shapes[lead], shapes]), axis=0, return_index=True)[1]
        others = np.sort(first[first > 0]) - 1
        others = others[(np.count_nonzero(shapes[others], axis=1) > 1) | (shapes[others, 0] != 0)]
    if len(others) + 1 == len(outside):
        return block

    # `spread` writes each outside function in the basis and the lead function.
    one = np.append(-solved[lead, 1:], 1.0) / solved[lead, 0]
    spread = np.pad(solved[:, 1:], ((0, 0), (0, 1))) + np.outer(solved[:, 0], one)
    kept = np.concatenate([inside, outside[[lead]], outside[others]])
    old = block.retraction.toarray()
    retraction = np.pad(old[inside], ((0, 1), (0, 0))) + spread.T @ old[outside]
    dependencies = np.block(
        [[one[:, None], spread[others].T], [np.zeros((len(others), 1)), -np.eye(len(others))]]
    )
    return replace(
        block,
        level=block.level[kept],
        weight=block.weight[kept],
        centres=block.centres[kept],
        retraction=sparse.csr_array(np.pad(retraction, ((0, len(others)), (0, 0)))),
        dependencies=sparse.csr_array(dependencies),
        basis=block.basis[kept],
        mix=block.mix[:, kept],
        vertices=None if block.vertices is None else block.vertices[:, kept],
        gram=None if block.gram is None else block.gram[kept][:, kept],
    )
