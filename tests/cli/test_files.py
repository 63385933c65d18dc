"""What the commands write, and what they refuse to write."""

import csv
import datetime
import os
import sys

import openpyxl
import pytest

import foldwise as fw


@pytest.fixture
def decide(cli, folder):
    assert cli("solve news.py --breakpoints 3 --save plan").status == 0

    def run(text, options=""):
        (folder / "seen.csv").write_text(text, "utf-8")
        done = cli(f"decide plan seen.csv {options}")
        done.rows = list(csv.DictReader(done.out.splitlines()))
        done.sold = [row["sell"] and round(float(row["sell"])) for row in done.rows]
        return done

    return run


@pytest.mark.parametrize(
    ("text", "sold"),
    [
        ("demand\n90\n\n100\n\n\n", [90, "", 100]),
        ("demand\n\n90\n\n100\n\n", [90, 100]),
        ("day,demand\n1,90\n,\n2,\n3\n", [90, "", ""]),
        ("day,demand\nMon,90\nTue,100\n\nSource: ERP\n", [90, 100]),
        ("day,demand\nMon,90\nTue,100\n\nWed,\n", [90, 100, ""]),
        ("day,demand\nMon,90\nTue,100\nSumme,190\n", [90, 100]),
        ("day,demand\nlow,90\nnot yet known,\n", [90, ""]),
        ("day,demand\nweek 1 of 2025,\nweek 2 of 2025,\n", ["", ""]),
        ("```\nday,demand\nMon,90\n```\n", [90]),
    ],
)
def test_decide_gives_one_row_for_each_outcome(decide, text, sold):
    assert decide(text).sold == sold


def test_labels_are_carried_through_as_text(decide):
    done = decide('Datum;id;demand\n01.02.2024;=1+1;90\n02.02.2024;"a, ""b""";100\n')
    assert [list(row.items())[:2] for row in done.rows] == [
        [("Datum", "01.02.2024"), ("id", "'=1+1")],
        [("Datum", "02.02.2024"), ("id", 'a, "b"')],
    ]
    assert done.err == ""


def test_old_decisions_in_the_table_are_replaced(decide):
    done = decide("demand,buy,sell,objective\n90,1,2,3\n")
    assert (list(done.rows[0]), done.sold, done.err) == (["buy", "sell", "back"], [90], "")


def test_an_outcome_is_named_by_its_number_and_its_line(decide):
    assert "outcome 2 (line 5)" in decide("Sales\n\ndemand\n90\n150\n").err


def test_from_a_workbook_to_a_workbook(decide, cli, folder):
    book, day = openpyxl.Workbook(), datetime.datetime(2024, 5, 1)
    for sheet, demand in ((book.active, 85), (book.create_sheet("May"), 95)):
        sheet.append(["day", "id", "demand"])
        sheet.append([day, "007", demand])
    book.save(folder / "seen.xlsx")
    assert '--sheet "Sheet"' in cli("decide plan seen.xlsx").err
    assert cli("decide plan seen.xlsx --sheet May -o out.XLSX").status == 0
    with open(folder / "out.XLSX", "rb") as stream:
        header, row = openpyxl.load_workbook(stream).active.values
    assert header == ("day", "id", "buy", "sell", "back") and row[:2] == (day, "007")
    assert row[2:] == pytest.approx((110, 95, 15))
    record = cli("simulate news.py plan --history seen.xlsx --sheet May --json").json()
    assert record["mean"] == pytest.approx(7 * 95 - 2 * 110)


def test_an_ending_names_the_format(decide, folder):
    decide("demand\n90\n", "-o out.tsv")
    assert (folder / "out.tsv").read_text().startswith("buy\tsell\tback\n")
    assert "will be CSV" in decide("demand\n90\n", "-o out.dat").err


@pytest.mark.parametrize(
    "line",
    [f"decide plan seen.csv -o out.{ending}" for ending in ("xls", "ods", "JSON", "csv.gz")]
    + ["export news.py out.lp", "export smps out.mps.gz", "solve news.py --report out.pdf"],
)
def test_the_ending_of_another_format_is_refused(cli, folder, line):
    done = cli(line)
    assert done.status == 2 and "ends in" in done.err and not list(folder.glob("out.*"))


@pytest.mark.parametrize(
    ("reading", "file"),
    [
        ('fw.Discrete.from_csv("data")', "data"),
        ('import pandas; pandas.read_csv("data")', "link"),
        ('import numpy; numpy.loadtxt("data", skiprows=1)', "./data"),
        ("import shop_figures", "shop_figures.py"),
    ],
)
@pytest.mark.parametrize("command", ["solve news.py --save", "export news.py"])
def test_no_output_replaces_what_the_model_read(cli, folder, news_with, reading, file, command):
    (folder / "data").write_text("demand\n90\n")
    (folder / "shop_figures.py").write_text("PRICE = 15\n")
    os.link(folder / "data", folder / "link")
    news_with(reading)
    before, done = (folder / file).read_text(), cli(f"{command} {file}")
    sys.modules.pop("shop_figures", None)
    assert done.status == 2 and "an input" in done.err and (folder / file).read_text() == before


def test_nor_does_the_library_until_the_file_has_changed(decide, folder):
    (folder / "data.csv").write_text("demand\n90\n")
    fw.Discrete.from_csv("data.csv")
    fw.read_smps("smps")
    for file in ("data.csv", "smps/pellets.sto"):
        with pytest.raises(fw.FoldwiseError, match="a model has read it"):
            fw.load_policy("plan").save(file)
    (folder / "data.csv").write_text("scratch")
    fw.load_policy("plan").save("data.csv")


def test_a_shared_core_is_named_by_its_option(cli, folder):
    (folder / "smps" / "pellets.sto").rename(folder / "cold.sto")
    assert "--core" in cli("info cold.sto").err
    assert cli("info cold.sto --core smps/pellets.cor --json").json()["scenarios"] == 6
    assert "--time-limit" in cli("solve news.py --time 60").err


def test_a_policy_of_the_other_sense_is_noticed(cli, decide, news_with):
    assert cli("simulate news.py plan --samples 5").err == ""
    news_with('model.minimize(model["buy"])')
    assert "solved to maximize" in cli("simulate news.py plan --samples 5").err


def test_a_gap_of_one_or_more_is_warned_of(cli):
    assert "For 5%, write --gap 0.05" in cli("solve news.py --gap 5").err
    assert "warning" not in cli("solve news.py --gap 5%").err
