"""Tables with one outcome a row, and headers such as demand, inflow[3] and inflow[1, 2]."""

import math
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TypeAlias

import numpy as np

from foldwise.arrays import Floats
from foldwise.fileio.tables.alignment import difference
from foldwise.fileio.tables.axis import Axis, bracketed, entry_name, labels_of, read_index
from foldwise.fileio.tables.header import SAMPLE, long_table_advice
from foldwise.fileio.tables.reading import Request, read_table
from foldwise.fileio.tables.same_rows import RowLabels
from foldwise.fileio.tables.summaries import summary_rows
from foldwise.fileio.tables.table import Table, key, quoted, tidy
from foldwise.fileio.tables.values import check_cells, parsed
from foldwise.fileio.text import PathLike
from foldwise.fileio.warning import warn
from foldwise.size_limits import limits

Shapes: TypeAlias = Mapping[str, tuple[int, ...]]
"""A shape that is an `Extent` lets headers name its entries by label."""

_INDEX = re.compile(r"\[( ?-?\d{1,18} ?(?:, ?-?\d{1,18} ?)*)\]$")
_LOOSE_INDEX = re.compile(r"[\W\d_]{1,40}$")
_OBJECTIVE = re.compile("objective_*")


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What a table says of the random values."""

    arrays: dict[str, Floats]
    """An array for each name, with a leading axis over the outcomes. What is not given is NaN."""
    table: Table
    """The rows that were read."""
    labels: list[int]
    """The table's other columns, such as dates and ids, if it has one row for each outcome."""

    @property
    def row_labels(self) -> RowLabels:
        """What names the outcomes, if the table has one row for each."""
        in_rows = all(len(array) == len(self.table.lines) for array in self.arrays.values())
        return RowLabels.of(self.table, self.labels) if in_rows else RowLabels()

    def with_line(self, message: str) -> str:
        """A message about a row, which counts outcomes, with that outcome's place in its file."""
        origin, lines = self.table.origin, self.table.lines

        def located(found: re.Match[str]) -> str:
            return f"{found[1]} outcome {found[2]} ({origin.unit} {lines[int(found[2]) - 1]})"

        return f"{origin.name}: " + re.sub(r"\b([Ii]n) row (\d+)", located, message, count=1)


class _Headers:
    """Finds the array and the index that a header cell names."""

    def __init__(self, shapes: Shapes, *, escaped: bool = True) -> None:
        """With `escaped`, a leading apostrophe is first taken for the mark of text."""
        self._escaped, self._shapes = escaped, shapes
        self._labelled = {name for name, shape in shapes.items() if any(labels_of(shape))}
        self._exact = {tidy(name): name for name in shapes} | {name: name for name in shapes}
        self._folded: dict[str, str | None] = {}
        for name in shapes:
            self._folded[key(name)] = None if key(name) in self._folded else name

    def find(self, cell: str) -> tuple[str, tuple[int, ...]] | None:
        spellings = [tidy(cell).removeprefix("'"), tidy(cell)]
        for text in dict.fromkeys(spellings if self._escaped else [cell, *reversed(spellings)]):
            if (name := self._name(text)) is not None:
                return name, ()
            for start, inside in bracketed(text) if self._labelled else ():
                if (name := self._name(start)) in self._labelled:
                    # An index that no array has stands for labels that are not found.
                    return name, read_index(inside, self._shapes[name]) or (-1,)
            index = _INDEX.search(text)
            if index and (name := self._name(text[: index.start()].strip())) is not None:
                return name, tuple(int(part) for part in index[1].split(","))
        return None

    def holds(self, cell: str) -> bool:
        return self.find(cell) is not None

    def _name(self, text: str) -> str | None:
        return self._exact.get(text, self._folded.get(key(text)))


