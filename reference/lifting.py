"""The lifting L = G o L_eta o F of all random values at once, with its moments and outer hull.

F takes xi to eta: the axes and the folds. L_eta takes each eta to its pieces
clip((eta - z[j-1]) / (z[j] - z[j-1]), 0, 1). G keeps a basis of the constant and the pieces,
earliest stages first, and that is the lifted vector.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from foldwise.arrays import Floats, Ints
from foldwise.canonical.space import Source, Space
from foldwise.distributions.parts import Outcomes
from foldwise.distributions.polytope import Polytope
from reference.quadrature import joint_outcomes, uniform_rule


@dataclass(frozen=True, eq=False)
class Line:
    """A row of F, and its breakpoints.

    The row acts on xi followed by each source's outcome number, so that a joint finite source can
    have a piece for each outcome.
    """

    normal: Floats
    places: Floats
    stages: Ints
    """The distinct stages of the values in it."""


@dataclass(frozen=True, eq=False)
class Lifting:
    """A lifted vector v with v[0] = 1."""

    stage: Ints
    """When each coordinate is known."""
    moments: Floats
    """M = E[v v']"""
    hull: Floats
    """W - h e1', so that `hull @ v >= 0` on the support."""
    retraction: Floats
    """`retraction @ v` is xi followed by 1."""


def lines(space: Space, breakpoints: Any, folds: Sequence[Any]) -> list[Line]:
    """The axes and then the folds. `folds` are the modelling layer's fold requests."""
    axes = np.eye(space.size + len(space.sources))
    wishes = [breakpoints or 0] * space.size
    if isinstance(breakpoints, Mapping):
        wishes = [breakpoints.get(space.names.owner(entry).name, 0) for entry in range(space.size)]
    found, counts = [], np.zeros(space.size, dtype=np.int64)
    for number, source in enumerate(space.sources):
        distribution, varying = (
            source.distribution,
            source.entries[source.distribution.high > source.distribution.low],
        )
        joint = len(varying) > 1 and len(set(space.stage[varying])) == 1
        for entry in varying:
            places = np.zeros(0)
            if wishes[entry] != "all":
                places = _spaced(space, axes[entry], wishes[entry])
            elif isinstance(distribution, Outcomes) and not joint:
                places = np.unique(distribution.points[:, source.entries == entry])[1:-1]
            found.append(Line(axes[entry], places, space.stage[[entry]]))
            counts[entry] = len(places)
        if joint and isinstance(distribution, Outcomes) and wishes[varying[0]] == "all":
            places = np.arange(1.0, len(distribution.points) - 1)
            found.append(Line(axes[space.size + number], places, space.stage[varying[:1]]))
    for fold in folds:
        entries = list(fold.direction.entries)
        normal, count = np.array(fold.direction.weights) @ axes[entries], fold.breakpoints
        if count is None:
            count = breakpoints if isinstance(breakpoints, int) else max(1, *counts[entries])
        at = _spaced(space, normal, count) if fold.at is None else np.array(fold.at) - fold.offset
        scale = normal[entries[0]]
        _add(found, Line(normal / scale, at / scale, np.unique(space.stage[entries])))
    return found


def _add(found: list[Line], fold: Line) -> None:
    """A fold along an earlier line only adds breakpoints to it."""
    for k, line in enumerate(found):
        if np.allclose(line.normal, fold.normal, rtol=1e-12, atol=0):
            found[k] = Line(line.normal, np.append(line.places, fold.places), line.stages)
            return
    if len(fold.places):
        found.append(fold)


def _range(space: Space, normal: Floats) -> tuple[float, float]:
    low = high = 0.0
    for number, source in enumerate(space.sources):
        distribution, weights = source.distribution, normal[source.entries]
        if isinstance(distribution, Outcomes):
            values = distribution.points @ weights + normal[space.size + number] * np.arange(
                len(distribution.points)
            )
        else:
            values = (
                uniform_rule([distribution], np.zeros((0, 0)), [])[0] @ weights
                if weights.any()
                else 0
            )
        low, high = low + np.min(values), high + np.max(values)
    return low, high


def _spaced(space: Space, normal: Floats, count: int) -> Floats:
    return np.linspace(*_range(space, normal), count + 2)[1:-1]


def lift(space: Space, along: Sequence[Line]) -> Lifting:
    """Sources that no fold joins are independent, so their moments are found apart."""
    owner = np.append(space.source_of, np.arange(len(space.sources)))
    touches = np.zeros((len(along), len(space.sources)))
    for k, line in enumerate(along):
        touches[k, owner[line.normal != 0]] = 1
    group = connected_components(touches.T @ touches)[1] if len(along) else np.zeros(0)
    parts = []
    for label in np.unique(group):
        own = [line for line, row in zip(along, touches, strict=True) if row[group == label].any()]
        if own:
            parts.append(_lift_group(space, np.flatnonzero(group == label), own))

    mean = np.concatenate([[1.0], *(part.moments[0, 1:] for part in parts)])
    moments = np.outer(mean, mean)
    retraction = np.zeros((space.size + 1, len(mean)))
    retraction[:, 0] = np.append(space.low, 1.0)
    hull, first = [np.eye(1, len(mean))], 1
    for part in parts:
        place = np.append(0, first + np.arange(len(part.stage) - 1))
        first += len(place) - 1
        moments[np.ix_(place, place)] = part.moments
        retraction[:-1, place] += part.retraction
        hull.append(np.zeros((len(part.hull), len(mean))))
        hull[-1][:, place] = part.hull
    stage = np.concatenate([[0], *(part.stage[1:] for part in parts)])
    return Lifting(stage, moments, np.vstack(hull), retraction)


def _lift_group(space: Space, sources: Ints, along: list[Line]) -> Lifting:
    """The lifting of some sources. Its retraction gives their part of xi - low."""
    along = sorted(along, key=lambda line: line.stages[-1])
    knots = [_knots(space, line) for line in along]
    points, weights = _rule(space, sources, along)
    columns, stage = [np.ones((len(points), 1))], [0]
    for line, z in zip(along, knots, strict=True):
        columns.append(np.clip(((points @ line.normal)[:, None] - z[:-1]) / np.diff(z), 0, 1))
        stage += [line.stages[-1]] * (len(z) - 1)
    pieces = np.hstack(columns)
    basis = _first_basis(pieces)
    lifted = pieces[:, basis]
    # pieces = expand @ lifted on the support, which holds the equations eta = F xi.
    expand = _tidy(np.linalg.lstsq(lifted, pieces)[0].T)

    retraction, hull, first = np.zeros((space.size, len(basis))), [], 1
    for line, z in zip(along, knots, strict=True):
        own = expand[first : first + len(z) - 1]
        first += len(own)
        hull.append(-np.diff(np.vstack([expand[0], own, 0 * expand[0]]), axis=0))  # The hats.
        entries = np.flatnonzero(line.normal)
        if len(entries) == 1 and entries[0] < space.size:
            retraction[entries[0]] = np.diff(z) @ own
    for source in (space.sources[number] for number in sources):
        if isinstance(source.distribution, Polytope):
            room = np.outer(
                source.distribution.b - source.distribution.A @ source.distribution.low, expand[0]
            )
            faces = room - source.distribution.A @ retraction[source.entries]
            hull.append(faces / np.abs(faces).max(axis=1, keepdims=True))
    moments = lifted.T @ (weights[:, None] * lifted)
    return Lifting(np.array(stage)[basis], moments, _tidy(np.vstack(hull)), retraction)


def _knots(space: Space, line: Line) -> Floats:
    low, high = _range(space, line.normal)
    z = np.sort(np.concatenate([[low, high], line.places.clip(low, high)]))
    return z[np.append(True, np.diff(z) > 1e-10 * (high - low))]


def _rule(space: Space, sources: Ints, along: list[Line]) -> tuple[Floats, Floats]:
    """Support points and weights: for each finite outcome, a rule over the uniform values."""
    finite: dict[int, Any] = {}
    uniform: list[Source] = []
    for number in sources:
        source = space.sources[number]
        if isinstance(source.distribution, Outcomes):
            finite[number] = source.distribution
        else:
            uniform.append(source)
    entries = [entry for source in uniform for entry in source.entries]
    normals = np.array([line.normal for line in along])
    outcomes, probabilities = joint_outcomes(list(finite.values()))
    points, weights = [], []
    for outcome, probability in zip(outcomes.T, probabilities, strict=True):
        point = np.zeros(normals.shape[1])
        for (number, distribution), k in zip(finite.items(), outcome, strict=True):
            point[space.sources[number].entries], point[space.size + number] = (
                distribution.points[k],
                k,
            )
        places = [line.places - line.normal @ point for line in along]
        values, shares = uniform_rule(
            [s.distribution for s in uniform], normals[:, entries], places
        )
        points.append(np.tile(point, (len(values), 1)))
        points[-1][:, entries] = values
        weights.append(probability * shares)
    return np.vstack(points), np.concatenate(weights)


def _first_basis(columns: Floats) -> list[int]:
    """The columns that are no combination of earlier ones."""
    kept: list[int] = []
    for k, column in enumerate(columns.T):
        fit = columns[:, kept] @ np.linalg.lstsq(columns[:, kept], column)[0] if kept else 0
        if np.abs(column - fit).max() > 1e-8:
            kept.append(k)
    return kept


def _tidy(matrix: np.ndarray) -> Floats:
    """Without the rounding of a least-squares fit, which would fill a sparse matrix."""
    whole = np.round(matrix)
    return np.where(np.abs(matrix - whole) < 1e-11, whole, matrix)
