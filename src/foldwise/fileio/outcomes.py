"""Tables with one outcome a row, and headers such as demand, inflow[3] and inflow[1, 2]."""

import math
import re
import warnings
from collections.abc import Mapping
from difflib import get_close_matches

import numpy as np

from foldwise.arrays import Floats
from foldwise.errors import FoldwiseWarning
from foldwise.fileio.table import Table, read_table, tidy
from foldwise.fileio.text import PathLike
from foldwise.size_limits import limits

_INDEX = re.compile(r"\[( ?-?\d{1,18} ?(?:, ?-?\d{1,18} ?)*)\]$")
_LOOSE_INDEX = re.compile(r"[\W\d_]{1,40}$")
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
"""An apostrophe in front makes these text in a spreadsheet. A name's own is doubled."""


class _Headers:
    """Finds the array and the index that a header cell names."""

    def __init__(self, names: list[str]) -> None:
        self.exact = {tidy(name): name for name in names}
        self.folded: dict[str, str | None] = {}
        for name in names:
            key = tidy(name).casefold()
            self.folded[key] = None if key in self.folded else name

    def find(self, cell: str) -> tuple[str, tuple[int, ...]] | None:
        cell = tidy(cell)
        for text in dict.fromkeys([cell.removeprefix("'"), cell]):
            if (name := self._name(text)) is not None:
                return name, ()
            index = _INDEX.search(text)
            if index and (name := self._name(text[: index.start()])) is not None:
                return name, tuple(int(part) for part in index[1].split(","))
        return None

    def _name(self, text: str) -> str | None:
        return self.exact.get(text.strip(), self.folded.get(text.strip().casefold()))


def read_outcomes(
    path: PathLike,
    shapes: Mapping[str, tuple[int, ...]],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> dict[str, Floats]:
    """An array for each name, with a leading axis over the rows. What is not given is NaN."""
    headers = _Headers(list(shapes))
    table = read_table(
        path,
        lambda cell: headers.find(cell) is not None,
        encoding=encoding,
        decimal=decimal,
        short_rows=True,
    )
    columns: dict[tuple[str, int], int] = {}
    ignored = []
    for column, cell in enumerate(table.header):
        if found := headers.find(cell):
            name, index = found
            entry = name, _flat(table, cell, name, index, shapes[name])
            if columns.setdefault(entry, column) != column:
                raise table.header_error(f'two columns give "{cell}". Remove one.')
        elif cell or any(row.cells[column] for row in table.rows):
            ignored.append(cell or f"column {column + 1}")
    _check_ignored(table, ignored, [name for name, _ in columns], shapes)
    count = len(table.rows)
    total = sum(math.prod(shape) for shape in shapes.values())
    limits.check("entries", count * total, f'"{path}"', "Split the file.")
    numbers = table.numbers(list(columns.values()), gaps=True)
    arrays = {name: np.full((count, math.prod(shape)), np.nan) for name, shape in shapes.items()}
    for place, (name, flat) in enumerate(columns):
        arrays[name][:, flat] = numbers[:, place]
    return {name: arrays[name].reshape(count, *shape) for name, shape in shapes.items()}


def _flat(
    table: Table, cell: str, name: str, index: tuple[int, ...], shape: tuple[int, ...]
) -> int:
    if not index and math.prod(shape) == 1:
        return 0
    if len(index) == len(shape) and all(0 <= i < n for i, n in zip(index, shape, strict=True)):
        return int(np.ravel_multi_index(index, shape))
    raise table.header_error(
        f'"{cell}" is not an entry of "{name}", which has shape {shape}. '
        f"Indices count from 0: use {_span(name, shape)}."
    )


def _check_ignored(
    table: Table, ignored: list[str], given: list[str], shapes: Mapping[str, tuple[int, ...]]
) -> None:
    """Refuse a header that is close to a name that lacks columns, and warn about the others."""
    missing = {name: math.prod(shape) for name, shape in shapes.items()}
    for name in given:
        missing[name] -= 1
    lacking = {tidy(name).casefold(): name for name in shapes if missing[name]}
    for cell in ignored[:200]:
        stem = _LOOSE_INDEX.sub("", cell).casefold()
        for text in (cell.casefold(), stem):
            if close := get_close_matches(text[:200], lacking, n=1, cutoff=0.8):
                name = lacking[close[0]]
                raise table.header_error(
                    f'the column "{cell}" looks like a misspelling of "{name}". '
                    f"Use {_span(name, shapes[name])}, or remove the column."
                )
    listed = ", ".join(f'"{cell[:40]}"' for cell in ignored[:8]) + ", ..." * (len(ignored) > 8)
    if not given:
        expected = ", ".join(_span(name, shapes[name]) for name in list(shapes)[:8])
        raise table.header_error(
            f"none of the columns {listed} names a random value. "
            + (f"Use headers such as {expected}." if shapes else "The model has none to give.")
        )
    if table.guessed and not "".join(ignored).isascii() and not "".join(lacking).isascii():
        raise table.header_error(f"the columns {listed} name no random value. Check their names.")
    if ignored:
        message = f'"{table.file}": these columns name no random value and are ignored: {listed}.'
        warnings.warn(message, FoldwiseWarning, stacklevel=3)


def _label(name: str, index: tuple[int, ...]) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def _span(name: str, shape: tuple[int, ...]) -> str:
    first, last = _label(name, (0,) * len(shape)), _label(name, tuple(n - 1 for n in shape))
    return f'"{first}"' if first == last else f'"{first}" to "{last}"'


def format_table(columns: Mapping[str, Floats | float]) -> str:
    """CSV text for arrays that share a leading axis. `read_outcomes` reads it back exactly.

    >>> print(format_table({"buy": np.array([1.5]), "=x": np.array([[np.nan, 2.0]])}), end="")
    buy,'=x[0],'=x[1]
    1.5,,2.0
    """
    arrays = {name: np.asarray(array, dtype=float) for name, array in columns.items()}
    header = [
        _text_cell(_label(name, index))
        for name, array in arrays.items()
        for index in np.ndindex(array.shape[1:])
    ]
    flat = [array.reshape(len(array), math.prod(array.shape[1:])) for array in arrays.values()]
    lines = [",".join(header)]
    for row in np.hstack(flat) + 0.0 if flat else ():
        line = ",".join(map(repr, row.tolist())).replace("nan", "")
        # Quotes keep a row with no values from being taken for a blank line.
        lines.append(line if line.strip(",") else '""' + line)
    return "\n".join(lines) + "\n"


def _text_cell(name: str) -> str:
    name = tidy(name)
    name = "'" + name if name.startswith(_FORMULA_STARTS) else name
    return '"' + name.replace('"', '""') + '"' if re.search('[",;|]', name) else name
