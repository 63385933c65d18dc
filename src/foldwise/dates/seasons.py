"""The season of each date, for a cycle of so many steps."""

from dataclasses import dataclass

import numpy as np

from foldwise.arrays import Ints
from foldwise.dates.moments import DAY, WEEK, YEAR, time_of_year, year_of
from foldwise.dates.steps import Duration, Months, Step, WorkingDays, YearParts

_NEARLY_A_YEAR = 1.3 * DAY
"""So that 364 and 366 days both mean a year."""


@dataclass(frozen=True, eq=False)
class Cycle:
    """Seasons that go by the calendar and the local clock.

    A year of weeks or days always has as many seasons. Week 53 is in the season of week 52, and
    29 February in that of the 28th. When the clocks change, an hour is skipped or comes twice.
    """

    step: Step
    period: int
    """The number of seasons."""
    years: int
    """How many years the cycle takes, or 0 if it is no whole number of them."""

    @staticmethod
    def of(step: Step, period: int) -> "Cycle":
        """A period of about a year, such as 52 or 53 weeks, is taken to mean exactly a year."""
        years = round(period * step.length / YEAR)
        slack = 1.0 if isinstance(step, Months) else max(years * _NEARLY_A_YEAR, 1.01 * step.length)
        is_yearly = years and abs(period * step.length - years * YEAR) <= slack
        if not is_yearly or period == 1 or isinstance(step, WorkingDays):
            return Cycle(step, period, 0)
        return Cycle(step, years * steps_in_a_year(step), years)

    @property
    def drifts(self) -> bool:
        """Whether the seasons move through the day, the week or the year, as 12 weeks do."""
        step, length = self.step, self.period * self.step.length
        if self.years or self.period == 1:
            return False
        if isinstance(step, WorkingDays):
            return self.period % 5 != 0
        if isinstance(step, Months | YearParts):
            return steps_in_a_year(step) % self.period != 0
        if step.length < DAY:
            return bool(DAY % length and length % DAY)
        return bool(step.length >= WEEK or length % WEEK)

    def seasons(self, moments: Ints) -> Ints:
        """For a yearly cycle, season 0 is the first in January."""
        step = self.step
        if not isinstance(step, Duration):
            return step.positions(moments) % self.period
        if self.years:
            count = self.period // self.years
            elapsed = time_of_year(moments, common=step.length <= DAY)
            part = np.minimum(elapsed // int(step.length), count - 1)
            return year_of(moments) % self.years * count + part
        if step.length >= DAY:
            return step.positions(moments) % self.period
        by_the_clock = (moments - step.known_moments[-1]) / step.length
        return np.floor(by_the_clock + 0.5).astype(np.int64) % self.period


def steps_in_a_year(step: Step) -> int:
    """Without a week 53 or a leap day, and at least 1."""
    if isinstance(step, WorkingDays):
        return 5 * 52
    count = 365 * DAY // step.length if isinstance(step, Duration) else round(YEAR / step.length)
    return max(int(count), 1)
