"""The distributions that users write down. Each checks its own numbers when it is made."""

import os
from collections.abc import Sequence
from copy import deepcopy
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from foldwise.arrays import Bools, Floats
from foldwise.distributions.labelled import (
    in_rows_of,
    paired_ends,
    warn_of_order,
    warn_of_rows,
    written,
)
from foldwise.distributions.parts import merged
from foldwise.distributions.polytope import polytope
from foldwise.distributions.univariate import SciPyDistribution, univariate
from foldwise.errors import ModelError
from foldwise.fileio.tables.frames import first_other_column, is_frame
from foldwise.size_limits import limits

_SUM_TOLERANCE = 1.001e-3
"""How far probabilities may sum from 1, as rounded tables do."""


class Uniform:
    """Uniform on `[low, high]`. Arrays give independent entries; zero width gives a constant.

    Raises:
        ModelError: An end is not a finite number, the shapes do not broadcast, or low is above
            high.

    >>> Uniform(80, 120)
    Uniform(80.0, 120.0)
    """

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        self._written = written(low, high)
        high = paired_ends(low, high)
        warn_of_order(low, high, "low and high of fw.Uniform")
        low, high = _numbers(low, "low of fw.Uniform"), _numbers(high, "high of fw.Uniform")
        try:
            shape = np.broadcast_shapes(low.shape, high.shape)
        except ValueError:
            raise ModelError(
                f"fw.Uniform has low of shape {low.shape} and high of shape {high.shape}. "
                "Give shapes that broadcast together."
            ) from None
        limits.check("entries", np.prod(shape, dtype=float), "fw.Uniform")
        self.low, self.high = np.broadcast_to(low, shape), np.broadcast_to(high, shape)
        if (crossed := self.low > self.high).any():
            raise ModelError(
                f"fw.Uniform has low {self.low[crossed][0]:g} above high "
                f"{self.high[crossed][0]:g}{_place(crossed)}. Give the two ends, the lower first."
            )

    def __repr__(self) -> str:
        return f"Uniform({_brief(self.low)}, {_brief(self.high)})"


