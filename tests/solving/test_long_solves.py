"""Deadlines, interrupts and crashes. The long job is one that would take minutes."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

import foldwise as fw
from examples import inventory
from foldwise.rule_programs.rounds.running import Rounds

AFFINE = pytest.approx((34054.2892, 35066.4873))
LONG = {"breakpoints": 150}


def solver_processes(parent=None):
    return [
        child
        for child in psutil.Process(parent).children()
        if child.status() != psutil.STATUS_ZOMBIE and "serve(" in " ".join(child.cmdline())
    ]


def during_the_long_round(monkeypatch, action):
    """Do something as soon as the second round's processes run."""
    run = Rounds.run

    def watch():
        while len(solver_processes()) < 2:
            time.sleep(0.02)
        time.sleep(0.3)
        action()

    def spy(search, rules, jobs):
        if search.bounds.policy is not None:
            threading.Thread(target=watch, daemon=True).start()
        return run(search, rules, jobs)

    monkeypatch.setattr(Rounds, "run", spy)


def test_a_time_limit_returns_the_cheap_bounds_and_leaves_no_process():
    result = inventory.build().solve(time_limit=6, **LONG)
    assert result.status == "limit"
    assert 34054 <= result.lower <= result.upper <= 35067
    assert result.policy is not None
    assert not solver_processes()


def test_no_time_at_all_gives_no_bound():
    result = inventory.build().solve(time_limit=0)
    assert (result.status, result.policy, result.gap) == ("limit", None, float("inf"))


def test_ctrl_c_returns_the_cheap_bounds(monkeypatch):
    during_the_long_round(monkeypatch, lambda: os.kill(os.getpid(), signal.SIGINT))
    result = inventory.build().solve(**LONG)
    assert (result.status, (result.lower, result.upper)) == ("limit", AFFINE)
    assert not solver_processes()


def test_killed_solvers_give_weaker_bounds_and_a_warning(monkeypatch):
    during_the_long_round(monkeypatch, lambda: [process.kill() for process in solver_processes()])
    with pytest.warns(fw.FoldwiseWarning, match="was killed"):
        result = inventory.build().solve(**LONG)
    assert (result.status, (result.lower, result.upper)) == ("limit", AFFINE)


def test_where_workers_cannot_start_the_solve_runs_here_and_says_so(monkeypatch):
    popen = subprocess.Popen
    crashing = [sys.executable, "-c", "import no_such_library"]
    monkeypatch.setattr(subprocess, "Popen", lambda _, **how: popen(crashing, **how))
    result = inventory.build().solve(breakpoints=3)
    assert (result.status, round(result.upper)) == ("solved", 34736)
    [note] = [note for note in result.notes if "in this process" in note]
    assert "No module named 'no_such_library'" in note


def script(tmp_path, breakpoints):
    path = tmp_path / "plan.py"
    path.write_text(
        f"import sys\nsys.path.append({str(Path(__file__).parents[2])!r})\n"
        "from examples import inventory\n"
        f"print(round(inventory.build().solve(breakpoints={breakpoints}).upper))\n"
    )
    return [sys.executable, str(path)]


def test_a_script_needs_no_main_guard_and_prints_nothing_else(tmp_path):
    run = subprocess.run(script(tmp_path, 3), capture_output=True, text=True, check=True)
    assert (run.stdout, run.stderr) == ("34736\n", "")


def test_solvers_end_with_a_parent_that_is_killed(tmp_path):
    with subprocess.Popen(script(tmp_path, 150)) as parent:
        while len(children := solver_processes(parent.pid)) < 2:
            assert parent.poll() is None
            time.sleep(0.05)
        time.sleep(1)
        parent.kill()
    alive = psutil.wait_procs(children, timeout=20)[1]
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in alive)


def test_progress_shows_when_asked_for(capsys):
    inventory.build().solve(breakpoints=7, progress=True)
    shown = capsys.readouterr()
    assert "nonzeros" in shown.err and not shown.out
