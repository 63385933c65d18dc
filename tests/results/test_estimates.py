"""Sampled estimates, against optima that are known."""

import json
from concurrent.futures import ThreadPoolExecutor

import known_models
import numpy as np
import pytest

import foldwise as fw
from examples import newsvendor, pyramid
from foldwise.estimating import estimate


def estimates(model, samples=200, seed=0, executor=None):
    policy = model.solve(breakpoints=0, processes=1).policy
    return estimate(model._compile(), policy, samples, seed, executor)


def covers(side, value):
    """Whether twice the interval holds the value, which fails about once in a thousand seeds."""
    return abs(side.value - value) <= side.interval[1] - side.interval[0]


def test_reoptimising_closes_the_gap_of_the_affine_pyramid():
    found = estimates(pyramid.build(), 500)  # The rule itself gives 1, and its bound is 1/3.
    assert covers(found.lower, 2 / 3)
    assert covers(found.upper, 2 / 3)
    assert 0.6 < found.lower.interval[0] < found.upper.interval[1] < 0.73


def test_a_maximisation_has_its_policy_below():
    model = newsvendor.model
    result = model.solve(breakpoints=3)
    found = estimate(model._compile(), result.policy, 300, 0, None)
    assert covers(found.lower, 471.25)
    assert covers(found.upper, 3300 / 7)
    assert "re-optimised" in found.lower.method


def test_the_optimistic_interval_is_rarely_wrong_even_from_tiny_trees():
    model = newsvendor.model
    form, policy = model._compile(), model.solve(breakpoints=0).policy
    sides = [estimate(form, policy, 2, seed, None).upper for seed in range(12)]
    assert sum(side.interval[1] < 3300 / 7 for side in sides) <= 1
    assert sum(side.value for side in sides) / len(sides) > 3300 / 7


def test_a_small_tree_is_not_sampled():
    found = estimates(known_models.air_conditioners())
    assert found.lower.interval == pytest.approx((62500, 62500))


def test_stages_are_sampled_without_foresight():
    model = fw.Model()
    demand = model.random("demand", fw.Uniform(0, 1), stage=[2, 3], shape=2)
    guess = model.decision("guess", 2, stage=[1, 2])
    miss = model.decision("miss", 2, stage=[2, 3])
    model.add([miss >= guess - demand, miss >= demand - guess])
    model.minimize(miss.sum())
    assert estimates(model).lower.value == pytest.approx(2 * 0.25, abs=0.02)


def test_cvar_is_estimated_as_a_tail_and_a_worst_case_only_from_one_side():
    model = fw.Model()
    demand = model.random("demand", fw.Uniform(0, 10), stage=2)
    sell = model.decision("sell", stage=2)
    model.add(sell == demand)
    model.maximize(fw.cvar(sell, 0.8))
    found = estimates(model, 400)
    assert covers(found.lower, 1.0)
    assert covers(found.upper, 1.0)
    assert found.lower.interval[1] < 1.5
    model.maximize(fw.worst_case(sell))
    found = estimates(model)
    assert found.lower is None
    assert 0 <= found.upper.value < 0.1
    assert "understate a worst case" in str(found)


@pytest.mark.parametrize(("stage", "reason"), [([2, 3], "spans several"), (2, "fw.expectation")])
def test_an_invalid_side_is_left_out_with_the_reason(stage, reason):
    model = fw.Model()
    need = model.random("need", fw.Discrete([[1, 2], [3, 6]]), stage=stage)
    make = model.decision("make", stage=3)
    model.add(make == need[1] if stage != 2 else fw.expectation(make - need[1]) == 0)
    model.add([make >= 0, make <= 9])
    model.minimize(make)
    found = estimates(model)
    assert found.lower is None
    assert reason in found.notes[-1]
    assert found.upper.value == pytest.approx(4, abs=1.0)


def test_the_seed_alone_fixes_the_figures():
    with ThreadPoolExecutor(1) as pool:
        assert estimates(newsvendor.model, 30, 1, pool) == estimates(newsvendor.model, 30, 1)
    assert estimates(newsvendor.model, 30, 2).upper != estimates(newsvendor.model, 30, 1).upper


def test_text_and_data_say_that_nothing_is_guaranteed():
    found = estimates(newsvendor.model, 1)
    data = json.loads(json.dumps(found.as_dict(), allow_nan=False))
    assert "not guaranteed" in str(found)
    assert data["guaranteed"] is False
    assert data["lower"]["interval"] == [None, None]
    assert data["upper"]["value"] == found.upper.value


def test_a_bad_count_is_refused():
    with pytest.raises(fw.FoldwiseError, match="samples=0"):
        estimates(newsvendor.model, 0)


@pytest.mark.parametrize("chain", [False, True])
def test_a_rare_outage_is_in_the_estimate(chain):
    month, model, chances = np.arange(2, 5), fw.Model(), [1 - 1e-5, 1e-5]
    if chain:
        outage = model.random("outage", fw.MarkovChain([0, 1], [chances] * 2, chances), stage=month)
    else:
        outage = model.random("outage", fw.Discrete([0, 1], chances), stage=month, shape=3)
    load = model.random("load", fw.Uniform(0, 2), stage=month, shape=3)
    buy = model.decision("buy", 3, stage=month, lower=0)
    model.add(buy >= load + 1e5 * outage)
    model.minimize(buy.sum())
    found = estimates(model, 300)  # The optimum is 6, and 3 without the outages.
    assert 4 < found.upper.interval[0] < 6 < found.upper.interval[1] < 8
    assert chain or found.lower.interval[0] < 6 < found.lower.interval[1]
