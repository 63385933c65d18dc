"""Moving the entries of an expression along an axis, while its labels stay."""

import reprlib
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from foldwise.errors import ModelError
from foldwise.expressions import axes
from foldwise.expressions.inputs import check_entries, is_whole
from foldwise.expressions.marks import tidied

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
    with axes.explained("shift", expr.shape):
        axis = normalize_axis_index(axis, expr.ndim)
    if not periods:
        return expr
    count, length = abs(int(periods)), expr.shape[axis]
    gap = _filled(expr, expr._of(fill, "The fill of shift"), count, axis)
    parts = [gap, expr._marked(())] if periods > 0 else [expr._marked(()), gap]
    whole = expr._join(np.concatenate, [part._marked(()) for part in parts], axis)
    places = whole._places.take(np.arange(length) + count * (periods < 0), axis)
    marks = list(gap._marks or (None,) * expr.ndim)
    marks[axis] = expr._marks[axis] if expr._marks else None
    return whole._at(places)._marked(tidied(marks))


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
