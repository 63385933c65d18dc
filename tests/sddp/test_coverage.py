"""Sampled bounds hold as often as stated, on models in which rare events matter."""

import numpy as np
import pytest
from scipy import stats

import foldwise as fw
from benchmarks import coverage, hazards

SAMPLED = {"confidence": 0.95, "route": "sddp", "processes": 1}


@pytest.mark.parametrize(("half", "allowed"), [(0, 4), (1, 3)])
def test_a_quick_round_of_coverage(half, allowed):
    # The halves may miss 4 times in 36 and 3 times in 30. One of them misses more often with a
    # chance of 9% at a coverage of 95%, and of 98% at one of 80%.
    # The wide gap ends each solve at its first evaluation, which has the fewest draws.
    misses = {}
    for number, hazard in list(enumerate(hazards.HAZARDS))[half::2]:
        seeds = range(6 * number, 6 * number + 6)
        two = coverage.tally(hazard, seeds[:4], range(2, 3), most_sources=30, gap=0.9)
        three = coverage.tally(hazard, seeds[4:], range(3, 4), most_sources=5, gap=0.9)
        assert (two.sampled, three.sampled) == (4, 2), hazard.__name__
        misses[hazard.__name__] = two.misses + three.misses
    assert sum(misses.values()) <= allowed and max(misses.values()) <= 2, misses


@pytest.mark.parametrize("hazard", [hazards.outages, hazards.insurable_outages, hazards.windfalls])
def test_the_drawn_optima_are_those_of_guaranteed_bounds(hazard):
    model, optimum = hazards.drawn(hazard, 4, range(2, 3), most_sources=2)
    found = model.solve(gap=0.01, route="rules", processes=1)
    assert found.gap <= 0.01 and found.lower - 1e-6 <= optimum <= found.upper + 1e-6


def test_one_outage_beside_thirty_loads():
    month, model = np.arange(2, 5), fw.Model()
    load = model.random("load", fw.Uniform(0, 2), stage=month[:, None], shape=(3, 30))
    outage = model.random("outage", fw.Discrete([0, 1], [0.999, 0.001]), stage=month, shape=3)
    buy, lost = (model.decision(name, 3, stage=month, lower=0) for name in ("buy", "lost"))
    model.add([buy >= load.sum(axis=1), lost >= outage - 0.1])
    model.minimize(buy.sum() + 2000 * lost.sum())
    found = model.solve(gap=0.1, **SAMPLED)
    assert found.confidence < 1 and found.lower <= 95.4 + 1e-6 <= found.upper + 2e-6


def test_the_tails_of_a_hundred_sites():
    model = fw.Model()
    need = model.random("need", fw.Uniform(0, 1.00002), stage=2, shape=100)
    stock = model.decision("stock", 100, stage=1, lower=1, upper=1)
    short = model.decision("short", 100, stage=2, lower=0)
    model.add(stock + short >= need)
    model.minimize(stock.mean() + 5e7 * short.sum())
    found = model.solve(gap=0.5, **SAMPLED)
    assert found.status == "solved" and found.lower <= 1 + 1 / 1.00002 <= found.upper


def test_a_light_record_does_not_hide_a_spike():
    values, weights = np.append(np.linspace(80, 120, 3999), 1000), np.ones(4000)
    weights[2000] = 0.01
    weights /= weights.sum()
    model = fw.Model()
    load = model.random("load", fw.Discrete(values, weights), stage=2)
    others = model.random("others", fw.Uniform(0, 2), stage=2, shape=16)
    plant = model.decision("plant", stage=1, lower=0)
    short, supply = (model.decision(name, stage=2, lower=0) for name in ("short", "supply"))
    model.add([plant + short >= load, supply >= others.sum()])
    model.minimize(plant + 100 * short + supply)
    optimum = 16 + min(x + 100 * weights @ np.maximum(values - x, 0) for x in values[-200:])
    found = model.solve(gap=0.05, **SAMPLED)
    assert found.status == "solved" and found.lower <= optimum <= found.upper


def test_cuts_that_are_exact_on_every_sampled_path_leave_a_margin(sampling_at_once):
    # Each newsvendor's cost has one kink, so the cuts err only in the narrow piece around it.
    model, cost, optimum = fw.Model(), 0, 0
    for stage, law in enumerate([stats.beta(2, 5, scale=4), stats.triang(0.5, scale=4)], start=1):
        stock = model.decision(f"stock{stage}", stage=stage, lower=0, upper=9)
        short = model.decision(f"short{stage}", stage=stage + 1, lower=0)
        model.add(stock + short >= model.random(f"demand{stage}", law, stage=stage + 1))
        best = law.ppf(2 / 3)
        cost, optimum = cost + stock + 3 * short, optimum + 3 * law.expect(lb=best)
    model.minimize(cost)
    for seed in range(6):
        found = model.solve(gap=2e-4, seed=seed, **SAMPLED)
        assert found.lower <= optimum <= found.upper and found.gap > 2e-5


@pytest.mark.parametrize(
    ("mean_costs", "gap", "seed"), [({4: 4, 5.5: 20}, 0.05, 1), ({4.14: 9, 4.97: 46}, 0.2, 19)]
)
def test_a_cost_that_bends_inside_a_tail(mean_costs, gap, seed):
    # The residuals vanish at the end of the tail, and in every cell but those that hold a bend.
    month, model, normal = np.arange(2, 5), fw.Model(), stats.norm()
    load = model.random("load", fw.Uniform(0, 2), stage=month[:, None], shape=(3, 20))
    buy = model.decision("buy", 3, stage=month, lower=0)
    model.add(buy >= load.sum(axis=1))
    surge, cost = model.random("surge", fw.Truncated(normal, -7, 7), stage=month, shape=3), buy
    for level, mean_cost in mean_costs.items():
        excess = model.decision(f"beyond {level}", 3, stage=month, lower=0)
        model.add(excess >= surge - level)
        mean_excess = normal.pdf(level) - normal.pdf(7) - level * (normal.sf(level) - normal.sf(7))
        cost = cost + mean_cost / mean_excess * excess
    model.minimize(cost.sum())
    found = model.solve(gap=gap, seed=seed, **SAMPLED)
    assert found.lower - 1e-4 <= 3 * (20 + sum(mean_costs.values())) <= found.upper + 1e-4
