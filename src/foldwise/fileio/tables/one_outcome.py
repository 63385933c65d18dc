"""A table that holds one outcome, whose arrays run down its columns.

A vector fills one column. An array with two labelled axes, such as month by dam, fills a column for
each label of one axis, and the rows bear the labels of the other.
"""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.errors import FoldwiseError
from foldwise.fileio.tables.axis import Axis, bracketed, labels_of
from foldwise.fileio.tables.entries import Headers, Shapes, entry_span
from foldwise.fileio.tables.numerals import is_number
from foldwise.fileio.tables.same_rows import RowLabels
from foldwise.fileio.tables.table import Table, key, quoted
from foldwise.fileio.warning import warn

if TYPE_CHECKING:
    import pandas as pd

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
        FoldwiseError: The headers mix the two layouts, repeat an entry, or fit several arrays.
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
    strips |= _bare_strips(table, others, unnamed)
    given, along = set[Strip](), dict[str, int]()
    for column, strip in strips.items():
        if strip in given or along.setdefault(strip.name, strip.along) != strip.along:
            raise table.header_error(f'two columns give "{table.header[column]}". Remove one.')
        given.add(strip)
    return strips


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


class _Labelling(NamedTuple):
    """How the rows of a table bear the labels of the axis that runs down an array's columns."""

    axis: Axis
    texts: tuple[str, ...]
    """What each row is called."""
    places: Ints
    """The position of each row along the axis, or -1 if it has no label of it."""


class Rows:
    """The place of each row of a table along the axes that run down its columns."""

    def __init__(self, table: Table, strips: dict[int, Strip], shapes: Shapes) -> None:
        self._table, self._strips, self._shapes = table, strips, shapes
        self._labellings: dict[str, _Labelling] = {}
        self.label_columns: set[int] = set()
        others = [column for column in range(len(table.header)) if column not in strips]
        given = RowLabels.of(table, others)
        for name, along in {strip.name: strip.along for strip in strips.values()}.items():
            if (axis := labels_of(shapes[name])[along]) is not None:
                self._labellings[name], best = self._labelling(axis, given)
                self.label_columns.update(others[: len(given.columns)][best : best + 1])

    def _labelling(self, axis: Axis, given: RowLabels) -> tuple[_Labelling, int]:
        """The labels in the key that has the axis's name or most of its labels, and its number."""
        keys = list(given.keys) or [Axis(("",) * len(self._table.lines))]
        if given.index is not None and given.index.levels:
            keys.append(given.index.with_levels_of(axis))
        places = [[_place(axis, text) for text in each.texts] for each in keys]
        counts = [len(set(found) - {None}) for found in places]
        merits = [
            (count > 0 and each.has_name_of(axis), count)
            for each, count in zip(keys, counts, strict=True)
        ]
        best = merits.index(max(merits))
        found = np.array([-1 if place is None else place for place in places[best]], dtype=np.int64)
        return _Labelling(axis, keys[best].texts, found), best

    @property
    def all_labelled(self) -> bool:
        """Whether every row is known by its label, so that none can be a total."""
        return any((each.places >= 0).all() for each in self._labellings.values())

    def go_beyond_labels(self, kept: Ints) -> bool:
        """Whether every array has labels, and some of these rows have other ones."""
        labelled = all(strip.name in self._labellings for strip in self._strips.values())
        return labelled and any((each.places[kept] < 0).any() for each in self._labellings.values())

    def outcome(self, values: Floats, kept: Ints) -> dict[str, Floats]:
        """The arrays, with a leading axis of length 1. `values` has the rows `kept` of the strips.

        Raises:
            FoldwiseError: The rows do not fit an axis.
        """
        table, shapes = self._table, self._shapes
        arrays = {name: np.full((1, *shape), np.nan) for name, shape in shapes.items()}
        filled = ~np.isnan(values).all(axis=1)
        for name in self._labellings:
            self._check_labels(name, kept[filled])
        unlabelled = []
        for number, (column, strip) in enumerate(self._strips.items()):
            target = np.moveaxis(arrays[strip.name][0], strip.along, 0)
            target = target if strip.across is None else target[:, strip.across]
            if strip.name in self._labellings:
                target[self._labellings[strip.name].places[kept[filled]]] = values[filled, number]
            elif len(target) == len(values):
                target[:] = values[:, number]
                unlabelled.append(strip.name)
            else:
                raise _misfit(table, strip.name, shapes, table.header[column], len(values))
        if unlabelled:
            warn(
                f"{table.origin.name}: the {len(values):,} rows are read, in their order, as the "
                f'entries of "{unlabelled[0]}" in one outcome. To be explicit, '
                f"{_in_rows(unlabelled[0], shapes)}."
            )
        return arrays

    def _check_labels(self, name: str, rows: Ints) -> None:
        """Refuse a row of values whose label is unknown, or is that of an earlier row."""
        table, (axis, texts, places) = self._table, self._labellings[name]
        if (places < 0).all():
            message = (
                f'"{name}" runs down a column and has labels, but no column holds them. '
                f"Give each row its label, such as {quoted(list(axis.texts), 2)}, or "
                f"{_in_rows(name, self._shapes)}."
            )
            raise table.error_at(table.header_line, message, "".join(texts))
        taken: set[int] = set()
        for row, place in zip(rows.tolist(), places[rows].tolist(), strict=True):
            if place < 0 or place in taken:
                fault = "is no label of" if place < 0 else "repeats a label of"
                message = (
                    f'"{texts[row][:40]}" {fault} "{name}", whose rows are "{axis.texts[0]}" to '
                    f'"{axis.texts[-1]}". Such a table holds one outcome, with one row a label. '
                    f"For several, {_in_rows(name, self._shapes)}."
                )
                raise table.error_at(int(table.lines[row]), message, texts[row])
            taken.add(place)


def record_of(
    strips: Sequence[Strip], values: Floats, dates: "pd.Index", shapes: Shapes
) -> "dict[str, pd.Series | pd.DataFrame]":
    """Each array's columns of `values` as pandas data, with a row for each date."""
    import pandas as pd

    record = {}
    for name in dict.fromkeys(strip.name for strip in strips):
        columns = [number for number, strip in enumerate(strips) if strip.name == name]
        if axes := _two_axes(shapes[name]):
            across = axes[1 - strips[columns[0]].along]
            labels = across.index[[strips[number].across for number in columns]]
            record[name] = pd.DataFrame(values[:, columns], dates, labels)
        else:
            record[name] = pd.Series(values[:, columns[0]], dates)
    return record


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
