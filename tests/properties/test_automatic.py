"""Properties of automatic refinement and of the extensive form, on random models."""

import numpy as np
import pytest
from properties import checks
from properties.checks import solve
from properties.generator import ANY, FEATURES, FINITE, Case, Gridded, Narrow

from reference import extensive

PAIRS = [
    ("integer", "cvar"),
    ("integer", "worst"),
    ("squares", "expectation"),
    ("squares", "mixed"),
    ("worst", "expectation"),
    ("dependent", "cvar"),
    ("dependent", "recourse"),
    ("integer recourse", "expectation"),
]
KINDS = [(), (), (), *((feature,) for feature in FEATURES), *PAIRS]


def assert_exact(case, result, optimum):
    checks.assert_brackets(case, result, optimum)
    checks.assert_policy_holds(case, result)
    cost = np.sign(case.scale) * optimum
    assert result.status == {np.inf: "infeasible", -np.inf: "unbounded"}.get(cost, "solved")
    if np.isfinite(optimum):
        checks.assert_same(case, (result.lower, result.upper), (optimum, optimum))


@pytest.mark.filterwarnings("ignore:Bad scaling")
@pytest.mark.parametrize("route", [None, "extensive form"])
@pytest.mark.parametrize("seed", range(1000, 1000 + len(KINDS)))
def test_small_trees_are_solved_exactly(seed, route):
    kind, wild = KINDS[seed % len(KINDS)], seed % 3 == 0
    optimum = extensive.optimum(Case(seed, FINITE, kind, wild=wild).model)
    case = Case(seed, FINITE, kind, wild=wild, maximize=seed // 2 % 2, units=seed % 7 == 0)
    assert_exact(case, solve(case, gap=1e-6, route=route), case.scale * optimum)


@pytest.mark.parametrize("seed", range(1104, 1114))
def test_cutting_ends_at_the_exact_optimum(seed):
    kind = [(), (), ("integer",), ("squares",), ("cvar",), ("worst",), ("expectation",)][seed % 7]
    case = Case(seed, FINITE, kind, wild=seed % 3 == 0, maximize=seed % 2)
    assert_exact(case, solve(case, gap=1e-6, route="rules"), extensive.optimum(case.model))


@pytest.mark.parametrize("seed", range(1200, 1200 + len(KINDS)))
def test_every_step_of_refinement_brackets_the_optimum(seed):
    case = Case(seed, FINITE, KINDS[seed % len(KINDS)], wild=seed % 3 == 0, maximize=seed % 2)
    result = solve(case, 2e4, breakpoints=seed % 2, folds=case.folds(), gap=1e-4, route="rules")
    checks.assert_brackets(case, result, extensive.optimum(case.model))
    checks.assert_policy_holds(case, result)


@pytest.mark.parametrize("seed", range(1300, 1307))
def test_refined_rules_on_continuous_laws_are_sound_and_can_be_passed_back(seed):
    kind = [(), (), ("integer",), ("squares",), ("cvar",), ("worst",), ("expectation",)][seed % 7]
    case = Case(seed, ANY, kind, maximize=seed % 2)
    result, fixed = solve(case, 2e4, gap=1e-3, route="rules"), solve(case, breakpoints=7)
    checks.assert_policy_holds(case, result)
    room = checks.slack(case, fixed.lower, fixed.upper)
    assert max(result.lower, fixed.lower) <= min(result.upper, fixed.upper) + room
    if result.policy is not None:
        again = solve(case, rules=result.rules)
        checks.assert_same(case, (again.lower, again.upper), (result.lower, result.upper))


@pytest.mark.parametrize("seed", range(1400, 1407))
def test_refinement_on_continuous_laws_brackets_a_fine_grid(seed):
    laws = "uniform", "beta", "truncated"
    kind = [(), (), ("integer",), ("squares",), ("mixed",), ("worst",), ("expectation",)][seed % 7]
    near, case = extensive.optimum(Gridded(seed, laws, kind).model), Narrow(seed, laws, kind)
    result = solve(case, 3e4, gap=1e-4)
    checks.assert_policy_holds(case, result)
    assert result.lower - 0.01 <= near <= result.upper + 0.01  # The grid's own error is smaller.
