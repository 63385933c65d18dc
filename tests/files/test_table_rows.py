"""Rows that are no outcomes: summaries, notes and repeated headers."""

import tracemalloc

import numpy as np
import pytest

import foldwise as fw
from foldwise.fileio.tables.outcomes import read_outcomes

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*name no random value")
ROWS = "Jan,10/ Feb,20/ Mar,18"


@pytest.mark.parametrize(
    "text",
    [
        *(f"m,d/ {ROWS}/ {label},48" for label in ("TOTAL 2024", "Gesamtergebnis", "合計", "All")),
        *(f"m,d/ {ROWS}/ {label},16" for label in ("Mittelwert", "Moyenne:", "Среднее", "Total")),
        f"m,d/ Razem,48/ {ROWS}",
        f"m,d/ {ROWS}/ / Sum,48/ Mean,16/ Max,20/ Std dev,5.29",
        f"m,d/ {ROWS}/ Min,10/ Max,20/ Average,16",
        f"m,d/ {ROWS}/ Total,",
        "m,d/ Jan,10/ Feb,20/ Sous-total,30/ Mar,18/ Sous-total,18/ Total général,48",
        "m,d/ Q1 total,30/ Jan,10/ Feb,20/ Q2 total,18/ Apr,18",
        "m,d/ East,10/ South,20/ Total,48/ West,18",
        "d,y,m/ 10,2024,Jan/ 20,2024,Feb/ 18,2024,Mar/ 48,,Totaal",
        "m,d,price/ Jan,10,2/ Feb,20,3/ Mar,18,4/ Yhteensä,48,",
        "d,e/ 10,1/ 20,2/ 18,4/ Total,",
    ],
)
def test_a_summary_that_label_and_values_confirm_is_left_out(read, text):
    values, said = read(text)
    assert values == [10, 20, 18] and "left out" in said and "but is read" not in said


def test_a_total_of_rounded_terms(read):
    assert read("m,d/ a,1.3/ b,1.3/ c,1.3/ Total,4.0")[0] == [1.3] * 3


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (f"m,d/ {ROWS}/ Jumla,48", 5),
        (f"m,d/ {ROWS}/ ,48", 5),
        (f"m,d/ {ROWS}/ ,16", 5),
        (f"m,d/ Jumla,48/ {ROWS}", 2),
        (f"m,d/ {ROWS}/ Q1,48/ Apr,12/ May,13", 5),
        ("m,d/ 2023,30/ Jan,10/ Feb,20/ 2024,31/ Jan,12/ Feb,19", 2),
        ("m,d/ 2024-01,10/ 2024-02,20/ Jumla,30", 4),
        (f"m,d/ {ROWS}/ Wastani,16", 5),
        ("m,d/ x,11/ y,20/ zote,31/ x,12/ y,14/ zote,26", 4),
        ("d/ 10/ 20/ 18/ 48", 5),
        ("m,d/ Nord,120/ Süd,135/ Beide,255", 4),
        ("m,d/ N,104/ S,141/ E,118/ W,97/ Meðaltal,115", 6),
        ("m,d/ N,104/ S,141/ E,118/ W,97/ Wastani,115/ Jumla,460", 7),
        ("m,d/ N,104/ S,141/ Norte,245/ A,90/ B,95/ Sur,185/ País,430", 8),
        ("m,d/ 2021,104/ 2022,141/ 2023,118/ 2021-2023,121", 5),
        ("m,d/ 2024-01,10/ 2024-02,20/ 2024-03,18/ TRAILER,3", 5),
        (f"m,d/ {ROWS}/ Stand,2024", 5),
        (f"m,d,e/ (1),(2),(3)/ {ROWS.replace('/', ',1/')},1", 2),
        ("m,d/ ,2023/ Nord,10/ Süd,20", 2),
        ("d,m/ 10,low/ 30,high/ 17,average", 4),
        ("m,d,note/ Jan,1,200,/ Feb,980,", 2),
        ("d/ 10/ 20/ 17/ 15.67", 5),
        ("m,d/ Shell,10/ Total,7/ Eni,20", 3),
        ("m,d/ baja,10/ alta,30/ media,20", 4),
        (f"m,d/ Average,16/ {ROWS}", 2),
        ("m,d/ 1,10/ 2,20/ 3,18/ / Records,3", 6),
        (f"m,d/ {ROWS}/ #Apr,7", 5),
        (f"m,d/ # Dec,7/ {ROWS}", 2),
        (f"m,d/ {ROWS}/ / Stress: 2008,70", 6),
    ],
)
def test_a_row_that_may_be_a_summary_stays_and_is_warned_of(read, text, line):
    values, said = read(text)
    assert len(values) == text.replace("/ / ", "/ ").count("/ ")
    assert f"line {line}:" in said or f"lines {line}," in said


