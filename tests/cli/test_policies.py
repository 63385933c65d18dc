import csv

import pytest


@pytest.fixture(autouse=True)
def saved(folder, cli):
    """The newsvendor's policy: buy 110, and sell what demand allows."""
    assert cli("solve news.py --breakpoints 3 --save plan").status == 0


def rows(text):
    return [
        {name: float(cell) if cell else None for name, cell in row.items()}
        for row in csv.DictReader(text.splitlines())
    ]


def test_decide_reads_a_table_as_a_spreadsheet_saves_it(cli, folder):
    (folder / "seen.csv").write_text("Day;Demand\r\n1;95,5\r\n2;\r\n", "utf-16")
    done = cli("decide plan seen.csv")
    assert rows(done.out) == [
        pytest.approx({"Day": 1, "buy": 110, "sell": 95.5, "back": 14.5}),
        {"Day": 2, "buy": pytest.approx(110), "sell": None, "back": None},
    ]
    assert done.err.startswith("foldwise: warning:") and '"Day"' in done.err


def test_decide_outside_the_support_needs_clip(cli, folder):
    (folder / "seen.csv").write_text("demand\n90\n70\n")
    (folder / "out.csv").write_text("old")
    done = cli("decide plan seen.csv --output out.csv")
    assert done.status == 2 and "outcome 2" in done.err and "--clip" in done.err
    assert (folder / "out.csv").read_text() == "old"
    assert cli("decide plan seen.csv --output out.csv --clip").out == ""
    assert [row["sell"] for row in rows((folder / "out.csv").read_text())] == pytest.approx(
        [90, 80]
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("decide news.py news.py", "policy"),
        ("decide plan absent.csv", "absent.csv"),
        ("decide plan seen.csv --output plan", "an input"),
        ("simulate smps plan", "policy"),
        ("simulate news.py plan --samples 0", "whole number"),
        ("info plan --maximize", "is a policy"),
    ],
)
def test_bad_input(cli, line, words):
    done = cli(line)
    assert (done.status, done.out) == (2, "") and words in done.err


def test_simulate_on_samples_and_on_history(cli, folder):
    record = cli("simulate news.py plan --samples 4000 --seed 1 --json").json()
    assert record["samples"] == 4000 and record["mean"] == pytest.approx(471.25, abs=5)
    assert record["max_violation"] < 1e-6
    (folder / "past.csv").write_text("demand\n90\n")
    record = cli("simulate news.py plan --history past.csv --reoptimize --json").json()
    assert record["mean"] == pytest.approx(7 * 90 - 2 * 110) and record["interval"] == [None, None]
    assert "410" in cli("simulate news.py plan --history past.csv").out


def test_info(cli):
    record = cli("info smps --json").json()
    sizes = [record[key] for key in ("stages", "decisions", "here_and_now", "scenarios")]
    assert sizes == [3, 4, 1, 6]
    assert record["features"] == ["random right-hand sides", "random costs"]
    assert "infinitely many" in cli("info news.py").out
    record = cli("info plan --json").json()
    assert (record["kind"], record["inputs"]) == ("policy", {"demand": []})
    assert "471.25" in cli("info plan").out


def test_from_a_history_to_decisions_in_a_new_process(cli, program, folder):
    (folder / "sales.csv").write_text("week;demand\n1;80\n2;100,5\n3;100,5\n4;120\n")
    source = (folder / "news.py").read_text()
    law = 'fw.Discrete.from_csv("sales.csv", columns="demand")'
    (folder / "shop.py").write_text(source.replace("fw.Uniform(80, 120)", law))
    record = cli("solve shop.py --breakpoints all --save shop --report shop.html --json").json()
    # The critical ratio 5/7 lies between the cumulative masses 1/4 and 3/4.
    best = 7 * (80 + 3 * 100.5) / 4 - 2 * 100.5
    assert [record["lower"], record["upper"]] == pytest.approx([best, best])
    decided = rows(program("decide shop sales.csv").out)
    assert [row["sell"] for row in decided] == pytest.approx([80, 100.5, 100.5, 100.5])
    page = (folder / "shop.html").read_text("utf-8")
    assert "<dt>buy</dt><dd>100.5</dd>" in page and page.count("<img") >= 3
