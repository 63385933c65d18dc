"""How often sampled bounds miss an optimum that is known: `python -m benchmarks.coverage SEEDS`.

Each seed draws a new model of each family in `hazards`, once with two stages and once with more.
"""

import sys
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import stats

import foldwise as fw
from benchmarks import hazards

CONFIDENCE = 0.95
TWO_STAGES, MANY_STAGES = range(2, 3), range(3, 13)


class Tally(NamedTuple):
    runs: int
    sampled: int
    """The runs that ended with a sampled bound."""
    solved: int
    misses: int


def tally(
    hazard: hazards.Hazard,
    seeds: Iterable[int],
    stages: range,
    most_sources: int = 100,
    gap: float = hazards.GAP,
    time_limit: float | None = None,
) -> Tally:
    """Solve one drawn model for each seed."""
    options = {"gap": gap, "confidence": CONFIDENCE, "route": "sddp", "processes": 1}
    counts = np.zeros(4, dtype=int)
    for seed in seeds:
        model, optimum = hazards.drawn(hazard, seed, stages, most_sources)
        result, room = model.solve(seed=seed, time_limit=time_limit, **options), 1e-6 * abs(optimum)
        missed = not result.lower - room <= optimum <= result.upper + room
        counts += 1, result.confidence < 1, result.status == "solved", missed
    return Tally(*counts.tolist())


class Known(NamedTuple):
    """A small fixed model, for tests of sampled results."""

    model: fw.Model
    optimum: float
    gap: float
    """A gap that one or two looks reach."""


def _shops(distribution: object, count: int, penalty: float) -> fw.Model:
    """Shops that each stock at a cost of 1, and pay a penalty for each unit that they are short."""
    model = fw.Model("shops")
    demand = model.random("demand", distribution, stage=2, shape=count)
    stock = model.decision("stock", count, stage=1, lower=0)
    short = model.decision("short", count, stage=2, lower=0)
    model.add(stock + short >= demand)
    model.minimize((stock + penalty * short).sum())
    return model


def skewed_shops() -> Known:
    """With exponential demand and a penalty of p, a shop's least cost is 1 + log p."""
    return Known(_shops(fw.Truncated(stats.expon(), 0, 40), 16, 4), 16 * (1 + np.log(4)), 0.15)


def ruinous_shops() -> Known:
    """One day in 10,000 brings a demand of 5,000. It is best to stock 2, and to bear that."""
    demand = fw.Discrete([1, 2, 5000], [0.5, 0.4999, 0.0001])
    return Known(_shops(demand, 4, 4), 4 * (2 + 4 * 0.0001 * 4998), 0.1)


def _store(inflows: list[float], probabilities: list[float]) -> Known:
    """Five stages of a small reservoir. The optimum is that of the extensive form."""
    model, stage = fw.Model("store"), np.arange(1, 6)
    inflow = model.random("inflow", fw.Discrete(inflows, probabilities), stage=stage + 1, shape=5)
    level = model.decision("level", 5, stage=stage + 1, lower=0, upper=12)
    bought = model.decision("bought", (5, 3), stage=stage[:, None] + 1, lower=0, upper=[1, 2, 1e4])
    model.add(level <= fw.concatenate([[4], level[:-1]]) + inflow + bought.sum(axis=1) - 5)
    model.minimize((bought @ [1, 4, 60]).sum())
    return Known(model, model.solve(route="extensive form").upper, 0.3)


def skewed_store() -> Known:
    return _store([0, 2, 5, 14], [0.1, 0.4, 0.4, 0.1])


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]))
    for family in hazards.HAZARDS:
        print(family.__name__, "two stages:", tally(family, seeds, TWO_STAGES), flush=True)
        print(family.__name__, "many:", tally(family, seeds, MANY_STAGES, time_limit=10))
