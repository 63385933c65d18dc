"""Pairing the rows of two tables that name them alike, but in different orders."""

from collections.abc import Iterable, Sequence

import numpy as np

from foldwise.arrays import Ints


def row_order(keys: Iterable[tuple[Sequence[object], Sequence[object]]]) -> Ints | None:
    """The rows of the second table in the order of the first, or None to keep them as they are.

    Each key is a column of both tables, or their indexes. The first key counts that tells all the
    rows apart, and has the same labels in both.

    >>> row_order([(["x", "x"], ["x", "x"]), (["north", "south"], ["south", "north"])]).tolist()
    [1, 0]
    """
    for wanted, given in keys:
        place = {str(label): row for row, label in enumerate(given)}
        if len(place) == len(given) == len(wanted) and place.keys() == set(map(str, wanted)):
            return np.array([place[str(label)] for label in wanted], dtype=np.int64)
    return None
