"""Boxes around the states that can be reached. They only say where to look, and bound nothing."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Sparse
from foldwise.canonical.space import Space
from foldwise.canonical.stage import Stage
from foldwise.lp.persistent import PersistentProgram
from foldwise.lp.program import Program
from foldwise.lp.variants import cost_variants

_MOST_NONZEROS = 500_000
"""Each value of a state takes two solves. Past so many nonzeros in all, which take about a second,
the decisions' own bounds serve as the box."""


def first_radius(stages: Sequence[Stage], space: Space) -> float:
    """How far a state is likely to go: ten times the largest need of each stage, added up."""
    total = 0.0
    for stage in stages:
        program, data = stage.program, stage.shift.where(stage.shift.decision < 0)
        flows = np.abs(data.value) * np.append(space.magnitude[stage.entries], 1.0)[data.random]
        equal = program.row_lower == program.row_upper
        # A limit that zero already meets may be remote, so it does not count.
        needs = np.where(equal, np.abs(program.row_lower), program.row_lower)
        total += max(flows.max(initial=1.0), needs.max(initial=1.0))
    return 10 * total


def reachable(stages: Sequence[Stage], space: Space, radius: float) -> Iterator[Floats]:
    """The least and the greatest outgoing state of each stage, within `radius` of the smallest."""
    box = np.zeros((2, 0))
    for stage in stages:
        support = np.array([space.low, space.high])[:, stage.entries]
        ends = support if len(stage.coefficients.value) else support[:1]
        found = np.array([_extremes(stage, stage.matrix_at(xi), box, support) for xi in ends])
        box = np.array([found[:, 0].min(axis=0), found[:, 1].max(axis=0)])
        nearest = np.clip(0.0, box[0], box[1])
        box = np.clip(box, nearest - radius, nearest + radius)
        yield box


def _extremes(stage: Stage, matrix: Sparse, box: Floats, support: Floats) -> Floats:
    """Each product of a state and a random value becomes a column that is free within its range."""
    program, shift, size = stage.program, stage.shift, len(stage.state)
    found = np.array([program.lower, program.upper])[:, stage.state]
    if not size or size * matrix.nnz > _MOST_NONZEROS:
        return found
    pairs, column = np.unique([shift.decision, shift.random], axis=1, return_inverse=True)
    state, random = (np.pad(ends, ((0, 0), (0, 1)), constant_values=1) for ends in (box, support))
    products = (state[:, None, pairs[0]] * random[None, :, pairs[1]]).reshape(4, -1)
    shape = (len(program.row_lower), pairs.shape[1])
    terms = sparse.csr_array((shift.value, (shift.row, column.ravel())), shape=shape)
    relaxed = Program(
        cost=np.zeros(len(program.cost) + shape[1]),
        matrix=sparse.hstack([matrix, terms], format="csr"),
        row_lower=program.row_lower,
        row_upper=program.row_upper,
        lower=np.append(program.lower, products.min(axis=0)),
        upper=np.append(program.upper, products.max(axis=0)),
    )
    aims = cost_variants(stage.state, np.vstack([np.eye(size), -np.eye(size)]))
    claims = PersistentProgram(relaxed).claims(aims)
    ends = claims.points[np.arange(2 * size), np.tile(stage.state, 2)]
    return np.sort(np.where(claims.optimal, ends, found.ravel()).reshape(2, size), axis=0)
