"""Autoregressions against their recursion, and fits against the processes that made the data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import foldwise as fw
from foldwise.stages.splitting import split

pytestmark = pytest.mark.filterwarnings("error::foldwise.FoldwiseWarning")

MIXING = np.array([[0.5, 0.3], [-0.2, 0.6]])
RIVERS = pd.Index(["upper", "lower"])


def recursion(persistence, shocks, start=0.0):
    excess = [start + 0 * shocks[0]]
    for shock in shocks:
        excess.append(np.dot(persistence, excess[-1]) + shock)
    return np.array(excess[1:])


def sampled(law, steps, count=4000, **options):
    """Paths of the values, and of the random values behind them."""
    model = fw.Model()
    values = model.random("v", law, stage=np.arange(steps) + 2, **options)
    model.minimize(0)
    form = model._compile()
    xi = form.space.sample(np.random.default_rng(0), count)
    seen = xi @ form.observables.matrix.T + form.observables.offset if "v shock" in model else xi
    return seen.reshape(count, *values.shape), xi.reshape(count, *values.shape)


def reservoir(law, steps, **options):
    model, stage = fw.Model(), np.arange(steps)[:, None] + 2
    inflow = model.random("inflow", law, stage=stage, **options)
    stored = model.decision("stored", inflow.shape, stage=stage, lower=0, upper=30)
    used = model.decision("used", inflow.shape, stage=stage, lower=0)
    model.add(stored == stored.shift(fill=5) + inflow - used, name="water")
    model.minimize(fw.maximum(24 - used.sum(axis=1), 0).sum())
    return model


@pytest.mark.parametrize(
    ("mean", "persistence", "start", "shape"),
    [
        (10, 0.5, 2, (5,)),
        (np.arange(5.0), -0.7, 0, (5,)),
        ([10, 20], 0.5, 1, (5, 2)),
        (np.arange(5.0)[:, None], MIXING, [1, -1], (5, 2)),
        (3, 1, [1, 2], (5, 2)),
    ],
)
def test_the_values_follow_the_recursion(mean, persistence, start, shape):
    values, shocks = sampled(fw.Autoregressive(mean, persistence, fw.Uniform(-1, 2), start), 5, 1)
    assert values[0].shape == shape
    assert_allclose(values[0], mean + recursion(persistence, shocks[0], np.array(start)))


def test_pandas_arguments_are_aligned():
    matrix, flipped = pd.DataFrame(MIXING, RIVERS, RIVERS), RIVERS[::-1]
    sizes = pd.Series([1.0, 0.0], flipped)
    law = fw.Autoregressive(sizes + 10, matrix.loc[flipped], fw.Uniform(sizes, sizes), 2 * sizes)
    values, _ = sampled(law, 3, 1, shape=(3, RIVERS))
    truth = [10, 11] + recursion(MIXING, np.array([[0.0, 1.0]] * 3), np.array([0, 2]))
    assert_allclose(values[0], truth)
    moves = pd.DataFrame([[0, 1], [1, 0]], ["dry", "wet"], ["wet", "dry"])
    states = pd.DataFrame([[1, 2], [3, 4]], ["wet", "dry"], flipped)
    chain = fw.MarkovChain(states, moves, pd.Series({"dry": 1, "wet": 0}))
    assert sampled(chain, 2, 1, shape=(2, RIVERS))[0][0].tolist() == [[4, 3], [4, 3]]


@pytest.mark.parametrize("persistence", [0.3, [0.9, 0.1], MIXING, [[0.85, 0.1], [0.1, 0.1]]])
def test_the_state_has_the_size_of_the_process(persistence):
    form = reservoir(fw.Autoregressive([12, 9], persistence, fw.Uniform(-0.3, 0.3)), 60)._compile()
    staged = split(form, np.ones(form.decisions.size), 1.0)
    assert max(stage.incoming for stage in staged.subproblems) == 4


def test_weights_that_would_underflow_leave_the_state_small():
    law = fw.Autoregressive([12, 9], [1e-6, 0.5], fw.Uniform(-1, 1))
    values, shocks = sampled(law, 70, 1)
    assert_allclose(values[0], [12, 9] + recursion(np.diag([1e-6, 0.5]), shocks[0]), rtol=1e-14)
    form = reservoir(law, 70)._compile()
    assert (
        max(stage.incoming for stage in split(form, np.ones(form.decisions.size), 1.0).subproblems)
        <= 5
    )


@pytest.mark.parametrize("route", ["sddp", "extensive form"])
def test_a_policy_takes_the_values(route):
    shocks = np.array([[-4.0, -2.0], [3.0, 2.0]])
    law = fw.Autoregressive([12, 9], MIXING, fw.Discrete(shocks))
    # The same process as one joint distribution over its eight paths.
    paths = [[12, 9] + recursion(MIXING, shocks[list(way)]) for way in np.ndindex(2, 2, 2)]
    truth = reservoir(fw.Discrete(paths), 3).solve(route="extensive form", processes=1).upper
    model = reservoir(law, 3)
    result = model.solve(route=route, gap=1e-6, processes=1)
    assert (result.lower, result.upper) == pytest.approx((truth, truth), rel=1e-5)
    assert model.simulate(result.policy, history={"inflow": paths}).mean == pytest.approx(truth)
    used = result.policy.decide({"inflow": [paths[0][0], [None] * 2, [None] * 2]})["used"]
    assert np.isnan(used).tolist() == [[False] * 2, [True] * 2, [True] * 2]
    with pytest.raises(fw.ModelError, match='may depend on "inflow"\\.'):
        result["used"]


def test_a_fit_finds_the_matrix_and_the_covariance():
    root = np.array([[1.0, 0.0], [0.6, 0.5]])
    shocks = np.random.default_rng(1).uniform(-1, 1, (5000, 2)) @ root.T
    history = 50 + recursion(MIXING, shocks)
    law = fw.Autoregressive.fit(history)
    assert_allclose(law.persistence[0], MIXING, atol=0.07)
    values, _ = sampled(law, 2)
    assert_allclose(values[:, 0].mean(axis=0), 50 + MIXING @ (history[-1] - 50), atol=0.06)
    assert_allclose(np.cov(values[:, 0].T), root @ root.T / 3, atol=0.025)
    assert_allclose(law.quality["r2"], 1 - shocks.var(axis=0) / history.var(axis=0), atol=0.01)
    assert "fitted to 5,000 rows" in repr(law)


def monthly(rows=362, spread=0.6):
    """Skewed, seasonal and persistent inflows, which end in February."""
    rng, months = np.random.default_rng(2), pd.period_range("1990-01", periods=rows, freq="M")
    noise = spread * (0.8 * rng.normal(size=(rows, 1)) + 0.4 * rng.normal(size=(rows, 2)))
    usual = np.outer(1 + 0.5 * np.cos(np.pi * np.arange(rows) / 6), [12, 9])
    return pd.DataFrame(usual * np.exp(recursion(0.7, noise)), months, RIVERS)


@pytest.mark.parametrize(
    "fit", [fw.Autoregressive.fit, lambda h, period: fw.MarkovChain.fit(h, 3, period)]
)
def test_a_seasonal_fit_goes_on_from_the_last_row(fit):
    history = monthly(spread=0.03)
    law, months = fit(history, period=12), pd.period_range("2020-03", periods=30, freq="M")
    values, _ = sampled(law, 30, 500, shape=(months, RIVERS[::-1]))
    usual = history.groupby(history.index.month).mean().loc[months.month, RIVERS[::-1]]
    assert_allclose(values.mean(axis=0)[6:], usual[6:], rtol=0.02)
    assert fw.Model().random("v", law, stage=[2, 3]).labels[1].equals(RIVERS)
    with pytest.raises(fw.ModelError, match="begins in the season of 2020-03"):
        sampled(law, 30, shape=(months + 1, RIVERS))


def test_fitted_shocks_keep_an_inflow_from_turning_negative():
    with pytest.warns(fw.FoldwiseWarning, match="negative value can make a model infeasible"):
        whole = fw.Autoregressive.fit(monthly(spread=0.3), 12, lower=-np.inf)
    with pytest.warns(fw.FoldwiseWarning, match="would fall to a negative value"):
        law = fw.Autoregressive.fit(monthly(spread=0.3), 12)
    for process in (whole, law):
        form = reservoir(process, 130)._compile()
        matrix, lowest = form.observables.matrix, form.observables.offset.copy()
        for source in form.space.sources:
            lowest += (matrix[:, source.entries] @ source.distribution.points.T).min(axis=1)
        assert_allclose(process.quality["path low"], lowest.reshape(-1, 2).min(axis=0), atol=1e-6)
        assert_allclose(form.space.mean, 0, atol=1e-9)
    assert (whole.quality["path low"] < 0).all() and law.quality["path low"].between(0, 1).all()
    assert (law.quality["spread kept"] > 0.7).all()
    assert reservoir(law, 12).solve(breakpoints=0, processes=1).policy is not None


def test_a_fit_to_a_random_walk_warns_of_its_range():
    with pytest.warns(fw.FoldwiseWarning, match="far beyond the history's range"):
        fw.Autoregressive.fit(np.random.default_rng(0).normal(size=500).cumsum())


def test_a_series_that_never_varies_has_no_shocks():
    history = monthly(spread=0.03).assign(lower=0.1)
    for law in (fw.Autoregressive.fit(history, 12), fw.MarkovChain.fit(history, 4, 12)):
        assert_allclose(sampled(law, 3, 20)[0][..., 1], 0.1)
        assert law.quality.loc["lower", "path high"] == pytest.approx(0.1)


def test_a_fitted_chain_finds_its_states_and_moves():
    moves, rng = np.array([[0.9, 0.1, 0], [0.3, 0.4, 0.3], [0.5, 0, 0.5]]), np.random.default_rng(0)
    states = [0]
    for draw in rng.random(6000):
        states.append(int(moves[states[-1]].cumsum().searchsorted(draw)))
    chain = fw.MarkovChain.fit(np.array([10, 20, 50])[states] + rng.normal(0, 0.5, 6001), 3)
    assert_allclose(chain.values[0], [10, 20, 50], atol=0.1)
    assert_allclose(chain.transitions[0], moves, atol=0.05)
    assert_allclose(chain.start, moves[states[-1]], atol=0.05)
    assert chain.quality.loc[0, "variance kept"] > 0.99


def test_a_fitted_chain_repeats_a_cycle():
    chain = fw.MarkovChain.fit([1, 5, 2, 6] * 4 + [1], states=2, period=2)
    assert sampled(chain, 7, 1)[0][0].tolist() == [5, 2, 6, 1, 5, 2, 6]


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: fw.Autoregressive.fit(monthly(30), 12), "needs at least 37"),
        (lambda: fw.Autoregressive.fit([1, 2, np.nan, 3, 4]), "no reading of the series for row 2"),
        (lambda: fw.Autoregressive.fit(monthly(), lower=99), "above its mean"),
        (lambda: fw.MarkovChain.fit(monthly(), 0), "states=0"),
        (lambda: fw.Autoregressive(0, np.ones((2, 3)), fw.Uniform(0, 1)), r"\(2, 3\)"),
        (lambda: fw.Autoregressive(0, 0.5, fw.Uniform(0, 1)).quality, "not fitted"),
        (lambda: sampled(fw.Autoregressive([1, 2, 3], MIXING, fw.Uniform(0, 1)), 3), "mean\\[:,"),
        (lambda: sampled(fw.Autoregressive(0, 0.5, fw.Uniform(0, [1, 2])), 2), "Give shape=2"),
        (
            lambda: fw.Model().random("v", fw.Autoregressive(0, 1, fw.Uniform(0, 1)), stage=[3, 2]),
            "go back",
        ),
    ],
)
def test_refusals(build, words):
    with pytest.raises(fw.ModelError, match=words):
        build()
