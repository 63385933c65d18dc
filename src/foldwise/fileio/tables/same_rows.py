"""Pairing the rows of two tables by their labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foldwise.arrays import Ints
from foldwise.fileio.tables.alignment import difference
from foldwise.fileio.tables.axis import Axis
from foldwise.fileio.tables.table import Table
from foldwise.fileio.warning import warn


@dataclass(frozen=True)
class RowLabels:
    """What names the rows of a table: a pandas index, and columns such as ids and dates."""

    index: Axis | None = None
    columns: tuple[Axis, ...] = ()

    @property
    def labelled_index(self) -> Axis | None:
        """The index, unless it only numbers the rows."""
        return None if self.index is None or self.index.is_counting else self.index

    @property
    def keys(self) -> tuple[Axis, ...]:
        """The columns, and each level of a labelled index."""
        index = self.labelled_index
        return self.columns if index is None else (*self.columns, *index.by_level())

    @staticmethod
    def of(table: Table, columns: Sequence[int]) -> "RowLabels":
        """Some columns of a table, and the index of any DataFrame that it was made from."""
        if (frame := table.frame) is None:
            cells = [tuple(table.cells(column)) for column in columns]
            return RowLabels(None, tuple(map(Axis, cells, (table.header[c] for c in columns))))
        import pandas as pd

        if len(frame) > len(table.lines):
            frame = frame.iloc[table.lines - 1]
        given = [frame.iloc[:, column] for column in columns if column < frame.shape[1]]
        # pandas 2.2 warns if it has to infer the type of an index from a series of objects.
        keys = (pd.Index(series.infer_objects()) for series in given)
        return RowLabels(Axis(frame.index), tuple(map(Axis, keys)))


def row_order(first: RowLabels, second: RowLabels, culprits: str) -> Ints | None:
    """The rows of the second table in the order of the first, or None to keep them as they are.

    The first key counts that tells all the rows apart, and has the same labels in both tables. If
    there is none, the rows go by position, with a warning where the tables label them differently.
    `culprits` names the two tables.

    >>> sites = Axis(("north", "south"), "site"), Axis(("south", "north"), "site")
    >>> row_order(*(RowLabels(columns=(each,)) for each in sites), "the tables").tolist()
    [1, 0]
    """
    pairs = _comparable(first, second)
    # A single row holds for all the other table's, and the caller refuses other counts that differ.
    if not pairs or len(pairs[0][0]) != len(pairs[0][1]) or len(pairs[0][0]) == 1:
        return None
    unequal = [(wanted, given) for wanted, given in pairs if not given.equals(wanted)]
    if not unequal:
        return None
    for wanted, given in pairs:
        if (order := given.positions_of(wanted)) is not None:
            return order if (np.diff(order) < 0).any() else None
    for wanted, given in unequal:
        if not (wanted.is_counting or given.is_counting):
            along = f' in "{given.name}"' if given.name else ""
            warn(
                f"The rows of {culprits} are paired by position, though their labels differ: the "
                f"second {difference(given, wanted) or 'repeats other labels'}{along}. Label the "
                "rows alike, or leave the labels out if position is meant."
            )
            break
    return None


def _comparable(first: RowLabels, second: RowLabels) -> list[tuple[Axis, Axis]]:
    """The keys of the two tables that may label the same thing, the surest first."""
    theirs = second.keys
    pairs = [(ours, other) for ours in first.keys for other in theirs if ours.has_name_of(other)]
    if len(pairs) > 1 and any(not ours.equals(other) for ours, other in pairs):
        # It may take several columns, such as year and site, to tell the rows apart.
        wanted, given = (_joined(keys) for keys in zip(*pairs, strict=True))
        pairs.append((wanted, given))
    labelled = first.labelled_index is not None or second.labelled_index is not None
    if labelled and first.index is not None and second.index is not None:
        pairs.append((first.index, second.index))
    # An index and a column need no common name if they hold the same labels.
    if first.labelled_index is not None:
        index = first.labelled_index
        pairs += [(index, column) for column in second.columns if column.has_labels_of(index)]
    if second.labelled_index is not None:
        index = second.labelled_index
        pairs += [(column, index) for column in first.columns if column.has_labels_of(index)]
    return pairs


def _joined(keys: tuple[Axis, ...]) -> Axis:
    return Axis(tuple(map(", ".join, zip(*(key.texts for key in keys), strict=True))))
