"""Labelled expressions against pandas itself, at one seeded point."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import foldwise as fw
from foldwise.expressions.symbols import column_of

pytestmark = pytest.mark.filterwarnings("error")

MONTHS = pd.period_range("2025-01", periods=4, freq="M", name="month")
PLANTS = pd.Index(["Itaipu", "Furnas", "Xingó"], name="plant")
COST = pd.Series([7.0, 2.0, 3.0], PLANTS).iloc[[2, 0, 1]]
NEED = pd.Series([4.0, 1.0, 9.0, 6.0], MONTHS).iloc[::-1]
GRID = pd.DataFrame(np.arange(1.0, 13).reshape(4, 3), MONTHS, PLANTS).iloc[[2, 0, 3, 1], ::-1]
SITED = pd.DataFrame([[1.0, 0], [0, 1], [2, 1]], PLANTS[::-1], ["south", "north"])
POINT = np.random.default_rng(0).uniform(1, 2, 22)
X = pd.DataFrame(POINT[:12].reshape(4, 3), MONTHS, PLANTS)
Y, Z = pd.Series(POINT[12:15], PLANTS[::-1]), pd.Series(POINT[15:19], MONTHS)
U = POINT[19:]


@pytest.fixture
def s():
    model = fw.Model()
    shapes = {"x": (MONTHS, PLANTS), "y": PLANTS[::-1], "z": MONTHS, "u": 3}
    return SimpleNamespace(m=model, **{k: model.decision(k, v, stage=1) for k, v in shapes.items()})


def value(expr):
    table = expr._table
    terms = table.value * np.append(POINT, 1.0)[column_of(table.key)]
    return np.bincount(table.row, terms, table.size).reshape(expr.shape)


CASES = [
    (lambda s: s.x * COST, X * COST),
    (lambda s: COST * s.x - GRID, X * COST - GRID),
    (lambda s: GRID.T - s.x, GRID - X),
    (lambda s: s.x / COST + s.y, X / COST + Y),
    (lambda s: s.x * NEED, X.mul(NEED, axis=0)),
    (lambda s: s.z - s.x, X.rsub(Z, axis=0)),
    (lambda s: s.x + s.x.T, 2 * X),
    (lambda s: GRID * s.y + s.x, GRID * Y + X),
    (lambda s: GRID * s.z + s.x, GRID.mul(Z, axis=0) + X),
    (lambda s: COST * s.u[0] + s.y, COST * U[0] + Y),
    (lambda s: s.y + s.u, Y + U),
    (lambda s: s.z[:, None] * COST, pd.DataFrame(np.outer(Z, COST), MONTHS, COST.index)),
    (lambda s: s.x.sum(axis=0) - s.y, X.sum() - Y),
    (lambda s: s.x.mean(axis=-1) + NEED, X.mean(axis=1) + NEED),
    (lambda s: s.x - s.x.sum(axis=1, keepdims=True), X.sub(X.sum(axis=1), axis=0)),
    (lambda s: s.x.cumsum(axis=0), X.cumsum()),
    (lambda s: s.x @ COST, X @ COST),
    (lambda s: s.x @ SITED, X @ SITED),
    (lambda s: np.dot(SITED.T, s.y), SITED.T @ Y),
    (lambda s: np.dot(NEED, s.x), NEED @ X),
    (lambda s: COST @ s.y, COST @ Y),
    (lambda s: s.y @ COST, COST @ Y),
    (lambda s: s.x @ sparse.coo_array([1, 0, 2]), X @ np.array([1, 0, 2])),
    (lambda s: s.x[1:, ::2], X.iloc[1:, ::2]),
    (lambda s: s.x[..., [2, 0]], X.iloc[:, [2, 0]]),
    (lambda s: s.x[-1] * COST, X.iloc[-1] * COST),
    (lambda s: s.x[[3, 1], 0], X.iloc[[3, 1], 0]),
    (lambda s: s.x[np.ix_([0, 3], [2, 1])], X.iloc[[0, 3], [2, 1]]),
    (lambda s: s.z[NEED > 5], Z[NEED > 5]),
    (lambda s: s.y[::-1] * COST, Y * COST),
    (lambda s: s.x.loc["2025-02":"2025-03"], X.loc["2025-02":"2025-03"]),
    (lambda s: s.x.loc[MONTHS[[2, 0]], ["Xingó", "Itaipu"]], X.iloc[[2, 0], [2, 0]]),
    (lambda s: s.x.loc["2025", "Furnas"], X["Furnas"]),
    (lambda s: s.x.loc[..., COST > 2.5], X.loc[:, COST > 2.5]),
    (lambda s: s.x.loc[MONTHS[1], "Xingó"], X.iloc[1, 2]),
    (
        lambda s: s.y.loc[pd.Series({"a": "Xingó", "b": "Xingó"})],
        pd.Series(Y["Xingó"], ["a", "b"]),
    ),
    (lambda s: s.x.shift(), X.shift(fill_value=0)),
    (lambda s: s.x.shift(2, COST), X.shift(2).fillna(COST)),
    (lambda s: s.x.shift(-1, s.y), X.shift(-1).fillna(Y)),
    (lambda s: s.x.shift(1, NEED, axis=1), X.T.shift().fillna(NEED).T),
    (lambda s: s.z.shift(9, 5), 0 * Z + 5),
    (lambda s: s.z - np.roll(s.z, 1), Z - np.roll(Z, 1)),
    (lambda s: s.z - s.z.shift(fill=s.z[-1]), Z - np.roll(Z, 1)),
    (lambda s: np.diff(s.x, axis=0), X.diff().iloc[1:]),
    (lambda s: np.diff(s.z, prepend=0), Z - Z.shift(fill_value=0)),
    (lambda s: s.x - fw.concatenate([[COST], s.x[:-1]]), X - X.shift().fillna(COST)),
    (lambda s: s.x - np.vstack([s.y, s.x[:-1]]), X - X.shift().fillna(Y)),
    (lambda s: fw.concatenate([s.x[2:], GRID.loc[MONTHS[:1]]]), pd.concat([X[2:], GRID[1:2]])),
    (lambda s: fw.stack([s.x[0], s.y, COST], axis=1).sum(axis=1), X.iloc[0] + Y + COST),
    (lambda s: np.column_stack([s.y, COST])[:, 1], COST),
    (lambda s: np.swapaxes(s.x[None], 0, 2).reshape(3, 4), X.T),
    (lambda s: np.where(COST > 2.5, s.y, 0), Y.where(COST > 2.5, 0)),
    (lambda s: s.u.relabel(PLANTS) * COST, pd.Series(U, PLANTS) * COST),
    (lambda s: pickle.loads(pickle.dumps(s.x))[1:] * COST, X[1:] * COST),
]


@pytest.mark.parametrize(("build", "truth"), CASES)
def test_it_agrees_with_pandas(s, build, truth):
    expr = build(s)
    if expr.ndim:
        assert [set(index) for index in expr.labels] == [set(index) for index in truth.axes]
        truth = truth.loc[expr.labels if expr.ndim > 1 else expr.labels[0]]
    assert_allclose(value(expr), truth)


def test_labels_follow_any_numpy_index():
    indexes = [pd.Index([f"{letter}{n}" for n in range(3)]) for letter in "abc"]
    x = fw.Model().decision("x", tuple(indexes), stage=1)
    pool = [0, -1, slice(None), slice(1, None), slice(None, None, -1), [2, 0], None, ...]
    pool += [np.array([True, False, True]), np.array([[1], [2]])]
    rng, checked = np.random.default_rng(0), 0
    for _ in range(300):
        key = tuple(pool[n] for n in rng.integers(len(pool), size=rng.integers(1, 4)))
        if sum(part is ... for part in key) < 2:
            for axis, index in enumerate(x[key].labels):
                if index is not None:
                    old = np.indices(x.shape)["abc".index(index[0][0])][key]
                    assert (np.moveaxis(old, axis, -1) == [int(n[1]) for n in index]).all()
                    checked += 1
    assert checked > 300


@pytest.mark.parametrize("periods", [-5, -2, 0, 1, 3])
@pytest.mark.parametrize("axis", [0, -1])
def test_an_unlabelled_shift(s, periods, axis):
    truth = X.shift(periods, fill_value=8, axis=axis % 2)
    assert_allclose(value(s.x.relabel().shift(periods, 8, axis)), truth)


def test_a_fill_for_each_period(s):
    assert_allclose(value(s.z.shift(2, [8, 9])), [8, 9, *Z[:2]])


REFUSALS = [
    (lambda s: s.x * COST.drop("Furnas"), 'lacks the label "Furnas"'),
    (lambda s: s.y + pd.concat([COST, pd.Series({"Angra": 1})]), 'extra label "Angra"'),
    (lambda s: s.y + pd.concat([COST, COST]), "twice"),
    (lambda s: s.y * COST[:1], "lacks the labels"),
    (lambda s: s.y * COST.reset_index(drop=True), "to_numpy"),
    (lambda s: COST.rename({"Furnas": "furnas"}) @ s.y, 'extra label "furnas"'),
    (lambda s: SITED.T @ s.y, "np.dot"),
    (lambda s: s.z[1:] == s.z[:-1], "shift"),
    (lambda s: s.z + s.z[::-1], "rearranged by position"),
    (lambda s: s.z == fw.concatenate([s.z[-1:], s.z[:-1]]), "rearranged by position"),
    (lambda s: s.u * COST + s.y, "paired by position"),
    (lambda s: s.x.loc["2025-02":"2026-01"], 'no label "2026-01"'),
    (lambda s: s.y.loc[0], 'no label "0"'),
    (lambda s: s.u.loc["Furnas"], "has no labels"),
    (lambda s: s.y["Furnas"], r"\.loc"),
    (lambda s: s.y.relabel(MONTHS), "do not fit"),
    (lambda s: s.x.shift(fill=[1, 2]), "fill of shift"),
    (lambda s: s.x.shift(0.5), "whole number"),
    (lambda s: s.z[0].shift(), "Cannot shift"),
    (lambda s: s.m.decision("w", pd.Index(["a", "a"]), stage=1), '"a" twice'),
    (lambda s: s.m.decision("w", PLANTS, stage=1, upper=COST[1:]), 'upper bound of "w" lacks'),
    (lambda s: s.m.decision("w", (MONTHS, PLANTS), stage=0), r"w\[2025-01, Itaipu\]"),
    (lambda s: s.m.random("w", fw.Uniform(0, NEED), stage=1, shape=PLANTS), '"w" lacks'),
]


@pytest.mark.parametrize(("build", "words"), REFUSALS)
def test_refusals(s, build, words):
    with pytest.raises(fw.ModelError, match=words):
        build(s)


def test_unlabelled_axes_count_by_position_and_warn_of_two_orders(s):
    assert_allclose(value(s.u * COST + COST), (U + 1) * COST)
    assert (s.u * COST).labels == (None,)
    with pytest.warns(fw.FoldwiseWarning, match="two different orders"):
        assert_allclose(value(s.u * COST + Y), U * COST.to_numpy() + Y.to_numpy())
    with pytest.warns(fw.FoldwiseWarning, match="two different orders"):
        COST @ s.m.decision("w", 3, stage=1, upper=Y)


def test_arguments_and_constraints_are_aligned():
    model, stage = fw.Model(), pd.Series([1, 2, 3, 4], MONTHS)[::-1]
    x = model.decision("x", (MONTHS, PLANTS), stage=stage, lower=-COST, upper=GRID.T)
    model.add(x.sum(axis=1) >= NEED, name="need")
    model.minimize(0)
    form = model._compile()
    assert form.decisions.stage.tolist() == np.repeat([1, 2, 3, 4], 3).tolist()
    assert form.decisions.lower.tolist() == [-7, -2, -3] * 4
    assert form.decisions.upper.tolist() == list(range(1, 13))
    assert (form.row_names.label(2), form.rows.constant[2]) == ("need[2025-03]", -9)


@pytest.mark.parametrize(
    "law",
    [
        fw.Uniform(0, 2 * COST),
        fw.Uniform(COST - 1, COST.sort_values() + 1),
        fw.Discrete(pd.DataFrame([COST - 3, COST + 1]), [0.25, 0.75]),
        fw.Discrete([COST - 1, COST[::-1] + 1]),
        stats.uniform(COST - 1, scale=2),
        fw.Truncated(stats.norm(loc=COST), mass=0.9),
        fw.Truncated(stats.uniform(0, 20), 0, 2 * COST),
        fw.UniformPolytope(
            pd.DataFrame(np.vstack([np.eye(3), -np.eye(3)]), columns=COST.index),
            [*2 * COST, 0, 0, 0],
        ),
    ],
)
def test_the_parameters_of_a_distribution_are_aligned(law):
    rain = fw.Model().random("rain", law, stage=2, shape=(MONTHS, PLANTS))
    assert_allclose(value(fw.expectation(rain)), [[7, 2, 3]] * 4, rtol=1e-7)


def test_a_distribution_brings_its_labels_along(s):
    rain = s.m.random("rain", fw.Uniform(0, 2 * COST), stage=2)
    assert_allclose(value(s.y + fw.expectation(rain)), (Y + COST)[PLANTS[::-1]])


def test_a_stage_that_fits_two_axes_is_warned_of(s):
    with pytest.warns(fw.FoldwiseWarning, match="fits more than one axis"):
        s.m.decision("a", (3, 3), stage=[1, 2, 3])
    s.m.decision("b", (3, 3), stage=[[1], [2], [3]])
    s.m.decision("c", (MONTHS[:3], PLANTS), stage=pd.Series([1, 2, 3], MONTHS[:3]))


def test_rows_of_a_law_and_a_diagonal_keep_their_labels():
    sites, model = pd.Index(["a", "b"]), fw.Model()
    law = fw.Discrete(pd.Series([0, 100], sites), pd.Series({"b": 0.9, "a": 0.1}))
    faces = pd.DataFrame([[1], [-1]], ["most", "least"])
    box = fw.UniformPolytope(faces, pd.Series({"least": -2, "most": 4}))
    flow = model.decision("flow", (sites, sites), stage=1, lower=[[1, 0], [0, 2]])
    prices = np.diag(flow) @ pd.Series({"b": 1000, "a": 1})
    model.minimize(
        prices + model.random("law", law, stage=1) + model.random("box", box, stage=1)[0]
    )
    assert model.solve().upper == pytest.approx(2001 + 90 + 3)
