"""An objective, split into its linear, quadratic and risk parts, and turned into a cost."""

from dataclasses import dataclass

import numpy as np

from foldwise.errors import ModelError
from foldwise.expressions.maxima import require_convex, require_convex_squares
from foldwise.expressions.symbols import (
    MAXIMUM,
    MEAN,
    RISK,
    SQUARE,
    Nesting,
    Symbols,
    column_of,
    kind_of,
    random_of,
)
from foldwise.expressions.table import Table
from foldwise.expressions.text import key_text


@dataclass(frozen=True, eq=False)
class Objective:
    """What to minimise. It is `sign` times what the user wrote."""

    sign: int
    cost: Table
    squares: Table
    risks: list[tuple[float, float, Table]]
    """Each term's positive weight, its level, and its loss, of which high values are bad."""
    nesting: Nesting | None = None
    """With `fw.nested_cvar`, what takes the place of the expectation of `cost`."""


def split_objective(symbols: Symbols, written: Table, sign: int) -> Objective:
    table = written.times(float(sign))
    kind = kind_of(table.key)
    linear, risks, nesting = [table.where(kind < SQUARE)], [], None
    risky = table.where(kind == RISK)
    for column, weight in zip(column_of(risky.key).tolist(), risky.value.tolist(), strict=True):
        inner, level = symbols.risks.items[column]
        if isinstance(level, Nesting):
            # The measure passes constants and positive factors through, and nothing else.
            if np.count_nonzero(table.key) > 1:
                raise ModelError(
                    "fw.nested_cvar must be the whole objective. Move the other terms inside it, "
                    "and use its weight to mix the mean with the CVaR."
                )
            linear.append(inner.times(weight))
            nesting = level
        elif level == 0:
            linear.append(inner.times(weight))
        else:
            # A negative weight marks a gain, whose worst outcomes are the highest of its negative.
            risks.append((abs(weight), level, inner if weight > 0 else inner.negated()))
    squares = _weighted_squares(symbols, table.where(kind == SQUARE), sign)
    cost = Table.added(linear) if nesting else _unfolded(symbols, Table.added(linear))
    for rows in (cost, *(loss for _, _, loss in risks)):
        require_convex(symbols, rows, f"model.{'minimize' if sign > 0 else 'maximize'}")
    require_convex_squares(symbols, squares)
    return Objective(sign, cost, squares, risks, nesting)


def _unfolded(symbols: Symbols, cost: Table) -> Table:
    """The cost with f in place of E f where f holds a maximum, so that it is simulated truly."""
    plain = (kind_of(cost.key) == MEAN) & (random_of(cost.key) < 0)
    if not symbols.maxima.size or not plain.any():
        return cost
    inner = Table.stack(symbols.means.items).take(column_of(cost.key[plain]))
    inner = inner.times(cost.value[plain])
    curved = inner.holds(kind_of(inner.key) == MAXIMUM)
    inner, plain[plain.copy()] = inner.where(curved[inner.row]), curved
    return Table.added([cost.where(~plain), Table.merged(1, 0 * inner.row, inner.key, inner.value)])


def _weighted_squares(symbols: Symbols, terms: Table, sign: int) -> Table:
    """Rows whose squares add up to the terms: w r^2 = (sqrt(w) r)^2."""
    if (terms.value < 0).any():
        name = key_text(symbols, terms.key[terms.value.argmin()])
        fault, remedy = ("negative", "added") if sign > 0 else ("positive", "subtracted")
        raise ModelError(
            f"{name} has a {fault} weight, which is the wrong curvature: the problem is not "
            f"convex. In model.{'minimize' if sign > 0 else 'maximize'}, squares and "
            f"fw.sum_squares can only be {remedy}."
        )
    rows = Table.stack(symbols.squares.items).take(column_of(terms.key))
    return rows.times(np.sqrt(terms.value))
