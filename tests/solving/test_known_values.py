"""Values that were found by other means: closed forms, and independent prototypes."""

import json
import re

import known_models as known
import pytest

import foldwise as fw
from examples import capacity, farmer, inventory, newsvendor, pyramid


def bounds(result):
    return pytest.approx((result.lower, result.upper), rel=1e-6)


def brackets(result, optimum):
    slack = 1e-6 * abs(optimum)
    return result.lower - slack <= optimum <= result.upper + slack


@pytest.mark.parametrize(
    ("count", "expected"), [(0, (460, 1460 / 3)), (1, (465, 1430 / 3)), (3, (471.25, 2845 / 6))]
)
def test_newsvendor(count, expected):
    assert bounds(newsvendor.build().solve(breakpoints=count)) == expected


@pytest.mark.parametrize(
    ("count", "expected"), [(0, (1 / 3, 1)), (1, (1 / 3, 1)), (3, (11 / 24, 0.75))]
)
def test_axial_pyramid(count, expected):
    assert bounds(pyramid.build().solve(breakpoints=count)) == expected


@pytest.mark.parametrize(
    ("cap", "hull", "upper"), [(None, "outer", 2 / 3), (1, "outer", 1), (1, None, 2 / 3)]
)
def test_folded_pyramid(cap, hull, upper):
    model = pyramid.build(cap=cap)
    result = model.solve(folds=pyramid.diagonals(model), hull=hull)
    assert result.upper == pytest.approx(upper)
    assert result.lower == pytest.approx(1 / 3) if hull else 1 / 3 - 1e-9 <= result.lower <= 2 / 3


@pytest.mark.parametrize(
    ("periods", "count", "as_decision", "expected"),
    [
        (24, 0, True, (34054.2892, 35066.4873)),
        (24, 1, False, (34286.1164, 34824.0066)),
        (24, 3, True, (34407.0172, 34736.4181)),
        (24, 7, False, (34469.8291, 34724.0403)),
        (48, 0, False, (66437.0675, 68625.8849)),
        (96, 0, True, (131202.6241, 135744.6801)),
    ],
)
def test_inventory(periods, count, as_decision, expected):
    model = inventory.build(periods, stock_as_decision=as_decision)
    assert bounds(model.solve(breakpoints=count)) == expected


def test_chosen_outcomes_show_that_affine_rules_are_best_for_the_worst_case_inventory():
    assert bounds(inventory.build(worst_case=True).solve(breakpoints=0)) == (44272.8275,) * 2


def test_affine_rules_double_the_sum_of_maxima():
    assert bounds(known.sum_of_maxima().solve(breakpoints=0)) == (2, 4)


@pytest.mark.parametrize(
    ("build", "optimum"),
    [
        (farmer.build, 108390),
        (known.air_conditioners, 62500),
        (known.fast_hydro, 10),
        (known.fast_production, -23.96),
        (known.quadratic_reservoir, -151 / 450),
        (known.integer_newsvendor, 471.4125),
        (known.sum_of_maxima, 2),
    ],
)
def test_true_optima(build, optimum):
    for count in (0, 2):
        assert brackets(build().solve(breakpoints=count), optimum)
    refined = build().solve(gap=1e-5)
    assert brackets(refined, optimum)
    assert (refined.status, refined.gap <= 1e-5) == ("solved", True)


@pytest.mark.parametrize(
    ("regions", "count", "general", "expected"),
    [
        (10, 0, False, (4956.2148, 9357.9699)),
        (10, 1, False, (7321.7703, 9085.7590)),
        (10, 5, False, (7598.5660, 8965.7033)),
        (10, 9, False, (7653.6828, 8952.9961)),
        (10, 1, True, (8085.5061, 9068.4872)),
        (10, 5, True, (8320.4060, 8729.3617)),
        (10, 9, True, (8396.4101, 8715.7792)),
        (20, 0, False, (7758.5992, 20114.0831)),
        (20, 5, False, (15265.2128, 19124.5787)),
        (20, 5, True, (17413.3061, 18428.4121)),
        (30, 0, False, (10942.7084, 27697.8242)),
    ],
)
def test_capacity(shared, regions, count, general, expected):
    data = json.loads((shared / "capacity" / f"regions-{regions}.json").read_text())
    model = capacity.build(data)
    folds = [capacity.price_fold(model)] if general else []
    assert bounds(model.solve(breakpoints=count, folds=folds, hull="outer")) == expected
    if general and (regions, count) == (10, 1):
        exact = model.solve(breakpoints=count, folds=folds)
        assert expected[0] + 1 < exact.lower <= exact.upper <= expected[1] * (1 + 1e-6)


FIXED = [
    "pgp2",
    "cep",
    "lands",
    "gbd",
    "baa99",
    "airl-second",
    "chem",
    "fxm-3-6",
    "pltexpa-3-6",
    "pltexpa-6-6",
    "stormg2-27",
    "electric3-indep",
    "dakota",
    "4node-32",
    "bl42",
]


def read(shared, name):
    entry = json.loads((shared / "smps" / "index.json").read_text())[name]
    return fw.read_smps(shared / "smps" / name, maximize=entry["maximize"]), entry["optimum"]


@pytest.mark.filterwarnings("ignore:.*is labelled")
@pytest.mark.parametrize("name", FIXED)
def test_smps_with_fixed_rules(shared, name):
    row = re.search(rf"^\| {name} \|(.*)\|$", (shared / "smps" / "rules.md").read_text(), re.M)
    cells = [cell.strip() for cell in row[1].split("|")]
    for breakpoints, pair in ((0, cells[:2]), ("all", cells[2:])):
        if pair[0]:
            result = read(shared, name)[0].solve(breakpoints=breakpoints)
            assert bounds(result) == tuple(map(float, pair))


@pytest.mark.parametrize("name", ["pgp2", "cep", "baa99", "electric3-dep", "sgpf5y-3", "stocfor2"])
def test_small_trees_are_solved_whole(shared, name):
    model, optimum = read(shared, name)
    result = model.solve()
    assert (result.route, result.status) == ("extensive form", "solved")
    assert bounds(result) == (optimum, optimum)
