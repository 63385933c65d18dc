"""The history that a process is fitted to, and the account of how well it fits."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from foldwise.arrays import Bools, Floats, Ints
from foldwise.distributions.dating import Counted, Dated, in_time
from foldwise.errors import ModelError
from foldwise.fileio.tables.alignment import own_axes
from foldwise.fileio.tables.axis import Axis
from foldwise.fileio.tables.frames import is_missing
from foldwise.fileio.warning import warn
from foldwise.size_limits import limits

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 12
"""The most series in a print-out."""


@dataclass(frozen=True, eq=False)
class Record:
    """One row for each step in time, oldest first, and one column for each series.

    A missing reading is NaN, and so is each row of a gap. Seasons count from the step after the
    last row, so a fitted process begins in season 0.
    """

    values: Floats
    entry: tuple[int, ...]
    """The shape of one row as it was given."""
    columns: Axis | None
    time: Counted | Dated

    @staticmethod
    def read(history: Any, period: Any, fewest: int, function: str, lags: int = 1) -> "Record":
        """Raises `ModelError` unless each season has about `fewest` rows after `lags` others."""
        culprit = f"the history of {function}"
        rows, columns = (*own_axes(history), None, None)[:2]
        values = _readings(history, rows, columns, function)
        period = counted(period, "period", function)
        if len(values) < fewest * period + lags:
            raise ModelError(
                f"The history of {function} has {len(values):,} rows, and with period={period} it "
                f"needs at least {fewest * period + lags:,}. Give one row for each period, and a "
                "longer history or a simpler fit."
            )
        if columns is not None and columns.repeated is not None:
            raise ModelError(
                f'The history of {function} has two columns "{columns.repeated}". Rename one.'
            )
        time = in_time(rows, len(values), period, culprit)
        limits.check("entries", len(time.rows) * values[0].size, f"The history of {function}")
        table = values.reshape(len(values), -1)[time.rows]
        table[time.rows < 0] = np.nan
        record = Record(table, values.shape[1:], columns, time)
        record._check_missing(fewest, lags, function)
        return record

    @property
    def period(self) -> int:
        return self.time.period

    @cached_property
    def season(self) -> Ints:
        """The season of each row."""
        return self.time.season

    @cached_property
    def by_season(self) -> list[Ints]:
        """The rows of each season."""
        order = np.argsort(self.season, kind="stable")
        return np.split(order, np.searchsorted(self.season[order], np.arange(1, self.period)))

    @cached_property
    def means(self) -> Floats:
        """The mean row of each season."""
        return np.array([np.nanmean(self.values[rows], axis=0) for rows in self.by_season])

    @property
    def low(self) -> Floats:
        return np.nanmin(self.values, axis=0)

    @property
    def high(self) -> Floats:
        return np.nanmax(self.values, axis=0)

    def whole(self, lags: int) -> Bools:
        """Which rows have every reading, as have so many rows before them."""
        lacking = np.pad(np.isnan(self.values).any(axis=1), (lags, 0), constant_values=True)
        return np.convolve(lacking, np.ones(lags + 1), "valid") == 0

    def series(self, column: int) -> str:
        if self.columns is not None:
            return self.columns.texts[column]
        return f"series {column}" if self.entry else "the series"

    def named(self, first: int, count: int = 1) -> str:
        """The first of so many series, for a message."""
        name = self.series(first) if self.columns is None else f'"{self.series(first)}"'
        return name + f" (and {count - 1} more)" * (count > 1)

    def explained(self, guesses: Floats) -> Floats:
        """The share of each series' variance about its seasonal means that guesses account for.

        There is a guess for each reading, or NaN.
        """
        errors = self.values - guesses
        excess = np.where(np.isnan(errors), np.nan, self.values - self.means[self.season])
        total, left = np.nansum(excess**2, axis=0), np.nansum(errors**2, axis=0)
        varies = total > 1e-24 * np.nansum(self.values**2, axis=0)
        return 1 - np.divide(left, total, out=np.zeros_like(left), where=varies)

    def _check_missing(self, fewest: int, lags: int, function: str) -> None:
        """Report gaps and missing readings, and refuse if they leave a season too few rows."""
        gaps = self.time.rows < 0
        missing = np.isnan(self.values) & ~gaps[:, None]
        faults = [f"no rows for {self.time.stretches(np.flatnonzero(gaps))}"] if gaps.any() else []
        if len(series := np.flatnonzero(missing.any(axis=0))):
            dates = self.time.stretches(np.flatnonzero(missing.any(axis=1)))
            faults.append(f"no reading of {self.named(series[0], len(series))} for {dates}")
        lack = f"The history of {function} has {', and '.join(faults)}."
        usable = np.bincount(self.season[self.whole(lags)], minlength=self.period)
        # A week 53 or a change of the clocks may take one row from a season.
        if usable.min() < max(fewest - (not faults), 1):
            rows = self.by_season[int(usable.argmin())]
            example = self.time.stretches(rows[:1]) if len(rows) else "one step"
            raise ModelError(
                f"{lack if faults else f'The history of {function} is too short.'} The season of "
                f"{example} is left with {usable.min()} whole rows that follow "
                f"{'another' if lags == 1 else f'{lags} others'}, and needs {fewest}. Give a "
                "longer history or a simpler fit, or fill in the readings."
            )
        if faults:
            warn(f"{lack} These are passed over, and all other rows keep their seasons.")


def _readings(history: Any, rows: Axis | None, columns: Axis | None, function: str) -> Floats:
    """A history's numbers, with NaN for those that are missing."""
    try:
        cells = np.asarray(history.toarray() if hasattr(history, "toarray") else history)
    except ValueError:
        cells = np.zeros(0)
    if cells.ndim not in (1, 2) or not cells.size:
        raise ModelError(
            f"The history of {function} has shape {cells.shape}. Give one row for each "
            "period, and one column for each series."
        )
    limits.check("entries", cells.size, f"The history of {function}")
    if cells.dtype.kind in "biuf":
        values = cells.astype(float)
    elif cells.dtype.kind == "O":
        values = np.array([_reading(cell) for cell in cells.flat]).reshape(cells.shape)
    else:
        values = np.full(cells.shape, np.inf)
    if np.ma.is_masked(history):
        values[history.mask] = np.nan
    for row, *column in np.argwhere(np.isinf(values))[:1].tolist():
        place = f"row {row}" if rows is None or rows.is_counting else rows.texts[row]
        place += f', in the column "{columns.texts[column[0]]}"' if columns is not None else ""
        raise ModelError(
            f'The history of {function} holds "{cells[(row, *column)]!s:.40}" at {place}. Give '
            "finite numbers, with NaN for a missing reading, and any dates as the index."
        )
    return values


