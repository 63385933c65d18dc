"""Numbering the expectations, maxima and squares that some rows hold, as columns after x."""

import numpy as np

from foldwise.arrays import Ints, highest
from foldwise.canonical.derived import Derived
from foldwise.canonical.names import Named, Names
from foldwise.canonical.terms import Terms
from foldwise.errors import ModelError
from foldwise.expressions.symbols import (
    COLUMN,
    DECISION,
    MAXIMUM,
    MEAN,
    RISK,
    SQUARE,
    MaximumArray,
    Symbols,
    column_keys,
    column_of,
    kind_of,
    random_of,
)
from foldwise.expressions.table import Table


def refuse_averages(symbols: Symbols, table: Table, output: str) -> None:
    """Refuse an output that has no value of its own in each outcome."""
    risky = (table.key >= RISK).any()
    if risky or ((table.key >= MEAN).any() and Columns(symbols, [table]).means.size):
        held = "fw.cvar or fw.worst_case or fw.nested_cvar" if risky else "fw.expectation"
        raise ModelError(
            f'The output "{output}" holds {held}, which has no value of its own in one outcome. '
            f'Name what is inside it, and average model.simulate(policy)["{output}"].'
        )


class Columns:
    """The symbols that the tables hold, and those inside these in turn.

    One call of `fw.maximum` is taken whole or not at all, so that it keeps its shape and labels.
    """

    def __init__(self, symbols: Symbols, tables: list[Table]) -> None:
        self._symbols = symbols
        means, squares = Table.stack(symbols.means.items), Table.stack(symbols.squares.items)
        arrays, starts = symbols.maxima.items, np.array(symbols.maxima.starts, dtype=np.int64)
        used = {
            MEAN: np.zeros(means.size, dtype=bool),
            MAXIMUM: np.zeros(len(arrays), dtype=bool),
            SQUARE: np.zeros(squares.size, dtype=bool),
        }
        keys = np.concatenate([table.key for table in tables])
        while len(keys := keys[keys >= MEAN]):
            new = {}
            for kind, flags in used.items():
                found = column_of(keys[kind_of(keys) == kind])
                found = np.unique(
                    starts.searchsorted(found, "right") - 1 if kind == MAXIMUM else found
                )
                new[kind] = found[~flags[found]]
                flags[found] = True
            inner = [means.take(new[MEAN]), squares.take(new[SQUARE])]
            inner += [side for n in new[MAXIMUM] for side in (arrays[n].first, arrays[n].second)]
            keys = np.concatenate([table.key for table in inner])
        sizes = np.diff(starts, append=symbols.maxima.size)
        entries = used | {MAXIMUM: used[MAXIMUM].repeat(sizes)}
        self._keys = np.concatenate([column_keys(k, np.flatnonzero(entries[k])) for k in entries])
        self._squares = squares.take(np.flatnonzero(used[SQUARE]))
        self.means = means.take(np.flatnonzero(used[MEAN]))
        self.maxima = [arrays[number] for number in np.flatnonzero(used[MAXIMUM])]

    def terms(self, table: Table) -> Terms:
        """A table's rows, with each symbol as the number of its column."""
        decision, hidden = column_of(table.key), table.key >= MEAN
        place_of_key = self._keys.searchsorted(table.key[hidden] // COLUMN * COLUMN)
        decision[hidden] = self._symbols.decisions.size + place_of_key
        return Terms(table.size, table.row.copy(), decision, random_of(table.key), +table.value)

    def derived(self) -> Derived:
        """How the maxima and the squares follow from the columns before them."""
        first = self.terms(Table.stack([*(each.first for each in self.maxima), self._squares]))
        second = self.terms(Table.stack([*(each.second for each in self.maxima), self._squares]))
        start, size = self._symbols.decisions.size + self.means.size, first.size
        row, inner = np.append(first.row, second.row), np.append(first.decision, second.decision)
        row, inner = row[inner >= start], inner[inner >= start] - start
        depth: Ints = np.zeros(size, dtype=np.int64)
        while ((deeper := highest(row, depth[inner] + 1, size)) != depth).any():
            depth = deeper
        return Derived(start, first, second, np.arange(size) >= size - self._squares.size, depth)

    def names(self) -> Names:
        """A hidden array for each call behind the maxima."""
        return Names.of(
            Named(self._name(each), tuple(each.extent), 0, True, each.extent.labels)
            for each in self.maxima
        )

    def _name(self, array: MaximumArray) -> str:
        """What messages call it, such as "the maximum of stock and demand"."""
        words = []
        for table in (array.first, array.second):
            for key in table.key[table.key != 0][[0, -1]][::-1] if table.key.any() else ():
                if kind_of(key) == DECISION:
                    shelf = self._symbols.decisions if key >= COLUMN else self._symbols.randoms
                    index = column_of(key) if key >= COLUMN else random_of(key)
                    words.append(shelf.find(int(index))[0].named.name)
        return f"the {array.function} of {' and '.join(dict.fromkeys(words)) or 'other terms'}"
