"""The references themselves, against published values."""

import json

import known_models
import numpy as np
import pytest

import foldwise as fw
from examples import farmer, inventory, newsvendor, pyramid
from reference import dense, extensive


def close(*values):
    return pytest.approx(values, rel=1e-6)


@pytest.mark.parametrize(
    ("breakpoints", "lower", "upper"),
    [(0, 460, 1460 / 3), (1, 465, 1430 / 3), (3, 471.25, 2845 / 6)],
)
def test_dense_newsvendor(breakpoints, lower, upper):
    assert dense.bounds(newsvendor.model, breakpoints)[:2] == close(lower, upper)


def test_dense_pyramid():
    model, capped = pyramid.build(), pyramid.build(cap=1)
    assert dense.bounds(model, 1)[:2] == close(1 / 3, 1)
    assert dense.bounds(model, 3)[:2] == close(11 / 24, 3 / 4)
    assert dense.bounds(model, 0, pyramid.diagonals(model))[:2] == close(1 / 3, 2 / 3)
    assert dense.bounds(capped, 0, pyramid.diagonals(capped))[:2] == close(1 / 3, 1)


def test_dense_inventory():
    assert dense.bounds(inventory.build(), 0)[:2] == close(34054.2892, 35066.4873)


def test_dense_solves_only_the_sides_asked_for():
    result = dense.bounds(newsvendor.model, 0, sides=["primal"], method="ipx")
    assert result[:2] == close(460, np.inf)
    assert list(result.sizes) == ["primal"]


def capacity(path):
    data = {key: np.array(value) for key, value in json.loads(path.read_text()).items()}
    plants, lines = len(data["plant_capacity"]), len(data["line_capacity"])
    model = fw.Model("capacity")
    enlarge = model.decision("enlarge", plants, stage=1, lower=0, upper=1)
    widen = model.decision("widen", lines, stage=1, lower=0, upper=1)
    demand = model.random("demand", fw.Uniform(data["demand_low"], data["demand_high"]), stage=2)
    price = model.random("price", fw.Uniform(data["price_low"], data["price_high"]), stage=2)
    output = model.decision("output", plants, stage=2, lower=0)
    flow = model.decision("flow", lines, stage=2)
    region, room = np.eye(len(demand)), data["line_capacity"] * (1 + widen)
    model.add([output <= data["plant_capacity"] * (1 + enlarge), flow <= room, -flow <= room])
    inflow = flow @ (region[data["line_to"]] - region[data["line_from"]])
    model.add(output @ region[data["plant_region"]] + inflow >= demand)
    building = data["plant_expansion_cost"] @ enlarge + data["line_expansion_cost"] @ widen
    model.minimize(building + (data["plant_base_cost"] + data["plant_fuel_use"] @ price) @ output)
    return model


def test_dense_capacity_with_the_price_fold(shared):
    model = capacity(shared / "capacity" / "regions-10.json")
    fold = model["price"][0] - model["price"][1]
    assert dense.bounds(model, 1, [fold])[:2] == close(8085.5061, 9068.4872)


def test_extensive_form_meets_published_optima():
    models = farmer.model, known_models.air_conditioners(), known_models.fast_production()
    assert tuple(map(extensive.optimum, models)) == close(108390, 62500, -23.96)


@pytest.mark.parametrize(
    ("objective", "integer", "optimum"),
    [
        (lambda x, d: fw.sum_squares(x - d), False, 1.25),  # The variance.
        (lambda x, d: fw.worst_case(d - x) + fw.worst_case(x - d), False, 3),  # The range.
        (lambda x, d: fw.cvar(d, 0.5) + x, False, 3.5 + 1.25),
        (lambda x, d: d * x, True, 2.5 * 2),
    ],
)
def test_extensive_form_beyond_linear_means(objective, integer, optimum):
    model = fw.Model()
    d = model.random("d", fw.Discrete([1, 2, 3, 4]), stage=2)
    x = model.decision("x", stage=1, integer=integer)
    model.add(fw.expectation(2 * x - d) >= 0)
    model.minimize(objective(x, d))
    assert extensive.optimum(model) == pytest.approx(optimum)


def test_extensive_form_tells_infeasible_from_unbounded():
    model = fw.Model()
    d = model.random("d", fw.Discrete([1, 2]), stage=2)
    x = model.decision("x", 2, stage=1)
    model.maximize(x[0])
    assert extensive.optimum(model) == np.inf
    model.add(x[1] == d)
    assert extensive.optimum(model) == -np.inf
