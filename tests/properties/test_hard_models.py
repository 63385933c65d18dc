"""Models at the edge of a solver's accuracy are solved, and no scaling makes a result false.

FOLDWISE_TEST_ROUNDS=40 runs forty times as many of each.
"""

import os

import numpy as np
import pytest
from properties import checks, hard
from properties.generator import FEATURES, FINITE, Case

import foldwise as fw
from foldwise.canonical import scaling
from foldwise.rule_programs.rounds import jobs
from reference import extensive

pytestmark = pytest.mark.filterwarnings("ignore:Bad scaling")
ROUNDS = int(os.environ.get("FOLDWISE_TEST_ROUNDS", 1))
ORDERS = (20, 10, 5)
ENTRANCES = [{"gap": 1e-6}, {"breakpoints": 1}, {"route": "rules", "breakpoints": 0}]


def assert_true(result, optimum):
    """For a minimisation, or a finite optimum."""
    if result.status in ("infeasible", "unbounded"):
        assert optimum == (np.inf if result.status == "infeasible" else -np.inf)
    elif np.isinf(optimum):
        assert (result.upper if optimum > 0 else result.lower) == optimum
    else:
        room = checks.TOLERANCE * abs(optimum)
        assert result.lower - room <= optimum <= result.upper + room


@pytest.mark.parametrize("seed", range(48 * ROUNDS))
def test_hard_models_are_solved(seed):
    model, optimum = hard.draw(seed)
    result = model.solve(gap=1e-6, processes=1)
    assert_true(result, optimum)
    assert result.status == {np.inf: "infeasible", -np.inf: "unbounded"}.get(optimum, "solved")
    if np.isfinite(optimum):
        assert (result.lower, result.upper) == pytest.approx((optimum, optimum), rel=3e-6, abs=0)
        assert_true(model.solve(processes=1, **ENTRANCES[1 + seed // 8 % 2]), optimum)


def orders(seed):
    return ORDERS[seed % len(ORDERS)]


def solved_or_refused(monkeypatch, seed, model, **how):
    """In random units from 1e-20 to 1e20, or from a narrower range, with none to fall back on."""
    with monkeypatch.context() as patch:
        patch.setattr(scaling, "_fit", hard.hostile_fit(seed, orders(seed)))
        patch.setattr(jobs, "other_scalings", lambda *_: iter(()))
        patch.setattr("foldwise.lp.branching._MOST_WORK", 40_000)
        try:
            return model.solve(processes=1, **how)
        except fw.FoldwiseError as error:
            assert "The solver failed" in str(error)  # A contradiction would show a false bound.
            return None


def assert_most_succeed(results):
    """A refusal is never false, so the checks of truth alone would pass if every solve failed.

    Most solves must prove something, and in the mildest units most must prove all that was asked.
    """
    finished = {seed for seed, each in results.items() if each and each.status != "limit"}
    bounded = {seed for seed, each in results.items() if each and each.history}
    mild = {seed for seed in results if orders(seed) == min(ORDERS)}
    assert len(finished | bounded) > 2 / 3 * len(results)
    assert len(finished & mild) > len(mild) / 2


@pytest.mark.filterwarnings("ignore:The solver failed")
@pytest.mark.parametrize("first", range(10_000, 10_000 + 16 * ROUNDS, 16))
def test_hostile_scaling_falsifies_no_hard_model(first, monkeypatch):
    results = {}
    for seed in range(first, first + 16):
        model, optimum = hard.draw(seed)
        results[seed] = solved_or_refused(monkeypatch, seed, model, **ENTRANCES[1 + seed // 8 % 2])
        if results[seed] is not None:
            assert_true(results[seed], optimum)
    assert_most_succeed(results)


@pytest.mark.filterwarnings("ignore:The solver failed")
@pytest.mark.parametrize("first", range(20_000, 20_000 + 20 * ROUNDS, 20))
def test_hostile_scaling_falsifies_no_random_model(first, monkeypatch):
    results = {}
    for seed in range(first, first + 20):
        case = Case(seed, FINITE, [(), *zip(FEATURES)][seed % 10], wild=seed % 4 == 0)
        how = {"route": "extensive form"} if seed // 10 % 2 else {"breakpoints": 1}
        result = results[seed] = solved_or_refused(monkeypatch, seed, case.model, **how)
        if result is None:
            continue
        optimum = extensive.optimum(case.model)
        if result.policy is not None:
            checks.assert_policy_holds(case, result)
            # SciPy's branch and bound can miss the optimum, as a policy that holds then shows.
            optimum = min(optimum, result.upper) if "integer recourse" in case.features else optimum
        checks.assert_brackets(case, result, optimum, may_fail=True)
    assert_most_succeed(results)


@pytest.mark.parametrize("seed", range(30_000, 30_000 + 12 * ROUNDS))
def test_rules_of_another_model_give_true_bounds_or_a_refusal(seed):
    rules = Case(seed).model.solve(breakpoints=1, route="rules", processes=1).rules
    change = ["recourse", "cvar", "worst", "integer recourse", "squares", "expectation"][seed % 6]
    changed = Case(seed, FINITE, [change])
    try:
        result = changed.model.solve(rules=rules, processes=1)
    except fw.FoldwiseError as error:
        assert "rules" in str(error)
        return
    checks.assert_brackets(changed, result, extensive.optimum(changed.model))
    checks.assert_policy_holds(changed, result)
