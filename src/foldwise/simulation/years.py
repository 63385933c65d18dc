"""Cutting a dated record into one outcome for each year, along the dates of the model's labels."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from foldwise.arrays import Ints
from foldwise.canonical.names import Named
from foldwise.dates import Timeline, timeline_of, timelines_of
from foldwise.dates.moments import (
    DAY,
    WEEK,
    moment_in,
    month_of,
    time_of_year,
    year_of,
    year_start,
    years_later,
)
from foldwise.dates.steps import Duration, Months, Step, WorkingDays, YearParts, step_text
from foldwise.dates.timeline import stretches_text
from foldwise.errors import OutcomeError
from foldwise.fileio.tables.alignment import order_of
from foldwise.fileio.tables.axis import Axis, flat_index
from foldwise.fileio.tables.frames import is_frame, is_series
from foldwise.fileio.warning import warn

if TYPE_CHECKING:
    import pandas as pd


class _Record(NamedTuple):
    """A table whose dated rows run along one axis of an array."""

    table: "pd.DataFrame"
    array: Named
    axis: int
    dates: Timeline
    labels: Timeline
    """The dates of that axis."""


def by_year(history: Any, arrays: Mapping[str, Named]) -> "tuple[Any, pd.Index | None]":
    """The history with each dated record as a table of one year a row, and those years.

    A year is named for its first label. With no such record, the history comes back as it is.
    """
    given = _by_name(history, arrays)
    found = {name: _record(value, arrays[name]) for name, value in given.items() if name in arrays}
    records = {name: record for name, record in found.items() if record is not None}
    if not records:
        return history, None
    import pandas as pd

    # Arrays that begin in different years, one in December and one in January, move together.
    first = min(int(year_of(record.labels.dates.local).min()) for record in records.values())
    tables = {name: _windows(record, first) for name, record in records.items()}
    for name, value in given.items():
        if name in found and name not in records:
            yearly = _yearly(value, arrays[name])
            tables |= {} if yearly is None else {name: yearly}
    years = pd.Index(sorted(set().union(*(table.index for table in tables.values()))), name="year")
    tables = {name: table.reindex(years) for name, table in tables.items()}
    lacking = {name: pd.DataFrame(table).isna().any(axis=1) for name, table in tables.items()}
    whole = ~np.any(list(lacking.values()), axis=0)
    if not whole.any():
        name, record = next(iter(records.items()))
        raise OutcomeError(
            f'The history of "{name}" runs from {_span(record.dates)}, and has no year with a '
            f"reading of every value for the dates of {_span(record.labels)}. Give a longer "
            "history, or fill in its readings."
        )
    if not whole.all():
        names = " and ".join(f'"{name}"' for name, rows in lacking.items() if rows.any())
        warn(
            f"The history lacks some readings of {names} for the outcomes of "
            f"{stretches_text(years[~whole].to_numpy(), str)}, so those years are passed over."
        )
    others = {name: value for name, value in given.items() if name not in tables}
    return {name: table[whole] for name, table in tables.items()} | others, years[whole]


def dates_in(columns: Sequence[Axis]) -> "tuple[pd.Index, Sequence[int]] | None":
    """The dates of a table's rows, and which of its other columns give them.

    They stand in any one column, or in the first few, such as year and month. Whichever tell the
    most rows apart are taken.
    """
    import pandas as pd

    choices: list[tuple[pd.Index, Sequence[int]]] = [
        (column.index, [number]) for number, column in enumerate(columns)
    ]
    for count in range(2, min(len(columns), 4) + 1):  # At most year, month, day and hour.
        levels = [column.index for column in columns[:count]]
        choices.append((pd.MultiIndex.from_arrays(levels), range(count)))
    dated = [choice for choice in choices if timelines_of(choice[0])]
    return max(dated, key=lambda choice: choice[0].nunique(), default=None)


def _by_name(history: Any, arrays: Mapping[str, Named]) -> dict[Any, Any]:
    """A history's values by name, or none if a bare table has a column that is no series.

    Such a column bears the name of a vector, or a label of just one array with two axes.
    """
    if isinstance(history, Mapping):
        return dict(history)
    table = history.to_frame() if is_series(history) else history
    if not is_frame(table) or not table.columns.is_unique:
        return {}
    columns, given = Axis(table.columns).places, {}
    for name, array in arrays.items():
        if name.endswith(" shock") and name.removesuffix(" shock") in arrays:
            continue
        if len(array.shape) == 1 and array.size > 1 and name in columns:
            given[name] = table.iloc[:, [columns[name]]]
        for axis in array.labels if len(array.shape) == 2 else ():
            if axis is not None and all(text in columns for text in axis.texts):
                given[name] = table.iloc[:, [columns[text] for text in axis.texts]]
    used = [label for part in given.values() for label in part.columns]
    return given if len(used) == len(set(used)) == len(columns) else {}


def _record(value: Any, array: Named) -> _Record | None:
    """The value as a record, unless it is not dated or has just the array's own labels."""
    if not (is_series(value) or is_frame(value)):
        return None
    table = value.to_frame() if is_series(value) else value
    rows, columns = Axis(table.index), Axis(table.columns)
    labelled = [(number, axis) for number, axis in enumerate(array.labels) if axis is not None]
    if len(array.shape) > 2 or any(axis.has_labels_of(rows) for _, axis in labelled):
        return None
    for number, axis in labelled:
        # In a table with one outcome a row, the columns hold all of the array's entries.
        has_series = any(n != number and other.has_labels_of(columns) for n, other in labelled)
        has_entries = len(columns) == array.size and not has_series
        if is_frame(value) and (has_entries or axis.has_labels_of(columns)):
            continue
        pairs = [
            (dates, labels)
            for labels in timelines_of(axis.index)
            for dates in timelines_of(table.index)
            if dates.step is not None
        ]
        if pairs:
            alike = (pair for pair in pairs if pair[0].has_step_of(pair[1]))
            return _Record(table, array, number, *next(alike, pairs[0]))
    return None


