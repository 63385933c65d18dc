"""Instances are connected and feasible, and the capacity model is the published one."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse.csgraph import connected_components

from examples import capacity
from study.generator import generate


@pytest.mark.parametrize("regions", [2, 3, 5, 10, 30])
def test_networks_are_connected_and_serve_the_highest_demand_when_doubled(regions):
    for instance in range(10):
        data = {key: np.array(x) for key, x in generate(regions, 7, instance).items()}
        ends = data["line_from"], data["line_to"]
        assert len({frozenset(pair) for pair in zip(*ends, strict=True)}) == regions**2 // 4
        assert len(set(data["plant_region"])) == regions // 2
        graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(regions, regions))
        assert connected_components(graph, directed=False)[0] == 1

        eye = np.eye(regions)
        supply = np.hstack([eye[:, data["plant_region"]], eye[:, ends[1]] - eye[:, ends[0]]])
        bounds = [(0, 2 * most) for most in data["plant_capacity"]]
        bounds += [(-2 * most, 2 * most) for most in data["line_capacity"]]
        cost = np.zeros(len(bounds))
        assert optimize.linprog(cost, -supply, -data["demand_high"], bounds=bounds).status == 0


def test_the_support_shrinks_about_the_mean_and_nothing_else_moves():
    full, half = generate(6), generate(6, support=0.5)
    for name in ("demand", "price"):
        low, high = (np.array(full.pop(f"{name}_{end}")) for end in ("low", "high"))
        assert half.pop(f"{name}_low") == pytest.approx(0.75 * low + 0.25 * high, abs=2e-3)
        assert half.pop(f"{name}_high") == pytest.approx(0.25 * low + 0.75 * high, abs=2e-3)
    assert half == full


def test_seeds_and_instances_differ():
    assert generate(6, 0, 1) != generate(6, 1, 0) != generate(6, 0, 0) != generate(6, 0, 1)


def test_the_example_holds_the_first_instance():
    assert json.loads(Path(capacity.__file__).with_suffix(".json").read_text()) == generate(10)


def test_the_example_shows_each_family_beating_the_last(capsys):
    capacity.main()
    lines = capsys.readouterr().out.splitlines()[-3:]
    affine, axial, general = (float(line.split()[-1].rstrip("%")) for line in lines)
    assert affine > axial > general > 0


def test_the_model_gives_the_reference_bounds(shared):
    model = capacity.build(json.loads((shared / "capacity" / "regions-10.json").read_text()))
    result = model.solve(breakpoints=1, folds=[capacity.price_fold(model)], hull="outer")
    assert (result.lower, result.upper) == pytest.approx((8085.5061, 9068.4872), rel=1e-6)
