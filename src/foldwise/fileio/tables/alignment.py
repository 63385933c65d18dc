"""Putting pandas data into the order of labelled axes."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from foldwise.arrays import Ints
from foldwise.errors import FoldwiseError, ModelError
from foldwise.fileio.tables.axis import Axis, Labels
from foldwise.fileio.tables.table import quoted
from foldwise.fileio.warning import warn

BY_POSITION = "Reindex the data, or use .to_numpy() to count by position."


def own_axes(value: object) -> tuple[Axis, ...]:
    """The axes of a Series or a DataFrame. Anything else has none."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame):
        return tuple(map(Axis, value.axes))
    return ()


def holds_pandas(value: object) -> bool:
    """Whether this is a Series or a DataFrame, or a list with one inside."""
    if (pandas := sys.modules.get("pandas")) is None:
        return False
    if isinstance(value, list | tuple):
        return any(not isinstance(part, float | int) and holds_pandas(part) for part in value)
    return isinstance(value, pandas.Series | pandas.DataFrame)


def difference(given: Axis, wanted: Axis) -> str:
    """What keeps some labels from being the wanted ones in another order; nothing if they are.

    >>> difference(Axis(("a", "x")), Axis(("a", "b")))
    'lacks the label "b" and has the extra label "x"'
    """
    given = given.with_levels_of(wanted)
    missing = [text for text in wanted.texts if text not in given.places]
    extra = [text for text in given.texts if text not in wanted.places]
    faults = [
        f"{verb} label{'s' * (len(texts) > 1)} {quoted(texts, 4)}"
        for verb, texts in (("lacks the", missing), ("has the extra", extra))
        if texts
    ]
    if not faults and given.repeated is not None:
        return f'has the label "{given.repeated}" twice'
    return " and ".join(faults)


def order_of(
    given: Axis,
    wanted: Axis,
    culprit: object,
    remedy: str = BY_POSITION,
    error: type[FoldwiseError] = ModelError,
) -> Ints | None:
    """Where each wanted label stands among the given ones, or None if all are in place."""
    given = given.with_levels_of(wanted)
    if given.equals(wanted):
        return None
    if fault := difference(given, wanted):
        along = f' along "{wanted.name}"' if wanted.name else ""
        raise error(f"{culprit} {fault}{along}. {remedy}")
    return np.array([given.places[text] for text in wanted.texts], dtype=np.int64)


def placement(
    given: Labels, target: Labels, open_: Sequence[int] = (), *, by_name: bool = True
) -> list[int]:
    """The axis of the target that each given axis runs along.

    These are the last ones, as in NumPy, unless the labels plainly belong to others. Where the
    labels fit several, the names of the axes decide, if `by_name`. An axis in `open_` was made to
    be broadcast along, and takes any labels.
    """
    last = list(range(len(target) - len(given), len(target)))
    named = [
        namesake(axis, target) if by_name and usual not in open_ else None
        for axis, usual in zip(given, last, strict=True)
    ]
    found = []
    for axis, usual, place in zip(given, last, named, strict=True):
        fits = [n for n, other in enumerate(target) if _alike(axis, other) or n == usual in open_]
        fits = [n for n in fits if n not in named] if place is None else [place]
        found.append(usual if usual in fits else fits[0] if len(fits) == 1 else -1)
    return found if -1 not in found and len(set(found)) == len(found) else last


def namesake(axis: Axis | None, target: Labels) -> int | None:
    """The one axis of the target that has both the name and the labels of this one."""
    if axis is None or axis.name is None:
        return None
    places = [
        place
        for place, other in enumerate(target)
        if other is not None and other.has_name_of(axis) and other.has_labels_of(axis)
    ]
    return places[0] if len(places) == 1 else None


def warn_of_crossed_names(
    given: Labels, target: Labels, places: Sequence[int], culprit: object
) -> None:
    """Warn if an axis runs along one of the target's, while its name belongs to another."""
    meant = [namesake(axis, target) for axis in given]
    met = {place for place, named in zip(places, meant, strict=True) if place == named}
    for axis, place, named in zip(given, places, meant, strict=True):
        other = target[place]
        if axis is None or named is None or named in met:
            continue
        if other is None or other.has_labels_of(axis):  # Other labels are refused.
            along = f'"{other.name}"' if other is not None and other.name else "another axis"
            warn(
                f'{culprit} has the axis "{axis.name}", which is paired by position with {along}, '
                f'and not with "{axis.name}". Transpose one side, or if this is meant, count by '
                "position with data.to_numpy() or expr.relabel()."
            )
            return


def _alike(first: Axis | None, second: Axis | None) -> bool:
    return first is not None and second is not None and first.has_labels_of(second)


def aligned(
    value: Any,
    labels: Labels,
    culprit: object,
    remedy: str = BY_POSITION,
    error: type[FoldwiseError] = ModelError,
) -> Any:
    """Pandas data as an array that broadcasts along these axes, in the order of their labels.

    Other values, and data that meet no labelled axis, come back as they are.
    """
    if not any(axis is not None for axis in labels) or not holds_pandas(value):
        return value
    if not (value_axes := own_axes(value)):
        # The items of a list lie along an axis of their own, before the ones that they have.
        inner = [labels[max(len(labels) - _depth(part), 0) :] for part in value]
        return [aligned(*pair, culprit, remedy, error) for pair in zip(value, inner, strict=True)]
    target = (None,) * (len(value_axes) - len(labels)) + labels
    array, places = value.to_numpy(), placement(value_axes, target)
    warn_of_crossed_names(value_axes, target, places, culprit)
    for number, (axis, place) in enumerate(zip(value_axes, places, strict=True)):
        wanted = target[place]
        if wanted is not None:
            order = order_of(axis, wanted, culprit, remedy, error)
            array = array if order is None else array.take(order, axis=number)
    absent = [n - min(places) for n in range(min(places), len(target)) if n not in places]
    return np.expand_dims(array.transpose(np.argsort(places)), absent)


def axes_by_position(value: Any, labels: Labels) -> list[Axis]:
    """The axes of pandas data, or of any in a list, that run along an array's unlabelled axes.

    `labels` has an item for each axis of the array. Any axes before those count the outcomes.
    """
    if None not in labels or not holds_pandas(value):
        return []
    if isinstance(value, list | tuple):
        return [axis for part in value for axis in axes_by_position(part, labels)]
    axes = own_axes(value)[-len(labels) :]
    return [axis for axis in axes if not any(_alike(axis, other) for other in labels)]


def warn_of_orders(axes: Sequence[Axis], culprit: str) -> None:
    """Warn if axes that count by position have the same labels in different orders."""
    orders: dict[frozenset[str], Axis] = {}
    for axis in axes if len(axes) > 1 else ():
        if not axis.equals(first := orders.setdefault(frozenset(axis.texts), axis)):
            warn(
                f"{culprit} have the labels {quoted(list(first.texts), 3)} in two different "
                "orders, and count by position, since the axis has no labels. Reindex them alike, "
                "or declare the array with a pandas index as its shape."
            )
            return


def _depth(value: Any) -> int:
    if isinstance(value, list | tuple):
        return 1 + max(map(_depth, value), default=0)
    return getattr(value, "ndim", 0)
