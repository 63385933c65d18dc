"""Row-by-row products of two tables: a random value times a decision, or a square."""

import numpy as np

from foldwise.arrays import Bools
from foldwise.errors import ModelError, UnsupportedError
from foldwise.expressions.symbols import COLUMN, SQUARE, Symbols, column_keys, random_of
from foldwise.expressions.table import Table
from foldwise.expressions.text import key_text, row_text


def product(symbols: Symbols | None, left: Table, right: Table) -> Table:
    """The product of two tables of one size."""
    _check_weights(symbols, left, right)
    _check_weights(symbols, right, left)
    decided = left.holds(left.key >= COLUMN) & right.holds(right.key >= COLUMN)
    random = left.holds(random_of(left.key) >= 0) & right.holds(random_of(right.key) >= 0)
    if (random & ~decided).any():
        row = int((random & ~decided).argmax())
        raise ModelError(
            f"{_product_text(symbols, left, right, row)} is a product of two random values, which "
            "is not linear. Declare the product as a random value with its own distribution."
        )
    if not decided.any():
        return _expanded(left, right)
    plain = _expanded(left.where(~decided[left.row]), right)
    left, right = left.where(decided[left.row]), right.where(decided[right.row])
    return Table.added([plain, _as_squares(symbols, left, right)])


def squared(symbols: Symbols | None, table: Table) -> Table:
    """The square of each row, as a new symbol unless the row is a number."""
    refuse_objective_terms(symbols, table, "cannot be squared")
    mixed = (table.key >= COLUMN) & (random_of(table.key) >= 0)
    if mixed.any():
        raise UnsupportedError(
            f"{key_text(symbols, table.key[mixed][0])} is a product of a random value and a "
            "decision, which fw.sum_squares and ** 2 cannot take. If the decision is here-and-now, "
            "set a new decision equal to the product and square that."
        )
    varies = table.holds(table.key != 0)
    fixed = table.where(~varies[table.row])
    numbers = fixed.valued(fixed.value, fixed.value)
    if symbols is None:
        return numbers
    rows = varies.nonzero()[0]
    keys = column_keys(SQUARE, symbols.squares.add(table.take(rows), len(rows)))
    return Table.added([numbers, Table(table.size, rows, keys, np.ones(len(rows)))])


def refuse_objective_terms(symbols: Symbols | None, table: Table, fault: str) -> None:
    """Refuse squares and risk terms, which belong directly in the objective."""
    if len(table.key) and (key := table.key.max()) >= SQUARE:
        raise UnsupportedError(
            f"{key_text(symbols, key)} {fault}. Squares (fw.sum_squares), fw.worst_case and "
            "fw.cvar go only in the objective, each with a plain number as its weight."
        )


def _check_weights(symbols: Symbols | None, table: Table, weights: Table) -> None:
    weighted = table.where(weights.holds(weights.key != 0)[table.row])
    refuse_objective_terms(symbols, weighted, "cannot be multiplied by an expression")


def _expanded(left: Table, right: Table) -> Table:
    """Each term on the left times each term of its row on the right."""
    pairs = right.take(left.row)
    pairs = pairs.times(left.value)
    return Table.merged(
        left.size, left.row[pairs.row], left.key[pairs.row] + pairs.key, pairs.value
    )


def _as_squares(symbols: Symbols | None, left: Table, right: Table) -> Table:
    """The product of rows that are multiples of each other: (c r) r = c r^2."""
    unlike: Bools = left.counts != right.counts
    factor = np.zeros(left.size)
    if not unlike.any():
        ratio = left.value / right.value
        factor[left.row] = ratio
        apart = np.abs(ratio - factor[left.row]) > 1e-14 * np.abs(ratio)
        unlike = left.holds((left.key != right.key) | apart)
    if unlike.any():
        raise ModelError(
            f"{_product_text(symbols, left, right, int(unlike.argmax()))} is a product of two "
            "decisions, which is not linear. A convex quadratic cost can be written with "
            "fw.sum_squares: x @ Q @ x is fw.sum_squares(x @ L), where Q = L @ L.T."
            + (symbols.process_hint(left, right) if symbols else "")
        )
    return squared(symbols, right).times(factor)


def _product_text(symbols: Symbols | None, left: Table, right: Table, row: int) -> str:
    return f"({row_text(symbols, left, row)}) * ({row_text(symbols, right, row)})"
