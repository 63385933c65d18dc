"""Seeded random models, stage by stage, against the extensive form and the rules."""

import numpy as np
import pytest
from properties import checks
from properties.checks import solve
from properties.generator import ANY, FINITE, Case
from sddp.chains import Chain

from reference import extensive

pytestmark = pytest.mark.filterwarnings("ignore:Bad scaling")


def kind_of(seed):
    risk = [None, None, "cvar", None, None, None, "worst"][seed % 7]
    return {"hard": seed % 2 == 0, "risk": risk, "integer": seed % 3 == 0}


def assert_exact(case, optimum):
    result = solve(case, gap=1e-6, route="sddp")
    checks.assert_brackets(case, result, optimum)
    checks.assert_policy_holds(case, result)
    cost = np.sign(case.scale) * optimum
    assert result.status == {np.inf: "infeasible", -np.inf: "unbounded"}.get(cost, "solved")


@pytest.mark.parametrize("seed", range(16))
def test_chains_end_at_the_optimum_of_the_extensive_form(seed):
    optimum, sign = extensive.optimum(Chain(seed, **kind_of(seed)).model), (-1) ** (seed // 4)
    assert_exact(Chain(seed, sign=sign, **kind_of(seed)), sign * optimum)


@pytest.mark.parametrize("seed", [1, 3, 7, 9, 13, 15, 21, 27, 35, 49])
def test_models_of_any_shape_end_there_too(seed):
    kind, wild = [(), (), ("integer",), ("cvar",), ("worst",)][seed // 2 % 5], seed % 3 == 0
    optimum = extensive.optimum(Case(seed, FINITE, kind, wild=wild).model)
    case = Case(seed, FINITE, kind, wild=wild, maximize=seed // 4 % 2, units=seed % 7 == 0)
    assert_exact(case, case.scale * optimum)


@pytest.mark.parametrize("seed", [0, 2, 3, 5])
def test_every_step_on_the_way_has_a_policy_that_keeps_its_bound(seed):
    case = Chain(seed, risk=[None, "cvar"][seed % 2])
    for work in (2_000, 5_000):
        result = solve(case, work, gap=0, route="sddp")
        checks.assert_brackets(case, result, extensive.optimum(case.model))
        checks.assert_policy_holds(case, result)


@pytest.mark.parametrize("seed", [21, 23, 25, 27, 24])
def test_continuous_distributions_agree_with_the_rules(seed, monkeypatch):
    monkeypatch.setattr(checks, "_SAMPLES", 200)
    case = Chain(seed, continuous=True) if seed % 2 else Case(seed, ANY)
    result, rules = solve(case, 2e4, gap=0.01, route="sddp"), solve(case, breakpoints=5)
    assert result.policy is not None
    checks.assert_policy_holds(case, result)
    room = checks.slack(case, rules.lower, rules.upper)
    assert max(result.lower, rules.lower) <= min(result.upper, rules.upper) + room
