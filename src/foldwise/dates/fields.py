"""From numbered years, months, weeks and days to moments."""

import numpy as np

from foldwise.arrays import Ints
from foldwise.dates.moments import DAY, HOUR, SECOND, WEEK, month_start, year_start

PARTS_OF_A_YEAR = ("month", "quarter", "week", "day")
"""What a number beside a year may count, the likeliest first."""


def are_years(numbers: Ints) -> bool:
    return bool(((numbers >= 1000) & (numbers < 3000)).all())


def moments_of(fields: dict[str, Ints]) -> Ints | None:
    """The moments that a year and some smaller fields name, or None if one does not exist.

    A day with no month counts through the year. A week stands for its middle day.
    """
    days = _days(fields)
    if days is None:
        return None
    return days + time_of_day(fields)


def time_of_day(fields: dict[str, Ints]) -> Ints | int:
    """Hours that run from 1 to 24 are named for their ends, as in electricity markets."""
    hours = fields.get("hour", np.zeros(1, dtype=np.int64))
    hours = hours - (hours.min() >= 1 and hours.max() == 24)
    return hours * HOUR + fields.get("minute", 0) * 60 * SECOND


def _days(fields: dict[str, Ints]) -> Ints | None:
    years = fields["year"]
    if "week" in fields:
        return None if "day" in fields else _weeks(years, fields["week"])
    if "month" in fields or "quarter" in fields:
        part, count = ("month", 12) if "month" in fields else ("quarter", 4)
        if not _within(fields[part], 1, count):
            return None
        month = (fields[part] - 1) * (12 // count)
        months = 12 * (_calendar_years(years, month) - 1970) + month
        start, end = month_start(months), month_start(months + 1)
    else:
        start, end = year_start(years), year_start(years + 1)
    days = start + (fields.get("day", 1) - 1) * DAY
    return days if ((start <= days) & (days < end)).all() else None


def _weeks(years: Ints, weeks: Ints) -> Ints | None:
    """ISO weeks if there is a week 53 just where ISO 8601 has one, and else weeks from 1 January.

    So a record with 52 weeks in every year has no gaps.
    """
    if not _within(weeks, 0, 53):
        return None
    if weeks.min() == 0 and weeks.max() == 51:
        weeks = weeks + 1
    years = _calendar_years(years, (weeks - 1).clip(0, 51) * 12 // 52)
    start, end = year_start(years), year_start(years + 1)
    # 1970 began on a Thursday, and an ISO week belongs to the year of its Thursday.
    thursdays = start + -start % WEEK + (weeks - 1) * WEEK
    if weeks.max() == 53 and ((start <= thursdays) & (thursdays < end)).all():
        return thursdays
    return start + (7 * weeks - 4).clip(0, 364) * DAY


def _calendar_years(years: Ints, months: Ints) -> Ints:
    """The calendar years of rows that may be listed by water year: October, ..., September.

    Such a year is taken to be named for the calendar year that holds most of it. Months count
    from 0.
    """
    if len(years) < 2 or (np.diff(years) < 0).any() == (np.diff(years) > 0).any():
        return years
    forward = slice(None, None, 1 if years[0] < years[-1] else -1)
    in_order, same_year = months[forward], np.diff(years[forward]) == 0
    first = int(np.bincount(in_order[1:][~same_year]).argmax())
    rises = (np.diff((in_order - first) % 12)[same_year] >= 0).all()
    passes_january = (np.diff(in_order)[same_year] < 0).any()
    if not (rises and passes_january):
        return years
    return years + (months < first) - (first >= 6)


def _within(numbers: Ints, least: int, most: int) -> bool:
    return bool(least <= numbers.min() and numbers.max() <= most)
