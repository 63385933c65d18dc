"""Fitting a Markov chain: each season's rows are grouped into states, and moves are counted."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.distributions.droughts import annual_figures
from foldwise.distributions.record import Fit, Record

_ROUNDS = 100
"""Regrouping nearly always settles within a few dozen rounds."""


class Seasons(NamedTuple):
    """A chain that repeats. `transitions[s]` leads into season s from the one before."""

    values: Floats
    transitions: Floats
    start: Floats
    fit: Fit


def fitted_chain(record: Record, count: int) -> Seasons:
    """A season with fewer distinct rows than `count` has states that cannot be reached."""
    rows, season, period = record.values, record.season, record.period
    whole, follows = record.whole(0), record.whole(1)
    state, values = np.zeros(len(rows), dtype=np.int64), np.zeros((period, count, rows.shape[1]))
    for now, members in enumerate(record.by_season):
        members = members[whole[members]]
        state[members] = groups = _groups(rows[members], count)
        values[now] = _centres(rows[members], groups).take(np.arange(count), axis=0, mode="clip")
    before, moves = np.roll(state, 1), np.zeros((period, count, count))
    np.add.at(moves, (season[follows], before[follows], state[follows]), 1.0)
    # A state that the history never leaves is followed by each state as often as that occurs.
    moves = np.where(moves.any(axis=2, keepdims=True), moves, moves.sum(axis=1, keepdims=True))
    transitions = moves / moves.sum(axis=2, keepdims=True)
    # The chain goes on from the last whole row, through any later ones.
    last = int(np.flatnonzero(whole)[-1])
    start = np.eye(count)[state[last]]
    for now in (*season[last + 1 :], 0):
        start = start @ transitions[now]
    forecasts = (transitions @ values)[season, before]
    figures = {
        "r2": record.explained(np.where(follows[:, None], forecasts, np.nan)),
        "variance kept": record.explained(np.where(whole[:, None], values[season, state], np.nan)),
        "history low": record.low,
        "history high": record.high,
        "path low": values.min(axis=(0, 1)),
        "path high": values.max(axis=(0, 1)),
    }
    remedy = "Try more states, or fw.Autoregressive.fit with lags=3 and multiplicative=True."
    figures |= annual_figures(record, partial(_sample, values, transitions, start), remedy)
    return Seasons(
        values.reshape(period, count, *record.entry), transitions, start, Fit(record, figures)
    )


def _sample(
    values: Floats, transitions: Floats, start: Floats, rng: np.random.Generator, count: int
) -> Iterator[Floats]:
    """So many paths of the values, one step at a time and without end."""
    chances = np.tile(start, (count, 1))
    for season in cycle(range(len(values))):
        state = (chances.cumsum(axis=1)[:, :-1] <= rng.random((count, 1))).sum(axis=1)
        yield values[season, state]
        chances = transitions[(season + 1) % len(values), state]


def _groups(rows: Floats, count: int) -> Ints:
    """Each row's group by k-means, begun from equal shares along the rows' main direction."""
    distinct, back = np.unique(rows + 0.0, axis=0, return_inverse=True)
    if len(distinct) <= count:
        return back.ravel()
    points = standardised(rows)
    rank = np.argsort(np.argsort(main_score(standardised(distinct))))
    groups = (rank * count // len(distinct))[back.ravel()]
    for _ in range(_ROUNDS):
        centres = _centres(points, groups)
        nearest = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
        if (nearest == groups).all() or len(np.unique(nearest)) < count:
            break
        groups = nearest
    return groups


def _centres(rows: Floats, groups: Ints) -> Floats:
    """The mean row of each group, which is exact where its rows are all alike."""
    first = rows[np.unique(groups, return_index=True)[1]]
    sums = np.zeros_like(first)
    np.add.at(sums, groups, rows - first[groups])
    return first + sums / np.bincount(groups)[:, None]


def standardised(rows: Floats) -> Floats:
    spread = rows.std(axis=0)
    return (rows - rows.mean(axis=0)) / np.where(np.ptp(rows, axis=0) > 0, spread, np.inf)


def main_score(points: Floats) -> Floats:
    """Where each centred point lies along the direction in which they differ most."""
    direction = np.linalg.svd(points, full_matrices=False)[2][0]
    return points @ direction * (1 if direction.sum() >= 0 else -1)
