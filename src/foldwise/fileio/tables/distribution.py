"""A discrete distribution from a table with one outcome a row."""

from collections.abc import Iterable, Sequence

from foldwise.arrays import Floats
from foldwise.errors import FileError
from foldwise.fileio import inputs
from foldwise.fileio.tables.layout import scale_of, warn_of_long_table, warn_of_probabilities
from foldwise.fileio.tables.reading import Request, read_table
from foldwise.fileio.tables.summaries import summary_rows
from foldwise.fileio.tables.table import Table, key, quoted, tidy
from foldwise.fileio.tables.values import check_cells, parsed
from foldwise.fileio.text import PathLike

_PLAINLY_PROBABILITY = {"probability", "probabilities", "prob"}


def read_distribution(
    path: PathLike,
    columns: str | Sequence[str] | None = None,
    probability: str | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> tuple[Floats, Floats | None]:
    """The outcomes and, if their column is named, the probabilities.

    One name gives shape (n,) and a list gives (n, k). With no `columns`, every column but the
    probability is read, and a lone one gives shape (n,).

    Raises:
        FileError: The file cannot be read, or a column or a cell is missing or unclear.
        LimitError: The table is larger than `fw.limits` allows.
    """
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        names = [] if columns is None else [columns]
    elif not (names := list(columns)):
        raise FileError("columns is empty. Name at least one column, or leave the option out.")
    asked = names + ([] if probability is None else [probability])
    for name in asked:
        if not isinstance(name, str):
            raise FileError(f"{name!r} is not a header name. Name each column with a string.")
    keys = {key(name) for name in asked}
    request = Request(
        lambda cell: key(cell) in keys, len(names), distribution=True, every_column=not names
    )
    table = read_table(path, request, encoding, sheet)
    inputs.note(path)
    weights = [] if probability is None else [_column(table, probability)]
    chosen = [_column(table, name) for name in names] or _all_but(table, weights)
    values = parsed(table, chosen + weights, decimal)
    # Probabilities that are complete as they stand leave no room for a summary row.
    if not (weights and scale_of(values[:, -1])):
        kept = ~summary_rows(table, chosen + weights, values, values[:, -1] if weights else None)
        table, values = table.only(kept), values[kept]
    advice = "" if names else " If the column is not a random value, pass columns=[...]."
    check_cells(table, chosen + weights, values, gaps=False, advice=advice)
    if len(chosen) == 1:
        warn_of_long_table(table, chosen[0], values[:, 0])
    if not weights:
        warn_of_probabilities(table, chosen if names else [], values)
    lone = isinstance(columns, str) or (columns is None and len(chosen) == 1)
    outcomes = values[:, 0] if lone else values[:, : len(chosen)]
    return outcomes, _probabilities(table, weights[0], values[:, -1]) if weights else None


def _column(table: Table, name: str) -> int:
    header = list(enumerate(table.header))
    found = [place for place, cell in header if cell == tidy(name)]
    found = found or [place for place, cell in header if key(cell) == key(name)]
    if len(found) > 1:
        raise table.header_error(f'several columns are called "{name}". Rename all but one.')
    if not found:
        listed = quoted(table.header, 20)
        raise table.header_error(f'there is no column "{name}". Choose among {listed}.')
    return found[0]


def _all_but(table: Table, weights: list[int]) -> list[int]:
    """Every other column, less those that have neither a name nor a value."""
    chosen = []
    for place, name in enumerate(table.header):
        if place in weights or not (name or table.is_filled(place)):
            continue
        if not name:
            raise table.header_error(
                f"column {place + 1} has no name, and may hold row numbers. "
                "Name it, or pass columns=[...] to leave it out."
            )
        if not weights and key(name) in _PLAINLY_PROBABILITY:
            raise table.header_error(
                f'"{name}" would be read as a random value. Pass probability="{name}" if it '
                "weighs the outcomes, or list it in columns=[...] if it does not."
            )
        chosen.append(place)
    if not chosen:
        raise table.header_error("there are only probabilities. Add a column of values.")
    return chosen


def _probabilities(table: Table, column: int, weights: Floats) -> Floats:
    if weights.min() < 0:
        row = int(weights.argmin())
        raise table.cell_error(row, column, "the probability is negative. Correct it.")
    return weights / (scale_of(weights) or 1)
