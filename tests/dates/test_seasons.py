"""Seasons follow the dates. Each history's values name their own season, so a fit can be read."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import foldwise as fw
from foldwise.dates import timeline_of

pytestmark = pytest.mark.filterwarnings("error::foldwise.FoldwiseWarning")

MONTHS = pd.period_range("1995-07", "2004-06", freq="M")
STARTS = MONTHS.to_timestamp()
PORTUGUESE = ["jan", "fev", "mar", "abr", "mai", "jun", "jul", "ago", "set", "out", "nov", "dez"]
FITS = {
    "chain": lambda history, period: fw.MarkovChain.fit(history, 1, period),
    "additive": fw.Autoregressive.fit,
    "multiplicative": lambda history, period: fw.Autoregressive.fit(
        history, period, multiplicative=True
    ),
}


def ahead(process, steps):
    """The values of a process with no randomness, over so many steps or over these labels."""
    count = steps if isinstance(steps, int) else len(steps)
    model = fw.Model()
    model.random("v", process, stage=np.arange(count) + 1, shape=steps)
    model.minimize(0)
    form = model._compile()
    xi = form.space.mean[None]
    return (form.observables.values(xi) if "v shock" in model else xi)[0]


def chain(values, index, period):
    return fw.MarkovChain.fit(pd.Series(np.asarray(values, dtype=float), index), 1, period)


def levels(*arrays, names=None):
    return pd.MultiIndex.from_arrays([np.asarray(array) for array in arrays], names=names)


MONTHLY = {
    "periods": MONTHS,
    "first days": STARTS,
    "last days": MONTHS.to_timestamp(how="end"),
    "varying days": STARTS + pd.to_timedelta(np.arange(len(MONTHS)) * 7 % 9, "D"),
    "with a zone": STARTS.tz_localize("Pacific/Auckland"),
    "date objects": pd.Index(STARTS.date),
    "categories": pd.CategoricalIndex(MONTHS.astype(str)),
    "year, month": levels(MONTHS.year, MONTHS.month),
    "month, year": levels(MONTHS.month, MONTHS.year, names=["Mês", "Ano"]),
    "year, name": levels(MONTHS.year, MONTHS.strftime("%b")),
    "tuples": levels(MONTHS.year, MONTHS.month).to_flat_index(),
    "station, date": levels(["Taupo"] * len(MONTHS), STARTS),
    "year, month, day": levels(MONTHS.year, MONTHS.month, MONTHS.day),
    "water years": levels(MONTHS.year + (MONTHS.month >= 10), MONTHS.month),
    "202406": 100 * MONTHS.year + MONTHS.month,
    "202406.0": 100.0 * MONTHS.year + MONTHS.month,
    "20240601": STARTS.strftime("%Y%m%d").astype(int),
    "spreadsheet days": (STARTS - pd.Timestamp("1899-12-30")).days,
    "intervals": pd.IntervalIndex.from_arrays(STARTS, (MONTHS + 1).to_timestamp()),
    "year, M06": levels(MONTHS.year, MONTHS.strftime("M%m")),
    "dez/2024": pd.Index([f"{PORTUGUESE[each.month - 1]}/{each.year}" for each in MONTHS]),
    **{
        form: STARTS.strftime(form)
        for form in (
            *("%Y-%m", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%Y", "%b-%y", "%B %Y", "%YM%m"),
            *("%a %d %b %Y", "%d%m%Y", "%Y年%m月", "%Y-%m-%dT00:00:00Z", "%m/%d/%Y 12:00 AM"),
        )
    },
}


@pytest.mark.parametrize("form", MONTHLY)
def test_months_in_any_form_and_order_keep_their_seasons(form):
    history = pd.Series(MONTHS.month, MONTHLY[form])
    for rows in (history, history[::-1]):
        assert_allclose(ahead(fw.MarkovChain.fit(rows, 1, 12), 8), [7, 8, 9, 10, 11, 12, 1, 2])
    with pytest.warns(fw.FoldwiseWarning, match="no rows for 2003-04 to 2003-06. These are"):
        process = fw.MarkovChain.fit(history.iloc[np.r_[:93, 96:108]], 1, 12)
    assert_allclose(ahead(process, 8), [7, 8, 9, 10, 11, 12, 1, 2])
    if form == "spreadsheet days":
        return  # A few such numbers do not show that they are dates.
    # The same form serves for labels, in any year.
    assert_allclose(ahead(process, history.index[12:15]), [7, 8, 9])
    with pytest.raises(fw.ModelError, match="begins in the season of 2004-07|steps of"):
        ahead(process, history.index[13:16])
    with pytest.raises(fw.ModelError, match="labels of"):
        ahead(process, history.index[[12, 13, 17]])


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_missing_readings_are_passed_over_and_named(fit):
    history = pd.DataFrame({"a": MONTHS.month, "b": 2 * MONTHS.month}, MONTHS).astype("Float64")
    history.loc[[pd.Period("1999-03"), MONTHS[-1]], "b"] = pd.NA
    with pytest.warns(fw.FoldwiseWarning, match='no reading of "b" for 1999-03, 2004-06\\.'):
        process = fit(history.sample(frac=1, random_state=0), 12)
    model = fw.Model()
    model.minimize(model.random("v", process, stage=[1, 2]).sum())
    assert model.solve(processes=1).upper == pytest.approx(3 * (7 + 8))


def test_a_gap_does_not_join_the_rows_around_it():
    """Each value is the negative of the one before, except across the gap."""
    days = pd.date_range("2024-01-01", periods=15).delete([6, 7, 8])
    history = pd.Series([1, -1] * 3 + [-1, 1] * 3, days)
    with pytest.warns(fw.FoldwiseWarning, match="2024-01-07 to 2024-01-09"):
        assert fw.Autoregressive.fit(history).persistence.item() == pytest.approx(-1)
    with pytest.warns(fw.FoldwiseWarning, match="2024-01-07 to 2024-01-09"):
        assert fw.MarkovChain.fit(history, 2).transitions.tolist() == [[[0, 1], [1, 0]]]


def test_a_missing_last_reading_is_replaced_by_its_forecast():
    history = np.array([12, 11, 8, 7, 10, 13, 11, 8, np.nan])
    with pytest.warns(fw.FoldwiseWarning, match="for row 8"):
        assert fw.Autoregressive.fit(history).start.item() == pytest.approx(0.25 * (8 - 10))


THURSDAYS = pd.date_range("1975-01-02", "2019-12-26", freq="7D")
ISO = THURSDAYS.isocalendar().astype(int)
WEEKLY = {
    "dates": THURSDAYS,
    "periods": THURSDAYS.to_period("W"),
    "year, week": levels(ISO.year, ISO.week),
    "2024-W05": THURSDAYS.strftime("%G-W%V"),
    "202405": pd.Index(100 * ISO.year.to_numpy() + ISO.week.to_numpy()),
}


@pytest.mark.parametrize("period", [52, 53])
@pytest.mark.parametrize("form", WEEKLY)
def test_week_53_shares_the_season_of_week_52(form, period):
    process = chain(ISO.week.clip(upper=52), WEEKLY[form], period)
    weeks_of_2020 = [*range(1, 53), 52, 1, 2]
    assert_allclose(ahead(process, 55), weeks_of_2020)
    assert_allclose(
        ahead(process, pd.period_range("2020-01-02", periods=55, freq="W")), weeks_of_2020
    )
    assert_allclose(ahead(process, pd.date_range("2020-01-05", periods=3, freq="W")), [1, 2, 3])
    plain_years = pd.MultiIndex.from_product([[2020, 2021], range(1, 53)])
    assert_allclose(ahead(process, plain_years), [*range(1, 53)] * 2)


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_labels_may_skip_the_week_53_that_follows_the_history(fit):
    history = pd.Series(ISO.week.clip(upper=52).to_numpy(), THURSDAYS)[:"2015-12-24"]
    assert_allclose(ahead(fit(history, 52), 3), [52, 1, 2])
    assert_allclose(ahead(fit(history, 52), pd.Index(["2016-W01", "2016-W02"])), [1, 2])


def test_years_of_52_weeks_have_no_gaps():
    numbered = pd.MultiIndex.from_product([range(1990, 2020), range(1, 53)])
    dated = pd.DatetimeIndex(
        [datetime.date(year, 1, 1) + datetime.timedelta(7 * week - 7) for year, week in numbered]
    )
    for index in (numbered, dated):
        assert_allclose(ahead(chain([*range(1, 53)] * 30, index, 52), 156), [*range(1, 53)] * 3)
    process = chain([*range(1, 53)] * 30, numbered, 52)
    assert_allclose(ahead(process, pd.period_range("2021-01-07", periods=3, freq="W")), [1, 2, 3])


@pytest.mark.parametrize("period", [365, 366])
def test_29_february_shares_the_season_of_the_28th(period):
    days = pd.date_range("2015-01-01 09:00", "2024-02-26 09:00")
    process = chain(
        np.where(days.strftime("%m%d") == "0229", 228, 100 * days.month + days.day), days, period
    )
    assert_allclose(ahead(process, 4), [227, 228, 228, 301])
    assert_allclose(ahead(process, pd.period_range("2025-02-27", periods=3)), [227, 228, 301])


@pytest.mark.parametrize("days", [(1, 11, 21), (5, 15, 25), (1, 16)])
def test_parts_of_months(days):
    dates = pd.DatetimeIndex([start.replace(day=day) for start in STARTS for day in days])
    numbers = 100 * dates.month + dates.day
    assert_allclose(ahead(chain(numbers, dates, 12 * len(days)), 80), numbers[:80])


@pytest.mark.parametrize("step", ["h", "30min"])
@pytest.mark.parametrize("as_text", [False, True])
def test_hours_go_by_the_local_clock(step, as_text):
    times = pd.date_range("2024-03-20", "2024-10-26 23:30", freq=step, tz="Europe/Oslo")
    period, index = 24 * (1 + (step != "h")), times.astype(str) if as_text else times
    process = chain(times.hour, index, period)
    long_day = pd.date_range("2024-10-27", periods=period + 2, freq=step, tz="Europe/Oslo")
    assert_allclose(ahead(process, long_day), long_day.hour)
    if not as_text:
        assert_allclose(ahead(process, len(long_day)), long_day.hour)
        assert_allclose(ahead(process, long_day.tz_convert("UTC")), long_day.hour)
    with pytest.warns(fw.FoldwiseWarning, match="no rows for 2024-10-2. ..:.. to 2024-10-2"):
        process = chain(times.hour.delete(range(-60, -54)), index.delete(range(-60, -54)), period)
    assert_allclose(ahead(process, 3), long_day.hour[:3])


def test_local_time_with_no_zone():
    times = pd.date_range("2024-10-20", "2024-11-03 23:00", freq="h", tz="Europe/Oslo")
    with pytest.warns(fw.FoldwiseWarning, match="two rows for 2024-10-27 02:00"):
        assert_allclose(ahead(chain(times.hour, times.tz_localize(None), 24), 4), range(4))


def test_dates_with_hours_from_1_to_24():
    index = pd.MultiIndex.from_product([pd.date_range("2024-01-01", periods=5), range(1, 25)])
    process = chain([*range(24, 0, -1)] * 5, index[::-1], 24)
    assert_allclose(ahead(process, pd.date_range("2024-01-06", periods=3, freq="h")), [1, 2, 3])


def test_weekends_are_no_gap_in_working_days():
    days = pd.bdate_range("2024-01-01", "2024-03-06")
    process = pickle.loads(pickle.dumps(chain(days.day_of_week, days, 5)))
    assert_allclose(ahead(process, pd.bdate_range("2024-03-07", periods=4)), [3, 4, 0, 1])


def test_a_record_of_summers_has_their_months_as_seasons():
    summers = MONTHS[MONTHS.month.isin([5, 6, 7, 8, 9])]
    assert_allclose(ahead(chain(summers.month, summers, 5), 6), [7, 8, 9, 5, 6, 7])


@pytest.mark.parametrize("names", [False, True])
def test_labels_are_checked_against_a_part_of_each_year(names):
    summers = MONTHS[MONTHS.month.isin([5, 6, 7, 8, 9])]
    process = chain(summers.month, summers.strftime("%b") if names else summers, 5)
    labels = pd.PeriodIndex(["2004-07", "2004-08", "2004-09", "2005-05"], freq="M")
    assert_allclose(ahead(process, labels), labels.month)
    with pytest.raises(fw.ModelError, match=r"step 1 is in .* the label 2005-05"):
        ahead(process, pd.period_range("2005-05", periods=3, freq="M"))
    with pytest.raises(fw.ModelError, match=r"step 4 is in .* the label 2004-10"):
        ahead(process, pd.period_range("2004-07", periods=4, freq="M"))


def test_labels_are_checked_against_a_part_of_each_day():
    hours = pd.date_range("2024-01-01", periods=240, freq="h")
    hours = hours[(hours.hour >= 8) & (hours.hour < 16)]
    process = chain(hours.hour, hours, 8)
    assert_allclose(ahead(process, hours[:10].shift(30, "D")), hours.hour[:10])
    with pytest.raises(fw.ModelError, match="step 1 is in"):
        ahead(process, hours[2:5].shift(30, "D"))


def test_labels_that_cannot_be_checked_get_a_warning():
    with pytest.warns(fw.FoldwiseWarning, match="so they are not checked"):
        ahead(chain(MONTHS.month, MONTHS, 12), pd.Index(["2005-01", "February 2005"]))


def test_quarters_and_the_names_of_months():
    quarters = pd.period_range("2000Q1", "2009Q2", freq="Q")
    for index in (quarters, quarters.astype(str), levels(quarters.year, quarters.quarter)):
        assert_allclose(ahead(chain(quarters.quarter[::-1], index[::-1], 4), 3), [3, 4, 1])
    process = chain(MONTHS.month, MONTHS, 12)
    assert_allclose(ahead(process, pd.Index(["Jul", "Aug"])), [7, 8])
    with pytest.raises(fw.ModelError, match="first label is Jan"):
        ahead(process, pd.Index(["Jan", "Feb"]))


@pytest.mark.parametrize(
    ("index", "period", "words"),
    [
        (pd.date_range("2020-01-01", periods=108, freq="W"), 12, "drift through the calendar"),
        (pd.Index([*MONTHS[:-1].astype(str), "Total"]), 12, "not all dates of one form"),
        (MONTHS.strftime("%b")[::-1], 12, "go from Jun to May"),
        (pd.Index(np.arange(109) % 12 + 1).delete(50), 12, "do not come round every 12 rows"),
        (MONTHS.month[::-1], 12, "as if the newest row came first"),
        (pd.Index(STARTS.asi8[::-1]), 12, "as if the newest row came first"),
        (
            levels([f"{y}/{(y + 1) % 100:02}" for y in (MONTHS - 6).year], MONTHS.month),
            12,
            "not all dates of one form",
        ),
        (pd.RangeIndex(109).delete(50), 12, "jump from 49 to 51"),
        (STARTS[0] + pd.to_timedelta(np.arange(108) ** 1.5 // 1, "D"), 12, "uneven intervals"),
    ],
)
def test_doubtful_seasons_get_a_warning(index, period, words):
    with pytest.warns(fw.FoldwiseWarning, match=words):
        chain(np.ones(108), index, period)


def test_labels_that_skip_get_a_warning_if_no_season_is_known():
    labels = pd.PeriodIndex(["2004-07", "2004-08", "2004-12"], freq="M")
    for process in (chain(np.ones(108), MONTHS, 1), chain(np.ones(108), None, 12)):
        with pytest.warns(fw.FoldwiseWarning, match="from 2004-08 to 2004-12"):
            ahead(process, labels)


@pytest.mark.parametrize(
    ("history", "words"),
    [
        (pd.Series(1.0, MONTHS.insert(5, MONTHS[5])), "more than one row for 1995-12"),
        (pd.Series(1.0, STARTS.insert(5, pd.NaT)), "Row 5 .* has no date"),
        (pd.Series(1.0, MONTHS).mask(MONTHS.month == 3), "season of 1996-03 is left with 0"),
        (pd.DataFrame({"a": ["1"] * 107 + ["n/a"]}, MONTHS), '"n/a" at 2004-06, in the column "a"'),
        (pd.DataFrame({"date": STARTS, "a": 1.0}), "dates as the index"),
        (pd.Series(1.0, THURSDAYS.delete(9)), "drift .* no rows for 1975-03-06"),
    ],
)
def test_refusals_name_the_row_and_never_advise_dropping_it(history, words):
    with pytest.raises(fw.ModelError, match=words) as refusal:
        fw.Autoregressive.fit(history, 12)
    assert "drop" not in str(refusal.value)


@pytest.mark.parametrize(
    "labels",
    [
        *(["coal", "gas"], [3, 1, 2], ["1.2.3", "1.2.4"], ["Unit 2001", "Unit 2000"], [0.5, 0.25]),
        *([("North", 1), ("South", 2)], [(1, 2), (1, 3)], ["May", "Mars bar"], [True, False]),
        *(pd.RangeIndex(1990, 2020), [10**18, 5], ["", "-"], pd.interval_range(0, 3)),
    ],
    ids=str,
)
def test_other_labels_are_not_dates(labels):
    assert timeline_of(pd.Index(labels)) is None
