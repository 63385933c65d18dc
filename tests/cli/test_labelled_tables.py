"""Tables as planners keep them: a row a month and a column a dam, in any case and code page."""

import datetime
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import foldwise as fw
from foldwise.fileio.tables.axis import Axis, Extent
from foldwise.fileio.tables.outcomes import read_outcomes

MODEL = """
import pandas as pd
import foldwise as fw

months, dams = pd.period_range("2025-01", periods=3, freq="M"), pd.Index(["Upper", "Lower"])
model, stage, shape = fw.Model(), [[1], [2], [3]], (months, dams)
process = fw.Autoregressive(mean=50, persistence=0, shocks=fw.Uniform(-50, 50), start=[50, 50])
inflow = model.random("inflow", process, stage=stage, shape=shape)
stored = model.decision("stored", shape, stage=stage)
spill = model.decision("spill", shape, stage=stage, lower=0, upper=0)
model.add(stored == stored.shift() + inflow - spill)
model.minimize(stored[-1] @ [1, 10])
"""
INFLOW = np.array([[10.0, 1], [20, 2], [30, 3]])
BY_MONTH = "month,Upper,Lower\n2025-01,10,1\n2025-02,20,2\n2025-03,30,3\n"


@pytest.fixture(scope="module")
def policy():
    names = {}
    exec(MODEL, names)
    return names["model"].solve(breakpoints=0, processes=1).policy


@pytest.fixture
def decide(policy, cli):
    policy.save("p")

    def run(text, options="", encoding="utf-8"):
        Path("t.csv").write_text(text, encoding)
        return cli(f"decide p t.csv {options}")

    return run


def stored(ended):
    assert (ended.status, ended.err) == (0, "")
    return pd.read_csv(io.StringIO(ended.out)).filter(like="stored").to_numpy().reshape(3, 2)


@pytest.mark.parametrize(
    "text",
    [
        BY_MONTH,
        BY_MONTH.replace("Lower\n", "Lower\n,GWh,GWh\n"),
        "Inflows\n\n;LOWER;upper\n2025-03;3,0;30\n2025-01;1;10\n;;\n2025-02;2;20\n",
        "Upper,Lower,date\n10,1,2025-01-31\n20,2,2025-02-28\n30,3,2025-03-31\n",
        "month,inflow[Upper],INFLOW[lower]\n2025-01,10,1\n2025-02,20,2\n2025-03,30,3\n",
        "dam,2025-01,2025-02,2025-03\nlower,1,2,3\nUpper,10,20,30\n",
    ],
)
def test_decide_reads_a_table_of_month_by_dam(decide, text):
    assert_allclose(stored(decide(text)), INFLOW.cumsum(axis=0))


@pytest.mark.parametrize("rest", ["", "2025-03,,\n"])
def test_months_that_are_left_out_are_not_seen_yet(decide, rest):
    found = stored(decide(BY_MONTH.replace("2025-03,30,3\n", rest)))
    assert_allclose(found, [[10, 1], [30, 3], [np.nan, np.nan]])


def test_a_total_below_the_months_is_left_out(decide):
    ended = decide(BY_MONTH + "Total,60,6\n")
    assert ended.status == 0 and 'line 5: "Total"' in ended.err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BY_MONTH.replace("2025-03", "2025-04"), 'line 4: "2025-04" is no label of "inflow"'),
        (BY_MONTH.replace("2025-03", "2025-02-15"), 'line 4: "2025-02-15" repeats a label'),
        (
            BY_MONTH.replace("2025-0", "M"),
            'no column holds them. Give each row its label, such as "2025-01"',
        ),
        (BY_MONTH.replace("Lower", "UPPER"), 'two columns give "UPPER"'),
        ("month,dam,inflow\n2025-01,Upper,10\n2025-01,Lower,1\n", 'such as "inflow[Upper]"'),
    ],
)
def test_a_table_that_does_not_fit_is_refused(decide, text, words):
    ended = decide(text)
    assert ended.status == 2 and words in ended.err


