"""One solve in one process and on Dask workers: `python -m benchmarks.cluster MODEL GAP`.

Two workers are timed. Sixteen are simulated from the serial run: each batch of tasks is charged the
time of its busiest worker, with the longest tasks placed first. All that happens outside tasks is
charged in full, and sending the tasks is not charged at all.
"""

import heapq
import sys
import time
from collections.abc import Sequence
from typing import Any
from unittest import mock

import distributed

import foldwise as fw
from benchmarks import models
from foldwise.decomposition.parallel import Task, TaskRunner

SIMULATED_WORKERS = 16


def timed(model: fw.Model, **options: Any) -> tuple[float, tuple[float, float]]:
    start = time.perf_counter()
    result = model.solve(confidence=0.95, route="sddp", **options)
    return time.perf_counter() - start, (result.lower, result.upper)


def makespan(durations: Sequence[float], workers: int) -> float:
    loads = [0.0] * workers
    for duration in sorted(durations, reverse=True):
        heapq.heapreplace(loads, loads[0] + duration)
    return max(loads)


def serial_run(model: fw.Model, gap: float) -> tuple[float, tuple[float, float], list[list[float]]]:
    """Its time, its bounds, and the durations of the tasks of each batch."""
    batches: list[list[float]] = []
    run, within_task = TaskRunner.run, False

    def run_one_by_one(runner: TaskRunner, tasks: Sequence[Task]) -> list[Any]:
        nonlocal within_task
        if within_task:
            return run(runner, tasks)
        within_task, values, durations = True, [], []
        for task in tasks:
            start = time.perf_counter()
            values += run(runner, [task])
            durations.append(time.perf_counter() - start)
        within_task = False
        batches.append(durations)
        return values

    with mock.patch.object(TaskRunner, "run", run_one_by_one):
        return *timed(model, gap=gap, processes=1), batches


def main(name: str, gap: float) -> int:
    model = models.build(name)
    serial, bounds, batches = serial_run(model, gap)
    outside_tasks = serial - sum(map(sum, batches))
    simulated = outside_tasks + sum(makespan(batch, SIMULATED_WORKERS) for batch in batches)
    print(f"One process: {serial:.1f} s, of which {outside_tasks:.1f} s are outside tasks")
    print(f"{SIMULATED_WORKERS} workers, simulated: {simulated:.1f} s, {serial / simulated:.2f}x")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster:
        spread, again = timed(model, gap=gap, executor=cluster.scheduler_address)
    print(f"2 workers: {spread:.1f} s, {serial / spread:.2f}x")
    print("The bounds are equal." if bounds == again else f"The bounds differ: {bounds}, {again}")
    return int(bounds != again)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], float(sys.argv[2])))
