"""Marginal values, against finite differences of the extensive form and against closed forms."""

import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sddp.chains import Chain
from sddp.processes import Processes

import foldwise as fw
from foldwise.canonical.terms import NONE, Terms
from foldwise.methods import extensive_form
from reference import extensive

pytestmark = pytest.mark.filterwarnings("ignore:Bad scaling")
ROUTES = [{"route": "extensive form"}, {"route": "rules", "gap": 0}, {"route": "sddp", "gap": 0}]


@pytest.fixture(autouse=True)
def cuts_alone(request, monkeypatch):
    """Small trees have a shortcut, which only the test of single paths is to take."""
    if "signs_and_sizes" not in request.node.name:
        monkeypatch.setattr(extensive_form, "_MOMENT", 0)


def shop(sign=1, more=(0, 0, 0, 0, 0), law=None):
    """`more` is added to the right sides of the five constraints, which are written every way."""
    model = fw.Model()
    demand = model.random("demand", law or fw.Discrete([30, 45, 70], [0.2, 0.5, 0.3]), stage=2)
    buy = model.decision("buy", stage=1, lower=0)
    sell, rush, left = (model.decision(name, stage=2, lower=0) for name in ("sell", "rush", "left"))
    model.add(40 + more[0] >= 2 * buy - 60, name="budget")
    model.add(sell <= demand + more[1], name="market")
    model.add(3 * (sell + left) == 3 * (buy + rush) + more[2], name="stock")
    model.add(left >= 1 + more[3], name="display")
    model.add(np.array([7.0 + more[4]]) >= rush, name="courier")
    loss = 2 * buy + 6 * rush - 11 * sell - 0.5 * left
    model.minimize(loss) if sign > 0 else model.maximize(-loss)
    return model


NAMES = ["budget", "market", "stock", "display", "courier"]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("options", ROUTES, ids=lambda options: options["route"])
def test_signs_and_sizes_are_those_of_finite_differences(options, sign):
    model, base = shop(sign), extensive.optimum(shop(sign))
    slopes = [(extensive.optimum(shop(sign, step)) - base) / 0.01 for step in 0.01 * np.eye(5)]
    result = model.solve(processes=1, **options)
    assert np.hstack([result.price(name) for name in NAMES]) == pytest.approx(slopes, abs=1e-5)
    run = model.simulate(result.policy, history={"demand": [30, 45, 70]}, prices=True)
    assert run.price("market") == pytest.approx(-sign * np.array([10.5, 10.5, 0]), abs=1e-5)
    means = np.hstack([[0.2, 0.5, 0.3] @ run.price(name) for name in NAMES])
    assert means == pytest.approx(slopes, abs=1e-5)


def optimum_with(form, added):
    """The optimum as a cost, with these numbers added to the rows' constants."""
    rows, none = form.rows, np.full(form.rows.size, NONE)
    parts = zip(
        (rows.row, rows.decision, rows.random, rows.value),
        (np.arange(rows.size), none, none, added),
        strict=True,
    )
    moved = replace(form, rows=Terms.summed(rows.size, *map(np.concatenate, parts)))
    return form.sign * extensive.optimum(SimpleNamespace(_compile=lambda: moved))


@pytest.mark.parametrize("options", ROUTES, ids=lambda options: options["route"])
@pytest.mark.parametrize("seed", [1, 3, 5, 6])
def test_they_support_the_optimum_of_random_models(seed, options):
    case = Chain(seed, sign=(-1) ** seed, hard=seed == 6, risk="cvar" if seed == 5 else None)
    assert_supports(case.model, case.model.solve(processes=1, **options))


@pytest.mark.parametrize("seed", [2, 3, 5, 15])
def test_they_are_traced_through_chains_and_price_states(seed, monkeypatch):
    monkeypatch.setattr("foldwise.stages.objective_states._FEW_HISTORIES", 1)
    case, twin = (Processes(seed, listed=listed, hard=seed == 15) for listed in (False, True))
    assert_supports(twin.model, case.model.solve(processes=1, **ROUTES[2]))


def test_an_order_that_sits_on_a_kink_has_one_true_price():
    """Twenty are always ordered. By itself, a stage would price a demand of 20 at 0 or 5."""
    model, month = fw.Model(), np.arange(1, 15)
    order = model.decision("order", 14, stage=month, lower=0)
    short = model.decision("short", 14, stage=month + 1, lower=0)
    model.add(
        order + short >= model.random("d", fw.Discrete([10, 20]), stage=month + 1, shape=14),
        name="demand",
    )
    model.minimize(order.sum() + 5 * short.sum())
    assert model.solve(processes=1, **ROUTES[2]).price("demand") == pytest.approx(np.ones(14))


def assert_supports(model, result):
    """The optimum is convex in the right sides, so a true slope never overstates it."""
    form = model._compile()
    rng, slopes = np.random.default_rng(0), result._slopes[: form.rows.size]
    base = optimum_with(form, np.zeros(form.rows.size))
    assert result.gap < 1e-6 and slopes.any()
    for added in 0.003 * rng.normal(size=(2, form.rows.size)):
        for step in (added, -added):
            assert optimum_with(form, step) >= base + slopes @ step - 1e-6


