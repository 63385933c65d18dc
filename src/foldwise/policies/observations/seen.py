"""Reading what a user has seen, by name, into flat arrays."""

import difflib
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from foldwise.arrays import Floats
from foldwise.canonical.names import Named, Names
from foldwise.errors import FoldwiseError, OutcomeError
from foldwise.fileio.tables.alignment import (
    aligned,
    axes_by_position,
    holds_pandas,
    order_of,
    own_axes,
    warn_of_orders,
)
from foldwise.fileio.tables.axis import Axis, bracketed, flat_index, labels_of, read_index
from foldwise.fileio.tables.entries import entry_span
from foldwise.fileio.tables.frames import (
    frame_table,
    is_frame,
    is_missing,
    is_series,
    with_index_columns,
)
from foldwise.fileio.tables.outcomes import table_outcomes
from foldwise.fileio.tables.same_rows import RowLabels, row_order
from foldwise.policies.observations.faults import listing

if TYPE_CHECKING:
    import pandas as pd

_UNSEEN = (
    "Reindex the data, with NaN for what is not seen, or use .to_numpy() to count by position."
)


def locate(
    key: object, arrays: Mapping[str, Named], kind: str, error: type[FoldwiseError]
) -> Named:
    """The array called `key`, or the single entry that a key such as `make[3, 1]` picks."""
    if isinstance(key, str) and key in arrays:
        return arrays[key]
    readings = bracketed(key) if isinstance(key, str) else ()
    array, text = next(
        ((arrays[name], text) for name, text in readings if name in arrays), (None, "")
    )
    if array is None:
        close = difflib.get_close_matches(str(key), arrays, n=1)
        quoted = [f'"{name}"' for name in arrays]
        hint = f'Did you mean "{close[0]}"?' if close else f"It has {listing(quoted) or 'none'}."
        shown = f'"{key}"' if isinstance(key, str) else f"{key!r:.60} (names are strings)"
        raise error(f"The policy has no {kind} called {shown}. {hint}")
    if (place := read_index(text, array.extent)) is None:
        remedy = "Give one index for each axis, counting from 0."
        if array.labels:
            remedy = f"Give one label for each axis, as in {entry_span(array.name, array.extent)}."
        raise error(f'There is no entry {key}: "{array.name}" has shape {array.shape}. {remedy}')
    return Named(str(key), (), array.start + int(np.ravel_multi_index(place, array.shape)))


def shapes_of(*groups: Names) -> dict[str, tuple[int, ...]]:
    """The shape of each array that the user declared, with its labels, by name."""
    return {name: array.extent for names in groups for name, array in names.visible.items()}


