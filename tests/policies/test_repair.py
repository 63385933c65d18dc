"""Deciding on what really happened: `repair=` and `taken=`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sddp.chains import Chain
from sddp.processes import Processes

import foldwise as fw
from foldwise.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:Bad scaling")
OPTIONS = [{"route": "extensive form"}, {"breakpoints": 1}, {"route": "sddp", "gap": 0}]
NAN = np.nan


def reservoir(summed=False):
    """Fuel gets cheaper, so water is used at once, and only a surplus is stored."""
    model, month = fw.Model(), np.arange(1, 4)
    inflow = model.random("inflow", fw.Discrete([30, 60]), stage=month, shape=3)
    release, spill, fuel = (
        model.decision(name, 3, stage=month, lower=0, upper=upper)
        for name, upper in (("release", None), ("spill", None), ("fuel", 45))
    )
    if summed:
        stored = model.output("stored", 5 + (inflow - release - spill).cumsum())
        model.add([stored >= 0, stored <= 40], name="water")
    else:
        stored = model.decision("stored", 3, stage=month, lower=0, upper=40)
        model.add(stored == stored.shift(fill=5) + inflow - release - spill, name="water")
    model.add(release + fuel == 50, name="demand")
    model.minimize([7, 6, 5] @ fuel + 0.01 * spill.sum())
    return model


@pytest.fixture(scope="module", params=OPTIONS, ids=["tree", "rules", "sddp"])
def policy(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("repair") / "plan.policy"
    reservoir().solve(processes=1, **request.param).policy.save(path)
    return fw.load_policy(path)


def assert_balanced(plan, inflow, before=5, first=0):
    change = np.diff(plan["stored"][first:], prepend=before)
    flow = (inflow - plan["release"] - plan["spill"])[first:]
    assert change == pytest.approx(flow, abs=1e-6, nan_ok=True)
    assert (plan["release"] + plan["fuel"])[first] == pytest.approx(50)
    assert (
        np.nanmin([plan[name] for name in plan]) >= -1e-7 and np.nanmax(plan["stored"]) <= 40 + 1e-7
    )


@pytest.mark.parametrize("inflow", [[42, 30, 60], [30, 500, 8], [60, 12.5, NAN]])
def test_the_constraints_hold_at_the_values_given(policy, inflow):
    plan = policy.decide({"inflow": inflow}, repair=True)
    assert_balanced(plan, np.array(inflow))
    assert np.array_equal(np.isnan(plan["fuel"]), np.isnan(inflow))


def test_the_plan_stands_until_it_is_left(policy):
    planned = policy.decide({"inflow": [60, 30, 30]})
    for inflow, same in (([60, 30, 30], 3), ([60, 30, 999], 2)):
        plan = policy.decide({"inflow": inflow}, repair=True)
        assert all(np.array_equal(plan[name][:same], planned[name][:same]) for name in plan)


def test_it_goes_on_from_a_measured_level(policy):
    for measured in (3, 38):
        plan = policy.decide({"inflow": [60, 30, NAN]}, taken={"stored": [measured, NAN, NAN]})
        assert plan["stored"][0] == measured
        assert_balanced(plan, np.array([60, 30, NAN]), before=measured, first=1)


@pytest.mark.parametrize("summed", [False, True])
def test_cuts_give_the_best_decisions_from_there(summed):
    policy = reservoir(summed).solve(route="sddp", gap=0, processes=1).policy
    assert policy.decide({"inflow": [21, 75, 4]}, repair=True)["fuel"] == pytest.approx([24, 0, 21])
    taken = {"release": [40, NAN, NAN], "spill": [13, NAN, NAN]}
    plan = policy.decide({"inflow": [60, 30, NAN]}, taken=taken)
    assert (plan["stored"][0], *plan["fuel"][:2]) == pytest.approx((12, 10, 8))


@pytest.mark.parametrize("options", OPTIONS)
def test_a_first_stage_that_turned_out_otherwise(options):
    model = fw.Model()
    order, rush = (
        model.decision("order", 2, stage=1, lower=0),
        model.decision("rush", stage=2, lower=0),
    )
    need = model.random("need", fw.Discrete([30, 60]), stage=2)
    model.add(order @ [1, 2] + rush >= need, name="cover")
    model.minimize(order @ [1, 3] + 1.5 * rush)
    policy = model.solve(processes=1, **options).policy
    plan = policy.decide({"need": [42, 60]}, taken={"order[1]": 2, "order[0]": 6})
    assert plan["rush"] == pytest.approx([32, 50])


def test_where_no_repair_exists_the_constraints_are_named(policy):
    with pytest.raises(
        fw.OutcomeError, match=r'In row 2, .* stage 2 meet "water\[1\]", "demand\[1\]"'
    ):
        policy.decide({"inflow": [[30, 30, 30], [30, -40, 30]]}, repair=True)
    with pytest.warns(fw.FoldwiseWarning, match="In 1 outcomes no repair"):
        run = reservoir().simulate(policy, history={"inflow": [30, -40, 30]}, repair=True)
    assert run.unsolved == 1 and run.max_violation > 1


def test_mistakes_in_taken_are_named(policy):
    for taken, message in [
        ({"stord": [1, 2, 3]}, 'no decision called "stord". Did you mean "stored"'),
        ({"stored": [1, 2, 3]}, r"stored\[2\], but not all the values of stage 3"),
        ({"stored": np.ones((2, 3))}, "taken has 2 rows"),
        ([1, 2], "by name"),
    ]:
        with pytest.raises(fw.OutcomeError, match=message):
            policy.decide({"inflow": [30, 30, NAN]}, taken=taken)
    with pytest.raises(fw.OutcomeError, match="repair=True"):
        policy.decide({"inflow": [30, 99, NAN]})


def test_a_back_test_keeps_every_year(policy):
    history = np.random.default_rng(0).uniform(10, 150, (12, 3))
    run = reservoir().simulate(policy, history={"inflow": history}, repair=True)
    assert (run.samples, run.outside) == (12, 12) and run.max_violation < 1e-6
    assert np.array_equal(run["inflow"], history)
    again = policy.decide(run.paths, taken=run.paths)
    assert again["fuel"] == pytest.approx(run["fuel"])


def test_rounded_gauges_are_fitted():
    model = fw.Model()
    rain = model.random("rain", fw.Uniform(0, 1), stage=1)
    model.observable("gauge", rain * [1, 3, 7])
    model.add(model.decision("pump", stage=1) >= 10 * rain)
    model.minimize(model["pump"])
    policy, gauges = model.solve().policy, {"gauge": np.round(np.array([1, 3, 7]) / 3, 2)}
    with pytest.raises(fw.OutcomeError, match="contradicts.*repair=True"):
        policy.decide(gauges)
    assert policy.decide(gauges, repair=True)["pump"] == pytest.approx(10 / 3, abs=0.03)


def test_whole_numbers_and_maxima_stay_true():
    model = fw.Model()
    need = model.random("need", fw.Discrete([30, 60]), stage=1)
    trucks = model.decision("trucks", stage=1, lower=0, integer=True)
    model.add(8 * trucks >= need)
    model.minimize(model.output("cost", trucks + 3 * fw.maximum(trucks - 5, 0)))
    assert model.solve().policy.decide({"need": 91}, repair=True) == {"trucks": 12, "cost": 33}


@pytest.mark.parametrize("route", ["extensive form", "sddp"])
@pytest.mark.parametrize("case", [Chain(1), Chain(5, risk="cvar"), Processes(2), Processes(7)])
def test_random_models_are_feasible_on_paths_off_their_support(case, route):
    form, rng = case.model._compile(), np.random.default_rng(0)
    xi = form.space.sample(rng, 6) * rng.uniform(0.7, 1.4, (6, form.space.size))
    history = {
        name: xi[:, a.span].reshape(6, *a.shape) for name, a in form.space.names.visible.items()
    }
    policy = case.model.solve(route=route, gap=0.02, processes=1).policy
    assert case.model.simulate(policy, history=history, repair=True).max_violation < 1e-6


def test_a_policy_from_an_earlier_release_says_what_to_do():
    old = fw.load_policy(Path(__file__).parent / "saved" / "plain.policy")
    with pytest.raises(fw.ModelError, match="earlier release.*Solve its model again"):
        old.decide({}, repair=True)


def test_the_command_line(policy, tmp_path, capsys):
    saved, seen, taken, out = (
        tmp_path / n for n in ("p.policy", "seen.csv", "taken.csv", "out.csv")
    )
    policy.save(saved)
    seen.write_text("inflow[0],inflow[1],inflow[2]\n60,99,\n")
    taken.write_text("date,stored[0]\n2030-01-31,2\n")
    assert main(["decide", str(saved), str(seen)]) == 2
    assert "--repair" in capsys.readouterr().err
    assert main(["decide", str(saved), str(seen), "--taken", str(taken), "-o", str(out)]) == 0
    row = pd.read_csv(out).iloc[0]
    assert row["stored[1]"] + row["release[1]"] + row["spill[1]"] == pytest.approx(101)


@pytest.mark.parametrize("options", OPTIONS)
def test_stages_with_nothing_learnt_between_them_are_still_stages(options):
    model = fw.Model()
    buy, stock = (model.decision(name, 3, stage=[1, 2, 3], lower=0) for name in ("buy", "stock"))
    model.add(stock == stock.shift() + buy - 10, name="balance")
    model.minimize(buy @ [1, 2, 3] + 0.1 * stock.sum())
    policy = model.solve(processes=1, **options).policy
    plan = policy.decide({}, taken={"buy[0]": 30, "stock[0]": 5})
    assert plan["stock"][1:] - plan["stock"][:-1] == pytest.approx(plan["buy"][1:] - 10)
    assert policy.decide({}, taken={"stock[1]": 3})["buy"] == pytest.approx([30, 0, 7])


@pytest.mark.parametrize("route", ["rules", "sddp"])
def test_rain_in_a_month_that_is_always_dry(route):
    model, law = fw.Model(), fw.Autoregressive([50, 0, 50], 0, fw.Uniform([-9, 0, -9], [9, 0, 9]))
    water = model.random("water", law, stage=[2, 3, 4], shape=3)
    model.add(model.decision("passed", 3, stage=[2, 3, 4]) == water)
    model.minimize(model["passed"].sum())
    policy = model.solve(route=route, gap=0.01, processes=1).policy
    assert policy.decide({"water": [52, 30, 41]}, repair=True)["passed"] == pytest.approx(
        [52, 30, 41]
    )
    run = model.simulate(policy, history={"water": [52, 30, 41]}, repair=True)
    assert run.outside == 1 and run["water"][0] == pytest.approx([52, 30, 41])


@pytest.mark.parametrize("options", OPTIONS)
def test_an_earlier_abs_follows_what_was_taken(options, tmp_path):
    model = fw.Model()
    x, y = model.decision("x", stage=1, lower=2, upper=2), model.decision("y", stage=2)
    model.add([abs(x) + y <= 10, y >= model.random("need", fw.Discrete([1, 3]), stage=2)])
    model.maximize(y)
    model.solve(processes=1, **options).policy.save(tmp_path / "a.policy")
    plan = fw.load_policy(tmp_path / "a.policy").decide({"need": 3}, taken={"x": -6})
    assert plan["y"] == pytest.approx(4)


def test_a_repair_does_not_depend_on_the_other_rows(policy):
    rows = np.random.default_rng(1).uniform(10, 120, (8, 3))
    together = policy.decide({"inflow": rows}, repair=True)["stored"]
    alone = [policy.decide({"inflow": row}, repair=True)["stored"] for row in rows]
    assert together == pytest.approx(np.array(alone), abs=1e-9)


def test_rows_of_taken_are_paired_by_their_labels(policy):
    seen = pd.DataFrame({"inflow[0]": [60, 60]}, ["north", "south"])
    taken = pd.DataFrame({"stored[0]": [1.0, 9.0]}, ["south", "north"])
    assert policy.decide(seen, taken=taken)["stored"][:, 0].tolist() == [9, 1]
    seen, taken = (table.reset_index(names="site") for table in (seen, taken))
    with pytest.warns(fw.FoldwiseWarning, match="site"):
        assert policy.decide(seen, taken=taken)["stored"][:, 0].tolist() == [9, 1]
