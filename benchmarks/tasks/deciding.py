"""Running policies on many outcomes, and a matrix product of the same size as a capacity
model's."""

import json
import time
import timeit
from typing import Any

import numpy as np

from benchmarks import models


def decide(model: str, breakpoints: int, outcomes: int) -> dict[str, Any]:
    """Only `decide` is timed. Its plans must cost what the policy's bound says."""
    built, data = models.build(model), _data(model)
    result = built.solve(breakpoints, models.price_folds(model, built), hull="outer")
    assert result.policy
    policy, rng, seen = result.policy, np.random.default_rng(0), {}
    for name in ("demand", "price"):
        low, high = data[f"{name}_low"], data[f"{name}_high"]
        seen[name] = rng.uniform(low, high, (outcomes, len(low)))
    seconds = min(timeit.repeat(lambda: policy.decide(seen), number=1, repeat=5))

    plan = policy.decide(seen)
    unit = data["plant_base_cost"] + seen["price"] @ data["plant_fuel_use"].T
    cost = (unit * plan["output"]).sum(axis=1)
    cost += plan["more_plant"] @ data["plant_expansion_cost"]
    cost += plan["more_line"] @ data["line_expansion_cost"]
    if not abs(cost.mean() - result.upper) <= 5 * cost.std() / np.sqrt(outcomes):
        raise RuntimeError(f"The plans cost {cost.mean():g} on average, not {result.upper:g}.")
    return {"seconds": seconds, "lower": result.lower, "upper": result.upper}


def simulate(model: str, gap: float, paths: int) -> dict[str, Any]:
    """Only the simulation of an SDDP policy is timed. Its mean must agree with the bounds."""
    built = models.build(model)
    result = built.solve(gap=gap, route="sddp")
    assert result.policy
    began = time.perf_counter()
    run = built.simulate(result.policy, paths)
    seconds, noise = time.perf_counter() - began, 5 * run.std / np.sqrt(paths)
    if not result.lower - noise <= run.mean <= result.upper + noise:
        raise RuntimeError(f"The paths cost {run.mean:g} on average, which is outside the bounds.")
    return {"seconds": seconds}


def product(model: str, breakpoints: int, outcomes: int) -> dict[str, Any]:
    """Outcomes that are lifted already, times the coefficients of the adaptive decisions."""
    data, rng = _data(model), np.random.default_rng(0)
    axes = len(data["demand_low"]) + len(data["price_low"])
    lifted = 1 + axes * (breakpoints + 1) + breakpoints
    adaptive = len(data["plant_region"]) + len(data["line_from"])
    left, right = rng.random((outcomes, lifted)), rng.random((lifted, adaptive))
    return {"seconds": min(timeit.repeat(lambda: left @ right, number=1, repeat=5))}


def _data(model: str) -> dict[str, np.ndarray]:
    path = models.source(model)
    assert path
    return {key: np.array(values) for key, values in json.loads(path.read_text()).items()}
