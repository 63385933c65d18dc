"""A table's cells, and where they came from, for messages."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from foldwise.arrays import Bools, Floats, Ints
from foldwise.errors import FileError, FoldwiseError
from foldwise.fileio.tables.numerals import column_readings, has_number

if TYPE_CHECKING:
    import pandas as pd

Column: TypeAlias = list[str] | Floats
"""Cells as text, or numbers that pandas already holds."""
IsWanted: TypeAlias = Callable[[str], bool]
"""Whether a header cell names a column that the caller wants."""


def tidy(name: str) -> str:
    """A name as it is shown: accents composed, and each run of blanks made one."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def key(name: str) -> str:
    """A name as it is compared when case does not matter."""
    return tidy(name).casefold()


def quoted(cells: list[str], most: int = 8) -> str:
    """The first few cells, for a message."""
    return ", ".join(f'"{cell[:40]}"' for cell in cells[:most]) + ", ..." * (len(cells) > most)


class Row(NamedTuple):
    """A row that is not blank. Its `line` counts from 1."""

    line: int
    cells: list[str]
    gap: int = 0
    """The number of blank rows directly above it."""
    delimited_gap: int = 0
    """How many of those consist of empty cells, as opposed to empty lines."""

    @property
    def extent(self) -> int:
        """The number of cells up to the last that holds something."""
        count = len(self.cells)
        while count and not self.cells[count - 1]:
            count -= 1
        return count

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Origin:
    """A file, a sheet or a DataFrame."""

    name: str
    """As a message begins: the file in quotes, with any sheet."""
    unit: str = "row"
    """What the user calls a numbered row there: "line" in a text file."""
    delimiter: str | None = None
    guessed: frozenset[str] = frozenset()
    """The letters whose encoding was guessed."""
    error: type[FoldwiseError] = FileError

    def at(self, line: int | None) -> str:
        return self.name if line is None else f"{self.name}, {self.unit} {line}"

    def at_each(self, lines: list[int]) -> str:
        listed = ", ".join(map(str, lines[:8])) + ", ..." * (len(lines) > 8)
        return f"{self.name}, {self.unit}{'s' * (len(lines) > 1)} {listed}"


@dataclass(frozen=True, eq=False)
class Table:
    """One column for each name in `header`, with one cell for each of `lines`."""

    origin: Origin
    header: list[str]
    header_line: int | None
    columns: list[Column]
    lines: Ints
    apart: Bools
    """The rows that a blank row sets apart from those above."""
    frame: "pd.DataFrame | None" = None
    """The DataFrame that the table was made from, whose rows `lines` counts."""
    _readings: dict[int, Floats] = field(default_factory=dict, init=False)

    def cell(self, row: int, column: int) -> str:
        cell = self.columns[column][row]
        return cell if isinstance(cell, str) else "" if np.isnan(cell) else repr(float(cell))

    def cells(self, column: int) -> list[str]:
        return [self.cell(row, column) for row in range(len(self.lines))]

    def is_filled(self, column: int) -> bool:
        cells = self.columns[column]
        return any(cells) if isinstance(cells, list) else not np.isnan(cells).all()

    def has_number(self, column: int) -> bool:
        cells = self.columns[column]
        return has_number(cells) if isinstance(cells, list) else self.is_filled(column)

    def readings(self, column: int) -> Floats:
        """A column's values with a decimal point and with a decimal comma, as two rows.

        A cell that has no such value is NaN.
        """
        cells = self.columns[column]
        if not isinstance(cells, list):
            return np.broadcast_to(cells, (2, len(cells)))
        if column not in self._readings:
            self._readings[column] = column_readings(cells)
        return self._readings[column]

    def only(self, rows: Bools) -> "Table":
        """This table with only the marked rows."""
        if rows.all():
            return self
        places = np.flatnonzero(rows).tolist()
        columns = [
            [cells[place] for place in places] if isinstance(cells, list) else cells[rows]
            for cells in self.columns
        ]
        return replace(self, columns=columns, lines=self.lines[rows], apart=self.apart[rows])

    def header_error(self, message: str) -> FoldwiseError:
        return self.error_at(self.header_line, message, "".join(self.header))

    def error_at(self, line: int | None, message: str, text: str) -> FoldwiseError:
        """An error about some text on a line, with advice if its letters were guessed."""
        if not self.origin.guessed.isdisjoint(text):
            message += ' The file is not UTF-8: if letters look wrong, pass encoding="cp1250" or '
            message += "whichever it is."
        return self.origin.error(f"{self.origin.at(line)}: {message}")

    def about_cell(self, row: int, column: int, message: str) -> str:
        name = f'"{self.header[column]}"' if self.header[column] else column + 1
        return f"{self.origin.at(int(self.lines[row]))}, column {name}: {message}"

    def cell_error(self, row: int, column: int, message: str) -> FoldwiseError:
        return self.origin.error(self.about_cell(row, column, message))
