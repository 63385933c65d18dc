"""What each rare event would cost, and how many draws it therefore needs.

An event's *stake* is the most that the cost moves when the event, at its corner, is put into some
plain scenarios. Forced draws lower the weight of an event, and they go where stake times weight is
greatest. The greatest such product that remains is the *exposure*: the most that one draw of a rare
event can add to the weighted sum. A confidence limit that allows for one more draw of that size
(see `sample_statistics`) covers the events that had too few draws, or none.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.simulation.draws import Sampler, Scenarios

PILOT = 32
"""The plain scenarios into which events are put."""
_PROBES_A_STAGE = 64
"""Events are tried in more than two scenarios each as far as so many trials allow."""
_BY_STAKES, _EVENLY = 0.2, 0.05
"""The most draws that are forced by the stakes, and those that are forced whatever the stakes say,
as shares of all. The latter are for events that matter only in scenarios that were not tried."""
_OF_THE_GAP = 0.01
"""An exposure is harmless if it moves the mean by no more than this share of the gap asked for."""

Probe: TypeAlias = Callable[[Ints, Ints, bool], Floats]
"""Given rows of the pilot and an event for each, how much that event's corner changes the cost. The
flag says that the events are known to matter, so that no work should be spared on them."""


def harmless_stake(pilot_costs: Floats, draws: float, gap: float) -> float:
    """A stake that needs no care: an ordinary one, or one that is small beside an absolute gap."""
    first, third = np.quantile(pilot_costs, [0.25, 0.75])
    return max(float(third - first), _OF_THE_GAP * gap * draws)


def first_probes(sampler: Sampler) -> int:
    """About how many probes `measure_stakes` makes if it finds nothing that matters."""
    return int(_trials(sampler).sum())


def measure_stakes(
    sampler: Sampler, pilot: Scenarios, severity: Floats, probe: Probe, harmless: float
) -> Floats:
    """The stake of each event. `severity` says how costly each pilot scenario is in each stage.

    The end of a tail is tried first, and its stake stands for the whole tail. Only where that would
    claim many draws are the inner slices tried too.
    """
    stakes, trials = np.zeros(len(sampler.stage)), _trials(sampler)
    if not len(stakes):
        return stakes
    ends = np.flatnonzero(trials)
    hosts = [
        _spread(sampler.hosts(pilot, event), severity[:, sampler.stage[event]], trials[event])
        for event in ends.tolist()
    ]
    rows, events = np.concatenate(hosts), np.repeat(ends, [len(some) for some in hosts])
    changes = np.abs(probe(rows, events, False))
    np.maximum.at(stakes, events, changes)
    worst_row, is_worst = np.zeros(len(stakes), dtype=np.int64), changes == stakes[events]
    worst_row[events[is_worst]] = rows[is_worst]

    stakes = stakes[sampler.outermost]
    harmful = (trials == 0) & (stakes > harmless)
    tails = len(np.unique(sampler.outermost[harmful]))
    # To bring an event down to a harmless exposure takes the rate probability * stake / harmless.
    inner = np.flatnonzero(harmful & (sampler.probability * stakes * tails > _EVENLY * harmless))
    if len(inner):
        stakes[inner] = np.abs(probe(worst_row[sampler.outermost[inner]], inner, True))
    return stakes


def forcing_rates(sampler: Sampler, harmless: float, *stakes: Floats) -> Floats:
    """The share of the draws to force into each event. Several kinds of stakes share them."""
    drawable = sampler.probability > 0
    slices = np.bincount(sampler.outermost, minlength=len(drawable))
    evenly = drawable * (_attention(sampler) / np.maximum(slices, 1))[sampler.outermost]
    rates = _EVENLY * evenly / (evenly.sum() or 1.0)
    for kind in stakes:
        known = np.where(np.isfinite(kind), kind, 0.0)
        rates += _levelling(sampler.probability, known, _BY_STAKES / len(stakes), harmless)
    return rates


def exposure(sampler: Sampler, stakes: Floats, rates: Floats) -> float:
    """The greatest stake times weight of any event."""
    return float((stakes / (1 - rates.sum() + sampler.boosts(rates))).max(initial=0.0))


def _levelling(probability: Floats, stakes: Floats, share: float, harmless: float) -> Floats:
    """The rates within a total `share` that make the exposure least, or harmless.

    An event has the exposure `level` at the rate `probability * (stake / level - plain)`. The level
    at which the positive ones among these sum to `share` is the greatest over all sets of events,
    and the best set of each size holds the greatest stakes.
    """
    order, plain = np.argsort(-stakes), 1 - _BY_STAKES - _EVENLY
    at_stake, mass = np.cumsum((probability * stakes)[order]), np.cumsum(probability[order])
    level = (at_stake / (share + plain * mass)).max(initial=harmless)
    return probability * np.maximum(stakes / (level or 1.0) - plain, 0.0)


def _attention(sampler: Sampler) -> Floats:
    """Shares for the ends of tails and the single events, before their stakes are known.

    Outlying events get half together, so that one outage is not lost among many ordinary tails.
    """
    is_end = sampler.outermost == np.arange(len(sampler.outermost))
    groups = [is_end & sampler.outlying, is_end & ~sampler.outlying]
    shares = np.sum([group / max(group.sum(), 1) for group in groups], axis=0)
    return shares / (shares.sum() or 1.0)


def _trials(sampler: Sampler) -> Ints:
    """In how many scenarios each event is tried at first. The inner slices of tails have 0."""
    attention, stages = _attention(sampler), len(np.unique(sampler.stage))
    trials = np.clip(attention * _PROBES_A_STAGE * stages, 2, PILOT).astype(np.int64)
    return trials * (attention > 0)


def _spread(rows: Ints, severity: Floats, count: int) -> Ints:
    """So many of the rows, evenly spaced from the least severe to the most."""
    ranks = np.linspace(0, len(rows) - 1, min(count, len(rows))).round().astype(np.int64)
    return rows[np.argsort(severity[rows], kind="stable")[ranks]]
