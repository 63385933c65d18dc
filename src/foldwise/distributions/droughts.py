"""How well a fitted process keeps the dry years of its history.

One step's shocks can be just right while the totals of whole years vary far too little, because
real dry spells last longer than the process's do. So the process is run for some thousands of
years, from a fixed seed, and its annual totals are compared with the history's.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import TypeAlias

import numpy as np

from foldwise.arrays import Floats
from foldwise.distributions.record import Record
from foldwise.fileio.warning import warn

Sampler: TypeAlias = Callable[[np.random.Generator, int], Iterator[Floats]]
"""Gives so many paths one step at a time, from season 0 on and without end."""

_DRY = 0.05
"""The share of the process's years that count as dry."""
_YEARS, _SETTLING = 4, 120
"""The years that each path gives, and the steps before them in which it forgets its start."""
_DRAWS, _PATHS = 10_000_000, (100, 2500)
"""About how many values may be drawn in all, and the fewest and the most paths."""
_PRESENT = 0.9
"""A year of the history counts if it has this share of its readings."""
_FEWEST_YEARS = 10
"""A shorter history says too little about its dry years to earn a warning."""


def annual_figures(record: Record, sampler: Sampler, remedy: str) -> dict[str, Floats]:
    """The figures for `quality`, with a warning if they are poor."""
    real, drawn = _real_totals(record), _drawn_totals(record, sampler)
    years = np.count_nonzero(~np.isnan(real), axis=0)
    kept, below = np.full((2, len(years)), np.nan)
    varies = np.zeros(len(years), dtype=bool)
    usual = record.time.year[0] * np.nanmean(np.abs(record.values), axis=0)
    for series in np.flatnonzero(years > 1).tolist():
        totals, noise = real[~np.isnan(real[:, series]), series], 1e-9 * usual[series]
        spread = totals.std(ddof=1)
        kept[series] = drawn[:, series].std() / spread if spread > noise else 1.0
        below[series] = np.mean(totals < np.quantile(drawn[:, series], _DRY) - noise)
        varies[series] = spread > 0.01 * usual[series]
    if record.time.has_years:
        judged = varies & (years >= _FEWEST_YEARS)
        _warn(record, np.where(judged, kept, 1.0), np.where(judged, below, 0.0), years, remedy)
    return {"annual spread kept": kept, "years below 5%": below}


def _real_totals(record: Record) -> Floats:
    """Each year's total less that of the seasonal means, or NaN if it lacks too many readings.

    A year with a week 53, or with a few readings missing, is scaled to the usual length.
    """
    length, first = record.time.year
    excess = record.values - record.means[record.season]
    if length == record.period > 1:
        place = (record.season - first) % length
        year = np.append(0, np.cumsum(np.diff(place) < -(length - 1) / 2))
    else:
        year = (np.arange(len(excess)) + -len(excess) % length) // length
    starts = np.flatnonzero(np.diff(year, prepend=-1))
    present = np.add.reduceat((~np.isnan(excess)).astype(np.int64), starts)
    sums = np.add.reduceat(np.nan_to_num(excess), starts)
    return np.where(present >= _PRESENT * length, sums * length / present.clip(1), np.nan)


def _drawn_totals(record: Record, sampler: Sampler) -> Floats:
    """The same for years of the process."""
    length, first = record.time.year
    settling = first + record.period * -(-max(_SETTLING - first, 0) // record.period)
    size = record.values.shape[1]
    paths = int(np.clip(_DRAWS // ((settling + _YEARS * length) * size), *_PATHS))
    steps = islice(sampler(np.random.default_rng(0), paths), settling, None)
    totals = np.vstack([sum(islice(steps, length), np.zeros((paths, size))) for _ in range(_YEARS)])
    return totals - length * record.means.mean(axis=0)


def _warn(record: Record, kept: Floats, below: Floats, years: np.ndarray, remedy: str) -> None:
    """A figure is poor if it is further off than the chance of so few years explains."""
    # The standard errors of a standard deviation, as a share of it, and of the share of dry years.
    spread_error = 1 / np.sqrt(2 * np.maximum(years - 1, 1))
    share_error = np.sqrt(_DRY * (1 - _DRY) / np.maximum(years, 1))
    margin = np.maximum(1.5 * spread_error, 0.1)
    overstated = kept > 1 + 2 * margin
    understated = (kept < 1 - margin) | (below > _DRY + np.maximum(3 * share_error, _DRY))
    if len(poor := np.flatnonzero(understated & ~overstated)):
        worst = int(poor[kept[poor].argmin()])
        warn(
            f"The fit understates droughts. The annual totals of {record.named(worst, len(poor))} "
            f"keep {kept[worst]:.0%} of their spread, and {below[worst] * years[worst]:.0f} of "
            f"{years[worst]} real years fall below the process's 5% quantile. A plan may then hold "
            f"too little in reserve. {remedy}"
        )
    if len(poor := np.flatnonzero(overstated)):
        worst = int(poor[kept[poor].argmax()])
        warn(
            f"The fit overstates wet and dry years. The annual totals of "
            f"{record.named(worst, len(poor))} have {kept[worst]:.0%} of the spread of the "
            f"{years[worst]} real ones. Try fewer lags, or another kind of fit."
        )
