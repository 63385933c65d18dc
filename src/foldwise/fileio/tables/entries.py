"""The arrays and entries that headers such as demand, inflow[3] and inflow[May, Upper] name."""

import re
from collections.abc import Mapping
from typing import TypeAlias

from foldwise.fileio.tables.axis import bracketed, entry_name, labels_of, read_index
from foldwise.fileio.tables.table import key, tidy

Shapes: TypeAlias = Mapping[str, tuple[int, ...]]
"""A shape that is an `Extent` lets headers name its entries by label."""

_INDEX = re.compile(r"\[( ?-?\d{1,18} ?(?:, ?-?\d{1,18} ?)*)\]$")


class Headers:
    """Finds the array and the index that a header cell names."""

    def __init__(self, shapes: Shapes, *, escaped: bool = True) -> None:
        """With `escaped`, a leading apostrophe is first taken for the mark of text."""
        self._escaped, self._shapes = escaped, shapes
        self._labelled = {name for name, shape in shapes.items() if any(labels_of(shape))}
        self._exact = {tidy(name): name for name in shapes} | {name: name for name in shapes}
        self._folded: dict[str, str | None] = {}
        for name in shapes:
            self._folded[key(name)] = None if key(name) in self._folded else name

    def find(self, cell: str) -> tuple[str, tuple[int, ...]] | None:
        spellings = [tidy(cell).removeprefix("'"), tidy(cell)]
        for text in dict.fromkeys(spellings if self._escaped else [cell, *reversed(spellings)]):
            if (name := self._name(text)) is not None:
                return name, ()
            for start, inside in bracketed(text) if self._labelled else ():
                if (name := self._name(start)) in self._labelled:
                    # An index that no array has stands for labels that are not found.
                    return name, read_index(inside, self._shapes[name]) or (-1,)
            index = _INDEX.search(text)
            if index and (name := self._name(text[: index.start()].strip())) is not None:
                return name, tuple(int(part) for part in index[1].split(","))
        return None

    def holds(self, cell: str) -> bool:
        return self.find(cell) is not None

    def _name(self, text: str) -> str | None:
        return self._exact.get(text, self._folded.get(key(text)))


def entry_span(name: str, shape: tuple[int, ...]) -> str:
    """The first and the last header of an array, for a message."""
    labels = labels_of(shape) if all(shape) else ()
    first = entry_name(name, (0,) * len(shape), labels)
    last = entry_name(name, tuple(n - 1 for n in shape), labels)
    return f'"{first}"' if first == last else f'"{first}" to "{last}"'
