"""Hosts in which starting a process goes wrong, or nearly does."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path
from unittest import mock

import pytest

import foldwise as fw
from examples import newsvendor
from foldwise.workers import Pool, WorkerDied, process

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork or a shell script")


def run_in_pool():
    """The process that did the work, and the notes."""
    with Pool(2) as pool:
        kept = [pool.keep(list, [k]) for k in range(2)]
        futures = [pool.submit(os.getpid) for _ in range(3)]
        assert [each.submit("pop").result() for each in kept] == [0, 1]
        return {future.result() for future in pool.completed(futures)}, pool.notes


def run_script(tmp_path, text):
    (tmp_path / "script.py").write_text(textwrap.dedent(text))
    path = os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout


def test_noise_at_start_up_is_neither_read_nor_shown(tmp_path, monkeypatch, capfd):
    (tmp_path / "sitecustomize.py").write_text(
        "import os\nos.write(1, b'\\x80\\x05 a line\\nand half a line')\nprint('not flushed')\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    pids, notes = run_in_pool()
    assert os.getpid() not in pids and notes == []
    assert capfd.readouterr() == ("", "")


@posix
@pytest.mark.parametrize(
    ("script", "reason"),
    [("echo unknown option -P >&2; exit 2", "unknown option -P"), ("sleep 600", "did not answer")],
)
def test_a_host_program_that_is_no_interpreter(tmp_path, monkeypatch, script, reason):
    host = tmp_path / "host"
    host.write_text(f"#!/bin/sh\n{script}\n")
    host.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(host))
    if "sleep" in script:
        monkeypatch.setattr(process, "_GREETING_SECONDS", 0.2)
    pids, [note] = run_in_pool()
    assert pids == {os.getpid()} and reason in note


@pytest.mark.parametrize(
    "settings",
    [{"executable": ""}, {"frozen": True}, {"executable": "qgis", "orig_argv": []}],
    ids=["unknown", "frozen", "embedded"],
)
def test_a_host_without_an_interpreter_is_not_launched(monkeypatch, settings):
    for name, value in settings.items():
        monkeypatch.setattr(sys, name, value, raising=False)
    pids, [note] = run_in_pool()
    assert pids == {os.getpid()} and "no separate Python interpreter" in note


def test_a_batch_runs_in_process_and_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with pytest.warns(fw.FoldwiseWarning, match="could not start"):
        results = fw.solve_many([newsvendor.build()] * 3, workers=2, breakpoints=1)
    assert [result["buy"] for result in results] == pytest.approx([100] * 3)


def test_a_daemonic_parent_has_workers(tmp_path):
    script = """
        import multiprocessing, os
        from foldwise.workers import Pool

        def job():
            with Pool(2) as pool:
                print(pool.submit(os.getpid).result() != os.getpid(), pool.notes)

        if __name__ == "__main__":
            daemon = multiprocessing.get_context("spawn").Process(target=job, daemon=True)
            daemon.start()
            daemon.join()
    """
    assert run_script(tmp_path, script) == "True []\n"


@posix
@pytest.mark.parametrize("before_the_fork", ["import foldwise.lp.highs", ""])
def test_a_fork_after_highs_has_started_its_threads(tmp_path, before_the_fork):
    script = f"""
        import os, signal
        import numpy as np
        from highspy._core import _Highs
        {before_the_fork}
        highs = _Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 4)
        highs.run()
        if os.fork() == 0:
            signal.alarm(120)
            import foldwise as fw
            weights = np.random.default_rng(0).integers(5, 60, (5, 14))
            model = fw.Model()
            take = model.decision("take", 14, stage=1, lower=0, upper=1, integer=True)
            model.add(weights[1:] @ take <= weights[1:].sum(1) / 2)
            model.maximize(weights[0] @ take)
            print(model.solve(processes=1).status, flush=True)
            os._exit(0)
        os.wait()
    """
    assert run_script(tmp_path, script) == "solved\n"


def test_what_is_no_string_in_the_path_is_ignored(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, None, b"bytes"])
    with Pool(1, isolate=True) as pool:
        assert pool.submit(os.getpid).result() != os.getpid() and not pool.notes


@pytest.mark.parametrize(
    "step", ["foldwise.workers.process._launch", "threading.Thread.start"], ids=["launch", "thread"]
)
def test_any_error_at_the_start_leaves_the_work_to_this_process(monkeypatch, step):
    error = RuntimeError if "Thread" in step else ValueError
    monkeypatch.setattr(step, mock.Mock(side_effect=error("no way")))
    workers, notes = run_in_pool()
    assert workers == {os.getpid()} and "no way" in notes[0]


def test_an_error_in_the_feeding_thread_ends_its_call_and_no_other(monkeypatch):
    with Pool(1, isolate=True) as pool:
        with monkeypatch.context() as patch:
            patch.setattr(process.Process, "ask", mock.Mock(side_effect=ValueError("garbled")))
            with pytest.raises(WorkerDied, match="ValueError: garbled"):
                pool.submit(pow, 2, 3).result()
        assert pool.submit(pow, 2, 5).result() == 32
