"""The cost of a policy of stage programs along sampled paths, with little noise.

A path's cost is the first stage's value plus, at each later stage, that stage's value Q less the
forecast of it that the stage before has made. In place of Q we count E M + (Q - M), where M is a
function of the stage's random values that is close to Q and has a known mean. That leaves the mean
as it was, with only the noise of Q - M. In each cell of the partition, M is the plane of the stored
multipliers that are best at the cell's mean.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.distributions.polytope import Polytope
from foldwise.methods.sddp.cuts import Multipliers
from foldwise.methods.sddp.outcomes import StageOutcomes
from foldwise.methods.sddp.sampling.looks import stage_draws
from foldwise.policies.stage_lp.step import Step, StepSolver

_FORCED_ON_A_PATH, _MOST_FORCED = 0.3, 0.15
"""The mean number of stages on a path that are forced to a rare value, and the most share for one
stage. More would add noise through the weights."""
_MOST_PRODUCTS = 100_000
"""Cells times multipliers tried at each state. That takes about as long as the stage's solve."""


class Leg(NamedTuple):
    """One stage of the policy."""

    step: Step
    width: int
    """The stage's own columns. The cost of the others is its forecast of the cost to go."""
    outcomes: StageOutcomes
    stored: Multipliers | None


def excess_costs(
    legs: Sequence[Leg], state: Floats, forecast: float, count: int, seed: Sequence[int]
) -> Floats:
    """Independent values whose mean is the policy's cost from stage 1 on, less the `forecast`."""
    rng, forced = np.random.default_rng(seed), min(_FORCED_ON_A_PATH / len(legs), _MOST_FORCED)
    states, forecasts = np.tile(state, (count, 1)), np.full(count, forecast)
    weights, totals = np.ones(count), np.zeros(count)
    for leg in legs:
        stage = leg.step.stage
        xi, own = stage_draws(leg.outcomes, rng, count, latin=False, forced=forced)
        points = StepSolver(leg.step).solutions(states, xi)
        terms = stage.variants(states, xi).costs(stage.program) * points
        values = terms.sum(axis=1)
        mean, drawn = _control(leg, states, xi) or (forecasts, forecasts)
        totals += weights * (mean - forecasts + own * (values - drawn))
        forecasts, weights = terms[:, leg.width :].sum(axis=1), weights * own
        states = points[:, stage.state]
    return totals


def _control(leg: Leg, states: Floats, xi: Floats) -> tuple[Floats, Floats] | None:
    """The mean of M at each state, and its value at what was drawn there."""
    stage, outcomes = leg.step.stage, leg.outcomes
    parts = (factor.partition.distribution for factor in outcomes.factors)
    if leg.stored is None or any(isinstance(part, Polytope) for part in parts):
        return None
    atoms, cells = outcomes.lower, _cells(outcomes, xi)
    stored = leg.stored.take(
        np.arange(len(leg.stored.constants))[: _MOST_PRODUCTS // len(atoms.xi)]
    )
    means, best = np.zeros(len(xi)), np.zeros(len(xi), dtype=np.int64)
    distinct, which = np.unique(states, axis=0, return_inverse=True)
    for number, state in enumerate(distinct):
        shifts = stage.variants(np.tile(state, (len(atoms.xi), 1)), atoms.xi).shift
        planes, own = stored.constants - shifts @ stored.values.T, which.ravel() == number
        means[own], best[own] = atoms.probability @ planes.max(axis=1), planes.argmax(1)[cells[own]]
    shifts = stage.variants(states, xi).shift
    return means, stored.constants[best] - (stored.values[best] * shifts).sum(axis=1)


def _cells(outcomes: StageOutcomes, xi: Floats) -> Ints:
    """The cell of each draw, by its place among the lower bound's outcomes."""
    keys, wanted = (
        np.zeros(len(outcomes.lower.xi), dtype=np.int64),
        np.zeros(len(xi), dtype=np.int64),
    )
    for factor, picks in zip(outcomes.factors, outcomes.lower.picks, strict=True):
        partition, values = factor.partition, xi[:, factor.places]
        firsts = (partition.origin + partition.corners[:, 0])[:, factor.used]
        if partition.corners.shape[2] == 1:
            piece = np.searchsorted(firsts[1:, 0], values[:, 0], side="right")
        else:  # A joint distribution is listed in full, so each draw equals one of its pieces.
            known = {row.tobytes(): number for number, row in enumerate(firsts)}
            piece = np.array([known[(row + 0.0).tobytes()] for row in values])
        keys, wanted = keys * len(firsts) + picks, wanted * len(firsts) + piece
    return np.argsort(keys)[wanted]
