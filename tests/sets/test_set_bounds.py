"""Bounds over sets with no probabilities, against closed forms and trees over every corner."""

import itertools

import numpy as np
import pytest

import foldwise as fw
from foldwise.distributions import polytope


def solve(model, **options):
    return model.solve(processes=1, **options)


def largest(weights, budget):
    """The most that a budget can add to a weighted sum."""
    return np.sort(np.abs(weights))[::-1] @ np.clip(budget - np.arange(len(weights)), 0, 1)


def corners(size, budget):
    values = sorted({-1, -(budget % 1), 0, budget % 1, 1})
    points = np.array(list(itertools.product(values, repeat=size)))
    return points[np.isclose(np.abs(points).sum(axis=1), min(budget, size))]


def capped(size, total):
    faces = np.vstack([np.eye(size), -np.eye(size), np.ones(size)])
    return fw.UniformPolytope(faces, np.r_[np.ones(size), np.zeros(size), total])


@pytest.fixture
def no_triangulation(monkeypatch):
    """Small polytopes, whose corners can be listed, then take the way of large ones."""
    monkeypatch.setattr(polytope, "_AT_ONCE", polytope._Effort(0, 0, 0, 0))


@pytest.mark.parametrize(
    ("kind", "size", "budget"),
    [(fw.Budget, *case) for case in [(1, 0.5), (5, 0), (5, 0.3), (5, 2.5), (5, 9), (120, 17)]]
    + [(capped, 24, 10)],
)
def test_the_budget_goes_to_the_dearest_hours(kind, size, budget):
    price, model = 1 + np.arange(size) / 10, fw.Model()
    cloud = model.random("cloud", kind(size, budget), stage=2)
    gas = model.decision("gas", size, stage=2, lower=0, upper=50)
    model.add(gas + 10 - 4 * cloud == 30)
    model.minimize(fw.worst_case(price @ gas))
    result, truth = solve(model), 20 * price.sum() + 4 * largest(price, budget)
    assert (result.lower, result.upper) == pytest.approx((truth, truth))
    assert price @ result.policy.decide(result.worst_outcome)["gas"] == pytest.approx(truth)


def test_a_robust_knapsack_is_solved_exactly():
    weight, value = np.random.default_rng(3).integers(10, 40, (2, 10))
    model = fw.Model()
    z = model.random("z", fw.Budget(10, 2.5), stage=2)
    take = model.decision("take", 10, stage=1, lower=0, upper=1, integer=True)
    model.add((weight + 0.4 * weight * z) @ take <= 120)
    model.maximize(value @ take)
    plans = np.array(list(itertools.product([0, 1], repeat=10)))
    truth = max(value @ x for x in plans if weight @ x + largest(0.4 * weight * x, 2.5) <= 120)
    result = solve(model)
    assert (result.lower, result.upper) == pytest.approx((truth, truth))


def test_copies_have_budgets_of_their_own_beside_a_distribution():
    weights, model = np.array([[1.0, -2, 3], [6, 5, -4]]), fw.Model()
    z = model.random("z", fw.Budget(3, 1.5), stage=[[2], [3]], shape=(2, 3))
    noise = model.random("noise", fw.Uniform(0, 2), stage=2)
    cover = model.decision("cover", stage=3)
    model.add(cover >= (weights * z).sum() + noise)
    model.minimize(fw.worst_case(cover))
    result = solve(model)
    assert (result.lower, result.upper) == pytest.approx((4 + 8.5 + 2,) * 2)


def newsvendors(law):
    model = fw.Model()
    demand = 50 + np.array([5, 9, 14, 20]) * model.random("z", law, stage=2)
    order, loss = model.decision("order", 4, stage=1), model.decision("loss", 4, stage=2)
    model.add([loss >= np.array([5, 4, 2, 3]) * (demand - order), loss >= order - demand])
    model.minimize(0.3 * order.sum() + fw.worst_case(loss.sum()))
    return model


