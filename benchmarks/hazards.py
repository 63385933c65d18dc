"""Randomly drawn models with known optima, in which rare events matter.

Each model is an ordinary purchasing problem with one kind of *hazard* added. The hazard has a
probability from 1e-2 to 1e-7, and moves the optimum by three to six times the gap that is asked
for. The two parts share no decision, so the optimum is the sum of theirs.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

import foldwise as fw

GAP = 0.1
_LOADS = 15
"""The ordinary loads of the last stage. They have too many corners for a guaranteed upper bound
stage by stage, so that every solve ends on a sampled one."""


class Setting(NamedTuple):
    """What a hazard is drawn for."""

    model: fw.Model
    rng: np.random.Generator
    stages: np.ndarray
    """The stages that have random values: 2, 3 and so on."""
    sources: int
    """How many independent sources of the hazard a stage may have."""
    probability: float
    effect: float
    """About how much the hazard should add to the optimum."""

    def random(self, name: str, law: object, count: int) -> fw.Expression:
        shape = len(self.stages), count
        return self.model.random(name, law, stage=self.stages[:, None], shape=shape)

    def excess(self, amount: fw.Expression, delay: int = 0) -> fw.Expression:
        """The sum of the positive parts of an array with a row for each stage."""
        stage = (self.stages[: amount.shape[0]] + delay).reshape(-1, *[1] * (amount.ndim - 1))
        loss = self.model.decision("loss", amount.shape, stage=stage, lower=0)
        self.model.add(loss >= amount)
        return loss.sum()

    def priced(self, loss: fw.Expression, mean: float) -> tuple[fw.Expression, float]:
        """A loss with this mean, at the price that gives it the effect."""
        return self.effect / mean * loss, self.effect


Hazard = Callable[[Setting], tuple[fw.Expression, float]]
"""Adds its part to the model. Returns that part's cost, and its least mean."""


def outages(setting: Setting) -> tuple[fw.Expression, float]:
    """Plants that each fail now and then. A tenth of a failure is absorbed."""
    p = setting.probability
    failed = setting.random("failed", fw.Discrete([0, 1], [1 - p, p]), setting.sources)
    return setting.priced(setting.excess(failed - 0.1), failed.size * 0.9 * p)


def tails(setting: Setting) -> tuple[fw.Expression, float]:
    """Exponential levels that each do harm above a far threshold."""
    p = setting.probability
    level = setting.random("level", fw.Truncated(stats.expon(), 0, 40), setting.sources)
    return setting.priced(setting.excess(level + np.log(p)), level.size * p)


def edges(setting: Setting) -> tuple[fw.Expression, float]:
    """Uniform levels that do harm just above their least value."""
    p = max(setting.probability, 1e-5)  # Any closer to the end is within a solver's tolerance.
    level = setting.random("level", fw.Uniform(0, 1), setting.sources)
    return setting.priced(setting.excess(1 - level / p), level.size * p / 2)


def weighted_records(setting: Setting) -> tuple[fw.Expression, float]:
    """Hundreds of records with uneven weights, of which the highest is a spike."""
    rng, p = setting.rng, setting.probability
    count = int(rng.integers(100, 2000))
    weights = rng.exponential(size=count) * rng.choice([1, 1e-3], count, p=[0.95, 0.05])
    values = np.append(rng.uniform(80, 120, count), rng.uniform(150, 1000))
    law = fw.Discrete(values, np.append((1 - p) * weights / weights.sum(), p))
    load = setting.random("record", law, setting.sources)
    return setting.priced(setting.excess(load - 125), load.size * p * (values[-1] - 125))


def joint_outcomes(setting: Setting) -> tuple[fw.Expression, float]:
    """Two values that nearly agree, but for one row of their table. It is extreme in neither."""
    rng, p = setting.rng, setting.probability
    first = rng.uniform(0, 1, int(rng.integers(20, 200)))
    rows = np.column_stack([first, first + rng.uniform(-0.1, 0.1, len(first))])
    weights = np.append((1 - p) * rng.dirichlet(np.ones(len(rows))), p)
    law = fw.Discrete(np.vstack([rows, [0.3, 0.7]]), weights)
    pairs = [setting.model.random(f"pair{t}", law, stage=t) for t in setting.stages.tolist()]
    apart = fw.stack([pair[1] - pair[0] for pair in pairs])
    return setting.priced(setting.excess(apart - 0.2), len(pairs) * p * 0.2)


def outages_at_peaks(setting: Setting) -> tuple[fw.Expression, float]:
    """An outage that does harm only while an ordinary load is in its top 30%."""
    p = setting.probability
    failed = setting.random("failed", fw.Discrete([0, 1], [1 - p, p]), 1)
    peak = setting.random("peak", fw.Uniform(0, 1), 1)
    return setting.priced(setting.excess(failed + peak - 1.7), failed.size * p * 0.3**2 / 2)


def delayed_harm(setting: Setting) -> tuple[fw.Expression, float]:
    """A failure whose cost falls due up to three stages later."""
    p, count = setting.probability, len(setting.stages)
    delay = min(int(setting.rng.integers(1, 4)), count - 1)
    failed = setting.random("failed", fw.Discrete([0, 1], [1 - p, p]), 1)[: count - delay]
    return setting.priced(setting.excess(failed - 0.1, delay), failed.size * 0.9 * p)


