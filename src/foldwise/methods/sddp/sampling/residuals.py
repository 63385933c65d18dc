"""The cost of a policy of stage programs along sampled paths, with little noise.

A path's cost is the first stage's value plus, at each later stage, that stage's value Q less the
forecast of it that the stage before has made. In place of Q we count E M + (Q - M), where M is a
function of the stage's random values that is close to Q and has a known mean. That leaves the mean
as it was, with only the noise of Q - M. In each cell of the partition, M is the plane of the stored
multipliers that are best at the cell's mean. Between the nodes of a price, it is their mixture
by hat functions.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.canonical.lattice import Layer
from foldwise.distributions.markov import next_states
from foldwise.methods.sddp.outcomes import StageOutcomes
from foldwise.methods.sddp.price_grid import PriceGrid
from foldwise.methods.sddp.sampling.looks import stage_draws
from foldwise.methods.sddp.stored import Stored
from foldwise.policies.stage_lp.step import Step, StepSolver

_FORCED_ON_A_PATH, _MOST_FORCED = 0.3, 0.15
"""The mean number of stages on a path that are forced to a rare value, and the most share for one
stage. More would add noise through the weights."""
_MOST_PRODUCTS = 100_000
"""Cells times multipliers tried at each state. That takes about as long as the stage's solve."""
_NUDGE = 1e-6
"""The share of a price axis over which the slope of M is measured."""


class Leg(NamedTuple):
    """One stage of the policy."""

    step: Step
    width: int
    """The stage's own columns. The cost of the others is its forecast of the cost to go."""
    outcomes: StageOutcomes
    stored: Stored | None
    """The multipliers that make M, with the cells that they go with."""


class _Drawn(NamedTuple):
    """What each path meets in one stage."""

    xi: Floats
    before: Ints
    """The node of the lattice that it comes from."""
    state: Ints
    carried: Floats
    """The price state before this stage's shocks."""
    shocks: Floats


def control_from(stored: Stored | None, outcomes: StageOutcomes) -> Stored | None:
    """The multipliers for M, if they cover every outcome."""
    if stored is not None and stored.outcomes.groups == outcomes.groups:
        stored = stored.moved_to(outcomes)  # The cells may have become finer.
    if stored is None or len(np.unique(stored.group)) < stored.outcomes.groups:
        return None
    most = _MOST_PRODUCTS * stored.outcomes.groups // len(stored.outcomes.lower.xi)
    return (
        None if stored.outcomes.has_polytopes else replace(stored, records=None).trimmed(most=most)
    )


def excess_costs(
    legs: Sequence[Leg], state: Floats, forecast: float, count: int, seed: Sequence[int]
) -> Floats:
    """Independent values whose mean is the policy's cost from stage 1 on, less the `forecast`."""
    rng, forced = np.random.default_rng(seed), min(_FORCED_ON_A_PATH / len(legs), _MOST_FORCED)
    states, forecasts = np.tile(state, (count, 1)), np.full(count, forecast)
    nodes, prices = np.zeros(count, dtype=np.int64), np.zeros((count, 0))
    weights, totals = np.ones(count), np.zeros(count)
    for leg in legs:
        stage, layer, grid = leg.step.stage, leg.outcomes.layer, leg.outcomes.grid
        xi, own = stage_draws(leg.outcomes.product, rng, count, latin=False, forced=forced)
        shocks, of_shocks = stage_draws(grid.shocks, rng, count, latin=False, forced=forced)
        met, of_states = _lattice_draws(layer, nodes, rng, forced)
        carried, own = prices @ grid.step.carry.T, own * of_shocks * of_states
        prices = carried + grid.moves(shocks)
        xi = np.hstack([xi + leg.outcomes.given[met], prices])
        drawn, nodes = _Drawn(xi, nodes, met, carried, shocks), layer.target[met]
        points = StepSolver(leg.step).solutions(states, xi, nodes)
        terms = stage.variants(states, xi).costs(stage.program) * points
        values = terms.sum(axis=1)
        mean, control = _control(leg, states, drawn) or (forecasts, forecasts)
        totals += weights * (mean - forecasts + own * (values - control))
        forecasts, weights = terms[:, leg.width :].sum(axis=1), weights * own
        states = points[:, stage.state]
    return totals


def _lattice_draws(
    layer: Layer, nodes: Ints, rng: np.random.Generator, forced: float
) -> tuple[Ints, Floats]:
    """The next states and their weights. A `forced` share takes every possible one as likely."""
    if len(layer.target) == 1:
        return 0 * nodes, np.ones(len(nodes))
    evenly = layer.possible / layer.possible.sum(axis=1, keepdims=True)
    chance = (1 - forced) * layer.transition + forced * evenly
    states = next_states(chance, nodes, rng.random(len(nodes)))
    return states, layer.transition[nodes, states] / chance[nodes, states]


def _control(leg: Leg, states: Floats, drawn: _Drawn) -> tuple[Floats, Floats] | None:
    """The mean of M at each state, and its value at what was drawn there."""
    if (stored := leg.stored) is None:
        return None
    stage, outcomes = leg.step.stage, stored.outcomes
    (cells, shares), shifts = outcomes.product.located(drawn.xi), stage.shifts(states, drawn.xi)
    means, at_nodes = np.zeros((2, len(states), len(outcomes.grid.nodes)))
    constants, values = stored.multipliers
    distinct, which = np.unique(states, axis=0, return_inverse=True)
    for number, state in enumerate(distinct):
        (chosen, heights), own = stored.best(stage, state), which.ravel() == number
        by_situation = outcomes.by_situation(heights[:, None])[:, :, 0]
        means[own] = outcomes.layer.transition[drawn.before[own]] @ by_situation
        best = chosen.reshape(*by_situation.shape, -1)[drawn.state[own, None], :, cells[own]]
        planes = constants[best] - np.einsum("pcqr,pr->pcq", values[best], shifts[own])
        at_nodes[own] = np.einsum("pc,pcq->pq", shares[own], planes)
    if not outcomes.grid.axes:
        return means[:, 0], at_nodes[:, 0]
    return _between_nodes(outcomes.grid, means, at_nodes, drawn)


def _between_nodes(
    grid: PriceGrid, means: Floats, at_nodes: Floats, drawn: _Drawn
) -> tuple[Floats, Floats]:
    """The same from their values at the price's nodes. M is linear within each cell of shocks."""

    def mixed(values: Floats, prices: Floats) -> Floats:
        node, weight = grid.hats(prices.reshape(-1, len(grid.axes)))
        found = np.take_along_axis(values, node.reshape(len(values), -1), axis=1)
        return (found.reshape(node.shape) * weight).sum(axis=1).reshape(prices.shape[:-1])

    moves = grid.moves(grid.shocks.lower.xi)
    mean = mixed(means, drawn.carried[:, None] + moves) @ grid.shocks.lower.probability
    middle = moves[grid.shocks.located(drawn.shocks)[0][:, 0]]
    centre, away = drawn.carried + middle, grid.moves(drawn.shocks) - middle
    control = level = mixed(at_nodes, centre)
    for number, axis in enumerate(grid.axes):
        nudge = _NUDGE * (np.ptp(axis) or 1.0)
        moved = centre + nudge * (np.arange(len(grid.axes)) == number)
        control = control + (mixed(at_nodes, moved) - level) / nudge * away[:, number]
    return mean, control
