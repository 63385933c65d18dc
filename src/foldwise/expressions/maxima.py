"""Maxima, minima and absolute values, and the proof that a model stays convex with them.

Each becomes a symbol y for the greater of two alternatives, since min(a, b) = -max(-a, -b) and
|x| = max(x, -x). The program asks only that y be at least both. That is the same model exactly when
a higher y never helps: in the objective, in a constraint, or inside another such symbol.
"""

from typing import NoReturn

import numpy as np

from foldwise.arrays import Bools, highest, totals
from foldwise.errors import ModelError
from foldwise.expressions.products import refuse_objective_terms
from foldwise.expressions.symbols import (
    MAXIMUM,
    MEAN,
    MaximumArray,
    Symbols,
    column_keys,
    column_of,
    kind_of,
    random_of,
)
from foldwise.expressions.table import Table
from foldwise.expressions.text import key_text
from foldwise.fileio.tables.axis import Extent

_ROUNDING = 1e-12
"""A weight this far on the wrong side of zero, as a share of its terms, is their rounding."""
_REMEDY = (
    "A maximum or an abs may count as a cost or stand on the lesser side of an inequality, and a "
    "minimum may count as a gain or stand on the greater side."
)


def greater(
    symbols: Symbols | None, function: str, first: Table, second: Table, extent: Extent
) -> Table:
    """The greater of each two rows. `function` is what the user called."""
    for table in (first, second):
        refuse_objective_terms(symbols, table, f"cannot go inside {_called(function)}")
    varies = first.holds(first.key != 0) | second.holds(second.key != 0)
    numbers = Table.numbers(np.where(varies, 0.0, np.maximum(first.constant, second.constant)))
    if symbols is None or not varies.any():
        return numbers
    columns = symbols.maxima.add(MaximumArray(function, extent, first, second), first.size)
    return Table.added([numbers, Table.symbols(column_keys(MAXIMUM, columns)).where(varies)])


def require_convex(symbols: Symbols, costs: Table, place: str, equal: bool = False) -> None:
    """Refuse rows that a higher maximum could lower, or with `equal` could change at all."""
    waiting = [(costs, ""), (costs.negated(), "")] if equal else [(costs, "")]
    seen: set[tuple[int, int]] = set()
    while waiting and symbols.maxima.size:
        table, within = waiting.pop()
        kind = kind_of(table.key)
        terms = table.where((kind == MEAN) | (kind == MAXIMUM))
        if not len(terms.key):
            continue
        keys, rises, falls = _signs(symbols, terms)
        is_maximum = kind_of(keys) == MAXIMUM
        for number in np.flatnonzero(is_maximum & falls)[:1]:
            why = "an equality" if equal else "both signs" if rises[number] else "the wrong sign"
            _refuse(symbols, int(keys[number]), f"{place}{within}", why)
        for array, places in symbols.maxima.groups(_new(keys[is_maximum], 1, seen)):
            inside = f", inside {_called(array.function)},"
            waiting += [(side.take(places), inside) for side in (array.first, array.second)]
        for sign, chosen in ((1, rises), (-1, falls)):
            for rows, places in symbols.means.groups(_new(keys[~is_maximum & chosen], sign, seen)):
                waiting.append((rows.take(places).times(float(sign)), within))


def require_convex_squares(symbols: Symbols, rows: Table) -> None:
    """Refuse the square of a row with a maximum, unless the row never changes its sign."""
    kind = kind_of(rows.key)
    if not symbols.maxima.size or not ((kind == MEAN) | (kind == MAXIMUM)).any():
        return
    steady = rows.key == 0
    columns, back = np.unique(column_of(rows.key[kind == MAXIMUM]), return_inverse=True)
    found = [array.never_negative[places] for array, places in symbols.maxima.groups(columns)]
    steady[kind == MAXIMUM] = np.concatenate([np.zeros(0, dtype=bool), *found])[back]
    positive, negative = rows.holds(rows.value > 0), rows.holds(rows.value < 0)
    one_sign = ~rows.holds(~steady) & ~(positive & negative)
    sizes = rows.times(np.where(negative, -1.0, 1.0))
    require_convex(symbols, sizes.where(one_sign[rows.row]), "a square")
    try:
        require_convex(symbols, rows.where(~one_sign[rows.row]), "a square", equal=True)
    except _NotConvex as fault:
        raise ModelError(
            f"{fault.culprit} is squared in a sum that may change its sign, which is not convex. "
            "Square only sums of terms such as abs(x) and fw.maximum(x, 0)."
        ) from None


def _signs(symbols: Symbols, terms: Table) -> tuple[np.ndarray, Bools, Bools]:
    """Each symbol in each row, and whether its weight can be positive, and can be negative."""
    random = random_of(terms.key)
    keys = terms.key - (random + 1)
    first = np.append(True, (np.diff(keys) != 0) | (np.diff(terms.row) != 0))
    group, count = np.cumsum(first) - 1, int(first.sum())
    ends = np.ones((2, len(keys)))
    ends[:, random >= 0] = symbols.random_ranges(random[random >= 0])
    ends *= terms.value
    slack = _ROUNDING * highest(group, np.abs(ends).max(axis=0), count)
    least, most = totals(group, ends.min(axis=0), count), totals(group, ends.max(axis=0), count)
    return keys[first], most > slack, least < -slack


def _new(keys: np.ndarray, sign: int, seen: set[tuple[int, int]]) -> np.ndarray:
    """The sorted columns of the keys that have not been followed with this sign yet."""
    fresh = set(zip(keys.tolist(), [sign] * len(keys), strict=True)) - seen
    seen |= fresh
    return column_of(np.sort(np.array(list(fresh), dtype=np.int64).reshape(-1, 2)[:, 0]))


class _NotConvex(ModelError):
    culprit = ""


def _refuse(symbols: Symbols, key: int, place: str, why: str) -> NoReturn:
    culprit = key_text(symbols, key)
    fault, remedy = {
        "an equality": ("stands in an equality", "Write an inequality, or use the term itself."),
        "both signs": (
            "has a random weight that can take either sign",
            "Narrow the range of that random value.",
        ),
        "the wrong sign": ("curves the wrong way", "Check its sign."),
    }[why]
    error = _NotConvex(
        f"In {place.rstrip(',')}, {culprit} {fault}, so the model is not convex. {_REMEDY} {remedy}"
    )
    error.culprit = culprit
    raise error


def _called(function: str) -> str:
    return function if function == "abs" else f"fw.{function}"
