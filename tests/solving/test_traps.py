"""Ways to get a false bound or a false status, each on a model whose optimum is known by hand."""

import math

import numpy as np
import pytest

import foldwise as fw
from examples import newsvendor
from foldwise.errors import LimitError, SolverError, UnsupportedError
from foldwise.methods.decision_rules import first_bounds
from foldwise.session.bounds import Bounds
from foldwise.session.records import Origin


def test_a_random_cost_is_priced_at_the_nodes():
    # Buy one unit when the price is negative: E min(p, 0) = -1/4.
    model = fw.Model()
    price = model.random("price", fw.Uniform(-1, 1), stage=2)
    model.minimize(price * model.decision("buy", stage=2, lower=0, upper=1))
    for count in range(4):
        result = model.solve(breakpoints=count)
        assert result.lower <= -0.25 + 1e-9 <= result.upper + 2e-9


def test_a_price_seen_after_the_decision_counts_by_its_mean():
    model = fw.Model()
    model.random("noise", fw.Uniform(0, 1), stage=2)
    price = model.random("price", fw.Uniform(-1, 3), stage=3)
    model.minimize(price * model.decision("buy", stage=2, lower=0, upper=1))
    result = model.solve(breakpoints=2)
    assert (result.lower, result.upper) == pytest.approx((0, 0), abs=1e-9)


def test_breakpoints_between_outcomes_leave_massless_hats_out():
    model = fw.Model()
    demand = model.random("demand", fw.Discrete([0, 1, 10, 99], [0.25, 0.25, 0.5, 0]), stage=2)
    short = model.decision("short", stage=2, lower=0)
    model.add(short >= demand - 1)
    model.minimize(short)
    for hull in ("outer", "exact"):
        result = model.solve(breakpoints=19, hull=hull)
        assert (result.lower, result.upper) == pytest.approx((4.5, 4.5))


def repeated_coin(outcomes=2):
    """The second value repeats the first, so it can be matched at no cost before it is seen."""
    model = fw.Model()
    values = np.repeat(np.arange(outcomes)[:, None], 2, axis=1)
    coin = model.random("coin", fw.Discrete(values), stage=[2, 3])
    guess = model.decision("guess", stage=2)
    miss = model.decision("miss", stage=3)
    model.add([miss >= guess - coin[1], miss >= coin[1] - guess])
    model.minimize(miss + 1)
    return model


def test_a_joint_law_over_stages_gives_no_dual_bound_from_rules():
    result = repeated_coin().solve(breakpoints=0, route="rules")
    assert (result.lower, result.upper) == (-math.inf, pytest.approx(1))
    assert any('"coin"' in note for note in result.notes)


def test_a_joint_law_over_stages_is_exact_as_a_tree():
    result = repeated_coin().solve(breakpoints=0)
    assert (result.route, result.lower, result.upper) == ("extensive form", *[pytest.approx(1)] * 2)


def test_a_history_fold_serves_the_policy_alone_and_only_from_its_last_stage():
    # E|a + b| = 2/3 when it can wait for b. Without b it must cover |a| + 1, whose mean is 3/2.
    model = fw.Model()
    total = model.random("shock", fw.Uniform(-1, 1), stage=[2, 3], shape=2).sum()
    cover = model.decision("cover", 2, stage=[2, 3])
    model.add([cover >= total, cover >= -total])
    model.minimize(cover.sum())
    folded, plain = model.solve(breakpoints=1, folds=[total]), model.solve(breakpoints=1)
    assert folded.upper == pytest.approx(3 / 2 + 2 / 3)
    assert folded.lower == pytest.approx(plain.lower)
    assert any("History folds" in note for note in folded.notes)


def test_rules_that_fail_do_not_make_the_model_infeasible():
    model = fw.Model()
    xi = model.random("xi", fw.Uniform(-1, 1), stage=2, shape=2)
    x = model.decision("x", stage=2)
    model.add([x >= xi, x >= -xi], name="cover")
    model.add(fw.expectation(x) <= 0.7, name="budget")  # The least mean is 2/3.
    model.minimize(x)
    affine = model.solve(breakpoints=0)
    assert (affine.status, affine.policy, affine.upper) == ("no_policy", None, math.inf)
    assert "budget" in affine.explain()
    assert model.solve(gap=0.01).upper == pytest.approx(2 / 3, rel=0.011)