@dataclass(frozen=True, eq=False)
class Seen:
    """Checked values. Flat indices count the random entries and then the observables."""

    rows: int
    single: bool
    """No value has a leading axis."""
    pieces: tuple[tuple[slice, Floats], ...]
    """Flat indices, and their values in every row."""

    labels: dict[str, NDArray[np.generic]] = field(default_factory=dict)
    """A pandas table's other columns, such as dates and ids."""
    row_labels: RowLabels = field(default_factory=RowLabels)
    """What names the rows, if they came from pandas."""

    @staticmethod
    def read(
        seen: object, random: Names, observables: Names, decisions: Names | None = None
    ) -> "Seen":
        """Values from a mapping, a pandas table or a row of one.

        Give `decisions` if a table's other columns will be copied to the output.

        Raises:
            OutcomeError: A name is unknown or repeated, or a value is malformed.
        """
        shapes = shapes_of(random, observables)
        if is_series(seen) and seen.name in shapes:
            # A column of a table, unless its labels show that it is a row.
            labels = {str(label).partition("[")[0] for label in seen.index}
            seen = seen.to_frame() if labels.isdisjoint(shapes) else seen
        if is_frame(seen):
            return Seen._from_frame(seen, random, observables, decisions)
        if is_series(seen) and all(isinstance(cell, str) or not np.iterable(cell) for cell in seen):
            row = Seen._from_frame(seen.to_frame().T, random, observables, decisions)
            return replace(row, single=True, labels={}, row_labels=RowLabels())
        if not callable(items := getattr(seen, "items", None)):
            raise OutcomeError(
                f"Observed values must come by name, not as a {type(seen).__name__}. "
                'Pass a dict such as {"demand": 95.0}, or a pandas table.'
            )
        return Seen._from_items(items(), random, observables)

    @staticmethod
    def taken(taken: object, decisions: Names, others: Names) -> "Seen":
        """Decisions by name, read in the same way. A table's columns for `others` are ignored."""
        shapes = shapes_of(decisions)
        if is_frame(taken):
            table = frame_table(with_index_columns(taken, shapes))
            outcomes = table_outcomes(table, shapes, shapes_of(others), every_row=True)
            given = Seen._from_items(outcomes.arrays.items(), decisions, Names(), "decision")
            return replace(given, row_labels=outcomes.row_labels)
        if not callable(items := getattr(taken, "items", None)):
            raise OutcomeError(
                f"taken must hold decisions by name, not be a {type(taken).__name__}. "
                'Pass a dict such as {"stored": [52.0, None]}, or a pandas table.'
            )
        return Seen._from_items(items(), decisions, Names(), "decision")

    @staticmethod
    def _from_frame(
        frame: "pd.DataFrame", random: Names, observables: Names, decisions: Names | None
    ) -> "Seen":
        shapes = shapes_of(random, observables)
        frame = with_index_columns(frame, shapes)
        outcomes = table_outcomes(
            frame_table(frame),
            shapes,
            shapes_of(decisions or Names()),
            deciding=decisions is not None,
            every_row=True,
        )
        arrays = outcomes.arrays
        rows = len(next(iter(arrays.values()), frame))
        given = [(name, array) for name, array in arrays.items() if not np.isnan(array).all()]
        labels: dict[str, NDArray[np.generic]] = {}
        for column in outcomes.labels:
            name = outcomes.table.header[column]
            while name in labels:
                name += "_"
            labels[name] = frame.iloc[:, column].to_numpy(copy=True)
        pieces = Seen._from_items(given, random, observables).pieces
        return Seen(rows, False, pieces, labels, outcomes.row_labels)

    @staticmethod
    def _from_items(
        items: Iterable[tuple[object, object]],
        random: Names,
        observables: Names,
        kind: str = "random value or observable",
    ) -> "Seen":
        arrays = random.visible | {
            name: replace(array, start=random.size + array.start)
            for name, array in observables.visible.items()
        }
        given = np.zeros(random.size + observables.size, dtype=bool)
        counts: dict[int, str] = {}
        pieces = []
        first_key, first_rows = None, RowLabels()
        positional: list[Axis] = []
        for key, value in items:
            array = locate(key, arrays, kind, OutcomeError)
            if given[array.span].any():
                raise OutcomeError(f'"{key}" is given twice. Give each entry once.')
            given[array.span] = True
            values = _shaped(array, _numbers(array.name, _in_order(array, value)))
            positional += axes_by_position(value, labels_of(array.extent))
            leading = values.ndim > len(array.shape)
            if leading:
                counts.setdefault(len(values), f'"{key}"')
            if leading and (axes := own_axes(value)):
                labelled = RowLabels(axes[0])
                order = row_order(first_rows, labelled, f'"{first_key}" and "{key}"')
                values = values if order is None else values[order]
                # The first table sets the order. One with labels takes over from one without.
                if order is None and first_rows.labelled_index is None:
                    first_key, first_rows = key, labelled
            pieces.append((array.span, values.reshape(len(values) if leading else 1, array.size)))
        if len(counts) > 1:
            found = " and ".join(f"{name} has {count}" for count, name in counts.items())
            raise OutcomeError(f"The numbers of outcomes differ: {found}. Give each as many rows.")
        warn_of_orders(positional, "The values given")
        rows = next(iter(counts), 1)
        spread = ((span, np.broadcast_to(part, (rows, part.shape[1]))) for span, part in pieces)
        return Seen(rows, not counts, tuple(spread), row_labels=first_rows)

    def in_rows_of(self, other: "Seen", culprits: str) -> "Seen":
        """These values with their rows in the order of the other's, by their labels."""
        if (order := row_order(other.row_labels, self.row_labels, culprits)) is None:
            return self
        pieces = tuple((span, values[order]) for span, values in self.pieces)
        return Seen(self.rows, self.single, pieces, row_labels=other.row_labels)

    def holds(self, start: int) -> bool:
        """Whether any flat index from `start` on is given."""
        return any(span.stop > start for span, _ in self.pieces)

    def fill(self, target: Floats, start: int) -> None:
        """Write the flat indices from `start` on into the columns of `target`; NaN if not given."""
        missing = np.ones(target.shape[1], dtype=bool)
        for span, values in self.pieces:
            if start <= span.start < start + target.shape[1]:
                columns = slice(span.start - start, span.stop - start)
                missing[columns] = False
                for row in range(0, self.rows, 1024):  # Small blocks transpose in the cache.
                    target[row : row + 1024, columns] = values[row : row + 1024]
        target[:, missing] = np.nan


