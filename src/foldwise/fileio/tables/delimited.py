"""Splitting text into rows of cells, by a delimiter that is declared or has to be found."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from foldwise.errors import FileError
from foldwise.fileio.tables.header import SAMPLE, find_header, header_cells
from foldwise.fileio.tables.numerals import is_number
from foldwise.fileio.tables.table import IsWanted, Origin, Row

NO_DELIMITER = "\x1f"
"""A character that no text holds, for a table of one column."""
_DELIMITERS = "\t;|,"
_DECLARED = re.compile(r'\n*"?sep=(.)"?[,;\t ]*\n', re.I)
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_MARKUP = re.compile(r"(```+|~~~+) ?\w*|(?i:sep)=.?")
"""The fences around a table that was copied from Markdown, and a second export's sep= line."""


def find_delimiter(content: str, origin: Origin, is_wanted: IsWanted) -> str:
    """The delimiter on a sep= line, or else the one that suits the first rows best."""
    if declared := _DECLARED.match(content):
        if declared[1] not in _DELIMITERS + " :":
            raise FileError(
                f"{origin.name}: sep={declared[1]} is not a delimiter. Use , or ; or a tab."
            )
        return declared[1]
    samples = {delimiter: _sample(content, delimiter, origin) for delimiter in _DELIMITERS + " "}
    merits = {delimiter: _merit(rows, delimiter, is_wanted) for delimiter, rows in samples.items()}
    best = max(merits, key=merits.__getitem__)
    if best != "," and (merits[best] != merits[","] or merits[best][1]):
        return best
    # Below a lone name, a comma is part of a number.
    place = find_header(samples[","], is_wanted)
    lone = place is not None and len(header_cells(samples[","][place], is_wanted)) == 1
    return NO_DELIMITER if lone else ","


def split_rows(content: str, delimiter: str, origin: Origin) -> Iterator[Row]:
    """The rows that are not blank. A lone pair of quotes marks a row of empty cells that counts."""
    declared = _DECLARED.match(content)
    first = 1 + (declared[0].count("\n") if declared else 0)
    last = ""

    def lines() -> Iterator[str]:
        nonlocal last
        for found in _LINE.finditer(content, declared.end() if declared else 0):
            # The strict reader takes no blank between a closing quote and the delimiter.
            last = padding.sub('"', found[0]) if '"' in found[0] else found[0]
            yield last

    ends = re.escape("," if delimiter == NO_DELIMITER else delimiter)
    padding = re.compile(f'"[ ]+(?=[{ends}\n]|$)' if delimiter != " " else "(?!)")
    split_at = "," if delimiter == NO_DELIMITER else delimiter
    reader = csv.reader(lines(), delimiter=split_at, skipinitialspace=True, strict=True)
    line, gap, delimited_gap = first, 0, 0
    try:
        for cells in reader:
            if delimiter == NO_DELIMITER and len(cells) > 1:
                cells = [last if '"' not in last else ",".join(cells)]
            cells = list(map(str.strip, cells))
            if not any(cells) and last.count('"') != 2:
                gap, delimited_gap = gap + 1, delimited_gap + (len(cells) > 1)
            elif not (_MARKUP.fullmatch(cells[0]) and not any(cells[1:])):
                yield Row(line, cells, gap, delimited_gap)
                gap = delimited_gap = 0
            line = first + reader.line_num
    except csv.Error as error:
        raise FileError(
            f"{origin.at(line)}: cannot split this row into cells ({error}). "
            "Check its quotes, and that the file is whole."
        ) from error


def _sample(content: str, delimiter: str, origin: Origin) -> list[Row]:
    rows: list[Row] = []
    try:
        rows.extend(islice(split_rows(content, delimiter, origin), SAMPLE))
    except FileError:
        return rows if len(rows) > 1 else []
    return rows


def _merit(sample: list[Row], delimiter: str, is_wanted: IsWanted) -> tuple[int, int, int]:
    """The wanted names that a delimiter reveals, its rows of numbers, and minus their texts."""
    if delimiter == " " and not _aligned(sample):
        return -1, 0, 0
    names = max((sum(map(is_wanted, header_cells(row, is_wanted))) for row in sample), default=0)
    blank = delimiter.isspace()  # At the end of a line, a blank separates nothing.
    split = [row for row in sample if (row.extent if blank else len(row.cells)) > 1]
    numeric = [row.cells for row in split if any(map(is_number, row.cells))]
    texts = sum(bool(cell) and not is_number(cell) for cells in numeric for cell in cells)
    return names, len(numeric), -texts


def _aligned(rows: list[Row]) -> bool:
    """Whether blanks separate these rows into columns, rather than digits into groups."""
    plain = [row for row in rows if not row.cells[0].startswith("#")]
    wholes = [" ".join(row.cells) for row in plain if row is not rows[0]]
    return (
        len({row.extent for row in plain}) == 1
        and not any(mark in whole for whole in wholes for mark in _DELIMITERS)
        and not all(map(is_number, wholes))
    )
