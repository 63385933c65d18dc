"""A policy's mean objective from weighted outcomes, among which rare events are sought out."""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.canonical.form import Form
from foldwise.canonical.space import Space
from foldwise.distributions.markov import Markov
from foldwise.policies import Policy
from foldwise.simulation import stakes
from foldwise.simulation.draws import Sampler, Scenarios, Source
from foldwise.simulation.history import Recorded
from foldwise.simulation.pairing import Pairing
from foldwise.simulation.recourse import Recourse
from foldwise.simulation.tally import objectives
from foldwise.simulation.walk import Outside, Walk
from foldwise.stages.lattice import Layer
from foldwise.workers import ExecutorLike

_CHUNK = 2_000
"""Outcomes that are held at a time."""
_MOST_PROBES = 10_000
"""Rare events are not tried if that takes more outcomes than both this and the sample."""


class WeightedSample(NamedTuple):
    values: Floats
    """Independent values whose mean is the policy's objective, in the user's sense."""
    exposure: float | None
    """As in `stakes`, or None if there are too many rare events to try."""
    probabilities: Floats
    """Those of the rare events that move the objective by more than ordinary outcomes do."""
    stakes: Floats
    """The stakes of the same events."""


class _SpaceSampler(Sampler):
    """A sampler of all of a model's random values. Its chains follow each other in one lattice."""

    def __init__(self, space: Space) -> None:
        self._size = space.size
        self._entries: list[Ints] = []
        self._steps: list[Layer] = []
        sources = []
        for source in space.sources:
            if isinstance(source.distribution, Markov):
                self._steps += _steps_of(source.distribution, source.entries)
            else:
                sources.append(Source(source.distribution))
                self._entries.append(source.entries)
        super().__init__(sources, self._steps)

    def outcomes(self, scenarios: Scenarios) -> Floats:
        xi = np.empty((len(scenarios.weights), self._size))
        for entries, values in zip(self._entries, scenarios.values, strict=True):
            xi[:, entries] = values
        for step, states in zip(self._steps, scenarios.lattice.T, strict=True):
            xi[:, step.entries] = step.values[states]
        return xi


def _steps_of(chain: Markov, entries: Ints) -> list[Layer]:
    """A layer for each step. All states of the last lead to one node, where a chain may start."""
    layers: list[Layer] = []
    arriving = np.ones(1)
    of_steps = np.split(entries, chain.first[1:-1])
    for of_step, values, transition in zip(of_steps, chain.states, chain.transitions, strict=True):
        target = np.arange(len(values)) * (len(layers) + 1 < len(of_steps))
        layers.append(Layer(of_step, values, transition, target, arriving))
        arriving = arriving @ transition
    return layers


def weighted_sample(
    form: Form,
    policy: Policy,
    recourse: Recourse | None,
    count: int,
    rng: np.random.Generator,
    executor: ExecutorLike | None,
) -> WeightedSample:
    """Run a policy through so many outcomes, with its last stage solved afresh by `recourse`."""
    sampler, pairing = _SpaceSampler(form.space), Pairing(form, policy._contents)

    def run(scenarios: Scenarios) -> Floats:
        xi = sampler.outcomes(scenarios)
        walk = Walk(form, pairing, len(xi), 0, Recorded(xi, None), clip=True, recourse=recourse)
        with closing(walk.chunks(Outside(), executor)) as chunks:
            return np.vstack([objectives(form, chunk) for chunk in chunks])

    pilot = sampler.draw(rng, stakes.PILOT)
    of_pilot = run(pilot)
    thresholds = _thresholds(form, of_pilot, pilot.weights)
    pilot_values = _with_tails(form, of_pilot, thresholds)

    def probe(hosts: Ints, events: Ints, _: bool) -> Floats:
        chunks = _chunks(len(events))
        found = [run(sampler.at_corners(pilot, hosts[rows], events[rows], rng)) for rows in chunks]
        return _with_tails(form, np.vstack(found), thresholds) - pilot_values[hosts]

    harmless, at_stake = stakes.harmless_stake(pilot_values, count, 0.0), 0 * sampler.probability
    affordable = stakes.first_probes(sampler) <= max(count, _MOST_PROBES)
    if affordable:
        severity = np.tile(pilot_values[:, None], sampler.stage.max(initial=0) + 1)
        at_stake = stakes.measure_stakes(sampler, pilot, severity, probe, harmless)
    rates, tables, of_chunks = stakes.forcing_rates(sampler, harmless, at_stake), [], []
    for rows in _chunks(count):
        scenarios = sampler.draw(rng, len(rows), rates)
        tables.append(run(scenarios))
        of_chunks.append(scenarios.weights)
    table, weights = np.vstack(tables), np.concatenate(of_chunks)

    # The weights multiply only what differs from a baseline, so that they add little noise.
    values = _with_tails(form, table, _thresholds(form, table, weights))
    baseline, harmful = np.median(pilot_values), at_stake > harmless
    return WeightedSample(
        baseline + weights * (values - baseline),
        stakes.exposure(sampler, at_stake, rates) if affordable else None,
        sampler.probability[harmful],
        at_stake[harmful],
    )


def _chunks(count: int) -> list[Ints]:
    return np.split(np.arange(count), range(_CHUNK, count, _CHUNK))


def _thresholds(form: Form, table: Floats, weights: Floats) -> list[float]:
    """The value at risk of each CVaR term, from weighted rows of `objectives`."""
    found = []
    for risk, losses in zip(form.risks, table.T[1:], strict=True):
        order = np.argsort(-losses)
        in_tail = np.searchsorted(np.cumsum(weights[order]), (1 - risk.level) * len(weights))
        found.append(float(losses[order[min(int(in_tail), len(order) - 1)]]))
    return found


def _with_tails(form: Form, table: Floats, thresholds: list[float]) -> Floats:
    """The objective in each row, with each loss replaced by a term whose mean is its CVaR."""
    values = table[:, 0]
    for risk, losses, threshold in zip(form.risks, table.T[1:], thresholds, strict=True):
        tail = threshold + np.maximum(losses - threshold, 0) / (1 - risk.level)
        values = values + form.sign * risk.weight * (tail - losses)
    return values
