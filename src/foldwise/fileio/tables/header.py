"""Finding a table's header among the titles and notes above it."""

import re
from collections import Counter

from foldwise.fileio.tables.numerals import MISSING, is_number
from foldwise.fileio.tables.table import IsWanted, Origin, Row, key, quoted
from foldwise.fileio.warning import warn

SAMPLE = 60
"""The header is looked for in this many rows, which is more than a page of titles."""
MISTYPED = re.compile(r"[-+<>~]?([.,]?\d|(?i:inf|infinity)$)|#[A-Z]|[-?]$|.*\d[.,]\d+$")
"""A mistyped number, a dash or a spreadsheet's error code, which is hardly a name or a note."""
_COMMENTED = re.compile(r"(?:#+|%+|//) *(.+)")
_RULE = re.compile(r"[-=_:+| ]*[-=_]{3}[-=_:+| ]*|:-+:?|-+:")
_UNIT = re.compile(r"\[.*\]|\(\D*\)")
_OPEN_INDEX, _MORE_INDEX = re.compile(r".*\[[\d, ]+"), re.compile(r"\d+ *\]?")


def header_cells(row: Row, is_wanted: IsWanted) -> list[str]:
    """A row read as a header: with no comment sign, and an unquoted inflow[1,2] in one piece."""
    cells: list[str] = []
    for cell in row.cells:
        if cells and _MORE_INDEX.fullmatch(cell) and _OPEN_INDEX.fullmatch(cells[-1]):
            cells[-1] += "," + cell
        else:
            cells.append(cell)
    cells = _rejoined(cells, is_wanted)
    found = _COMMENTED.fullmatch(cells[0])
    if found and is_wanted(found[1]) and not is_wanted(cells[0]):
        cells[0] = found[1]
    return cells


def _rejoined(cells: list[str], is_wanted: IsWanted) -> list[str]:
    """The cells with an unquoted inflow[May, North] in one piece."""
    joined: list[str] = []
    opened = None
    for cell in cells:
        if "[" in cell:
            opened = None if cell.endswith("]") else len(joined)
        joined.append(cell)
        if opened is not None and cell.endswith("]"):
            if is_wanted(whole := ", ".join(joined[opened:])):
                joined[opened:] = [whole]
            opened = None
    return joined


def is_decoration(row: Row) -> bool:
    """Whether a row is a ruled line, or holds nothing but units in brackets."""
    filled = [cell for cell in row.cells if cell]
    return bool(filled) and any(all(map(form.fullmatch, filled)) for form in (_RULE, _UNIT))


def has_header(rows: list[Row], is_wanted: IsWanted) -> bool:
    """Whether one of the first rows has a wanted name."""
    return any(any(map(is_wanted, header_cells(row, is_wanted))) for row in rows[:SAMPLE])


def find_header(rows: list[Row], is_wanted: IsWanted) -> int | None:
    """The place of the header among the first rows, or None if the table begins with values."""
    place = _named(rows[:SAMPLE], is_wanted)
    return _plain(rows[:SAMPLE]) if place is None else place


def checked_header(rows: list[Row], origin: Origin, is_wanted: IsWanted) -> tuple[int, Row]:
    """The header's place and its cells, with a warning if another row could be the header.

    Raises:
        FileError: There is no header, or the wanted names run down a column.
    """
    sample = rows[:SAMPLE]
    place = find_header(sample, is_wanted)
    if place is None:
        raise origin.error(
            f"{origin.at(rows[0].line)}: the table begins with values. "
            f"Add a {origin.unit} above them that names the columns."
        )
    header = rows[place]._replace(cells=header_cells(rows[place], is_wanted))
    if header.cells[0] == "#" and header.extent == _width(sample[place:]) + 1:
        del header.cells[0]  # NumPy writes "# a b" above columns that blanks separate.
    if any(map(is_wanted, header.cells)):
        _refuse_names_in_a_column(sample, place, origin, is_wanted)
    elif place and not header.gap and rows[place - 1].extent == header.extent:
        warn(
            f"{origin.name}: {origin.unit} {rows[place - 1].line} is read as a title and "
            f'{origin.unit} {header.line}, "{header.cells[0][:40]}", as the header. '
            "Name the columns to read to be sure."
        )
    if skipped := _values_above(rows[:place], is_wanted):
        warn(
            f"{origin.at_each(skipped)}: these numbers stand above the header on {origin.unit} "
            f"{header.line}, and are not read. If they are outcomes, give all rows one header."
        )
    return place, header


