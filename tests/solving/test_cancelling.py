"""Terms that cancel neither hide a real gap nor leave their rounding in a bound."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import foldwise as fw
from foldwise import lp
from foldwise.canonical.alike import multiples
from foldwise.canonical.terms import NONE, Terms
from foldwise.lp.held import solve_held
from foldwise.session.bounds import Bounds
from foldwise.session.records import Origin

pytestmark = pytest.mark.filterwarnings("ignore:Bad scaling", "ignore:The solver failed")
INF = np.inf


@pytest.mark.parametrize("route", ["rules", "extensive form"])
@pytest.mark.parametrize("big", [1e7, 1e12, 1e14, 1e15])
def test_either_or_with_a_big_m(big, route, monkeypatch):
    monkeypatch.setattr("foldwise.lp.branching._MOST_WORK", 40_000)
    targets = np.array([3.0, 7.0])
    model = fw.Model()
    target = model.random("target", fw.Discrete(targets), stage=1)
    high = model.decision("high", stage=1, lower=0, upper=1, integer=True)
    x, miss = (model.decision(name, stage=1, lower=0) for name in ("x", "miss"))
    model.add([x <= 2 + big * high, x >= 8 - big * (1 - high)])
    model.add([miss >= x - target, miss >= target - x])
    model.minimize(miss + 0.5 * high)
    result = model.solve(route=route, gap=1e-3, processes=1)
    assert result.lower - 1e-6 <= 1.25 <= result.upper + 1e-6
    assert result.gap <= 1e-3 if result.status == "solved" else big > 1e12 and result.notes
    assert (np.abs(result.policy.decide({"target": targets})["x"] - 5) >= 3 - 1e-6).all()


def test_a_cancelled_big_m_widens_no_tolerance():
    # Minimise x with x >= 8 - M (1 - switch) and x <= 5. No x goes with a switch of 1.
    rows = sparse.csr_array([[1.0, -1e14]]), np.array([8 - 1e14]), np.array([INF])
    box = np.zeros(2), np.array([5.0, 1])
    program = lp.Program(np.array([1.0, 0]), *rows, *box, integer=np.array([False, True]))
    assert solve_held(program, np.array([5.0, 1])).point is None
    assert solve_held(replace(program, upper=np.array([9.0, 1])), np.ones(2)).upper == 8


@pytest.mark.parametrize("route", ["rules", "extensive form"])
def test_an_optimum_of_zero_is_zero(route):
    model = fw.Model()
    need = model.random("need", fw.Discrete([1, 4, 7], [0.3, 0.6, 0.1]), stage=1, shape=2)
    crates = model.decision("crates", 2, stage=1, lower=0, upper=20, integer=True)
    model.add(crates >= need)
    model.minimize((crates - need) @ [1234.567, 2718.281])
    result = model.solve(route=route, processes=1)
    assert (result.status, result.lower, result.upper) == ("solved", 0, 0)


@pytest.mark.parametrize(("lower", "shown"), [(0.0, (0.0, 0.0)), (2e-8, (2e-8, 3e-8))])
def test_rounding_raises_no_lower_bound(lower, shown):
    bounds = Bounds(1, 0.0)
    bounds.allow_for(1e-7, 1e-7)
    bounds.offer_policy(3e-8, None, Origin("rules", None, ""))
    bounds.offer_lower(lower)
    assert bounds.as_user() == shown


def test_bounds_cover_the_rounding_of_a_huge_volume():
    model, margin = fw.Model(), 2.0**-37
    price = model.random("price", fw.Discrete([1 - margin, 1 + margin]), stage=1)
    sell, buy = (model.decision(name, stage=1, lower=0) for name in ("sell", "buy"))
    model.add([sell <= buy, buy <= 1e12])
    model.maximize(price * sell - buy + 1)
    result = model.solve(gap=1e-6, processes=1)
    assert "rounding keeps the bounds apart" in " ".join(result.notes)
    assert result.lower <= 1 + margin * 5e11 <= result.upper < result.lower + 0.01


def test_rows_that_overflow_when_divided_are_not_multiples():
    values = np.array([5e-324, 1, 5e-324, 2])
    terms = Terms(2, np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1]), np.full(4, NONE), values)
    assert multiples(terms)[0].tolist() == [0, 1]


def test_an_estimate_is_not_returned_as_a_value():
    ones = np.ones(4000)
    program = lp.Program(
        ones, sparse.eye_array(4000, format="csr"), ones, INF * ones, 0 * ones, INF * ones
    )
    upper, lower = (lp.solve(replace(program, wanted=side)) for side in ("upper", "lower"))
    assert (upper.lower, upper.upper) == (-INF, pytest.approx(4000))
    assert (lower.lower, lower.upper, lower.point) == (pytest.approx(4000), INF, None)