def _in_order(array: Named, value: Any) -> Any:
    """Pandas data in the order of an array's labels. Any further axis counts the outcomes."""
    if not array.labels or not holds_pandas(value):
        return value
    culprit = f'The value of "{array.name}"'
    if (
        len(array.shape) > 1
        and getattr(value, "axes", None)
        and value.axes[-1].nlevels == len(array.shape)
    ):
        # The last axis has a level for each of the array's, as the tables of a simulation do.
        wanted = Axis(flat_index(array.shape, array.labels))
        order = order_of(Axis(value.axes[-1]), wanted, culprit, _UNSEEN, OutcomeError)
        flat = value.to_numpy() if order is None else value.to_numpy()[..., order]
        return flat.reshape(*flat.shape[:-1], *array.shape)
    return aligned(value, array.labels, culprit, _UNSEEN, OutcomeError)


def _numbers(name: str, value: object) -> Floats:
    """A value as an array of floats, with NaN for None, pd.NA and masked entries."""
    remedy = "Give numbers, with NaN for a value that is not seen yet."
    try:
        array = np.asarray(value)
        if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
            array = np.where(
                value.mask, np.nan, array if array.dtype.kind in "biuf" else array.astype(object)
            )
        if array.dtype.kind not in "biuf":
            items = [np.nan if is_missing(item) else item for item in array.flat]
            for item in items:
                if not isinstance(item, numbers.Real | Decimal | np.bool_):
                    raise OutcomeError(f'"{name}" holds {item!s:.40} ({_kind(item)}). {remedy}')
            array = np.array(items, dtype=np.float64).reshape(array.shape)
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise OutcomeError(f'"{name}" is not a regular array of numbers. {remedy}') from None


def _kind(item: object) -> str:
    return "text" if isinstance(item, str | bytes) else type(item).__name__


def _shaped(array: Named, values: Floats) -> Floats:
    if array.shape not in (values.shape, values.shape[1:]):
        many = "(" + ", ".join(["n", *map(str, array.shape)]) + (")" if array.shape else ",)")
        raise OutcomeError(
            f'"{array.name}" has shape {array.shape}, but its value has shape {values.shape}. '
            f"Give shape {array.shape}, or {many} for n outcomes, with NaN for what is not seen."
        )
    if (infinite := np.isinf(values)).any():
        row, entry = divmod(int(infinite.argmax()), array.size)
        label = Names.of([array]).label(entry)
        where = f" in row {row + 1}" if values.ndim > len(array.shape) else ""
        raise OutcomeError(
            f"{label} is {values.flat[infinite.argmax()]}{where}. "
            "Give a finite number, or NaN for a value that is not seen yet."
        )
    return values
