"""Fitting an autoregression by least squares, with the history's own residuals as its shocks.

The residuals of one row stay together, so series that are dry together remain so. A policy must
serve every path, even the one with the driest shock in every step, which no history has seen. So
the shocks are pulled in just far enough that no path falls below a floor.
"""

import numpy as np

from foldwise.arrays import Floats
from foldwise.distributions.droughts import annual_figures
from foldwise.distributions.record import Fit, Record, figure
from foldwise.distributions.regression import (
    FAINT,
    HORIZON,
    HUGE,
    Seasons,
    autocorrelation,
    cleaned,
    lagged,
    last_values,
    pushed,
    telling,
    thinned,
)
from foldwise.fileio.warning import warn

_ROWS_PER_WEIGHT = 5
"""With fewer rows than this for each weight, a season cannot tell how series drive each other."""
_STEP, _ROUNDS = 0.03, 600
"""The share by which a round pulls in the shocks that are most to blame, and the most rounds."""
_NARROW = 0.8
"""Shocks that keep less than this share of their spread earn a warning even for a chosen floor."""


def floor_of(record: Record, lower: Floats | None) -> Floats:
    """With no `lower`, a series that was never negative has the floor 0."""
    return np.where(record.low >= 0, 0.0, -np.inf) if lower is None else lower


def fitted_process(record: Record, lags: int, lower: Floats | None) -> tuple[Seasons, Fit]:
    rows, season, mean = record.values, record.season, record.means
    noise = 1e-12 * np.nanmax(np.abs(rows), axis=0)
    excess = cleaned(rows - mean[season], noise)
    weights, residuals = _regressed(excess, record, lags)
    whole = record.whole(lags)
    by_season = [residuals[each[whole[each]]] for each in record.by_season]
    raw = [thinned(cleaned(each - each.mean(axis=0), noise)) for each in by_season]
    intercept = np.zeros_like(mean)
    start = last_values(excess, season, intercept, weights, intercept[0])
    paths, floor = _Paths(mean, weights, start), floor_of(record, lower)
    shocks = _pulled_in(raw, paths, floor - noise)
    before, after = (np.vstack(each).std(axis=0) for each in (raw, shocks))
    figures = {
        "r2": record.explained(rows - residuals),
        "autocorrelation left": autocorrelation(cleaned(residuals, noise)),
        "spread kept": np.divide(after, before, out=np.ones_like(after), where=before > 0),
        "history low": record.low,
        "history high": record.high,
        "path low": paths.extreme(_padded(shocks)[0], -1).min(axis=0),
        "path high": paths.extreme(_padded(shocks)[0], 1).max(axis=0),
    }
    lowest = paths.extreme(_padded(raw)[0], -1).min(axis=0)
    _warn(record, figures, lowest, floor, chosen=lower is not None)
    seasons = Seasons(mean, intercept, weights, shocks, start, multiplicative=False)
    remedy = "Try more lags" + ", with multiplicative=True" * bool((record.low >= 0).all()) + "."
    return seasons, Fit(record, figures | annual_figures(record, seasons.sample, remedy))


def _regressed(excess: Floats, record: Record, lags: int) -> tuple[Floats, Floats]:
    """Each season's weights, and the residuals, which are NaN where a reading is missing.

    Each series follows only its own past, unless Schwarz's criterion prefers full matrices.
    """
    size, whole = excess.shape[1], record.whole(lags)
    spread = np.nanstd(excess, axis=0)
    unit = np.where(spread > 0, spread, 1.0)
    now = excess / unit
    past, count = lagged(now, lags), int(whole.sum())
    choices = [np.eye(size, dtype=bool)]
    if size > 1 and count // record.period >= _ROWS_PER_WEIGHT * size * lags:
        choices.append(np.ones((size, size), dtype=bool))
    fits = []
    for drivers in choices:
        weights, left = np.zeros((record.period, lags, size, size)), np.empty_like(now)
        for season, rows in enumerate(record.by_season):
            for series, columns in enumerate(drivers):
                predictors = past[rows][:, :, columns].reshape(len(rows), -1)
                found = _least_squares(predictors, now[rows, series])
                weights[season, :, series][:, columns] = found.reshape(lags, -1)
                left[rows, series] = now[rows, series] - predictors @ found
        misfit = np.linalg.slogdet(left[whole].T @ left[whole] / count + 1e-9 * np.eye(size))[1]
        penalty = drivers.sum() * lags * record.period * np.log(count / record.period)
        fits.append((count * misfit + penalty, weights * unit[:, None] / unit, left * unit))
    return min(fits, key=lambda fit: fit[0])[1:]


