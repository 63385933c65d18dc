"""Tables that meet in `decide`, a history or a distribution are paired by their row labels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import foldwise as fw
from foldwise.cli import main

pytestmark = pytest.mark.filterwarnings(
    "error::foldwise.FoldwiseWarning", "ignore:.*name no random value"
)

MONTHS, YEARS = pd.Index(["Jan", "Feb"]), pd.Index([2021, 2022, 2023], name="year")
INFLOW = pd.DataFrame([[10.0, 20], [50, 60], [80, 90]], YEARS, MONTHS)
DEMAND = INFLOW.sub([1, 2, 3], axis=0)
MEASURED = pd.DataFrame({"Jan": [5.0, 30, 70], "Feb": np.nan}, YEARS)
FLAT = pd.concat([INFLOW.add_prefix("inflow["), DEMAND.add_prefix("demand[")], axis=1)
FLAT = FLAT.add_suffix("]")
FLAT_MEASURED = MEASURED.add_prefix("stored[").add_suffix("]")
TURN = [2, 0, 1]
"""An order that is not its own inverse."""


@pytest.fixture(scope="module")
def model():
    model = fw.Model()
    inflow = model.random("inflow", fw.Uniform(0, 100), stage=[1, 2], shape=MONTHS)
    demand = model.random("demand", fw.Uniform(0, 100), stage=[1, 2], shape=MONTHS)
    stored = model.decision("stored", MONTHS, stage=[1, 2])
    model.add(stored == stored.shift() + inflow - demand)
    model.minimize(stored.sum())
    return model


@pytest.fixture(scope="module")
def policy(model):
    return model.solve(breakpoints=0, processes=1).policy


def by_site(table):
    rows = pd.MultiIndex.from_tuples([(1, 1), (1, 2), (2, 1)], names=["site", "run"])
    return table.set_axis(rows)


@pytest.mark.parametrize(
    "seen",
    [
        {"inflow": INFLOW, "demand": DEMAND.iloc[TURN]},
        {"inflow": INFLOW, "demand": DEMAND.iloc[TURN].rename(index=str).rename_axis("Jahr")},
        {"inflow": INFLOW, "demand[Jan]": DEMAND["Jan"][::-1], "demand[Feb]": DEMAND["Feb"]},
        {"inflow": INFLOW.reset_index(drop=True), "demand": DEMAND.reset_index(drop=True)[::-1]},
        {"inflow": by_site(INFLOW), "demand": by_site(DEMAND).swaplevel().sort_index()},
        {"inflow": INFLOW.to_numpy(), "demand": DEMAND},
        {
            "inflow": INFLOW.reset_index(drop=True),
            "demand[Jan]": DEMAND["Jan"],
            "demand[Feb]": DEMAND["Feb"].iloc[TURN],
        },
    ],
)
def test_tables_in_one_dict_follow_the_first(model, policy, seen):
    assert_allclose(policy.decide(seen)["stored"][:, 1], [2, 4, 6])
    assert_allclose(model.simulate(policy, history=seen)["stored"][:, 1], [2, 4, 6])


@pytest.mark.parametrize(
    ("seen", "taken"),
    [
        ({"inflow": INFLOW, "demand": DEMAND}, {"stored": MEASURED.iloc[TURN]}),
        ({"inflow": INFLOW, "demand": DEMAND}, FLAT_MEASURED.iloc[TURN]),
        ({"inflow": INFLOW, "demand": DEMAND}, FLAT_MEASURED.iloc[TURN].reset_index()),
        (FLAT, {"stored[Jan]": MEASURED["Jan"].iloc[TURN]}),
        (FLAT.reset_index(), {"stored": MEASURED.iloc[TURN].rename_axis(None)}),
        (FLAT.reset_index(), FLAT_MEASURED.iloc[TURN].rename_axis("Year").reset_index()),
        (by_site(FLAT).reset_index(), by_site(FLAT_MEASURED).iloc[TURN].reset_index()),
        (by_site(FLAT), by_site(FLAT_MEASURED).iloc[TURN].reset_index()),
    ],
)
def test_taken_follows_what_is_seen(policy, seen, taken):
    assert_allclose(policy.decide(seen, taken=taken)["stored"][:, 1], [6, 32, 73])


def test_other_labels_count_by_position_with_a_warning(policy):
    later = DEMAND.set_axis(YEARS + 1)
    with pytest.warns(fw.FoldwiseWarning, match='"inflow" and "demand" .* lacks the label "2021"'):
        decided = policy.decide({"inflow": INFLOW, "demand": later})
    assert_allclose(decided["stored"][:, 1], [2, 4, 6])
    with pytest.warns(fw.FoldwiseWarning, match='seen and taken .* "2024" in "year"'):
        policy.decide(FLAT.reset_index(), taken=FLAT_MEASURED.set_axis(YEARS + 1).reset_index())
    with pytest.warns(fw.FoldwiseWarning, match='probabilities of fw.Discrete .* label "Dry"'):
        fw.Discrete(pd.Series({"dry": 1, "wet": 9}), pd.Series({"wet": 0.9, "Dry": 0.1}))


def test_the_command_pairs_two_files_by_several_columns(policy, tmp_path):
    policy.save(tmp_path / "p")
    by_site(FLAT).to_csv(tmp_path / "seen.csv")
    by_site(FLAT_MEASURED).iloc[TURN].swaplevel().to_csv(tmp_path / "taken.csv")
    files = [str(tmp_path / name) for name in ("p", "seen.csv", "taken.csv", "out.csv")]
    assert main(["decide", *files[:2], "--taken", files[2], "--output", files[3]]) == 0
    assert_allclose(pd.read_csv(files[3])["stored[Feb]"], [6, 32, 73])


def test_two_orders_along_an_unlabelled_axis_get_a_warning():
    model, rain = fw.Model(), INFLOW.loc[2021]
    for name in ("inflow", "demand"):
        model.random(name, fw.Uniform(0, 100), stage=1, shape=2)
    model.output("left", model["inflow"] - model["demand"])
    model.minimize(0)
    policy = model.solve(breakpoints=0, processes=1).policy
    assert_allclose(
        policy.decide({"inflow": INFLOW, "demand": DEMAND[::-1]})["left"][:, 0], [1, 2, 3]
    )
    for seen in (
        {"inflow": rain, "demand": rain[::-1]},
        {"inflow": INFLOW, "demand": DEMAND.iloc[:, ::-1]},
        {"inflow": [rain, rain[::-1]]},
    ):
        with pytest.warns(fw.FoldwiseWarning, match='"Jan", "Feb" in two different orders'):
            policy.decide(seen)
    law = fw.Discrete([rain, 2 * rain[::-1]])
    model.random("labelled", law, stage=1, shape=MONTHS)
    with pytest.warns(fw.FoldwiseWarning, match='"plain" has outcomes that have the labels'):
        model.random("plain", law, stage=1)
