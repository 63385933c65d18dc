"""The labels along an axis, and the names of entries such as make[2025-03, Itaipu].

Labels are compared as they are written, so the text "2025-03" finds that month of a PeriodIndex.
A saved policy therefore needs only the texts, and no pandas.
"""

import datetime
import pickle
import re
import sys
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np

from foldwise.arrays import Ints
from foldwise.fileio.tables.table import key, tidy

if TYPE_CHECKING:
    import pandas as pd

_POSITION = re.compile(r"\d{1,18}")


def is_index(value: object) -> TypeGuard["pd.Index"]:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Index)


def text_of(label: object) -> str:
    """A label as messages and headers show it.

    >>> text_of(datetime.datetime(2025, 3, 1)), text_of(2025.0), text_of(("North", 2))
    ('2025-03-01', '2025', 'North, 2')
    """
    if isinstance(label, tuple):
        return ", ".join(map(text_of, label))
    if isinstance(label, datetime.datetime):
        return str(label).removesuffix(" 00:00:00")
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return str(label)


def _name(name: object) -> str | None:
    return None if name is None else str(name)


class Axis:
    """The labels of one axis, from a pandas index or from a tuple of texts."""

    def __init__(
        self,
        source: "pd.Index | tuple[str, ...]",
        name: str | None = None,
        levels: Sequence[str | None] = (),
    ) -> None:
        self._source: Any = source
        self.name = _name(getattr(source, "name", name))
        names = tuple(map(_name, getattr(source, "names", levels)))
        self.levels = names if len(names) > 1 else ()
        """The names of the levels, if the labels have several, as those of a MultiIndex do."""

    def __getstate__(self) -> dict[str, Any]:
        # The index travels as bytes, so that a worker process need not import pandas.
        source = pickle.dumps(self._source) if is_index(self._source) else self._source
        return {"_source": source, "name": self.name, "levels": self.levels, "texts": self.texts}

    def __len__(self) -> int:
        return len(self.texts if isinstance(self._source, bytes) else self._source)

    @cached_property
    def texts(self) -> tuple[str, ...]:
        return tuple(map(text_of, self._source))

    @property
    def _first_texts(self) -> tuple[str, ...]:
        return tuple(map(text_of, self._source[:2])) if is_index(self._source) else self.texts[:2]

    @cached_property
    def places(self) -> dict[str, int]:
        """The position of each text."""
        return {text: place for place, text in enumerate(self.texts)}

    @property
    def index(self) -> "pd.Index":
        """The labels as pandas holds them."""
        import pandas as pd

        if isinstance(self._source, bytes):
            self._source = pickle.loads(self._source)
        return self._source if is_index(self._source) else pd.Index(self._source, name=self.name)

    @property
    def is_counting(self) -> bool:
        """Whether these are the row numbers that pandas gives to data with no labels."""
        return type(self._source).__name__ == "RangeIndex" and self._source.equals(
            type(self._source)(len(self))
        )

    @property
    def repeated(self) -> str | None:
        """A label that occurs twice, if there is one."""
        if len(self.places) == len(self):
            return None
        return next(text for place, text in enumerate(self.texts) if self.places[text] != place)

    def take(self, places: Ints | slice) -> "Axis":
        return Axis(self.index[places])

    def by_level(self) -> list["Axis"]:
        """One axis for each level of a MultiIndex. Any other axis is its own only level."""
        return [Axis(self.index.get_level_values(n)) for n in range(len(self.levels))] or [self]

    def with_levels_of(self, other: "Axis") -> "Axis":
        """This axis with each named level where the other axis has the level of that name."""
        if len(self.levels) != len(other.levels) or self.levels == other.levels:
            return self
        place = {key(name): n for n, name in enumerate(self.levels) if name is not None}
        named = [None if name is None else place.pop(key(name), None) for name in other.levels]
        rest = iter(n for n in range(len(named)) if n not in named)
        order = [next(rest) if level is None else level for level in named]
        if order == sorted(order) or self.index.nlevels == 1:
            return self
        return Axis(self.index.reorder_levels(order))

    def has_name_of(self, other: "Axis") -> bool:
        """Whether both axes have a name, and the same one in any case."""
        return None not in (self.name, other.name) and key(str(self.name)) == key(str(other.name))

    def equals(self, other: "Axis") -> bool:
        """Whether the labels are the same, and in the same order."""
        if self is other or len(self) != len(other):
            return self is other
        ours = self.with_levels_of(other)
        both = is_index(ours._source) and is_index(other._source)
        if both and ours._source.equals(other._source):
            return True
        # Most axes that differ do so at once, and then need no more texts.
        return ours._first_texts == other._first_texts and ours.texts == other.texts

    def has_labels_of(self, other: "Axis") -> bool:
        """Whether the labels are the same, in any order."""
        return len(self) == len(other) and (
            self.equals(other) or self.with_levels_of(other).places.keys() == other.places.keys()
        )

    def positions_of(self, other: "Axis") -> Ints | None:
        """Where each of the other's labels stands here, if both have the same ones, once each."""
        ours = self.with_levels_of(other)
        first, second = ours._source, other._source
        alike = is_index(first) and is_index(second) and first.dtype.kind == second.dtype.kind
        if alike and first.nlevels == second.nlevels and first.is_unique and second.is_unique:
            # pandas does this without the texts, which are slow to make for many dates.
            found = first.get_indexer(second)
            if len(first) == len(second) and (found >= 0).all():
                return np.asarray(found, dtype=np.int64)
        if other.repeated is not None or not ours.has_labels_of(other):
            return None
        return np.array([ours.places[text] for text in other.texts], dtype=np.int64)

    def place_of(self, text: str) -> int | None:
        """The position of a label as it is typed. Case matters only where labels differ by it."""
        place = self.places.get(text, self._tidied.get(tidy(text)))
        return self._folded.get(key(text)) if place is None else place

    def find(self, text: str) -> int | None:
        """The position that a text names. A number counts positions unless some label is one."""
        place = self.place_of(text)
        if place is None and _POSITION.fullmatch(text.strip()) and not self._has_numbers:
            return int(text) if int(text) < len(self) else None
        return place

    @cached_property
    def _tidied(self) -> dict[str, int]:
        return {tidy(text): place for text, place in self.places.items()}

    @cached_property
    def _folded(self) -> dict[str, int | None]:
        folded: dict[str, int | None] = {}
        for text, place in self.places.items():
            folded[key(text)] = None if key(text) in folded else place
        return folded

    @cached_property
    def _has_numbers(self) -> bool:
        return any(map(_POSITION.fullmatch, self._tidied))


