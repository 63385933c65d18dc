"""The filled cells of a worksheet, as its file lists them.

The rows that openpyxl offers will not do. They drop a row that is out of order, are padded as far
as the last formatted cell, and do not tell a formula with no saved value from an empty cell. So
this module takes the cells from openpyxl's parser.
"""

import datetime
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from openpyxl import Workbook
from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

from foldwise.fileio.tables.numerals import Date, Stored, Uncomputed
from foldwise.fileio.text import plain_blanks


class Cell(NamedTuple):
    """A cell that holds something. Its row and column count from 1."""

    row: int
    column: int
    text: str


def filled_cells(book: Workbook, title: str, recalculated: bool) -> Iterator[Cell]:
    """The cells of a sheet in a read-only workbook.

    `recalculated` says that the workbook asks for its formulas to be computed when it is opened.
    A program that computes nothing does so, and may store 0 or an empty text for each formula.
    """
    sheet = book[title]
    with sheet._get_source() as source:
        parser = _Parser(
            source,
            sheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        parser.recalculated = recalculated
        for _, cells in parser.parse():
            yield from (cell for cell in cells if cell.text)


class _Parser(WorkSheetParser):
    recalculated = False

    def parse_cell(self, element: Element) -> Cell:
        cell = super().parse_cell(element)
        formula = element.find(FORMULA_TAG)
        if formula is not None and not self._has_result(element, cell["value"]):
            return Cell(cell["row"], cell["column"], Uncomputed(f"={formula.text or ''}"))
        return Cell(cell["row"], cell["column"], _text(cell["value"]))

    def _has_result(self, element: Element, value: Any) -> bool:
        """Whether a formula's value was saved. That of =IF(A1, B1, "") may be an empty text."""
        saved = element.findtext(VALUE_TAG)
        if self.recalculated and saved in ("", "0", "0.0") and not isinstance(value, bool):
            return False
        return value is not None or (saved == "" and element.get("t") == "str")


def _text(value: object) -> str:
    """A cell as the readers take it. A date or a truth value is text, and never a number."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Stored(repr(value))
    if isinstance(value, datetime.date):
        return Date(str(value).removesuffix(" 00:00:00"))
    return plain_blanks(str(value)).strip()
