"""Ordinary models whose answers lie below a solver's tolerances. Each must come out right."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import foldwise as fw
from foldwise.canonical import scaling
from foldwise.rule_programs.rounds import jobs

pytestmark = pytest.mark.filterwarnings("ignore:Bad scaling")


def assert_solved(model, optimum, **how):
    result = model.solve(processes=1, **how)
    assert result.status == "solved"
    assert (result.lower, result.upper) == pytest.approx((optimum, optimum), rel=1e-6)
    return result


def decaying_stock(periods, cap):
    model = fw.Model()
    stock = model.decision("stock", periods + 1, stage=1, lower=0)
    buy = model.decision("buy", periods, stage=1, lower=0)
    sell = model.decision("sell", stage=1, lower=0, upper=cap)
    model.add([stock[0] == 1, stock[1:] == 0.7 * stock[:-1] + buy, sell <= stock[-1]])
    model.minimize(buy.sum() + 0.1 * stock[:-1].sum() - 3 * sell)
    return model


@pytest.mark.parametrize("periods", [100, 250, 400])
def test_a_decaying_stock(periods):
    assert_solved(decaying_stock(periods, 5), 1 / 3 - 10)
    assert decaying_stock(periods, None).solve().status == "unbounded"


def test_other_units_are_tried_when_the_fitted_ones_fail(monkeypatch):
    # With no regard for the prices, the units follow the decay.
    monkeypatch.setattr(scaling, "_fit", lambda *given: scaling._weighted_fit(*given, 0.0))
    assert_solved(decaying_stock(250, 5), 1 / 3 - 10)


def test_a_seasonal_factor_of_sin_pi():
    month = np.arange(1, 13)
    season = np.abs(np.sin(np.pi * month / 6))
    model = fw.Model()
    sun = model.random("sun", fw.Uniform(0, 1), stage=month, shape=12)
    make = model.decision("make", (12, 2), stage=month[:, None], lower=0)
    model.add(make.sum(axis=1) <= 10 + 5 * season * sun)
    model.maximize((make @ [3, 2]).sum())
    assert_solved(model, 3 * (10 + 2.5 * season).sum())


def test_a_random_limit_of_rounding_size():
    model = fw.Model()
    demand = model.random("demand", fw.Uniform(1, 3), stage=2)
    x, y = model.decision("x", 2, stage=1, lower=0, upper=10)
    short = model.decision("short", stage=2, lower=0)
    model.add([x + short >= demand, y >= 1e-12 * demand])
    model.minimize(x + 2 * short - y)
    assert_solved(model, -7.5, gap=1e-6)


@pytest.mark.parametrize("margin", [1e-7, 1e-9, 1e-12])
def test_a_thin_margin(margin):
    def trade(most):
        model = fw.Model()
        demand = model.random("demand", fw.Uniform(1, 2), stage=1)
        buy = model.decision("buy", stage=1, lower=0, upper=most)
        sell = model.decision("sell", stage=1, lower=0)
        model.add(buy - sell >= demand)
        model.minimize(buy - (1 + margin) * sell)
        return model.solve(breakpoints=0, processes=1)

    result, optimum = trade(1e9), 1.5 - ((1 + margin) - 1) * (1e9 - 1.5)
    assert (result.lower, result.upper) == pytest.approx((optimum, optimum), abs=2e-5)
    assert trade(None).status == "unbounded"


@pytest.mark.parametrize("rare", [1e-3, 1e-9])
@pytest.mark.parametrize("kind", ["linear", "squares", "switched"])
def test_decisions_on_a_rare_path_are_optimal_there(kind, rare):
    values, chances, stage = np.array([1, 10, 11]), np.array([0.5, 0.5 - rare, rare]), [1, 2, 3]
    model = fw.Model()
    demand = model.random("demand", fw.Discrete(values, chances), stage=stage, shape=3)
    make, buy = (model.decision(name, 3, stage=stage, lower=0) for name in ("make", "buy"))
    model.add(make + buy >= demand)
    cost, each = make.sum() + 30 * buy.sum(), values
    if kind == "squares":
        cost, each = cost + fw.sum_squares(make), values + values**2
    if kind == "switched":
        on = model.decision("on", 3, stage=stage, lower=0, upper=1, integer=True)
        model.add(make <= 1e6 * on)
        cost, each = cost + 5 * on.sum(), values + 5
    model.minimize(cost)
    policy = assert_solved(model, 3 * chances @ each, route="extensive form").policy
    for path in ([11, 11, 11], [11, 11, 1], [1, 11, 10]):
        assert policy.decide({"demand": path})["make"] == pytest.approx(path, rel=1e-4)


def test_a_big_m_leaves_no_gap():
    model = fw.Model()
    demand = model.random("demand", fw.Discrete([1, 2, 3]), stage=2)
    on = model.decision("on", 2, stage=1, lower=0, upper=1, integer=True)
    make = model.decision("make", 2, stage=2, lower=0)
    model.add([make <= 1e9 * on, make.sum() >= demand])
    model.minimize(on @ [5, 7] + make @ [2, 0.5])
    assert assert_solved(model, 8)["on"].tolist() == [0, 1]


def test_an_integer_program_whose_rows_have_large_terms():
    model = fw.Model()
    upper = [100, 1, 1, 1e5, 1e5, 1e3, 1e5, 10]
    x = model.decision("x", 8, stage=1, lower=0, upper=upper, integer=np.arange(8) < 3)
    model.add([124 * x[5] - 7.3 * x[0] == -167.9, 56.2 * x[1] - 52.8 * x[3] == -651198.24])
    model.add([264.4 * x[4] - 0.2 * x[2] <= 4299965, 10.5 * x[5] <= 2])
    model.add([2.7 * x[7] - 3 * x[5] <= 4, 2 * x[3] <= 24716])
    model.minimize(x @ [10.1, 16.5, 9.4, -12.1, -29.4, -29.4, 13.2, -25.6])
    assert_solved(model, -627173.847)


def test_a_far_tail_does_not_pad_the_bounds():
    normal = stats.norm(100, 10)
    model = fw.Model()
    demand = model.random("demand", fw.Truncated(normal, 0, 1e6), stage=2)
    x, short = model.decision("x", 2, stage=[1, 2], lower=0)
    model.add(x + short >= demand)
    model.minimize(x + 1e6 * short)
    best = normal.isf(1e-6)
    places = [best - 0.01, best, best + 0.01, 170]
    assert_solved(model, 100 + 1e8 * normal.pdf(best), breakpoints={"demand": places})


def test_a_policy_that_breaks_the_users_rows_does_not_count(monkeypatch):
    def spoilt(*parts, make=jobs.rule_table):
        table = make(*parts)
        return replace(table, constant=0.999 * table.constant)

    monkeypatch.setattr(jobs, "rule_table", spoilt)
    model = fw.Model()
    demand = model.random("demand", fw.Uniform(1e-9, 2e-9), stage=1)
    make = model.decision("make", stage=1)
    model.add(make >= demand)
    model.minimize(make)
    with pytest.warns(fw.FoldwiseWarning, match="breaks the model's own rows"):
        result = model.solve(breakpoints=0, processes=1)
    assert (result.status, result.policy) == ("limit", None)
