"""A status is proven only by more than the rounding of the terms that cancel in its proof."""

import numpy as np
import pytest
from scipy import sparse, stats

import foldwise as fw
from foldwise import lp
from foldwise.lp import checks, derived
from foldwise.lp.program import Gross

pytestmark = pytest.mark.filterwarnings("ignore:Bad scaling", "ignore:The solver failed")
INF = np.inf
WEEK = np.arange(1, 3)
SPOTS = {
    "whole": (fw.Discrete([1, 2, 3, 4, 5, 6, 7]), 4),
    "centred": (fw.Discrete([-0.3, 0.1, 0.2]), 0),
    "offset": (fw.Discrete([1e6 + 0.1, 1e6 + 0.2, 1e6 + 0.6]), 1e6 + 0.3),
    "fitted": (stats.beta(2.5, 3.5), 2.5 / 6),
}
"""Distributions of a spot price, each with its mean."""


def through_cash(model, spot, price):
    position = model.decision("position", 2, stage=WEEK)
    cash = model.decision("cash", 2, stage=WEEK + 1)
    model.add(cash == cash.shift(fill=100) + (spot - price) * position)
    return cash[-1]


def in_the_objective(model, spot, price):
    return 100 + (spot - price) @ model.decision("position", 2, stage=WEEK)


def resold(model, spot, price):
    bought = model.decision("bought", 2, stage=WEEK, lower=0)
    sold = model.decision("sold", 2, stage=WEEK + 1)
    model.add(sold == bought)
    return 100 + spot @ sold - price * bought.sum()


def on_average(model, spot, price):
    position, gain = model.decision("position", 2, stage=1), model.decision("gain", stage=1)
    model.add(gain <= fw.expectation((spot - price) @ position))
    return 100 + gain


def bets():
    for bet in (through_cash, in_the_objective, resold, on_average):
        for name in SPOTS:
            for route in ("rules", "extensive form", "sddp"):
                needs_tree = route == "extensive form" or (route, bet) == ("rules", through_cash)
                if not (needs_tree and name == "fitted") and (route, bet) != ("sddp", on_average):
                    yield bet, name, route


def solved(bet, name, route, discount):
    distribution, mean = SPOTS[name]
    model = fw.Model()
    spot = model.random("spot", distribution, stage=WEEK + 1, shape=2)
    model.maximize(bet(model, spot, mean - discount))
    return model.solve(route=route, processes=1)


@pytest.mark.parametrize(("bet", "name", "route"), list(bets()))
def test_a_fair_bet_is_worth_nothing_and_a_better_one_is_unbounded(bet, name, route):
    fair = solved(bet, name, route, 0.0)
    assert fair.lower == pytest.approx(100) and fair.upper >= 100 - 1e-6
    assert fair.status == "solved" or name == "offset"
    # Only rules prove that a later stage has no optimum, and for this bet they need a tree.
    if (bet, name) != (through_cash, "fitted"):
        assert solved(bet, name, route, 1e-3).status == "unbounded"


@pytest.mark.parametrize("name", SPOTS)
def test_a_mean_that_just_meets_its_limit_is_no_conflict(name):
    distribution, mean = SPOTS[name]

    def status(excess):
        model = fw.Model()
        spot = model.random("spot", distribution, stage=2)
        stake = model.decision("stake", stage=1, lower=1, upper=2)
        model.add(fw.expectation((spot - mean + excess) * stake) == 0)
        model.add(stake - 1 == fw.expectation(spot - mean))
        model.add(stake <= 1)
        model.minimize(stake)
        return model.solve(breakpoints=0, processes=1).status

    assert (status(0.0), status(1e-3)) == ("solved", "infeasible")


@pytest.mark.parametrize(("size", "proven"), [(0.0, True), (1e9, False)])
@pytest.mark.parametrize("place", ["cost", "matrix", "limits"])
def test_a_proof_must_outweigh_the_error_of_each_kind_of_number(place, size, proven):
    """Each program is infeasible or unbounded by 1e-4, which is rounding in a net of 1e9."""
    edge = {name: 1e-4 * (name == place) for name in Gross._fields}
    gross = {name: size * (name == place) for name in Gross._fields}
    program = lp.Program(
        cost=np.array([1, -1 - edge["cost"]]),
        matrix=sparse.csr_array([[1, -1 + edge["matrix"]]]),
        row_lower=np.array([edge["limits"]]),
        row_upper=np.full(1, INF),
        lower=np.zeros(2),
        upper=np.array([0 if place == "limits" else INF, INF]),
        gross=Gross(
            np.full(2, gross["cost"]),
            sparse.csr_array(np.full((1, 2), gross["matrix"])),
            np.full(1, gross["limits"]),
        ),
    )
    verdict = "infeasible" if place == "limits" else "unbounded"
    assert lp.solve(program).status == (verdict if proven else "failed")


def test_a_profit_that_is_the_rounding_of_its_row_is_no_descent():
    # profit = 0.1 a + 0.2 b - 0.3 c, with a = b = c.
    matrix = sparse.csr_array([[0.1, 0.2, -0.3, -1], [1, -1, 0, 0], [0, 1, -1, 0]])
    zero, free = np.zeros(3), np.full(4, INF)
    cone = derived.rays(lp.Program(np.array([0, 0, 0, -1.0]), matrix, zero, zero, -free, free))
    ray = np.array([1, 1, 1, 0.1 + 0.2 - 0.3])
    assert ray[-1] > 0 and not checks.is_descent(cone, ray, np.array([1, -0.1, -0.3]))
