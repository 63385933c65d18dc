"""Separators, currencies and probabilities."""

import itertools

import numpy as np
import pytest

import foldwise as fw
from foldwise.fileio.tables.numerals import column_readings, readings

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[(" $1,200.00 ", 1200), ("$(3.00)", -3), ("($ 3.50)", -3.5), ("-£7", -7), ("$-7", -7)],
        *[("$ -", 0), ("- €", 0), ("1.200,50 €", 1200.5), ("(3,50 €)", -3.5), ("3,50- €", -3.5)],
        *[("CHF 1'200.-", 1200), ("12.–", 12), ("1.200,- Kč", 1200), ("R$ 1.200,00", 1200)],
        *[("1 200,5 zł", 1200.5), ("₹1,20,000", 120000), ("12 kr.", 12), ("EUR 5", 5)],
        *[("$1,200", 1200), ("¥12,000", 12000), ("300円", 300), ("(12)%", -0.12), ("%25", 0.25)],
        ("١٢", 12),
    ],
)
def test_dressed_numbers(read, cell, value):
    assert read(f"m\td/ Jan\t{cell}") == ([value], "")


@pytest.mark.parametrize("cell", ["3$4", "$", "12 kg", "$5€", "--5", "(-3)", "1.2.3", "5 k€", "-"])
def test_what_is_no_number(read, cell):
    with pytest.raises(fw.FoldwiseError, match="line 3.* not a number"):
        read(f"m\td/ Jan\t1/ Feb\t{cell}")


@pytest.mark.parametrize(
    "text",
    [
        "Monat;d/ 01.2024;1.200/ 02.2024;1.350",
        "x;d/ 2024.1;1.234/ 2024.2;1.357",
        "KW;d/ 1.24;1.234/ 2.24;1.357",
        "x;d/ 30.12;1.200/ 31.12;980",
        "x\td/ 1.\t1.234/ 2.\t1.357",
        "x;d;note/ a;1.234;1.5/ b;1.357;late/ c;2.468;lost",
        "d/ 1.200/ 980",
        "m,d/ Jan,12.500/ Feb,980",
        'd,price/ 1.234,"3,25"/ 1.357,"4,5"',
        'week,d/ 2024.01,"1,200"/ 2024.02,"1,350"',
        "code;d/ 4.17;1,200/ 8.93;1,350",
        "m;d/ Jan;1,789 €",
    ],
)
def test_what_nothing_settles_needs_the_option(read, text):
    with pytest.raises(fw.FoldwiseError, match="could be .* decimal="):
        read(text)
    point, comma = (read(text, decimal=mark)[0][0] for mark in ".,")
    assert max(point, comma) == pytest.approx(1000 * min(point, comma))


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("d;price/ 1.200;3,25/ 980;4,5", 1200),
        ("d;price/ 1.234;3.25/ 1.357;14.5", 1.234),
        ('d,price/ "1,200",3.25/ 980,14.5', 1200),
        ("m;d/ 01.2024;1.200/ 02.2024;1.250.000", 1200),
        ("m,d/ Jan,1.234/ Feb,2.5", 1.234),
        ("m,d/ Jan,1.234/ Feb,2.871", 1.234),
        ("d/ 1.200/ 0.350", 1.2),
    ],
)
def test_what_evidence_settles(read, text, first):
    values, said = read(text)
    assert (values[0], said) == (first, "")


@pytest.mark.parametrize(
    "text",
    [
        "d/ 1.234/ 2.871",
        "m,d/ Jan,1.234/ Feb,987",
        "m,d/ Jan,1.234 €",
        "x;d/ 1.1;1.234/ 1.2;2.871",
        "d;Beginn/ 1.234;8.30/ 2.871;14.15",
        "Kostenstelle;d/ 4711.01;1.234/ 5100.17;2.871",
    ],
)
def test_a_likely_decimal_point_stays_but_is_warned_of(read, text):
    values, said = read(text)
    assert values[0] == 1.234 and "could be 1234" in said
    assert read(text, decimal=".")[1] == ""


def test_mixed_units_are_warned_of(read):
    assert "mixes $ and €" in read("d/ $5/ 7 €")[1] and "mixes %" in read("d/ 25%/ 30")[1]
    assert read("d/ 25%/ 0.3")[1] == read("d/ $5/ 7")[1] == ""


@pytest.mark.parametrize("weights", [("25", "75"), ("25 %", "75 %"), ("25,0", "75,0")])
def test_probabilities_in_percent(saved, weights):
    path = saved("d;p\n10;{}\n20;{}\n".format(*weights))
    assert fw.Discrete.from_csv(path, "d", "p").probabilities.tolist() == [0.25, 0.75]


@pytest.mark.parametrize(
    "text",
    [
        "d,Probability/ 10,0.9/ 20,0.1",
        "d;Wahrscheinlichkeit/ 10;90/ 20;10",
        "d;確率/ 10;90%/ 20;10%",
        "d,weight/ 10,3/ 20,1",
        "d;xyz/ 10;0,9/ 20;0,1",
        "d;Anteil/ 10;70/ 20;30",
        "d,x/ 10,0.17/ 20,0.5/ 35,0.34",
        "d,probability/ 10,1/4/ 20,3/4",
    ],
)
@pytest.mark.parametrize("columns", ["d", ["d"]])
def test_probabilities_that_are_not_asked_for_are_warned_of(read, text, columns):
    assert "looks like probabilities" in read(text, columns)[1]


@pytest.mark.parametrize(
    "text",
    ["d,prob/ 10,0.5/ 20,0.5", "d,holiday/ 10,0/ 20,1", "d,e/ 1,40/ 2,60", "d,P max/ 1,4/ 2,5"],
)
def test_other_columns_are_not(read, text):
    assert read(text)[1] == ""


def test_the_counts_of_a_histogram_are_warned_of(read):
    assert "looks like counts" in read("d,count/ 10,2/ 20,5/ 35,3")[1]
    assert read("n,d/ 1,10/ 2,20/ 3,35")[1] == read("d,count/ 20,2/ 10,5/ 35,3")[1] == ""


def test_a_column_is_read_as_its_cells_are():
    pieces = ["", "-", "0", "7", "25", "025", "340", ".", ","]
    cells = ["".join(parts) for parts in itertools.product(pieces, repeat=4)]
    cells = [cell for cell in cells if not cell.endswith("-")]
    cells += ["1.234.567,5", "1,20,000", "0.123.456", "9" * 309, "1" * 309]
    singly = np.array([readings(cell) for cell in cells], dtype=float)
    np.testing.assert_equal(column_readings(cells), singly.T)
