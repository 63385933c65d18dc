"""A discrete law from a table with one outcome a row."""

from collections.abc import Iterable, Sequence

from foldwise.arrays import Floats
from foldwise.errors import FileError
from foldwise.fileio.table import Table, read_table, tidy
from foldwise.fileio.text import PathLike

_WEIGHTS = {"probability", "probabilities", "prob"}


def read_distribution(
    path: PathLike,
    columns: str | Sequence[str] | None = None,
    probability: str | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[Floats, Floats | None]:
    """The outcomes and, if their column is named, the probabilities.

    One name gives shape (n,) and a list gives (n, k). With no `columns`, every column but the
    probability is read, and a lone one gives shape (n,).
    """
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        names = [] if columns is None else [columns]
    elif not (names := list(columns)):
        raise FileError("columns is empty. Name at least one column, or leave the option out.")
    asked = names + ([] if probability is None else [probability])
    for name in asked:
        if not isinstance(name, str):
            raise FileError(f"{name!r} is not a header name. Name each column with a string.")
    keys = {_key(name) for name in asked}
    table = read_table(
        path, lambda cell: _key(cell) in keys, encoding=encoding, decimal=decimal, short_rows=False
    )
    weights = [] if probability is None else [_column(table, probability)]
    chosen = [_column(table, name) for name in names] or _all_but(table, weights)
    advice = "" if names else " If the column is not part of the law, pass columns=[...]."
    numbers = table.numbers(chosen + weights, gaps=False, advice=advice)
    if weights and numbers[:, -1].min() < 0:
        row = table.rows[int(numbers[:, -1].argmin())]
        raise table.cell_error(row, weights[0], "the probability is negative. Correct it.")
    lone = isinstance(columns, str) or (columns is None and len(chosen) == 1)
    return numbers[:, 0] if lone else numbers[:, : len(chosen)], numbers[:, -1] if weights else None


def _key(name: str) -> str:
    return tidy(name).casefold()


def _column(table: Table, name: str) -> int:
    header = list(enumerate(table.header))
    found = [place for place, cell in header if cell == tidy(name)]
    found = found or [place for place, cell in header if _key(cell) == _key(name)]
    if len(found) > 1:
        raise table.header_error(f'several columns are called "{name}". Rename all but one.')
    if not found:
        listed = ", ".join(f'"{cell[:40]}"' for cell in table.header[:20])
        raise table.header_error(f'there is no column "{name}". Choose among {listed}.')
    return found[0]


def _all_but(table: Table, weights: list[int]) -> list[int]:
    """Every other column, less those that have neither a name nor a value."""
    chosen = []
    for place, name in enumerate(table.header):
        if place in weights or not (name or any(row.cells[place] for row in table.rows)):
            continue
        if not name:
            raise table.header_error(
                f"column {place + 1} has no name, and may hold row numbers. "
                "Name it, or pass columns=[...] to leave it out."
            )
        if not weights and _key(name) in _WEIGHTS:
            raise table.header_error(
                f'"{name}" would be read as a random value. Pass probability="{name}" if it '
                "weighs the outcomes, or list it in columns=[...] if it does not."
            )
        chosen.append(place)
    if not chosen:
        raise table.header_error("there are only probabilities. Add a column of values.")
    return chosen
