"""Following labels through indexing and rearranging, and selecting by label."""

from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from foldwise.arrays import Ints
from foldwise.errors import ModelError
from foldwise.expressions.inputs import Shape
from foldwise.expressions.marks import Mark, Marks, Tie, selected, shown, tidied, transposed
from foldwise.fileio.tables.alignment import aligned, own_axes
from foldwise.fileio.tables.axis import Axis, text_of
from foldwise.fileio.tables.table import quoted

if TYPE_CHECKING:
    from foldwise.expressions.expression import Expression

Owner = TypeVar("Owner", bound="Expression")


class _NoLabel(ModelError, KeyError):
    """Also a KeyError, which is what code written for pandas expects."""

    __str__ = Exception.__str__


def indexed(marks: Marks, key: Any) -> tuple[Any, Marks]:
    """A valid NumPy index with any pandas masks aligned, and the marks of what it selects."""
    parts = list(key) if isinstance(key, tuple) else [key]
    arrays = {
        number: np.asarray(part)
        for number, part in enumerate(parts)
        if not (part is None or part is Ellipsis or isinstance(part, slice))
    }
    widths = [
        int(part is not None and part is not Ellipsis)
        if (array := arrays.get(number)) is None or array.dtype != bool
        else array.ndim
        for number, part in enumerate(parts)
    ]
    kept: list[Mark | None] = []
    picks: list[tuple[Mark | None, np.ndarray]] = []
    axis, spot = 0, 0
    for number, (part, width) in enumerate(zip(parts, widths, strict=True)):
        width = len(marks) - sum(widths) if part is Ellipsis else width
        part_marks, axis = marks[axis : axis + width], axis + width
        if number not in arrays:
            kept += (
                [None]
                if part is None
                else part_marks
                if part is Ellipsis
                else [selected(part_marks[0], part)]
            )
            continue
        spot, array = len(kept), arrays[number]
        if array.dtype == bool:
            parts[number] = aligned(part, shown(part_marks), "The mask")
            array = np.flatnonzero(parts[number])
        picks.append((part_marks[0] if width == 1 else None, array.astype(np.int64)))
    # NumPy puts the axes of index arrays first, unless all of those stand side by side.
    if arrays and max(arrays) - min(arrays) >= len(arrays):
        spot = 0
    kept[spot:spot] = _picked(picks)
    return tuple(parts), tidied(kept + list(marks[axis:]))


def _picked(picks: list[tuple[Mark | None, np.ndarray]]) -> list[Mark | None]:
    """The marks of the axes that index arrays make. An axis needs one array all to itself."""
    shape = np.broadcast_shapes(*(array.shape for _, array in picks))
    found: list[Mark | None] = []
    for axis in range(-len(shape), 0):
        users = [(m, a) for m, a in picks if a.ndim >= -axis and a.shape[axis] == shape[axis]]
        alone = len(users) == 1 and users[0][1].size == shape[axis]
        found.append(selected(users[0][0], users[0][1].ravel()) if alone else None)
    return found


def traced(marks: Marks, shape: Shape, places: Ints) -> Marks:
    """The marks after any rearrangement, where `places` holds the entries' old row numbers.

    A new axis has the labels of an old one if just that one changes along it, and along no other.
    """
    if not marks or not places.size:
        return ()
    found: list[Mark | None] = [None] * places.ndim
    old = np.unravel_index(places, shape)
    changes = np.array(
        [[np.diff(positions, axis=n).any() for n in range(places.ndim)] for positions in old]
    )
    followed = []
    for before, after in np.argwhere(changes).tolist() if places.ndim else ():
        if changes[before].sum() == changes[:, after].sum() == 1:
            line = np.moveaxis(old[before], after, 0).reshape(places.shape[after], -1)[:, 0]
            whole = np.array_equal(line, np.arange(shape[before]))
            found[after] = selected(marks[before], slice(None) if whole else line)
            followed += [after] if found[after] else []
    if followed != sorted(followed):
        found = list(transposed(found))
    # Nothing changes along an axis of length 1, so it is followed only if there is no other.
    if shape.count(1) == places.shape.count(1) == 1 and len(shape) == places.ndim:
        found[places.shape.index(1)] = marks[shape.index(1)]
    return tidied(found)


