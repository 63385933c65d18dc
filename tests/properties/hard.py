"""Seeded models at the edge of a solver's accuracy, each with its optimum found by other means.

The optimum is in the user's sense. It is infinite for a model that is infeasible or unbounded.
"""

import itertools
from typing import NamedTuple

import numpy as np

import foldwise as fw
from foldwise.canonical import scaling


class Hard(NamedTuple):
    model: fw.Model
    optimum: float


def _pick(rng, *items):
    return items[rng.integers(len(items))]


def linear_chain(rng):
    """A stock decays or grows. It can be topped up in any period, and is sold at the end."""
    periods, rate = int(rng.integers(20, 401)), _pick(rng, 0.1, 0.5, 0.7, 0.9, 0.99, 1.02, 1.2)
    periods = min(periods, 150) if rate > 1.1 else periods
    holding, cap = _pick(rng, 0.0, 0.1), _pick(rng, 5.0, 5.0, 1e4, None)
    model = fw.Model()
    stock = model.decision("stock", periods + 1, stage=1, lower=0)
    buy = model.decision("buy", periods, stage=1, lower=0)
    sell = model.decision("sell", stage=1, lower=0, upper=cap)
    model.add([stock[0] == 1, stock[1:] == rate * stock[:-1] + buy, sell <= stock[-1]])
    model.minimize(buy.sum() + holding * stock[:-1].sum() - 3 * sell)
    if cap is None:
        return Hard(model, -np.inf)
    growth = rate ** np.arange(periods + 1.0)
    held = holding * np.append(0.0, np.cumsum(growth[:-1]))
    with np.errstate(divide="ignore", over="ignore"):
        cheapest = ((1 + held) / growth)[:-1].min()
    return Hard(model, held[-1] - 3 * cap + cheapest * max(cap - growth[-1], 0.0))


def quadratic_chain(rng):
    """A linear-quadratic regulator with a reward at the end, by Riccati's recursion."""
    periods, rate = int(rng.integers(20, 401)), _pick(rng, 0.3, 0.7, 0.95, 1.05, 1.5)
    weight, reward = _pick(rng, 0.1, 1.0), _pick(rng, 0.0, 3.0)
    model = fw.Model()
    state = model.decision("state", periods + 1, stage=1)
    push = model.decision("push", periods, stage=1)
    model.add([state[0] == 1, state[1:] == rate * state[:-1] + push])
    model.minimize(weight * fw.sum_squares(state) + fw.sum_squares(push) - reward * state[-1])
    square, slope, constant = weight, -reward, 0.0
    for _ in range(periods):
        constant -= slope**2 / (4 * (1 + square))
        square, slope = weight + rate**2 * square / (1 + square), rate * slope / (1 + square)
    return Hard(model, square + slope + constant)


def rounding_size(rng):
    """Monthly production, with data, coefficients and prices that should have been zero."""
    months = np.arange(1, rng.integers(3, 13))
    tiny = 10.0 ** -rng.uniform(10, 20, (4, len(months))) * (rng.random((4, len(months))) < 0.4)
    season = np.where(tiny[0] > 0, tiny[0], rng.uniform(0.5, 1, len(months)))
    model = fw.Model()
    law = _pick(rng, fw.Uniform(0, 1), fw.Discrete([0.0, 0.5, 1.0]))
    sun = model.random("sun", law, stage=months, shape=len(months))
    make = model.decision("make", (len(months), 2), stage=months[:, None], lower=0)
    spare = model.decision("spare", len(months), stage=months, lower=0, upper=_pick(rng, 10, 1e3))
    model.add(make.sum(axis=1) + tiny[1] * spare <= 10 + 5 * season * sun)
    model.add([make[:, 1] >= tiny[2] * sun, spare <= 4 + tiny[2]])
    model.maximize((make @ [3, 2]).sum() + spare.sum() + tiny[3] @ make[:, 0])
    return Hard(model, (3 * (10 + 2.5 * season) + 4).sum())


def thin_margin(rng):
    """Buying to sell on gains next to nothing a unit, on a huge or an endless volume."""
    margin, price = (1 + 10.0 ** -rng.uniform(5, 11)) - 1, 2.0 ** rng.integers(-10, 10)
    most = _pick(rng, 1e6, 1e7, None)
    model = fw.Model()
    demand = model.random("demand", _pick(rng, fw.Uniform(1, 2), fw.Discrete([1, 2])), stage=1)
    buy = model.decision("buy", stage=1, lower=0, upper=most)
    sell = model.decision("sell", stage=1, lower=0)
    model.add(buy - sell >= demand)
    model.minimize(price * (buy - (1 + margin) * sell))
    return Hard(model, -np.inf if most is None else price * (1.5 - margin * (most - 1.5)))


