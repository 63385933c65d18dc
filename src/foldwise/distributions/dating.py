"""Putting a history's rows in the order of time, and finding the season of each row and label."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from foldwise.arrays import Bools, Ints
from foldwise.dates import Cycle, Timeline, looks_dated, timeline_of, timelines_of
from foldwise.dates.moments import DAY, WEEK, YEAR, month_of
from foldwise.dates.reading import months_without_years
from foldwise.dates.seasons import steps_in_a_year
from foldwise.dates.steps import Duration, Months, WorkingDays, step_text
from foldwise.dates.timeline import stretches_text
from foldwise.errors import ModelError
from foldwise.fileio.tables.axis import Axis, text_of
from foldwise.fileio.warning import warn
from foldwise.size_limits import limits

if TYPE_CHECKING:
    import pandas as pd

_BY_COUNT = "pass history.to_numpy() if the rows do follow each other, oldest first"
_MONTHS_OF_A_YEAR = Cycle(Months(1), 12, 1)
_CODE = 10_000
"""Whole labels from this size on are likelier to be codes for dates than row numbers."""


@dataclass(frozen=True, eq=False)
class Counted:
    """A history whose seasons go by counting its rows. The step after the last is in season 0."""

    rows: Ints
    """The history's row for each step, oldest first."""
    period: int
    labels: Axis | None = None
    calendar: tuple[Timeline, Cycle] | None = None
    """The rows' dates and the day, week or year that they go through, if these are known. They are
    for names of months, and for the same part of each cycle, such as May to September."""

    @property
    def season(self) -> Ints:
        """The season of each step of the history."""
        return np.arange(-len(self.rows), 0) % self.period

    @property
    def year(self) -> tuple[int, int]:
        """The number of steps in a year, or else in a period, and the season that begins one."""
        return self.period, 0

    @property
    def has_years(self) -> bool:
        return self.period > 1

    def stretches(self, steps: Ints) -> str:
        """Some steps of the history, for a message."""
        labels = self.labels
        if labels is None or labels.is_counting:
            return f"row{'s' * (len(steps) > 1)} {stretches_text(self.rows[steps], str)}"
        return stretches_text(steps, lambda step: labels.texts[self.rows[step]])

    def seasons_ahead(self, count: int, time: Axis | None, name: str) -> Ints:
        """The seasons of a process's steps. `time` holds their labels.

        Raises:
            ModelError: A label is at another time of the `calendar` than its season's rows are.
        """
        if self.calendar is not None and time is not None and len(time) == count:
            self._check_labels(*self.calendar, time.index, name)
            return np.arange(count) % self.period
        timeline = None if time is None or self.period == 1 else timeline_of(time.index)
        if timeline is not None and len(jumps := np.flatnonzero(np.diff(timeline.positions) != 1)):
            warn(
                f'The labels of "{name}" go from {timeline.label(jumps[0])} to '
                f"{timeline.label(jumps[0] + 1)}, but the process takes one season after another. "
                "If its history has the steps in between, give each of them a label."
            )
        return np.arange(count) % self.period

    def _check_labels(self, history: Timeline, cycle: Cycle, index: "pd.Index", name: str) -> None:
        """Each label must be at a time of the cycle at which its season has a row."""
        occurs = self.season * cycle.period + cycle.seasons(history.dates.local[self.rows])
        seasons, misfits = np.arange(len(index)) % self.period, []
        for labels in _label_readings(index, history, cycle, name):
            times = cycle.seasons(history.on_same_clock(labels.dates))
            fits = np.isin(seasons * cycle.period + times, occurs)
            if fits.all():
                return
            misfits.append(int(fits.argmin()))
        for step in misfits[:1]:
            example = history.label(self.rows[seasons[step] - self.period])
            raise ModelError(
                f'"{name}" was fitted to a history that ends in {history.label(self.rows[-1])}, '
                f"so its step {step + 1} is in the season of {example}, but has the label "
                f"{text_of(index[step])}. Let the labels go on as the history's rows do."
            )


