"""Folds: further directions for rules to bend along, as users state them."""

import reprlib
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from foldwise.canonical.directions import Direction, FoldRequest
from foldwise.canonical.space import Space
from foldwise.errors import ModelError
from foldwise.expressions.expression import Expression, ExpressionLike
from foldwise.expressions.inputs import finite_array, is_whole
from foldwise.expressions.symbols import COLUMN, Symbols, random_of, shared
from foldwise.expressions.text import key_text, row_text
from foldwise.size_limits import limits


class Fold:
    """A linear expression of random values to bend along, with its own breakpoints.

    `breakpoints` is a count of equally spaced ones, and `at` gives their places instead. An array
    is one fold per entry.

    Raises:
        ModelError: The expression holds a decision, or `breakpoints` and `at` are both given, or
            one of them is malformed.

    >>> import foldwise as fw
    >>> price = fw.Model().random("price", fw.Uniform(0, 1), stage=2, shape=2)
    >>> fw.Fold(price[0] - price[1], at=[0.5, 0])
    Fold(price[0] - price[1], at=[0.0, 0.5])
    """

    def __init__(
        self, expr: ExpressionLike, breakpoints: int | None = None, at: ArrayLike | None = None
    ) -> None:
        self._expr = _direction(expr)
        culprit = f"the fold {self._expr}"
        if breakpoints is not None and at is not None:
            raise ModelError(f"Both breakpoints and at are given for {culprit}. Give only one.")
        self._breakpoints = None if breakpoints is None else _count(breakpoints, culprit)
        self._at = None if at is None else _places(at, culprit)

    def __repr__(self) -> str:
        count = "" if self._breakpoints is None else f", breakpoints={self._breakpoints}"
        places = "" if self._at is None else f", at={reprlib.repr(list(self._at))}"
        return f"Fold({self._expr}{count}{places})"


Folds: TypeAlias = Fold | Expression | Iterable["Folds"]


def fold_requests(model_symbols: Symbols, space: Space, folds: Any) -> list[FoldRequest]:
    """One request for each entry of each fold that can vary. `space` is the model's own."""
    requests = []
    for fold in _folds(folds):
        symbols, table = shared(model_symbols, fold._expr._symbols), fold._expr._table
        for row in range(table.size):
            terms = table.one(row)
            entry = random_of(terms.key)
            varies = (entry >= 0) & (space.high[entry] > space.low[entry])
            if varies.any():
                fixed = np.where(entry >= 0, space.low[entry], 1.0)
                offset = float(terms.value[~varies] @ fixed[~varies])
                direction = Direction(
                    tuple(entry[varies].tolist()), tuple(terms.value[varies].tolist())
                )
                label = row_text(symbols, terms)
                requests.append(FoldRequest(label, direction, offset, fold._breakpoints, fold._at))
    return requests


def _folds(given: Any) -> Iterator[Fold]:
    if isinstance(given, Fold):
        yield given
    elif np.iterable(given) and not isinstance(given, Expression | str | bytes):
        for each in given:
            yield from _folds(each)
    elif given is not None:
        yield Fold(given)


def _direction(given: Any) -> Expression:
    remedy = "A fold is a linear expression of random values, such as price[0] - price[1]."
    if isinstance(given, str):
        raise ModelError(f'The fold "{given}" is text. {remedy} Use model["name"] to get one.')
    expr = Expression._of(given, "A fold")
    symbols, table = expr._symbols, expr._table
    if (table.key >= COLUMN).any():
        term = int(table.key.argmax())
        raise ModelError(
            f"The fold {row_text(symbols, table, table.row[term])} holds "
            f"{key_text(symbols, table.key[term])}, which is a decision or is not linear. {remedy}"
        )
    constant = ~table.holds(table.key != 0)
    if constant.any():
        which = f"Entry {constant.argmax()} of the fold" if expr.shape else "The fold"
        raise ModelError(f"{which} {expr} is constant: it holds no random value. {remedy}")
    return expr


def _count(breakpoints: Any, culprit: str) -> int:
    if not is_whole(breakpoints) or breakpoints < 0:
        raise ModelError(
            f"breakpoints is {reprlib.repr(breakpoints)} for {culprit}. Give a nonnegative "
            "integer, or give the places with at=[...]."
        )
    limits.check("breakpoints", int(breakpoints), f"The rule along {culprit}", "Ask for fewer.")
    return int(breakpoints)


def _places(at: Any, culprit: str) -> tuple[float, ...]:
    places = finite_array(list(at) if isinstance(at, set) else at, f"A breakpoint of {culprit}")
    if places.ndim > 1:
        raise ModelError(
            f"at has shape {places.shape} for {culprit}. Give one list of places, and write a "
            "Fold for each entry that needs its own."
        )
    places = np.unique(places)
    limits.check("breakpoints", len(places), f"The rule along {culprit}", "Ask for fewer.")
    return tuple(places.tolist())
