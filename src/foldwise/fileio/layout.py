"""Where a table sits in a text: its delimiter, its header and its rows."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from foldwise.errors import FileError, FoldwiseWarning
from foldwise.fileio.numerals import MISSING, is_number

_SAMPLE = 60
_DECLARED = re.compile(r'\n*"?sep=(.)"?[,;\t ]*\n', re.I)
_DELIMITERS = "\t;|,"
NO_DELIMITER = "\x1f"
_SPOILT = re.compile(r"[-+<>~]?([.,]?\d|(?i:inf|infinity)$)|#[A-Z]|[-?]$|.*\d[.,]\d+$")
"""A mistyped number, a dash or a spreadsheet's error code, and hardly a name."""
_OPEN_INDEX, _MORE_INDEX = re.compile(r".*\[[\d, ]+"), re.compile(r"\d+ *\]?")


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def extent(self) -> int:
        """The number of cells up to the last that holds something."""
        count = len(self.cells)
        while count and not self.cells[count - 1]:
            count -= 1
        return count


def lay_out(
    content: str, file: str, is_wanted: Callable[[str], bool]
) -> tuple[str, Row, list[Row]]:
    """The delimiter, the header and the rows below it. `is_wanted` knows some header names."""
    if declared := _DECLARED.match(content):
        content = "\n" * declared[0].count("\n") + content[declared.end() :]
        if declared[1] not in _DELIMITERS + " :":
            raise FileError(f'"{file}": sep={declared[1]} is not a delimiter. Use , or ; or a tab.')
    delimiter = declared[1] if declared else _delimiter(content, file, is_wanted)
    rows = list(_rows(content, delimiter, file))
    if not rows:
        raise FileError(f'"{file}" is empty. Give it a header line and one line an outcome.')
    place = _named_header(rows[:_SAMPLE], is_wanted)
    place = _plain_header(rows[:_SAMPLE], file) if place is None else place
    header = _mended(rows[place])
    if delimiter == "," and len(header.cells) == 1 and not declared:
        # Below a lone name, a comma is part of a number.
        below = _rows(content, NO_DELIMITER, file)
        return NO_DELIMITER, header, [row for row in below if row.line > header.line]
    return delimiter, header, rows[place + 1 :]


def _rows(content: str, delimiter: str, file: str) -> Iterator[Row]:
    """The rows that are not blank. A lone pair of quotes marks a row of empty cells that counts."""
    last = ""

    def lines() -> Iterator[str]:
        nonlocal last
        for text in io.StringIO(content):
            # The strict reader takes no blank between a closing quote and the delimiter.
            last = padding.sub('"', text) if '"' in text else text
            yield last

    padding = re.compile(f'"[ ]+(?=[{re.escape(delimiter)}\n]|$)' if delimiter != " " else "(?!)")
    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells) or last.count('"') == 2:
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(
            f'"{file}", line {line}: cannot split this row into cells ({error}). '
            "Check its quotes, and that the file is whole."
        ) from error


def _delimiter(content: str, file: str, is_wanted: Callable[[str], bool]) -> str:
    """The one that lays bare the most wanted names, then the most rows of numbers."""

    def merit(delimiter: str) -> tuple[int, int, int]:
        sample: list[Row] = []
        try:
            sample.extend(islice(_rows(content, delimiter, file), _SAMPLE))
        except FileError:
            sample = sample if len(sample) > 1 else []
        names = max((sum(map(is_wanted, _mended(row).cells)) for row in sample), default=0)
        blank = delimiter.isspace()  # At the end of a line, a blank parts nothing.
        split = [row for row in sample if (row.extent if blank else len(row.cells)) > 1]
        numeric = [row.cells for row in split if any(map(is_number, row.cells))]
        if delimiter == " " and not _aligned(sample):
            return -1, 0, 0
        texts = sum(bool(cell) and not is_number(cell) for cells in numeric for cell in cells)
        return names, len(numeric), -texts

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS + " "}
    best = max(merits, key=merits.__getitem__)
    return "," if merits[best] == merits[","] and not merits[best][1] else best


def _aligned(rows: list[Row]) -> bool:
    """Whether blanks part these rows into columns, rather than names and digits into groups."""
    wholes = [" ".join(row.cells) for row in rows[1:]]
    return (
        len({row.extent for row in rows}) == 1
        and not any(mark in whole for whole in wholes for mark in _DELIMITERS)
        and not all(map(is_number, wholes))
    )


def _named_header(rows: list[Row], is_wanted: Callable[[str], bool]) -> int | None:
    """The row with the most wanted names. A title may hold one too, so the later row wins a tie."""
    best, most = None, 0
    for place, row in enumerate(rows):
        cells = _mended(row).cells
        names, values = sum(map(is_wanted, cells)), any(map(is_number, cells))
        if names > most or (names == most > 0 and not values):
            best, most = place, names
        elif most and values and row.extent >= rows[-1].extent:
            break
    return best


def _plain_header(rows: list[Row], file: str) -> int:
    """The last row of words above the values. Titles and notes may stand above it."""
    width = Counter(row.extent for row in reversed(rows)).most_common(1)[0][0]
    best, reach = None, 0
    for place, row in enumerate(rows):
        filled = [cell for cell in _mended(row).cells if cell]
        values = [is_number(cell) or cell.lower() in MISSING for cell in filled]
        if reach == width and any(map(_SPOILT.match, filled)):
            break
        if any(values):
            # A note such as "Year, 2024" is narrower than the table; a row of data is not.
            if values[0] or row.extent >= width or reach == width:
                break
        elif row.extent >= max(reach, 1):
            best, reach = place, min(row.extent, width)
    if best is None:
        raise FileError(
            f'"{file}", line {rows[0].line}: the table begins with values. '
            "Add a line above them that names the columns."
        )
    above, header = rows[best - 1], rows[best]
    if best and above.line + 1 == header.line and above.extent == header.extent:
        warnings.warn(
            f'"{file}": line {above.line} is read as a title and line {header.line}, '
            f'"{header.cells[0][:40]}", as the header. Name the columns to read to be sure.',
            FoldwiseWarning,
            stacklevel=6,
        )
    return best


def _mended(row: Row) -> Row:
    """Join what commas split within an index, as in an unquoted inflow[1,2]."""
    cells: list[str] = []
    for cell in row.cells:
        if cells and _MORE_INDEX.fullmatch(cell) and _OPEN_INDEX.fullmatch(cells[-1]):
            cells[-1] += "," + cell
        else:
            cells.append(cell)
    return Row(row.line, cells)