@dataclass(frozen=True, eq=False)
class Dated:
    """A history whose seasons go by its dates. The step after the last is in season 0."""

    rows: Ints
    """The history's row for each step from its first to its last, or -1 in a gap."""
    timeline: Timeline
    cycle: Cycle

    @property
    def period(self) -> int:
        return self.cycle.period

    @property
    def season(self) -> Ints:
        """The season of each step of the history."""
        moments = self._moments(np.arange(-len(self.rows), 0))
        return self._seasons(np.where(self.rows < 0, moments, self.timeline.dates.local[self.rows]))

    @property
    def year(self) -> tuple[int, int]:
        """The number of steps in a year, or else in a period, and the season that begins one."""
        if self.cycle.years == 1:
            return self.period, int(
                -self.cycle.seasons(self._moments(np.array([0])))[0] % self.period
            )
        return steps_in_a_year(self.cycle.step) if self.has_years else self.period, 0

    @property
    def has_years(self) -> bool:
        """Whether annual totals can be compared, as they can with one season and some years."""
        steps = steps_in_a_year(self.cycle.step)
        return self.cycle.years == 1 or (self.period == 1 and len(self.rows) >= 3 * steps)

    def stretches(self, steps: Ints) -> str:
        """Some steps of the history, for a message."""
        return self.timeline.stretches(self.timeline.positions.min() + steps)

    def seasons_ahead(self, count: int, time: Axis | None, name: str) -> Ints:
        """The seasons of a process's steps. `time` holds their labels.

        Raises:
            ModelError: The labels skip a step, or do not begin in the season after the history.
        """
        refusals = []
        index = None if time is None or len(time) != count else time.index
        readings = [] if index is None else _label_readings(index, self.timeline, self.cycle, name)
        for labels in readings:
            try:
                return self._seasons_of(labels, name)
            except ModelError as refusal:
                refusals.append(refusal)
        if refusals:
            raise refusals[0]
        return self._seasons(self._moments(np.arange(count)))

    def _seasons_of(self, labels: Timeline, name: str) -> Ints:
        step, last = self.cycle.step, int(self.timeline.positions.max())
        if other_step := self.timeline.other_step(labels):
            raise ModelError(
                f'The labels of "{name}" have steps of {other_step}, but its history '
                f"has steps of {step_text(step)}. Resample the history before fitting."
            )
        moments = self.timeline.on_same_clock(labels.dates)
        if isinstance(step, Duration) and step.length >= DAY:
            # The labels may date a week by another of its days than the history does.
            lead = moments[0] // DAY * DAY - self._moments(np.array([0]))[0]
            moments = moments - lead * (abs(lead) < step.length / 2)
        seasons = self._seasons(moments)
        # Where the history is followed by a week 53 or a leap day, labels need not have one.
        after_last = (self.season[-1] + 1) % self.period
        if seasons[0] not in (0, after_last):
            raise ModelError(
                f'"{name}" was fitted to a history that ends in {self.timeline.text(last)}, so it '
                f"begins in the season of {self.timeline.text(last + 1)}, but its first label is "
                f"{labels.label(0)}. Begin the labels there, or end the history just before them."
            )
        for row in np.flatnonzero(~self._follow(labels, moments, seasons))[:1].tolist():
            fault = (
                f'The labels of "{name}" go from {labels.label(row)} to {labels.label(row + 1)}, '
                f"but the process takes steps of {step_text(step)}, as its history does. Give it "
                "a label for every step, oldest first, and select those you need with .loc."
            )
            if self.period > 1:
                raise ModelError(fault)
            warn(fault)
        return seasons

    def _follow(self, labels: Timeline, moments: Ints, seasons: Ints) -> Bools:
        """Whether each label but the first is the step after the one before it."""
        step = self.cycle.step
        steps = np.diff(step.positions(moments))
        if isinstance(step, Months):
            return steps == 1
        times = moments if labels.dates.universal is None else labels.dates.universal
        intervals = np.diff(times) / step.length
        in_next_season = (np.diff(seasons) % self.period == 1) & (np.abs(intervals - 1) < 1.5)
        skips_leap_day = in_next_season & bool(self.cycle.years)
        return (steps == 1) | (np.abs(intervals - 1) < 0.25) | skips_leap_day

    def _moments(self, ahead: Ints) -> Ints:
        """The dates of steps, which count from 0 for the one after the history."""
        return self.cycle.step.moments(self.timeline.positions.max() + 1 + ahead)

    def _seasons(self, moments: Ints) -> Ints:
        first = self.cycle.seasons(self._moments(np.array([0])))
        return (self.cycle.seasons(moments) - first) % self.period


