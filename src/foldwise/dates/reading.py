"""The dates in a pandas index, in whatever ordinary form it has them."""

import re
from typing import TYPE_CHECKING

import numpy as np

from foldwise.arrays import Ints
from foldwise.dates.fields import PARTS_OF_A_YEAR, are_years, moments_of, time_of_day
from foldwise.dates.moments import DAY, WEEK, Dates, month_start, year_start
from foldwise.dates.text import month_number, part_named, text_readings
from foldwise.fileio.tables.axis import text_of

if TYPE_CHECKING:
    import pandas as pd

_YEAR = re.compile(r"(?<!\d)(1[89]|2[01])\d\d(?!\d)")
_LIKELY_YEARS = 1800, 2200
"""Plain numbers in this range are years, even in an index that does not say so."""
_SERIAL_1970 = 25_569
"""The number that spreadsheets give to 1 January 1970."""


def readings(index: "pd.Index") -> list[Dates]:
    """Each way in which all the labels are dates. 01/02/2025 has two, and "coal" has none."""
    import pandas as pd

    if not len(index):
        return []
    if isinstance(index, pd.MultiIndex) or isinstance(index[0], tuple):
        return _from_levels(index) or text_readings([text_of(label) for label in index])
    if index.hasnans:
        return []
    if isinstance(index, pd.IntervalIndex) and index.left.dtype.kind == "M":
        index = index.left
    if isinstance(index, pd.CategoricalIndex) or index.dtype == object:
        index = pd.Index(list(index))
    if isinstance(index, pd.PeriodIndex):
        start, end = (index.asfreq("us", how).asi8 for how in ("start", "end"))
        return [Dates(start + 3 * DAY * (end + 1 - start == WEEK))]
    if isinstance(index, pd.DatetimeIndex):
        universal = None if index.tz is None else index.as_unit("us").asi8
        return [Dates(index.tz_localize(None).as_unit("us").asi8, universal, index.tz)]
    part, numbers = part_named(index.name), _whole_numbers(index)
    if numbers is not None and are_years(numbers):
        likely = _LIKELY_YEARS[0] <= numbers.min() and numbers.max() <= _LIKELY_YEARS[1]
        counts_rows = isinstance(index, pd.RangeIndex) and index.name is None
        return [Dates(year_start(numbers))] * bool(part == "year" or (likely and not counts_rows))
    if numbers is not None and _are_serial_days(numbers):
        return [Dates((numbers - _SERIAL_1970) * DAY)]
    if index.dtype.kind in "iuf" and (numbers is None or numbers.min() < 100_000):
        return []
    return text_readings([text_of(label) for label in index], part)


def months_without_years(index: "pd.Index") -> Dates | None:
    """Labels such as Nov, Dec, Jan as months that go forward from some year."""
    months = [month_number(label) for label in index]
    if not months or None in months:
        return None
    numbers = np.array(months) - 1
    return Dates(month_start(numbers[0] + np.append(0, np.cumsum(np.diff(numbers) % 12))))


def looks_dated(index: "pd.Index") -> bool:
    """Whether most labels hold a year, so that it is worth saying if they cannot be read."""
    if index.dtype.kind in "iu":
        return False
    return 2 * sum(bool(_YEAR.search(text_of(label))) for label in index) > len(index)


def _are_serial_days(numbers: Ints) -> bool:
    """Whether these are a spreadsheet's numbers for the dates of weeks or months."""
    if len(numbers) < 12 or numbers.min() < 0 or not 10_000 < numbers.max() < 100_000:
        return False
    intervals = np.abs(np.diff(numbers))
    is_monthly = np.isin(intervals, (28, 29, 30, 31)).mean() > 0.5 and np.ptp(intervals) > 0
    return bool(is_monthly or np.median(intervals) == 7)


def _from_levels(index: "pd.Index") -> list[Dates]:
    """Rows such as (year, month), (year, week), (year, month, day) or (date, hour)."""
    import pandas as pd

    if not isinstance(index, pd.MultiIndex):
        if not all(isinstance(label, tuple) and len(label) == len(index[0]) for label in index):
            return []
        index = pd.MultiIndex.from_tuples(list(index))
    levels = [index.get_level_values(number) for number in range(index.nlevels)]
    # A level that never changes, such as the name of the one station, says nothing.
    levels = [each for each in levels if each.nunique() > 1 or _field(each) or readings(each)]
    fields = [_field(level) for level in levels]
    if len(levels) == 1:
        return readings(levels[0])
    if len(levels) == 2 and fields[0] is None and fields[1] and fields[1][0] in (None, "hour"):
        days = [dates for dates in readings(levels[0]) if fields[1][0] or _are_days(dates)]
        return _with_hours(days, fields[1][1])
    known = [field for field in fields if field]
    if len(known) < len(levels):
        return []
    named = {part: numbers for part, numbers in known if part}
    unnamed = [numbers for part, numbers in known if not part]
    if "year" not in named or len(named) + len(unnamed) < len(levels):
        return []
    if len(levels) == 2 and unnamed:
        choices = [named | {part: unnamed[0]} for part in PARTS_OF_A_YEAR]
    else:
        lacking = [part for part in ("month", "day", "hour", "minute") if part not in named]
        choices = [named | dict(zip(lacking, unnamed, strict=False))]
    return [Dates(moments) for moments in map(moments_of, choices) if moments is not None]


def _are_days(dates: Dates) -> bool:
    """Whether a number beside these dates may be an hour. Beside years or months it is not."""
    intervals = np.diff(np.unique(dates.local))
    return not len(intervals) or bool(intervals.min() <= WEEK)


def _with_hours(days: list[Dates], hours: Ints) -> list[Dates]:
    if hours.min() < 0 or hours.max() > 24:
        return []
    return [Dates(each.local + time_of_day({"hour": hours})) for each in days]


def _field(level: "pd.Index") -> tuple[str | None, Ints] | None:
    """A level's numbers, with the part of a date that they are if its name or its values say."""
    numbers = _whole_numbers(level)
    if numbers is not None:
        part = part_named(level.name) or ("year" if are_years(numbers) else None)
        return (part, numbers) if numbers.min() >= 0 and numbers.max() < 10_000 else None
    months = {label: month_number(label) for label in level.unique()}
    if None in months.values():
        return None
    return "month", np.array([months[label] for label in level])


def _whole_numbers(index: "pd.Index") -> Ints | None:
    """The labels, if they are whole numbers or the digits of such."""
    if index.hasnans or index.dtype.kind not in "iufO":
        return None
    try:
        numbers = np.asarray(index, dtype=float)
    except (TypeError, ValueError):
        return None
    whole = (np.abs(numbers) < 2**53) & (numbers == np.round(numbers))
    return numbers.astype(np.int64) if whole.all() else None
