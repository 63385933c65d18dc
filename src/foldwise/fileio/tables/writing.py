"""Tables of results as delimited text or as a workbook. Text never turns into a formula."""

import datetime
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO, TypeAlias

import numpy as np

from foldwise.arrays import Floats
from foldwise.errors import FileError
from foldwise.fileio.atomic import replacing
from foldwise.fileio.tables.axis import entry_name, labels_of
from foldwise.fileio.tables.entries import Shapes
from foldwise.fileio.tables.numerals import Date, Stored
from foldwise.fileio.tables.table import tidy
from foldwise.fileio.tables.workbook import MOST_COLUMNS, MOST_ROWS
from foldwise.fileio.text import PathLike

Labels: TypeAlias = Sequence[tuple[str, Sequence[str]]]
"""Columns of text, such as dates and ids, each with its header."""

_FORMULA_STARTS = ("=", "+", "-", "@", "'")
"""An apostrophe in front makes these text in a spreadsheet. A name's own is doubled."""
_SIGNED_NUMBER = re.compile(r"[-+]\d[\d.,]*")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def format_table(
    arrays: Mapping[str, Floats],
    labels: Labels = (),
    delimiter: str = ",",
    shapes: Shapes | None = None,
) -> str:
    """Delimited text for arrays that share a leading axis. `read_outcomes` reads it back exactly.

    `shapes` may bring labels for the headers.

    >>> print(format_table({"buy": np.array([1.5]), "=x": np.array([[np.nan, 2.0]])}), end="")
    buy,'=x[0],'=x[1]
    1.5,,2.0
    """
    header = [name for name, _ in labels] + _header(arrays, shapes)
    lines = [delimiter.join(_text_cell(tidy(name)) for name in header)]
    for texts, numbers in _rows(arrays, labels):
        cells = [text if _SIGNED_NUMBER.fullmatch(text) else _escaped(text) for text in texts]
        line = delimiter.join([*map(_quoted, cells), *numbers])
        # Quotes keep a row with no values from being taken for a blank line.
        lines.append(line if line.strip(delimiter) else '""' + line)
    return "\n".join(lines) + "\n"


def write_table(
    path: PathLike, arrays: Mapping[str, Floats], labels: Labels = (), shapes: Shapes | None = None
) -> None:
    """Write a workbook if `path` ends in .xlsx, tabs if it ends in .tsv, and otherwise CSV.

    Raises:
        FileError: The file cannot be written, or the table does not fit a sheet.
    """
    ending = Path(path).suffix.lower()
    with replacing(path) as stream:
        if ending == ".xlsx":
            _write_workbook(stream, path, arrays, labels, shapes)
        else:
            text = format_table(arrays, labels, "\t" if ending == ".tsv" else ",", shapes)
            # Without the mark, spreadsheets read other letters in a local code page.
            stream.write(
                text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace")
            )


def _header(arrays: Mapping[str, Floats], shapes: Shapes | None) -> list[str]:
    return [
        entry_name(name, index, labels_of(shapes[name]) if shapes else ())
        for name, array in arrays.items()
        for index in np.ndindex(array.shape[1:])
    ]


def _rows(arrays: Mapping[str, Floats], labels: Labels) -> Iterator[tuple[list[str], list[str]]]:
    """Each row's labels, and its numbers at full precision. NaN is an empty cell."""
    flat = [array.reshape(len(array), math.prod(array.shape[1:])) for array in arrays.values()]
    for place, row in enumerate(np.hstack(flat) + 0.0 if flat else ()):
        numbers = [repr(value) if value == value else "" for value in row.tolist()]
        yield [cells[place] for _, cells in labels], numbers


def _text_cell(name: str) -> str:
    return _quoted(_escaped(name))


def _escaped(text: str) -> str:
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if re.search('[",;|\t\r\n]', text) else text


def _write_workbook(
    stream: BinaryIO,
    path: PathLike,
    arrays: Mapping[str, Floats],
    labels: Labels,
    shapes: Shapes | None,
) -> None:
    # A command that writes only text starts sooner without these.
    from openpyxl import Workbook
    from openpyxl.cell import Cell, WriteOnlyCell

    header = [name for name, _ in labels] + _header(arrays, shapes)
    count = max(map(len, arrays.values()), default=0)
    if count >= MOST_ROWS or len(header) > MOST_COLUMNS:
        raise FileError(
            f'Cannot write "{path}": {count:,} rows of {len(header):,} columns do not fit a sheet. '
            "Write a .csv file."
        )
    book = Workbook(write_only=True)
    sheet = book.create_sheet("decisions")

    def cell(text: str) -> Cell | datetime.date | None:
        if isinstance(text, Date):
            return (datetime.datetime if " " in text else datetime.date).fromisoformat(text)
        if not text:
            return None
        # The type is stated, or openpyxl would take =A1 for a formula and round to 16 digits.
        result = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", text))
        result.data_type = "n" if isinstance(text, Stored) else "s"
        if result.data_type == "s" and text.startswith(_FORMULA_STARTS):
            result.quotePrefix = True  # It then stays text when the cell is edited.
        return result

    sheet.append([cell(str(name)) for name in header])
    for texts, numbers in _rows(arrays, labels):
        sheet.append([*map(cell, texts), *(cell(Stored(number)) for number in numbers)])
    book.save(stream)