class Discrete:
    """A finite distribution, which is joint if `values` has axes after the one for outcomes.

    Outcomes are equally likely by default. They are kept sorted, with repeats merged and those of
    probability 0 dropped. Probabilities that sum to within 0.001 of 1 are rescaled.

    Raises:
        ModelError: There are no outcomes, a value is not finite, or the probabilities are negative,
            are not one for each outcome, or do not sum to 1.
        LimitError: There are more outcomes than `fw.limits.scenarios`.

    >>> Discrete([3, 1, 3, 9], [0.25, 0.5, 0.25, 0])
    Discrete([1., 3.], [0.5, 0.5])
    """

    def __init__(self, values: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        probabilities = in_rows_of(
            values, probabilities, "the values and probabilities of fw.Discrete"
        )
        self._written = written(values, probabilities)
        given, values = values, _numbers(values, "values of fw.Discrete")
        if not values.ndim or not values.size:
            raise ModelError(
                "fw.Discrete has no list of outcomes. Give at least one, as in fw.Discrete([5])."
            )
        limits.check("scenarios", len(values), "fw.Discrete")
        weights = _probabilities(probabilities, len(values))
        if probabilities is None:
            warn_of_rows(given)
        self._part = merged(values.reshape(len(values), -1), weights)
        self.values = self._part.points.reshape(-1, *values.shape[1:])
        self.probabilities = self._part.probabilities
        self.values.flags.writeable = self.probabilities.flags.writeable = False

    @classmethod
    def from_csv(
        cls,
        path: str | os.PathLike[str],
        columns: str | Sequence[str] | None = None,
        probability: str | None = None,
        *,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> "Discrete":
        """Read one outcome a row, from delimited text or an .xlsx workbook.

        Args:
            path: The file.
            columns: A header name for a scalar distribution, or a list for a joint one. By
                default, every column but the probabilities.
            probability: The header of the probabilities, which sum to 1 or to 100. By default
                the rows are equally likely.
            encoding: The code page of text that is neither Unicode nor Windows-1252.
            decimal: "." or ",", where the table does not settle what 1.200 or 1,200 means.
            sheet: The name of the sheet, where a workbook has several.

        Returns:
            The distribution of the rows, without any totals and notes among them.

        Raises:
            FileError: The file cannot be read, or a sheet, column or cell is missing or unclear.
            ModelError: The probabilities do not sum to 1 or to 100.
            LimitError: The table is larger than `fw.limits` allows.

        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "demand.csv")
        ...     _ = path.write_text("demand,p\\n80,0.25\\n120,0.75\\n")
        ...     Discrete.from_csv(path, "demand", "p").probabilities
        array([0.25, 0.75])
        """
        from foldwise.fileio.tables.distribution import read_distribution

        table = read_distribution(
            path, columns, probability, encoding=encoding, decimal=decimal, sheet=sheet
        )
        try:
            return cls(*table)
        except ModelError as error:
            raise ModelError(f"{path}: {error}") from None

    def __repr__(self) -> str:
        return f"Discrete({_brief(self.values)}, {_brief(self.probabilities)})"


class Truncated:
    """A `scipy.stats` distribution, conditioned on `[low, high]` or on its central share `mass`.

    An end that is left out stays where the distribution has it.

    Raises:
        ModelError: The distribution is not a valid univariate one, both or neither of ends and
            `mass` are given, or what is left is empty or unbounded.

    >>> from scipy import stats
    >>> Truncated(stats.norm(100, 10), 70, 130)
    Truncated(norm(100, 10), 70.0, 130.0)
    """

    def __init__(
        self,
        law: SciPyDistribution,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        *,
        mass: float | None = None,
    ) -> None:
        self._written = deepcopy((low, high, mass))
        self._given = univariate(law, "The distribution in fw.Truncated")
        self.law = self._given.distribution
        if (mass is None) == (low is None and high is None):
            raise ModelError(
                "fw.Truncated needs either ends or a mass: write fw.Truncated(law, low, high) "
                "or fw.Truncated(law, mass=0.999)."
            )
        if mass is not None:
            share = _numbers(mass, "mass of fw.Truncated")
            if share.ndim or not 0 < share <= 1:
                raise ModelError(
                    f"The mass of fw.Truncated is {mass}. Give one share between 0 and 1, "
                    "such as 0.999."
                )
            if share < 1:
                low, high = self._given.central(float(share))
        low = _numbers(-np.inf if low is None else low, "low of fw.Truncated", finite=False)
        high = _numbers(np.inf if high is None else high, "high of fw.Truncated", finite=False)
        try:
            low, high, first, last = np.broadcast_arrays(low, high, *self._given.support())
        except ValueError:
            raise ModelError(
                f"fw.Truncated has low of shape {low.shape} and high of shape {high.shape}. "
                "Give shapes that broadcast together and with the distribution's parameters."
            ) from None
        self.low, self.high = np.maximum(low, first), np.minimum(high, last)
        if (empty := self.low > self.high).any():
            raise ModelError(
                f"fw.Truncated leaves nothing of {self._given} between "
                f"{low[empty][0]:g} and {high[empty][0]:g}{_place(empty)}. Give ends that enclose "
                "some of its values, the lower first."
            )
        if not np.isfinite([self.low, self.high]).all():
            raise ModelError(
                f"fw.Truncated leaves {self._given} unbounded. "
                "Give two finite ends, or a mass below 1."
            )

    def __repr__(self) -> str:
        return f"Truncated({self._given}, {_brief(self.low)}, {_brief(self.high)})"


class UniformPolytope:
    """Uniform on `{x : A x <= b}`, which must be bounded and have an interior.

    With too many dimensions or faces for exact moments, it serves wherever no mean is needed.

    Raises:
        ModelError: The shapes do not fit, or the polytope is empty, flat or unbounded.

    >>> UniformPolytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
    UniformPolytope(3 inequalities in 2 dimensions)
    """

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        self._written = written(A)
        self.A = _numbers(A, "A of fw.UniformPolytope")
        b = in_rows_of(A, b, "A and b of fw.UniformPolytope")
        self.b = _numbers(b, "b of fw.UniformPolytope")
        if self.A.ndim != 2 or self.b.shape != self.A.shape[:1] or not self.A.size:
            raise ModelError(
                f"fw.UniformPolytope has A of shape {self.A.shape} and b of shape {self.b.shape}. "
                "Give a matrix A with one inequality a row, and one number in b for each row."
            )
        self._part = polytope(self.A, self.b)

    def __repr__(self) -> str:
        return f"UniformPolytope({len(self.b)} inequalities in {self.A.shape[1]} dimensions)"


class Budget:
    """The set with every `abs(z[i]) <= 1` and `abs(z).sum() <= budget`. It has no probabilities.

    Constraints and `fw.worst_case` cover all of it. A model that needs a mean over it is refused.

    Raises:
        ModelError: The size is not a whole number from 1 up, or the budget is negative.

    >>> Budget(24, 4.5)
    Budget(24, 4.5)
    """

    def __init__(self, size: int, budget: float) -> None:
        if isinstance(size, bool) or not isinstance(size, Integral) or size < 1:
            raise ModelError(
                f"The size of fw.Budget is {size!r:.60}. Give the number of entries, a whole "
                "number from 1 up. For several sets, give model.random a shape."
            )
        limits.check("entries", min(int(size), 10**300), "fw.Budget")
        total = _numbers(budget, "budget of fw.Budget", finite=False)
        if total.ndim or total < 0:
            raise ModelError(
                f"The budget of fw.Budget is {_brief(total)}. Give one number from 0 up: how many "
                "entries may deviate in full at once."
            )
        self.size: int = int(size)
        self.budget: float = float(total)

    def __repr__(self) -> str:
        return f"Budget({self.size}, {self.budget:g})"


def _numbers(data: ArrayLike, what: str, finite: bool = True) -> Floats:
    """A private copy of the user's real numbers."""
    if is_frame(data) and (column := first_other_column(data)) is not None:
        raise ModelError(
            f'The argument {what} has the column "{column}", which is not all numbers. '
            "Select the columns of values, and drop the rows in which one is missing."
        )
    try:
        given = np.asarray(sparse.coo_array(data).toarray() if sparse.issparse(data) else data)
        if given.dtype.kind not in "biufO" or np.ma.is_masked(data):
            raise TypeError
        limits.check("entries", given.size, f"The argument {what}")
        array = given.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(
            f"The argument {what} is not made of real numbers. "
            "Give a number, or an array of numbers with rows of equal length."
        ) from None
    if (bad := ~np.isfinite(array) if finite else np.isnan(array)).any():
        hint = (
            " For an unbounded distribution, use fw.Truncated." if np.isinf(array[bad][0]) else ""
        )
        raise ModelError(
            f"The argument {what} holds {array[bad][0]}{_place(bad)}. Give finite numbers.{hint}"
        )
    return array


def _probabilities(given: ArrayLike | None, count: int) -> Floats:
    if given is None:
        return np.ones(count)
    weights = _numbers(given, "probabilities of fw.Discrete")
    if weights.shape != (count,):
        raise ModelError(
            f"fw.Discrete has {count} outcomes but probabilities of shape {weights.shape}. "
            "Give one probability for each entry along the first axis of the values."
        )
    if (negative := weights < 0).any():
        raise ModelError(
            f"fw.Discrete has the negative probability {weights[negative][0]:g}"
            f"{_place(negative)}. Give probabilities of at least 0."
        )
    if abs(weights.sum() - 1) > _SUM_TOLERANCE:
        raise ModelError(
            f"The probabilities of fw.Discrete sum to {weights.sum():g}, not 1. "
            "If they are weights, divide them by their sum."
        )
    return weights


def _place(flags: Bools) -> str:
    return f" at index {np.argwhere(flags)[0].tolist()}" if np.ndim(flags) else ""


def _brief(array: Floats) -> str:
    if not np.ndim(array):
        return repr(float(array))
    return " ".join(np.array2string(array, separator=", ", threshold=8, edgeitems=2).split())
