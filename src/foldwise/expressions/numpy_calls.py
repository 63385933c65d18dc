"""What NumPy's own functions do with expressions. Those not listed here are refused.

Functions are matched by identity. A name would not do: `np.linalg.trace` is not `np.trace`, and any
library may call a ufunc "add".
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from foldwise.errors import ModelError
from foldwise.expressions import axes
from foldwise.expressions.expression import EACH_ALTERNATIVE, Expression
from foldwise.expressions.functions import concatenate, joined, maximum, minimum, stack
from foldwise.expressions.inputs import check_entries, is_whole, real_array
from foldwise.expressions.marks import tidied
from foldwise.expressions.selecting import traced
from foldwise.fileio.tables.alignment import holds_pandas

_OPERATORS: dict[np.ufunc, tuple[str, str]] = {
    np.add: ("__add__", "__radd__"),
    np.subtract: ("__sub__", "__rsub__"),
    np.multiply: ("__mul__", "__rmul__"),
    np.divide: ("__truediv__", "__rtruediv__"),
    np.matmul: ("__matmul__", "__rmatmul__"),
    np.power: ("__pow__", "__rpow__"),
    np.less_equal: ("__le__", "__ge__"),
    np.greater_equal: ("__ge__", "__le__"),
    np.equal: ("__eq__", "__eq__"),
    np.not_equal: ("__ne__", "__ne__"),
    np.less: ("__lt__", "__gt__"),
    np.greater: ("__gt__", "__lt__"),
}
"""The method to call when the expression is on the left, and when it is on the right."""

_UNARY: dict[np.ufunc, Callable[[Expression], Expression]] = {
    np.negative: lambda a: -a,
    np.positive: lambda a: a,
    np.square: lambda a: a**2,
    np.absolute: abs,
    np.fabs: abs,
}
_EXTREMES: dict[np.ufunc, Callable[..., Expression]] = {np.maximum: maximum, np.minimum: minimum}

_REARRANGEMENTS: set[Callable[..., Any]] = {
    *(np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.squeeze, np.expand_dims),
    *(np.flip, np.fliplr, np.flipud, np.roll, np.take, np.delete, np.diagonal, np.copy),
    *(np.tile, np.repeat, np.broadcast_to, np.diag, np.tril, np.triu),
    np.linalg.diagonal,
}
"""Functions that only move, copy or blank the entries of their first argument."""
_IN_PLACE = (np.roll, np.tril, np.triu, np.copy)
"""Those of them that leave the labels where they are."""


def call_ufunc(expr: Expression, ufunc: Any, method: str, inputs: Any, options: Any) -> Any:
    if "out" in options:
        expr._not_linear("An array of numbers", "Write a = a + x in place of a += x.")
    if method == "__call__" and not options:
        if ufunc in _UNARY:
            return _UNARY[ufunc](expr)
        if ufunc in _EXTREMES:
            return _EXTREMES[ufunc](*inputs)
        if ufunc in _OPERATORS:
            side = 0 if inputs[0] is expr else 1
            return getattr(expr, _OPERATORS[ufunc][side])(inputs[1 - side])
    return expr._not_linear(_name(ufunc) if method == "__call__" else f"{_name(ufunc)}.{method}")


def call_function(expr: Expression, function: Any, args: Any, options: Any) -> Any:
    if function in _REARRANGEMENTS and args and args[0] is expr:
        return _rearranged(function, expr, args[1:], options)
    if function not in _FUNCTIONS:
        expr._not_linear(
            _name(function),
            "Use +, -, *, /, @, indexing, .sum, .cumsum, fw.stack and fw.concatenate. "
            + EACH_ALTERNATIVE,
        )
    try:
        inspect.signature(_FUNCTIONS[function]).bind(*args, **options)
    except TypeError as error:
        raise ModelError(
            f"{_name(function)} of an expression: {error}. Leave that one out."
        ) from None
    return _FUNCTIONS[function](*args, **options)


def _name(function: Any) -> str:
    """The function as a user would write it."""
    name = function.__name__
    if getattr(np, name, None) is function:
        return f"np.{name}"
    module = getattr(function, "__module__", None)
    return f"{module}.{name}".replace("numpy.", "np.", 1) if module else f"The function {name}"


def _rearranged(function: Any, expr: Expression, args: Any, options: Any) -> Expression:
    with axes.explained(f"apply {_name(function)} to", expr.shape):
        _check_growth(function, expr, [*args, *options.values()])
        # Entries are numbered from 1 here, so that the zeros which NumPy fills in stay apart.
        places = np.asarray(function(expr._places + 1, *args, **options))
    check_entries(places.shape)
    if function in _IN_PLACE and places.shape == expr.shape:
        marks = expr._marks
    elif function is np.diag and places.shape == expr.shape * 2:
        marks = expr._marks * 2
    elif function in (np.diag, np.diagonal) and places.shape * 2 == expr.shape:
        both = [mark and mark.axis.texts for mark in expr._marks]
        marks = expr._marks[:1] if both[:1] == both[1:] else ()
    else:
        marks = traced(expr._marks, expr.shape, places - 1) if places.all() else ()
    return concatenate([0, expr._marked(()).ravel()])._at(places)._marked(marks)


def _check_growth(function: Any, expr: Expression, arguments: list[Any]) -> None:
    """Refuse a huge result before NumPy makes it."""
    if function is np.diag and expr.ndim == 1:
        check_entries((expr.size + sum(map(abs, arguments)),) * 2)
    elif function in (np.tril, np.triu) and expr.ndim == 1:
        check_entries(expr.shape * 2)
    elif function in (np.tile, np.repeat) and arguments:
        counts = real_array(arguments[0], f"The count given to {_name(function)}")
        if counts.size:
            copies = counts.prod() if function is np.tile else counts.mean()
            check_entries((expr.size, int(copies)))


def _dot(a: Any, b: Any) -> Expression:
    shapes = [np.shape(side) if hasattr(side, "shape") else _of(side).shape for side in (a, b)]
    if len(shapes[1]) > 2 and len(shapes[0]) > 1:
        raise ModelError(f"np.dot cannot take expressions of the shapes {shapes}. Use @.")
    if isinstance(a, Expression):
        return a @ b if all(shapes) else a * b
    return b.__rmatmul__(a) if all(shapes) else b * a


def _outer(a: Any, b: Any) -> Expression:
    return _of(a).ravel()[:, None] * _of(b).ravel()


def _outer_of_vectors(x1: Any, x2: Any, /) -> Expression:
    if _of(x1).ndim != 1 or _of(x2).ndim != 1:
        raise ModelError("np.linalg.outer takes two vectors. For other shapes, use np.outer.")
    return _outer(x1, x2)


def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    expr = _of(a)
    if not is_whole(n) or n < 0:
        raise ModelError(f"The order of np.diff is {n!r}. Give a nonnegative integer.")
    if n == 0:
        return expr
    with axes.explained("apply np.diff to", expr.shape):
        edge = list(expr.shape)
        edge[axis] = 1
    parts = [_of(part) for part in (prepend, expr, append) if part is not None]
    given = expr
    expr = concatenate([part if part.ndim else part + np.zeros(edge) for part in parts], axis)
    before = (slice(None),) * (axis % expr.ndim)
    for _ in range(min(n, expr.shape[axis])):
        # As in pandas, a difference has the label of the later entry.
        later, earlier = expr[(*before, slice(1, None))], expr[(*before, slice(-1))]
        expr = (later._marked(()) - earlier._marked(()))._marked(later._marks)
    if given._marks and expr.shape == given.shape:
        marks = list(expr._marks or (None,) * expr.ndim)
        marks[axis] = given._marks[axis]
        expr = expr._marked(tidied(marks))
    return expr


def _where(condition: Any, x: Any, y: Any) -> Expression:
    chosen = real_array(condition, "The condition of np.where") != 0
    marks = _of(condition)._marks if holds_pandas(condition) else ()
    return _of(x) * _of(chosen)._marked(marks) + _of(y) * _of(~chosen)._marked(marks)


def _append(arr: Any, values: Any, axis: int | None = None) -> Expression:
    return concatenate([arr, values], axis)


_of = Expression._of
_FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a, axis=None: np.size(a._places, axis),
    np.sum: lambda a, axis=None, *, keepdims=False: a.sum(axis, keepdims=keepdims),
    np.mean: lambda a, axis=None, *, keepdims=False: a.mean(axis, keepdims=keepdims),
    np.cumsum: lambda a, axis=None: a.cumsum(axis),
    np.trace: lambda a, offset=0: np.diagonal(a, offset).sum(-1),
    np.linalg.trace: lambda x, /, *, offset=0: np.diagonal(x, offset, -2, -1).sum(-1),
    np.outer: _outer,
    np.linalg.outer: _outer_of_vectors,
    np.dot: _dot,
    np.diff: _diff,
    np.where: _where,
    np.append: _append,
    np.stack: stack,
    np.concatenate: concatenate,
    np.hstack: lambda tup: joined(np.hstack, tup),
    np.vstack: lambda tup: joined(np.vstack, tup),
    np.column_stack: lambda tup: joined(np.column_stack, tup),
}
