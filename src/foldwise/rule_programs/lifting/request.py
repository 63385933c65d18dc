"""From the breakpoints and folds that a user asks for to knots along directions."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from foldwise.arrays import Floats, Ints
from foldwise.canonical.directions import Direction, FoldRequest, Knots
from foldwise.canonical.space import Space
from foldwise.distributions.parts import Outcomes, origin_of
from foldwise.distributions.polytope import Polytope
from foldwise.errors import ModelError, UnsupportedError
from foldwise.rule_programs.lifting.entries import sources_of
from foldwise.size_limits import limits

_FEWER = "Ask for fewer breakpoints."


def normalised(entries: ArrayLike, weights: ArrayLike) -> tuple[Direction, float]:
    """One direction for all multiples of a nonzero vector, which is `scale` times it.

    The first weight is 1. The others keep 12 digits, so that two multiples round alike.

    >>> normalised([5, 2], [0.3, -0.1])
    (Direction(entries=(2, 5), weights=(1.0, -3.0)), -0.1)
    """
    distinct, place = np.unique(entries, return_inverse=True)
    summed = np.bincount(place, np.asarray(weights, dtype=float))
    distinct, summed = distinct[summed != 0], summed[summed != 0]
    rounded = tuple(float(f"{weight:.12g}") for weight in summed / summed[0])
    return Direction(tuple(distinct.tolist()), rounded), float(summed[0])


def extent(space: Space, direction: Direction) -> tuple[float, float]:
    """The least and the greatest value of a direction on the support."""
    weight_of = dict(zip(direction.entries, direction.weights, strict=True))
    low = high = 0.0
    for number in sources_of(space, direction):
        source = space.sources[number]
        distribution = source.distribution
        weights = np.array([weight_of.get(entry, 0.0) for entry in source.entries.tolist()])
        if number in space.sets:
            if len(direction.entries) > 1:
                part = space.sets[number]
                raise UnsupportedError(
                    f'A fold across "{part.name}" is not possible, because it {part.lack}. '
                    "Leave it out of the folds, and give it breakpoints instead."
                )
            values = np.array([distribution.low, distribution.high]) @ weights
        elif isinstance(distribution, Outcomes):
            by_number = weight_of.get(space.size + number, 0.0) * np.arange(
                len(distribution.points)
            )
            values = distribution.points @ weights + by_number
        elif isinstance(distribution, Polytope):
            values = distribution.vertices @ weights + origin_of(distribution) @ weights
        else:
            values = np.append(distribution.low, distribution.high) * weights
        low, high = low + values.min(), high + values.max()
    return float(low), float(high)


Breakpoints: TypeAlias = int | str | Mapping[str, ArrayLike]
"""A count or "all" for every random value, or by name a count, "all" or a list of places."""


def resolve(
    space: Space, breakpoints: Breakpoints | None, folds: Sequence[FoldRequest] = ()
) -> Knots:
    """The knots for the arguments `breakpoints` and `folds` of `Model.solve`."""
    knots: dict[Direction, tuple[float, ...]] = {}
    default = None
    if isinstance(breakpoints, Mapping):
        for name, wish in breakpoints.items():
            knots.update(_on_axes(space, _entries(space, name), wish, f'breakpoints["{name}"]'))
    elif breakpoints is not None:
        if not _is_all(breakpoints):
            default = _count(breakpoints, "breakpoints", 'or "all", or a dict by name')
        knots.update(_on_axes(space, np.arange(space.size), breakpoints, "breakpoints"))

    on_axis = {direction.entries[0]: len(places) for direction, places in knots.items()}
    total = sum(on_axis.values())
    for fold in folds:
        count = default
        if fold.breakpoints is not None:
            count = _count(fold.breakpoints, f"breakpoints of the fold {fold.label}", "or use at=")
        elif count is None:
            count = max([1, *(on_axis.get(entry, 0) for entry in fold.direction.entries)])
        total += count
        limits.check("entries", total, "The list of all breakpoints", _FEWER)
        for direction, places in _on_fold(space, fold, count):
            knots[direction] = tuple(np.union1d(knots.get(direction, ()), places).tolist())
            limits.check("breakpoints", len(knots[direction]), f"The fold {fold.label}", _FEWER)
    return {direction: places for direction, places in knots.items() if places}


def _is_all(wish: Any) -> bool:
    return isinstance(wish, str) and wish == "all"


def _count(wish: Any, what: str, others: str) -> int:
    if isinstance(wish, bool) or not isinstance(wish, int | np.integer) or wish < 0:
        raise ModelError(f"{what} is {wish!r}. Give a whole number of at least 0, {others}.")
    limits.check("breakpoints", min(int(wish), 10**300), f"The argument {what}", _FEWER)
    return int(wish)


def _entries(space: Space, name: Any) -> Ints:
    known = space.names.visible
    if name not in known:
        listed = ", ".join(f'"{other}"' for other in list(known)[:10]) or "none"
        raise ModelError(
            f'breakpoints names "{name}", which is not a random value. The model has: {listed}'
            f"{', ...' if len(known) > 10 else ''}. To bend along an expression, use folds=."
        )
    return known[name].start + np.arange(known[name].size)


def _spaced(low: Any, high: Any, count: int) -> Floats:
    return low + (high - low) * np.arange(1, count + 1) / (count + 1)


def _on_axes(
    space: Space, entries: Ints, wish: Any, what: str
) -> Iterator[tuple[Direction, tuple[float, ...]]]:
    entries = entries[space.high[entries] > space.low[entries]]
    low, high = space.low[entries, None], space.high[entries, None]
    if _is_all(wish):
        yield from _at_outcomes(space, entries)
        return
    listed = isinstance(wish, list | tuple | range) or np.ndim(wish) > 0
    places = _places(wish, what) if listed else np.zeros(0)
    count = len(places) if listed else _count(wish, what, 'or "all", or a list of places')
    limits.check("entries", float(count) * len(entries), "The list of all breakpoints", _FEWER)
    if not count or not len(entries):
        return
    if (outside := ~((places >= low) & (places <= high)).any(axis=0)).any():
        raise ModelError(
            f"{what} has the place {places[outside][0]:g}, outside the range from {low.min():g} "
            f"to {high.max():g} of its values. Move it inside, or give a count."
        )
    table = np.broadcast_to(places, (len(entries), count)) if listed else _spaced(low, high, count)
    for entry, row, inside in zip(entries, table, (table > low) & (table < high), strict=True):
        yield Direction.axis(entry), tuple(row[inside].tolist())


def _places(wish: Any, what: str) -> Floats:
    try:
        places = np.asarray(wish)
    except ValueError:
        places = np.array(None)
    if places.ndim != 1 or places.dtype.kind not in "iuf" or not np.isfinite(places).all():
        raise ModelError(f"{what} is not a flat list of finite numbers. Give one, or a count.")
    limits.check("breakpoints", len(places), f"The argument {what}", _FEWER)
    return np.unique(places.astype(float))


def _at_outcomes(space: Space, entries: Ints) -> Iterator[tuple[Direction, tuple[float, ...]]]:
    """The knots for `breakpoints="all"`: one at every inner outcome of each finite source."""
    wanted = set(entries.tolist())
    for number in np.unique(space.source_of[entries]).tolist():
        of_source, distribution = space.sources[number].entries, space.sources[number].distribution
        if not isinstance(distribution, Outcomes):
            continue
        varying = np.flatnonzero(space.level[of_source])
        if len(varying) > 1 and np.ptp(space.level[of_source[varying]]) == 0:
            axes = {space.size + number: np.arange(len(distribution.points), dtype=float)}
        else:
            axes = {
                of_source[k]: np.unique(distribution.points[:, k])
                for k in varying
                if of_source[k] in wanted
            }
        for entry, values in axes.items():
            culprit = f'breakpoints="all" on "{space.names.owner(of_source[0]).name}"'
            limits.check("breakpoints", len(values) - 2, culprit, "Give a count instead.")
            yield Direction.axis(entry), tuple(values[1:-1].tolist())


def _on_fold(space: Space, fold: FoldRequest, count: int) -> Iterator[tuple[Direction, Floats]]:
    if not any(fold.direction.weights):
        return
    direction, scale = normalised(*fold.direction)
    low, high = extent(space, direction)
    if fold.at is None:
        places = _spaced(low, high, count)
    else:
        # The offset also takes up the rounding of the direction's weights.
        given, rounded = (
            np.dot(d.weights, space.centre[list(d.entries)]) for d in (fold.direction, direction)
        )
        offset = fold.offset + (given - scale * rounded)
        places = (np.array(fold.at) - offset) / scale
        slack = 1e-9 * (high - low) + 1e-14 * (abs(low) + abs(high) + abs(offset / scale))
        if (outside := ~((places >= low - slack) & (places <= high + slack))).any():
            first, last = sorted([offset + scale * low, offset + scale * high])
            raise ModelError(
                f"The fold {fold.label} has a breakpoint at {np.array(fold.at)[outside][0]:g}, "
                f"outside its range from {first:g} to {last:g}. Move it inside, or give a count."
            )
    yield direction, places[(places > low) & (places < high)]
