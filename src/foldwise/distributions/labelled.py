"""What the labels of pandas data say, which a distribution would otherwise drop in silence."""

from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np

from foldwise.fileio.tables.alignment import aligned, holds_pandas, own_axes
from foldwise.fileio.tables.axis import Axis
from foldwise.fileio.tables.frames import frame_table, is_frame, is_series
from foldwise.fileio.tables.same_rows import RowLabels, row_order
from foldwise.fileio.warning import warn


def written(*arguments: Any) -> tuple[Any, ...]:
    """Copies of a distribution's arguments if any has labels, to be aligned once it is declared."""
    return deepcopy(arguments) if any(map(holds_pandas, arguments)) else ()


def paired_ends(low: Any, high: Any) -> Any:
    """`high`, put in the order of `low` if their labels say so and they would otherwise cross."""
    first, second = own_axes(low), own_axes(high)
    alike = len(first) == len(second) and all(map(Axis.has_labels_of, first, second))
    if first and alike and all(axis.repeated is None for axis in first + second):
        with suppress(TypeError, ValueError):
            if (np.asarray(low, dtype=float) > np.asarray(high, dtype=float)).any():
                return aligned(high, first, "high")
    return high


def in_rows_of(table: object, column: Any, culprits: str) -> Any:
    """A Series in the order of a table's rows, if it has just their labels."""
    if not (is_series(column) and (is_series(table) or is_frame(table))):
        return column
    order = row_order(RowLabels(Axis(table.index)), RowLabels(Axis(column.index)), culprits)
    return column if order is None else column.iloc[order]


def warn_of_order(first: object, second: object, what: str) -> None:
    """Warn if two arguments have the same row labels in different orders."""
    if not ((is_series(first) or is_frame(first)) and (is_series(second) or is_frame(second))):
        return
    if not first.index.equals(second.index) and set(first.index) == set(second.index):
        warn(
            f"The {what} have the same labels in different orders, and are paired by position, "
            "except along a labelled axis. To pair them by label, reindex one like the other."
        )


def warn_of_rows(values: object) -> None:
    """Warn if pandas data that are taken as equally likely outcomes hold weights or a summary."""
    if not (is_series(values) or is_frame(values)):
        return
    # Start-up is quicker without the readers of tables.
    from foldwise.fileio.tables.layout import probability_column
    from foldwise.fileio.tables.summaries import labelled_summaries

    frame = values.to_frame() if is_series(values) else values
    table, columns = frame_table(frame, with_index=True), range(frame.shape[1])
    column = probability_column(table, []) if len(columns) > 1 else None
    if column is not None and column in columns:
        warn(
            f'The column "{table.header[column]}" of fw.Discrete looks like probabilities, but is '
            "read as a random value. If it weighs the outcomes, pass it as the second argument."
        )
    if labels := labelled_summaries(table, columns, frame.to_numpy(dtype=float)):
        warn(
            f'The row "{labels[0][:40]}" of fw.Discrete looks like a summary, but is read as an '
            "outcome. Drop it if it is a total or a mean."
        )
