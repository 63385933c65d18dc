"""Whether 1.200 is a little more than one, or twelve hundred.

A cell such as 12,5 can be read in only one way, and so proves the table's decimal mark. A date, a
week number or a code such as 01.2024 looks like such a proof, and is none.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from foldwise.arrays import Floats
from foldwise.fileio.tables.numerals import currencies, currency
from foldwise.fileio.tables.table import Table
from foldwise.fileio.tables.vocabulary import names_label
from foldwise.fileio.warning import warn

_DATE = re.compile(r"0\d+[.,]\d+|\d\d?[.,](19|20)\d\d|(19|20)\d\d[.,]\d\d?|\d+\.")
"""Not how a quantity is written: a leading zero, a month or week with its year, or an ordinal."""
_PAIR = re.compile(r"([1-9]\d{0,3})[.,](\d\d?)")
_TIME = re.compile(r"([01]?\d|2[0-4])\.[0-5]\d")
_POINT_CURRENCIES = {"$", "US$", "£", "¥", "₹", "₩", "USD", "GBP", "JPY"}
"""Where these stand before an amount, a comma in it separates thousands."""


def decimal_mark(table: Table, columns: Sequence[int]) -> str:
    """The decimal mark with which to read `columns`. A likely one comes with a warning.

    Raises:
        FoldwiseError: A cell has two readings, and nothing says which is meant.
    """
    doubts = {column: rows for column in columns if (rows := _two_readings(table, column))}
    for column in doubts or columns:
        if proven := _proof(table, column):
            return proven
    if not doubts:
        return "."
    grouped = any(_looks_grouped(table, column) for column in doubts)
    for column in [] if grouped else columns:
        if (proven := _proof(table, column)) and not _is_label(table, column):
            return proven
    cells = [(row, column) for column, rows in doubts.items() for row in rows]
    row, column = next((place for place in cells if "," in table.cell(*place)), cells[0])
    cell = table.cell(row, column)
    mark, sure = _likely(table, columns, cell, list(doubts), grouped)
    if mark and sure:
        return mark
    point, comma = table.readings(column)[:, row]
    remedy = 'Pass decimal="." or decimal=",", or save the numbers with no thousands separator.'
    if table.header_line is None:
        remedy = "Convert the column to numbers."
    if mark is None:
        raise table.cell_error(row, column, f'"{cell}" could be {point:g} or {comma:g}. {remedy}')
    taken, other = (point, comma) if mark == "." else (comma, point)
    message = f'"{cell}" is read as {taken:g}, but could be {other:g}. {remedy}'
    warn(table.about_cell(row, column, message))
    return mark


def _likely(
    table: Table, read: Sequence[int], cell: str, doubtful: list[int], grouped: bool
) -> tuple[str | None, bool]:
    """The mark that the rest of the table suggests for `cell`, and whether that is sure."""
    firm, weak, delimiter = set[str](), set[str](), table.origin.delimiter
    for column in range(len(table.header)):
        if not table.has_number(column) or not (mark := _proof(table, column)):
            continue
        # Times and codes are written with a point even where decimals have a comma.
        coded = mark == "." and not (delimiter == "," and "," in cell)
        unclear = _could_be_label(table, column) or (coded and _could_be_code(table, column))
        if not _is_label(table, column):
            (weak if column not in read and unclear else firm).add(mark)
    if "," in cell:
        sign = currency(cell)
        if firm == {","}:
            return ",", True
        if sign in _POINT_CURRENCIES and cell.lstrip("-+( ").startswith(sign):
            return ".", True
        if firm == {"."} and delimiter == ",":
            return ".", True
        return "," if weak == {","} and not firm and not grouped else None, False
    if firm == {"."}:
        return ".", not grouped
    if firm == {","}:
        # A comma between columns speaks for the decimal point, so the evidence conflicts.
        return "," if delimiter in (";", "\t", None) else None, True
    if grouped:
        return None, False
    if delimiter == ",":
        return ".", not (firm or any(_could_be_grouped(table, column) for column in doubtful))
    if delimiter in (";", "\t", None):
        return "." if weak == {"."} and not firm else None, False
    return ".", False


def _two_readings(table: Table, column: int) -> list[int]:
    point, comma = table.readings(column)
    return np.flatnonzero((point < comma) | (point > comma)).tolist()


def _proof(table: Table, column: int) -> str | None:
    """The mark in the column's first cell that can be read in only one way."""
    no_point, no_comma = np.isnan(table.readings(column))
    rows = np.flatnonzero(no_point != no_comma)
    return None if not len(rows) else "," if no_point[rows[0]] else "."


def _texts(table: Table, column: int) -> list[str]:
    cells = table.columns[column]
    return [cell for cell in cells if cell] if isinstance(cells, list) else []


def _is_label(table: Table, column: int) -> bool:
    """Whether a column plainly holds dates, codes or remarks, and no quantities."""
    cells = _texts(table, column)
    numbers = np.isfinite(table.readings(column)).any(axis=0).sum()
    if 2 * numbers < len(cells) or 2 * sum(map(bool, map(_DATE.fullmatch, cells))) > numbers:
        return True
    return names_label(table.header[column]) and len(table.header[column].split()) == 1


def _could_be_label(table: Table, column: int) -> bool:
    """Whether a column could also hold days, weeks or outline numbers, such as 1.24, 2.24."""
    if names_label(table.header[column]):
        return True
    found = [_PAIR.fullmatch(cell) for cell in _texts(table, column) if cell[0].isdigit()]
    pairs = [(int(each[1]), int(each[2])) for each in found if each]
    if not pairs or len(pairs) < len(found):
        return False
    repeats = sum(a == c or b == d for (a, b), (c, d) in pairwise(pairs))
    return all(a <= 31 and 1 <= b <= 12 for a, b in pairs) or 2 * repeats >= max(len(pairs) - 1, 1)


def _could_be_code(table: Table, column: int) -> bool:
    """Whether a column stands where labels do, or could hold times of day such as 8.30."""
    if not table.header[column] or not any(map(table.is_filled, range(column))):
        return True
    return all(map(_TIME.fullmatch, _texts(table, column)))


def _endings(table: Table, column: int) -> tuple[list[bool], Floats]:
    """Which cells with two readings end in 0, and the sizes of the plain numbers beside them."""
    digits = [re.sub(r"\D", "", table.cell(row, column)) for row in _two_readings(table, column)]
    point, comma = np.abs(table.readings(column))
    return [each.endswith("0") for each in digits], point[(point == comma) & (point < 1000)]


def _looks_grouped(table: Table, column: int) -> bool:
    """Whether 1.200 stands beside 980. No format for decimals pads one and not the other."""
    zeros, plain = _endings(table, column)
    return any(zeros) and bool((plain >= 100).any())


def _could_be_grouped(table: Table, column: int) -> bool:
    """Whether three decimals are surprising: beside whole numbers, all ending in 0, or in euros."""
    zeros, plain = _endings(table, column)
    signs = currencies(_texts(table, column)) - _POINT_CURRENCIES
    return bool(plain.any()) or all(zeros) or bool(signs)
