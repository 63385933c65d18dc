"""The history that a process is fitted to, and the account of how well it fits."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.distributions.declared import _numbers
from foldwise.errors import ModelError
from foldwise.fileio.tables.alignment import own_axes
from foldwise.fileio.tables.axis import Axis, text_of

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 12
"""The most series in a print-out."""
_DATE = re.compile(r"\d{4}-\d{2}")


@dataclass(frozen=True, eq=False)
class Record:
    """One row for each period, and one column for each series.

    Seasons count from the step after the last row, so a fitted process begins in season 0.
    """

    values: Floats
    entry: tuple[int, ...]
    """The shape of one row as it was given."""
    period: int
    columns: Axis | None
    last: "pd.Period | None"

    @staticmethod
    def read(history: Any, period: Any, fewest: int, function: str) -> "Record":
        """Raises `ModelError` unless each season has `fewest` rows that follow another."""
        values = _numbers(history, f"history of {function}")
        if values.ndim not in (1, 2) or not values.size:
            raise ModelError(
                f"The history of {function} has shape {values.shape}. Give one row for each "
                "period, and one column for each series."
            )
        period = counted(period, "period", function)
        if len(values) <= fewest * period:
            raise ModelError(
                f"The history of {function} has {len(values):,} rows, and with period={period} it "
                f"needs at least {fewest * period + 1:,}. Give one row for each period, oldest "
                "first, and a longer history or a simpler fit."
            )
        rows, columns = (*own_axes(history), None, None)[:2]
        if columns is not None and columns.repeated is not None:
            raise ModelError(
                f'The history of {function} has two columns "{columns.repeated}". Rename one.'
            )
        last = None if rows is None else _last_period(rows.index, period, function)
        return Record(values.reshape(len(values), -1), values.shape[1:], period, columns, last)

    @property
    def season(self) -> Ints:
        """The season of each row."""
        return np.arange(-len(self.values), 0) % self.period

    @property
    def means(self) -> Floats:
        """The mean row of each season."""
        season = self.season
        return np.array([self.values[season == now].mean(axis=0) for now in range(self.period)])

    def series(self, column: int) -> str:
        if self.columns is not None:
            return self.columns.texts[column]
        return f"series {column}" if self.entry else "the series"

    def explained(self, guesses: Floats) -> Floats:
        """The share of each series' variance about its seasonal means that guesses account for.

        The guesses are of the last so many rows.
        """
        own = slice(len(self.values) - len(guesses), None)
        total = ((self.values - self.means[self.season])[own] ** 2).sum(axis=0)
        left = ((self.values[own] - guesses) ** 2).sum(axis=0)
        varies = total > 1e-24 * (self.values**2).sum(axis=0)
        return 1 - np.divide(left, total, out=np.zeros_like(left), where=varies)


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
        head = f"{title}, fitted to {len(record.values):,} rows with period {record.period}"
        return "\n".join([head, *lines, *more])

    def _rounded(self) -> list[Floats]:
        """Shares and correlations to two places. The others are in the history's own units."""
        return [
            v if key.endswith(("low", "high")) else v.round(2) for key, v in self.figures.items()
        ]

    def check_season(self, time: Axis, name: str) -> None:
        """Refuse labels that say that the steps are not those that follow the history."""
        last, periods = self.record.last, _periods(time.index)
        if last is None or periods is None or not len(periods):
            return
        if periods.freq != last.freq and len(periods) > 1:
            raise ModelError(
                f'The steps of "{name}" have the frequency {periods.freqstr}, but its history has '
                f"{last.freqstr}. Resample the history before fitting."
            )
        ahead = periods[0].asfreq(last.freq, "start").ordinal - last.ordinal - 1
        if ahead % self.record.period:
            raise ModelError(
                f'"{name}" was fitted to a history that ends in {last}, so it begins in the season '
                f"of {last + 1}, but its first label is {time.texts[0]}. Begin the labels there, "
                "or end the history just before them."
            )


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


def _last_period(index: "pd.Index", period: int, function: str) -> "pd.Period | None":
    """The last row's period if the rows are dated, once they are known to be in order."""
    index = _dated(index)
    if hasattr(index, "freq") and not (index.is_monotonic_increasing and index.is_unique):
        raise ModelError(
            f"The dates in the history of {function} do not rise from row to row. Sort it with "
            ".sort_index(), and give each period one row."
        )
    if (periods := _periods(index)) is None:
        return None
    if period > 1 and len(gaps := np.flatnonzero(np.diff(periods.asi8) != 1)):
        raise ModelError(
            f"The history of {function} jumps from {text_of(index[gaps[0]])} to "
            f"{text_of(index[gaps[0] + 1])}, which would put later rows in the wrong season. Fill "
            "the gap, or pass history.to_numpy() if the rows do follow each other."
        )
    return periods[-1]


def _dated(index: "pd.Index") -> "pd.Index":
    """Labels that are dates, or text such as 2024-12, as an index of dates. Others stay."""
    import pandas as pd

    if not hasattr(index, "freq") and all(_DATE.match(str(label)) for label in index):
        with suppress(ValueError, TypeError):
            return pd.to_datetime(index.map(str), format="ISO8601")
    return index


def _periods(index: "pd.Index") -> "pd.PeriodIndex | None":
    """Dates as the years, months or the like that they step through, if they do."""
    import pandas as pd

    if isinstance(index := _dated(index), pd.PeriodIndex):
        return index if index.freq.n == 1 else None
    if isinstance(index, pd.DatetimeIndex) and len(index) > 1:
        for frequency in ("Y", "Q", "M", "W", "D", "h"):
            periods = index.tz_localize(None).to_period(frequency)
            if periods.is_unique and np.median(np.diff(periods.asi8)) == 1:
                return periods
    return None
