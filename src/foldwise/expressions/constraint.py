"""Comparisons between expressions."""

from typing import NoReturn

from foldwise.errors import ModelError
from foldwise.expressions.inputs import Shape
from foldwise.expressions.marks import Marks
from foldwise.expressions.symbols import Symbols
from foldwise.expressions.table import Table
from foldwise.expressions.text import array_text


class Constraint:
    """What `<=`, `>=` and `==` make of expressions. It has no effect until `model.add`.

    >>> import foldwise as fw
    >>> x = fw.Model().decision("x", stage=1)
    >>> 2 * x <= 5
    Constraint(-2 x + 5 >= 0)
    """

    __slots__ = ("_at_most", "_equal", "_marks", "_shape", "_symbols", "_table")

    def __init__(
        self,
        symbols: Symbols | None,
        table: Table,
        shape: Shape,
        equal: bool,
        marks: Marks = (),
        at_most: bool = False,
    ) -> None:
        self._symbols, self._table, self._shape, self._equal = symbols, table, shape, equal
        self._marks, self._at_most = marks, at_most

    @property
    def shape(self) -> Shape:
        return self._shape

    def __str__(self) -> str:
        sense = "==" if self._equal else ">="
        return f"{array_text(self._symbols, self._table, self._shape)} {sense} 0"

    def __repr__(self) -> str:
        return f"Constraint({self})"

    def __bool__(self) -> NoReturn:
        raise ModelError(
            f"The constraint {self} has no truth value. Write a chained comparison such as "
            "0 <= x <= 1 as two constraints, 0 <= x and x <= 1, and pass each to model.add. "
            "Python's if, and, or, in, max and min cannot take expressions either."
        )

    def _refuse(self, other: object) -> NoReturn:
        raise ModelError(
            f"{self} is already a constraint, so it cannot be compared or combined. Write two "
            "constraints, and pass each to model.add."
        )

    __le__ = __ge__ = __lt__ = __gt__ = __eq__ = __ne__ = __and__ = __or__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refuse
    __hash__ = object.__hash__
    __array_ufunc__ = None
