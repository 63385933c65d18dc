"""The study resumes, keeps settings apart and owns up to failures."""

import csv
from concurrent.futures import ThreadPoolExecutor

import pytest

import foldwise as fw
from study import __main__ as command
from study import generator
from study.findings import Findings
from study.running import pending, run
from study.series import FULL, Point, Series
from study.store import Outcome, Store

TINY = {
    "breakpoints": Series("breakpoints", (Point(4, 0), Point(4, 1))),
    "size": Series("regions", (Point(2, 1), Point(4, 1))),
    "support": Series("support", (Point(4, 1, 0.0), Point(4, 1))),
}
FIRST = TINY["breakpoints"]


def fill(store, solves):
    for solve in solves:
        store.save(solve, Outcome(9.0, 10.0, 0.1, 1.0))


def test_the_command_solves_once_and_reports(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "QUICK", TINY)
    arguments = ["--quick", "--instances", "2", "--workers", "1", "--out", str(tmp_path)]
    assert command.main([*arguments, "--report-only"]) == 1
    assert command.main(arguments) == 0
    assert pending(Store(tmp_path, 0), TINY.values(), 2) == []
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
    with open(tmp_path / "solves.csv") as stream:
        rows = list(csv.DictReader(stream))
    gaps = {row["rules"]: float(row["gap"]) for row in rows[:3]}
    assert gaps["affine"] > gaps["axial"] > gaps["general"]
    certain = [float(row["gap"]) for row in rows if float(row["support"]) == 0]
    assert certain == pytest.approx([0] * 6, abs=1e-6)


def test_work_goes_instance_by_instance_with_affine_rules_once(tmp_path):
    solves = pending(Store(tmp_path, 0), [FULL["breakpoints"]], 2)
    assert [solve.instance for solve in solves] == [0] * 19 + [1] * 19
    assert sum(solve.rules == "affine" for solve in solves) == 2


def test_a_stopped_run_reports_whole_instances_and_resumes(tmp_path):
    store = Store(tmp_path, 0)
    solves = pending(store, [FIRST], 2)
    fill(store, solves[:4])
    assert Findings.read(store, FIRST, 2).instances == [0]
    assert pending(Store(tmp_path, 0), [FIRST], 3) == solves[4:] + FIRST.solves(2)


def test_a_damaged_file_is_solved_again(tmp_path):
    store = Store(tmp_path, 0)
    fill(store, FIRST.solves(0))
    next(tmp_path.glob("solves/*-axial-1.json")).write_text('{"lower": 1')
    assert [solve.rules for solve in pending(store, [FIRST], 1)] == ["axial"]


@pytest.mark.parametrize("change", ["seed", "generator", "version", "series"])
def test_work_from_other_settings_is_not_used(tmp_path, monkeypatch, change):
    fill(Store(tmp_path, 0), FIRST.solves(0))
    if change == "generator":
        monkeypatch.setattr(generator, "DEMAND_SPREAD", 0.2)
    if change == "version":
        monkeypatch.setattr(fw, "__version__", "another")
    series = Series("support", (Point(4, 1, 0.5),)) if change == "series" else FIRST
    assert pending(Store(tmp_path, int(change == "seed")), [series], 1) == series.solves(0)


def test_a_failure_is_reported_counted_and_tried_again(tmp_path, monkeypatch):
    store = Store(tmp_path, 0)
    *solves, last = pending(store, [FIRST], 2)
    fill(store, solves)
    with monkeypatch.context() as patch, ThreadPoolExecutor(1) as pool:
        patch.setenv("FOLDWISE_LIMIT_BREAKPOINTS", "0")
        run(store, [last], pool)
    monkeypatch.setattr(command, "QUICK", TINY)
    assert command.main(["--quick", "--report-only", "--out", str(tmp_path)]) == 1
    text = (tmp_path / "tables.md").read_text()
    assert "55.0% (1 failed)" in text
    assert "LimitError" in text
    assert pending(store, [FIRST], 2) == [last]
