"""The autoregression that users write down, or fit to a history."""

from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from foldwise.arrays import Floats, Ints
from foldwise.distributions.aligning import aligned_law, law_axes
from foldwise.distributions.course import Course
from foldwise.distributions.declared import Discrete, _numbers
from foldwise.distributions.parts import Part
from foldwise.distributions.record import Fit, Record, quality_of
from foldwise.distributions.splitting import Distribution, independent_parts
from foldwise.errors import ModelError
from foldwise.fileio.tables.alignment import aligned, order_of, own_axes
from foldwise.fileio.tables.axis import Axis, Extent, labels_of

if TYPE_CHECKING:
    import pandas as pd

    from foldwise.distributions.autoregressive_fit import Seasons


class Autoregressive:
    """A process that returns to its mean, with one step for each stage that it is given.

    Its value is `mean[t] + e[t]`, where `e[t] = persistence @ e[t - 1] + shock[t]`. A policy takes
    the values, and finds the shocks itself.

    Args:
        mean: Broadcasts to the shape `(T,)` of one series, or `(T, k)` of several.
        persistence: A number, one for each series, or a `(k, k)` matrix.
        shocks: Any bounded distribution. The steps' shocks are independent.
        start: `e` before the first step.

    Raises:
        ModelError: An argument is not made of finite numbers, or has too many axes.

    >>> import foldwise as fw
    >>> rain = fw.Autoregressive(10, 0.5, fw.Uniform(-1, 1), start=4)
    >>> print(fw.Model().random("rain", rain, stage=[2, 3]))
    [rain shock[0] + 12, 0.5 rain shock[0] + rain shock[1] + 11]
    """

    _fit: Fit | None = None

    def __init__(
        self, mean: ArrayLike, persistence: ArrayLike, shocks: Distribution, start: ArrayLike = 0
    ) -> None:
        self._written = deepcopy((mean, persistence, start))
        self.mean = _numbers(mean, "mean of fw.Autoregressive")
        self.persistence = _numbers(persistence, "persistence of fw.Autoregressive")
        self.start = _numbers(start, "start of fw.Autoregressive")
        self.shocks: Any = shocks
        square = self.persistence.ndim < 2 or len(set(self.persistence.shape)) == 1
        if self.mean.ndim > 2 or self.persistence.ndim > 2 or self.start.ndim > 1 or not square:
            raise ModelError(
                f"fw.Autoregressive has a mean of shape {self.mean.shape}, a persistence of shape "
                f"{self.persistence.shape} and a start of shape {self.start.shape}. For T steps "
                "of k series, give at most (T, k), (k, k) and (k,)."
            )

    @staticmethod
    def fit(
        history: ArrayLike, period: int = 1, *, lower: ArrayLike | None = None
    ) -> "Autoregressive":
        """The process that goes on from a history's last row, for any number of steps.

        Each season has its own mean and persistence, and its own residuals as equally likely
        shocks. These are pulled in, with a warning, if some path would fall below `lower`.

        Args:
            history: An array or a pandas table, with one row for each period, oldest first.
            period: The number of seasons, such as 12 for months.
            lower: The floor of each series. By default it is 0 for those that were never negative.

        Returns:
            The process. Its print-out and its `quality` say how well it fits.

        Raises:
            ModelError: The history is too short, is out of order, or lacks a value.

        >>> Autoregressive.fit([12, 11, 8, 7, 10, 13, 11, 8]).persistence.round(2).item()
        0.25
        """
        from foldwise.distributions.autoregressive_fit import fitted_process

        record = Record.read(history, period, 3, "fw.Autoregressive.fit")
        return _Fitted(fitted_process(record, None if lower is None else _floor(lower, record)))

    @property
    def quality(self) -> "pd.DataFrame":
        """How well each series is fitted, and how far its paths can go.

        Raises:
            ModelError: The process was not fitted.
        """
        return quality_of(self._fit, "Autoregressive")

    def __repr__(self) -> str:
        if self._fit is not None:
            return self._fit.text("Autoregressive")
        return f"Autoregressive(with shocks {self.shocks})"

    def _course(self, count: int, wanted: Extent | None, name: str) -> tuple[Course, Axis | None]:
        """So many steps in the order of any wanted labels, and the labels of the series."""
        culprit = f'the autoregression "{name}"'
        shape = self._shape(count, name) if wanted is None else tuple(wanted)
        if shape[:1] != (count,) or len(shape) > 2:
            raise ModelError(
                f'"{name}" has {count} stages and shape={shape}. An autoregression has one row for '
                f"each stage: give the shape ({count},) or ({count}, k), or leave it out."
            )
        labels = labels_of(shape if wanted is None else wanted)
        if len(shape) == 2 and labels[1] is None:
            labels = labels[0], self._series(shape[1], labels[0])
        mean, persistence, start = (
            _numbers(aligned(given, along, f"The {what} of {culprit}"), f"{what} of {culprit}")
            for given, what, along in zip(
                self._written,
                ("mean", "persistence", "start"),
                (labels, labels[1:] * self.persistence.ndim, labels[1:]),
                strict=True,
            )
        )
        size = shape[1] if len(shape) == 2 else 1
        try:
            mean, start = np.broadcast_to(mean, shape), np.broadcast_to(start, size)
            own = (size, size) if persistence.ndim == 2 else (size,)
            if persistence.ndim == 2 and persistence.shape != own:
                raise ValueError
            persistence = np.broadcast_to(persistence, (count, *own))
        except ValueError:
            raise ModelError(
                f'"{name}" has the shape {shape}, which does not fit a mean of shape '
                f"{self.mean.shape}, a persistence of shape {self.persistence.shape} and a start "
                f"of shape {self.start.shape}. Give one stage for each row of the mean; "
                "mean[:, None] gives all series the same mean in each step."
            ) from None
        shocks = aligned_law(self.shocks, labels, f"The distribution of the shocks of {culprit}")
        parts = independent_parts(shocks, shape, f"{name} shock")[1]
        course = Course(name, shape, mean.reshape(count, size), persistence, start, parts)
        return course, (*labels, None)[1]

    def _shape(self, count: int, name: str) -> tuple[int, ...]:
        """The shape that the arguments imply. A vector as long as the stages runs along them."""
        shocks = independent_parts(self.shocks, None, f"{name} shock")[0]
        series = [*self.persistence.shape, *self.start.shape, *self.mean.shape[1:], *shocks[1:]]
        vectors = [own[0] for own in (self.mean.shape, shocks) if len(own) == 1]
        if shocks == (count,) != (1,) and not series:
            raise ModelError(
                f'The shocks of "{name}" have {count} entries, and it has {count} stages, so they '
                f"could belong to the steps or to {count} series. Give shape={count} or "
                f"shape=({count}, {count})."
            )
        sizes = series + [length for length in vectors if length != count]
        return (count, max(sizes)) if sizes else (count,)

    def _series(self, size: int, time: Axis | None) -> Axis | None:
        """The labels that the first pandas argument gives the series."""
        mean, *others = map(own_axes, self._written)
        for axes in (*others, mean, *law_axes(self.shocks)):
            for axis in axes[-1:]:
                usable = len(axis) == size and not axis.is_counting and axis.repeated is None
                if usable and (time is None or not axis.has_labels_of(time)):
                    return axis
        return None


