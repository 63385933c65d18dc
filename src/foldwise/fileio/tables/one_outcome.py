"""A table that holds one outcome, whose arrays run down its columns.

A vector fills one column. An array with two labelled axes, such as month by dam, fills a column for
each label of one axis, and the rows bear the labels of the other.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.errors import FoldwiseError
from foldwise.fileio.tables.axis import Axis, bracketed, labels_of
from foldwise.fileio.tables.entries import Headers, Shapes, entry_span
from foldwise.fileio.tables.numerals import is_number
from foldwise.fileio.tables.same_rows import RowLabels
from foldwise.fileio.tables.table import Table, key, quoted
from foldwise.fileio.warning import warn

_DAY = re.compile(r"(?P<day>(?P<month>\d{4}-\d\d)-\d\d)( 00:00:00)?")


class Strip(NamedTuple):
    """The entries of an array that one column holds."""

    name: str
    along: int = 0
    """The axis that runs down the column."""
    across: int | None = None
    """The position on the other axis, if the array has two."""


def is_label(shapes: Shapes, cell: str) -> bool:
    """Whether a cell could head a strip by its label alone. A number is more likely a value."""
    axes = (axis for shape in shapes.values() for axis in _two_axes(shape))
    return not is_number(cell) and any(axis.place_of(cell) is not None for axis in axes)


def strips_of(
    table: Table,
    found: Mapping[int, tuple[str, tuple[int, ...]]],
    shapes: Shapes,
    headers: Headers,
    others: list[int],
) -> dict[int, Strip]:
    """What each column holds, or nothing if the table has a row for each outcome.

    `found` has the name and the index that each header gives, and `others` the remaining columns.

    Raises:
        FoldwiseError: The headers mix the two layouts, or could belong to several arrays.
    """
    strips: dict[int, Strip] = {}
    for column, (name, index) in found.items():
        if not index and np.prod(shapes[name]) > 1:
            strips[column] = Strip(name)
        elif index == (-1,) and (strip := _named_strip(table, column, name, shapes, headers)):
            strips[column] = strip
    if found and not strips:
        return {}
    for column, strip in strips.items():
        if len(strips) < len(found) or (strip.across is None and len(shapes[strip.name]) > 1):
            raise _misfit(table, strip.name, shapes, table.header[column])
    named = {strip.name for strip in strips.values()}
    unnamed = {name: shape for name, shape in shapes.items() if name not in named}
    return strips | _bare_strips(table, others, unnamed)


def _named_strip(
    table: Table, column: int, name: str, shapes: Shapes, headers: Headers
) -> Strip | None:
    """The strip that a header such as inflow[Upper] names."""
    readings = bracketed(table.header[column])
    labels = [inside for start, inside in readings if headers.find(start) == (name, ())]
    return _strip(table, name, shapes[name], labels[0]) if labels else None


def _bare_strips(table: Table, columns: list[int], shapes: Shapes) -> dict[int, Strip]:
    """The strips of the one array that has headers such as Upper and Lower among its labels."""
    choices: dict[str, dict[int, Strip]] = {}
    for name, shape in shapes.items():
        # The shocks of a process have its labels, but it is the process that is measured.
        if not (name.endswith(" shock") and name.removesuffix(" shock") in shapes):
            strips = {c: _strip(table, name, shape, table.header[c]) for c in columns}
            if fitting := {column: strip for column, strip in strips.items() if strip}:
                choices[name] = fitting
    if len(choices) > 1:
        name, fitting = next(iter(choices.items()))
        label = table.header[next(iter(fitting))]
        raise table.header_error(
            f'the column "{label}" could belong to any of {quoted(list(choices))}. '
            f'Say which in the headers, as in "{name}[{label}]".'
        )
    return next(iter(choices.values()), {})


def _strip(table: Table, name: str, shape: tuple[int, ...], label: str) -> Strip | None:
    """The strip that a label picks from an array with two labelled axes."""
    if not (axes := _two_axes(shape)):
        return None
    first, second = (_place(axis, label) for axis in axes)
    if first is not None and second is not None:
        # Both axes have the label, so it takes a name above the rows' labels to turn the table.
        index = [] if table.frame is None else map(str, table.frame.index.names)
        names = {key(text) for text in (*table.header, *index)}
        rows_named = [axis.name is not None and key(axis.name) in names for axis in axes]
        return Strip(name, 1, first) if rows_named == [False, True] else Strip(name, 0, second)
    if second is not None:
        return Strip(name, 0, second)
    return None if first is None else Strip(name, 1, first)


def _two_axes(shape: tuple[int, ...]) -> list[Axis]:
    """The axes of an array that has just two, both with labels. Any other array gives none."""
    axes = [axis for axis in labels_of(shape) if axis is not None]
    return axes if len(axes) == len(shape) == 2 else []


def _place(axis: Axis, cell: str) -> int | None:
    """The position of a cell's label. A spreadsheet turns 2025-03 into a day, and 3 into 3.0."""
    day = _DAY.fullmatch(cell)
    for text in (cell, day["day"], day["month"]) if day else (cell, cell.removesuffix(".0")):
        if (place := axis.place_of(text)) is not None:
            return place
    return None


