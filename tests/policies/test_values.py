"""The value of the state: future_cost, cuts, price and their picture."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import foldwise as fw

LAKES = pd.Index(["Ada", "Bo"], name="lake")
PRICES = np.array([10.0, 30, 20, 50])
RAIN = fw.Discrete([[0, 100], [400, 0], [900, 500]])


def solved(model):
    return model.solve(route="sddp", gap=1e-7, processes=1)


def lakes(first, last, start, sign=1, end=None, labels=LAKES):
    """Stages `first` to `last` of a system of two lakes, which may end on a future cost."""
    model, count = fw.Model(), last - first + 1
    stage = np.arange(1, count + 1)
    upper = pd.Series([1500, 800], LAKES)
    stored = model.decision("stored", (count, labels), stage=stage[:, None], lower=0, upper=upper)
    hydro = model.decision("hydro", (count, labels), stage=stage[:, None], lower=0)
    fuel = model.decision("fuel", count, stage=stage, lower=0)
    level, cost = pd.Series(start, LAKES), PRICES[first - 1 : last] @ fuel
    for t in range(count):
        rain = model.random(f"rain{t}", RAIN, stage=t + 1).relabel(LAKES)
        model.add(stored[t] <= level + rain - hydro[t], name=f"water{t}")
        model.add(hydro[t].loc["Ada"] + 2 * hydro[t].loc["Bo"] + fuel[t] >= 1400)
        level, cost = stored[t], cost + 3 * rain.loc["Bo"]
    objective = sign * cost + (end(level) if end else 0)
    (model.minimize if sign > 0 else model.maximize)(objective)
    return model


def exact(model):
    return model.solve(route="extensive form", processes=1).lower


@pytest.fixture(scope="module")
def shop():
    """Stock costs 1 now. A demand of 100 or 300 follows, and what is missing then costs 4."""
    model = fw.Model()
    stock = model.decision("stock", stage=1, lower=0, upper=400)
    rush = model.decision("rush", stage=2, lower=0)
    demand = model.random("demand", fw.Discrete([100, 300]), stage=2)
    model.add(stock + rush >= demand, name="serve")
    model.minimize(stock + 4 * rush)
    return model, solved(model).policy


@pytest.mark.parametrize("sign", [1, -1])
def test_two_halves_give_the_optimum_of_the_whole(sign, tmp_path):
    whole = lakes(1, 4, [900, 300], sign)
    solved(whole).policy.save(tmp_path / "whole.policy")
    policy = fw.load_policy(tmp_path / "whole.policy")

    def end(level):
        return policy.future_cost(2, {"stored": level})

    half = lakes(1, 2, [900, 300], sign, end, LAKES[::-1])
    assert exact(half) == pytest.approx(exact(whole), rel=1e-6)

    states = np.random.default_rng(0).uniform(0, [1500, 800], (4, 2))
    estimates = policy.future_cost(2, {"stored": states})
    truths = np.array([exact(lakes(3, 4, state, sign)) for state in states])
    assert (sign * estimates <= sign * truths + 1e-6).all()
    table = policy.cuts(2)
    assert list(table) == ["stored[1, Ada]", "stored[1, Bo]", "constant"]
    heights = sign * np.column_stack([states, np.ones(4)]) @ table.to_numpy().T
    assert sign * heights.max(axis=1) == pytest.approx(estimates)
    swapped = pd.Series(states[0], LAKES)[::-1]
    assert policy.future_cost(2, {"stored": swapped}) == pytest.approx(estimates[0])
    assert policy.future_cost(4, {"stored": [1, 2]}) == 0


def test_closed_forms(shop):
    _, policy = shop
    assert policy.future_cost(1, {"stock": [200, 300]}) == pytest.approx([200, 0], abs=1e-6)
    assert policy.price("serve", {"demand": 100}) == 0
    assert np.isnan(policy.price("serve", {}))
    prices = policy.price("serve", {"demand": [100, 300, None]}, taken={"stock": 200})
    assert prices == pytest.approx([0, 4, np.nan], nan_ok=True)
    assert policy.price("serve", {"demand": 350}, taken={}) == pytest.approx(4)
    ax = fw.plot.values(policy, "stock", ax=Figure().subplots())
    by_level = np.ravel(ax.collections[0].get_array())
    assert by_level[[20, 39]].tolist() == pytest.approx([2, 0])


def river(inflow_law):
    """All demand that the river does not meet costs 2, so the cost to go is linear."""
    model, stage = fw.Model(), np.arange(1, 5)
    inflow = model.random("inflow", inflow_law, stage=stage)
    fuel = model.decision("fuel", 4, stage=stage, lower=0)
    model.add(fuel + inflow >= 100)
    model.minimize(2 * fuel.sum())
    return solved(model).policy


def test_an_autoregression_is_valued_by_its_level():
    policy = river(fw.Autoregressive(50, 0.5, fw.Discrete([-4, 4])))
    assert list(policy.cuts(2)) == ["inflow[1]", "constant"]
    assert policy.future_cost(2, {"inflow": 54}) == pytest.approx(2 * (48 + 49))


@pytest.mark.parametrize("weight", [0, 1])
def test_a_later_autoregression_in_the_objective_needs_a_decision_of_its_stage(weight):
    model, stage = fw.Model(), np.arange(1, 5)
    rent = model.random("rent", fw.Autoregressive(50, 0.5, fw.Discrete([-4, 4])), stage=stage)
    income = model.decision("income", 4, stage=stage, lower=0)
    model.add(income <= rent)
    model.maximize(fw.nested_cvar(income.sum() + rent.sum(), 0.5, weight))
    with pytest.raises(fw.ModelError, match=r"autoregression, through rent"):
        solved(model).policy.future_cost(2, {"rent": 54})
    model.maximize(fw.nested_cvar(2 * income.sum(), 0.5, weight))
    # The means are 52 and 51. Two low shocks take 4 from the first and 6 from the second.
    expected = 2 * (52 + 51 - 10 * weight)
    assert solved(model).policy.future_cost(2, {"rent": 54}) == pytest.approx(expected)


def test_a_markov_chain_picks_its_cuts(tmp_path):
    river(fw.MarkovChain([20, 60], [[0.75, 0.25], [0.5, 0.5]], [0.5, 0.5])).save(tmp_path / "p")
    policy = fw.load_policy(tmp_path / "p")
    assert policy.future_cost(3, {"inflow": [20, 60]}) == pytest.approx([140, 120])
    assert policy.cuts(3).loc[60.0, "constant"].max() == pytest.approx(120)
    with pytest.raises(fw.OutcomeError, match="cannot occur in stage 3"):
        policy.future_cost(3, {"inflow": 30})


def test_running_totals_and_prices_that_are_seen_later():
    model, stage = fw.Model(), np.arange(1, 4)
    demand = model.random("demand", fw.Discrete([10, 30]), stage=stage, shape=3)
    make = model.decision("make", 3, stage=stage, lower=0)
    fee = model.random("fee", fw.Discrete([0, 1]), stage=3)
    model.add((make - demand).cumsum() >= 0)
    model.minimize(3 * make.sum() + fee * make[1])
    policy = solved(model).policy
    state = {"make[0]": 10, "demand[0]": 10, "make": 30, "demand": 30}
    assert policy.future_cost(2, state) == pytest.approx(3 * 20 + 0.5 * 30)
    with pytest.raises(fw.OutcomeError, match=r"also needs make\[0\]"):
        policy.future_cost(2, {"make": 30, "demand": 30})


def test_a_state_with_no_way_on_is_warned_of():
    model = fw.Model()
    stock = model.decision("stock", stage=1, lower=0)
    rush = model.decision("rush", stage=2, lower=0, upper=50)
    model.add(stock + rush >= model.random("demand", fw.Discrete([100, 300]), stage=2))
    model.minimize(stock + rush)
    policy = solved(model).policy
    assert policy.future_cost(1, {"stock": 250}) == pytest.approx(25)
    for state in (200, fw.Model().decision("x", stage=1)):
        with pytest.warns(fw.FoldwiseWarning, match="no feasible way on"):
            policy.future_cost(1, {"stock": state})


def test_refusals(shop):
    model, policy = shop
    rules = model.solve(route="rules", processes=1).policy
    for call in (
        lambda: rules.cuts(1),
        lambda: rules.future_cost(1, {"stock": 1}),
        lambda: rules.price("serve", {}),
        lambda: fw.plot.values(rules, "stock"),
    ):
        with pytest.raises(fw.ModelError, match='route="sddp"'):
            call()
    for stage in (0, 3, 1.5, "1", True):
        with pytest.raises(fw.ModelError, match="from 1 to 2"):
            policy.cuts(stage)
    for state in ({}, {"stock": None}, {"stok": 1}, {"stock": "x"}, [1], {"stock": 1, "rush": 1}):
        with pytest.raises(fw.OutcomeError):
            policy.future_cost(1, state)
    with pytest.raises(fw.OutcomeError, match="taken="):
        policy.price("serve", {"demand": 1000})
    with pytest.raises(fw.ModelError, match="not carried"):
        fw.plot.values(policy, "rush")


@pytest.mark.parametrize("fault", ["fw.cvar", "product", "autoregression", "nothing is learnt"])
def test_stages_that_cannot_be_valued(fault):
    model = fw.Model()
    stage = np.array([1, 1, 3] if fault == "nothing is learnt" else [1, 2, 3])
    law = fw.Discrete([1, 2])
    if fault == "autoregression":
        price = model.random("price", fw.Autoregressive(5, 0.5, fw.Uniform(1, 2)), stage=stage)
    else:
        price = model.random("price", law, stage=stage, shape=3)
    buy = model.decision("buy", 3, stage=[1, 2, 3], lower=0, upper=9)
    model.add((price @ buy if fault == "product" else buy.sum()) >= 10)
    model.minimize(fw.cvar(price @ buy, 0.5) if fault == "fw.cvar" else price @ buy)
    policy = model.solve(route="sddp", gap=0.05, processes=1).policy
    with pytest.raises(fw.ModelError, match=fault):
        policy.cuts(1)
