"""Moving the entries of an expression along an axis, while its labels stay."""

import reprlib
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from foldwise.dates import Timeline, timelines_of
from foldwise.errors import ModelError
from foldwise.expressions import axes
from foldwise.expressions.inputs import check_entries, is_whole
from foldwise.expressions.marks import tidied
from foldwise.fileio.warning import warn

if TYPE_CHECKING:
    from foldwise.expressions.expression import Expression

Owner = TypeVar("Owner", bound="Expression")


def shifted(expr: Owner, periods: Any, fill: Any, axis: Any) -> Owner:
    """See `Expression.shift`."""
    if not is_whole(periods):
        raise ModelError(
            f"shift got periods={reprlib.repr(periods)}. Give a whole number, such as 1 for the "
            "period before, and pass what came before the first as fill=."
        )
    is_chosen = axis is not None
    with axes.explained("shift", expr.shape):
        axis = normalize_axis_index(axis if is_chosen else 0, expr.ndim)
    if not periods:
        return expr
    count, length = abs(int(periods)), expr.shape[axis]
    fill = expr._of(fill, "The fill of shift")
    gap = _filled(expr, fill, count, axis)
    fault = _against_dates(expr, fill, count, axis)
    if fault := fault or (None if is_chosen else _against_stages(expr)):
        warn(fault)
    parts = [gap, expr._marked(())] if periods > 0 else [expr._marked(()), gap]
    whole = expr._join(np.concatenate, [part._marked(()) for part in parts], axis)
    places = whole._places.take(np.arange(length) + count * (periods < 0), axis)
    marks = list(gap._marks or (None,) * expr.ndim)
    marks[axis] = expr._marks[axis] if expr._marks else None
    return whole._at(places)._marked(tidied(marks))


def _timelines(expr: "Expression", axis: int) -> list[Timeline]:
    """The ways in which an axis's labels are dates."""
    mark = expr._marks[axis] if expr._marks and expr.shape[axis] > 1 else None
    return [] if mark is None else timelines_of(mark.axis.index)


def _step_back(timelines: list[Timeline]) -> str | None:
    """The first two labels that go back in time, unless some reading has none."""
    if not timelines or any(timeline.rises for timeline in timelines):
        return None
    row = int((np.diff(timelines[0].positions) < 0).argmax())
    return f"{timelines[0].label(row)} comes before {timelines[0].label(row + 1)}"


def _against_dates(expr: "Expression", fill: "Expression", count: int, axis: int) -> str | None:
    """A warning if the dates of the shifted axis, or those of the fill, are out of order."""
    if step := _step_back(_timelines(expr, axis)):
        return (
            f"shift moves entries by position, but in {expr} the label {step}, so it runs against "
            "time. Sort the labels, oldest first, or use .relabel() to count by position."
        )
    others = [mark.axis for number, mark in enumerate(expr._marks) if mark and number != axis]
    for number, mark in enumerate(fill._marks):
        is_along = (
            mark and len(mark.axis) == count and not any(map(mark.axis.has_labels_of, others))
        )
        if is_along and (step := _step_back(_timelines(fill, number))):
            return (
                f"The fill of shift comes in by position, but its label {step}. Sort it, oldest "
                "first, or use .to_numpy() to count by position."
            )
    return None


def _against_stages(expr: "Expression") -> str | None:
    """A warning if the stages fall along the first axis, or time runs along another one."""
    if expr._symbols is None:
        return None
    stages = expr._symbols.stages(expr._table).reshape(expr.shape)
    # Plain numbers have no stage, and are left out of each comparison.
    changes = [np.diff(np.where(stages > 0, stages, np.nan), axis=n) for n in range(expr.ndim)]
    if (changes[0] > 0).any():
        return None
    if (changes[0] < 0).any():
        return (
            f"The stages of {expr} fall along its first axis, so shift gives later values, not "
            "earlier ones. Put the earliest first, or pass axis=0 if this is meant."
        )
    for axis in range(1, expr.ndim):
        is_time = (np.abs(changes[axis]) > 0).any() or _timelines(expr, axis)
        if is_time and not _timelines(expr, 0):
            return (
                f"shift moves along the first axis of {expr}, but time runs along axis {axis}. "
                f"Pass axis={axis} for the period before, or axis=0 if the first is meant."
            )
    return None


def _filled(expr: Owner, fill: Owner, count: int, axis: int) -> Owner:
    """The entries that come in: `count` along the axis, and otherwise shaped like the rest."""
    shape = (*expr.shape[:axis], count, *expr.shape[axis + 1 :])
    check_entries(shape)
    marks = [None if number == axis else mark for number, mark in enumerate(expr._marks)]
    blank = expr._of(np.zeros(shape))._marked(tidied(marks))
    # A fill that lacks just the shifted axis, as x[:, -1] does, is the same in each period.
    broadcasts = count > 1 and axes.common_shape(shape, fill.shape) == shape
    spread: Any = fill
    if axis and fill.ndim == expr.ndim - 1 and not broadcasts:
        spread = fill[(*[slice(None)] * axis, None)]
    if spread._marks or axes.common_shape(shape, spread.shape) == shape:
        gap = blank._plus(spread)
        if gap.shape == shape:
            return gap
    raise ModelError(
        f"The fill of shift has shape {fill.shape}, which does not broadcast to the {shape} "
        f"entries that come in at the edge of {expr}. Give one value, or one for each of them."
    )