def _label_readings(
    index: "pd.Index", history: Timeline, cycle: Cycle, name: str
) -> list[Timeline]:
    """The ways to read a process's labels as dates, with those in the history's own step first."""
    found = timelines_of(index)
    is_monthly = isinstance(cycle.step, Months) and cycle.years == 1
    if not found and is_monthly and (months := months_without_years(index)):
        found = [Timeline.of(index, months)]
    if not found and cycle.period > 1 and looks_dated(index):
        warn(
            f'The labels of "{name}", from "{text_of(index[0])}" to "{text_of(index[-1])}", are '
            "not all dates of one form, so they are not checked, and the seasons go on from the "
            "history's last row. Convert them with pd.to_datetime."
        )
    return sorted(found, key=lambda labels: not labels.has_step_of(history))


def in_time(labels: Axis | None, count: int, period: int, culprit: str) -> Counted | Dated:
    """The steps of a history with these row labels.

    Raises:
        ModelError: A date is missing or comes twice, or the period does not fit dates with gaps.
    """
    found = [] if labels is None else timelines_of(labels.index)
    if not found:
        if labels is None:
            return Counted(np.arange(count), period)
        _check_undated(labels, period, culprit)
        return Counted(np.arange(count), period, labels, _named_months(labels.index, period))
    # Rows such as (2024, 7) are months or weeks, and the period may say which.
    yearly = (each for each in found if each.step and Cycle.of(each.step, period).years == 1)
    timeline = next(yearly, found[0])
    limits.check("entries", int(np.ptp(timeline.positions)), f"The time that {culprit} spans")
    rows, repeats = timeline.rows()
    _check_repeats(timeline, repeats, culprit)
    by_count = Counted(rows[rows >= 0], period, labels)
    if timeline.step is None:
        if period > 1:
            warn(
                f"The dates in {culprit} are at uneven intervals, so its seasons go by counting "
                f"rows. Resample it to one row for each period, or {_BY_COUNT}."
            )
        return by_count
    cycle = Cycle.of(timeline.step, period)
    if timeline.skipped and not cycle.years and (whole := _whole(timeline, by_count.rows, period)):
        steps = round(whole / timeline.step.length)
        if isinstance(timeline.step, WorkingDays):
            steps = 5 if whole == WEEK else 1  # They fall on other dates in each year.
        return replace(by_count, calendar=(timeline, Cycle.of(timeline.step, steps)))
    if cycle.drifts:
        fault = (
            f"With period={period} and steps of {step_text(timeline.step)}, the seasons of "
            f"{culprit} drift through the calendar"
        )
        remedy = "Give the number of steps in a day, a week or a year, or resample the history, or"
        if timeline.skipped:
            gaps = timeline.stretches(timeline.positions.min() + np.flatnonzero(rows < 0))
            raise ModelError(f"{fault}, and it has no rows for {gaps}. {remedy} {_BY_COUNT}.")
        warn(f"{fault}. {remedy} {_BY_COUNT}.")
    return Dated(rows, timeline, cycle)


