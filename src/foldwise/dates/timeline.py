"""The labels of an index as steps in time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from foldwise.arrays import Ints
from foldwise.dates.moments import DAY, HOUR, YEAR, Dates, on_clock
from foldwise.dates.reading import readings
from foldwise.dates.steps import Duration, Months, Step, find_step, step_text
from foldwise.fileio.tables.axis import text_of

if TYPE_CHECKING:
    import pandas as pd

_LISTED = 5
"""The most stretches of time that a message names."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """Dated labels, in the order of their index."""

    index: "pd.Index"
    dates: Dates
    step: Step | None
    """None for a single date, or for dates at uneven intervals."""
    positions: Ints
    """Steps that follow each other differ by 1. With no step, these are the dates' ranks."""

    @staticmethod
    def of(index: "pd.Index", dates: Dates) -> "Timeline":
        if found := find_step(dates):
            return Timeline(index, dates, *found)
        times = dates.local if dates.universal is None else dates.universal
        return Timeline(index, dates, None, np.unique(times, return_inverse=True)[1])

    @property
    def rises(self) -> bool:
        """Whether no label is earlier than the one before it."""
        return bool((np.diff(self.positions) >= 0).all())

    @property
    def skipped(self) -> int:
        """How many steps between the first and the last have no label."""
        return int(np.ptp(self.positions)) + 1 - len(np.unique(self.positions))

    def label(self, row: int) -> str:
        text = text_of(self.index[row])
        return f"({text})" if isinstance(self.index[row], tuple) else text

    def text(self, position: int) -> str:
        """A step's own label, or else its date."""
        rows = np.flatnonzero(self.positions == position)
        if len(rows) or self.step is None:
            return self.label(int(rows[0]))
        moment = self.step.moments(np.array([position])).astype("datetime64[us]")[0]
        unit = "M" if isinstance(self.step, Months) else "D" if self.step.length >= DAY else "m"
        return str(moment.astype(f"datetime64[{unit}]")).replace("T", " ")

    def stretches(self, positions: Ints) -> str:
        """Some rising positions in words, such as "2013-07, 2015-01 to 2015-03"."""
        return stretches_text(positions, self.text)

    def rows(self) -> tuple[Ints, Ints]:
        """The row of each step from the first to the last, or -1; and rows that repeat a step."""
        present, first = np.unique(self.positions, return_index=True)
        rows = np.full(present[-1] - present[0] + 1, -1)
        rows[present - present[0]] = first
        return rows, np.setdiff1d(np.arange(len(self.positions)), first)

    def clocks_explain(self, repeats: Ints) -> bool:
        """Whether these rows may be the hour that local time with no zone repeats each autumn."""
        if not isinstance(self.step, Duration) or self.dates.universal is not None:
            return False
        at_night = (self.dates.local[repeats] + HOUR) % DAY < 5 * HOUR
        years = np.ptp(self.dates.local) // YEAR + 1
        return bool(at_night.all() and len(repeats) * self.step.length <= years * HOUR)

    def on_same_clock(self, dates: Dates) -> Ints:
        """Other dates as local moments here. Steps of a day or more keep their own dates."""
        if self.step is None or self.step.length >= DAY or dates.universal is None:
            return dates.local
        if self.dates.zone is not None:
            return on_clock(dates.universal, self.dates.zone)
        offsets = self.dates.offsets
        return dates.universal + offsets[0] if len(offsets) == 1 else dates.local

    def has_other_clock(self, dates: Dates) -> bool:
        """Whether other dates have an offset that `on_same_clock` would need a time zone for."""
        if self.step is None or self.step.length >= DAY or self.dates.zone is not None:
            return False
        offsets = self.dates.offsets
        return len(offsets) > 1 and not np.isin(dates.offsets, offsets).all()

    def has_step_of(self, other: "Timeline") -> bool:
        """False if both have a step, and these differ by more than weeks of two kinds do."""
        if self.step is None or other.step is None:
            return True
        return abs(self.step.length / other.step.length - 1) < 0.05

    def other_step(self, labels: "Timeline") -> str | None:
        """The labels' step in words, if it is plainly another and they do not just skip some."""
        import pandas as pd

        if self.step is None:
            return None
        if isinstance(labels.index, pd.PeriodIndex):
            # A period has its length even if it stands alone, or if the next one is left out.
            run = timelines_of(pd.period_range(labels.index[0], periods=3))[0]
            if run.step and run.step.length > self.step.length and not self.has_step_of(run):
                return step_text(run.step)
        if labels.step is None or self.has_step_of(labels):
            return None
        is_other = not labels.skipped or labels.step.length < self.step.length
        return step_text(labels.step) if is_other else None


def timelines_of(index: "pd.Index") -> list[Timeline]:
    """Each way to read an index as dates, the most regular first.

    So 01/02/2024 is in February if its neighbours are 01/01/2024, 01/03/2024, ..., 01/01/2025.
    """
    found = [Timeline.of(index, dates) for dates in readings(index)]
    return sorted(found, key=lambda each: (each.step is None, each.skipped, not each.rises))


def timeline_of(index: "pd.Index") -> Timeline | None:
    """The most regular reading of an index, or None if it does not hold dates."""
    return next(iter(timelines_of(index)), None)


def stretches_text(numbers: Ints, name: Callable[[int], str]) -> str:
    """Rising numbers as runs, each by the names of its ends.

    >>> stretches_text(np.array([1, 4, 5, 6]), str)
    '1, 4 to 6'
    """
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    words = [
        name(int(run[0])) + (f" to {name(int(run[-1]))}" if len(run) > 1 else "")
        for run in runs[:_LISTED]
    ]
    rest = sum(map(len, runs[_LISTED:]))
    return ", ".join(words) + f" and {rest:,} more" * bool(rest)
