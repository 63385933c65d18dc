"""How often sampled bounds miss an optimum that is known: `python -m benchmarks.coverage SEEDS`.

The models are small, so guaranteed bounds would close most of them at once. That first phase is
switched off here, so that every run ends on sampled bounds.
"""

import sys
from collections.abc import Callable, Iterable
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy import stats

import foldwise as fw
from foldwise.methods.sddp.sampling import run

CONFIDENCE = 0.95


class Known(NamedTuple):
    model: fw.Model
    optimum: float
    gap: float
    """A gap that one or two looks reach."""


class Tally(NamedTuple):
    runs: int
    sampled: int
    misses: int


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


def ruinous_tail() -> Known:
    """A penalty of a million on the top 0.1% of one value costs 1e6 * 0.001^2 / 2 on average."""
    model = _shops(fw.Uniform(0, 1), 3, 2)
    flood = model.decision("flood", stage=2, lower=0)
    model.add(flood >= model["demand"][0] - 0.999)
    model.minimize((model["stock"] + 2 * model["short"]).sum() + 1e6 * flood)
    return Known(model, 3 * 0.75 + 0.5, 0.25)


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


def ruinous_store() -> Known:
    return _store([-2000, 2, 5, 9], [0.0001, 0.3999, 0.4, 0.2])


def ruinous_season() -> Known:
    """The same tail in each of three stages, beside a stock that is best kept at its median."""
    model, stage = fw.Model("season"), np.arange(1, 4)
    demand = model.random("demand", fw.Uniform(0, 1), stage=stage + 1, shape=3)
    stock = model.decision("stock", 3, stage=stage, lower=0)
    short, flood = (model.decision(n, 3, stage=stage + 1, lower=0) for n in ("short", "flood"))
    model.add([stock + short >= demand, flood >= demand - 0.999])
    model.minimize((stock + 2 * short + 1e6 * flood).sum())
    return Known(model, 3 * (0.75 + 0.5), 0.25)


MODELS: tuple[Callable[[], Known], ...] = (
    skewed_shops,
    ruinous_shops,
    ruinous_tail,
    skewed_store,
    ruinous_store,
    ruinous_season,
)


def tally(known: Known, seeds: Iterable[int]) -> Tally:
    with mock.patch.object(run, "_GUARANTEED_WORK", 0):
        options = {"gap": known.gap, "confidence": CONFIDENCE, "route": "sddp", "processes": 1}
        results = [known.model.solve(seed=seed, **options) for seed in seeds]
    room = 1e-7 * abs(known.optimum)
    return Tally(
        len(results),
        sum(result.confidence < 1 for result in results),
        sum(not r.lower - room <= known.optimum <= r.upper + room for r in results),
    )


if __name__ == "__main__":
    for build in MODELS:
        print(build.__name__, tally(build(), range(int(sys.argv[1]))), flush=True)
