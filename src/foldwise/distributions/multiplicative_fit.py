"""Fitting an autoregression whose shocks are factors on its forecast.

    value[t] = (intercept + sum of weight[l] * value[t - l]) * shock[t]

Nothing on the right is negative, so no value is, and no shock has to be pulled in. The form is that
of Shapiro, Tekaya, da Costa and Soares (2013). Each series follows its own past, and the factors
of one row of the history stay together, so series that are dry together remain so.
"""

import numpy as np
from scipy.optimize import nnls

from foldwise.arrays import Bools, Floats
from foldwise.distributions.droughts import annual_figures
from foldwise.distributions.record import Fit, Record, figure
from foldwise.distributions.regression import (
    HORIZON,
    Seasons,
    autocorrelation,
    cleaned,
    lagged,
    last_values,
    pushed,
    telling,
    thinned,
)
from foldwise.errors import ModelError

_LEAST_INTERCEPT = 0.01
"""As a share of the season's mean. It keeps every forecast above 0, so that any reading is some
factor of it, and it makes every path return to the seasonal means."""
_HEAVY = 1e4
"""The weight of the equation that makes the shares of a forecast sum to 1."""


def fitted_factors(record: Record, lags: int, lower: Floats | None) -> tuple[Seasons, Fit]:
    """Raises `ModelError` for a negative reading, or if a path falls below `lower`."""
    _refuse_negative(record)
    values, mean, season = record.values, record.means, record.season
    past, size = lagged(values, lags), values.shape[1]
    intercept, weights = np.zeros_like(mean), np.zeros((record.period, lags, size, size))
    for now, rows in enumerate(record.by_season):
        earlier = mean[(now - 1 - np.arange(lags)) % record.period]
        for n in np.flatnonzero(mean[now] > 0).tolist():
            found = _weights(past[rows, :, n], values[rows, n], earlier[:, n], mean[now, n])
            weights[now, :, n, n], intercept[now, n] = found, mean[now, n] - found @ earlier[:, n]
    forecasts = intercept[season] + (weights.diagonal(axis1=2, axis2=3)[season] * past).sum(axis=1)
    factors = np.divide(values, forecasts, out=1 + 0 * (values + forecasts), where=forecasts > 0)
    whole = record.whole(lags)
    shocks = [_shocks(factors[rows[whole[rows]]]) for rows in record.by_season]
    start = last_values(values, season, intercept, weights, mean.mean(axis=0))
    seasons = Seasons(mean, intercept, weights, shocks, start, multiplicative=True)
    lowest = _extreme_path(seasons, [each.min(axis=0) for each in shocks]).min(axis=0)
    highest = _extreme_path(seasons, [each.max(axis=0) for each in shocks]).max(axis=0)
    if lower is not None:
        _refuse_floor(record, lowest, lower)
    remedy = "Try more lags or longer steps, or take out any trend."
    figures = {
        "r2": record.explained(forecasts),
        "autocorrelation left": autocorrelation(cleaned(factors - np.nanmean(factors, 0), 1e-12)),
        "spread kept": np.ones(size),
        "history low": record.low,
        "history high": record.high,
        "path low": lowest,
        "path high": highest,
    }
    return seasons, Fit(record, figures | annual_figures(record, seasons.sample, remedy))


def _weights(past: Floats, now: Floats, earlier_means: Floats, mean: float) -> Floats:
    """One season's weights on a series' earlier values.

    With each value as a share of its season's mean, the forecast is a weighted average of 1 and the
    earlier values. So the process keeps the seasonal means exactly. The least squares are plain:
    weighting each error by its forecast overstates the spread of annual totals on real rivers.
    """
    known = ~np.isnan(past).any(axis=1) & ~np.isnan(now)
    past, now, weights = past[known], now[known], np.zeros(past.shape[1])
    used = telling(past, now.std()) & (earlier_means > 0)
    if not used.any():
        return weights
    columns = np.column_stack([np.ones(len(now)), past[:, used] / earlier_means[used]])
    columns = _LEAST_INTERCEPT + (1 - _LEAST_INTERCEPT) * columns
    shares = _shares(columns, now / mean)
    weights[used] = cleaned(shares[1:], 1e-6) * (1 - _LEAST_INTERCEPT) * mean / earlier_means[used]
    return weights


def _shares(columns: Floats, target: Floats) -> Floats:
    """The weighted average of the columns that is nearest to the target.

    Chance can raise a share above 0 but never take it below, so needless lags would add a memory
    that the history does not have. Those that Akaike's criterion does not support are left out.
    """
    matrix, right = (
        np.vstack([columns, np.full(columns.shape[1], _HEAVY)]),
        np.append(target, _HEAVY),
    )

    def fitted(kept: Bools) -> tuple[Floats, float]:
        return nnls(matrix * kept, right, maxiter=30 * len(kept))

    numbers = np.arange(columns.shape[1])
    shares, error = fitted(numbers >= 0)
    while len(lags := 1 + np.flatnonzero(shares[1:])):
        kept = (shares > 0) | (numbers == 0)
        simpler = min((fitted(kept & (numbers != lag)) for lag in lags), key=lambda fit: fit[1])
        if simpler[1] > error * np.exp(1 / len(target)):
            break
        shares, error = simpler
    return shares / shares.sum()


def _shocks(factors: Floats) -> Floats:
    """A season's factors, thinned if they are many, with a mean of 1."""
    mean = factors.mean(axis=0)
    factors = np.divide(factors, mean, out=np.ones_like(factors), where=mean > 0)
    few = np.maximum(1 + thinned(cleaned(factors - 1, 1e-12)), factors.min(axis=0))
    return np.where(np.ptp(factors, axis=0) > 1e-12, few / few.mean(axis=0), 1.0)


def _extreme_path(seasons: Seasons, factors: list[Floats]) -> Floats:
    """The values if each season always has the same factor."""
    past, path = seasons.start, []
    for season in (step % len(factors) for step in range(HORIZON + len(factors))):
        past = pushed(past, seasons.forecast(season, past) * factors[season])
        path.append(past[0])
    return np.array(path)


def _refuse_negative(record: Record) -> None:
    for column in np.flatnonzero(record.low < 0)[:1].tolist():
        dates = record.time.stretches(np.flatnonzero(record.values[:, column] < 0))
        raise ModelError(
            f"A multiplicative process is never negative, but {record.named(column)} is, at "
            f"{dates}. Use history.clip(lower=0), or leave out multiplicative=True."
        )


def _refuse_floor(record: Record, lowest: Floats, floor: Floats) -> None:
    for column in np.flatnonzero(lowest < floor * (1 - 1e-9))[:1].tolist():
        raise ModelError(
            f"The floor of a multiplicative process is 0, and {record.named(column)} can fall to "
            f"{figure(lowest[column])}, below lower={floor[column]:g}. Leave lower out, or fit "
            "what the history has above that floor, and add the floor in the model."
        )
