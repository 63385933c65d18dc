"""A small sampled two-stage problem as one program, which takes less than decomposing it."""

from dataclasses import replace

import numpy as np

from foldwise import lp
from foldwise.arrays import Floats
from foldwise.lp.persistent import PersistentProgram
from foldwise.methods.two_stage.l_shaped import Sample, Solved, Start
from foldwise.stages.copies import with_copies
from foldwise.stages.subproblem import Subproblem

_MOST_OUTCOMES, _MOST_NONZEROS = 30, 300_000
"""Simplex slows with about the square of the size, so past either of these decomposition wins."""


def whole_work(first: Subproblem, second: Subproblem, size: int) -> float | None:
    """What a sample of this size takes, or None if it should be decomposed."""
    nonzeros = size * second.program.matrix.nnz
    if size > _MOST_OUTCOMES or nonzeros > _MOST_NONZEROS or first.program.integer is not None:
        return None
    return 500 + nonzeros / 4


def solve_whole(
    first: Subproblem, second: Subproblem, needed: Floats, sample: Sample, start: Start
) -> Solved | None:
    """The same as `LShaped(...).solve(start)`, or None if a brief try does not settle it."""
    (xi, weights, baseline), program, state = sample, first.program, first.state
    offset = program.offset + baseline * (1 - weights.sum())
    every = np.vstack([needed, xi]), np.pad(weights, (len(needed), 0))
    whole = with_copies(replace(program, offset=offset), state, second, *every)
    found = lp.try_once(whole, "brief simplex")
    if found.status != "optimal" or found.point is None or found.multipliers is None:
        return None
    variants = second.variants(np.tile(start.plan[state], (len(xi), 1)), xi)
    constants, claims = PersistentProgram(second.program).lower_bounds(variants)
    costs = constants - (claims.multipliers[:, variants.rows] * variants.shift).sum(axis=1)
    if not np.isfinite(costs).all():
        return None
    at_start = offset + program.cost @ start.plan + weights @ costs
    plan = found.point[: len(program.cost)]
    radius = max(np.abs(plan - start.plan)[state].max(initial=0.0) / 2, start.radius / 10)
    of_first, of_copies = np.split(found.multipliers, [len(program.row_lower)])
    multipliers = np.append(of_first, of_copies.reshape(len(every[0]), -1).sum(axis=0))
    return Solved(found.lower, float(at_start), plan, radius, None, multipliers)
