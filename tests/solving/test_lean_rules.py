"""Lean rules give a true policy first, and never a bound on the other side."""

import math

import numpy as np
import pytest
from properties import checks
from properties.generator import FINITE, Case

import foldwise as fw
from examples import inventory
from foldwise.canonical.prepared import Prepared
from foldwise.methods.decision_rules import first_bounds, method
from foldwise.methods.extensive_form import ExtensiveForm
from foldwise.methods.sddp.method import Sddp
from foldwise.rule_programs.rounds import responses
from foldwise.rule_programs.rounds.planning import can_be_lean
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.rule_programs.rounds.running import Rounds
from reference import extensive

KINDS = [(), ("integer",), ("squares",), ("cvar",), ("worst",), ("expectation",), ("dependent",)]


@pytest.fixture
def lean_alone(monkeypatch):
    """Small models get lean rules too, for as long as they gain, and nothing after them."""

    def run(self):
        yield from first_bounds.first_bounds(self._session.request, self._rounds, self._first)
        return "Only lean rules were tried."

    monkeypatch.setattr(first_bounds, "_SLOW", -1)
    monkeypatch.setattr(first_bounds, "_LEAN_SHARE", math.inf)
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
def test_the_policy_and_both_bounds_hold(lean_alone, seed):
    case = Case(seed, FINITE, KINDS[seed % len(KINDS)], wild=seed % 4 == 0, maximize=seed % 2)
    result = checks.solve(case, gap=0)
    checks.assert_brackets(case, result, extensive.optimum(case.model), may_fail=True)
    if not case.wild and can_be_lean(Problem(Prepared(case.model._compile()))):
        assert result.policy is not None or "expectation" in case.features
    if result.policy is not None:
        checks.assert_policy_holds(case, result)


@pytest.mark.parametrize("programs", [3e6, 40])
def test_pricing_finds_the_few_pairs_that_affine_rules_need(lean_alone, monkeypatch, programs):
    monkeypatch.setattr(responses, "_NONZEROS", programs)
    result = shops().solve(gap=0)
    # Stock covers the least demand, and each late order follows its own shop's demand alone.
    assert result.upper == pytest.approx(60 + 1.5 * (10 + np.arange(6)).sum() / 2)
    assert str(result.rules) == "lean affine"
    orders = result.policy.decide({"demand": 10 + 5 * np.eye(6)})["late"]
    assert orders == pytest.approx(5 * np.eye(6), abs=1e-6)


def test_rules_that_hold_no_policy_prove_nothing_and_are_priced_again(lean_alone):
    # The stock has too little room for the demand of a whole year, so production must adapt.
    result = inventory.build().solve(gap=0)
    assert result.history[0].upper == math.inf
    assert result.lower <= 34469.83 and 35066.48 <= result.upper < math.inf


@pytest.mark.parametrize("how", [{"gap": 0.99}, {"breakpoints": 0}], ids=["search", "fixed"])
@pytest.mark.parametrize("time_limit", [None, 600])
def test_the_affine_program_is_laid_out_once(monkeypatch, how, time_limit):
    laid_out, lay_out = [], Problem._job

    def spy(problem, side, *rest):
        laid_out.append(side)
        return lay_out(problem, side, *rest)

    monkeypatch.setattr(Problem, "_job", spy)
    result = shops().solve(route="rules", time_limit=time_limit, processes=1, **how)
    assert (str(result.rules), laid_out) == ("affine", ["primal", "dual"])


@pytest.mark.parametrize(
    ("how", "affine_is_long", "expected"),
    [
        ({"breakpoints": 0}, True, ["affine"]),
        ({"breakpoints": 0, "time_limit": 600}, True, ["lean", "affine"]),
        ({"breakpoints": 1}, False, ["affine", "richer"]),
        ({"breakpoints": 1}, True, ["lean", "richer"]),
        ({"breakpoints": 1, "time_limit": 600}, True, ["lean", "affine", "richer"]),
    ],
)
def test_which_rules_go_before_slow_fixed_ones(monkeypatch, how, affine_is_long, expected):
    solved, run = [], Rounds.run

    def spy(rounds, rules, jobs):
        solved.append("lean" if rules.is_lean else "richer" if rules.knots else "affine")
        return run(rounds, rules, jobs)

    monkeypatch.setattr(Rounds, "run", spy)
    monkeypatch.setattr(first_bounds, "_SLOW", -1)
    monkeypatch.setattr(first_bounds, "is_long", lambda _: affine_is_long)
    result = shops().solve(processes=1, **how)
    assert solved == expected
    assert str(result.rules) != "lean affine"  # In a tie, the rules that were asked for win.


def trader():
    prices = fw.MarkovChain([1.0, 5.0], [[0.8, 0.2], [0.3, 0.7]], [1.0, 0.0])
    model, weeks = fw.Model(), np.arange(2, 42)
    price = model.random("price", prices, stage=weeks)
    sell = model.decision("sell", 40, stage=weeks, lower=0, upper=1)
    model.add(sell.sum() <= 50, name="licence")
    model.maximize((price - 2) @ sell)
    return model


def test_rules_that_see_nothing_are_not_the_extensive_form(tmp_path):
    high = np.array([np.linalg.matrix_power([[0.8, 0.2], [0.3, 0.7]], k)[0, 1] for k in range(40)])
    result = trader().solve(gap=0.99)
    assert result.lower == pytest.approx(np.maximum(4 * high - 1, 0).sum())
    assert result.upper >= 3 * high.sum()  # The optimum sells whenever the price is high.
    result.policy.save(tmp_path / "plan.policy")
    sold = fw.load_policy(tmp_path / "plan.policy").decide({"price": np.ones(40)})["sell"]
    assert sold == pytest.approx(1.0 * (4 * high > 1), abs=1e-6)


def test_what_a_policy_that_is_blind_to_a_chain_leaves_open():
    model = trader()
    blind = model.solve(gap=0.99)
    with pytest.raises(fw.ModelError, match="no marginal value"):
        blind.price("licence")
    with pytest.raises(fw.UnsupportedError, match="no single lifting"):
        blind.lifting.size  # noqa: B018
    assert model.solve(rules=blind.rules).lower == blind.lower
    assert model.solve(rules=blind.rules, gap=0.3).route == "sddp"
    model.maximize((model["price"] - 2) @ model["sell"] - fw.sum_squares(model["sell"]))
    stuck = model.solve()
    assert stuck.status == "limit" and "do not see it" in stuck.notes[-1]
    assert "gap=" not in str(stuck.explain())


def test_they_are_found_again_for_a_changed_model(lean_alone):
    model = shops()
    lean = model.solve(gap=0)
    lean_alone.undo()
    again = model.solve(rules=lean.rules)
    assert (again.lower, again.upper) == pytest.approx((lean.lower, lean.upper))
    assert model.solve(rules=lean.rules, gap=0.02).upper < lean.upper - 1
    model.add(model["late"][0] <= 0)
    assert model.solve(rules=lean.rules).upper == pytest.approx(lean.upper + 10 - 7.5)
    model.add(model["stock"][0] <= 15)
    assert model.solve(rules=lean.rules).status == "infeasible"
