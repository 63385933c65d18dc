"""What the two kinds of fitted autoregression share: earlier values as predictors, and shocks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from foldwise.arrays import Bools, Floats
from foldwise.distributions.markov_fit import main_score, standardised

OUTCOMES = 100
"""The most shocks of a season. More would slow every solve and say little more."""
HORIZON = 120
"""The extreme paths are followed over this many steps and one more period."""
FAINT = 0.05
"""A predictor that varies by less than this share of what it should predict drives nothing. It is
a nearly dry season, or the rounding between series that move as one, and would get a huge weight.
"""
HUGE = 1e100
"""Where a process explodes, its values are held to this size."""


@dataclass(frozen=True, eq=False)
class Seasons:
    """An autoregression that repeats, with an item for each season in all but `start`.

    Its forecast is `intercept[s] + sum of weights[s, l] @ x[t - 1 - l]`. If it is `multiplicative`,
    x is the value, which is the forecast times a shock. Otherwise x is the value's excess over
    `mean[s]`, which is the forecast plus a shock.
    """

    mean: Floats
    intercept: Floats
    weights: Floats
    """Of shape (seasons, lags, series, series)."""
    shocks: list[Floats]
    start: Floats
    """x in the last steps of the history, the latest first."""
    multiplicative: bool

    def forecast(self, season: int, past: Floats) -> Floats:
        """`past` ends with axes for the lags and the series."""
        weights = self.weights[season].swapaxes(1, 2).reshape(-1, past.shape[-1])
        return self.intercept[season] + past.reshape(*past.shape[:-2], -1) @ weights

    def sample(self, rng: np.random.Generator, count: int) -> Iterator[Floats]:
        """So many paths of the values, one step at a time and without end."""
        past = np.tile(self.start, (count, 1, 1))
        while True:
            for season, outcomes in enumerate(self.shocks):
                shocks = outcomes[rng.integers(len(outcomes), size=count)]
                forecast = self.forecast(season, past)
                new = forecast * shocks if self.multiplicative else forecast + shocks
                past = pushed(past, new)
                yield past[:, 0] if self.multiplicative else self.mean[season] + past[:, 0]


def pushed(past: Floats, new: Floats) -> Floats:
    """The last values, the latest first, after one more step."""
    return np.concatenate([new.clip(-HUGE, HUGE)[..., None, :], past[..., :-1, :]], axis=-2)


def lagged(values: Floats, lags: int) -> Floats:
    """For each row, the rows before it, the latest first. Before the history they are NaN."""
    padded = np.pad(values, ((lags, 0), (0, 0)), constant_values=np.nan)
    return np.stack([padded[lags - lag : -lag] for lag in range(1, lags + 1)], axis=1)


def last_values(
    values: Floats, season: np.ndarray, intercept: Floats, weights: Floats, usual: Floats
) -> Floats:
    """The last rows, the latest first, with each missing reading replaced by its forecast.

    `usual` stands for the rows before the first.
    """
    lags = weights.shape[1]
    filled = np.vstack([np.tile(usual, (lags, 1)), values])
    for row in np.flatnonzero(np.isnan(values).any(axis=1)).tolist():
        past, now = filled[row : row + lags][::-1], season[row]
        forecast = (intercept[now] + np.einsum("lij,lj->i", weights[now], past)).clip(-HUGE, HUGE)
        filled[row + lags] = np.where(np.isnan(values[row]), forecast, values[row])
    return filled[::-1][:lags].copy()


def telling(predictors: Floats, spread: float) -> Bools:
    """Which columns vary enough to predict something of this spread, even without their most
    unusual row. One trickle in a dry month says nothing about the month after it."""
    distance = np.abs(predictors - predictors.mean(axis=0))
    others = np.take_along_axis(predictors, np.argsort(distance, axis=0)[:-1], axis=0)
    return others.std(axis=0) > FAINT * spread


def thinned(residuals: Floats) -> Floats:
    """At most `OUTCOMES` of the centred rows, stretched to keep their mean and covariance."""
    if len(residuals) <= OUTCOMES:
        return residuals
    points = standardised(residuals)
    middles = ((np.arange(OUTCOMES) + 0.5) * len(points) / OUTCOMES).astype(np.int64)
    few = points[np.argsort(main_score(points), kind="stable")[middles]]
    few = few - few.mean(axis=0)

    def power(rows: Floats, exponent: float) -> Floats:
        values, vectors = np.linalg.eigh(rows.T @ rows / len(rows))
        kept = values > 1e-12
        return (vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T

    return few @ power(few, -0.5) @ power(points, 0.5) * residuals.std(axis=0)


def cleaned(values: Floats, noise: Floats | float) -> Floats:
    """The values, with 0 for those that are mere rounding."""
    return np.where(np.abs(values) <= noise, 0.0, values)


def autocorrelation(residuals: Floats) -> Floats:
    total = np.nansum(residuals**2, axis=0)
    return np.nansum(residuals[1:] * residuals[:-1], axis=0) / np.where(total > 0, total, 1.0)
