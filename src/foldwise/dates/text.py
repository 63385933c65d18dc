"""Dates that are written as text, such as 31/12/2024, dez/2024, 2024-W05 or 202406."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from foldwise.arrays import Ints
from foldwise.dates.fields import PARTS_OF_A_YEAR, are_years, moments_of
from foldwise.dates.moments import HOUR, SECOND, Dates

_MONTHS = (
    "january janeiro enero janvier januar januari gennaio",
    "february fevereiro febrero fevrier februar februari febbraio",
    "march marco marzo mars marz maart marts mrt mrz",
    "april abril avril aprile",
    "may maio mayo mai mei maj maggio",
    "june junho junio juin juni giugno",
    "july julho julio juillet juli luglio",
    "august agosto aout augustus augusti",
    "september setembro septiembre septembre settembre",
    "october outubro octubre octobre oktober ottobre",
    "november novembro noviembre novembre",
    "december dezembro diciembre decembre dezember desember dicembre",
)
_MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, start=1)
    for name in names.split()
    for length in (3, 4, len(name))
}
_PART_NAMES = {
    "year": "year years yr yyyy ano annee jahr jaar ar anno",
    "quarter": "quarter quarters q trimestre quartal kvartal",
    "month": "month months m mm mes mois monat maand maned manad mese",
    "week": "week weeks w wk kw semana semaine woche uke uge vecka settimana",
    "day": "day days dd doy dayofyear dia jour tag dag giorno",
    "hour": "hour hours hr hora heure stunde uur timme ora",
    "minute": "minute minutes min minuto",
}
_PARTS = {word: part for part, words in _PART_NAMES.items() for word in words.split()}
_FILLER = re.compile(r"de|of|st|nd|rd|th|(mon|tue|wed|thu|fri|sat|sun)([a-z]*day)?")
_TOKEN = re.compile(r"\d+|[a-z]+")
_CLOCK = re.compile(
    r"[t\s]\s*(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?\s*(z|utc|([+-])(\d\d):?(\d\d)?)?$"
)
_RUN_TOGETHER = ((4, 2), (2, 4), (4, 3), (4, 2, 2), (2, 2, 4), (4, 2, 2, 2), (4, 2, 2, 2, 2))
"""How digits with nothing between them may divide into a year and smaller fields."""
_LARGEST_FIRST = ("year", "month", "day", "hour", "minute")
_LAST_SHORT_YEAR = 2068
"""The latest year that two digits can stand for, as in POSIX."""


def _plain(text: object) -> str:
    """In lower case, with no accents."""
    letters = unicodedata.normalize("NFKD", str(text).strip().lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def month_number(name: object) -> int | None:
    """
    >>> month_number("Févr."), month_number("dez"), month_number("Marble")
    (2, 12, None)
    """
    return _MONTH_NUMBERS.get(_plain(name).rstrip("."))


def part_named(name: object) -> str | None:
    """The part of a date that the name of an index, or of one of its levels, speaks of.

    >>> part_named("ISO week"), part_named("Mês"), part_named("day_of_year"), part_named("dam")
    ('week', 'month', 'day', None)
    """
    return next((_PARTS[word] for word in _TOKEN.findall(_plain(name)) if word in _PARTS), None)


def text_readings(labels: Sequence[str], part: str | None = None) -> list[Dates]:
    """Each way in which all the labels are dates of one form. `part` says what they count."""
    rows, clocks = [], []
    for label in map(_plain, labels):
        clocks.append(clock := _CLOCK.search(label))
        tokens = _TOKEN.findall(label[: clock.start()] if clock else label)
        rows.append([token for token in tokens if not _FILLER.fullmatch(token)])
        if not rows[-1] or len(rows[-1]) != len(rows[0]):
            return []
    numbers, month = [], None
    for column in zip(*rows, strict=True):
        if all(token.isdecimal() and len(token) <= sum(_RUN_TOGETHER[-1]) for token in column):
            numbers.append(column)
        elif all(token in _MONTH_NUMBERS for token in column):
            month = np.array([_MONTH_NUMBERS[token] for token in column])
        elif len(set(column)) == 1 and column[0] in _PARTS:
            part = _PARTS[column[0]]
        else:
            return []
    times, offsets = np.array([_time_and_offset(clock) for clock in clocks]).T
    has_offsets = all(clock and clock[5] for clock in clocks)
    layouts = _divided(numbers[0]) if len(numbers) == 1 and month is None else [numbers]
    found = (moments_of(fields) for each in layouts for fields in _fields(each, month, part))
    return [
        Dates(days + times, days + times - offsets if has_offsets else None)
        for days in found
        if days is not None
    ]


def _fields(
    columns: list[tuple[str, ...]], month: Ints | None, part: str | None
) -> Iterator[dict[str, Ints]]:
    """Each way to take columns of digits for the fields of a date, beside any named month."""
    numbers = [np.array(list(map(int, column))) for column in columns]
    orders: list[tuple[str, ...]] = []
    if month is not None:
        orders = [("year",), ("day", "year"), ("year", "day")]
    elif len(numbers) == 2:
        if len(numbers[0]) > 2 and ((numbers[0] + 1 - numbers[1]) % 100 == 0).all():
            yield from [{"year": numbers[0]}] * are_years(numbers[0])  # Such as 2024/25.
            return
        parts = [part] if part in PARTS_OF_A_YEAR else PARTS_OF_A_YEAR
        orders = [order for each in parts for order in (("year", each), (each, "year"))]
    elif len(numbers) > 2:
        orders = [_LARGEST_FIRST[: len(numbers)]]
        if len(columns[0][0]) < 4:
            orders = [("day", "month", "year"), ("month", "day", "year"), *orders]
    for order in (order for order in orders if len(order) == len(numbers)):
        fields = dict(zip(order, numbers, strict=True))
        fields |= {} if month is None else {"month": month}
        # Two digits are a year only in what is plainly a date.
        is_short = all(len(token) == 2 for token in columns[order.index("year")])
        is_short = is_short and all(len(column[0]) < 4 for column in columns)
        if is_short and (month is not None or len(numbers) == 3):
            fields["year"] = _whole_years(fields["year"])
        if are_years(fields["year"]):
            yield fields


def _divided(column: tuple[str, ...]) -> list[list[tuple[str, ...]]]:
    """Each way to divide digits such as 202406 into a column for each field."""
    lengths = {len(token) for token in column}
    borders = [np.cumsum((0, *widths)) for widths in _RUN_TOGETHER if lengths == {sum(widths)}]
    return [
        [tuple(token[start:end] for token in column) for start, end in pairwise(each)]
        for each in borders
    ]


def _whole_years(short: Ints) -> Ints:
    """Years of two digits, in the centuries that keep them closest together."""
    present = np.unique(short)
    last = int(present[np.diff(present, append=present[0] + 100).argmax()])
    return _LAST_SHORT_YEAR - (_LAST_SHORT_YEAR - last) % 100 - (last - short) % 100


def _time_and_offset(clock: re.Match[str] | None) -> tuple[int, int]:
    """The time of day, and how far the clock is ahead of UTC."""
    if clock is None:
        return 0, 0
    hour, minute, second, half, _, sign, hours_ahead, minutes_ahead = clock.groups()
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    time = hours * HOUR + round((60 * int(minute) + float(second or 0)) * SECOND)
    offset = int(hours_ahead or 0) * HOUR + int(minutes_ahead or 0) * 60 * SECOND
    return time, -offset if sign == "-" else offset