def long_table_advice(header: list[str], column: str, names: list[str]) -> str:
    """What to say of a table that has a row, and not a column, for each name."""
    return (
        f"this is a long (tidy) table: its header is {quoted(header)}, and {quoted(names)} "
        f'stand{"s" * (len(names) == 1)} in the column "{column}". Give each name its own column '
        "and each outcome one row, for example with DataFrame.pivot or a pivot table."
    )


def _width(rows: list[Row]) -> int:
    """The usual number of cells in a row of values."""
    numeric = [row for row in rows if any(map(is_number, row.cells))] or rows
    return Counter(row.extent for row in reversed(numeric)).most_common(1)[0][0]


def _named(rows: list[Row], is_wanted: IsWanted) -> int | None:
    """The row with the most wanted names. A title may hold one too, so the later row wins a tie."""
    best, most, names_of_best, values_seen = None, 0, set[str](), False
    for place, row in enumerate(rows):
        cells = header_cells(row, is_wanted)
        count, values = sum(map(is_wanted, cells)), any(map(is_number, cells))
        names = {key(cell) for cell in cells if cell}
        if values_seen and names == names_of_best:
            break  # The header is repeated, as when two exports are joined.
        if count == most > 0 and not values and _values_above(rows[best:place], is_wanted):
            break  # So it is here, though with other labels.
        if count > most or (count == most > 0 and not values):
            best, most, names_of_best, values_seen = place, count, names, False
        elif most and values:
            values_seen = True
            if row.extent >= _width(rows):
                break
    return best


def _plain(rows: list[Row]) -> int | None:
    """The last row of words above the values. Titles and notes may stand above it."""
    best, widest, width = None, 0, _width(rows) if rows else 0
    for place, row in enumerate(rows):
        if best is not None and is_decoration(row):
            continue
        filled = [cell for cell in header_cells(row, lambda _: False) if cell]
        values = [is_number(cell) or cell.lower() in MISSING for cell in filled]
        if widest == width and any(map(MISTYPED.match, filled)):
            break
        if any(values):
            # A note such as "Year, 2024" is narrower than the table; a row of data is not.
            if values[0] or (row.extent >= width and filled[0][0] != "#") or widest == width:
                break
        elif row.extent >= max(widest, 1):
            best, widest = place, min(row.extent, width)
    return best


def _values_above(titles: list[Row], is_wanted: IsWanted) -> list[int]:
    """The lines above the header that have a number below a wanted name."""
    columns: list[int] = []
    lines = []
    for row in titles:
        if any(is_number(row.cell(column)) for column in columns):
            lines.append(row.line)
        elif row.extent > 1:
            named = enumerate(header_cells(row, is_wanted))
            columns = [column for column, cell in named if is_wanted(cell)] or columns
    return lines


def _refuse_names_in_a_column(
    rows: list[Row], place: int, origin: Origin, is_wanted: IsWanted
) -> None:
    """Name the layout if the supposed header is a row of data whose label is a wanted name."""
    row = rows[place]
    column = next((column for column, cell in enumerate(row.cells) if is_wanted(cell)), None)
    if column is None or any(is_number(other.cell(column)) for other in rows[place:]):
        return
    if not any(is_number(cell) and not is_wanted(cell) for cell in row.cells):
        return
    cells = [other.cell(column) for other in rows[place:]]
    names = list(dict.fromkeys(filter(is_wanted, cells)))
    above = _plain(rows)
    if above is not None and above < place and sum(map(is_number, row.cells[column:])) < 2:
        header = rows[above]
        advice = long_table_advice(header.cells, header.cell(column), names)
        raise origin.error(f"{origin.at(header.line)}: {advice}")
    if len(names) > 1 or sum(map(is_number, row.cells)) > 1:
        raise origin.error(
            f"{origin.at(row.line)}: the names {quoted(names)} run down column {column + 1}, so "
            "this table is transposed or long. Give each name a column and each outcome a row."
        )
