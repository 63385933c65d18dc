"""HiGHS on the extensive form of a sampled two-stage problem."""

import time
from typing import Any

import highspy

from benchmarks.two_stage import TwoStage


def plan(problem: str, seed: int, size: int, settings: dict[str, Any]) -> dict[str, Any]:
    """`settings` are options of HiGHS. Only the solve is timed."""
    program = TwoStage.load(problem)
    highs = program.extensive(program.sample(size, seed)).in_highs(threads=2, **settings)
    start = time.perf_counter()
    highs.run()
    seconds = time.perf_counter() - start
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS ended with {highs.getModelStatus().name}")
    return {
        "seconds": seconds,
        "plan": highs.getSolution().col_value[: len(program.first.cost)],
        "upper": highs.getObjectiveValue() + program.offset,
        "version": highs.version(),
    }
