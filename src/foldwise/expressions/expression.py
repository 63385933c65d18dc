"""Arrays of linear expressions, which behave like NumPy arrays."""

import math
import sys
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any, Literal, NoReturn, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from foldwise.arrays import Sparse
from foldwise.errors import ModelError
from foldwise.expressions import axes
from foldwise.expressions.constraint import Constraint
from foldwise.expressions.inputs import Shape
from foldwise.expressions.operand import Operand, holds_expression
from foldwise.expressions.products import squared

_Axes: TypeAlias = int | tuple[int, ...] | None
_Order: TypeAlias = Literal["C", "F", "A"]

_NO_VALUE = 'It has no value until the model is solved: use result["name"] or result.policy.'
_NOT_STRICT = "A constraint is written with <=, >= or ==."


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
        return self._at(self._places.T)

    def transpose(self, *order: int | Sequence[int]) -> "Expression":
        """The array with its axes reversed, or in the given order.

        Returns:
            The same entries, rearranged.

        Raises:
            ModelError: The order does not name each axis once.
        """
        with axes.explained("transpose", self._shape):
            return self._at(cast(Any, self._places).transpose(*order))

    def reshape(self, *shape: int | Sequence[int], order: _Order = "C") -> "Expression":
        """The same entries in another shape.

        Returns:
            An expression of the new shape.

        Raises:
            ModelError: The shape holds another number of entries.
        """
        with axes.explained("reshape", self._shape):
            return self._at(cast(Any, self._places).reshape(*shape, order=order))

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
        return self._like(*axes.summed(self._table, self._shape, axis, keepdims))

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
        return self._like(*axes.accumulated(self._table, self._shape, axis))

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
            raise _BadIndex(
                f"Cannot take [{axes.index_text(key)}] of {self}, whose shape is {self._shape}: "
                f"{reason}. Indices follow NumPy's rules, and count from 0."
            ) from None
        return self._at(places)

    def __setitem__(self, key: Any, value: Any) -> NoReturn:
        self._not_linear(
            "Assignment", "Fix an entry with model.add(x[i] == ...), or build anew with fw.stack."
        )

    def __pos__(self) -> "Expression":
        return self

    def __neg__(self) -> "Expression":
        return self._like(self._table.negated(), self._shape)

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
        return self if power == 1 else self._like(squared(self._symbols, self._table), self._shape)

    def __ge__(self, other: "ExpressionLike") -> Constraint:
        return (self - other)._against_zero(equal=False)

    def __le__(self, other: "ExpressionLike") -> Constraint:
        return self.__rsub__(other)._against_zero(equal=False)

    def __eq__(self, other: object) -> Constraint:  # type: ignore[override]
        return (self - other)._against_zero(equal=True)

    def _against_zero(self, equal: bool) -> Constraint:
        return Constraint(self._symbols, self._table, self._shape, equal)

    def __ne__(self, other: object) -> NoReturn:
        self._not_linear("!=", _NOT_STRICT)

    def __lt__(self, other: "ExpressionLike") -> NoReturn:
        self._not_linear(
            "A strict comparison (<, >, or Python's max and min)",
            f"{_NOT_STRICT} For a maximum, add a decision y with y >= each alternative.",
        )

    __gt__ = __lt__

    def __abs__(self) -> NoReturn:
        self._not_linear("abs")

    def max(self, *_: object, **__: object) -> NoReturn:
        """Refused, since it is not linear. So is `min`."""
        self._not_linear("max or min")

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
            return np.fromiter(self, dtype=object)
        if in_dot and module.startswith("pandas"):
            self._not_linear("The @ of pandas", "Write table.to_numpy() @ x.")
        return self._not_linear(
            "An array of numbers",
            "Join expressions with fw.stack or fw.concatenate, and add them up with sum. Where "
            "only numbers go, as in a decision's bounds, write a constraint with model.add.",
        )


class _NoAxis(ModelError, TypeError):
    """Also a TypeError, which is how libraries tell a scalar from a sequence."""


ExpressionLike: TypeAlias = Expression | ArrayLike | Sparse | Sequence["ExpressionLike"]
"""An expression, numbers, or nested lists of either."""
