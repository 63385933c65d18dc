"""The ways in which dates step through the calendar.

Each kind gives a *position* to any moment, such that steps which follow each other differ by 1.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.dates.moments import (
    DAY,
    HOUR,
    SECOND,
    WEEK,
    YEAR,
    Dates,
    moment_in,
    month_of,
    month_start,
    on_clock,
    time_of_year,
    year_of,
)

_EVEN_SHARE = 0.8
"""Dates have a step if this share of the intervals between them are nearly whole steps."""


@dataclass(frozen=True, eq=False)
class Months:
    """Months, quarters or years, on whichever of their days they are dated."""

    count: int

    @property
    def length(self) -> float:
        return self.count * YEAR / 12

    def positions(self, moments: Ints) -> Ints:
        return month_of(moments) // self.count

    def moments(self, positions: Ints) -> Ints:
        return month_start(positions * self.count)


@dataclass(frozen=True, eq=False)
class YearParts:
    """The same dates in every year, such as thirds of months, or 52 weeks from 1 January."""

    times: Ints
    """How far into the year each part is dated, by `time_of_year`."""
    common: bool

    @property
    def length(self) -> float:
        return YEAR / len(self.times)

    def positions(self, moments: Ints) -> Ints:
        around = np.concatenate(
            [self.times[-1:] - 365 * DAY, self.times, self.times[:1] + 366 * DAY]
        )
        borders = (around[:-1] + around[1:]) // 2
        part = np.searchsorted(borders, time_of_year(moments, common=self.common)) - 1
        return year_of(moments) * len(self.times) + part

    def moments(self, positions: Ints) -> Ints:
        years, part = np.divmod(positions, len(self.times))
        return moment_in(years, self.times[part], common=self.common)


@dataclass(frozen=True, eq=False)
class WorkingDays:
    """Monday to Friday."""

    length: float = DAY

    def positions(self, moments: Ints) -> Ints:
        return np.busday_count(np.datetime64(0, "D"), (moments // DAY).astype("datetime64[D]"))

    def moments(self, positions: Ints) -> Ints:
        return np.busday_offset(np.datetime64(0, "D"), positions).astype(np.int64) * DAY


@dataclass(frozen=True, eq=False)
class Duration:
    """Weeks, days, hours or the like. Other moments are placed between or beyond the known ones."""

    length: float
    known_moments: Ints
    """In the order of time. They go back where the clocks do."""
    known_positions: Ints
    zone: Any = None
    """The time zone whose changes of the clock the steps go through."""
    last_universal: int = 0

    def positions(self, moments: Ints) -> Ints:
        moments = moments // DAY * DAY if self.length >= DAY else moments
        known = np.maximum.accumulate(self.known_moments)
        return _continued(moments, known, self.known_positions, 1 / self.length)

    def moments(self, positions: Ints) -> Ints:
        moments = _continued(positions, self.known_positions, self.known_moments, self.length)
        ahead = positions - self.known_positions[-1]
        if self.zone is None:
            return moments
        later = on_clock(self.last_universal + ahead * int(self.length), self.zone)
        return np.where(ahead > 0, later, moments)


Step: TypeAlias = Months | YearParts | WorkingDays | Duration


def step_text(step: Step) -> str:
    """
    >>> step_text(Months(3)), step_text(WorkingDays())
    ('3 months', '1 day')
    """
    units = {"year": YEAR, "month": YEAR / 12} if isinstance(step, Months) else {}
    units |= {"week": WEEK, "day": DAY, "hour": HOUR, "minute": 60 * SECOND, "second": SECOND}
    counts = {unit: round(step.length / length, 6) for unit, length in units.items()}
    rough = "day" if step.length > DAY else "second"
    whole = (unit for unit, count in counts.items() if count and count % 1 == 0)
    unit = rough if isinstance(step, YearParts) else next(whole, rough)
    return f"{counts[unit]:.3g} {unit}{'s' * (counts[unit] != 1)}"


def find_step(dates: Dates) -> tuple[Step, Ints] | None:
    """The step of some dates in any order, and their positions. None if they have no even step."""
    moments = np.unique(dates.local)
    if len(moments) < 2:
        return None
    usual = _usual(np.diff(moments))
    if usual < DAY - HOUR:
        return _within_days(dates, usual)
    days = np.unique(moments // DAY * DAY)
    step = _months(days) or _year_parts(days) or _working_days(days)
    if step is not None:
        return step, step.positions(dates.local)
    return _duration(dates.local // DAY * DAY, dates.local // DAY * DAY)


def _usual(intervals: Ints) -> int:
    """The median interval, or the shorter of the middle two, since a gap only lengthens one."""
    return int(np.quantile(intervals, 0.5, method="lower"))


def _months(days: Ints) -> Months | None:
    if len(days) < 2:
        return None
    months, intervals = month_of(days), np.diff(days)
    in_weeks = len(days) > 3 and (intervals % (4 * WEEK) == 0).all()
    if in_weeks or _usual(intervals) < 28 * DAY:
        return None
    # A second date in a month is a repeat, unless such dates are regular, as in steps of 4 weeks.
    repeats = np.diff(months) == 0
    if repeats.any() and (repeats.all() or (intervals % _usual(intervals) == 0).all()):
        return None
    apart = np.diff(months)[~repeats]
    return Months(_usual(apart)) if (apart % _usual(apart) == 0).mean() >= _EVEN_SHARE else None


def _year_parts(days: Ints) -> YearParts | None:
    if len(days) < 2 or (usual := _usual(np.diff(days))) < 2 * DAY:
        return None
    for common in (True, False):
        times = time_of_year(days, common=common).clip(max=364 * DAY)
        times, counts = np.unique(times, return_counts=True)
        fill_the_year = abs(len(times) * usual / YEAR - 1) < 0.1
        if fill_the_year and counts.max() > 1 and 2 * counts.min() >= np.median(counts):
            return YearParts(times, common)
    return None


def _working_days(days: Ints) -> WorkingDays | None:
    if len(days) <= 5 or _usual(np.diff(days)) != DAY:
        return None
    return WorkingDays() if np.is_busday((days // DAY).astype("datetime64[D]")).all() else None


def _within_days(dates: Dates, usual: int) -> tuple[Step, Ints] | None:
    """Hours go on evenly when the clocks change. Longer steps may keep to the clock instead."""
    if dates.universal is None:
        return _duration(dates.local, dates.local)
    if usual > HOUR and (np.diff(dates.local) % usual == 0).all():
        return _duration(dates.local, dates.local)
    return _duration(dates.universal, dates.local, dates.zone)


def _duration(times: Ints, local: Ints, zone: Any = None) -> tuple[Step, Ints] | None:
    """Steps that are even in `times`, which are either the `local` moments or those of UTC."""
    distinct, first, back = np.unique(times, return_index=True, return_inverse=True)
    if len(distinct) < 2:
        return None
    length = _usual(np.diff(distinct))
    steps: Floats = np.diff(distinct) / length
    whole = np.maximum(np.round(steps), 1).astype(np.int64)
    if (np.abs(steps - whole) <= 0.25).mean() < _EVEN_SHARE:
        return None
    positions = np.append(0, np.cumsum(whole))
    return Duration(length, local[first], positions, zone, int(distinct[-1])), positions[back]


def _continued(x: Ints, known_x: Ints, known_y: Ints, slope: float) -> Ints:
    """Interpolation to the nearest whole number, which goes on with a slope beyond both ends."""
    inside = x.clip(known_x[0], known_x[-1])
    y = np.interp(inside - known_x[0], known_x - known_x[0], known_y - known_y[0])
    return known_y[0] + np.floor(y + (x - inside) * slope + 0.5).astype(np.int64)
