"""A pandas table as a `Table`, so that it is read as the same table in a file is."""

import numbers
import sys
from collections.abc import Iterable
from decimal import Decimal
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from foldwise.errors import OutcomeError
from foldwise.fileio.tables.numerals import Date, Stored
from foldwise.fileio.tables.table import Column, Origin, Table, key
from foldwise.fileio.text import plain_blanks

if TYPE_CHECKING:
    import pandas as pd


def is_frame(value: object) -> TypeGuard["pd.DataFrame"]:
    # Whoever holds a DataFrame has imported pandas, and nobody else should wait for that.
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def is_series(value: object) -> TypeGuard["pd.Series"]:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series)


def is_missing(value: object) -> bool:
    """Whether a value is None, or one of the marks that pandas has for a missing value."""
    pandas = sys.modules.get("pandas")
    return value is None or (pandas is not None and (value is pandas.NA or value is pandas.NaT))


def frame_table(frame: "pd.DataFrame", *, with_index: bool = False) -> Table:
    """The frame's columns, with rows counted from 1. `with_index` adds its text labels, unnamed."""
    header = [str(name) for name in frame.columns]
    columns = [_column(series) for _, series in frame.items()]
    for level in range(frame.index.nlevels if with_index else 0):
        if (labels := frame.index.get_level_values(level)).dtype.kind == "O":
            header.append("")
            columns.append(_column(labels.to_series()))
    lines, apart = np.arange(1, len(frame) + 1), np.zeros(len(frame), dtype=bool)
    origin = Origin("The table", error=OutcomeError)
    return Table(origin, header, None, columns, lines, apart, frame)


def with_index_columns(frame: "pd.DataFrame", names: Iterable[str]) -> "pd.DataFrame":
    """The frame with a column for each level of its index that has one of these names."""
    lacking = set(map(key, names)) - {key(str(name)) for name in frame.columns}
    levels = [name for name in frame.index.names if isinstance(name, str) and key(name) in lacking]
    return frame.reset_index(levels) if levels else frame


def first_other_column(frame: "pd.DataFrame") -> str | None:
    """The name of the first column that cannot be converted to numbers, or has one missing."""
    for name, series in frame.items():
        try:
            if series.dtype.kind not in "biufO" or np.isnan(np.asarray(series, dtype=float)).any():
                return str(name)
        except (TypeError, ValueError, OverflowError):
            return str(name)
    return None


def _column(series: "pd.Series") -> Column:
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    gaps = series.isna().tolist()
    if series.dtype.kind in "mM":
        # Formatting dates is slow, and no message shows any but the first.
        first = Date("".join(series.dropna().iloc[:1].astype(str)))
        return ["" if missing else first for missing in gaps]
    pairs = zip(series.tolist(), gaps, strict=True)
    return ["" if missing else _text(item) for item, missing in pairs]


def _text(item: object) -> str:
    if not isinstance(item, str) and isinstance(item, numbers.Real | Decimal | np.bool_):
        try:
            return Stored(repr(float(item)))
        except (OverflowError, ValueError):
            return "inf"
    return plain_blanks(str(item)).strip()