def read_outcomes(
    path: PathLike,
    shapes: Shapes,
    decisions: Shapes | None = None,
    *,
    deciding: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Outcomes:
    """The outcomes in a file. The arguments are as for `table_outcomes` and `read_table`.

    Raises:
        FileError: The file cannot be read, or a header or a cell is unclear.
        LimitError: The table is larger than `fw.limits` allows.
    """
    request = Request(_Headers(shapes).holds, _size(shapes), blank_rows=deciding)
    table = read_table(path, request, encoding, sheet)
    return table_outcomes(table, shapes, decisions, deciding=deciding, decimal=decimal)


def table_outcomes(
    table: Table,
    shapes: Shapes,
    decisions: Shapes | None = None,
    *,
    deciding: bool = False,
    decimal: str | None = None,
    every_row: bool = False,
) -> Outcomes:
    """The values that a table gives for the arrays with these `shapes`.

    Columns of `decisions`, as in a simulation's paths, are passed over. With `deciding`, the other
    columns will be copied to the output. With `every_row`, no row is taken for a summary.

    Raises:
        FoldwiseError: A header or a cell is unclear, or the table is too large.
    """
    escaped = table.origin.delimiter is not None
    headers, outputs = _Headers(shapes, escaped=escaped), _Headers(decisions or {}, escaped=escaped)
    found, others, fed_back = {}, [], False
    for column, cell in enumerate(table.header):
        entry, output = headers.find(cell), outputs.find(cell)
        # A decision may differ from a random value only by case, as D does from d.
        if output and not (entry and tidy(entry[0]) in tidy(cell)):
            fed_back = True
        elif entry:
            found[column] = entry
        elif cell or table.is_filled(column):
            others.append(column)
    others = [
        each for each in others if not (fed_back and _OBJECTIVE.fullmatch(table.header[each]))
    ]
    in_rows = not any(not index and math.prod(shapes[name]) > 1 for name, index in found.values())
    entries = _entries(table, found, shapes) if in_rows else []
    if not in_rows and all(any(labels_of(shapes[name])) for name, _ in found.values()):
        others = [] if len(others) == 1 else others  # A single one holds the labels.
    _check_others(table, others, found, shapes, headers, deciding and in_rows)
    if table.header_line is not None:
        size = len(table.lines) * _size(shapes)
        limits.check("entries", size, table.origin.name, "Split the table.")
    columns = list(found)
    values = parsed(table, columns, decimal)
    if values.size and not every_row:
        kept = ~summary_rows(table, columns, values)
        table, values = table.only(kept), values[kept]
    check_cells(table, columns, values, gaps=True)
    if not in_rows:
        return Outcomes(_one_path(table, found, values, shapes), table, [])
    count = len(values)
    arrays = {
        name: np.full((count, math.prod(shape)), np.nan, order="F")
        for name, shape in shapes.items()
    }
    for place, (name, flat) in enumerate(entries):
        arrays[name][:, flat] = values[:, place]
    shaped = {name: arrays[name].reshape(count, *shape) for name, shape in shapes.items()}
    return Outcomes(shaped, table, others)


def _size(shapes: Shapes) -> int:
    return sum(math.prod(shape) for shape in shapes.values())


def _entries(
    table: Table, found: dict[int, tuple[str, tuple[int, ...]]], shapes: Shapes
) -> list[tuple[str, int]]:
    """The name and the flat index that each column gives."""
    entries: dict[tuple[str, int], None] = {}
    for column, (name, index) in found.items():
        cell, shape = table.header[column], shapes[name]
        if not index and math.prod(shape) == 1:
            flat = 0
        elif len(index) == len(shape) and all(
            0 <= i < n for i, n in zip(index, shape, strict=True)
        ):
            flat = int(np.ravel_multi_index(index, shape))
        else:
            rule = "Entries go by label" if any(labels_of(shape)) else "Indices count from 0"
            raise table.header_error(
                f'"{cell}" is not an entry of "{name}", which has shape {shape}. '
                f"{rule}: use {entry_span(name, shape)}."
            )
        if (name, flat) in entries:
            raise table.header_error(f'two columns give "{cell}". Remove one.')
        entries[name, flat] = None
    return list(entries)


def _one_path(
    table: Table, found: dict[int, tuple[str, tuple[int, ...]]], values: Floats, shapes: Shapes
) -> dict[str, Floats]:
    """One outcome from a table in which each vector runs down a column, one entry a row."""
    count, names = len(values), [name for name, _ in found.values()]
    fitting = all(not index and shapes[name] == (count,) for name, index in found.values())
    name = next(name for name, index in found.values() if not index and math.prod(shapes[name]) > 1)
    wide = f"give each outcome one row, with the columns {entry_span(name, shapes[name])}"
    if not fitting or len(set(names)) < len(names):
        raise table.header_error(
            f'"{name}" has shape {shapes[name]}, but here it is one column of {count:,} rows, '
            "as in a long (tidy) table. A column can hold only one whole outcome. "
            f"Otherwise {wide}."
        )
    axes = [labels_of(shapes[each])[0] for each in names]
    if None in axes:
        warn(
            f'{table.origin.name}: the {count:,} rows are read, in their order, as the entries of "'
            f'{names[axes.index(None)]}" in one outcome. To be explicit, {wide}.'
        )
    rows = [
        slice(None) if axis is None else _rows_of(table, found, each, axis, wide)
        for each, axis in zip(names, axes, strict=True)
    ]
    arrays = {name: np.full((1, *shape), np.nan) for name, shape in shapes.items()}
    return arrays | {name: values[rows[place], place][None] for place, name in enumerate(names)}


def _rows_of(table: Table, found: Container[int], name: str, axis: Axis, wide: str) -> list[int]:
    """The row of each label, from whichever other column holds the labels."""
    fault = "no column holds them"
    for column in (column for column in range(len(table.header)) if column not in found):
        cells = [table.cell(row, column) for row in range(len(table.lines))]
        cells = [cell if tidy(cell) in axis.places else cell.removesuffix(".0") for cell in cells]
        given = Axis(tuple(cells))
        if given.has_labels_of(axis):
            return [given.places[text] for text in axis.texts]
        if given.places.keys() & axis.places.keys():
            fault = f'the column "{table.header[column]}" {difference(given, axis)}'
    raise table.header_error(
        f'"{name}" runs down a column and has labels, but {fault}. Give each row its label, '
        f"or {wide}."
    )


def _check_others(
    table: Table,
    others: list[int],
    found: dict[int, tuple[str, tuple[int, ...]]],
    shapes: Shapes,
    headers: _Headers,
    copied: bool,
) -> None:
    """Refuse other columns that suggest a mistake, and warn of those that may hold values."""
    missing = {name: math.prod(shape) for name, shape in shapes.items()}
    for name, index in found.values():
        missing[name] -= 1 if index else math.prod(shapes[name])
    lacking = {key(name): name for name in shapes if missing[name] > 0}
    ignored = [table.header[column] for column in others]
    for cell in ignored[:200]:
        for text in (cell.casefold(), _LOOSE_INDEX.sub("", cell).casefold()):
            if close := get_close_matches(text[:200], lacking, n=1, cutoff=0.8):
                name = lacking[close[0]]
                raise table.header_error(
                    f'the column "{cell}" looks like a misspelling of "{name}". '
                    f"Use {entry_span(name, shapes[name])}, or remove the column."
                )
    shown = [cell or f"column {column + 1}" for column, cell in zip(others, ignored, strict=True)]
    if not found and (table.header_line is not None or (table.header and shapes)):
        raise table.header_error(_why_none(table, shapes, headers))
    if table.origin.guessed and not "".join(ignored).isascii() and not "".join(lacking).isascii():
        raise table.header_error(
            f"the columns {quoted(shown)} name no random value. Check their names."
        )
    # An unnamed column of a DataFrame is its index.
    unused = [
        name
        for column, name in zip(others, shown, strict=True)
        if (table.header[column] or table.header_line is not None)
        and (not copied or table.has_number(column))
    ]
    if unused:
        fate = "are only copied to the output" if copied else "are ignored"
        warn(
            f"{table.origin.name}: these columns name no random value and {fate}: {quoted(unused)}."
        )


def _why_none(table: Table, shapes: Shapes, headers: _Headers) -> str:
    for name, cells in zip(table.header, table.columns, strict=True):
        if isinstance(cells, list) and (names := list(filter(headers.holds, cells[:SAMPLE]))):
            header = list(filter(None, table.header))
            return long_table_advice(header, name or "index", list(dict.fromkeys(names)))
    expected = ", ".join(entry_span(name, shapes[name]) for name in list(shapes)[:8])
    remedy = f"Use headers such as {expected}." if shapes else "The model has none to give."
    return f"none of the columns {quoted(table.header)} names a random value. {remedy}"


def entry_span(name: str, shape: tuple[int, ...]) -> str:
    """The first and the last header of an array, for a message."""
    labels = labels_of(shape) if all(shape) else ()
    first = entry_name(name, (0,) * len(shape), labels)
    last = entry_name(name, tuple(n - 1 for n in shape), labels)
    return f'"{first}"' if first == last else f'"{first}" to "{last}"'