class Rows:
    """The place of each row of a table along the axes that run down its columns."""

    def __init__(self, table: Table, strips: dict[int, Strip], shapes: Shapes) -> None:
        self._table, self._strips, self._shapes = table, strips, shapes
        self.label_columns: set[int] = set()
        self._places: dict[Strip, Ints] = {}
        """For each array with labels, the position of each row's label, or -1."""
        self._keys: dict[Strip, Axis] = {}
        others = [column for column in range(len(table.header)) if column not in strips]
        given = RowLabels.of(table, others)
        for whole in {strip._replace(across=None): None for strip in strips.values()}:
            if (axis := labels_of(shapes[whole.name])[whole.along]) is not None:
                self._find_labels(whole, axis, given, others)

    @property
    def all_labelled(self) -> bool:
        """Whether every row is known by its label, so that none can be a total."""
        return any((places >= 0).all() for places in self._places.values())

    def _find_labels(self, whole: Strip, axis: Axis, given: RowLabels, columns: list[int]) -> None:
        """Take the column or the index that holds the most labels of an axis."""
        keys = list(given.keys)
        if given.index is not None and given.index.levels:
            keys.append(given.index.with_levels_of(axis))
        places = [[_place(axis, text) for text in each.texts] for each in keys]
        merits = [
            (each.has_name_of(axis) and any(p is not None for p in found), len(set(found) - {None}))
            for each, found in zip(keys, places, strict=True)
        ]
        if not any(count for _, count in merits):
            message = (
                f'"{whole.name}" runs down a column and has labels, but no column holds them. '
                f"Give each row its label, such as {quoted(list(axis.texts), 2)}, or "
                f"{_in_rows(whole.name, self._shapes)}."
            )
            cells = "".join(text for each in keys for text in each.texts)
            raise self._table.error_at(self._table.header_line, message, cells)
        best = merits.index(max(merits))
        self._keys[whole] = keys[best]
        self._places[whole] = np.array([-1 if place is None else place for place in places[best]])
        self.label_columns.update(columns[: len(given.columns)][best : best + 1])

    def outcome(self, values: Floats, kept: Ints) -> dict[str, Floats]:
        """The arrays, with a leading axis of length 1. `values` has the rows `kept` of the strips.

        Raises:
            FoldwiseError: An entry is given twice, or the rows do not fit an axis.
        """
        table, shapes, strips = self._table, self._shapes, list(self._strips.values())
        arrays = {name: np.full((1, *shape), np.nan) for name, shape in shapes.items()}
        filled = ~np.isnan(values).all(axis=1)
        for whole in self._places:
            self._check_labels(whole, kept[filled])
        for number, (column, strip) in enumerate(self._strips.items()):
            earlier = [other for other in strips[:number] if other.name == strip.name]
            if any(other == strip or other.along != strip.along for other in earlier):
                raise table.header_error(f'two columns give "{table.header[column]}". Remove one.')
            target = np.moveaxis(arrays[strip.name][0], strip.along, 0)
            target = target if strip.across is None else target[:, strip.across]
            if (places := self._places.get(strip._replace(across=None))) is not None:
                target[places[kept[filled]]] = values[filled, number]
            elif len(target) == len(values):
                target[:] = values[:, number]
            else:
                raise _misfit(table, strip.name, shapes, table.header[column], len(values))
        if unlabelled := [s.name for s in strips if s._replace(across=None) not in self._places]:
            warn(
                f"{table.origin.name}: the {len(values):,} rows are read, in their order, as the "
                f'entries of "{unlabelled[0]}" in one outcome. To be explicit, '
                f"{_in_rows(unlabelled[0], shapes)}."
            )
        return arrays

    def _check_labels(self, whole: Strip, rows: Ints) -> None:
        """Refuse a row of values whose label is unknown, or is that of an earlier row."""
        table, axis = self._table, labels_of(self._shapes[whole.name])[whole.along]
        assert axis is not None
        taken: set[int] = set()
        for row, place in zip(rows.tolist(), self._places[whole][rows].tolist(), strict=True):
            if place < 0 or place in taken:
                fault = "is no label of" if place < 0 else "repeats a label of"
                label = self._keys[whole].texts[row]
                message = (
                    f'"{label[:40]}" {fault} "{whole.name}", whose rows are "{axis.texts[0]}" to '
                    f'"{axis.texts[-1]}". Such a table holds one outcome, with one row a label. '
                    f"For several, {_in_rows(whole.name, self._shapes)}."
                )
                raise table.error_at(int(table.lines[row]), message, label)
            taken.add(place)


def _in_rows(name: str, shapes: Shapes) -> str:
    return f"give each outcome one row, with the columns {entry_span(name, shapes[name])}"


def _misfit(table: Table, name: str, shapes: Shapes, header: str, rows: int = 0) -> FoldwiseError:
    axes = _two_axes(shapes[name])
    by_label = f', in columns such as "{name}[{axes[1].texts[0]}]"' if axes else ""
    return table.header_error(
        f'"{name}" has shape {shapes[name]}, but here "{header}" is one column of '
        f"{rows or len(table.lines):,} rows, as in a long (tidy) table. Such a table can hold only "
        f"one whole outcome, with every array running down{by_label}. "
        f"Otherwise {_in_rows(name, shapes)}."
    )
