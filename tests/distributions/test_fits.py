"""Lags, multiplicative shocks and dry years, against the processes that made the data."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import foldwise as fw
from foldwise.stages.splitting import split

strict = pytest.mark.filterwarnings("error::foldwise.FoldwiseWarning")
quiet = pytest.mark.filterwarnings("ignore::foldwise.FoldwiseWarning")

RIVERS = pd.Index(["upper", "lower"])


def river(weights, rows, multiplicative, seed=0):
    """Two series about a mean of 10, which follow their own past with these weights."""
    rng, values = np.random.default_rng(seed), [np.full(2, 10.0)] * len(weights)
    for noise in rng.uniform(-1, 1, (rows, 2)):
        forecast = 10 * (1 - sum(weights)) + np.dot(weights, values[: -len(weights) - 1 : -1])
        values.append(forecast * (1 + 0.4 * noise) if multiplicative else forecast + noise)
    return np.array(values[len(weights) :])


def monthly(values):
    return pd.DataFrame(values, pd.period_range("1900-01", periods=len(values), freq="M"), RIVERS)


def reservoirs(process, stage, **options):
    model, stage = fw.Model(), np.array(stage)[:, None]
    inflow = model.random("inflow", process, stage=stage, **options)
    stored = model.decision("stored", inflow.shape, stage=stage, lower=0, upper=12)
    used = model.decision("used", inflow.shape, stage=stage, lower=0)
    model.add(stored == stored.shift(fill=2) + inflow - used, name="water")
    short = fw.maximum(22 - used.sum(axis=1), 0)
    model.minimize(np.arange(1, len(stage) + 1) @ (short + 3 * fw.maximum(short - 2, 0)))
    model.output("total", inflow.sum())
    return model


def paths_of(process, steps):
    """Every path of a fit with several lags and one season, by its recursion; and their chances."""
    shocks, paths, chances = process.shocks[0], [], []
    for way in itertools.product(range(len(shocks.values)), repeat=steps):
        past = list(process.start)
        for shock in shocks.values[list(way)]:
            forecast = sum(map(np.dot, process.persistence[0], past))
            scales = hasattr(process, "intercept")
            past.insert(
                0, (process.intercept[0] + forecast) * shock if scales else forecast + shock
            )
        paths.append(np.array(past[:steps][::-1]) + (0 if scales else process.mean[0]))
        chances.append(shocks.probabilities[list(way)].prod())
    return np.array(paths), np.array(chances)


def small_fit(multiplicative):
    history = np.array([[6, 14], [5, 16], [6, 13], [7, 11], [11, 8], [13, 6.5], [14, 7]])
    process = fw.Autoregressive.fit(history, lags=2, multiplicative=multiplicative)
    assert process.persistence[0, 0].any()
    return process


@strict
@pytest.mark.parametrize("multiplicative", [False, True])
def test_a_fit_finds_the_weight_of_each_lag(multiplicative):
    history = river([0.4, 0, 0.3], 6000, multiplicative)
    process = fw.Autoregressive.fit(history, lags=3, multiplicative=multiplicative)
    assert_allclose(process.persistence[0], np.multiply.outer([0.4, 0, 0.3], np.eye(2)), atol=0.04)
    shocks = process.shocks[0]
    assert_allclose(shocks.probabilities @ shocks.values, float(multiplicative), atol=1e-12)
    assert_allclose(shocks.values.std(axis=0), (0.4 if multiplicative else 1) / 3**0.5, rtol=0.03)
    form = reservoirs(process, range(1, 31))._compile()
    values = form.observables.values(form.space.mean[None]).reshape(30, 2)
    first = 3 + 0.4 * history[-1] + 0.3 * history[-3]
    assert_allclose(values[[0, -1]], [first, history.mean(axis=0)], rtol=0.02)
    staged = split(form, np.ones(form.decisions.size), 1.0)
    assert max(stage.incoming for stage in staged.subproblems) == 2 + 2 * 3


@quiet
@pytest.mark.parametrize("multiplicative", [False, True])
def test_the_extreme_paths_are_those_of_the_model(multiplicative):
    history = monthly(river([0.3, 0.4], 120, multiplicative) * (2 + np.arange(120) % 3)[:, None])
    process = fw.Autoregressive.fit(history, 3, lags=2, multiplicative=multiplicative)
    form = reservoirs(process, range(1, 124))._compile()
    lowest = form.observables.values(form.space.low[None])[0]
    if not multiplicative:
        matrix, lowest = form.observables.matrix, form.observables.offset.copy()
        for source in form.space.sources:
            lowest += (matrix[:, source.entries] @ source.distribution.points.T).min(axis=1)
    assert_allclose(process.quality["path low"], lowest.reshape(-1, 2).min(axis=0), atol=1e-5)
    assert lowest.min() > -1e-9


@quiet
@pytest.mark.parametrize(
    ("multiplicative", "route", "stage"),
    [
        (False, "sddp", [1, 2, 3]),
        (True, "sddp", [1, 2, 3]),
        (True, "sddp", [1, 2, 2]),
        (True, "extensive form", [1, 2, 3]),
        (True, None, [2, 3, 4]),
    ],
)
def test_the_bounds_hold_and_a_saved_policy_takes_the_values(
    multiplicative, route, stage, tmp_path
):
    process = small_fit(multiplicative)
    paths, chances = paths_of(process, 3)
    # The same process, written as one joint distribution over its paths.
    listed = reservoirs(fw.Discrete(paths, chances), stage)
    truth = listed.solve(route="extensive form", processes=1).upper
    model = reservoirs(process, stage)
    result = model.solve(route=route, gap=1e-6, processes=1)
    assert (result.lower, result.upper) == pytest.approx((truth, truth), rel=1e-5)

    result.policy.save(tmp_path / "river.policy")
    policy = fw.load_policy(tmp_path / "river.policy")
    assert list(policy.decisions) == ["stored", "used"] and "inflow" in policy.inputs
    run = model.simulate(policy, history={"inflow": paths})
    assert chances @ run["objective"] == pytest.approx(truth, rel=1e-5)
    assert_allclose(run["inflow"], paths)
    plan = policy.decide({"inflow": paths[7]})
    assert plan["total"] == pytest.approx(paths[7].sum())
    assert_allclose(plan["used"], run["used"][7], atol=1e-7)
    so_far = policy.decide({"inflow": [paths[7, 0], [None] * 2, [None] * 2]})["used"]
    assert_allclose(so_far, [plan["used"][0], [np.nan] * 2, [np.nan] * 2], atol=1e-7)


@pytest.fixture(scope="module")
def solved():
    model = reservoirs(small_fit(True), [1, 2, 3])
    return model, model.solve(route="sddp", gap=1e-4, processes=1)


def test_a_repair_meets_the_real_values_of_a_multiplicative_process(solved):
    model, result = solved
    seen = np.array([[30.0, 0.0], [1.0, 2.0], [9.0, 40.0]])
    with pytest.raises(fw.OutcomeError, match=r"follows from inflow\[0, 0\]"):
        result.policy.decide({"inflow": seen})
    plan = result.policy.decide({"inflow": seen}, repair=True)
    assert_allclose(plan["stored"], 2 + (seen - plan["used"]).cumsum(axis=0), atol=1e-7)
    measured = [[3.0, 1.0], [None] * 2, [None] * 2]
    plan = result.policy.decide({"inflow": seen}, taken={"stored": measured})
    assert_allclose(plan["stored"][1], [3, 1] + seen[1] - plan["used"][1], atol=1e-7)
    with pytest.warns(fw.FoldwiseWarning, match="nearest point"):
        clipped = model.simulate(result.policy, history={"inflow": seen}, clip=True)
    assert next(iter(clipped.violations)) == "water"
    with pytest.raises(fw.OutcomeError, match=r"inflow\[0, 0\] = -30 is negative"):
        result.policy.decide({"inflow": -seen}, repair=True)


def test_the_shocks_of_a_multiplicative_process_may_be_given_too(solved):
    model, result = solved
    run = model.simulate(result.policy, 5)
    mixed = {"inflow shock": run["inflow shock"], "inflow": run["inflow"]}
    mixed["inflow shock"][:, 1:], mixed["inflow"][:, 0] = np.nan, np.nan
    for seen in (mixed, run.paths.filter(like="inflow")):
        assert_allclose(result.policy.decide(seen)["used"], run["used"], atol=1e-7)
    assert "the process inflow" not in result.explain()


@quiet
def test_what_a_multiplicative_process_refuses(solved):
    model, history = solved[0], monthly(river([0.5], 120, True))
    for refused in (
        lambda: model["inflow"] * model["used"],
        lambda: model.observable("sum", model["inflow"].sum()),
    ):
        with pytest.raises(fw.ModelError, match='multiplicative process "inflow"'):
            refused()
    with pytest.raises(fw.ModelError, match="multiplicative process"):
        reservoirs(small_fit(False), [1, 2, 3]).simulate(solved[1].policy)
    with pytest.raises(fw.ModelError, match="below lower=9"):
        fw.Autoregressive.fit(history, multiplicative=True, lower=9)
    history.loc["1903-04", "lower"] = -1
    with pytest.raises(fw.ModelError, match='"lower" is, at 1903-04'):
        fw.Autoregressive.fit(history, multiplicative=True)
    with pytest.raises(fw.ModelError, match="lags=0"):
        fw.Autoregressive.fit(history, lags=0)


@quiet
@pytest.mark.parametrize("multiplicative", [False, True])
@pytest.mark.parametrize("trickles", [[], [0.01], [3.0], [0.01, 0.02, 0.01]])
def test_a_nearly_dry_month_drives_nothing(multiplicative, trickles):
    months = pd.period_range("1990-01", "2020-08", freq="M")
    usual = np.array([60, 80, 50, 20, 5, 0, 0, 0, 0, 10, 30, 50.0])[months.month - 1]
    history = pd.Series(
        usual * np.random.default_rng(3).lognormal(-0.125, 0.5, len(months)), months
    )
    wettest = history[months.month == 10].nlargest(len(trickles)).index
    history[wettest - 1] = trickles
    process = fw.Autoregressive.fit(history, 12, multiplicative=multiplicative)
    assert process.persistence[1].item() == 0
    model = fw.Model()
    used = model.decision("used", 2, stage=[1, 2])
    model.add(used == model.random("inflow", process, stage=[1, 2]))
    model.minimize(used.sum())
    result = model.solve(route="sddp", processes=1)
    assert result.upper == pytest.approx(history.groupby(months.month).mean()[[9, 10]].sum())
    assert_allclose(result.policy.decide({"inflow": [0.1, 7]}, repair=True)["used"], [0.1, 7])


@quiet
def test_a_week_53_takes_no_path_below_the_floor():
    weeks = pd.date_range("2005-01-06", "2020-11-26", freq="7D")
    noise = pd.Series(np.random.default_rng(2).normal(0, 2, len(weeks)), weeks)
    process, model = fw.Autoregressive.fit(np.exp(noise.ewm(alpha=0.2).mean()), 52), fw.Model()
    with pytest.warns(fw.FoldwiseWarning, match="as a week 53 does"):
        model.random("inflow", process, stage=np.arange(1, 41))
    model.minimize(0)
    form = model._compile()
    lowest = form.observables.values(form.space.low[None])
    assert lowest.min() == pytest.approx(0, abs=1e-8)


@quiet
def test_the_annual_spread_is_that_of_the_closed_form():
    """Months with a long memory, which one lag cannot hold."""
    history = monthly(river([0.1, 0.1, 0.6], 1200, False))
    with pytest.warns(fw.FoldwiseWarning, match="understates droughts.* of 100 real years"):
        process = fw.Autoregressive.fit(history, lower=-np.inf)
    weight, shocks = process.persistence[0].diagonal(), process.shocks[0].values
    apart = np.abs(np.subtract.outer(range(12), range(12)))[..., None]
    spread = np.sqrt(shocks.var(axis=0) / (1 - weight**2) * (weight**apart).sum(axis=(0, 1)))
    totals = history.groupby(history.index.year).sum()
    assert_allclose(process.quality["annual spread kept"], spread / totals.std(), rtol=0.03)
    dry = (totals < totals.mean() - 1.645 * spread).mean()
    assert_allclose(process.quality["years below 5%"], dry, atol=0.021)
    assert (
        fw.Autoregressive.fit(history, 12, lags=3)
        .quality["annual spread kept"]
        .between(0.9, 1.1)
        .all()
    )
    with pytest.warns(fw.FoldwiseWarning, match="understates droughts.*more states"):
        fw.MarkovChain.fit(history, 2, 12)


@strict
def test_three_lags_keep_the_annual_spread_of_brazil(shared):
    data = json.loads((shared / "planners" / "brazil.json").read_text())
    history = np.array(data["inflow"]).transpose(1, 0, 2).reshape(-1, 4)
    process = fw.Autoregressive.fit(history, 12, lags=3, multiplicative=True)
    model = fw.Model()
    model.random("inflow", process, stage=np.arange(1, 37))
    model.minimize(0)
    form = model._compile()
    paths = form.observables.values(form.space.sample(np.random.default_rng(0), 5000))
    drawn, real = (
        paths.reshape(-1, 3, 12, 4)[:, 2].sum(axis=1),
        history.reshape(-1, 12, 4).sum(axis=1),
    )
    kept = drawn.std(axis=0) / real.std(axis=0, ddof=1)
    assert paths.min() > 0 and (kept > 0.9).all() and (kept < 1.2).all()
    assert_allclose(drawn.mean(axis=0), real.mean(axis=0), rtol=0.02)
    assert_allclose(process.quality["annual spread kept"], kept, atol=0.06)
