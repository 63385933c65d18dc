import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from simulation.problems import newsvendor

import foldwise as fw
from foldwise.errors import LimitError, ModelError, OutcomeError


@pytest.fixture(scope="module")
def policy():
    """Buy 110, and sell what is wanted. Its mean profit is 471.25."""
    return newsvendor().solve(breakpoints=3).policy


def profit(demand):
    return 7 * np.minimum(demand, 110) - 220


def test_figures_agree_with_the_paths_across_chunks(policy):
    run = newsvendor().simulate(policy, 25_000, seed=3)
    values = profit(run["demand"])
    assert list(run.paths) == ["demand", "buy", "sell", "back", "objective"]
    assert_allclose(run.paths["objective"], values)
    assert run.mean == run.objective == pytest.approx(values.mean())
    assert_allclose(run.interval, stats.ttest_1samp(values, 0).confidence_interval(0.95))
    assert_allclose(run.quantile([0, 0.1, 1]), np.quantile(values, [0, 0.1, 1]))
    assert run.quantiles[0.5] == pytest.approx(np.median(values))
    assert run.max_violation < 1e-6
    assert (run.samples, run.outside) == (25_000, 0)


def test_the_seed_alone_fixes_the_numbers(policy):
    model = newsvendor()
    lazy, kept = (model.simulate(policy, 12_000, 1, paths=keep) for keep in (False, True))
    assert lazy.mean == kept.mean != model.simulate(policy, 12_000, 2).mean
    assert pickle.loads(pickle.dumps(lazy)).paths.equals(kept.paths)
    drawn = model.simulate(policy, 50, np.random.default_rng(0))
    assert drawn.paths["objective"].mean() == pytest.approx(drawn.mean)


def test_the_interval_covers_the_bound_for_about_95_percent_of_seeds(policy):
    model = newsvendor()
    intervals = [model.simulate(policy, 400, seed).interval for seed in range(400)]
    assert 0.92 <= np.mean([low <= 471.25 <= high for low, high in intervals]) <= 0.98


def test_memory_does_not_grow_with_the_samples(policy):
    def peak(samples):
        tracemalloc.start()
        run = newsvendor().simulate(policy, samples)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert run.quantile(0.25) == pytest.approx(profit(90), rel=0.005)
        return size

    assert peak(1_500_000) < 1.2 * peak(300_000)


def test_a_history_in_each_form(policy, tmp_path):
    demand = np.array([85.0, 100.5, 119.0])
    (tmp_path / "past.csv").write_text("Demand\n85\n100.5\n119\n")
    for history in ({"demand": demand}, pd.DataFrame({"demand": demand}), tmp_path / "past.csv"):
        assert_allclose(newsvendor().simulate(policy, history=history)["objective"], profit(demand))


def test_outcomes_outside_are_left_out_and_reported(policy):
    with pytest.warns(
        fw.FoldwiseWarning, match="1 of 3 .* left out. In row 2, demand = 70"
    ) as seen:
        run = newsvendor().simulate(policy, history={"demand": [90, 70, 100]})
    assert seen[0].filename == __file__
    assert (run.samples, run.outside, list(run.paths.index)) == (2, 1, [0, 2])
    assert run.mean == pytest.approx(profit(95))
    assert "1 of 3 outcomes, left out" in repr(run)


def test_clipped_outcomes_show_their_true_violations(policy):
    with pytest.warns(fw.FoldwiseWarning, match="nearest point"):
        run = newsvendor().simulate(policy, history={"demand": [90, 70]}, clip=True)
    assert_array_equal(run["demand"], [90, 70])
    assert run.max_violation == run.violations["market"] == pytest.approx(10)
    assert "10 in market" in repr(run)


def test_other_laws_constraints_and_order_of_declaration(policy):
    model = fw.Model("<b>")
    back = model.decision("back", stage=2, upper=20)
    sell = model.decision("sell", stage=2, integer=True)
    buy = model.decision("buy", stage=1)
    demand = model.random("demand", fw.Discrete([85.25, 100]), stage=2)
    model.add(sell == demand - 3, name="exact")
    model.minimize(buy + fw.sum_squares(back - 10))
    with pytest.warns(fw.FoldwiseWarning, match="solved to maximize"):
        run = model.simulate(policy, 200)
    expected = {"bounds of back": 4.75, "exact": 3, "integrality of sell": 0.25}
    assert run.violations == pytest.approx(expected)
    assert_allclose(run["objective"], 110 + (100 - run["demand"]) ** 2)
    assert "&lt;b&gt;" in run._repr_html_()


def test_risk_terms(policy):
    def mix(gain):
        return gain + 2 * fw.cvar(gain, 0.7) + 0.5 * fw.worst_case(gain)

    demand = np.array([100.0, 82, 90, 115, 105])
    run = newsvendor(objective=mix).simulate(policy, history={"demand": demand})
    tail = (profit(82) + 0.5 * profit(90)) / 1.5
    assert {risk.kind: risk.value for risk in run.risks} == pytest.approx(
        {"cvar": tail, "worst_case": profit(82)}
    )
    assert run.mean == pytest.approx(3.5 * profit(demand).mean())
    assert run.objective == pytest.approx(profit(demand).mean() + 2 * tail + 0.5 * profit(82))
    assert "CVaR at 0.7" in repr(run)


def test_expectations_take_the_policys_own_values(policy):
    model = newsvendor()
    model.add(fw.expectation(model["back"]) <= 5, name="returns")
    run = model.simulate(model.solve(breakpoints=3).policy)
    assert run.max_violation < 1e-6 < run["back"].max() - 5
    with pytest.raises(ModelError, match="fw.expectation"):
        model.simulate(policy)


def test_a_policy_that_does_not_fit(policy):
    with pytest.raises(ModelError, match="sell has stage 3 here and 2 there"):
        newsvendor(stage=3).simulate(policy)
    model = newsvendor()
    model.decision("extra", stage=1)
    with pytest.raises(ModelError, match='policy has no decision "extra"'):
        model.simulate(policy)
    model = fw.Model()
    model.minimize(model.random("demand", fw.Uniform(0, 1), stage=2, shape=2).sum())
    with pytest.raises(ModelError, match=r"shape \(2,\) here and \(\) there"):
        model.simulate(policy)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"samples": 0}, ModelError, "samples=0"),
        ({"samples": 2.5}, ModelError, "samples=2.5"),
        ({"seed": -1}, ModelError, "seed=-1"),
        ({"executor": 4}, ModelError, "executor=4"),
        ({"policy": None}, ModelError, "result.policy"),
        ({"samples": 10**9, "paths": True}, LimitError, "paths"),
        ({"history": {"demand": []}}, OutcomeError, "no rows"),
        ({"history": {"demand": [90, np.nan]}}, OutcomeError, "Row 2 .* lacks demand"),
        ({"history": {"demand": [1, 2]}}, OutcomeError, "2 of 2 .* clip=True"),
    ],
)
def test_bad_arguments(policy, options, error, message):
    with pytest.raises(error, match=message):
        newsvendor().simulate(**{"policy": policy} | options)


def test_one_outcome_and_bad_questions(policy):
    run = newsvendor().simulate(policy, 1)
    assert run.interval == (-np.inf, np.inf)
    for q in (95, np.nan, "median"):
        with pytest.raises(ModelError, match="between 0 and 1"):
            run.quantile(q)
    with pytest.raises(ModelError, match="Choose from demand, buy"):
        run["sold"]
