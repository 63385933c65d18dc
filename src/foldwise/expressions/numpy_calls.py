"""What NumPy's own functions do with expressions. Those not listed here are refused."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from foldwise.errors import ModelError
from foldwise.expressions import axes
from foldwise.expressions.expression import Expression
from foldwise.expressions.functions import concatenate, joined, stack
from foldwise.expressions.inputs import check_entries, is_whole, real_array

_OPERATORS = {
    "add": ("__add__", "__radd__"),
    "subtract": ("__sub__", "__rsub__"),
    "multiply": ("__mul__", "__rmul__"),
    "divide": ("__truediv__", "__rtruediv__"),
    "matmul": ("__matmul__", "__rmatmul__"),
    "power": ("__pow__", "__rpow__"),
    "less_equal": ("__le__", "__ge__"),
    "greater_equal": ("__ge__", "__le__"),
    "equal": ("__eq__", "__eq__"),
    "not_equal": ("__ne__", "__ne__"),
    "less": ("__lt__", "__gt__"),
    "greater": ("__gt__", "__lt__"),
}
"""The method to call when the expression is on the left, and when it is on the right."""

_UNARY: dict[str, Callable[[Expression], Expression]] = {
    "negative": lambda a: -a,
    "positive": lambda a: a,
    "square": lambda a: a**2,
}

_REARRANGEMENTS = {
    *("reshape", "ravel", "transpose", "swapaxes", "moveaxis", "squeeze", "expand_dims"),
    *("flip", "fliplr", "flipud", "roll", "take", "delete", "diagonal", "copy"),
    *("tile", "repeat", "broadcast_to", "diag", "tril", "triu"),
}
"""Functions that only move, copy or blank the entries of their first argument."""


def call_ufunc(expr: Expression, ufunc: Any, method: str, inputs: Any, options: Any) -> Any:
    name = ufunc.__name__
    if "out" in options:
        expr._not_linear("An array of numbers", "Write a = a + x in place of a += x.")
    if method == "__call__" and not options:
        if name in _UNARY:
            return _UNARY[name](expr)
        if name in _OPERATORS:
            side = 0 if inputs[0] is expr else 1
            return getattr(expr, _OPERATORS[name][side])(inputs[1 - side])
    return expr._not_linear(f"np.{name}" if method == "__call__" else f"np.{name}.{method}")


def call_function(expr: Expression, function: Any, args: Any, options: Any) -> Any:
    name = function.__name__
    if name in _REARRANGEMENTS and args and args[0] is expr:
        return _rearranged(function, expr, args[1:], options)
    if name not in _FUNCTIONS:
        expr._not_linear(
            f"np.{name}",
            "Use +, -, *, /, @, indexing, .sum, .cumsum, fw.stack and fw.concatenate. For a "
            "maximum, add a decision y with y >= each alternative.",
        )
    try:
        inspect.signature(_FUNCTIONS[name]).bind(*args, **options)
    except TypeError as error:
        raise ModelError(f"np.{name} of an expression: {error}. Leave that one out.") from None
    return _FUNCTIONS[name](*args, **options)


def _rearranged(function: Any, expr: Expression, args: Any, options: Any) -> Expression:
    name = function.__name__
    with axes.explained(f"apply np.{name} to", expr.shape):
        _check_growth(name, expr, [*args, *options.values()])
        # Entries are numbered from 1 here, so that the zeros which NumPy fills in stay apart.
        places = np.asarray(function(expr._places + 1, *args, **options))
    check_entries(places.shape)
    return concatenate([0, expr.ravel()])._at(places)


def _check_growth(name: str, expr: Expression, arguments: list[Any]) -> None:
    """Refuse a huge result before NumPy makes it."""
    if name == "diag" and expr.ndim == 1:
        check_entries((expr.size + sum(map(abs, arguments)),) * 2)
    elif name in ("tril", "triu") and expr.ndim == 1:
        check_entries(expr.shape * 2)
    elif name in ("tile", "repeat") and arguments:
        counts = real_array(arguments[0], f"The count given to np.{name}")
        if counts.size:
            check_entries((expr.size, int(counts.prod() if name == "tile" else counts.mean())))


def _dot(a: Any, b: Any) -> Expression:
    shapes = [np.shape(side) if hasattr(side, "shape") else _of(side).shape for side in (a, b)]
    if len(shapes[1]) > 2 and len(shapes[0]) > 1:
        raise ModelError(f"np.dot cannot take expressions of the shapes {shapes}. Use @.")
    if isinstance(a, Expression):
        return a @ b if all(shapes) else a * b
    return b.__rmatmul__(a) if all(shapes) else b * a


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
    expr = concatenate([part if part.ndim else part + np.zeros(edge) for part in parts], axis)
    before = (slice(None),) * (axis % expr.ndim)
    for _ in range(min(n, expr.shape[axis])):
        expr = expr[(*before, slice(1, None))] - expr[(*before, slice(-1))]
    return expr


def _where(inequality: Any, x: Any, y: Any) -> Expression:
    chosen = real_array(inequality, "The condition of np.where") != 0
    return _of(x) * chosen + _of(y) * ~chosen


def _append(arr: Any, values: Any, axis: int | None = None) -> Expression:
    return concatenate([arr, values], axis)


_of = Expression._of
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "shape": lambda a: a.shape,
    "ndim": lambda a: a.ndim,
    "size": lambda a, axis=None: np.size(a._places, axis),
    "sum": lambda a, axis=None, *, keepdims=False: a.sum(axis, keepdims=keepdims),
    "mean": lambda a, axis=None, *, keepdims=False: a.mean(axis, keepdims=keepdims),
    "cumsum": lambda a, axis=None: a.cumsum(axis),
    "trace": lambda a, offset=0: np.diagonal(a, offset).sum(-1),
    "outer": lambda a, b: _of(a).ravel()[:, None] * _of(b).ravel(),
    "dot": _dot,
    "diff": _diff,
    "where": _where,
    "append": _append,
    "stack": stack,
    "concatenate": concatenate,
    "hstack": lambda tup: joined(np.hstack, tup),
    "vstack": lambda tup: joined(np.vstack, tup),
    "column_stack": lambda tup: joined(np.column_stack, tup),
}
