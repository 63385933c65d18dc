"""Expressions as text, in the user's own names."""

from typing import Any

import numpy as np

from foldwise.expressions.symbols import (
    MAXIMUM,
    MEAN,
    RISK,
    SQUARE,
    Nesting,
    Symbols,
    column_of,
    kind_of,
    label,
    random_of,
)
from foldwise.expressions.table import Table

_MOST_TERMS = 8
"""A longer sum is shortened, so that a message stays readable."""
_EDGE = 3
"""A long axis shows this many entries at each end."""
_DEEPEST = 2
"""Maxima that lie inside so many others are shown without their alternatives."""


def array_text(symbols: Symbols | None, table: Table, shape: tuple[int, ...]) -> str:
    """A whole array on one line, shortened where it is long."""

    def block(first: int, shape: tuple[int, ...], edge: int) -> str:
        if not shape:
            return row_text(symbols, table, first)
        count, step = shape[0], int(np.prod(shape[1:]))
        long = count > 2 * edge
        shown = [*range(edge), *range(count - edge, count)] if long else range(count)
        parts = [block(first + place * step, shape[1:], edge) for place in shown]
        if long:
            parts.insert(edge, "...")
        return f"[{', '.join(parts)}]"

    return block(0, shape, _EDGE if len(shape) == 1 or table.size <= 12 else 1)


def row_text(symbols: Symbols | None, table: Table, row: int = 0, depth: int = 0) -> str:
    """One row, with decisions first and the constant last."""
    entry = table.one(row)
    order = np.lexsort((entry.key == 0, column_of(entry.key) < 0))
    text = ""
    for term in order[:_MOST_TERMS]:
        value, name = entry.value[term], key_text(symbols, entry.key[term], depth)
        if _is_minimum(symbols, entry.key[term]):
            value = -value
        number = f"{abs(value):.6g}"
        product = name if name and number == "1" else f"{number} {name}".rstrip()
        signs = (" + ", " - ") if text else ("", "-")
        text += signs[int(value < 0)] + product
    if len(order) > _MOST_TERMS:
        text += f" + ... ({len(order):,} terms)"
    return text or "0"


def key_text(symbols: Symbols | None, key: int, depth: int = 0) -> str:
    """The factors of one term. The number 1 has none."""
    if symbols is None:
        return ""
    keys = np.array([key])
    kind, column, random = (int(part(keys)[0]) for part in (kind_of, column_of, random_of))
    factors = []
    if random >= 0:
        array, place = symbols.randoms.find(random)
        factors.append(label(array.named, place))
    if column >= 0:
        factors.append(_column_text(symbols, kind, column, depth))
    return " * ".join(factors)


def _is_minimum(symbols: Symbols | None, key: Any) -> bool:
    """Whether a symbol stands for the negative of what the user wrote."""
    if symbols is None or kind_of(key) != MAXIMUM:
        return False
    return symbols.maxima.find(int(column_of(key)))[0].function == "minimum"


def _column_text(symbols: Symbols, kind: int, column: int, depth: int) -> str:
    if kind == MAXIMUM:
        call, place = symbols.maxima.find(column)
        if depth == _DEEPEST:
            return f"{call.function}(...)"
        sides = [call.first.one(place), call.second.one(place)][: 2 - (call.function == "abs")]
        sides = [side.negated() for side in sides] if call.function == "minimum" else sides
        return f"{call.function}({', '.join(row_text(symbols, s, 0, depth + 1) for s in sides)})"
    if kind == MEAN:
        return f"expectation({row_text(symbols, *symbols.means.find(column))})"
    if kind == SQUARE:
        return f"({row_text(symbols, *symbols.squares.find(column))})**2"
    if kind == RISK:
        table, level = symbols.risks.items[column]
        inner = row_text(symbols, table)
        if isinstance(level, Nesting):
            return f"nested_cvar({inner}, {level.level.tolist()}, {level.weight.tolist()})"
        return f"worst_case({inner})" if level == 1 else f"cvar({inner}, {level:g})"
    array, place = symbols.decisions.find(column)
    return label(array.named, place)
