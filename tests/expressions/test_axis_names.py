"""Where two axes or levels have the same labels, their names say which is meant."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import foldwise as fw
from foldwise.expressions.symbols import column_of

pytestmark = pytest.mark.filterwarnings("error::foldwise.FoldwiseWarning")

WEEK, UNIT = pd.Index([1, 2], name="week"), pd.Index([1, 2], name="unit")
BOTH = pd.MultiIndex.from_product([WEEK, UNIT])
TABLE = pd.DataFrame([[1.0, 2], [3, 4]], WEEK, UNIT)
BY_WEEK, STACKED = pd.Series([10.0, 20], WEEK), TABLE.stack()
POINT = np.random.default_rng(0).uniform(1, 2, 14)
X, Y, Z, FLAT = POINT[:4].reshape(2, 2), POINT[4:8].reshape(2, 2), POINT[8:10], POINT[10:]


@pytest.fixture
def model():
    model = fw.Model()
    for name, shape in {"x": (WEEK, UNIT), "y": (UNIT, WEEK), "z": WEEK, "flat": BOTH}.items():
        model.decision(name, shape, stage=1)
    return model


def value(expr):
    table = expr._table
    terms = table.value * np.append(POINT, 1.0)[column_of(table.key)]
    return np.bincount(table.row, terms, table.size).reshape(expr.shape)


@pytest.mark.parametrize(
    ("build", "truth"),
    [
        (lambda m: m["x"] * BY_WEEK, X * [[10], [20]]),
        (lambda m: m["x"] * BY_WEEK[::-1].rename_axis("Week"), X * [[10], [20]]),
        (lambda m: m["x"] * BY_WEEK.rename_axis(None), X * [10, 20]),
        (lambda m: m["x"].T * BY_WEEK.rename_axis("unit"), X.T * [[10], [20]]),
        (lambda m: m["x"] * TABLE.T, X * TABLE.to_numpy()),
        (lambda m: m["x"] * TABLE.T.rename_axis(index=None), X * TABLE.to_numpy()),
        (lambda m: m["x"] + m["y"], X + Y.T),
        (lambda m: m["x"] + m["y"].T, X + Y.T),
        (lambda m: m["x"] - m["z"], X - Z[:, None]),
        (lambda m: fw.stack([m["x"], m["y"]])[1], Y.T),
        (lambda m: m["x"][TABLE.T == 2], [X[0, 1]]),
        (lambda m: m["flat"] * STACKED.swaplevel(), FLAT * [1, 2, 3, 4]),
        (lambda m: m["flat"] * TABLE.T.stack(), FLAT * [1, 2, 3, 4]),
        (lambda m: m["flat"] @ TABLE.T.stack().rename_axis([None, "week"]), FLAT @ [1, 2, 3, 4]),
        # What is placed by hand stays where it is put.
        (lambda m: m["x"] - m["x"].T, X - X.T),
        (lambda m: 2 * np.swapaxes(m["x"], 0, 1)[[0, 1]] - m["x"], 2 * X.T - X),
        (lambda m: m["z"][:, None] - m["z"], Z[:, None] - Z),
        (lambda m: m["x"] - m["z"][None, :], X - Z),
    ],
)
def test_operands_follow_their_names(model, build, truth):
    assert_allclose(value(build(model)), truth)


@pytest.mark.parametrize(
    ("build", "truth"),
    [
        (lambda m: m["x"].T * TABLE, X.T * TABLE.to_numpy()),
        (lambda m: fw.concatenate([m["x"], TABLE.T[:2]])[2:], TABLE.T),
        (lambda m: m["x"].relabel() * TABLE.T + m["x"], X * TABLE.T.to_numpy() + X),
        (lambda m: m["x"] @ BY_WEEK, X @ [10, 20]),
        (lambda m: m["z"] @ TABLE.T, Z @ TABLE.T.to_numpy()),
    ],
)
def test_names_that_cannot_be_followed_get_a_warning(model, build, truth):
    with pytest.warns(fw.FoldwiseWarning, match='axis "(week|unit)", which is paired by position'):
        assert_allclose(value(build(model)), truth)


@pytest.mark.parametrize(
    ("shape", "given", "truth"),
    [
        ((WEEK, UNIT), BY_WEEK, [[10, 10], [20, 20]]),
        ((WEEK, UNIT), TABLE.T, TABLE),
        (BOTH, STACKED.swaplevel(), [1, 2, 3, 4]),
    ],
)
def test_bounds_stages_and_parameters_follow_their_names(shape, given, truth):
    model = fw.Model()
    for number, law in enumerate([fw.Uniform(0, 2 * given), stats.uniform(given - 1, 2)]):
        rain = model.random(f"rain{number}", law, stage=1, shape=shape)
        assert_allclose(value(fw.expectation(rain)), truth)
    model.minimize(model.decision("x", shape, stage=given, lower=given).sum())
    decisions = model._compile().decisions
    assert_allclose([decisions.stage, decisions.lower], [np.ravel(truth)] * 2)


def copying(shape):
    model = fw.Model()
    model.output("same", model.random("rain", fw.Uniform(0, 9), stage=1, shape=shape))
    model.minimize(0)
    return model


def saved_policy(shape, folder):
    copying(shape).solve(breakpoints=0, processes=1).policy.save(folder / "p")
    return fw.load_policy(folder / "p")


def test_a_saved_policy_knows_the_names_of_its_axes(tmp_path):
    policy = saved_policy((WEEK, UNIT), tmp_path)
    for seen in (TABLE.T, TABLE.T.stack()):
        assert_allclose(policy.decide({"rain": seen})["same"], TABLE)
    with pytest.raises(fw.ModelError, match='axis "week" in another place'):
        copying((UNIT, WEEK)).simulate(policy)


def test_a_saved_policy_knows_the_names_of_its_levels(tmp_path):
    policy = saved_policy(BOTH, tmp_path)
    assert_allclose(policy.decide({"rain": TABLE.T.stack()})["same"], [1, 2, 3, 4])


def test_a_policy_meets_a_model_whose_levels_are_swapped(tmp_path):
    def capped(index):
        model = fw.Model()
        model.maximize(model.decision("x", index, stage=1, upper=STACKED).sum())
        return model

    capped(BOTH).solve(breakpoints=0, processes=1).policy.save(tmp_path / "p")
    run = capped(TABLE.T.stack().index).simulate(fw.load_policy(tmp_path / "p"), 2)
    assert_allclose(run["x"][0], [1, 3, 2, 4])


def test_outcomes_in_the_columns_of_a_table_get_a_warning(tmp_path):
    policy = saved_policy(WEEK, tmp_path)
    with pytest.warns(fw.FoldwiseWarning, match='"rain" has the axis "week", which is paired'):
        policy.decide({"rain": TABLE})
