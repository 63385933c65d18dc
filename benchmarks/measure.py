"""Running a task in a fresh process, under a cap, while watching its memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("FOLDWISE_DATA", ROOT.parent / "shared")).resolve()
"""The folder of the problems that are not part of the project."""

Run = dict[str, Any]
"""A task's values, with `seconds`, `peak` in bytes, and an `end`: "done", "capped" or "failed"."""

_POLL, _IMPORTS = 0.05, 60.0
"""Seconds between two looks at the process, and seconds allowed before the task starts."""


def measure(
    task: str,
    cap: float,
    python: str = sys.executable,
    source: Path | None = None,
    /,
    **arguments: Any,
) -> Run:
    """Run `module.function` of `benchmarks.tasks`. Imports count toward neither time nor cap.

    `source` is a folder with another foldwise, to use in place of the installed one.
    """
    env = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryFile("w+") as log:
        folder = Path(name)
        command = [python, "-m", "benchmarks.child", name, task, json.dumps(arguments)]
        child = psutil.Popen(command, cwd=ROOT, env=env, stdout=log, stderr=subprocess.STDOUT)
        try:
            run = _watch(child, folder, cap)
        finally:
            for process in _family(child):
                with suppress(psutil.Error):
                    process.kill()
            child.wait()
        if run["end"] != "done":
            return run
        if child.returncode == 0:
            return run | json.loads((folder / "values").read_text())
        log.seek(0)
        lines = log.read().strip().splitlines() or [f"exit status {child.returncode}"]
        return run | {"end": "failed", "error": lines[-1]}


def _watch(child: psutil.Popen, folder: Path, cap: float) -> Run:
    """The peak is that of the resident memory, summed over the process and all below it."""
    start, started, peak = time.monotonic(), False, 0
    room = 0.8 * psutil.virtual_memory().available
    while child.poll() is None:
        if not started and (folder / "started").exists():
            start, started = time.monotonic(), True
        peak = max(peak, sum(map(_resident, _family(child))))
        seconds = time.monotonic() - start
        if peak > room:
            return {"end": "failed", "seconds": seconds, "peak": peak, "error": "out of memory"}
        if seconds > cap + (0 if started else _IMPORTS) and not (folder / "values").exists():
            return {"end": "capped", "seconds": cap, "peak": peak}
        time.sleep(_POLL)
    return {"end": "done", "seconds": time.monotonic() - start, "peak": peak}


def _family(process: psutil.Process) -> list[psutil.Process]:
    try:
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def _resident(process: psutil.Process) -> int:
    try:
        return process.memory_info().rss
    except psutil.Error:
        return 0