def _reading(cell: Any) -> float:
    """A cell as a number: NaN if it is empty, and infinite if it is no number."""
    try:
        return np.nan if is_missing(cell) else float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.inf


@dataclass(frozen=True, eq=False)
class Fit:
    """A history, and figures for each of its series that say how well a process fits it."""

    record: Record
    figures: dict[str, Floats]

    def table(self) -> "pd.DataFrame":
        import pandas as pd  # Start-up is quicker without it.

        columns = self.record.columns
        return pd.DataFrame(self.figures, index=None if columns is None else columns.index)

    def text(self, title: str) -> str:
        record, count = self.record, self.record.values.shape[1]
        rows = [["", *self.figures]] + [
            [record.series(n), *(figure(values[n]) for values in self._rounded())]
            for n in range(min(count, _SHOWN))
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "  ".join(map(str.rjust, row, widths)) for row in rows]
        more = [f"  ... and {count - _SHOWN:,} more series"] * (count > _SHOWN)
        given = np.count_nonzero(record.time.rows >= 0)
        head = f"{title}, fitted to {given:,} rows with period {record.period}"
        return "\n".join([head, *lines, *more])

    def _rounded(self) -> list[Floats]:
        """Shares and correlations to two places. The others are in the history's own units."""
        return [
            v if key.endswith(("low", "high")) else v.round(2) for key, v in self.figures.items()
        ]


def figure(value: float) -> str:
    """
    >>> figure(154_132.7), figure(-0.0), figure(0.0123456)
    ('154,100', '0', '0.01235')
    """
    return f"{float(f'{value:.4g}') + 0.0:,.12g}"


def quality_of(fit: Fit | None, kind: str) -> "pd.DataFrame":
    if fit is None:
        raise _NotFitted(f"This process was not fitted to a history. Use fw.{kind}.fit(history).")
    return fit.table()


class _NotFitted(ModelError, AttributeError):
    """Also an AttributeError, which is what tools that inspect objects expect."""


def counted(given: Any, what: str, function: str) -> int:
    if not isinstance(given, int | np.integer) or isinstance(given, bool) or given < 1:
        raise ModelError(f"{function} got {what}={given!r:.40}. Give a whole number from 1 up.")
    return int(given)