Labels: TypeAlias = tuple[Axis | None, ...]
"""One item for each axis, with None where it counts by position. Empty if all of them do."""


class Extent(tuple[int, ...]):
    """A shape that brings its labels along."""

    labels: Labels = ()

    @staticmethod
    def of(shape: Sequence[int], labels: Labels) -> "Extent":
        extent = Extent(shape)
        extent.labels = labels
        return extent


def labels_of(shape: Sequence[int]) -> Labels:
    """One item for each axis of a shape, which may be an `Extent`."""
    return getattr(shape, "labels", ()) or (None,) * len(shape)


def entry_name(name: str, index: Sequence[int], labels: Labels = ()) -> str:
    """One entry as the user would write it.

    >>> entry_name("make", (1, 4), (Axis(("May", "June")), None))
    'make[June, 4]'
    """
    pairs = zip(index, labels or (None,) * len(index), strict=True)
    words = [str(int(place)) if axis is None else axis.texts[place] for place, axis in pairs]
    return f"{name}[{', '.join(words)}]" if words else name


def read_index(text: str, shape: Sequence[int], whole_axes: bool = False) -> tuple[Any, ...] | None:
    """The positions that the text between an entry's brackets names, if it has just one reading.

    With `whole_axes`, a colon gives a slice.

    >>> read_index("Paris, Texas, 1", Extent.of((2, 3), (Axis(("Rome", "Paris, Texas")), None)))
    (1, 1)
    """
    labels = labels_of(shape)

    def place(word: str, number: int) -> int | slice | None:
        if whole_axes and word.strip() == ":":
            return slice(None)
        if (axis := labels[number]) is not None:
            return axis.find(word.removeprefix(" ") if number else word)
        counts = _POSITION.fullmatch(word.strip()) and int(word) < shape[number]
        return int(word) if counts else None

    def readings(words: list[str], number: int) -> Iterator[tuple[Any, ...]]:
        # A label may hold commas of its own, so every way to divide the words is tried.
        last = number == len(shape) - 1
        for count in [len(words)] if last else range(1, len(words)):
            if (found := place(",".join(words[:count]), number)) is not None:
                rests = [()] if last else readings(words[count:], number + 1)
                yield from ((found, *rest) for rest in rests)

    found = list(readings(text.split(",", 64), 0)) if shape else []
    return found[0] if len(found) == 1 else None


def bracketed(text: str) -> Iterator[tuple[str, str]]:
    """Each way to read a text as a name and what stands between its brackets.

    >>> list(bracketed("cost [EUR][May]"))
    [('cost [EUR]', 'May'), ('cost', 'EUR][May')]
    """
    text = text.strip()
    if text.endswith("]"):
        for found in reversed(list(re.finditer(r"\[", text))[:8]):
            yield text[: found.start()].rstrip(), text[found.end() : -1]


def as_pandas(values: np.ndarray, labels: Labels, name: str) -> "pd.Series | pd.DataFrame":
    """An array with its labels: a Series, or a table whose columns are the last of several axes."""
    import pandas as pd

    if values.ndim < 2:
        index = flat_index(values.shape, labels) if values.ndim else [name]
        return pd.Series(values.ravel(), index=index, name=name)
    rows = flat_index(values.shape[:-1], labels[:-1])
    columns = flat_index(values.shape[-1:], labels[-1:])
    return pd.DataFrame(values.reshape(len(rows), len(columns)), index=rows, columns=columns)


def flat_index(shape: Sequence[int], labels: Labels) -> "pd.Index":
    """A label for each entry in C order, with a level for each axis."""
    import pandas as pd

    pairs = zip(shape, labels or (None,) * len(shape), strict=True)
    indexes = [pd.RangeIndex(length) if axis is None else axis.index for length, axis in pairs]
    if len(indexes) == 1:
        return indexes[0].copy()
    return pd.MultiIndex.from_product([index.to_flat_index() for index in indexes])
