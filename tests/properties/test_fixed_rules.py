"""Properties of the rules that a user asks for, on random models."""

import numpy as np
import pytest
from properties import checks
from properties.checks import solve
from properties.generator import ANY, FEATURES, FINITE, UNIFORM, Case

from reference import dense, extensive


def choices(case):
    """Affine, axial, folded and history-folded rules."""
    count = 1 + case.seed % 3
    return [
        {"breakpoints": 0},
        {"breakpoints": count},
        {"breakpoints": "all"},
        {"breakpoints": count - 1, "folds": case.folds()},
        {"breakpoints": case.seed % 2, "folds": case.folds(history=True)},
    ]


def assert_all_rules_bracket(case):
    optimum = extensive.optimum(case.model)
    for rules in choices(case):
        for hull in ("outer", "exact"):
            result = solve(case, hull=hull, route="rules", **rules)
            checks.assert_brackets(case, result, optimum)
            checks.assert_policy_holds(case, result)


@pytest.mark.parametrize("seed", range(12))
def test_bounds_bracket_the_extensive_form(seed):
    assert_all_rules_bracket(Case(seed, wild=seed % 3 == 0, maximize=seed % 4 == 0))


@pytest.mark.parametrize("seed", range(100, 100 + len(FEATURES)))
def test_bounds_bracket_it_beyond_linear_means(seed):
    feature = FEATURES[seed % len(FEATURES)]
    assert_all_rules_bracket(Case(seed, FINITE, [feature], wild=seed % 5 == 0, maximize=seed % 2))


@pytest.mark.parametrize("seed", range(200, 212))
def test_blockwise_equals_dense(seed):
    case = Case(seed, UNIFORM, wild=seed % 5 == 0, maximize=seed % 4 == 0)
    for rules in choices(case):
        result, truth = solve(case, hull="outer", **rules), dense.bounds(case.model, **rules)
        policy, other = np.sign(case.scale) * np.array(truth[:2])[:: -int(np.sign(case.scale))]
        assert (result.status == "infeasible") >= (other == np.inf)
        assert (result.status == "unbounded") == (policy == -np.inf)
        assert (result.status in ("infeasible", "no_policy")) == (policy == np.inf)
        if result.status not in ("infeasible", "unbounded"):
            checks.assert_same(case, (result.lower, result.upper), truth[:2])


@pytest.mark.parametrize("seed", range(300, 307))
def test_continuous_laws_give_sound_policies_and_consistent_bounds(seed):
    features = [[], [], ["integer"], ["squares"], ["cvar"], ["worst"], ["expectation"]][seed % 7]
    case = Case(seed, ANY, features, maximize=seed % 2)
    results = [solve(case, **rules) for rules in choices(case)]
    for result in results:
        checks.assert_policy_holds(case, result)
    lower, upper = max(r.lower for r in results), min(r.upper for r in results)
    assert lower <= upper + checks.slack(case, upper)


@pytest.mark.parametrize("seed", range(400, 408))
def test_the_default_hull_is_never_looser(seed):
    case = Case(seed, ANY, wild=seed % 5 == 0)
    for rules in choices(case)[1:]:
        checks.assert_no_looser(case, solve(case, **rules), solve(case, hull="outer", **rules))


@pytest.mark.parametrize("seed", range(500, 512))
def test_nested_breakpoints_never_worsen_a_bound(seed):
    case = Case(seed, ANY, [[], ["squares"], ["integer"]][seed % 3], wild=seed % 5 == 0)
    options = {"folds": case.folds() if seed % 2 else (), "hull": ["outer", "exact"][seed // 2 % 2]}
    results = [solve(case, breakpoints=count, **options) for count in (0, 1, 3)]
    checks.assert_no_looser(case, results[1], results[0])
    checks.assert_no_looser(case, results[2], results[1])


@pytest.mark.filterwarnings("ignore:Bad scaling")
@pytest.mark.parametrize("change", ["maximize", "units"])
@pytest.mark.parametrize("seed", range(600, 618))
def test_sense_and_units_change_nothing(seed, change):
    features = [FEATURES[seed // 2 % len(FEATURES)]] if seed % 2 else []
    laws = FINITE if {"recourse", "dependent"} & set(features) else ANY
    plain = Case(seed, laws, features, wild=seed % 5 == 0)
    other = Case(seed, laws, features, wild=seed % 5 == 0, **{change: True})
    first, second = (solve(case, **choices(case)[seed % 5]) for case in (plain, other))
    assert first.status == second.status
    checks.assert_policy_holds(other, second)
    ours, theirs = np.sort(np.array([second.lower, second.upper]) / other.scale), first
    if plain.features & {"worst"}:  # That bound rests on which of many best policies was found.
        assert ours[0] <= theirs.upper + checks.slack(plain, theirs.upper)
        checks.assert_same(plain, ours[1:], [theirs.upper])
    else:
        checks.assert_same(plain, ours, [theirs.lower, theirs.upper])