@pytest.mark.parametrize(
    "text",
    [
        "m,d/ Jan,10/ Feb,20/ Mar,30",
        "m,d/ Jan,10/ Feb,20/ Mar,15",
        "d/ 80/ 90/ 110/ 120/ 100",
        "d/ 0/ 0/ 5/ 5",
        "m,d/ low,10/ average,20/ high,30",
        "m,d/ min,10/ mean,20/ max,30",
        "m,d/ Spring,10/ Summer,20/ All Saints,7",
        "m,d/ Total demand,10/ Total demand,20/ Total demand,30",
        "m,d/ #0,10/ #1,20",
        "m,d/ low,20/ usual,30/ high,50",
        "m,d/ Marburg,10/ Decatur,25/ Augsburg,17/ Ulm,12",
        "a,d,e/ 1,2,3/ 4,5,6/ 1e-3,8,9/ 2e-3,7,9",
        "m,d,note/ Jan,10,/ Feb,25,/ Mar,17,/ Apr,12,late",
        "m,d,,name,x/ a,100,,Min,90/ b,140,,Max,140/ c,90,,,/ d,110,,Mean,110",
        "m,d/ Case: low,10/ Case: high,20",
    ],
)
def test_ordinary_rows_are_read_in_silence(read, text):
    values, said = read(text)
    assert (len(values), said) == (text.count("/ "), "")


@pytest.mark.parametrize(("label", "most"), [(str, 2), (lambda row: "x" * (row + 1), 6)])
def test_random_data_seldom_look_like_summaries(read, label, most):
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(200):
        data = rng.gamma(9, 10, rng.integers(4, 40)).round(rng.integers(3)).tolist()
        values, said = read("m,d/ " + "/ ".join(f"{label(m)},{d}" for m, d in enumerate(data)))
        assert values == data
        alarms += bool(said)
    assert alarms <= most


def test_probabilities_tell_a_scenario_from_a_summary(read):
    rows = "m,d,p/ dry,10,0.25/ wet,30,0.25/ average,20,0.5"
    assert read(rows, "d", "p") == ([10, 30, 20], "")
    rows = "m,d,p/ dry,10,0.25/ wet,30,0.75"
    for last in ("Total,,1", "Summe,25,100%", "Expected,25,"):
        assert read(f"{rows}/ {last}", "d", "p")[0] == [10, 30]


@pytest.mark.parametrize(
    "text",
    [
        "m,d/ Jan,10/ m,d/ Feb,20/ Mar,18",
        "m,d,note/ Jan,10,/ M,D,Note/ Feb,20,/ Mar,18,late",
        "m,d/ Jan,10/ d,m/ 20,Feb/ 18,Mar",
        "m,d/ Jan,10/ id,Monat,d/ 7,Feb,20/ 8,Mar,18",
        "Export 1/ Year,2023/ m,d,e/ Jan,10,1/ / Export 2/ Year,2024/ m,d,e/ Feb,20,1/ Mar,18,1",
        "d/ 10/ d/ 20/ 18",
        "2024/ d/ 10/ d/ 20/ 18",
        "sep=;/ m;d/ Jan;10/ sep=;/ m;d/ Feb;20/ Mar;18",
        f"m,d/ {ROWS}/ / Source: ERP",
        f"m,d/ {ROWS}/ Quelle: SAP",
        f"m,d/ {ROWS}/ ,/ * provisional,/ Figures are in tonnes,",
        f"m,d/ {ROWS}/ / Exported by Ann, planning, from the ERP",
        "d/ 10/ 20/ 18/ / (3 rows)",
        "# d,e/ 10,1/ # a remark/ 20,1/ 18,1/ # end",
        "# made by a script/ # d e/ 1.0e+01 1.0e+00/ 2.0e+01 1.0e+00/ 1.8e+01 1.0e+00",
        "% d;e/ 10;1/ 20;1/ 18;1",
        f"m,d/ ,[t]/ {ROWS}",
        *(f"m,d/ {units}/ {ROWS}" for units in (",t", "Monat,Stück", "unit,€/MWh", ",m³", ",%")),
        f"```csv/ m,d/ {ROWS}/ ```",
        "| m | d |/ |---|--:|/ | Jan | 10 |/ | Feb | 20 |/ | Mar | 18 |",
    ],
)
def test_headers_and_notes_among_the_rows(read, saved, text):
    assert read(text) == ([10, 20, 18], "")
    found = read_outcomes(saved(text.replace("/ ", "\n")), {"d": ()}).arrays
    assert found["d"].tolist() == [10, 20, 18]


