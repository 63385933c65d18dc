"""What an expression knows about the labels of its axes, and what happens when two axes meet.

Only labels that were declared, as in `shape=months`, ever move an entry. Labels that came with
pandas data are remembered all the same: the data may meet a declared axis later, and until then
they count by position, with a warning where that looks like a mistake.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

from foldwise.arrays import Ints
from foldwise.errors import ModelError
from foldwise.fileio.tables.alignment import order_of
from foldwise.fileio.tables.axis import Axis, Labels
from foldwise.fileio.tables.table import quoted
from foldwise.fileio.warning import warn

_REMEDY = (
    "Labelled axes must have the same labels: select with .loc, reindex the data, or use .shift "
    "for the period before. To count by position, use data.to_numpy() or expr.relabel()."
)


class Tie(Enum):
    """How firmly labels belong to their axis."""

    DECLARED = auto()
    DATA = auto()
    """They came with pandas data, which have met nothing that counts by position."""
    PAIRED = auto()
    """Their data were paired with an unlabelled axis, so the order may no longer change."""
    MIXED = auto()
    """Data with other labels were paired with theirs by position."""


class Mark(NamedTuple):
    """The labels of one axis of an expression."""

    axis: Axis
    tie: Tie
    moved: bool = False
    """The entries were put in this order by position, which aligning would undo in silence."""
    transposed: bool = False
    """The axes were put in this order by position, which following their names would undo."""


Marks: TypeAlias = tuple[Mark | None, ...]
"""One item for each axis, with None where it has no labels. Empty if none has any."""


def marks_of(labels: Labels, tie: Tie) -> Marks:
    return tidied([None if axis is None else Mark(axis, tie) for axis in labels])


def tidied(marks: Sequence[Mark | None], declared: bool = False) -> Marks:
    """The marks of a result. Beside a declared axis, those of data count as declared too."""
    if declared or any_declared(marks):
        marks = [
            mark._replace(tie=Tie.DECLARED) if mark and mark.tie is Tie.DATA else mark
            for mark in marks
        ]
    return tuple(marks) if any(marks) else ()


def any_declared(marks: Sequence[Mark | None]) -> bool:
    return any(mark and mark.tie is Tie.DECLARED for mark in marks)


def shown(marks: Marks, data: bool = False) -> Labels:
    """The labels that were declared, and with `data` also those that came with pandas data."""

    def counts(mark: Mark) -> bool:
        sound = data and mark.tie is Tie.DATA and not mark.axis.is_counting
        return (sound or mark.tie is Tie.DECLARED) and mark.axis.repeated is None

    labels = tuple(mark.axis if mark and counts(mark) else None for mark in marks)
    return labels if any(axis is not None for axis in labels) else ()


def agreed(
    marks: Sequence[Mark | None], culprits: Sequence[object]
) -> tuple[Mark | None, list[Ints | None]]:
    """The mark of the axis in which these meet, and any new order that each must take first."""
    lead = next((mark for mark in marks if mark and mark.tie is Tie.DECLARED), None)
    if lead is None:
        return _by_position(marks), [None] * len(marks)
    orders = [_order(mark, lead, culprit) for mark, culprit in zip(marks, culprits, strict=True)]
    return lead, orders


def _order(mark: Mark | None, lead: Mark, culprit: object) -> Ints | None:
    if mark is None:
        return None
    if mark.tie is Tie.MIXED:
        raise ModelError(
            f"{culprit} holds pandas data with different labels that were paired by position, and "
            "now meets a labelled axis. Reindex the data alike, or use data.to_numpy() or "
            "expr.relabel() to count by position."
        )
    order = order_of(mark.axis, lead.axis, culprit, _REMEDY)
    if order is not None and mark.tie is Tie.PAIRED:
        raise ModelError(
            f"{culprit} holds pandas data that were paired by position with an unlabelled axis, "
            "and now meets the same labels in another order. Label that axis too, or reindex the "
            "data."
        )
    if order is not None and (mark.moved or (lead.moved and mark.tie is Tie.DECLARED)):
        raise ModelError(
            f"{culprit} meets the same labels in another order, and one side was rearranged by "
            "position. To pair them by label, select both with .loc[labels]. To pair them by "
            "position, use expr.relabel()."
        )
    return order


def _by_position(marks: Sequence[Mark | None]) -> Mark | None:
    given = [mark for mark in marks if mark]
    if not given:
        return None
    first = given[0]
    if others := [mark for mark in given if not mark.axis.equals(first.axis)]:
        if not (first.moved or others[0].moved) and others[0].axis.has_labels_of(first.axis):
            warn(
                f"Pandas data with the labels {quoted(list(first.axis.texts), 3)} come in two "
                "different orders, and are paired by position, since the axis has no labels. To "
                "pair them by label, declare the array with a pandas index as its shape."
            )
        return first._replace(tie=Tie.MIXED)
    if any(mark.tie is Tie.MIXED for mark in given):
        return first._replace(tie=Tie.MIXED)
    if all(mark and mark.tie is Tie.DATA for mark in marks):
        return first
    return None if first.axis.is_counting else first._replace(tie=Tie.PAIRED)


def selected(mark: Mark | None, places: Ints | slice, by_label: bool = False) -> Mark | None:
    """The mark of some positions along an axis. Where one is taken twice, the labels are lost."""
    if mark is None or (isinstance(places, slice) and places == slice(None)):
        return mark
    if mark.tie is not Tie.DECLARED and (mark.tie is not Tie.DATA or mark.axis.is_counting):
        return None
    axis = mark.axis.take(places)
    if isinstance(places, slice):
        backward = (places.step or 1) < 0
    elif axis.repeated is not None:
        return None
    else:
        places = places % max(len(mark.axis), 1)
        backward = bool((places[1:] < places[:-1]).any())
    return mark._replace(axis=axis, moved=not by_label and (mark.moved or backward))


def transposed(marks: Sequence[Mark | None]) -> Marks:
    """The marks of axes whose order was just changed."""
    return tuple(mark and mark._replace(transposed=len(marks) > 1) for mark in marks)


def end_to_end(marks: Sequence[Mark | None]) -> Mark | None:
    """The mark of axes that are concatenated, if all have labels and none is repeated."""
    given = [mark for mark in marks if mark and mark.tie in (Tie.DECLARED, Tie.DATA)]
    if len(given) < len(marks) or any(
        mark.tie is Tie.DATA and mark.axis.is_counting for mark in given
    ):
        return None
    if len(given) == 1:
        return given[0]
    axis = Axis(given[0].axis.index.append([mark.axis.index for mark in given[1:]]))
    tie = Tie.DECLARED if any_declared(given) else Tie.DATA
    return Mark(axis, tie, moved=True) if axis.repeated is None else None
