"""Fitting an autoregression by least squares, with the history's own residuals as its shocks.

The residuals of one row stay together, so series that are dry together remain so. A policy must
serve every path, even the one with the driest shock in every step, which no history has seen. So
the shocks are pulled in just far enough that no path falls below a floor.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats
from foldwise.distributions.markov_fit import main_score, standardised
from foldwise.distributions.record import Fit, Record, figure
from foldwise.fileio.warning import warn

_OUTCOMES = 100
"""The most shocks of a season. More would slow every solve and say little more."""
_LAGS = 120
"""Paths are followed over this many steps and one more period."""
_ROWS_PER_WEIGHT = 5
"""With fewer rows than this for each series, a season cannot tell how they drive each other."""
_FAINT = 0.05
"""Where series move almost as one, a difference below this share of their size drives nothing. It
is mostly rounding, and would get huge weights that cancel."""
_STEP, _ROUNDS = 0.03, 600
"""The share by which a round pulls in the shocks that are most to blame, and the most rounds."""
_NARROW = 0.8
"""Shocks that keep less than this share of their spread earn a warning even for a chosen floor."""


class Seasons(NamedTuple):
    """A process that repeats. `persistence[s]` leads into season s from the one before."""

    mean: Floats
    persistence: Floats
    shocks: list[Floats]
    start: Floats
    fit: Fit


def fitted_process(record: Record, lower: Floats | None) -> Seasons:
    """With no `lower`, a series that was never negative has the floor 0."""
    rows, season, mean = record.values, record.season, record.means
    noise = 1e-12 * np.abs(rows).max(axis=0)
    excess = _cleaned(rows - mean[season], noise)
    persistence, residuals = _regressed(excess, record)
    own = [residuals[season[1:] == now] for now in range(record.period)]
    raw = [_thinned(_cleaned(each - each.mean(axis=0), noise)) for each in own]
    paths = _Paths(mean, persistence, excess[-1])
    floor = np.where(rows.min(axis=0) >= 0, 0.0, -np.inf) if lower is None else lower
    shocks = _pulled_in(raw, paths, floor - noise)
    before, after = (np.vstack(each).std(axis=0) for each in (raw, shocks))
    figures = {
        "r2": record.explained(rows[1:] - residuals),
        "autocorrelation left": _autocorrelation(_cleaned(residuals, noise)),
        "spread kept": np.divide(after, before, out=np.ones_like(after), where=before > 0),
        "history low": rows.min(axis=0),
        "history high": rows.max(axis=0),
        "path low": paths.extreme(_padded(shocks)[0], -1).min(axis=0),
        "path high": paths.extreme(_padded(shocks)[0], 1).max(axis=0),
    }
    lowest = paths.extreme(_padded(raw)[0], -1).min(axis=0)
    _warn(record, figures, lowest, floor, chosen=lower is not None)
    return Seasons(mean, persistence, shocks, excess[-1], Fit(record, figures))


def _cleaned(values: Floats, noise: Floats) -> Floats:
    return np.where(np.abs(values) > noise, values, 0.0)


def _regressed(excess: Floats, record: Record) -> tuple[Floats, Floats]:
    """Each season's persistence, and the residuals of all rows but the first.

    Each series follows only its own past, unless Schwarz's criterion prefers a full matrix.
    """
    season, size = record.season[1:], excess.shape[1]
    unit = np.where(excess.any(axis=0), excess.std(axis=0), 1.0)
    past, now = excess[:-1] / unit, excess[1:] / unit
    pairs = [(past[season == s], now[season == s]) for s in range(record.period)]
    choices = [[np.diag((a * b).sum(0) / np.maximum((a * a).sum(0), 1e-300)) for a, b in pairs]]
    if size > 1 and len(now) // record.period >= _ROWS_PER_WEIGHT * size:
        choices.append([np.linalg.lstsq(a, b, rcond=_FAINT)[0].T for a, b in pairs])
    fits = []
    for matrices, weights in zip(map(np.array, choices), (size, size**2), strict=False):
        left = now - np.einsum("tij,tj->ti", matrices[season], past)
        misfit = np.linalg.slogdet(left.T @ left / len(left) + 1e-9 * np.eye(size))[1]
        score = len(left) * misfit + weights * record.period * np.log(len(left) / record.period)
        matrices = np.where(np.abs(matrices) > 1e-12, matrices, 0.0)
        fits.append((score, matrices * unit[:, None] / unit, left * unit))
    return min(fits, key=lambda fit: fit[0])[1:]


def _thinned(residuals: Floats) -> Floats:
    """At most `_OUTCOMES` of the centred rows, stretched to keep their mean and covariance."""
    if len(residuals) <= _OUTCOMES:
        return residuals
    points = standardised(residuals)
    middles = ((np.arange(_OUTCOMES) + 0.5) * len(points) / _OUTCOMES).astype(np.int64)
    few = points[np.argsort(main_score(points), kind="stable")[middles]]
    few = few - few.mean(axis=0)

    def power(rows: Floats, exponent: float) -> Floats:
        values, vectors = np.linalg.eigh(rows.T @ rows / len(rows))
        kept = values > 1e-12
        return (vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T

    return few @ power(few, -0.5) @ power(points, 0.5) * residuals.std(axis=0)


def _autocorrelation(residuals: Floats) -> Floats:
    total = (residuals**2).sum(axis=0)
    return (residuals[1:] * residuals[:-1]).sum(axis=0) / np.where(total > 0, total, 1.0)


def _padded(shocks: list[Floats]) -> tuple[Floats, Floats]:
    """The seasons' shocks in one array, and their probabilities, which are 0 for the padding."""
    places = np.arange(max(map(len, shocks)))
    values = np.array([each.take(places, axis=0, mode="clip") for each in shocks])
    return values, np.array([(places < len(each)) / len(each) for each in shocks])[..., None]


