"""A confidence limit on what a frozen policy costs along many stages.

A pilot of plain paths shows the states that the policy visits. Each rare event is then tried on
some of those paths, which gives its stake. Only after that are the paths drawn that the limit rests
on, so they are independent of all that chose their law.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.crew import Call
from foldwise.methods.sddp.sampling.frozen import PATHS_A_CALL, Frozen
from foldwise.methods.sddp.sampling.residuals import Trace, follow, follow_changes, path_sampler
from foldwise.simulation import stakes
from foldwise.simulation.draws import Sampler, Scenarios
from foldwise.simulation.sample_statistics import large_sample_limit

_MOST_CALLS = 64
_PROBES_A_CALL = 2_000
"""A probe takes few solves, but the memory of a whole path."""


class PathCosts:
    def __init__(self, chain: Chain, next_seed: Callable[[], Sequence[int]]) -> None:
        self._crew, self._next_seed = chain.crew, next_seed
        self._sampler = path_sampler(chain.outcomes[1:])
        probes = stakes.first_probes(self._sampler)
        self.probing_paths = stakes.PILOT + 2 * probes / chain.last if probes else 0.0
        """The paths that take about as long as measuring the stakes."""

    def excess(self, frozen: Frozen, draws: int, risk: float, gap: float) -> tuple[float, float]:
        """What the policy costs beyond `frozen.value`: an estimate, and an upper limit.

        `gap` is the absolute gap that is asked for.
        """
        sampler, rates, baseline, exposure = self._sampler, None, 0.0, 0.0
        if self.probing_paths:
            pilot = sampler.draw(np.random.default_rng(self._next_seed()), stakes.PILOT)
            start = frozen.legs, frozen.state, frozen.forecast
            (trace,) = self._crew.run(
                [Call(follow, (*start, pilot), stakes.PILOT * frozen.path_work)]
            )
            totals = trace.residuals.sum(axis=1)
            baseline, harmless = float(np.median(totals)), stakes.harmless_stake(totals, draws, gap)
            probe = partial(self._probe, frozen, pilot, trace)
            at_stake = stakes.measure_stakes(sampler, pilot, trace.values, probe, harmless)
            rates = stakes.forcing_rates(sampler, harmless, at_stake)
            exposure = stakes.exposure(sampler, at_stake, rates)
        count = min(2 * math.ceil(draws / (2 * PATHS_A_CALL)), _MOST_CALLS)
        seeds = [self._next_seed() for _ in range(count)]
        excesses = self._sampled(frozen, draws, seeds, rates, baseline)
        return float(excesses.mean()), large_sample_limit(excesses, risk, exposure)

    def rough_cost(self, frozen: Frozen, draws: int, seeds: Sequence[Sequence[int]]) -> float:
        """The mean cost on a few plain paths, which the seeds fix. It bounds nothing."""
        return frozen.value + float(self._sampled(frozen, draws, seeds, None, 0.0).mean())

    def _sampled(
        self,
        frozen: Frozen,
        draws: int,
        seeds: Sequence[Sequence[int]],
        rates: Floats | None,
        baseline: float,
    ) -> Floats:
        shared = frozen, self._sampler, rates, baseline
        counts = [len(part) for part in np.array_split(np.arange(draws), len(seeds))]
        calls = [
            Call(_weighted_excesses, (*shared, count, seed), count * frozen.path_work)
            for count, seed in zip(counts, seeds, strict=True)
        ]
        return np.concatenate(self._crew.run(calls))

    def _probe(
        self,
        frozen: Frozen,
        pilot: Scenarios,
        trace: Trace,
        hosts: Ints,
        events: Ints,
        thorough: bool,
    ) -> Floats:
        """A `stakes.Probe`. Unless `thorough`, it follows only as many paths on as it starts."""
        count = min(2 * math.ceil(len(events) / (2 * _PROBES_A_CALL)), len(events))
        parts = [np.arange(first, len(events), count) for first in range(count)]
        calls, solve_work = [], frozen.path_work / len(frozen.legs)
        for part in parts:
            in_one_leg = int(np.bincount(self._sampler.stage[events[part]]).max())
            most_followed = len(part) if thorough else in_one_leg
            probes = hosts[part], events[part], most_followed, self._next_seed()
            work = len(part) * solve_work
            calls.append(Call(_changes, (frozen, self._sampler, pilot, trace, *probes), work))
        changes = np.zeros(len(events))
        for part, (of_part, solves) in zip(parts, self._crew.run(calls), strict=True):
            changes[part] = of_part
            self._crew.work += (solves - len(part)) * solve_work
        return changes


def _weighted_excesses(
    frozen: Frozen,
    sampler: Sampler,
    rates: Floats | None,
    baseline: float,
    count: int,
    seed: Sequence[int],
) -> Floats:
    """Independent values whose mean is what the policy costs beyond `frozen.value`.

    The weights multiply only what differs from the `baseline`, so that they add little noise.
    """
    paths = sampler.draw(np.random.default_rng(seed), count, rates)
    totals = follow(frozen.legs, frozen.state, frozen.forecast, paths).residuals.sum(axis=1)
    return baseline + paths.weights * (totals - baseline)


def _changes(
    frozen: Frozen,
    sampler: Sampler,
    pilot: Scenarios,
    trace: Trace,
    hosts: Ints,
    events: Ints,
    most_followed: int,
    seed: Sequence[int],
) -> tuple[Floats, int]:
    """How much each event, at its corner, adds to the residuals of its host, and the solves."""
    paths = sampler.at_corners(pilot, hosts, events, np.random.default_rng(seed))
    event_leg = sampler.stage[events]
    # A rare state of the lattice may need another past than its host's.
    differs = paths.lattice != pilot.lattice[hosts]
    differs[np.arange(len(events)), event_leg] = True
    changed = differs.argmax(axis=1), event_leg
    return follow_changes(frozen.legs, trace, hosts, paths, changed, most_followed)