def test_taken_must_name_its_array_where_several_fit(decide):
    Path("taken.csv").write_text("month,Upper,Lower\n2025-01,5,0\n")
    ended = decide(BY_MONTH, "--taken taken.csv")
    assert ended.status == 2 and '"stored", "spill". Say which' in ended.err
    Path("taken.csv").write_text("month,stored[Upper],stored[Lower]\n2025-01,5,0\n")
    assert_allclose(stored(decide(BY_MONTH, "--taken taken.csv")), [[5, 0], [25, 2], [55, 5]])


def test_a_workbook_with_dates_is_a_history(policy, cli):
    policy.save("p")
    Path("river.py").write_text(MODEL)
    days = [datetime.date(2025, month, 1) for month in (1, 2, 3)]
    with pd.ExcelWriter("t.xlsx") as workbook:
        pd.Series(["Gauged at noon"]).to_excel(workbook, sheet_name="Read me")
        pd.DataFrame(INFLOW, days, ["Upper", "Lower"]).to_excel(workbook, sheet_name="Inflows")
    assert cli("simulate river.py p --history t.xlsx --json").json()["mean"] == pytest.approx(120)


@pytest.mark.parametrize(
    ("header", "form"),
    [("month", "%Y-%m"), ("Datum", "%d.%m.%Y"), ("", "%b %Y"), ("year,month", "%Y,%m")],
)
def test_a_dated_file_of_several_years_is_a_history(policy, cli, header, form):
    policy.save("p")
    Path("river.py").write_text(MODEL)
    days = pd.date_range("2020-01", "2022-12", freq="MS")[::-1]
    rows = "".join(f"{day:{form}},{day.year - 2019},{day.month}\n" for day in days)
    Path("t.csv").write_text(f"{header},lower,Upper\n{rows}")
    ended = cli("simulate river.py p --history t.csv --json")
    # January to March bring 1 + 2 + 3 to Upper, and 3, 6 or 9 to Lower, which counts tenfold.
    assert (ended.err, ended.json()["samples"]) == ("", 3)
    assert ended.json()["mean"] == pytest.approx(66)
    names = {}
    exec(MODEL, names)
    run = names["model"].simulate(policy, history=pd.read_csv("t.csv"))
    assert run.table("inflow")["2025-01", "Lower"].to_dict() == {2020: 1, 2021: 2, 2022: 3}


@pytest.mark.filterwarnings("error")
def test_a_pandas_table_is_read_as_the_file_is(policy):
    table = pd.read_csv(io.StringIO(BY_MONTH), parse_dates=["month"])[::-1]
    for given in (table, table.set_index("month"), table.set_index("month").T):
        assert_allclose(policy.decide(given)["stored"], [INFLOW.cumsum(axis=0)])


@pytest.mark.filterwarnings("error")
def test_the_name_above_the_labels_says_which_axis_they_are():
    shapes = {"flow": Extent.of((2, 2), (Axis(("N", "S"), "from"), Axis(("N", "S"), "to")))}
    for corner, truth in (("", [[0, 1], [7, 0]]), ("To", [[0, 7], [1, 0]])):
        Path("t.csv").write_text(f"{corner},N,S\nN,0,1\nS,7,0\n")
        assert read_outcomes("t.csv", shapes).arrays["flow"].tolist() == [truth]


def test_the_case_of_a_label_matters_only_where_labels_differ_by_it():
    shapes = {"rain": Extent.of((3,), (Axis(("Évora", "ab", "AB")),))}
    Path("t.csv").write_text("RAIN[ÉVORA],rain[AB],Rain[ab]\n1,3,2\n", "utf-8")
    assert read_outcomes("t.csv", shapes).arrays["rain"].tolist() == [[1, 2, 3]]
    Path("t.csv").write_text("rain[Ab]\n1\n")
    with pytest.raises(fw.FileError, match="Entries go by label"):
        read_outcomes("t.csv", shapes)


def test_a_guessed_code_page_is_said_where_its_letters_are_copied(decide):
    text = 'site,"inflow[2025-01, Upper]"\nБратск,5\n'
    ended = decide(text, encoding="cp1251")
    assert 'Windows-1252, which gives "Áðàòñê"' in ended.err and "--encoding" in ended.err
    ended = decide(text, "--encoding cp1251", encoding="cp1251")
    assert "Братск" in ended.out and not ended.err
    assert not decide("Приток\n\n" + text.replace("Братск", "Bratsk"), encoding="cp1251").err