@pytest.mark.parametrize(
    "last", ["/ Confidential", "/ Year:,2024", "Source: ERP,2024,Ann", "Figures in tonnes,"]
)
def test_a_footer_that_could_be_an_outcome_is_warned_of(read, last):
    values, said = read(f"m,d/ {ROWS}/ {last}")
    assert values == [10, 20, 18] and "read as a note" in said


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (f"m,d/ {ROWS}/ / Apr,", "d", "line 6.* empty"),
        ("d/ 10/ / 2O", "d", "not a number"),
        ("d/ 10/ about 20 tonnes", "d", "not a number"),
        ("d/ 10/ (pending)/ 20", "d", "not a number"),
        ("d/ 10/ #DIV/0!", "d", "not a number"),
        *((f"m,d/ Dec,{cell}/ {ROWS}", "d", "not a number") for cell in ("lots", "5 t", "1000 t")),
        ("d,e/ 1,2/ d,f/ 3,4", ["d", "e"], "line 3: a second header"),
        ("t,name,x/ 1,d,10/ 1,e,1/ 2,d,20/ 2,e,2", ["d", "e"], 'long .* "t", "name", "x"'),
        ("Größe;Wert/ d;10/ d;20", "d", 'long .* column "Größe"'),
        ("d,10,20,18/ e,1,2,4", ["d", "e"], "transposed"),
    ],
)
def test_what_is_not_passed_over(read, text, columns, message):
    with pytest.raises(fw.FoldwiseError, match=message):
        read(text, columns)


def test_the_values_of_a_long_table_are_not_mixed_in_silence(read):
    assert "long" in read("t,variable,x/ 1,d,10/ 1,e,1/ 2,d,20/ 2,e,2", "x")[1]
    assert "long" in read("wat,d/ vraag,900/ prijs,3/ vraag,950/ prijs,4")[1]
    assert read("season,d/ winter,900/ summer,400/ winter,950/ summer,380")[1] == ""


@pytest.mark.parametrize("unit", ["£000", "'000", "(000)", "in 1000 t", "Mio. EUR", "k€"])
def test_a_scale_below_the_header_is_no_outcome(read, unit):
    values, said = read(f"m,d/ ,{unit}/ {ROWS}")
    assert values == [10, 20, 18] and "as they stand" in said


def test_a_heading_is_told_from_an_outcome_that_is_not_seen_yet(saved):
    def seen(text):
        return read_outcomes(saved(text), {"d": ()}, deciding=True).arrays["d"]

    with pytest.warns(fw.FoldwiseWarning, match='lines 2, 5: "North" .* heading'):
        seen("m,d\nNorth,\nJan,10\nFeb,20\nSouth,\nJan,12\n")
    np.testing.assert_equal(seen("m,d\nJan,10\nFeb,\nMar,17\nnext,\n"), [10, np.nan, 17, np.nan])


def test_a_table_past_a_limit_is_refused_before_it_is_held(saved, monkeypatch):
    path = saved("d\n" + "95\n" * 30_000)
    monkeypatch.setattr(fw.limits, "scenarios", 1000)
    tracemalloc.start()
    try:
        with pytest.raises(fw.FoldwiseError, match="30,000 scenarios"):
            fw.Discrete.from_csv(path)
        with pytest.raises(fw.FoldwiseError, match="30,000,000 entries"):
            read_outcomes(path, {"d": (), "e": (999,)})
        assert tracemalloc.get_traced_memory()[1] < 3_000_000
    finally:
        tracemalloc.stop()