def rare_chain_states(setting: Setting) -> tuple[fw.Expression, float]:
    """A Markov chain that climbs a ladder or falls back. Only the top rung does harm.

    With several rungs, no single transition need be unlikely.
    """
    rungs = int(setting.rng.integers(1, min(len(setting.stages), 6) + 1))
    climb, rung = setting.probability ** (1 / rungs), np.arange(rungs + 1)
    transitions = np.zeros((rungs + 1, rungs + 1))
    transitions[:, 0] = 1 - climb
    transitions[rung, np.minimum(rung + 1, rungs)] = climb
    law = fw.MarkovChain(rung, transitions, transitions[0])
    height = setting.model.random("height", law, stage=setting.stages)
    steps = range(1, len(setting.stages) + 1)
    on_top = sum(np.linalg.matrix_power(transitions, step)[0, -1] for step in steps)
    return setting.priced(setting.excess(height - rungs + 0.5), on_top / 2)


def price_spikes(setting: Setting) -> tuple[fw.Expression, float]:
    """An autoregressive price with a rare spike. Each stage buys a unit, at a capped price."""
    p, stages = setting.probability, setting.stages[:5]
    spike = setting.effect / (len(stages) * p)
    shocks, chances = np.array([-0.1, 0.1, 2 * spike]), np.array([(1 - p) / 2, (1 - p) / 2, p])
    law = fw.Autoregressive(np.full(len(stages), 0.3), 0.5, fw.Discrete(shocks, chances))
    price = setting.model.random("price", law, stage=stages)
    share = setting.model.decision("share", len(stages), stage=stages, lower=0, upper=1)
    cap = 0.3 + 0.6 * spike

    paths = np.array(list(itertools.product(range(3), repeat=len(stages))))
    step = np.arange(len(stages))
    prices = 0.3 + shocks[paths] @ np.triu(0.5 ** (step - step[:, None]))
    least = chances[paths].prod(axis=1) @ np.minimum(prices, cap).sum(axis=1)
    return (price * share + cap * (1 - share)).sum(), float(least)


def insurable_outages(setting: Setting) -> tuple[fw.Expression, float]:
    """Outages against which cover can be bought beforehand, for half or twice what it saves."""
    p, count = setting.probability, setting.sources
    failed = setting.random("failed", fw.Discrete([0, 1], [1 - p, p]), count)
    cover = setting.model.decision("cover", count, stage=1, lower=0, upper=1)
    premiums = setting.rng.choice([0.5, 2.0], count) * setting.effect / count
    losses, mean = setting.priced(setting.excess(failed - cover), failed.size * p)
    return premiums @ cover + losses, float(np.minimum(premiums, mean / count).sum())


def windfalls(setting: Setting) -> tuple[fw.Expression, float]:
    """Plants that sell only in a rare event, and repay twice their cost on average.

    A plan without them costs the same in every outcome, so this tests the lower bound.
    """
    model, p, count = setting.model, setting.probability, setting.sources
    wanted = setting.random("wanted", fw.Discrete([0, 1], [1 - p, p]), count)
    built = model.decision("built", count, stage=1, lower=0, upper=0.5)
    sold = model.decision("sold", wanted.shape, stage=setting.stages[:, None], lower=0)
    model.add([sold <= built, sold <= wanted])
    price = 4 * setting.effect / (wanted.size * p)
    return 2 * setting.effect / count * built.sum() - price * sold.sum(), -setting.effect


HAZARDS: tuple[Hazard, ...] = (
    outages,
    tails,
    edges,
    weighted_records,
    joint_outcomes,
    outages_at_peaks,
    delayed_harm,
    rare_chain_states,
    price_spikes,
    insurable_outages,
    windfalls,
)


def drawn(hazard: Hazard, seed: int, stages: range, most_sources: int) -> tuple[fw.Model, float]:
    """A model with a number of stages from this range, and its optimum. Half of them maximise."""
    rng, model = np.random.default_rng(seed), fw.Model(hazard.__name__)
    later = np.arange(2, rng.choice(stages) + 1)

    # A newsvendor in each stage costs 1.5 at best, and each load costs 0.1.
    demand = model.random("demand", fw.Uniform(0, 2), stage=later, shape=len(later))
    stock = model.decision("stock", len(later), stage=later - 1, lower=0)
    rush = model.decision("rush", len(later), stage=later, lower=0)
    loads = model.random("loads", fw.Uniform(0, 0.2), stage=int(later[-1]), shape=_LOADS)
    supply = model.decision("supply", stage=int(later[-1]), lower=0)
    model.add([stock + rush >= demand, supply >= loads.sum()])
    ordinary, ordinary_least = (stock + 2 * rush).sum() + supply, 1.5 * len(later) + 0.1 * _LOADS

    sources = round(most_sources ** rng.random())
    effect = rng.uniform(3, 6) * GAP * ordinary_least
    cost, least = hazard(Setting(model, rng, later, sources, 10 ** -rng.uniform(2, 7), effect))
    if rng.random() < 0.5:
        model.maximize(-ordinary - cost)
        return model, -ordinary_least - least
    model.minimize(ordinary + cost)
    return model, ordinary_least + least
