"""The sampler and its confidence limits, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import foldwise as fw
from foldwise.distributions import independent_parts
from foldwise.simulation import lattice_paths, stakes
from foldwise.simulation.draws import Sampler, Source
from foldwise.simulation.rare_events import RARE, events_of
from foldwise.simulation.sample_statistics import _dirichlet_limit, large_sample_limit, upper_limit
from foldwise.stages.lattice import Layer


def part(law):
    return independent_parts(law, None, "z")[1][0][1]


def assert_mean(samples, expected):
    errors = np.abs(np.mean(samples, axis=0) - expected)
    assert (errors <= 4 * stats.sem(samples, axis=0) + 1e-12 * np.abs(expected)).all()


def measured(sampler, cost, rng):
    """The stakes of a cost that is a function of the scenarios."""
    pilot = sampler.draw(rng, stakes.PILOT)

    def probe(rows, events, _):
        return cost(sampler.at_corners(pilot, rows, events, rng)) - cost(pilot)[rows]

    return stakes.measure_stakes(sampler, pilot, cost(pilot)[:, None], probe, harmless=1.0)


@pytest.mark.parametrize("latin", [True, False])
def test_weighted_draws_are_unbiased_and_no_weight_is_large(latin):
    laws = fw.Discrete([0, 1, 1e20], [0.6, 0.4, 1e-20]), stats.beta(2, 3)
    sampler, rng = Sampler([Source(part(law)) for law in laws]), np.random.default_rng(0)
    rates = stakes.forcing_rates(sampler, 1.0, measured(sampler, lambda s: s.values[0][:, 0], rng))
    means = []
    for _ in range(300):
        (first, second), _, weights = sampler.draw(rng, 40, rates, latin=latin)
        means.append(weights @ np.hstack([first, second, first * second, second > 0.9]) / 40)
        assert weights.max() <= 4 / 3 + 1e-12
    assert_mean(means, [1.4, 0.4, 0.4 * 1.4, stats.beta(2, 3).sf(0.9)])
    assert np.std(means, axis=0)[0] < 0.5


@pytest.mark.parametrize("seed", range(20))
def test_the_events_of_a_table_hold_its_tails_and_nothing_twice(seed):
    rng = np.random.default_rng(seed)
    weights = 10 ** -rng.uniform(0, rng.uniform(0, 9), rng.integers(2, 300))
    table = part(fw.Discrete(rng.lognormal(size=len(weights)), weights / weights.sum()))
    events, masses = events_of(table), table.probabilities
    event = events.holding(np.cumsum(masses) - masses / 2)
    in_tail = np.minimum(np.cumsum(masses), np.cumsum(masses[::-1])[::-1]) < RARE
    assert (event[in_tail] >= 0).all() and (events.probability < RARE).all()
    held = np.bincount(event[event >= 0], masses[event >= 0])
    assert held == pytest.approx(events.probability, rel=1e-9, abs=0)
    assert (events.outermost[events.outermost] == events.outermost).all()


def test_a_rare_outcome_between_ordinary_ones_is_an_event():
    events = events_of(part(fw.Discrete([0, 1, 2], [0.5, 1e-6, 0.5 - 1e-6])))
    assert events.corners.tolist() == [[1]] and events.probability == pytest.approx([1e-6])


@pytest.mark.parametrize("most_transitions", [0, 128])
def test_a_state_that_only_a_long_climb_reaches(most_transitions, monkeypatch):
    monkeypatch.setattr(lattice_paths, "_MOST_TRANSITIONS", most_transitions)
    rung, layers, arriving = np.arange(7), [], np.ones(1)
    climbing = np.zeros((7, 7))
    climbing[:, 0], climbing[rung, np.minimum(rung + 1, 6)] = 0.9, 0.1
    for transition in [climbing[:1]] + [climbing] * 6:
        layers.append(Layer(rung[:1], rung[:, None] + 0.0, transition, rung, arriving))
        arriving = arriving @ transition
    sampler, rng = Sampler([], layers), np.random.default_rng(0)
    _, paths, weights = sampler.draw(rng, 40_000, stakes.forcing_rates(sampler, 0.0))
    assert (climbing[paths[:, :-1], paths[:, 1:]] > 0).all()
    on_top, rising = paths[:, -1] == 6, (paths[:, 1] == 2) & (paths[:, 6] == 3)
    assert on_top.sum() > 50  # Plain draws would give 0.04.
    assert_mean(weights[:, None] * np.column_stack([on_top, rising]), [1e-6, 1e-2 * 0.9e-3])


@pytest.mark.parametrize("probability", [1e-4, 1e-7])
def test_the_exposure_bounds_every_weighted_draw_and_is_near_the_mean(probability):
    def cost(scenarios):  # Its mean is 100.
        excess = np.maximum(np.hstack(scenarios.values) - 1 + probability, 0)
        return excess.sum(axis=1) * 2 / probability**2

    sampler, rng = Sampler([Source(part(fw.Uniform(0, 1)))] * 100), np.random.default_rng(0)
    at_stake = measured(sampler, cost, rng)
    rates = stakes.forcing_rates(sampler, 1.0, at_stake)
    drawn, exposure = sampler.draw(rng, 3000, rates), stakes.exposure(sampler, at_stake, rates)
    assert_mean(drawn.weights * cost(drawn), 100)
    assert (drawn.weights * cost(drawn)).max() < 1.5 * exposure < 100 * 30


def test_the_corners_of_a_polytope_enter_the_exposure():
    triangle = part(fw.UniformPolytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1]))
    sampler, rng = Sampler([Source(triangle)]), np.random.default_rng(0)
    at_stake = measured(sampler, lambda s: 1e6 * np.maximum(s.values[0][:, 0] - 0.999, 0), rng)
    rates = stakes.forcing_rates(sampler, 1.0, at_stake)
    assert stakes.exposure(sampler, at_stake, rates) == pytest.approx(1000)


@pytest.mark.parametrize("limit", [upper_limit, large_sample_limit])
def test_a_limit_allows_for_skew(limit):
    samples = np.random.default_rng(0).exponential(size=(3000, 40))
    plain = samples.mean(axis=1) + stats.t.ppf(0.95, 39) * stats.sem(samples, axis=1)
    misses = np.mean([limit(sample, 0.05) < 1 for sample in samples])
    assert misses < 0.075 < np.mean(plain < 1)


@pytest.mark.parametrize("hits", [0, 1, 3, 20])
def test_on_zeros_and_ones_the_limit_is_that_of_clopper_and_pearson(hits):
    values, exact = (np.arange(300) < hits) * 1.0, stats.beta.isf(0.01, hits + 1, 300 - hits)
    assert _dirichlet_limit(np.append(values, 1), 0.01) == pytest.approx(exact, rel=0.01)
    # Once a 1 has been seen, the limit also allows for a higher value than that.
    assert large_sample_limit(values, 0.01, 1 - values.mean()) >= (1.05 if hits else 0.99) * exact
