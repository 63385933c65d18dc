"""Users' numbers, shapes and stages, checked and copied."""

import math
import operator
import reprlib
from numbers import Number
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints
from foldwise.canonical.names import Named
from foldwise.errors import ModelError
from foldwise.expressions.symbols import label
from foldwise.fileio.tables.alignment import aligned, namesake, own_axes
from foldwise.fileio.tables.axis import Axis, Extent, is_index
from foldwise.fileio.warning import warn
from foldwise.size_limits import limits

if TYPE_CHECKING:
    import pandas as pd

Shape: TypeAlias = tuple[int, ...]
ShapeLike: TypeAlias = "int | pd.Index | tuple[int | pd.Index, ...]"

_MOST_AXES = 32
"""NumPy broadcasts no more than this."""
_LAST_STAGE = 2**53
"""Beyond this, floating point cannot tell whole numbers apart."""


def check_entries(shape: Shape, culprit: object = "An expression") -> None:
    """Refuse an array that is too large."""
    # An empty axis must not hide a huge one, which a later sum would bring back.
    count = math.prod(max(length, 1) for length in shape)
    if count > limits.get("entries"):
        limits.check("entries", count, f"{culprit} of shape {shape}", "Check the shape.")


def real_array(value: Any, culprit: object) -> Floats:
    """Real numbers as an array, which may be the user's own and may hold NaN."""
    if sparse.issparse(value):
        check_entries(value.shape, culprit)
        value = value.toarray()
    if isinstance(value, range):
        check_entries((max((value.stop - value.start) // value.step, 0),), culprit)
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise ModelError(f"{culprit} has masked entries. Fill them with numbers.")
    try:
        array = np.asarray(value)
        check_entries(array.shape, culprit)
        kind = array.dtype.kind
        if kind in "biuf" or (kind == "O" and all(isinstance(v, Number) for v in array.flat)):
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ModelError(
        f"{culprit} is {reprlib.repr(value)}, which is not a real number or a regular array of "
        "them. Give numbers, with none missing, in rows of equal length."
    )


def finite_array(value: Any, culprit: object) -> Floats:
    """Finite real numbers as an array, which may be the user's own."""
    array = real_array(value, culprit)
    good = np.isfinite(array)
    if not good.all():
        place = np.unravel_index(good.argmin(), array.shape)
        where = f" at {[int(axis) for axis in place]}" if place else ""
        raise ModelError(
            f"{culprit} is {array[place]}{where}. Data must be finite, not NaN or infinite: "
            "fill in missing values, and leave out a limit that does not apply."
        )
    return array


def checked_name(name: Any, what: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise ModelError(
            f"The name of {what} must be text that is not blank, and it is {reprlib.repr(name)}. "
            'Give a name such as "stock".'
        )
    return str(name)


def checked_shape(shape: Any, name: str) -> Extent:
    """A shape with its labels, where a pandas index stands for an axis."""
    given = list(shape) if np.iterable(shape) and not is_index(shape) else [shape]
    lengths = [len(part) if is_index(part) else part for part in given]
    if len(lengths) > _MOST_AXES or not all(is_whole(n) and n >= 0 for n in lengths):
        raise ModelError(
            f'The shape of "{name}" is {reprlib.repr(shape)}. Give a nonnegative integer or a '
            "tuple of them, such as 24 or (24, 3). For an axis with labels, give a pandas index."
        )
    result = tuple(map(operator.index, lengths))
    check_entries(result, f'"{name}"')
    labels = tuple(checked_axis(part, f'"{name}"') if is_index(part) else None for part in given)
    return Extent.of(result, labels if any(map(is_index, given)) else ())


def checked_axis(index: Any, culprit: object) -> Axis:
    axis = Axis(index.copy())
    if axis.repeated is not None:
        raise ModelError(
            f'An axis of {culprit} has the label "{axis.repeated}" twice. Give each place a label '
            "of its own."
        )
    return axis


def is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def spread(value: Any, named: Named, what: str) -> Floats:
    """A flat copy of an argument, with one number for each entry of a declared array."""
    culprit = f'{what} of "{named.name}"'
    array = real_array(aligned(value, named.labels, culprit), culprit)
    try:
        return np.broadcast_to(array, named.shape).flatten()
    except ValueError:
        remedy = (
            "Give one value, or one for each entry; values[:, None] runs along the first of two "
            "axes."
            if named.shape
            else f"Give one value, or declare shape={array.shape}."
        )
        raise ModelError(
            f"{culprit} has shape {array.shape}, which does not broadcast to the shape "
            f"{named.shape}. {remedy}"
        ) from None


def stages(stage: Any, named: Named) -> Ints:
    flat = spread(stage, named, "The stage")
    bad = ~((flat >= 1) & (flat < _LAST_STAGE) & (flat == np.floor(flat)))
    truth = np.asarray(stage).dtype == bool
    if bad.any() or (truth and named.size):
        place = int(bad.argmax())
        raise ModelError(
            f'The stage of "{label(named, place)}" is {stage if truth else f"{flat[place]:g}"}. '
            "Stages are integers that count from 1."
        )
    if len(named.shape) > 1 and np.ndim(stage) == 1:
        _warn_of_axis(stage, flat, named)
    return flat.astype(np.int64)


def _warn_of_axis(stage: Any, flat: Floats, named: Named) -> None:
    """Warn of a list of stages that fits another axis as well as the last."""
    fitting = [number for number, length in enumerate(named.shape) if length == len(stage)]
    if (stage_axes := own_axes(stage)) and named.labels:
        if namesake(stage_axes[0], named.labels) is not None:
            return
        labels = [(number, named.labels[number]) for number in fitting]
        fitting = [
            n for n, axis in labels if axis is not None and axis.has_labels_of(stage_axes[0])
        ] or fitting
    if len(fitting) > 1 and flat.size and np.ptp(flat):
        nones = ", None" * (len(named.shape) - 1)
        warn(
            f'The stage of "{named.name}" has {len(stage)} entries, which fits more than one axis '
            f"of the shape {named.shape}, and it runs along the last. Write "
            f"np.asarray(stage)[:{nones}] for the first axis, or np.asarray(stage)[None, :] to "
            "keep the last."
        )


def steps(stage: Any, name: str) -> Ints:
    """The stage of each step of a process, from a list or a column."""
    shape = real_array(stage, f'The stage of "{name}"').shape
    if not math.prod(shape) or math.prod(shape[1:]) != 1:
        raise ModelError(
            f'The stage of "{name}" has shape {shape}. A process takes one step for each stage, '
            "so give a list of them, such as stage=[2, 3, 4]."
        )
    flat = stages(stage, Named(name, shape, 0))
    if len(back := np.flatnonzero(np.diff(flat) < 0)):
        raise ModelError(
            f'The stages of "{name}" go back from {flat[back[0]]} to {flat[back[0] + 1]}. '
            "Give the stages of a process's steps in order."
        )
    return flat


def bounds(lower: Any, upper: Any, named: Named) -> tuple[Floats, Floats]:
    low = spread(-np.inf if lower is None else lower, named, "The lower bound")
    high = spread(np.inf if upper is None else upper, named, "The upper bound")
    for side, values, bad in (("lower", low, ~(low < np.inf)), ("upper", high, ~(high > -np.inf))):
        if bad.any():
            place = int(bad.argmax())
            raise ModelError(
                f'The {side} bound of "{label(named, place)}" is {values[place]}. Give a finite '
                "number, not NaN, or None for no bound."
            )
    if (low > high).any():
        place = int((low > high).argmax())
        raise ModelError(
            f'"{label(named, place)}" has the lower bound {low[place]}, above its upper bound '
            f"{high[place]}. Swap or correct them."
        )
    return low, high


def integrality(integer: Any, named: Named) -> Bools:
    flat = spread(integer, named, "The argument integer")
    if not ((flat == 0) | (flat == 1)).all():
        raise ModelError(
            f'The argument integer of "{named.name}" is {reprlib.repr(integer)}. Give True, False '
            "or an array of them."
        )
    return flat == 1
