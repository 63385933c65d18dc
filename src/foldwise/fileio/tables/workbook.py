"""The rows of one sheet in an .xlsx workbook, through openpyxl."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice, zip_longest

from foldwise.errors import FileError, FoldwiseError
from foldwise.fileio.tables.header import SAMPLE, has_header
from foldwise.fileio.tables.table import IsWanted, Origin, Row, quoted
from foldwise.fileio.text import PathLike
from foldwise.size_limits import limits

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384
"""The size of a sheet, by the format's definition."""
_LARGE_PART, _DENSEST = 10_000_000, 200
"""Cells carry their own addresses, so no large part of a real workbook packs 200 to 1."""


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def sheet_rows(
    data: bytes, path: PathLike, sheet: str | None, is_wanted: IsWanted, is_label: IsWanted
) -> tuple[Origin, Iterator[Row]]:
    """The rows of the named sheet, or else of the only one that could be meant.

    They come as the file lists them, and `in_sheet_order` sorts them.

    Raises:
        FileError: The workbook is damaged, or the sheet is missing or has to be named.
        LimitError: The workbook is larger than `fw.limits` allows once it is unpacked.
    """
    with _guarded(path):
        reader = _Reader(data, path)
        title = reader.named(sheet) if sheet is not None else reader.only(is_wanted, is_label)
    return Origin(f'"{path}", sheet "{title}"'), reader.rows(title)


class _Reader:
    def __init__(self, data: bytes, path: PathLike) -> None:
        import openpyxl  # A command that reads only text starts sooner without it.

        self._path = path
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_archive(archive, path)
            settings = archive.read("xl/workbook.xml")
        self._recalculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
        self._book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)

    def named(self, sheet: str) -> str:
        titles, name = [each.title for each in self._book.worksheets], str(sheet)
        alike = [title for title in titles if title.strip().casefold() == name.strip().casefold()]
        if name not in titles and len(alike) != 1:
            raise FileError(
                f'"{self._path}" has no sheet "{name[:40]}". Name one of {quoted(titles, 20)}.'
            )
        return name if name in titles else alike[0]

    def only(self, is_wanted: IsWanted, is_label: IsWanted) -> str:
        """The one visible sheet with a wanted column, or else a label, or else anything."""
        titles = [each.title for each in self._book.worksheets if each.sheet_state == "visible"]
        tops = {title: list(islice(self.rows(title), SAMPLE)) for title in titles}
        filled = [title for title in titles if tops[title]]
        named = [title for title in filled if has_header(tops[title], is_wanted)]
        labelled = [title for title in filled if has_header(tops[title], is_label)]
        choices = named or labelled or filled or titles[:1]
        if len(choices) != 1:
            choices = choices or [each.title for each in self._book.worksheets]
            raise FileError(
                f'"{self._path}" has several sheets that could hold the table: {quoted(choices)}. '
                f'Name one, as in sheet="{choices[0]}".'
            )
        return choices[0]

    def rows(self, title: str) -> Iterator[Row]:
        """The filled rows. One whose cells are out of order comes in several pieces."""
        from foldwise.fileio.tables.sheet import filled_cells

        cells = filled_cells(self._book, title, self._recalculated)
        size, line, texts = 0, 0, list[str]()
        while True:
            with _guarded(self._path):
                batch = list(islice(cells, 100))
            for cell in batch:
                if cell.row != line or cell.column <= len(texts):
                    if texts:
                        yield Row(line, texts)
                    line, texts = cell.row, []
                size += cell.column - len(texts)
                texts += [""] * (cell.column - len(texts) - 1) + [cell.text]
            limits.check("entries", size, f'The part of "{self._path}" read so far')
            if not batch:
                break
        if texts:
            yield Row(line, texts)


def in_sheet_order(rows: Iterable[Row], origin: Origin) -> list[Row]:
    """The rows from top to bottom, each in one piece and with the number of blank rows above it.

    Raises:
        FileError: The file gives one cell twice.
    """
    ordered: list[Row] = []
    for row in sorted(rows, key=lambda row: row.line):
        above = ordered[-1].line if ordered else 0
        if not ordered or row.line > above:
            gap = max(row.line - above - 1, 0)
            ordered.append(Row(row.line, row.cells, gap, gap))
            continue
        pairs = list(zip_longest(ordered[-1].cells, row.cells, fillvalue=""))
        if twice := next((pair for pair in pairs if all(pair)), None):
            raise FileError(
                f"{origin.at(row.line)}: the workbook is damaged, and gives one cell both as "
                f'"{twice[0][:40]}" and as "{twice[1][:40]}". Export it again.'
            )
        ordered[-1].cells[:] = [first or second for first, second in pairs]
    return ordered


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
