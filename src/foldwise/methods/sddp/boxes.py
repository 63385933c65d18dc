"""Boxes around the states that can be reached. They only say where to look, and bound nothing."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Sparse
from foldwise.lp.persistent import PersistentProgram
from foldwise.lp.program import Program
from foldwise.lp.variants import cost_variants
from foldwise.stages.policy_graph import PolicyGraph
from foldwise.stages.subproblem import Subproblem

_MOST_NONZEROS = 500_000
"""Each entry of a state takes two solves. Past so many nonzeros in all, which take about a second,
the decisions' own bounds serve as the box."""


def first_radius(graph: PolicyGraph) -> float:
    """How far a state is likely to go: ten times the largest need of each stage, added up."""
    total, magnitude = 0.0, graph.form.space.magnitude
    for subproblem in graph.subproblems:
        program, data = subproblem.program, subproblem.shift.where(subproblem.shift.decision < 0)
        flows = np.abs(data.value) * np.append(magnitude[subproblem.entries], 1.0)[data.random]
        equal = program.row_lower == program.row_upper
        # A limit that zero already meets may be remote, so it does not count.
        needs = np.where(equal, np.abs(program.row_lower), program.row_lower)
        total += max(flows.max(initial=1.0), needs.max(initial=1.0))
    return 10 * total


def reachable(graph: PolicyGraph, radius: float) -> Iterator[Floats]:
    """The least and the greatest outgoing state of each stage, in the order of time.

    A box is cut off at `radius` from its point nearest to the origin, so it is always finite.
    """
    space, box = graph.form.space, np.zeros((2, 0))
    for subproblem in graph.subproblems:
        support = np.array([space.low, space.high])[:, subproblem.entries]
        ends = support if len(subproblem.coefficients.value) else support[:1]
        matrices = map(subproblem.matrix_at, ends)
        boxes = np.array([_extremes(subproblem, matrix, box, support) for matrix in matrices])
        box = np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])
        nearest = np.clip(0.0, box[0], box[1])
        box = np.clip(box, nearest - radius, nearest + radius)
        yield box


def _extremes(subproblem: Subproblem, matrix: Sparse, incoming: Floats, support: Floats) -> Floats:
    """The box of the outgoing state, given those of the incoming state and of the random values.

    Each term of the shift, be it a state, a random value or their product, becomes a column that
    is free within its range. Each entry of the state is then minimised and maximised.
    """
    program, shift, size = subproblem.program, subproblem.shift, len(subproblem.state)
    declared = np.array([program.lower, program.upper])[:, subproblem.state]
    if not size or size * matrix.nnz > _MOST_NONZEROS:
        return declared
    pairs, column = np.unique([shift.decision, shift.random], axis=1, return_inverse=True)
    state, random = (
        np.pad(ends, ((0, 0), (0, 1)), constant_values=1) for ends in (incoming, support)
    )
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
    directions = cost_variants(subproblem.state, np.vstack([np.eye(size), -np.eye(size)]))
    claims = PersistentProgram(relaxed).claims(directions)
    ends = claims.points[np.arange(2 * size), np.tile(subproblem.state, 2)]
    return np.sort(np.where(claims.optimal, ends, declared.ravel()).reshape(2, size), axis=0)
