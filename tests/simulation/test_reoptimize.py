from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from simulation.problems import newsvendor

import foldwise as fw
from foldwise.errors import UnsupportedError


def run(model, samples=200, **options):
    return model.simulate(model.solve(breakpoints=0).policy, samples, reoptimize=True, **options)


def pyramid(integer=False):
    model = fw.Model()
    u = model.random("u", fw.Uniform(-2, 2), stage=1, shape=2)
    x = model.decision("x", stage=1, integer=integer)
    model.add(x >= u)
    model.add(x >= -u)
    model.minimize(x)
    return model


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_recourse_is_optimal_in_any_units(unit):
    model = newsvendor(unit=unit)
    model.add(model["buy"] == 100 * unit)
    found = run(model)
    assert_allclose(found["sell"], np.minimum(found["demand"], 100 * unit), rtol=1e-6)
    assert_allclose(found["buy"], 100 * unit)


def test_integer_recourse():
    found = run(pyramid(integer=True), 20)
    assert_allclose(found["x"], np.ceil(np.abs(found["u"]).max(axis=1)))


def test_squares_and_random_costs():
    model = fw.Model()
    u = model.random("u", fw.Uniform(-1, 1), stage=1, shape=2)
    x = model.decision("x", stage=1, lower=0)
    model.minimize(fw.sum_squares(x - u[0]) + 2 * u[1] * x)
    found = run(model)
    assert_allclose(found["x"], np.maximum(found["u"] @ [1, -1], 0), atol=2e-3)


def test_every_executor_gives_the_same_numbers(monkeypatch):
    monkeypatch.setattr("foldwise.simulation.walk._JOB_EFFORT", 500)
    here = run(pyramid())
    with ThreadPoolExecutor(3) as threads:
        threaded = run(pyramid(), executor=threads)
    assert threaded.paths.equals(here.paths)
    monkeypatch.setattr("foldwise.simulation.walk._IN_PROCESS_EFFORT", 0)
    assert run(pyramid()).mean == threaded.mean == here.mean
    assert_allclose(here["x"], np.abs(here["u"]).max(axis=1))


def test_an_outcome_with_no_feasible_recourse_is_counted():
    with pytest.warns(fw.FoldwiseWarning) as seen:
        found = run(newsvendor(), history={"demand": [70, -5, 90]}, clip=True)
    assert "no optimum in 1 outcomes" in str(seen[-1].message)
    assert found.unsolved == 1
    assert_allclose(found["sell"][:2], [70, 80])


def test_a_risk_of_the_whole_objective_is_fine():
    model = newsvendor(objective=lambda gain: gain + fw.cvar(gain, 0.5))
    found = run(model)
    assert_allclose(found["sell"], np.minimum(found["demand"], found["buy"]))


def test_refusals_name_their_cause():
    model = newsvendor()
    model.add(model["back"] <= model.random("late", fw.Uniform(50, 60), stage=3))
    with pytest.raises(UnsupportedError, match="would see late"):
        run(model)
    model = newsvendor()
    model.add(fw.expectation(model["back"]) <= 5)
    with pytest.raises(UnsupportedError, match="back is inside fw.expectation"):
        run(model)
    model = newsvendor()
    model.maximize(model["sell"] - fw.cvar(model["back"], 0.5))
    with pytest.raises(UnsupportedError, match="fw.cvar"):
        run(model)