@pytest.mark.parametrize("least", [100, 80.01])
def test_an_infeasible_model_names_the_conflict_and_an_outcome(least):
    model = newsvendor.build()
    model.add(model["sell"] >= least, name="promise")
    result = model.solve(breakpoints=0)
    assert (result.status, result.lower, result.upper) == ("infeasible", -math.inf, math.inf)
    assert set(result._conflict.constraints) == {"market", "promise"}
    assert result._conflict.outcomes.tolist() == [[80.0]]


def test_a_conflict_that_needs_two_outcomes():
    model = fw.Model()
    load = model.random("load", fw.Uniform(0, 10), stage=2)
    plan = model.decision("plan", stage=1)
    model.add([plan >= load - 4.9, plan <= load + 4.9], name="band")
    model.minimize(plan)
    result = model.solve(breakpoints=0)
    assert result.status == "infeasible"
    assert sorted(result._conflict.outcomes.ravel()) == [0, 10]


def test_an_unbounded_dual_program_proves_nothing():
    # Only outcomes near 0 keep `plan` from growing, and affine test functions miss them.
    model = fw.Model()
    yield_ = model.random("yield", fw.Uniform(-0.1, 1), stage=2)
    plan = model.decision("plan", stage=1)
    spare = model.decision("spare", stage=2, lower=0, upper=1)
    model.add(yield_ * plan + spare >= 0)
    model.minimize(spare - plan)
    result = model.solve(breakpoints=0)
    assert (result.status, result.lower, result["plan"]) == ("solved", -math.inf, pytest.approx(10))


def test_an_unbounded_model():
    model = newsvendor.build()
    model.maximize(model["buy"])
    assert model.solve(breakpoints=0).status == "unbounded"


def test_an_adaptive_integer_is_constant_only_for_the_policy():
    # E ceil(d) = 2, while a constant must be 3 and the relaxation is 3/2.
    model = fw.Model()
    demand = model.random("demand", fw.Uniform(0, 3), stage=2)
    trucks = model.decision("trucks", stage=2, integer=True)
    model.add(trucks >= demand)
    model.minimize(trucks)
    plain = model.solve(breakpoints=2)
    assert (plain.lower, plain.upper) == pytest.approx((1.5, 3))
    refined = model.solve(gap=0.27)
    assert refined.lower <= 2 <= refined.upper < 2.1


def test_an_expectation_constraint_is_one_row_over_all_cells():
    # Half a unit on average, all of it where the price is above 1/2: E = 3/8.
    model = fw.Model()
    price = model.random("price", fw.Uniform(0, 1), stage=2)
    sell = model.decision("sell", stage=2, lower=0, upper=1)
    model.add(fw.expectation(sell) <= 0.5)
    model.maximize(price * sell)
    result = model.solve(gap=1e-3)
    assert result.lower - 1e-9 <= 3 / 8 <= result.upper + 1e-9
    assert result.gap <= 1e-3


def test_chosen_outcomes_do_not_bound_a_mix_of_mean_and_worst_case():
    model = fw.Model()
    xi = model.random("xi", fw.Uniform(-1, 1), stage=2)
    x = model.decision("x", stage=2)
    model.add([x >= xi, x >= -xi])
    model.minimize(x + fw.worst_case(x))
    result = model.solve(breakpoints=1)
    assert result.lower <= 1.5 + 1e-9
    assert result.upper == pytest.approx(1.5)


def test_identical_blocks_keep_their_own_variables():
    model = fw.Model()
    xi = model.random("xi", fw.Uniform(0, 1), stage=2, shape=40)
    x = model.decision("x", 40, stage=2, lower=0)
    model.add(x >= xi - np.tile([0.5, 0.0], 20))
    model.minimize(x.sum())
    result = model.solve(breakpoints=1)
    assert result.lower <= 20 * (1 / 8 + 1 / 2) == pytest.approx(result.upper)
    assert result.sizes["primal"].nonzeros < 40 * 20  # No decision sees another's value.


def random_recourse(law):
    model = fw.Model()
    rate = model.random("rate", law, stage=2)
    effort = model.decision("effort", stage=2, lower=0)
    model.add(rate * effort >= 1, name="job")
    model.minimize(effort)
    return model


def test_a_random_coefficient_on_an_adaptive_decision():
    assert random_recourse(fw.Discrete([1, 2])).solve(breakpoints=0).upper == pytest.approx(0.75)
    with pytest.raises(UnsupportedError, match='"job".*"rate".*"effort"'):
        random_recourse(fw.Uniform(1, 2)).solve()


