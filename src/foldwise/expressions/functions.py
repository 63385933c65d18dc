"""Functions of expressions: joining them, and going beyond linear expectations."""

import reprlib
from collections.abc import Iterable
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from foldwise.arrays import Floats, totals
from foldwise.errors import ModelError
from foldwise.expressions.expression import Expression, ExpressionLike
from foldwise.expressions.products import refuse_objective_terms
from foldwise.expressions.symbols import COLUMN, MEAN, RISK, Nesting, column_keys, random_of
from foldwise.expressions.table import Table

_MEAN_ERROR = 1e-12
"""The share of its spread by which a computed mean may be off. A net mean below that is zero."""


def stack(expressions: Iterable[ExpressionLike], axis: int = 0) -> Expression:
    """Join expressions and numbers of one shape along a new axis.

    Returns:
        An expression with one more axis than each part.

    Raises:
        ModelError: The shapes differ, or the parts come from two models.

    >>> import foldwise as fw
    >>> x = fw.Model().decision("x", stage=1)
    >>> print(fw.stack([x, 2 * x, 5]))
    [x, 2 x, 5]
    """
    return joined(np.stack, expressions, axis)


def concatenate(expressions: Iterable[ExpressionLike], axis: int | None = 0) -> Expression:
    """Join expressions and numbers along an axis that they have. A scalar counts as one entry.

    Returns:
        The parts end to end along `axis`, or flattened if it is None.

    Raises:
        ModelError: The other axes differ, or the parts come from two models.

    >>> import foldwise as fw
    >>> stock = fw.Model().decision("stock", 3, stage=1)
    >>> print(fw.concatenate([[500], stock[:-1]]))
    [500, stock[0], stock[1]]
    """
    parts = [part if part.ndim else part.ravel() for part in _parts(expressions, "concatenate")]
    return joined(np.concatenate, parts, axis)


def joined(join: Any, expressions: Iterable[Any], *axis: Any) -> Expression:
    """What a NumPy function such as `np.stack` makes of the parts."""
    return Expression._join(join, _parts(expressions, join.__name__), *axis)


def maximum(a: ExpressionLike, b: ExpressionLike) -> Expression:
    """The greater of two expressions, entry by entry, in each outcome.

    It may count as a cost, or stand on the lesser side of an inequality. Where the model would not
    stay convex, `model.add` or the objective refuses it. An output takes it anywhere.

    Returns:
        An expression of the shape that the two broadcast to.

    Raises:
        ModelError: The shapes or the labels do not fit.
        UnsupportedError: An argument holds a square or a risk term.

    >>> import foldwise as fw
    >>> stock = fw.Model().decision("stock", stage=1)
    >>> print(4 * fw.maximum(-stock, 0))
    4 maximum(-stock, 0)
    """
    first, second = (Expression._of(each, "An argument of fw.maximum") for each in (a, b))
    return first._greater(second, "maximum")


def minimum(a: ExpressionLike, b: ExpressionLike) -> Expression:
    """The lesser of two expressions, entry by entry, in each outcome.

    It may count as a gain, or stand on the greater side of an inequality. See `maximum`.

    Returns:
        An expression of the shape that the two broadcast to.

    Raises:
        ModelError: The shapes or the labels do not fit.
        UnsupportedError: An argument holds a square or a risk term.

    >>> import foldwise as fw
    >>> buy = fw.Model().decision("buy", stage=1)
    >>> print(7 * fw.minimum(buy, 100) - 2 * buy)
    -2 buy + 7 minimum(buy, 100)
    """
    first, second = (-Expression._of(each, "An argument of fw.minimum") for each in (a, b))
    return -first._greater(second, "minimum")


def sum_squares(expr: ExpressionLike) -> Expression:
    """The sum of the squared entries: a convex term for the objective.

    Returns:
        A scalar, to add when minimising or to subtract when maximising.

    Raises:
        ModelError: The argument is not linear.

    >>> import foldwise as fw
    >>> x = fw.Model().decision("x", 2, stage=1)
    >>> print(fw.sum_squares(x - 1))
    (x[0] - 1)**2 + (x[1] - 1)**2
    """
    return (Expression._of(expr, "The argument of fw.sum_squares") ** 2).sum()


def worst_case(expr: ExpressionLike) -> Expression:
    """The worst outcome of a scalar expression, for the objective.

    Worst means highest where the term counts as a cost, and lowest otherwise.

    Returns:
        A scalar term, which may stand only in the objective.

    Raises:
        ModelError: The argument is not a scalar, or holds a square or a risk term.

    >>> import foldwise as fw
    >>> model = fw.Model()
    >>> model.minimize(fw.worst_case(model.decision("cost", stage=2, lower=0)))
    """
    return _risk(expr, 1.0, "fw.worst_case")


