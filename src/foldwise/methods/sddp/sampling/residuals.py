"""The cost of a policy of stage programs along sampled paths, with little noise.

A path's cost is the first stage's value plus, at each later stage, that stage's value Q less the
forecast of it that the stage before has made. In place of Q we count E M + (Q - M), where M is a
function of the stage's random values that is close to Q and has a known mean. That leaves the mean
as it was, with only the noise of Q - M. In each cell of the partition, M is the plane of the stored
multipliers that are best at the cell's mean. Between the nodes of a price, it is their mixture
by hat functions.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.methods.sddp.outcomes import StageOutcomes
from foldwise.methods.sddp.price_grid import PriceGrid
from foldwise.methods.sddp.sampling.looks import sources_of, stage_values
from foldwise.methods.sddp.stored import Stored
from foldwise.policies.stage_lp.step import Step, StepSolver
from foldwise.simulation.draws import Sampler, Scenarios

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

    def take(self, rows: Ints) -> "_Drawn":
        return _Drawn._make(field[rows] for field in self)


class Trace(NamedTuple):
    """What a policy did along some paths."""

    states: list[Floats]
    """The state that enters each leg."""
    prices: list[Floats]
    """The price state that is carried into each leg."""
    forecasts: Floats
    """(paths, legs) the forecast of each leg's value, as made by the stage before."""
    values: Floats
    residuals: Floats
    """Their sum along a path is on average the cost from stage 1 on, less the first forecast."""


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


def path_sampler(stages: Sequence[StageOutcomes]) -> Sampler:
    """A sampler of whole paths. Each stage has its independent sources, and then its shocks."""
    sources = [
        source
        for number, outcomes in enumerate(stages)
        for product in (outcomes.product, outcomes.grid.shocks)
        for source in sources_of(product, number)
    ]
    return Sampler(sources, [outcomes.layer for outcomes in stages])


def follow(legs: Sequence[Leg], state: Floats, forecast: float, paths: Scenarios) -> Trace:
    """Run the policy along each path, from the first stage's state and forecast."""
    count = len(paths.weights)
    trace = Trace([], [], *np.zeros((3, count, len(legs))))
    states, forecasts = np.tile(state, (count, 1)), np.full(count, forecast)
    for number, (leg, drawn) in enumerate(zip(legs, _by_stage(legs, paths), strict=True)):
        trace.states.append(states)
        trace.prices.append(drawn.carried)
        trace.forecasts[:, number] = forecasts
        values, residuals, states, forecasts = _advance(leg, states, forecasts, drawn)
        trace.values[:, number], trace.residuals[:, number] = values, residuals
    return trace


def follow_changes(
    legs: Sequence[Leg],
    pilot: Trace,
    hosts: Ints,
    paths: Scenarios,
    changed: tuple[Ints, Ints],
    most_followed: int,
) -> tuple[Floats, int]:
    """How much more each path's residuals come to than those of its host, a path of the pilot.

    `changed` holds the first leg in which a path differs from its host, and the leg of its rare
    event. The cuts may know nothing of the state that such an event leads to, so its cost may show
    only later. A path is therefore followed until its state is back within the range of the
    pilot's. If more than `most_followed` are outside that range, the furthest are followed.
    Also returns the number of solves.
    """
    first_leg, event_leg = changed
    changes, rows = np.zeros(len(hosts)), np.zeros(0, dtype=np.int64)
    states, forecasts = pilot.states[0][:0], np.zeros(0)
    solves = 0
    for number, (leg, drawn) in enumerate(zip(legs, _by_stage(legs, paths), strict=True)):
        usual = np.hstack([pilot.states[number], pilot.prices[number]])
        distance = _beyond(np.hstack([states, drawn.carried[rows]]), usual)
        furthest = np.argsort(-distance, kind="stable")[:most_followed]
        before_event = np.flatnonzero(event_leg[rows] >= number)
        kept = np.union1d(furthest[distance[furthest] > 0], before_event)
        new = np.flatnonzero(first_leg == number)
        rows = np.append(rows[kept], new)
        states = np.vstack([states[kept], pilot.states[number][hosts[new]]])
        forecasts = np.append(forecasts[kept], pilot.forecasts[hosts[new], number])
        solves += len(rows)
        if len(rows):
            _, residuals, states, forecasts = _advance(leg, states, forecasts, drawn.take(rows))
            changes[rows] += residuals - pilot.residuals[hosts[rows], number]
        else:
            states = np.zeros((0, len(leg.step.stage.state)))
    return changes, solves


def _beyond(points: Floats, usual: Floats) -> Floats:
    """How far each point lies outside the box around the usual ones, in widths of that box."""
    low, high = usual.min(axis=0), usual.max(axis=0)
    rounding = 1e-9 * (1 + np.abs(usual).max(axis=0))
    outside = np.maximum(low - points, points - high) - rounding
    return (outside / (high - low + rounding)).max(axis=1, initial=0.0)


def _by_stage(legs: Sequence[Leg], paths: Scenarios) -> Iterator[_Drawn]:
    """What the paths of a `path_sampler` meet in each leg."""
    count, values = len(paths.weights), iter(paths.values)
    nodes, prices = np.zeros(count, dtype=np.int64), np.zeros((count, 0))
    for leg, met in zip(legs, paths.lattice.T, strict=True):
        outcomes, grid = leg.outcomes, leg.outcomes.grid
        xi, shocks = (
            stage_values(product, [next(values) for _ in product.factors], count)
            for product in (outcomes.product, grid.shocks)
        )
        carried = prices @ grid.step.carry.T
        prices = carried + grid.moves(shocks)
        yield _Drawn(np.hstack([xi + outcomes.given[met], prices]), nodes, met, carried, shocks)
        nodes = outcomes.layer.target[met]


def _advance(
    leg: Leg, states: Floats, forecasts: Floats, drawn: _Drawn
) -> tuple[Floats, Floats, Floats, Floats]:
    """Solve a leg on each path. Returns its values and residuals, the next states and forecasts."""
    stage, nodes = leg.step.stage, leg.outcomes.layer.target[drawn.state]
    points = StepSolver(leg.step).solutions(states, drawn.xi, nodes)
    terms = stage.variants(states, drawn.xi).costs(stage.program) * points
    values = terms.sum(axis=1)
    mean, control = _control(leg, states, drawn) or (forecasts, forecasts)
    residuals = (mean - forecasts) + (values - control)
    return values, residuals, points[:, stage.state], terms[:, leg.width :].sum(axis=1)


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
