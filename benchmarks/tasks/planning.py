"""foldwise finding a first-stage plan."""

import importlib
import time
from typing import Any

import numpy as np

from benchmarks import models

# `Model.solve` imports this on its first call, and no peer's imports are timed.
importlib.import_module("foldwise.solve")


def plan(model: str, **options: Any) -> dict[str, Any]:
    """Only the solve is timed. The plan is in the order of `benchmarks.splitting`."""
    built = models.build(model)
    start = time.perf_counter()
    result = built.solve(**options)
    values = {"seconds": time.perf_counter() - start, "lower": result.lower, "upper": result.upper}
    if result.policy is None:
        return values
    decided = np.concatenate([np.ravel(value) for value in result.first_stage.values()])
    return values | {"plan": decided[~np.isnan(decided)].tolist()}