class Locator(Generic[Owner]):
    """What `expr.loc` gives: it selects by label along each axis in turn."""

    def __init__(self, expr: Owner) -> None:
        self._expr = expr

    def __getitem__(self, key: Any) -> Owner:
        expr = self._expr
        marks = expr._marks or (None,) * expr.ndim
        places, kept = expr._places, list[Mark | None]()
        for part, mark in zip(self._parts(key), marks, strict=True):
            if mark is None or mark.tie in (Tie.PAIRED, Tie.MIXED):
                mark, found = None, self._by_position(part, places.shape[len(kept)])
            else:
                found = self._by_label(part, mark.axis)
            places = places[(*[slice(None)] * len(kept), found)]
            if mark and (part_axes := own_axes(part)) and part.dtype.kind != "b":
                # A Series maps its own labels to ours, as from each plant to its region.
                usable = not part_axes[0].is_counting and part_axes[0].repeated is None
                kept.append(Mark(part_axes[0], mark.tie) if usable else selected(mark, found, True))
            elif not isinstance(found, int):
                kept.append(selected(mark, found, by_label=not isinstance(found, slice)))
        return expr._at(places)._marked(tidied(kept))

    def _parts(self, key: Any) -> list[Any]:
        """One part for each axis. On a vector, a tuple is one label of a MultiIndex."""
        ndim = self._expr.ndim
        parts = list(key) if isinstance(key, tuple) and (ndim != 1 or len(key) < 2) else [key]
        gap = next((number for number, part in enumerate(parts) if part is Ellipsis), len(parts))
        given = parts[:gap] + parts[gap + 1 :]
        if len(given) > ndim:
            raise _NoLabel(
                f".loc got {len(given)} labels for {self._expr}, whose shape is "
                f"{self._expr.shape}. Give at most one for each axis, or a list of several."
            )
        return given[:gap] + [slice(None)] * (ndim - len(given)) + given[gap:]

    def _by_position(self, part: Any, length: int) -> Any:
        try:
            found = np.arange(length)[part]
            if found.ndim < 2:
                return found if found.ndim else int(found)
        except (IndexError, TypeError, ValueError):
            pass
        raise _NoLabel(
            f"Cannot find {part!r:.60} along an axis of {self._expr} that has no labels. Give a "
            f"position below {length}, or declare the array with a pandas index as its shape."
        )

    def _by_label(self, part: Any, axis: Axis) -> Any:
        if isinstance(part, slice):
            if part.step is not None and not (isinstance(part.step, int) and part.step > 0):
                raise _NoLabel(f"The step of .loc is {part.step!r:.40}. Give a positive integer.")
            start = None if part.start is None else int(np.min(self._one(part.start, axis)))
            stop = None if part.stop is None else int(np.max(self._one(part.stop, axis))) + 1
            return slice(start, stop, part.step)
        if isinstance(part, str | tuple) or not np.iterable(part):
            return self._one(part, axis)
        labels = list(part)
        if labels and all(isinstance(label, bool | np.bool_) for label in labels):
            mask = np.asarray(aligned(part, (axis,), "The mask"), dtype=bool)
            if len(mask) != len(axis):
                raise _NoLabel(f"The mask has {len(mask)} entries. Give it {len(axis)}.")
            return np.flatnonzero(mask)
        return np.hstack([np.zeros(0, dtype=np.int64), *(self._one(each, axis) for each in labels)])

    def _one(self, label: Any, axis: Axis) -> int | Ints:
        """The position of a label, or those that pandas finds for one such as a whole year."""
        if (place := axis.places.get(text_of(label))) is not None:
            return place
        try:
            found = np.arange(len(axis))[axis.index.get_loc(label)]
            if found.size:
                return found if found.ndim else int(found)
        except Exception:  # Each kind of index has its own way to say that it has no such label.
            pass
        raise _NoLabel(
            f'{self._expr} has no label "{text_of(label):.60}" along that axis. Use one of '
            f"{quoted(list(axis.texts))}, or plain brackets to count by position."
        )