def cvar(expr: ExpressionLike, level: float) -> Expression:
    """The mean of the worst `1 - level` share of outcomes of a scalar, for the objective.

    Returns:
        A scalar term, which may stand only in the objective.

    Raises:
        ModelError: The level is outside `0 <= level < 1`, or the argument is not a scalar, or holds
            a square or a risk term.

    >>> import foldwise as fw
    >>> cost = fw.Model().decision("cost", stage=2)
    >>> print(0.7 * cost + 0.3 * fw.cvar(cost, 0.95))
    0.7 cost + 0.3 cvar(cost, 0.95)
    """
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 <= float(level) < 1:
        raise ModelError(
            f"The level of fw.cvar is {reprlib.repr(level)}. Give a number with 0 <= level < 1, "
            "such as 0.95 for the worst 5% of outcomes. For the very worst, use fw.worst_case."
        )
    return _risk(expr, float(level), "fw.cvar")


def nested_cvar(expr: ExpressionLike, level: ArrayLike, weight: ArrayLike = 1.0) -> Expression:
    """A whole objective that weighs the worst outcomes at every stage.

    At each stage, the mean over that stage's random values of all cost from then on becomes
    `(1 - weight) * mean + weight * (the mean of the worst 1 - level share)`. Level 1 is the worst
    case. `level` and `weight` are numbers, or have one entry for each stage from 1 on.

    Returns:
        A scalar term, which must be the whole objective.

    Raises:
        ModelError: A level or a weight is outside 0 to 1, or the argument is not a scalar, or holds
            a square or a risk term.

    >>> import foldwise as fw
    >>> print(fw.nested_cvar(fw.Model().decision("cost", stage=2), 0.8, 0.5))
    nested_cvar(cost, 0.8, 0.5)
    """
    nesting = Nesting(_shares(level, "level"), _shares(weight, "weight"))
    return _risk(expr, nesting, "fw.nested_cvar")


def expectation(expr: ExpressionLike) -> Expression:
    """The mean of each entry over all outcomes, so that a constraint holds only on average.

    Returns:
        An expression of the same shape that is not random.

    Raises:
        ModelError: The argument holds a square or a risk term.

    >>> import foldwise as fw
    >>> short = fw.Model().decision("short", stage=2, lower=0)
    >>> print(fw.expectation(short) <= 5)
    -expectation(short) + 5 >= 0
    """
    inner = Expression._of(expr, "The argument of fw.expectation")
    symbols, table = inner._symbols, inner._table
    if symbols is None:
        return inner
    refuse_objective_terms(symbols, table, "cannot go inside fw.expectation")
    decided = table.holds(table.key >= COLUMN)
    known = table.where(~decided[table.row])
    random, mean, spread = random_of(known.key), np.ones(len(known.key)), np.zeros(len(known.key))
    mean[random >= 0], spread[random >= 0] = symbols.random_means(random[random >= 0])
    error = totals(known.row, _MEAN_ERROR * spread * np.abs(known.value), table.size)
    known = known.valued(mean, known.value)
    known = known.where((np.abs(totals(known.row, known.value, table.size)) >= error)[known.row])
    rows = decided.nonzero()[0]
    keys = column_keys(MEAN, symbols.means.add(table.take(rows), len(rows)))
    parts = [
        Table(table.size, known.row, np.zeros_like(known.key), known.value),
        Table(table.size, rows, keys, np.ones(len(rows))),
    ]
    return inner._like(Table.added(parts), inner.shape, inner._marks)


def _shares(given: object, name: str) -> Floats:
    """An argument of `nested_cvar`: a number from 0 to 1, or a list of such numbers."""
    with suppress(TypeError, ValueError):
        shares = np.asarray(given)
        is_numeric = shares.dtype.kind in "iuf" and shares.ndim <= 1 and shares.size > 0
        if is_numeric and ((shares >= 0) & (shares <= 1)).all():
            return shares.astype(float)
    raise ModelError(
        f"The {name} of fw.nested_cvar is {reprlib.repr(given)}. Give a number from 0 to 1, or a "
        "list with one such number for each stage from 1 on."
    )


def _risk(expr: ExpressionLike, level: float | Nesting, function: str) -> Expression:
    culprit = f"The argument of {function}"
    inner = Expression._of(expr, culprit)
    symbols, table = inner._symbols, inner._scalar(culprit)
    refuse_objective_terms(symbols, table, f"cannot go inside {function}")
    if symbols is not None:
        table = Table.symbols(column_keys(RISK, symbols.risks.add((table, level), 1)))
    return inner._like(table, ())


def _parts(expressions: Iterable[Any], function: str) -> list[Expression]:
    if not np.iterable(expressions):
        raise ModelError(
            f"{function} takes a list of expressions, and got {reprlib.repr(expressions)}. "
            f"Write fw.{function}([a, b])."
        )
    return [Expression._of(part, f"A part given to {function}") for part in expressions]