def test_only_the_law_that_needs_it_is_enumerated():
    model = random_recourse(fw.Discrete([1, 2]))
    extra = model.random("extra", fw.Uniform(1, 3), stage=2)
    model.add(model["rate"] * model["effort"] >= extra)
    result = model.solve(breakpoints=0)
    assert (result.route, result.lower, result.upper) == ("rules", *[pytest.approx(1.5)] * 2)
    assert result.policy.decide({"rate": 2, "extra": 2.5})["effort"] == pytest.approx(1.25)


def test_too_large_a_tree_is_refused_with_its_size():
    model = fw.Model()
    model.minimize(model.random("coins", fw.Discrete([0, 1]), stage=2, shape=40).sum())
    with pytest.raises(LimitError, match="1,099,511,627,776 scenarios"):
        model.solve(route="extensive form")


def test_a_slight_crossing_closes_the_gap_and_a_wide_one_fails():
    bounds = Bounds(sign=1, started=0.0)
    bounds.offer_policy(100.0, object(), Origin("rules", None, "affine"))
    bounds.offer_lower(100.000001)
    assert bounds.as_user() == (100.0, 100.0)
    with pytest.raises(SolverError, match="contradict"):
        bounds.offer_lower(100.01)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_and_remote_bounds_change_nothing(unit):
    model = fw.Model()
    demand = model.random("demand", fw.Uniform(80 * unit, 120 * unit), stage=2)
    buy = model.decision("buy", stage=1, lower=0, upper=1e12)
    sell = model.decision("sell", stage=2, lower=-1e12, upper=1e12)
    model.add([sell <= demand, unit * sell <= unit * buy])
    model.maximize((7 * sell - 2 * buy) / unit)
    result = model.solve(breakpoints=3)
    assert (result.lower, result.upper) == pytest.approx((471.25, 2845 / 6))


def test_bad_scaling_names_the_constraint():
    model = newsvendor.build()
    model.add(1e9 * model["sell"] + 1e-9 * model["back"] >= 0, name="odd")
    with pytest.warns(fw.FoldwiseWarning, match='"odd"'):
        assert model.solve(breakpoints=3).lower == pytest.approx(471.25)


def test_sampled_moments_never_enter_the_bounds():
    model = fw.Model()
    parts = model.random("parts", fw.Discrete(np.sqrt(np.arange(50))), stage=2, shape=8)
    total = np.sqrt(np.arange(2, 10)) @ parts
    excess = model.decision("excess", stage=2, lower=0)
    model.add(excess >= total - 80)
    model.minimize(excess)
    how = {"breakpoints": 0, "folds": fw.Fold(total, at=[80])}
    with pytest.raises(UnsupportedError, match='moments="sampled"'):
        model.solve(**how)
    result, affine = model.solve(moments="sampled", **how), model.solve(breakpoints=0)
    assert (result.lower, result.upper) == pytest.approx((affine.lower, affine.upper))
    run = model.simulate(result.estimated.policy, samples=40_000)
    assert result.estimated.upper == pytest.approx(run.mean, rel=0.03)
    assert 0 < result.estimated.error < 0.1
    other = model.solve(moments="sampled", seed=1, **how).estimated
    assert 0 < abs(other.upper - result.estimated.upper) < other.error + result.estimated.error


@pytest.mark.parametrize(("random_price", "first"), [(False, -1 / 2), (True, -3 / 2)])
def test_the_mean_outcome_bounds_only_at_the_best_prices(monkeypatch, random_price, first):
    # At the mean price of 0 nothing can be gained, yet the optimum is below 0. So the 3/2 that
    # can be sold beyond the least amount are priced at 1.
    monkeypatch.setattr(first_bounds, "_SLOW", 0)
    model = fw.Model()
    xi = model.random("xi", fw.Uniform(-1, 1), stage=2)
    sell = model.decision("sell", stage=2, lower=-1, upper=1 / 2)
    model.add(sell <= xi + 1)
    model.minimize(-(xi if random_price else 1) * sell)
    result = model.solve(breakpoints=3, time_limit=60)
    opening = result.history[0]
    assert (opening.lower if opening.upper == math.inf else None) == pytest.approx(first)
    assert result.upper == pytest.approx(result.lower, abs=0.2) and result.upper < 0
