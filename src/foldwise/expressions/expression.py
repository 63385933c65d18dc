"""Arrays of linear expressions, which behave like NumPy arrays."""

import math
import sys
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypeAlias, cast

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike

from foldwise.arrays import Ints, Sparse
from foldwise.errors import ModelError
from foldwise.expressions import axes, meeting, selecting
from foldwise.expressions.constraint import Constraint
from foldwise.expressions.inputs import Shape, checked_axis
from foldwise.expressions.marks import Tie, any_declared, marks_of, shown, tidied, transposed
from foldwise.expressions.operand import Operand, holds_expression
from foldwise.expressions.products import squared
from foldwise.expressions.shifting import shifted
from foldwise.expressions.table import Table
from foldwise.fileio.tables.axis import is_index

if TYPE_CHECKING:
    import pandas as pd

_Axes: TypeAlias = int | tuple[int, ...] | None
_Order: TypeAlias = Literal["C", "F", "A"]

_NO_VALUE = 'It has no value until the model is solved: use result["name"] or result.policy.'
_NOT_STRICT = "A constraint is written with <=, >= or ==."
EACH_ALTERNATIVE = (
    "For the greater or the lesser of two, use fw.maximum or fw.minimum. For the greatest of many "
    "that counts as a cost, add a decision y with y >= all of them."
)


class _BadIndex(ModelError, IndexError):
    """Also an IndexError, which is what code written for sequences expects."""


