"""The benchmark runs, and it notices wrong values, capped runs and missing data."""

import pytest

from benchmarks import checks, models
from benchmarks.__main__ import main
from benchmarks.kinds import Race, Task
from benchmarks.measure import measure


def test_a_case_is_run_saved_and_reported_beside_a_skipped_one(tmp_path, monkeypatch):
    monkeypatch.setattr(models, "SHARED", tmp_path / "absent")
    assert main(["--quick", "--out", str(tmp_path), "gap-newsvendor"]) == 0
    assert main(["--quick", "--out", str(tmp_path), "regions-10"]) == 0
    text = (tmp_path / "report.md").read_text()
    assert "| newsvendor | 0.01% in 2 s |" in text
    assert "regions-10: skipped" in text
    assert (tmp_path / "gaps.png").read_bytes().startswith(b"\x89PNG")


def test_a_wrong_value_is_a_fault_and_an_absent_peer_decides_nothing():
    ours = Task("solving.fixed", {"model": "newsvendor", "breakpoints": 1}, 60)
    peer = Task("peers.absent", {}, 60, needs="no_such_package")
    record = Race("", "newsvendor", ours, peer, {"lower": 465, "upper": 477}, faster=2).run(None)
    assert record["faults"] == ["foldwise: upper 476.666667 is not the reference 477"]
    assert record["verdict"] == "undecided"


def test_a_baseline_that_git_lacks_is_skipped():
    run = Task("solving.fixed", {}, 60, commit="0" * 40).run()
    assert run["end"] == "skipped" and "git does not have" in run["error"]


def test_a_run_past_its_cap_is_stopped():
    run = measure("startup.imports", 0.1, repeats=1000)
    assert (run["end"], run["seconds"]) == ("capped", 0.1)


def test_a_bound_that_ever_excludes_the_optimum_is_a_fault():
    run = {"lower": 0.9, "upper": 1.1, "history": [(0.1, 0.5, 2.0)]}
    assert not checks.enclosure(run, (1, 1))
    assert checks.enclosure(run | {"history": [(0.1, 1.01, 2.0)]}, (1, 1))


def test_the_pyramid_optimum_matches_its_closed_forms():
    assert models.pyramid_optimum(0) == pytest.approx(2 / 3, rel=1e-8)
    # Turned by 45 degrees, the height is (|x| + |y|) / sqrt(2).
    assert models.pyramid_optimum(45) == pytest.approx(0.5**0.5, rel=1e-8)
