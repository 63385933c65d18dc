"""One solve in one process and on two Dask workers: `python -m benchmarks.cluster MODEL GAP`.

The serial run also counts what could be spread: its share of the time, its tasks and their bytes.
"""

import pickle
import sys
import time
from collections import Counter
from collections.abc import Sequence
from typing import Any
from unittest import mock

import distributed

import foldwise as fw
from benchmarks import models
from foldwise.decomposition.parallel import Task, TaskRunner
from foldwise.methods.sddp import train


def timed(model: fw.Model, **options: Any) -> tuple[float, tuple[float, float]]:
    start = time.perf_counter()
    result = model.solve(confidence=0.95, route="sddp", **options)
    return time.perf_counter() - start, (result.lower, result.upper)


def counted(model: fw.Model, gap: float) -> tuple[float, tuple[float, float], Counter[str]]:
    """A serial run, less the time that the counting takes."""
    counts: Counter[str] = Counter()
    run_calls, run_pass = TaskRunner.run, train.iteration

    def count_calls(runner: TaskRunner, calls: Sequence[Task]) -> list[Any]:
        start = time.perf_counter()
        values = run_calls(runner, calls)
        end = time.perf_counter()
        sent = sum(len(pickle.dumps(call)) for call in calls)
        counts.update(tasks=len(calls), sent=sent, returned=len(pickle.dumps(values)))
        counts.update({"spread": (end - start) * (len(calls) > 1), "batches": 1})
        counts.update({"weighted_tasks": (end - start) * len(calls), "in_tasks": end - start})
        counts.update({"counting": time.perf_counter() - end})
        return values

    def count_pass(*arguments: Any) -> Any:
        counts.update(passes=1)
        return run_pass(*arguments)

    with (
        mock.patch.object(TaskRunner, "run", count_calls),
        mock.patch.object(train, "iteration", count_pass),
    ):
        seconds, bounds = timed(model, gap=gap, processes=1)
    return seconds - counts["counting"], bounds, counts


def main(name: str, gap: float) -> int:
    model = models.build(name)
    serial, bounds, counts = counted(model, gap)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster:
        spread, again = timed(model, gap=gap, executor=cluster.scheduler_address)
    print(f"One process {serial:.1f} s, two workers {spread:.1f} s: {serial / spread:.2f}x")
    print(f"In batches of several tasks: {counts['spread'] / serial:.0%} of the serial time")
    print(f"Tasks in a batch, by time: {counts['weighted_tasks'] / counts['in_tasks']:.1f}")
    passes = max(counts["passes"], 1)
    sent, returned = (counts[way] / passes / 1e6 for way in ("sent", "returned"))
    print(f"{counts['passes']} passes; each has {counts['tasks'] / passes:.0f} tasks, ", end="")
    print(f"sends {sent:.2f} MB and gets {returned:.2f} MB back")
    print("The bounds are equal." if bounds == again else f"The bounds differ: {bounds}, {again}")
    return int(bounds != again)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], float(sys.argv[2])))
