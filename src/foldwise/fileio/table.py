"""Tables of numbers as people save them. What is ambiguous is an error, never a guess."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from foldwise.arrays import Floats
from foldwise.errors import FileError
from foldwise.fileio.layout import NO_DELIMITER, Row, lay_out
from foldwise.fileio.numerals import MISSING, readings
from foldwise.fileio.text import PathLike, read_text

_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum:?|summe|average:?|mean:?", re.I)
_SETTLE = 'Pass decimal="." or decimal=",", or save the numbers with no thousands separator.'


def tidy(name: str) -> str:
    """A name as it is compared: accents composed, and each run of blanks made one."""
    return " ".join(unicodedata.normalize("NFC", name).split())


@dataclass(frozen=True)
class Table:
    """Cells as text. Every row has one for each name in `header`."""

    file: str
    header: list[str]
    header_line: int
    rows: list[Row]
    delimiter: str
    decimal: str | None
    guessed: bool
    """The encoding was guessed."""

    def header_error(self, message: str) -> FileError:
        if self.guessed and not "".join(self.header).isascii():
            message += ' The file is not UTF-8: if letters look wrong, pass encoding="cp1250" or '
            message += "whichever it is."
        return FileError(f'"{self.file}", line {self.header_line}: {message}')

    def cell_error(self, row: Row, column: int, message: str) -> FileError:
        name = f'"{self.header[column]}"' if self.header[column] else column + 1
        return FileError(f'"{self.file}", line {row.line}, column {name}: {message}')

    def numbers(self, columns: Sequence[int], *, gaps: bool, advice: str = "") -> Floats:
        """Some columns' values. With `gaps`, an empty cell is NaN. `advice` is for a text cell."""
        side = ".,".index(self.decimal or self._decimal(columns))
        values = np.empty((len(self.rows), len(columns)))
        for place, row in enumerate(self.rows):
            found = [readings(row.cells[column])[side] for column in columns]
            if None in found:
                found = [
                    self._gap(row, column, gaps, advice) if value is None else value
                    for column, value in zip(columns, found, strict=True)
                ]
            values[place] = found
        return values

    def _gap(self, row: Row, column: int, gaps: bool, advice: str) -> float:
        cell = row.cells[column]
        if cell.lower() in MISSING:
            if gaps:
                return math.nan
            state = f'holds "{cell}", which is no value' if cell else "is empty"
            raise self.cell_error(row, column, f"the cell {state}. Fill it in, or remove the row.")
        if readings(cell) != (None, None):
            mark = "comma" if readings(cell)[1] is None else "point"
            problem = f"does not fit the decimal {mark} that the table is read with"
            advice = " Use one decimal mark throughout, and name it with the option decimal."
            raise self.cell_error(row, column, f'"{cell}" {problem}.{advice}')
        raise self.cell_error(row, column, f'"{cell[:60]}" is not a number. Correct it.{advice}')

    def _decimal(self, columns: Sequence[int]) -> str:
        """The decimal mark, as told by the first cell that can be read in only one way."""
        mark, doubtful = self._evidence(columns)
        if mark or not doubtful:
            return mark or "."
        row, column = doubtful
        cell = row.cells[column]
        if "." in cell and self.delimiter in (",", " ", "|", NO_DELIMITER):
            return "."
        # Other columns may hold codes such as 1.10, so they can only confirm the cell's own mark.
        others = [other for other in range(len(self.header)) if other not in columns]
        marks = {self._evidence([other])[0] for other in others} - {None}
        if len(marks) == 1 and (mark := marks.pop()) and mark in cell:
            return mark
        point, comma = readings(cell)
        raise self.cell_error(row, column, f'"{cell}" could be {point:g} or {comma:g}. {_SETTLE}')

    def _evidence(self, columns: Iterable[int]) -> tuple[str | None, tuple[Row, int] | None]:
        """A mark that a cell proves, or a cell with two readings, with a comma if any has."""
        doubtful: dict[bool, tuple[Row, int]] = {}
        for column in columns:
            for row in self.rows:
                point, comma = readings(row.cells[column])
                if (point is None) != (comma is None):
                    return ("," if point is None else "."), None
                if point != comma:
                    doubtful.setdefault("," in row.cells[column], (row, column))
        return None, doubtful.get(True) or doubtful.get(False)


def read_table(
    path: PathLike,
    is_wanted: Callable[[str], bool],
    *,
    encoding: str | None,
    decimal: str | None,
    short_rows: bool,
) -> Table:
    """The table in a file. With `short_rows`, a row may leave out its last cells."""
    if decimal not in (None, ".", ","):
        raise FileError(f'decimal={decimal!r} is not a decimal mark. Use "." or ",".')
    text, file = read_text(path, encoding), str(path)
    delimiter, header, rows = lay_out(text.content, file, is_wanted)
    width = header.extent
    if not rows:
        raise FileError(
            f'"{file}" has no numbers below its header on line {header.line}. '
            "Add one line an outcome."
        )
    for row in rows:
        if row.extent > width or (len(row.cells) < width and not short_rows):
            raise FileError(
                f'"{file}", line {row.line}: the row has {row.extent} cells, but the header on '
                f"line {header.line} has {width}. Give each column one cell, and put quotes "
                "around a cell that holds the delimiter."
            )
        row.cells[:] = row.cells[:width] + [""] * (width - len(row.cells))
    if _SUMMARY.fullmatch(rows[-1].cells[0]):
        raise FileError(
            f'"{file}", line {rows[-1].line}: "{rows[-1].cells[0]}" looks like a summary, not an '
            "outcome. Remove the row, or give it another label."
        )
    names = [tidy(name) for name in header.cells[:width]]
    return Table(file, names, header.line, rows, delimiter, decimal, text.guessed)
