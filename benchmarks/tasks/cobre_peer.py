"""Cobre's SDDP on the Brazilian hydro-thermal system. It runs without foldwise."""

import json
import tempfile
import time
from pathlib import Path
from typing import Any

import cobre

from benchmarks.tasks import cobre_case


def train(
    data: str, months: int, bound: float, allowed: float, seed: int, settings: dict[str, Any]
) -> dict[str, Any]:
    """Train until the lower bound reaches `bound`. `settings` are dotted keys of Cobre's config.

    The clock starts once the case is written, and is read before Cobre saves its results.
    """
    limits = [
        {"type": "iteration_limit", "limit": 2000},
        {"type": "time_limit", "seconds": allowed},
    ]
    training = {
        "selection": {"method": "sampled", "forward_passes": 1},
        "stopping_rules": limits,
        "tree_seed": seed,
        "scenario_source": {"seed": seed, "openings": {"source": "file"}},
    }
    config = {"training": training, "modeling": {"inflow_non_negativity": {"method": "none"}}}
    history = []

    def note(step: dict[str, Any]) -> bool:
        lower = step["lower_bound"] / cobre_case.HOURS
        history.append((time.perf_counter() - start, lower, float("inf")))
        return lower >= bound

    with tempfile.TemporaryDirectory() as name:
        cobre_case.write(Path(name), json.loads(Path(data).read_text()), months, config)
        start = time.perf_counter()
        cobre.Study(name, threads=2, config_overrides=settings).train(note)
    return {"lower": history[-1][1], "history": history, "version": cobre.__version__}
