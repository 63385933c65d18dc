"""Aligning operands by label, so that an operation can then go by position.

Each function takes operands of which some have marks. It gives them back in matching order and with
no marks, together with the marks of the result.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from foldwise.expressions.marks import Mark, Marks, Tie, agreed, any_declared, end_to_end, tidied
from foldwise.fileio.tables.alignment import placement, warn_of_crossed_names
from foldwise.fileio.tables.axis import Labels

if TYPE_CHECKING:
    from foldwise.expressions.operand import Operand

Part = TypeVar("Part", bound="Operand")


class _Culprit:
    """An operand's name in a message, worked out only when a message needs it."""

    def __init__(self, part: "Operand", parts: Sequence["Operand"]) -> None:
        self._part, self._parts = part, parts

    def __str__(self) -> str:
        other = next((p for p in self._parts if p is not self._part and p._marks), None)
        what = "The pandas object" if self._part._symbols is None else str(self._part)
        return what if other is None else f"{what}, which goes with {other},"


def broadcast(first: Part, second: Part) -> tuple[Part, Part, Marks]:
    """For an operation that goes entry by entry."""
    parts = [first, second]
    if any_declared(first._marks + second._marks) and first._marks and second._marks:
        ranks = [(len(part._shape), any_declared(part._marks)) for part in parts]
        small = int(ranks[1] <= ranks[0])
        parts[small] = _placed(parts[small], parts[1 - small])
    width = max(len(part._shape) for part in parts)
    marks = [_meet(parts, [number, number]) for number in range(-width, 0)]
    return parts[0]._marked(()), parts[1]._marked(()), tidied(marks)


def multiplied(left: Part, right: Part) -> tuple[Part, Part, Marks]:
    """For `left @ right`."""
    parts, widths = [left, right], (len(left._shape), len(right._shape))
    if not all(widths):
        return left._marked(()), right._marked(()), ()
    # A product with a vector sums over a fixed axis of the matrix, whatever its name.
    if any_declared(left._marks + right._marks) and left._marks and right._marks:
        if widths[1] == 1:
            _warn_of_names(right, left, [widths[0] - 1])
        elif widths[0] == 1:
            _warn_of_names(left, right, [widths[1] - 2])
    _meet(parts, [-1, -min(widths[1], 2)])
    marks = [_meet(parts, [number, number]) for number in range(-max(widths), -2)]
    marks += [_mark(left, -2)] * (widths[0] > 1) + [_mark(right, -1)] * (widths[1] > 1)
    declared = any_declared(left._marks + right._marks)
    return parts[0]._marked(()), parts[1]._marked(()), tidied(marks, declared)


def joined(join: Any, given: Sequence[Part], *axis: Any) -> tuple[list[Part], Marks]:
    """For a NumPy function such as `np.stack`. Where it will refuse the parts, nothing is done."""
    parts, along = list(given), axis[0] if axis else 0
    if join is np.vstack:
        parts = [part if len(part._shape) > 1 else _with_axis(part, 0) for part in parts]
    elif join is np.column_stack:
        parts, along = [part if len(part._shape) > 1 else _with_axis(part, 1) for part in parts], 1
    elif join is np.hstack:
        along = int(len(parts[0]._shape) > 1)
    width = len(parts[0]._shape)
    room = width + (join is np.stack)
    marks: list[Mark | None] = []
    regular = all(len(part._shape) == width for part in parts)
    if regular and isinstance(along, int | np.integer) and -room <= along < room:
        along %= room
        if join is np.stack and (leads := [part for part in parts if any_declared(part._marks)]):
            parts = [_placed(part, leads[0]) for part in parts]
        elif lead := [part for part in parts if any_declared(part._marks)][:1]:
            for part in parts:
                _warn_of_names(part, lead[0], list(range(width)))
        marks = [
            end_to_end([_mark(part, number - width) for part in parts])
            if number == along and join is not np.stack
            else _meet(parts, [number - width] * len(parts))
            for number in range(width)
        ]
        if join is np.stack:
            marks.insert(along, None)
    return [part._marked(()) for part in parts], tidied(marks)


def _mark(part: "Operand", axis: int) -> Mark | None:
    """The mark of an axis that is counted from the end, and that the operand may lack."""
    return part._marks[axis] if -axis <= len(part._marks) else None


def _meet(parts: list[Part], axes: list[int]) -> Mark | None:
    """Put one axis of each part into a common order, in place in the list."""
    lengths = [
        part._shape[axis] if -axis <= len(part._shape) else None
        for part, axis in zip(parts, axes, strict=True)
    ]
    marks = [_mark(part, axis) for part, axis in zip(parts, axes, strict=True)]
    longest = max(length or 0 for length in lengths)
    # An axis that is only broadcast takes no part, unless a declared one must check its label.
    strict = any_declared(marks)
    active = [
        number
        for number, length in enumerate(lengths)
        if (marks[number] and strict) or (length is not None and (length != 1 or longest == 1))
    ]
    given = tuple(parts)
    culprits = [_Culprit(parts[number], given) for number in active]
    mark, orders = agreed([marks[number] for number in active], culprits)
    for number, order in zip(active, orders, strict=True):
        if order is not None:
            part = parts[number]
            parts[number] = part._at(part._places.take(order, axes[number]))._marked(part._marks)
    return mark if mark and len(mark.axis) == longest else None


def _placed(part: Part, target: "Operand") -> Part:
    """The operand with each axis turned to where the target has its labels."""
    if not part._marks or not all(part._marks):
        return part
    width = len(target._shape)
    open_ = [n for n, mark in enumerate(target._marks) if target._shape[n] == 1 and not mark]
    # Following the names would turn flow - flow.T into nothing.
    by_name = len(part._marks) == 1 or not _transposed(part, target)
    places = placement(_movable(part._marks), _movable(target._marks), open_, by_name=by_name)
    if not set(places) & set(open_):
        _warn_of_names(part, target, places)
    if places == list(range(width - len(places), width)):
        return part
    absent = [number for number in range(width) if number not in places]
    marks = [part._marks[places.index(n)] if n in places else None for n in range(width)]
    turned = np.expand_dims(part._places.transpose(np.argsort(places)), absent)
    return part._at(turned)._marked(tuple(marks))


def _transposed(*parts: "Operand") -> bool:
    return any(mark and mark.transposed for part in parts for mark in part._marks)


def _warn_of_names(part: "Operand", target: "Operand", places: list[int]) -> None:
    """Warn of axes that meet against their names, unless two expressions were turned to do so."""
    declared = any_declared(part._marks) and any_declared(target._marks)
    if part._marks and not (declared and _transposed(part, target)):
        given, wanted = (tuple(m.axis if m else None for m in p._marks) for p in (part, target))
        warn_of_crossed_names(given, wanted, places, _Culprit(part, (part, target)))


def _movable(marks: Marks) -> Labels:
    return tuple(m.axis if m and m.tie in (Tie.DECLARED, Tie.DATA) else None for m in marks)


def _with_axis(part: Part, axis: int) -> Part:
    """A vector or a scalar as one row or one column."""
    marks = [_mark(part, -1)]
    marks.insert(axis, None)
    places = np.expand_dims(np.atleast_1d(part._places), axis)
    return part._at(places)._marked(tidied(marks))