def _least_squares(predictors: Floats, target: Floats) -> Floats:
    """The weights from the rows that lack nothing."""
    known = ~np.isnan(predictors).any(axis=1) & ~np.isnan(target)
    predictors, target, weights = predictors[known], target[known], np.zeros(predictors.shape[1])
    if (used := telling(predictors, target.std())).any():
        sizes = np.linalg.norm(predictors[:, used], axis=0)
        weights[used] = np.linalg.lstsq(predictors[:, used] / sizes, target, rcond=FAINT)[0] / sizes
    return cleaned(weights, 1e-12)


def _padded(shocks: list[Floats]) -> tuple[Floats, Floats]:
    """The seasons' shocks in one array, and their probabilities, which are 0 for the padding."""
    places = np.arange(max(map(len, shocks)))
    values = np.array([each.take(places, axis=0, mode="clip") for each in shocks])
    return values, np.array([(places < len(each)) / len(each) for each in shocks])[..., None]


class _Paths:
    """The highest and lowest value that each step can take."""

    def __init__(self, mean: Floats, persistence: Floats, start: Floats) -> None:
        period, order, size = persistence.shape[:3]
        steps = np.arange(HORIZON + period)
        self.season, self.lags = steps % period, np.minimum(steps, HORIZON - 1)
        self.origin = (np.arange(period) - np.arange(HORIZON)[:, None]) % period
        """For each lag and season, the season of the shock so many steps before."""
        # A shock reaches a value through each of the steps that follow the shock directly.
        weights = [np.broadcast_to(np.eye(size), (period, size, size))]
        for lag in range(1, HORIZON):
            ways = (
                weights[lag - 1 - n] @ persistence[self.origin[lag - 1 - n], n]
                for n in range(min(order, lag))
            )
            weights.append(sum(ways, np.zeros((period, size, size))).clip(-HUGE, HUGE))
        past, excess = start, []
        for now in self.season:
            past = pushed(past, np.einsum("lij,lj->i", persistence[now], past))
            excess.append(past[0])
        self.weights, self.calm = np.array(weights), mean[self.season] + np.array(excess)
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
    return [padded[: len(each)] for padded, each in zip(shocks, raw, strict=True)]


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
            f"With the history's own shocks, the worst path of {record.named(n, len(pulled))} "
            f"would fall to {'a negative value, ' * bool(lowest[n] < 0)}{figure(lowest[n])}, while "
            f"the history's range is {figure(least[n])} to {figure(most[n])}. The shocks were "
            f"pulled in so that no path falls below {floor[n]:g}: they keep their mean and "
            f"{kept[n]:.0%} of their spread, so long runs of low values are milder than they were. "
            f"{remedy} lower=-np.inf to keep the shocks whole. With multiplicative=True none is "
            "pulled in."
        )
    below = (low < floor - slack) | ((low < -slack) & (least >= 0))
    if len(
        far := np.flatnonzero(below | (low < least - width - slack) | (high > most + width + slack))
    ):
        n = int(far[below[far].argmax()])
        negative = " A negative value can make a model infeasible." * bool(low[n] < 0 <= least[n])
        warn(
            f"The worst paths of {record.named(n, len(far))} run from {figure(low[n])} to "
            f"{figure(high[n])}, far beyond the history's range of {figure(least[n])} to "
            f"{figure(most[n])}, and a policy must serve them all.{negative} Give a floor with "
            "lower=, take out any trend, or use fw.MarkovChain.fit, which stays within the range."
        )