class _Paths:
    """The highest and lowest value that each step can take."""

    def __init__(self, mean: Floats, persistence: Floats, start: Floats) -> None:
        period, size = mean.shape
        steps = np.arange(_LAGS + period)
        self.season, self.lags = steps % period, np.minimum(steps, _LAGS - 1)
        self.origin = (np.arange(period) - np.arange(_LAGS)[:, None]) % period
        """For each lag and season, the season of the shock so many steps before."""
        weights, excess = [np.broadcast_to(np.eye(size), persistence.shape)], [start]
        for origin in self.origin[:-1]:
            weights.append((weights[-1] @ persistence[origin]).clip(-1e100, 1e100))
        for now in self.season:
            excess.append((persistence[now] @ excess[-1]).clip(-1e100, 1e100))
        self.weights, self.calm = np.array(weights), mean[self.season] + np.array(excess[1:])
        # Lags whose weights have died away are not worth the work.
        felt = np.flatnonzero(np.abs(self.weights).max(axis=(1, 2, 3)) > 1e-16)[-1] + 1
        self.weights, self.origin = self.weights[:felt], self.origin[:felt]
        self.lags = np.minimum(self.lags, felt - 1)

    def extreme(self, shocks: Floats, side: int) -> Floats:
        """For each step and series, its highest value if `side` is 1, and its lowest if -1."""
        turned = side * shocks.swapaxes(1, 2)
        pairs = zip(self.weights, self.origin, strict=True)
        reach = np.array([(weights @ turned[origin]).max(axis=2) for weights, origin in pairs])
        return self.calm + side * reach.cumsum(axis=0)[self.lags, self.season]

    def blame(self, shocks: Floats, step: int, series: int) -> Floats:
        """How much the low and the high shocks of each season and series lower one lowest value."""
        lags = slice(self.lags[step] + 1)
        weights = self.weights[lags, self.season[step], series]
        origin = self.origin[lags, self.season[step]]
        worst = shocks[origin, np.einsum("lj,lnj->ln", weights, shocks[origin]).argmin(axis=1)]
        blame = np.zeros((2, len(shocks), shocks.shape[2]))
        places = (worst > 0).astype(np.int64), origin[:, None], np.arange(shocks.shape[2])
        np.add.at(blame, places, np.maximum(-weights * worst, 0.0))
        return blame