def _yearly(value: Any, array: Named) -> "pd.Series | pd.DataFrame | None":
    """The value with its years as its index, if it has one outcome for each calendar year."""
    if not (is_frame(value) or (is_series(value) and not array.shape)):
        return None
    # Beside a dated record, even a bare range of numbers such as 2001 to 2010 is one of years.
    index = value.index.rename("year") if value.index.dtype.kind == "i" else value.index
    rows, dates = Axis(value.index), timeline_of(index)
    if dates is None or any(axis is not None and axis.has_labels_of(rows) for axis in array.labels):
        return None
    # A year that is dated in another month may be a water year, which has no sure name.
    at_an_end = np.isin(month_of(dates.dates.local) % 12, (0, 11)).all()
    years = year_of(dates.dates.local)
    is_yearly = isinstance(dates.step, Months) and dates.step.count == 12
    return value.set_axis(years) if is_yearly and at_an_end and not len(dates.rows()[1]) else None


def _windows(record: _Record, first_year: int) -> "pd.DataFrame":
    """The array's values in each year that the record spans, with NaN where it has no reading."""
    import pandas as pd

    table, array, axis, dates, labels = record
    culprit, step = f'The history of "{array.name}"', dates.step
    assert step is not None
    if other_step := dates.other_step(labels):
        raise OutcomeError(
            f"{culprit} has steps of {step_text(step)}, but its labels have steps of "
            f"{other_step}. Resample the history."
        )
    if dates.has_other_clock(labels.dates):
        raise OutcomeError(
            f"{culprit} has other offsets from UTC than its labels, and no time zone to convert "
            "them by. Give it an index from pd.to_datetime(..., utc=True)."
        )
    if isinstance(step, WorkingDays):
        days = (labels.dates.local // DAY).astype("datetime64[D]")
        for row in np.flatnonzero(~np.is_busday(days))[:1].tolist():
            raise OutcomeError(
                f"{culprit} has no weekends, but its label {labels.label(row)} falls on one. Give "
                "the history a row for every day."
            )
    rows, repeats = dates.rows()
    if len(repeats) and not dates.clocks_explain(repeats):
        raise OutcomeError(
            f"{culprit} has more than one row for {dates.label(repeats[0])}. Give each period one."
        )
    if len(array.shape) == 2 and (series := array.labels[1 - axis]) is not None:
        order = order_of(Axis(table.columns), series, culprit, "Select its columns.", OutcomeError)
        table = table if order is None else table.iloc[:, order]
    if table.shape[1] * len(labels.index) != array.size:
        raise OutcomeError(
            f"{culprit} has {table.shape[1]} columns, and the model has the shape {array.shape}. "
            "Give one row for each date, and one column for each series."
        )
    values, windows = table.to_numpy(), {}
    moments, spanned = dates.on_same_clock(labels.dates), year_of(dates.dates.local)
    for year in range(int(spanned.min()) - 1, int(spanned.max()) + 2):
        steps = _positions(step, moments, year - first_year) - dates.positions.min()
        if steps.min() >= 0 and steps.max() < len(rows):
            window = np.where(rows[steps, None] < 0, np.nan, values[rows[steps]])
            windows[year] = (window.T if axis else window).ravel()
    columns = flat_index(array.shape, array.labels)
    return pd.DataFrame(list(windows.values()), pd.Index(list(windows), dtype=int), columns)


def _positions(step: Step, moments: Ints, years: int) -> Ints:
    """The record's steps for the labels' dates, so many years on.

    Weeks and working days do not fall on the same dates each year, so they go on from the first.
    """
    if isinstance(step, YearParts):
        elapsed = time_of_year(moments, common=step.common).clip(max=364 * DAY)
        return step.positions(moment_in(year_of(moments) + years, elapsed, common=step.common))
    moved = years_later(moments, years)
    if isinstance(step, WorkingDays):
        return step.positions(moved[:1]) + step.positions(moments) - step.positions(moments[:1])
    if isinstance(step, Duration) and step.length > DAY:
        first = _middle_of_week(step, moments[:1], years) if step.length == WEEK else moved[:1]
        ahead = np.round((moments - moments[0]) / step.length).astype(np.int64)
        return step.positions(first) + ahead
    return step.positions(moved)


def _middle_of_week(step: Duration, moments: Ints, years: int) -> Ints:
    """The middle of the same week of the year, so many years on, as a fit counts its seasons."""
    on_same_weekday = step.moments(step.positions(moments))
    week = time_of_year(on_same_weekday, common=False) // WEEK
    return year_start(year_of(on_same_weekday) + years) + week * WEEK + 3 * DAY


def _span(timeline: Timeline) -> str:
    first, last = int(timeline.positions.argmin()), int(timeline.positions.argmax())
    return f"{timeline.label(first)} to {timeline.label(last)}"
