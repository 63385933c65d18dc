"""A dated record of several years, given to `simulate` as it is."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import foldwise as fw

pytestmark = pytest.mark.filterwarnings("error::foldwise.FoldwiseWarning")

DAMS, WINTER = pd.Index(["A", "B"]), pd.period_range("2030-11", periods=4, freq="M")
PAST = pd.period_range("2020-01", "2024-12", freq="M")
RECORD = pd.DataFrame({"B": PAST.year, "A": PAST.month}, PAST).astype(float)


def simulated(shape, history, *others, **options):
    """A run of a policy that copies the inflow."""
    model = fw.Model()
    inflow = model.random("inflow", fw.Uniform(0, 2023.5), stage=2, shape=shape)
    for name, extent in others:
        model.random(name, fw.Uniform(0, 3000), stage=2, shape=extent)
    used = model.decision("used", shape, stage=2)
    model.add(used == inflow, name="water")
    model.minimize(used.sum())
    return model.simulate(
        model.solve(breakpoints=0, processes=1).policy, history=history, **options
    )


@pytest.mark.parametrize(
    "history",
    [
        RECORD,
        {"inflow": RECORD[::-1]},
        {"inflow": RECORD.set_axis(PAST.strftime("%d/%m/%Y"))},
        {"inflow": RECORD.groupby([PAST.year, PAST.month]).mean()},
    ],
)
def test_each_year_is_an_outcome(history):
    run = simulated((WINTER, DAMS), history, repair=True, prices=True)
    for table in (run.table("used"), run.paths, run.table("water", prices=True)):
        assert table.index.name == "year" and table.index.tolist() == [2020, 2021, 2022, 2023]
    assert_allclose(run["used"][1], [[11, 2021], [12, 2021], [1, 2022], [2, 2022]])


def test_a_bare_table_may_hold_several_arrays():
    run = simulated((WINTER, DAMS), RECORD[:"2021"].assign(price=7.0), ("price", WINTER))
    assert run.table("price").sum(axis=1).to_dict() == {2020: 28}


def test_time_may_run_along_the_second_axis():
    run = simulated((DAMS, WINTER), {"inflow": RECORD[:"2023"]})
    assert_allclose(run["used"][0], [[11, 12, 1, 2], [2020, 2020, 2021, 2021]])


def test_years_that_are_left_out_are_named():
    record = RECORD["B"].drop(pd.Period("2022-01")).rename("inflow")
    with pytest.warns(fw.FoldwiseWarning) as said:
        run = simulated(WINTER, record)
    assert "outcomes of 2021, so" in str(said[0].message)
    assert "In the outcome of 2023, inflow[2031-01] = 2024" in str(said[1].message)
    assert run.table("used").iloc[:, 0].to_dict() == {2020: 2020, 2022: 2022}


def test_other_values_are_paired_by_year():
    history = {
        "fee": pd.Series([2022.0, 2021.0], [2022, 2021]),
        "inflow": RECORD["B"][:"2023"],
        "price": RECORD["B"]["2022":],
    }
    with pytest.warns(fw.FoldwiseWarning, match="outcomes of 2020, 2023, so"):
        run = simulated(WINTER, history, ("price", WINTER[2:]), ("fee", ()))
    assert_allclose(run["inflow"][:, 0], [2021, 2022])
    assert_allclose(run["price"][:, 0], [2022, 2023])
    assert_allclose(run["fee"], [2021, 2022])


def test_weeks_begin_nearest_to_the_first_label():
    weeks = pd.date_range("1990-01-01", "2019-12-31", freq="W")
    labels = pd.date_range("2030-06-02", periods=3, freq="W")
    used = simulated(labels, {"inflow": pd.Series(weeks.day_of_year, weeks)})["used"]
    assert len(used) == 30 and np.abs(used[:, 0] - labels.day_of_year[0]).max() <= 4
    assert_allclose(np.diff(used), 7)


def test_days_and_hours_keep_their_dates():
    days = pd.date_range("2023-01-01", "2024-12-31")
    labels = pd.period_range("2030-02-28", periods=2)
    assert (
        simulated(labels, {"inflow": pd.Series(days.day, days)})["used"].tolist() == [[28, 1]] * 2
    )
    hours = pd.date_range("2023-01-01", "2024-12-31", freq="h", tz="Europe/Oslo")
    labels = pd.date_range("2030-07-01 06:00", periods=2, freq="h", tz="Europe/Oslo")
    used = simulated(labels, {"inflow": pd.Series(hours.hour, hours)})["used"]
    assert used.tolist() == [[6, 7]] * 2


def test_tables_of_outcomes_are_read_as_before():
    assert simulated(WINTER, {"inflow": pd.Series(1.0, WINTER[::-1])}).paths.index.name == "outcome"
    assert simulated(WINTER, {"inflow": pd.DataFrame(1.0, PAST, WINTER)}).samples == len(PAST)


@pytest.mark.parametrize(
    ("record", "words"),
    [
        (RECORD[:"2020"], "runs from 2020-01 to 2020-12, and has no year"),
        (RECORD.resample("D").ffill(), "steps of 1 day, but its labels have steps of 1 month"),
        (pd.concat([RECORD, RECORD[-1:]]), "more than one row for 2024-12"),
        (RECORD.rename(columns={"A": "C"}), 'lacks the label "A"'),
        (RECORD.assign(C=1.0), 'extra label "C"'),
    ],
)
def test_refusals(record, words):
    with pytest.raises(fw.OutcomeError, match=words):
        simulated((WINTER, DAMS), {"inflow": record})
