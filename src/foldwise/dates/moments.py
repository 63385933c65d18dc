"""Calendar arithmetic on *moments*: whole microseconds since 1970 began, by the local clock."""

from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays import Bools, Ints

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 365.2425 * DAY
_FEBRUARY_29 = 59 * DAY
"""How far into a leap year that day begins."""


class Dates(NamedTuple):
    """One moment for each label of an index."""

    local: Ints
    universal: Ints | None = None
    """The same moments in UTC, if the labels have a time zone or an offset."""
    zone: Any = None

    @property
    def offsets(self) -> Ints:
        """The different times by which the clock is ahead of UTC, if these are known."""
        return np.unique(self.local[:0] if self.universal is None else self.local - self.universal)


def month_of(moments: Ints) -> Ints:
    """The months since January 1970."""
    return moments.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)


def year_of(moments: Ints) -> Ints:
    return 1970 + month_of(moments) // 12


def month_start(months: Ints) -> Ints:
    """The inverse of `month_of`."""
    return months.astype("datetime64[M]").astype("datetime64[us]").astype(np.int64)


def year_start(years: Ints) -> Ints:
    return month_start(12 * (years - 1970))


def _is_leap(years: Ints) -> Bools:
    return year_start(years + 1) - year_start(years) > 365 * DAY


def time_of_year(moments: Ints, *, common: bool) -> Ints:
    """The time since 1 January. In a `common` year, 29 February counts as the 28th again."""
    years = year_of(moments)
    elapsed = moments - year_start(years)
    return elapsed - DAY * (common & _is_leap(years) & (elapsed >= _FEBRUARY_29))


def moment_in(years: Ints, elapsed: Ints, *, common: bool) -> Ints:
    """The inverse of `time_of_year`."""
    leap_day = common & _is_leap(years) & (elapsed >= _FEBRUARY_29)
    return year_start(years) + elapsed + DAY * leap_day


def years_later(moments: Ints, years: int) -> Ints:
    """The same dates and times of day, so many years on. 29 February may become the 28th."""
    months = month_of(moments)
    start, end = month_start(months + 12 * years), month_start(months + 12 * years + 1)
    moved = start + moments - month_start(months)
    return moved - DAY * (moved >= end)


def on_clock(universal: Ints, zone: Any) -> Ints:
    """What the clocks of a time zone show at these moments of UTC."""
    import pandas as pd

    times = pd.DatetimeIndex(universal.astype("datetime64[us]"), tz="UTC")
    return times.tz_convert(zone).tz_localize(None).as_unit("us").asi8