@pytest.mark.parametrize("budget", [2, 1.4])
def test_rules_that_bend_are_optimal_for_separate_products(budget):
    truth = solve(newsvendors(fw.Discrete(corners(4, budget))), route="extensive form").upper
    result = solve(newsvendors(fw.Budget(4, budget)), breakpoints=0)
    assert (result.lower, result.upper) == pytest.approx((truth, truth))


def inventory(law):
    model, period = fw.Model(), np.arange(1, 4)
    demand = 100 + 40 * model.random("z", law, stage=period + 1)
    order = model.decision("order", 3, stage=period, lower=0, upper=130)
    loss, stock = model.decision("loss", 3, stage=period + 1), (order - demand).cumsum()
    model.add([loss >= 4 * stock, loss >= -6 * stock])
    model.minimize(fw.worst_case(order.sum() + loss.sum()))
    return model


def check_against_corners(law, points, **options):
    truth = solve(inventory(fw.Discrete(points)), route="extensive form").upper
    model = inventory(law)
    result = solve(model, **options)
    assert 0.99 * truth <= result.lower <= truth + 1e-6 <= result.upper + 2e-6
    run = model.simulate(result.policy, history={"z": points})
    assert run.max_violation < 1e-6
    assert run.objective <= result.upper + 1e-6


def test_a_budget_over_stages_brackets_the_tree_of_its_corners():
    check_against_corners(fw.Budget(3, 1.5), corners(3, 1.5), breakpoints=0)


def test_a_polytope_over_stages_brackets_the_tree_of_its_corners(no_triangulation):
    signs = np.array(list(itertools.product([-1, 1], repeat=3)))
    law = fw.UniformPolytope(np.vstack([np.eye(3), -np.eye(3), signs]), [1] * 6 + [2] * 8)
    check_against_corners(law, corners(3, 2), breakpoints=1)


def test_a_decision_uses_a_forecast_that_stands_in_no_constraint(no_triangulation):
    model = fw.Model()
    band = fw.UniformPolytope([[1, 0], [-1, 0], [-1, 1], [1, -1]], [10, 0, 1, 1])
    z = model.random("z", band, stage=[2, 3], shape=(15, 2))
    guess, miss = model.decision("guess", 15, stage=2), model.decision("miss", stage=1)
    model.add([guess - z[:, 1] <= miss, z[:, 1] - guess <= miss])
    model.minimize(miss)
    assert solve(model, breakpoints=0).upper == pytest.approx(1)


def test_a_mean_over_a_distribution_that_comes_before_the_set():
    model = fw.Model()
    demand = model.random("demand", fw.Uniform(0, 10), stage=2)
    z = model.random("z", fw.Budget(3, 2), stage=3)
    make = model.decision("make", stage=2, lower=10)
    model.add(make >= demand + np.array([1, 2, 3]) @ z)
    model.minimize(make)
    # E max(10, demand + 5) = 10 + 1.25.
    result = solve(model)
    assert (result.lower, result.upper) == pytest.approx((11.25, 11.25), rel=1e-3)


def test_an_infeasible_model_is_shown_by_a_corner():
    model = fw.Model()
    z = model.random("z", fw.Budget(30, 3), stage=2)
    cover = model.decision("cover", stage=2, upper=86.5)
    model.add(cover >= np.arange(1, 31) @ z, name="enough")
    model.minimize(fw.worst_case(cover))
    result = solve(model)
    assert result.status == "infeasible"
    assert "enough" in result.explain()


def test_cells_with_integers_stop_within_the_work_allowed():
    model = fw.Model()
    stock = model.decision("stock", stage=1, lower=0)
    demand = model.random("demand", fw.Uniform(0, 100), stage=2)
    met = model.decision("met", stage=2, lower=0, upper=1, integer=True)
    model.add([stock >= demand - 100 * (1 - met), fw.expectation(met) >= 0.8])
    model.minimize(stock)
    result = solve(model)
    assert result.lower <= 80 <= result.upper <= 81
    assert result.policy._contents.evaluator.counts()["cells"] < 200
