"""The data of an expression, and arithmetic on it."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NoReturn, Self, TypeAlias

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints
from foldwise.errors import ModelError
from foldwise.expressions import axes, meeting
from foldwise.expressions.constraint import Constraint
from foldwise.expressions.inputs import Shape, finite_array
from foldwise.expressions.marks import Marks, Tie, marks_of, shown
from foldwise.expressions.maxima import greater
from foldwise.expressions.products import product
from foldwise.expressions.symbols import Symbols, shared
from foldwise.expressions.table import Table
from foldwise.expressions.text import array_text
from foldwise.fileio.tables.alignment import holds_pandas, own_axes
from foldwise.fileio.tables.axis import Extent

_Chain: TypeAlias = "tuple[Table, _Chain] | None"
_NUMBER = (float, int, np.integer)
_SMALL = 1000
"""A table with at most this many terms is added lazily."""


class Operand:
    """A table with a shape: the private half of `Expression`.

    Small addends wait in a linked chain until the table is needed. So Python's `sum` over n
    entries costs one sort, and not n ever longer copies.

    Operands with marks are first aligned by label. The arithmetic itself goes by position.
    """

    __slots__ = ("_chain", "_load", "_marks", "_numbering", "_shape", "_symbols")

    def __init__(
        self, symbols: Symbols | None, table: Table, shape: Shape, marks: Marks = ()
    ) -> None:
        self._symbols, self._shape, self._marks = symbols, shape, marks
        self._chain: tuple[Table, _Chain] = (table, None)
        self._load = len(table.key)
        self._numbering: Ints | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._symbols, self._table, self._shape, self._marks)

    def __str__(self) -> str:
        return array_text(self._symbols, self._table, self._shape)

    @property
    def _table(self) -> Table:
        if self._chain[1] is not None:
            parts: list[Table] = []
            link: _Chain = self._chain
            while link is not None:
                parts.append(link[0])
                link = link[1]
            table = Table.added(parts[::-1])
            self._chain, self._load = (table, None), len(table.key)
        return self._chain[0]

    @property
    def _places(self) -> Ints:
        if self._numbering is None:
            self._numbering = axes.places_of(self._shape)
        return self._numbering

    @classmethod
    def _of(cls, value: Any, culprit: object = "An operand") -> Self:
        """An expression from another, from numbers, or from a list that holds expressions."""
        if isinstance(value, cls):
            return value
        if isinstance(value, _NUMBER) and -1e308 < value < 1e308:
            return cls(None, Table.numbers(np.array([value], dtype=float)), ())
        if isinstance(value, Constraint):
            raise ModelError(
                f"{culprit} is the constraint {value}, where an expression is needed. Compare "
                "last, as in fw.expectation(x) <= 1, and pass each constraint to model.add."
            )
        if value_axes := own_axes(value):
            entries = value.to_numpy() if holds_expression(value.to_numpy()) else None
            plain = cls._of(finite_array(value, culprit) if entries is None else entries, culprit)
            inner = (None,) * (len(plain._shape) - len(value_axes))
            return plain._marked(marks_of(value_axes + inner, Tie.DATA))
        if holds_expression(value) or holds_pandas(value):
            entries = np.asarray(value).tolist() if hasattr(value, "dtype") else value
            if isinstance(entries, cls):
                return entries
            return cls._join(np.stack, [cls._of(entry, culprit) for entry in entries], 0)
        array = finite_array(value, culprit)
        return cls(None, Table.numbers(array.ravel()), array.shape)

    @classmethod
    def _join(cls, join: Any, parts: Sequence[Self], *axis: Any) -> Self:
        """The parts put together as the NumPy function `join` puts arrays together."""
        if any(part._marks for part in parts):
            plain, marks = meeting.joined(join, parts, *axis)
            return cls._join(join, plain, *axis)._marked(marks)
        symbols = reduce(shared, (part._symbols for part in parts), None)
        table = Table.stack([part._table for part in parts])
        first, places = 0, []
        for part in parts:
            places.append(part._places + first)
            first += part._table.size
        try:
            order = join(places, *axis)
        except (ValueError, TypeError) as error:
            shapes = list(dict.fromkeys(part._shape for part in parts))[:5]
            raise ModelError(
                f"Cannot {join.__name__} expressions of the shapes {shapes}: {error}. Shapes and "
                "axes follow NumPy's rules."
            ) from None
        return cls(symbols, table.take(order.ravel()), order.shape)

    def _operand(self, other: Any) -> Self:
        return self._of(other, _Beside(self))

    def _like(self, table: Table, shape: Shape, marks: Marks = ()) -> Self:
        return type(self)(self._symbols, table, shape, marks)

    def _marked(self, marks: Marks) -> Self:
        """The same entries with other labels."""
        if not marks and not self._marks:
            return self
        other = self._like(self._chain[0], self._shape, marks)
        other._chain, other._load, other._numbering = self._chain, self._load, self._numbering
        return other

    def _at(self, places: Ints) -> Self:
        """The entries with these row numbers."""
        if not places.ndim:
            return self._like(self._table.one(int(places)), ())
        return self._like(self._table.take(places.ravel()), places.shape)

    def _spread(self, shape: Shape) -> Table:
        table = self._table
        return table if shape == self._shape else axes.broadcast(table, self._shape, shape)

    def _shape_with(self, other: Shape) -> Shape:
        shape = other if other == self._shape else axes.common_shape(self._shape, other)
        if shape is None:
            raise ModelError(
                f"The shapes {self._shape} and {other} do not broadcast together; the first is "
                f"that of {self}. Slice, reshape or transpose one of them."
            )
        return shape

    def _plus(self, other: Self) -> Self:
        if self._marks or other._marks:
            left, right, marks = meeting.broadcast(self, other)
            return left._plus(right)._marked(marks)
        symbols, shape = shared(self._symbols, other._symbols), self._shape_with(other._shape)
        long, short = (self, other) if self._load >= other._load else (other, self)
        addend = short._spread(shape)
        if long._shape != shape or len(addend.key) > _SMALL:
            return type(self)(symbols, Table.added([long._spread(shape), addend]), shape)
        total = type(self)(symbols, addend, shape)
        total._chain, total._load = (addend, long._chain), long._load + len(addend.key)
        return total

    def _times(self, other: Any) -> Self:
        if isinstance(other, _NUMBER) and -1e308 < other < 1e308:
            return self._like(self._table.times(float(other)), self._shape, self._marks)
        if self._shape and (sparse.isspmatrix(other) or isinstance(other, np.matrix)):
            raise ModelError(
                f"* is ambiguous with a {type(other).__name__}. Write @ for the matrix product, "
                "or convert it to an array for the product entry by entry."
            )
        if not self._marks and _is_plain(other):
            return self._scaled(finite_array(other, _Beside(self)))
        factor = self._operand(other)
        if self._marks or factor._marks:
            left, right, marks = meeting.broadcast(self, factor)
            return left._times(right._simplest)._marked(marks)
        symbols, shape = shared(self._symbols, factor._symbols), self._shape_with(factor._shape)
        table = product(symbols, self._spread(shape), factor._spread(shape))
        return type(self)(symbols, table, shape)

    @property
    def _simplest(self) -> Self | Floats:
        """The operand as an array if it is made of plain numbers, for which products are quick."""
        return self if self._symbols else self._table.constant.reshape(self._shape)

    def _scaled(self, factor: Floats) -> Self:
        shape = self._shape_with(factor.shape)
        return self._like(self._spread(shape).times(np.broadcast_to(factor, shape).ravel()), shape)

    def _over(self, other: Any) -> Self:
        divisor = self._operand(other)
        if self._marks or divisor._marks:
            left, right, marks = meeting.broadcast(self, divisor)
            return left._over(right)._marked(marks)
        shared(self._symbols, divisor._symbols)
        table = divisor._table
        if table.key.any():
            raise ModelError(
                f"Division by the expression {divisor} is not linear. Multiply both sides of the "
                "constraint by it, or declare the reciprocal as a random value of its own."
            )
        if len(table.key) < table.size or (np.abs(table.value) < 1e-308).any():
            raise ModelError(f"{self} is divided by zero: the divisor is {divisor}. Correct it.")
        shape = self._shape_with(divisor._shape)
        top, bottom = self._spread(shape), divisor._spread(shape)
        # Dividing rounds once, where multiplying by the reciprocal would round twice.
        with np.errstate(over="ignore"):
            return self._like(top.valued(1.0, top.value / bottom.value[top.row]), shape)

    def _matmul(self, other: Any, other_first: bool) -> Self:
        if self._marks or holds_pandas(other):
            return self._labelled_matmul(other, other_first)
        if _is_plain(other):
            data = other if sparse.issparse(other) else finite_array(other, _Beside(self))
            if data.ndim <= 2:
                return self._like(*axes.matrix_product(data, self._table, self._shape, other_first))
        factor = self._operand(other)
        if factor._marks:
            return self._labelled_matmul(factor, other_first)
        left, right = (factor, self) if other_first else (self, factor)
        axes.check_inner(left._shape, right._shape)
        if len(right._shape) == 1:
            terms, axis = left._times(right), -1
        else:
            columns = left._like(left._table, (*left._shape, 1))
            if len(left._shape) > 1:
                right = right._like(right._table, (*right._shape[:-2], 1, *right._shape[-2:]))
            terms, axis = columns._times(right), -2
        return terms._like(*axes.summed(terms._table, terms._shape, axis, False))

    def _labelled_matmul(self, other: Any, other_first: bool) -> Self:
        if sparse.issparse(other):
            # A sparse matrix has no labels, so an empty operand of its shape can stand in for it.
            factor = type(self)(None, Table.numbers(np.zeros(0)), other.shape)
        else:
            factor = self._operand(other)
        if other_first:
            factor, arranged, marks = meeting.multiplied(factor, self)
        else:
            arranged, factor, marks = meeting.multiplied(self, factor)
        data = other if sparse.issparse(other) else factor._simplest
        return arranged._matmul(data, other_first)._marked(marks)

    def _greater(self, other: Self, function: str) -> Self:
        """The greater of each two entries. `function` is what the user called."""
        left, right, marks = meeting.broadcast(self, other)
        symbols, shape = shared(left._symbols, right._symbols), left._shape_with(right._shape)
        extent = Extent.of(shape, shown(marks))
        table = greater(symbols, function, left._spread(shape), right._spread(shape), extent)
        return type(self)(symbols, table, shape, marks)

    def _scalar(self, culprit: str) -> Table:
        """The table of an expression that must have one entry."""
        if math.prod(self._shape) != 1:
            raise ModelError(
                f"{culprit} must be a scalar, and {self} has shape {self._shape}. Add it up with "
                ".sum(), or pick one entry."
            )
        return self._table

    def _not_linear(self, operation: str, remedy: str = "") -> NoReturn:
        remedy = remedy or "Besides linear terms, there are fw.maximum, fw.minimum and abs."
        raise ModelError(f"{operation} cannot take the expression {self}. {remedy}")


class _Beside:
    """The other operand's name in a message, worked out only when a message needs it."""

    def __init__(self, expr: Operand) -> None:
        self._expr = expr

    def __str__(self) -> str:
        return f"The operand that goes with {self._expr}"


def _is_plain(value: Any) -> bool:
    """Whether an operand can only be numbers with no labels."""
    return not (isinstance(value, Constraint) or holds_expression(value) or holds_pandas(value))


def holds_expression(value: Any) -> bool:
    """Whether this is an expression, or a list or object array with one inside."""
    if isinstance(value, list | tuple):
        return any(not isinstance(v, _NUMBER) and holds_expression(v) for v in value)
    if getattr(getattr(value, "dtype", None), "kind", "") == "O":
        return any(isinstance(entry, Operand) for entry in np.asarray(value).flat)
    return isinstance(value, Operand)
