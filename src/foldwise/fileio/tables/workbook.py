"""The rows of one sheet in an .xlsx workbook, through openpyxl."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING

from foldwise.errors import FileError, FoldwiseError
from foldwise.fileio.tables.header import SAMPLE, header_cells
from foldwise.fileio.tables.numerals import Date, Stored, Uncomputed
from foldwise.fileio.tables.table import IsWanted, Origin, Row, quoted
from foldwise.fileio.text import PathLike, plain_blanks
from foldwise.size_limits import limits

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384
"""The size of a sheet, by the format's definition."""
_LARGE_PART, _DENSEST = 10_000_000, 200
"""Cells carry their own addresses, so no large part of a real workbook packs 200 to 1."""


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def sheet_rows(
    data: bytes, path: PathLike, sheet: str | None, is_wanted: IsWanted
) -> tuple[Origin, Iterator[Row]]:
    """The rows of the named sheet, or else of the only one that could be meant.

    Raises:
        FileError: The workbook is damaged, or the sheet is missing or has to be named.
        LimitError: The workbook is larger than `fw.limits` allows once it is unpacked.
    """
    with _guarded(path):
        reader = _Reader(data, path)
        title = reader.named(sheet) if sheet is not None else reader.only(is_wanted)
    return Origin(f'"{path}", sheet "{title}"'), reader.rows(title)


class _Reader:
    def __init__(self, data: bytes, path: PathLike) -> None:
        self._data, self._path = data, path
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_archive(archive, path)
            settings = archive.read("xl/workbook.xml")
        # A program that computes nothing may store 0 for each formula, and ask for recalculation.
        self._zero_is_unset = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
        self._book = self._open(values=True)

    def named(self, sheet: str) -> str:
        titles, name = [each.title for each in self._book.worksheets], str(sheet)
        alike = [title for title in titles if title.strip().casefold() == name.strip().casefold()]
        if name not in titles and len(alike) != 1:
            raise FileError(
                f'"{self._path}" has no sheet "{name[:40]}". Name one of {quoted(titles, 20)}.'
            )
        return name if name in titles else alike[0]

    def only(self, is_wanted: IsWanted) -> str:
        """The one visible sheet that is filled, or that has a wanted column."""
        titles = [each.title for each in self._book.worksheets if each.sheet_state == "visible"]
        tops = {title: list(islice(self.rows(title), SAMPLE)) for title in titles}
        filled = [title for title in titles if tops[title]]
        named = [
            title
            for title in filled
            if any(any(map(is_wanted, header_cells(row, is_wanted))) for row in tops[title])
        ]
        choices = named or filled or titles[:1]
        if len(choices) != 1:
            choices = choices or [each.title for each in self._book.worksheets]
            raise FileError(
                f'"{self._path}" has several sheets that could hold the table: {quoted(choices)}. '
                f'Name one, as in sheet="{choices[0]}".'
            )
        return choices[0]

    def rows(self, title: str) -> Iterator[Row]:
        sheet, formulas = self._book[title], self._formulas(title)
        sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
        source = enumerate(islice(sheet.iter_rows(), MOST_ROWS), start=1)
        gap, size, formula_line = 0, 0, 0
        written: tuple[ReadOnlyCell, ...] = ()
        while True:
            with _guarded(self._path):
                if not (batch := list(islice(source, 100))):
                    return
                rows = []
                for line, cells in batch:
                    texts = [_text(cell.value) for cell in cells]
                    for column in self._perhaps_unset(cells):
                        while formula_line < line:
                            formula_line, written = formula_line + 1, next(formulas)
                        if written[column].data_type == "f":
                            formula = written[column].value
                            texts[column] = Uncomputed(getattr(formula, "text", None) or formula)
                    size += len(texts)
                    row = Row(line, texts, gap, gap)
                    del texts[row.extent :]
                    gap = 0 if texts else gap + 1
                    rows += [row] if texts else []
            limits.check("entries", size, f'The part of "{self._path}" read so far')
            yield from rows

    def _perhaps_unset(self, cells: Iterable["ReadOnlyCell"]) -> list[int]:
        """The cells that the file holds, but with no value, as it does an uncomputed formula."""
        return [
            column
            for column, cell in enumerate(cells)
            if cell.data_type == "n"
            and (cell.value is None or (cell.value == 0 and self._zero_is_unset))
            and hasattr(cell, "column")
        ]

    def _formulas(self, title: str) -> Iterator[tuple["ReadOnlyCell", ...]]:
        """The sheet again, opened on demand, since openpyxl gives either values or formulas."""
        sheet = self._open(values=False)[title]
        sheet.reset_dimensions()
        yield from sheet.iter_rows()

    def _open(self, *, values: bool) -> "Workbook":
        import openpyxl  # A command that reads only text starts sooner without it.

        stream = io.BytesIO(self._data)
        return openpyxl.load_workbook(stream, read_only=True, data_only=values, keep_links=False)


def _check_archive(archive: zipfile.ZipFile, path: PathLike) -> None:
    """Refuse other zip files, and any that would unpack into too much.

    The zipfile module never unpacks a part beyond the size that the archive declares for it.
    """
    if "xl/workbook.xml" not in archive.namelist():
        raise FileError(
            f'"{path}" is a zip archive, but no .xlsx workbook. Unpack it, or save it as .xlsx '
            "or CSV."
        )
    parts = archive.infolist()
    limits.check("file_bytes", sum(part.file_size for part in parts), f'"{path}", once unpacked,')
    for part in parts:
        if part.file_size > max(_LARGE_PART, _DENSEST * part.compress_size):
            raise FileError(
                f'"{path}" has a part that unpacks from {part.compress_size:,} to '
                f"{part.file_size:,} bytes, which no ordinary workbook does. Save it afresh."
            )


@contextmanager
def _guarded(path: PathLike) -> Iterator[None]:
    """Silence openpyxl's remarks on styles, and turn its many kinds of error into one."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (FoldwiseError, MemoryError, ImportError):
        raise
    except Exception as error:
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:100]
        raise FileError(
            f'"{path}" is a workbook that is cut off or damaged ({reason}). '
            "Open it in a spreadsheet program and save it again."
        ) from error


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
