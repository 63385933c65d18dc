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


def test_weeks_begin_in_the_season_of_the_first_label():
    weeks = pd.date_range("1990-01-01", "2019-12-31", freq="W")
    labels = pd.date_range("2030-06-02", periods=3, freq="W")
    used = simulated(labels, {"inflow": pd.Series(weeks.day_of_year, weeks)})["used"]
    assert len(used) == 30 and ((used[:, 0] - 1) // 7 == (labels.day_of_year[0] - 1) // 7).all()
    assert_allclose(np.diff(used), 7)


@pytest.mark.parametrize("with_week_53", [True, False])
@pytest.mark.parametrize("first", ["2026-12-10", "2032-12-09", "2027-12-16"])
def test_numbered_weeks_keep_their_numbers(first, with_week_53):
    weeks = pd.date_range("2001-01-01", "2012-12-31", freq="W-THU").isocalendar()
    weeks = weeks[with_week_53 | (weeks.week < 53)]
    record = weeks.set_index(["year", "week"], drop=False).week.astype(float)
    used = simulated(pd.period_range(first, periods=2, freq="W"), {"inflow": record})["used"]
    assert used.tolist() == [[50, 51]] * 12


def test_no_working_day_counts_twice():
    days = pd.bdate_range("2015-01-01", "2021-12-31")
    record = {"inflow": pd.Series(np.arange(len(days), dtype=float), days)}
    assert_allclose(np.diff(simulated(pd.bdate_range("2027-06-01", periods=6), record)["used"]), 1)
    with pytest.raises(fw.OutcomeError, match="no weekends, but its label 2027-06-05"):
        simulated(pd.date_range("2027-06-01", periods=6), record)


def test_a_single_period_has_its_length():
    run = simulated((WINTER[:1], DAMS), RECORD[:"2021"])
    assert run["used"].tolist() == [[[11, 2020]], [[11, 2021]]]
    with pytest.raises(fw.OutcomeError, match="labels have steps of 3 months"):
        simulated(pd.period_range("2030Q1", periods=1, freq="Q"), {"inflow": RECORD["A"]})


@pytest.mark.parametrize(
    "years", [pd.Index(range(2021, 2025)), pd.date_range("2021", periods=4, freq="YE")]
)
def test_a_yearly_table_need_not_have_just_the_years_of_the_record(years):
    fee = pd.Series(np.arange(2021.0, 2025), years)[::-1]
    with pytest.warns(fw.FoldwiseWarning, match="outcomes of 2020, 2024, so"):
        run = simulated(WINTER, {"inflow": RECORD["B"], "fee": fee}, ("fee", ()), repair=True)
    assert run["fee"].tolist() == run["inflow"][:, 0].tolist() == [2021, 2022, 2023]


def test_offsets_in_text_are_followed():
    hours = pd.date_range("2023-03-20", "2023-03-30", freq="h", tz="UTC")
    labels = pd.date_range("2030-03-22 06:00", periods=2, freq="h", tz="Europe/Oslo")
    record = pd.Series(hours.hour, hours.astype(str))
    assert simulated(labels, {"inflow": record})["used"].tolist() == [[5, 6]]
    local = record.set_axis(hours.tz_convert("Europe/Oslo").astype(str))
    assert simulated(labels, {"inflow": local})["used"].tolist() == [[5, 6]]
    with pytest.raises(fw.OutcomeError, match="other offsets from UTC"):
        simulated(labels.tz_convert("UTC"), {"inflow": local})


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