def test_a_running_total_passes_its_value_back():
    """Each month's total has its own price, although the solver sees only their differences."""
    model, month = fw.Model(), np.arange(1, 11)
    need = model.random("need", fw.Uniform(1, 2), stage=month, shape=10)
    make = model.decision("make", 10, stage=month)
    cost = np.array([9.0, 8, 6, 7, 3, 5, 4, 4, 2, 1])
    model.add(make.cumsum() == need.cumsum(), name="total")
    model.minimize((cost * need) @ make)
    result = model.solve(breakpoints=1)
    assert result.price("total") == pytest.approx(-1.5 * np.diff(cost, append=0))
    seen = np.linspace(1, 2, 10)
    run = model.simulate(result.policy, history={"need": seen}, prices=True)
    assert run.price("total")[0] == pytest.approx(
        cost * seen - 1.5 * np.append(cost[1:], 0), abs=1e-6
    )


@pytest.mark.parametrize(
    "options",
    [
        {"gap": 1e-5},
        {"route": "sddp", "gap": 1e-4},
        {"route": "sddp", "gap": 2e-3, "confidence": 0.9},
    ],
)
def test_a_continuous_demand_gives_the_closed_form(options, sampling_at_once, tmp_path):
    """The budget allows 50, so 49 can be sold, and 56 with the courier."""
    model = shop(law=fw.Uniform(30, 70))
    result = pickle.loads(pickle.dumps(model.solve(processes=1, **options)))
    worth = (19 * 0.5 + 7 * 6 + 14 * 11) / 40
    assert result.price("budget") == pytest.approx((2 - worth) / 2, rel=0.05)
    assert result.price("market") == pytest.approx(worth - 11, rel=0.05)
    result.policy.save(tmp_path / "shop.policy")
    run = model.simulate(
        fw.load_policy(tmp_path / "shop.policy"), history={"demand": [31, 69]}, prices=True
    )
    assert run.price("courier")[:, 0] == pytest.approx([0, -5], abs=0.3)


@pytest.mark.parametrize("options", [{}, {"route": "sddp"}, {"route": "sddp", "confidence": 0.9}])
def test_an_extreme_outcome_that_no_path_meets_has_its_price(options, sampling_at_once):
    model = fw.Model()
    size, used = model.decision("size", stage=1), model.decision("used", stage=2)
    model.add(used >= model.random("demand", fw.Uniform(0, 9), stage=2), name="cover")
    model.add(4 * used <= size, name="plant")
    model.minimize(5 * size + used)
    result = model.solve(processes=1, **options)
    exact = pytest.approx((21, -5), rel=1e-3 if "confidence" in options else 1e-6)
    assert (result.price("cover"), result.price("plant")) == exact


def test_a_worst_case_has_prices():
    model = shop(law=fw.Uniform(30, 70))
    model.minimize(fw.worst_case(2 * model["buy"] + 6 * model["rush"] - 11 * model["sell"]))
    assert model.solve().price("market") == pytest.approx(-9)


def test_cuts_give_water_values_where_no_tree_is_solved():
    model, months = fw.Model(), pd.period_range("2030-01", periods=3, freq="M")
    stage = np.arange(1, 4)
    inflow = model.random("inflow", fw.Discrete([10, 95]), stage=stage, shape=(months,))
    stored = model.decision("stored", (months,), stage=stage, lower=0, upper=25)
    fuel = model.decision("fuel", (months,), stage=stage, lower=0)
    model.add(stored <= stored.shift(fill=0) + inflow + fuel - 50, name="water")
    model.minimize([7, 6, 5] @ fuel)
    result = model.solve(route="sddp", gap=0, processes=1)
    assert result.table("water", prices=True).to_numpy() == pytest.approx(
        [-3.5, -3, -2.5], rel=0.01
    )
    run = model.simulate(result.policy, history={"inflow": [10, 95, -5]}, prices=True, repair=True)
    assert run.table("water", prices=True).loc[0, months].tolist() == pytest.approx([-7, 0, -5])


def test_a_list_of_constraints_is_one_array():
    model = fw.Model()
    x = model.decision("x", 2, stage=1)
    model.add([x >= 1, x <= 3], name="range")
    model.add([x.sum() <= 9, x <= 9], name="mixed")
    model.minimize(x @ [2, -5])
    result = model.solve()
    assert result.price("range") == pytest.approx(np.array([[2, 0], [0, -5]]))
    with pytest.raises(fw.ModelError, match=r'differ in shape.*"mixed\[0\]"'):
        result.price("mixed")
    with pytest.raises(fw.ModelError, match=r"no constraint 'x'.*\"range\[0\]\""):
        result.price("x")
    with pytest.raises(fw.ModelError, match="prices=True"):
        model.simulate(result.policy, 2).price("range")
    model.add(x[0] <= 0)
    with pytest.raises(fw.ModelError, match='status is "infeasible"'):
        model.solve().price("range")