def _named_months(index: "pd.Index", period: int) -> tuple[Timeline, Cycle] | None:
    """The calendar of rows such as Jan, Feb, ..., if each period has the same months."""
    months = months_without_years(index) if period > 1 else None
    if (
        months is None
        or (month_of(months.local[period:]) - month_of(months.local[:-period]) != 12).any()
    ):
        return None
    return Timeline.of(index, months), _MONTHS_OF_A_YEAR


def _whole(timeline: Timeline, rows: Ints, period: int) -> float | None:
    """The day, week or year of which each period is the same part, such as May to September."""
    moments = timeline.dates.local[rows]
    apart = moments[period:] - moments[:-period]
    wholes = (whole for whole in (DAY, WEEK, YEAR) if (np.abs(apart - whole) < 0.01 * whole).all())
    return next(wholes, None) if period > 1 else None


def _check_repeats(timeline: Timeline, repeats: Ints, culprit: str) -> None:
    if not len(repeats):
        return
    dates = timeline.stretches(np.unique(timeline.positions[repeats]))
    if not timeline.clocks_explain(repeats):
        raise ModelError(
            f"There is more than one row for {dates} in {culprit}. Give each period one row, and "
            "each series a column of its own."
        )
    warn(
        f"There are two rows for {dates} in {culprit}, as when the clocks go back. The second is "
        "passed over. To use both, give the index its time zone with tz_localize."
    )


def _check_undated(labels: Axis, period: int, culprit: str) -> None:
    """Say so if labels that are not dates suggest that counting rows gives the wrong seasons."""
    index = labels.index
    if hasattr(index, "freq") and index.hasnans:
        raise ModelError(
            f"Row {int(index.isna().argmax())} of {culprit} has no date. Give each row its date."
        )
    if period == 1:
        return
    if looks_dated(index):
        warn(
            f'The labels of {culprit}, from "{text_of(index[0])}" to "{text_of(index[-1])}", are '
            "not all dates of one form, so its seasons go by counting rows. Convert them with "
            f"pd.to_datetime, or {_BY_COUNT}."
        )
    elif period == 12 and (months := months_without_years(index)):
        for row in np.flatnonzero(np.diff(month_of(months.local)) != 1)[:1].tolist():
            warn(
                f"The months of {culprit} go from {index[row]} to {index[row + 1]}, but with no "
                f"years its seasons go by counting rows. Give the history dates, or {_BY_COUNT}."
            )
    elif (row := _out_of_turn(index, period)) is not None:
        warn(
            f"The labels of {culprit} do not come round every {period} rows: row {row} is "
            f"{text_of(index[row])}, and row {row + period} is {text_of(index[row + period])}. "
            f"With no years its seasons go by counting rows. Give it dates, or {_BY_COUNT}."
        )
    elif index.dtype.kind in "iu" and not index.hasnans and len(index) > 1:
        steps = np.diff(index.to_numpy(dtype=np.int64))
        # A reversed table's row numbers fall too, but they are small and do not repeat.
        if np.median(steps) < 0 and (index.min() >= _CODE or not index.is_unique):
            warn(
                f"The labels of {culprit} fall, as if the newest row came first, but they are not "
                f"read as dates, so the rows keep their order. Give it dates, or {_BY_COUNT}."
            )
        elif np.median(steps) == 1 and (steps > 0).all() and (steps > 1).any():
            row = int((steps > 1).argmax())
            warn(
                f"The row numbers of {culprit} jump from {index[row]} to {index[row + 1]}, but its "
                "seasons go by counting rows. Keep a missing reading as a row of NaN, or give the "
                f"history dates, or {_BY_COUNT}."
            )


def _out_of_turn(index: "pd.Index", period: int) -> int | None:
    """The first row whose label is not met again one period on, if the labels name the seasons.

    They do if there is one for each season, or one more, as with a week 53.
    """
    codes, distinct = index.factorize()
    if len(distinct) not in (period, period + 1) or len(distinct) == len(index):
        return None
    return next(iter(np.flatnonzero(codes[period:] != codes[:-period]).tolist()), None)