class _Fitted(Autoregressive):
    """`mean`, `persistence` and `shocks` have an item for each season, from the first step's on."""

    def __init__(self, seasons: "Seasons") -> None:
        self._fit, self._record = seasons.fit, seasons.fit.record
        self.mean, self.persistence, self.start = seasons.mean, seasons.persistence, seasons.start
        self.shocks = tuple(map(Discrete, seasons.shocks))

    def _course(self, count: int, wanted: Extent | None, name: str) -> tuple[Course, Axis | None]:
        record, size = self._record, len(self.start)
        shape, axis, order = (count, *record.entry), record.columns, np.arange(size)
        if wanted not in (None, shape):
            raise ModelError(
                f'The autoregression "{name}" gives the shape {shape} over these stages, not '
                f"shape={wanted}. Give one stage for each row, and one column for each series."
            )
        if axis is not None and (declared := labels_of(wanted or shape)[1]) is not None:
            found = order_of(axis, declared, f'The history of "{name}"', "Select its columns.")
            order = order if found is None else found
        season = np.arange(count) % record.period
        persistence = self.persistence[:, order][:, :, order]
        diagonal = persistence.diagonal(axis1=1, axis2=2)
        if np.count_nonzero(diagonal) == np.count_nonzero(persistence):
            persistence = diagonal
        laws = [
            Discrete(law.values[:, order], law.probabilities)._part for law in self.shocks[:count]
        ]
        places = np.arange(count * size).reshape(count, size)
        parts: list[tuple[Ints, Part]] = [
            (own, laws[s]) for own, s in zip(places, season, strict=True)
        ]
        mean = self.mean[season][:, order]
        return Course(name, shape, mean, persistence[season], self.start[order], parts), axis


def _floor(lower: ArrayLike, record: Record) -> Floats:
    what = "lower of fw.Autoregressive.fit"
    floor = _numbers(aligned(lower, (record.columns,), f"The argument {what}"), what, finite=False)
    if floor.shape not in ((), record.entry):
        raise ModelError(
            f"The argument {what} has shape {floor.shape}. Give one number, or one for each series."
        )
    floor = np.broadcast_to(floor, record.values.shape[1])
    for column in np.flatnonzero(floor > record.means.min(axis=0))[:1].tolist():
        raise ModelError(
            f"The floor of {record.series(column)} is {floor[column]:g}, above its mean in some "
            f"season, {record.means[:, column].min():g}. Give a lower one."
        )
    return floor