class Expression(Operand):
    """An array of linear expressions in one model's decisions and random values.

    >>> import foldwise as fw
    >>> x = fw.Model().decision("x", 3, stage=1)
    >>> x[1:] - 2 * x[:-1] + 1
    Expression([-2 x[0] + x[1] + 1, -2 x[1] + x[2] + 1], shape=(2,))
    >>> [1, 0, 4] @ x
    Expression(x[0] + 4 x[2])
    """

    __slots__ = ()
    __hash__ = object.__hash__
    __array_priority__ = __pandas_priority__ = 10_000

    @property
    def shape(self) -> Shape:
        return self._shape

    @property
    def ndim(self) -> int:
        return len(self._shape)

    @property
    def size(self) -> int:
        return math.prod(self._shape)

    @property
    def T(self) -> "Expression":
        return self._at(self._places.T)._marked(transposed(self._marks[::-1]))

    @property
    def labels(self) -> "tuple[pd.Index | None, ...]":
        """The pandas index of each axis, or None where it counts by position."""
        labels = shown(self._marks) or (None,) * self.ndim
        return tuple(None if axis is None else axis.index.copy() for axis in labels)

    @property
    def loc(self) -> "selecting.Locator[Expression]":
        """Selects by label, as in pandas: a slice includes its end, and each axis goes by itself.

        Raises:
            ModelError: There is no such label.

        >>> import foldwise as fw, pandas as pd
        >>> months = pd.period_range("2025-01", periods=12, freq="M")
        >>> make = fw.Model().decision("make", (months, pd.Index(["Ada", "Bo"])), stage=1)
        >>> print(make.loc["2025-03":"2025-04", "Bo"])
        [make[2025-03, Bo], make[2025-04, Bo]]
        """
        return selecting.Locator(self)

    def relabel(self, *labels: "pd.Index | None") -> "Expression":
        """The same entries in the same order, with a pandas index or None for each axis.

        Returns:
            An expression with these labels. With no argument, every axis counts by position.

        Raises:
            ModelError: There is not one index of the right length, or None, for each axis.

        >>> import foldwise as fw, pandas as pd
        >>> x = fw.Model().decision("x", pd.Index(["a", "b", "c"]), stage=1)
        >>> print((x[1:] - x[:-1].relabel()).loc["c"])
        -x[b] + x[c]
        """
        pairs = zip(labels, self._shape, strict=False)
        fits = all(index is None or (is_index(index) and len(index) == n) for index, n in pairs)
        if not fits or len(labels) not in (0, self.ndim):
            raise ModelError(
                f"The labels given to relabel do not fit {self}, whose shape is {self._shape}. "
                "Give each axis a pandas index of its length, or None."
            )
        new = tuple(None if index is None else checked_axis(index, self) for index in labels)
        return self._marked(marks_of(new, Tie.DECLARED))

    def shift(
        self, periods: int = 1, fill: "ExpressionLike" = 0, axis: int | None = None
    ) -> "Expression":
        """The value of so many periods before, or after if `periods` is negative.

        `fill` stands for what came before the first. It broadcasts, and may be an expression.

        Entries move by position, along the first axis unless `axis` is given. There is a warning if
        dates along it do not rise, or if no axis is given and time does not run along the first.

        Returns:
            An expression of the same shape, with the same labels.

        Raises:
            ModelError: There is no such axis, `periods` is not whole, or `fill` does not fit.

        >>> import foldwise as fw
        >>> print(fw.Model().decision("stock", 3, stage=1).shift(fill=500))
        [500, stock[0], stock[1]]
        """
        return shifted(self, periods, fill, axis)

    def transpose(self, *order: int | Sequence[int]) -> "Expression":
        """The array with its axes reversed, or in the given order.

        Returns:
            The same entries, rearranged.

        Raises:
            ModelError: The order does not name each axis once.
        """
        with axes.explained("transpose", self._shape):
            return self._rearranged(cast(Any, self._places).transpose(*order))

    def reshape(self, *shape: int | Sequence[int], order: _Order = "C") -> "Expression":
        """The same entries in another shape.

        Returns:
            An expression of the new shape.

        Raises:
            ModelError: The shape holds another number of entries.
        """
        with axes.explained("reshape", self._shape):
            return self._rearranged(cast(Any, self._places).reshape(*shape, order=order))

    def _rearranged(self, places: Ints) -> "Expression":
        return self._at(places)._marked(selecting.traced(self._marks, self._shape, places))

    def ravel(self, order: _Order = "C") -> "Expression":
        """The entries along one axis.

        Returns:
            A vector, by rows or with `order="F"` by columns.

        Raises:
            ModelError: The order is not one of NumPy's.
        """
        return self.reshape(self.size, order=order)

    flatten = ravel

    def sum(self, axis: _Axes = None, *, keepdims: bool = False) -> "Expression":
        """The sum of all entries, or along some axes.

        Returns:
            An expression without the summed axes, unless `keepdims` is set.

        Raises:
            ModelError: There is no such axis.
        """
        total = self._like(*axes.summed(self._table, self._shape, axis, keepdims))
        if not self._marks or axis is None:
            return total
        gone = normalize_axis_tuple(axis, self.ndim)
        marks = [
            (None if n in gone else m)
            for n, m in enumerate(self._marks)
            if keepdims or n not in gone
        ]
        return total._marked(tidied(marks))

    def mean(self, axis: _Axes = None, *, keepdims: bool = False) -> "Expression":
        """The average of the entries. For the mean over outcomes, see `fw.expectation`.

        Returns:
            An expression without the averaged axes, unless `keepdims` is set.

        Raises:
            ModelError: There is no such axis.
        """
        total = self.sum(axis, keepdims=keepdims)
        return total / (self.size // total.size) if total.size else total

    def cumsum(self, axis: int | None = None) -> "Expression":
        """The running totals along an axis, or of the flattened array.

        Returns:
            An expression with as many entries.

        Raises:
            ModelError: There is no such axis.
        """
        table, shape = axes.accumulated(self._table, self._shape, axis)
        return self._like(table, shape, self._marks if shape == self._shape else ())

    def dot(self, other: "ExpressionLike") -> "Expression":
        """The product that `np.dot` gives.

        Returns:
            The matrix product, or the plain product if one side is a scalar.

        Raises:
            ModelError: The shapes do not fit, or the product is not linear or a square.
        """
        return np.dot(self, cast(Any, other))

    def __repr__(self) -> str:
        return f"Expression({self}{f', shape={self._shape}' if self._shape else ''})"

    def __len__(self) -> int:
        if not self._shape:
            raise _NoAxis(f"{self} is a scalar, so it has no length or entries. Use it as it is.")
        return self._shape[0]

    def __iter__(self) -> Iterator["Expression"]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, key: Any) -> "Expression":
        try:
            places = axes.indexed(self._places, key)
        except (IndexError, TypeError, ValueError, OverflowError, ModelError) as error:
            reason = "an index cannot be an expression" if holds_expression(key) else error
            by_label = " To select by label, use .loc[...]." * any_declared(self._marks)
            raise _BadIndex(
                f"Cannot take [{axes.index_text(key)}] of {self}, whose shape is {self._shape}: "
                f"{reason}. Indices follow NumPy's rules, and count from 0.{by_label}"
            ) from None
        if not self._marks:
            return self._at(places)
        key, marks = selecting.indexed(self._marks, key)
        return self._at(self._places[key])._marked(marks)

    def __setitem__(self, key: Any, value: Any) -> NoReturn:
        self._not_linear(
            "Assignment", "Fix an entry with model.add(x[i] == ...), or build anew with fw.stack."
        )

    def __pos__(self) -> "Expression":
        return self

    def __neg__(self) -> "Expression":
        return self._like(self._table.negated(), self._shape, self._marks)

    def __add__(self, other: "ExpressionLike") -> "Expression":
        return self._plus(self._operand(other))

    def __sub__(self, other: "ExpressionLike") -> "Expression":
        return self._plus(-self._operand(other))

    def __rsub__(self, other: "ExpressionLike") -> "Expression":
        return (-self)._plus(self._operand(other))

    def __mul__(self, other: "ExpressionLike") -> "Expression":
        return self._times(other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: "ExpressionLike") -> "Expression":
        return self._over(other)

    def __rtruediv__(self, other: "ExpressionLike") -> "Expression":
        return self._operand(other)._over(self)

    def __matmul__(self, other: "ExpressionLike") -> "Expression":
        return self._matmul(other, other_first=False)

    def __rmatmul__(self, other: "ExpressionLike") -> "Expression":
        return self._matmul(other, other_first=True)

    def __pow__(self, power: float) -> "Expression":
        if not isinstance(power, Real) or power not in (1, 2):
            self._not_linear(f"The power {power}", "Only ** 2 works, as fw.sum_squares does.")
        if power == 1:
            return self
        return self._like(squared(self._symbols, self._table), self._shape, self._marks)

    def __ge__(self, other: "ExpressionLike") -> Constraint:
        return (self - other)._against_zero(equal=False)

    def __le__(self, other: "ExpressionLike") -> Constraint:
        return self.__rsub__(other)._against_zero(equal=False, at_most=True)

    def __eq__(self, other: object) -> Constraint:  # type: ignore[override]
        return (self - other)._against_zero(equal=True)

    def _against_zero(self, equal: bool, at_most: bool = False) -> Constraint:
        return Constraint(self._symbols, self._table, self._shape, equal, self._marks, at_most)

    def __ne__(self, other: object) -> NoReturn:
        self._not_linear("!=", _NOT_STRICT)

    def __lt__(self, other: "ExpressionLike") -> NoReturn:
        self._not_linear(
            "A strict comparison (<, >, or Python's max and min)",
            f"{_NOT_STRICT} For the greater or the lesser, use fw.maximum or fw.minimum.",
        )

    __gt__ = __lt__

    def __abs__(self) -> "Expression":
        return self._greater(-self, "abs")

    def max(self, *_: object, **__: object) -> NoReturn:
        """Refused, since it is not linear. So is `min`."""
        self._not_linear("max or min", EACH_ALTERNATIVE)

    min = max

    def __bool__(self) -> NoReturn:
        self._not_linear("A truth test (if, and, or, not)", _NO_VALUE)

    def __float__(self) -> NoReturn:
        self._not_linear("A function of plain numbers", _NO_VALUE)

    __int__ = __float__

    def _whole(self, *_: Any) -> NoReturn:
        self._not_linear("Rounding, //, % or an exponent", "Only +, -, *, / and @ are linear.")

    __round__ = __floordiv__ = __rfloordiv__ = __mod__ = __rmod__ = __rpow__ = _whole

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        from foldwise.expressions.numpy_calls import call_ufunc

        return call_ufunc(self, ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        from foldwise.expressions.numpy_calls import call_function

        return call_function(self, function, args, options)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        # An object array would follow other rules than an expression, so users get none. But two
        # libraries convert their right operand before they look at it, and only the caller tells
        # them apart: SciPy hands the operation back on seeing a 0-d object array, and a pandas
        # Series multiplies out the entries.
        caller = sys._getframe(1)
        module, in_dot = caller.f_globals.get("__name__", ""), caller.f_code.co_name == "dot"
        if module.startswith("scipy.sparse"):
            return np.empty((), dtype=object)
        if in_dot and module == "pandas.core.series" and self.ndim == 1:
            return np.fromiter(self._in_order_of(caller.f_locals["self"]), dtype=object)
        if in_dot and module.startswith("pandas"):
            self._not_linear(
                "The @ of pandas",
                "Write np.dot(table, x), which aligns labelled axes, or table.to_numpy() @ x, "
                "which counts by position.",
            )
        return self._not_linear(
            "An array of numbers",
            "Join expressions with fw.stack or fw.concatenate, and add them up with sum. Where "
            "only numbers go, as in a decision's bounds, write a constraint with model.add.",
        )

    def _in_order_of(self, series: "pd.Series") -> "Expression":
        """This vector, with the entry that goes with each of the Series' own in its place."""
        data = self._of(series.notna())
        data = data._like(Table.numbers(np.arange(float(data.size))), data.shape, data._marks)
        arranged, places, _ = meeting.multiplied(self, data)
        return (
            arranged[np.argsort(places._table.constant)] if arranged.size == data.size else arranged
        )


class _NoAxis(ModelError, TypeError):
    """Also a TypeError, which is how libraries tell a scalar from a sequence."""


ExpressionLike: TypeAlias = Expression | ArrayLike | Sparse | Sequence["ExpressionLike"]
"""An expression, numbers, or nested lists of either."""
