"""From a file to a table, whether the file is delimited text or a workbook."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from foldwise.errors import FileError
from foldwise.fileio.tables.body import Body, is_double_spaced
from foldwise.fileio.tables.delimited import find_delimiter, split_rows
from foldwise.fileio.tables.header import SAMPLE, checked_header, has_header
from foldwise.fileio.tables.numerals import is_number
from foldwise.fileio.tables.table import Column, IsWanted, Origin, Row, Table, tidy
from foldwise.fileio.tables.workbook import in_sheet_order, is_workbook, sheet_rows
from foldwise.fileio.text import PathLike, as_text, read_bytes
from foldwise.fileio.warning import warn
from foldwise.size_limits import limits


@dataclass(frozen=True)
class Request:
    """What a reader wants of a table."""

    is_wanted: IsWanted
    entries: int
    """The numbers that the reader will keep for each row."""
    distribution: bool = False
    """The rows are the outcomes of one distribution, so they are whole and limited in number."""
    every_column: bool = False
    blank_rows: bool = False
    """A row of empty cells is an outcome of which nothing is known."""
    is_label: IsWanted = lambda _: False
    """What marks the header instead, in a table that has no wanted name."""

    @property
    def most_rows(self) -> float:
        rows = limits.get("entries") / max(self.entries, 1)
        return min(rows, limits.get("scenarios")) if self.distribution else rows

    def check_rows(self, count: int, culprit: str) -> None:
        if self.distribution:
            limits.check("scenarios", count, culprit, "Use a sample of its rows.")
        limits.check("entries", count * self.entries, culprit, "Split the table.")


def read_table(path: PathLike, request: Request, encoding: str | None, sheet: str | None) -> Table:
    """The table in a file, without its titles, notes and repeated headers.

    Raises:
        FileError: The file cannot be read, or holds no table with a header.
        LimitError: The table is larger than `fw.limits` allows.
    """
    origin, rows = _rows(path, request, encoding, sheet)
    if not rows:
        raise FileError(f"{origin.name} is empty. Give it a header and one row an outcome.")
    if not has_header(rows, request.is_wanted) and has_header(rows, request.is_label):
        request = replace(request, is_wanted=request.is_label, blank_rows=False)
    place, header = checked_header(rows, origin, request.is_wanted)
    names = [tidy(name) for name in header.cells[: header.extent]]
    wanted = [column for column, name in enumerate(names) if request.is_wanted(name)]
    if request.every_column or not wanted:
        wanted = [column for column, name in enumerate(names) if name]
    body = Body(origin, rows[:place], header, wanted, request.is_wanted, not request.distribution)
    rows = body.outcomes(rows[place + 1 :])
    if not rows:
        raise FileError(
            f"{origin.name} has no numbers below its header on {origin.unit} {header.line}. "
            "Add one row an outcome."
        )
    if is_double_spaced(rows):
        rows = [Row(row.line, row.cells) for row in rows]
    # A row that lacks even its label is only spacing.
    if request.blank_rows and len(wanted) == len(list(filter(None, names))):
        rows = _with_blank_rows(rows, origin, request, lone=len(wanted) == 1)
    padding = len(rows) * len(names) - sum(len(row.cells) for row in rows)
    limits.check("entries", padding, origin.name, "Remove the columns that are empty.")
    columns: list[Column] = [[row.cell(column) for row in rows] for column in range(len(names))]
    lines = np.array([row.line for row in rows], dtype=np.int64)
    apart = np.array([row.gap > 0 for row in rows]) & (lines > lines[0])
    return Table(origin, names, header.line, columns, lines, apart)


def _rows(
    path: PathLike, request: Request, encoding: str | None, sheet: str | None
) -> tuple[Origin, list[Row]]:
    data = read_bytes(path)
    if is_workbook(data):
        origin, rows = sheet_rows(data, path, sheet, request.is_wanted, request.is_label)
        rows = _limited(rows, request, f"The part of {origin.name} read so far")
        return origin, in_sheet_order(rows, origin)
    if sheet is not None:
        raise FileError(
            f'"{path}" is no .xlsx workbook, so it has no sheet "{sheet}". Leave it out.'
        )
    text = as_text(data, path, encoding)
    origin = Origin(f'"{path}"', "line", guessed=text.guessed)
    delimiter = find_delimiter(text.content, origin, request.is_wanted)
    if text.content.count("\n") > request.most_rows + SAMPLE:
        # The rows are counted before any is kept.
        count = sum(map(_has_number, split_rows(text.content, delimiter, origin)))
        if count > request.most_rows + SAMPLE:
            request.check_rows(count, origin.name)
    rows = split_rows(text.content, delimiter, origin)
    return replace(origin, delimiter=delimiter), list(rows)


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _limited(rows: Iterable[Row], request: Request, culprit: str) -> Iterator[Row]:
    """The rows, up to a limit that leaves room for titles and footers."""
    most = request.most_rows + SAMPLE
    for count, row in enumerate(rows):
        if count > most:
            request.check_rows(count, culprit)
        yield row


def _with_blank_rows(rows: list[Row], origin: Origin, request: Request, lone: bool) -> list[Row]:
    """Add the rows of empty cells above each row. In a `lone` column, those are empty lines."""
    counts = [row.gap if lone else row.delimited_gap for row in rows]
    if not any(counts):
        return rows
    request.check_rows(len(rows) + sum(counts), origin.name)
    result: list[Row] = []
    for row, count in zip(rows, counts, strict=True):
        result += [Row(line, []) for line in range(row.line - count, row.line)]
        result.append(Row(row.line, row.cells))
    warn(
        f"{origin.at_each([row.line for row in result if not row.cells])}: an empty row is read as "
        f"an outcome in which nothing is seen yet. Remove the {origin.unit} if it is only spacing."
    )
    return result