def rare_demand(rng, stages):
    rare = 10.0 ** -rng.uniform(2, 9)
    values, chances = np.array([1.0, 10.0, 11.0]), np.array([0.5, 0.5 - rare, rare])
    model, stage = fw.Model(), np.arange(1, stages + 1)
    demand = model.random("demand", fw.Discrete(values, chances), stage=stage, shape=stages)
    return model, stage, demand, values, chances


def rare_switches(rng):
    """In each period, pay to switch on and make the demand, or buy it dearly."""
    model, stage, demand, values, chances = rare_demand(rng, int(rng.integers(1, 4)))
    make, buy = (model.decision(name, len(stage), stage=stage, lower=0) for name in ("make", "buy"))
    on = model.decision("on", len(stage), stage=stage, lower=0, upper=1, integer=True)
    model.add([make + buy >= demand, make <= 10.0 ** rng.integers(2, 11) * on])
    model.minimize(5 * on.sum() + make.sum() + 3 * buy.sum())
    return Hard(model, len(stage) * chances @ np.minimum(5 + values, 3 * values))


def rare_windfall(rng):
    """Selling pays only after the rare outcome has come up in every period."""
    model, stage, demand, _, chances = rare_demand(rng, int(rng.integers(1, 4)))
    most, whole = _pick(rng, 10.0, 1e6, None), bool(rng.random() < 0.3)
    sell = model.decision("sell", stage=stage[-1], lower=0, upper=most, integer=whole)
    make = model.decision("make", len(stage), stage=stage, lower=0)
    model.add([make >= demand, demand[-1] * sell >= 0])
    model.minimize(make.sum() + (11 * len(stage) - 0.5 - demand.sum()) * sell)
    gain = np.inf if most is None else 0.5 * most * chances[-1] ** len(stage)
    return Hard(model, len(stage) * chances @ [1, 10, 11] - gain)


def big_m_plants(rng):
    """Plants are opened before the demand is seen. Every choice is tried."""
    count = int(rng.integers(2, 7))
    fixed, price = rng.uniform(2, 9, count), rng.uniform(0.2, 3, (count, 2))
    model = fw.Model()
    demand = model.random("demand", fw.Discrete([1, 2, 3]), stage=2, shape=2)
    on = model.decision("on", count, stage=1, lower=0, upper=1, integer=True)
    make = model.decision("make", (count, 2), stage=2, lower=0)
    model.add([make <= 10.0 ** rng.integers(3, 13) * on[:, None], make.sum(axis=0) >= demand])
    model.minimize(on @ fixed + (price * make).sum())
    choices = np.array(list(itertools.product([False, True], repeat=count))[1:])
    return Hard(model, min(fixed[c].sum() + 2 * price[c].min(axis=0).sum() for c in choices))


def narrow_conflict(rng):
    """A demand that exceeds the capacity by a hair, or just fits, in tiny or huge units."""
    unit, excess = 10.0 ** rng.integers(-12, 13), _pick(rng, 0.0, 1e-4, 1e-7)
    rare = 10.0 ** -rng.uniform(1, 9)
    model = fw.Model()
    law = fw.Discrete([unit, 2 * unit * (1 + excess)], [1 - rare, rare])
    demand = model.random("demand", law, stage=2)
    make = model.decision("make", 2, stage=[1, 2], lower=0, upper=unit)
    other = model.decision("other", stage=1, lower=1)
    model.add(make.sum() >= demand)
    model.minimize(make.sum() / unit + other)
    return Hard(model, np.inf if excess else 2 + rare)


KINDS = (
    *(linear_chain, quadratic_chain, rounding_size, thin_margin),
    *(rare_switches, rare_windfall, big_m_plants, narrow_conflict),
)


def draw(seed):
    return KINDS[seed % len(KINDS)](np.random.default_rng(seed))


def hostile_fit(seed, orders):
    """A stand-in for the scaling's fit, with random factors of up to so many orders either way."""
    fit = scaling._fit

    def hostile(standard, space):
        rng = np.random.default_rng(seed)
        rows, columns = (rng.uniform(-1, 1, len(logs)) for logs in fit(standard, space))
        return np.log2(10) * orders * rows, np.log2(10) * orders * columns * ~standard.integer

    return hostile