def _pulled_in(raw: list[Floats], paths: _Paths, floor: Floats) -> list[Floats]:
    """The shocks, cut off where they would take a path below the floor, and still of mean 0."""
    # No shocks can help a series that falls below its floor when all of them are 0.
    floor = np.where(paths.calm.min(axis=0) >= floor, floor, -np.inf)
    given, shares = _padded(raw)
    shocks, ends = given, np.array([given.min(axis=1), given.max(axis=1)])
    for _ in range(_ROUNDS):
        lowest = paths.extreme(shocks, -1)
        if not len(short := np.flatnonzero(lowest.min(axis=0) < floor)):
            break
        blames = [paths.blame(shocks, int(lowest[:, n].argmin()), n) for n in short.tolist()]
        ends = ends * (1 - _STEP * np.max([blame / blame.max() for blame in blames], axis=0))
        shocks = _centred(given, shares, ends[0][:, None], ends[1][:, None])
    else:
        # Paths are linear in the shocks, so one common factor meets the floor for certain.
        fall, room = paths.calm - paths.extreme(shocks, -1), paths.calm - floor
        shocks = shocks * np.min(room / np.maximum(fall, 1e-300), where=fall > room, initial=1.0)
    return [own[: len(each)] for own, each in zip(shocks, raw, strict=True)]


def _centred(given: Floats, shares: Floats, low: Floats, high: Floats) -> Floats:
    """The shocks, moved by bisection so that their mean is 0 once they are cut off at both ends."""
    width = np.ptp(given, axis=1, keepdims=True)
    move = np.zeros_like(width)
    for _ in range(50):
        mean = (shares * (given + move).clip(low, high)).sum(axis=1, keepdims=True)
        width = width / 2
        move -= np.sign(mean) * width
    return (given + move).clip(low, high)


def _warn(
    record: Record, figures: dict[str, Floats], lowest: Floats, floor: Floats, chosen: bool
) -> None:
    """Say which shocks were pulled in, and which paths leave the history far behind."""
    least, most, kept = figures["history low"], figures["history high"], figures["spread kept"]
    low, high, width = figures["path low"], figures["path high"], most - least
    slack = 1e-9 * np.maximum(np.abs(least), np.abs(most))
    pulled = np.flatnonzero((lowest < floor - slack) & (low >= floor - slack))
    if len(pulled := pulled[kept[pulled] < _NARROW] if chosen else pulled):
        n = int(pulled[kept[pulled].argmin()])
        remedy = "Pass lower=0 to accept this, or" if not chosen else "Lower the floor, or pass"
        warn(
            f"With the history's own shocks, the worst path of {_named(record, pulled, n)} would "
            f"fall to {'a negative value, ' * bool(lowest[n] < 0)}{figure(lowest[n])}, while the "
            f"history's range is {figure(least[n])} to {figure(most[n])}. The shocks were pulled "
            f"in so that no path falls below {floor[n]:g}: they keep their mean and {kept[n]:.0%} "
            f"of their spread, so long runs of low values are milder than they were. {remedy} "
            "lower=-np.inf to keep the shocks whole."
        )
    below = (low < floor - slack) | ((low < -slack) & (least >= 0))
    if len(
        far := np.flatnonzero(below | (low < least - width - slack) | (high > most + width + slack))
    ):
        n = int(far[below[far].argmax()])
        negative = " A negative value can make a model infeasible." * bool(low[n] < 0 <= least[n])
        warn(
            f"The worst paths of {_named(record, far, n)} run from {figure(low[n])} to "
            f"{figure(high[n])}, far beyond the history's range of {figure(least[n])} to "
            f"{figure(most[n])}, and a policy must serve them all.{negative} Give a floor with "
            "lower=, take out any trend, or use fw.MarkovChain.fit, which stays within the range."
        )


def _named(record: Record, columns: np.ndarray, first: int) -> str:
    name = record.series(first) if record.columns is None else f'"{record.series(first)}"'
    return name + f" (and {len(columns) - 1} more)" * (len(columns) > 1)
