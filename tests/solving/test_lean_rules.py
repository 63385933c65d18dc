"""Lean rules give a true policy first, and never a bound on the other side."""

import math

import numpy as np
import pytest
from properties import checks
from properties.generator import FINITE, Case

import foldwise as fw
from examples import inventory
from foldwise.methods.decision_rules import method
from foldwise.methods.extensive_form import ExtensiveForm
from foldwise.methods.sddp.method import Sddp
from foldwise.rounds import sight
from reference import extensive

KINDS = [(), ("integer",), ("squares",), ("cvar",), ("worst",), ("expectation",), ("dependent",)]


@pytest.fixture(autouse=True)
def lean_alone(monkeypatch):
    """Small models get lean rules too, for as long as they gain, and nothing after them."""

    def run(self):
        yield from self._lean()
        return "Only lean rules were tried."

    monkeypatch.setattr(method, "LONG", -1)
    monkeypatch.setattr(method, "_LEAN_SHARE", math.inf)
    monkeypatch.setattr(method, "tree_replaces_rules", lambda *_: False)
    for other in (ExtensiveForm, Sddp):
        monkeypatch.setattr(other, "accepts", lambda _: False)
    with monkeypatch.context() as only:
        only.setattr(method.DecisionRules, "run", run)
        yield only


def shops(count=6):
    """Each shop covers its own demand from stock or, at a price, by a late order."""
    model = fw.Model()
    demand = model.random("demand", fw.Uniform(10, 20 + np.arange(count)), stage=2)
    stock = model.decision("stock", count, stage=1, lower=0)
    late = model.decision("late", count, stage=2, lower=0)
    model.add(stock + late >= demand)
    model.add(late.sum() <= 1000)
    model.minimize(stock.sum() + 1.5 * late.sum())
    return model


@pytest.mark.parametrize("seed", range(1300, 1300 + 3 * len(KINDS)))
def test_the_policy_and_both_bounds_hold(seed):
    case = Case(seed, FINITE, KINDS[seed % len(KINDS)], wild=seed % 4 == 0, maximize=seed % 2)
    result = checks.solve(case, gap=0)
    checks.assert_brackets(case, result, extensive.optimum(case.model), may_fail=True)
    assert result.policy is not None or case.wild or "expectation" in case.features
    if result.policy is not None:
        checks.assert_policy_holds(case, result)


@pytest.mark.parametrize("programs", [3e6, 40])
def test_pricing_finds_the_few_pairs_that_affine_rules_need(monkeypatch, programs):
    monkeypatch.setattr(sight, "_NONZEROS", programs)
    result = shops().solve(gap=0)
    # Stock covers the least demand, and each late order follows its own shop's demand alone.
    assert result.upper == pytest.approx(60 + 1.5 * (10 + np.arange(6)).sum() / 2)
    assert str(result.rules) == "lean affine"
    orders = result.policy.decide({"demand": 10 + 5 * np.eye(6)})["late"]
    assert orders == pytest.approx(5 * np.eye(6), abs=1e-6)


def test_rules_that_hold_no_policy_prove_nothing_and_are_priced_again():
    # The stock has too little room for the demand of a whole year, so production must adapt.
    result = inventory.build().solve(gap=0)
    assert result.history[0].upper == math.inf
    assert result.lower <= 34469.83 and 35066.48 <= result.upper < math.inf


def test_rules_that_see_nothing_are_not_the_extensive_form(tmp_path):
    prices = fw.MarkovChain([1.0, 5.0], [[0.8, 0.2], [0.3, 0.7]], [1.0, 0.0])
    model, weeks = fw.Model(), np.arange(2, 22)
    price = model.random("price", prices, stage=weeks)
    sell = model.decision("sell", 20, stage=weeks, lower=0, upper=1)
    model.maximize((price - 2) @ sell)
    high = np.array([np.linalg.matrix_power([[0.8, 0.2], [0.3, 0.7]], k)[0, 1] for k in range(20)])
    result = model.solve(gap=0)
    assert result.lower == pytest.approx(np.maximum(4 * high - 1, 0).sum())
    assert result.upper >= 3 * high.sum()  # The optimum sells whenever the price is high.
    result.policy.save(tmp_path / "plan.policy")
    sold = fw.load_policy(tmp_path / "plan.policy").decide({"price": np.ones(20)})["sell"]
    assert sold == pytest.approx(1.0 * (4 * high > 1), abs=1e-6)


def test_they_are_solved_again_or_set_aside(lean_alone):
    model = shops()
    lean = model.solve(gap=0)
    lean_alone.undo()
    again = model.solve(rules=lean.rules)
    assert (again.lower, again.upper) == pytest.approx((lean.lower, lean.upper))
    assert model.solve(rules=lean.rules, gap=0.02).upper < lean.upper - 1
    model.add(model.decision("spare", stage=2, lower=0) >= model["demand"][0])
    assert str(model.solve(rules=lean.rules).rules) == "affine"
