"""The rare events of one source of randomness: those that plain draws may fail to show.

An event is an interval of the source's quantiles. It is an unlikely outcome, or one slice of a
tail. A tail is cut into slices that get rarer by a fixed factor. So wherever in the tail a cost
sets in, some slice is mostly beyond that point and is not much rarer than the cost itself.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays import Bools, Floats, Ints
from foldwise.distributions.density import Density
from foldwise.distributions.parts import Outcomes, Part, origin_of
from foldwise.distributions.polytope import Polytope

RARE = 1 / 30
"""An event of this probability comes ten times in 300 plain draws, the fewest of an evaluation."""
NARROWEST = 1e-12
"""A shorter interval of quantiles is lost to rounding near 1, so its corner stands for it."""
_THINNING = 4.0
"""Each slice of a tail is so many times rarer than the one before."""
_ISOLATED = 1 / 16
"""An outcome is isolated if a neighbour lies further away than this share of the whole range."""
_POOL = 32
"""A source with no quantiles is stratified by sorting so many draws for each that is kept."""


class SourceEvents(NamedTuple):
    """Events that do not overlap, in the order of their quantiles."""

    start: Floats
    stop: Floats
    probability: Floats
    corners: Floats
    """The most extreme value of each event, one a row."""
    outermost: Ints
    """For a slice of a tail, the number of the slice that ends the tail. Otherwise its own."""
    outlying: Bools
    """Whether the corner lies further from the ordinary values than those do from each other."""

    def holding(self, levels: Floats) -> Ints:
        """The event that holds each quantile, or -1."""
        event = np.searchsorted(self.start, levels, side="right") - 1
        return np.where(levels < np.append(self.stop, 0.0)[event], event, -1)


def events_of(part: Part, *, irregular: bool = False) -> SourceEvents:
    """The rare events of a source.

    A cost that is convex or concave in a scalar can surprise only in its tails, or at an isolated
    outcome. If it is `irregular`, and on a joint distribution, each rare outcome is an event.

    >>> outage = Outcomes(np.array([[0.0], [1.0]]), np.array([0.999, 0.001]))
    >>> events_of(outage).probability, events_of(outage).corners
    (array([0.001]), array([[1.]]))
    """
    if isinstance(part, Outcomes):
        return _of_outcomes(part, irregular or part.points.shape[1] > 1)
    if isinstance(part, Density):
        return _of_density(part)
    # The vertices of a polytope have no probability, so no draw can be steered to them. They still
    # show how much a convex cost can rise.
    assert isinstance(part, Polytope)
    vertices = np.clip(origin_of(part) + part.vertices, part.low, part.high)
    zeros = np.zeros(len(vertices))
    return SourceEvents(zeros, zeros, zeros, vertices, np.arange(len(vertices)), zeros > 0)


def quantiles(part: Part, levels: Floats, rng: np.random.Generator) -> Floats:
    """The values at these levels from 0 to 1, one a row."""
    if isinstance(part, Outcomes):
        number = np.searchsorted(np.cumsum(part.probabilities), levels, side="right")
        return part.points[number.clip(0, len(part.points) - 1)]
    if isinstance(part, Density):
        return _density_quantiles(part, levels)
    pool = part.sample(rng, len(levels) * _POOL)
    return pool[np.lexsort(pool.T)[(levels * len(pool)).astype(np.int64).clip(0, len(pool) - 1)]]


def _density_quantiles(density: Density, levels: Floats) -> Floats:
    offsets = density.quantile(levels[:, None], density.edges[0], density.edges[-1])
    return np.clip(origin_of(density) + offsets, density.start, density.stop)


def _of_density(density: Density) -> SourceEvents:
    slices = int(np.ceil(np.log(RARE / NARROWEST) / np.log(_THINNING))) + 1
    borders = np.append(0.0, RARE / _THINNING ** np.arange(slices)[::-1])
    start = np.concatenate([borders[:-1], 1 - borders[:0:-1]])
    stop = np.concatenate([borders[1:], 1 - borders[-2::-1]])
    probability = np.concatenate([np.diff(borders), np.diff(borders)[::-1]])
    corners = _density_quantiles(density, np.concatenate([start[:slices], stop[slices:]]))
    corners[0], corners[-1] = density.low, density.high
    low, high = _density_quantiles(density, np.array([RARE, 1 - RARE]))
    outermost = np.repeat([0, 2 * slices - 1], slices)
    return SourceEvents(start, stop, probability, corners, outermost, _outlying(corners, low, high))


def _of_outcomes(outcomes: Outcomes, singly: bool) -> SourceEvents:
    points, masses = outcomes.points, outcomes.probabilities
    # Each tail is summed from its own end, so that the smallest probabilities keep their digits.
    up_to, from_on = np.cumsum(masses), np.cumsum(masses[::-1])[::-1]
    gaps = np.pad(np.diff(points[:, 0]), 1)
    isolated = np.maximum(gaps[:-1], gaps[1:]) > _ISOLATED * np.ptp(points[:, 0])
    alone = (masses < RARE) & (isolated | singly)
    side = (from_on < RARE).astype(np.int64) - (up_to < RARE)
    depth = np.floor(np.log(np.minimum(up_to, from_on) / RARE) / -np.log(_THINNING))

    # An event is a run of outcomes that lie on the same side and at the same depth.
    differs = (np.diff(side) != 0) | (np.diff(depth) != 0) | alone[:-1] | alone[1:]
    first = np.flatnonzero(np.append(True, differs))
    last = np.append(first[1:], len(masses)) - 1
    rare = alone[first] | (side[first] != 0)
    probability = np.add.reduceat(masses, first)[rare]
    first, last = first[rare], last[rare]

    corners = points[np.where(side[first] < 0, first, last)]
    end_of_tail = np.where(side[first] < 0, 0, len(first) - 1)
    outermost = np.where(alone[first], np.arange(len(first)), end_of_tail)
    borders = np.concatenate([[0.0], up_to[:-1], [1.0]]).clip(max=1.0)
    outlying = _outlying(corners, *_ordinary_range(outcomes))
    return SourceEvents(
        borders[first], borders[last + 1], probability, corners, outermost, outlying
    )


def _ordinary_range(outcomes: Outcomes) -> tuple[Floats, Floats]:
    """For each entry, the least and the greatest value that is not in a rare tail."""
    order = np.argsort(outcomes.points, axis=0)
    values = np.take_along_axis(outcomes.points, order, axis=0)
    up_to, entry = outcomes.probabilities[order].cumsum(axis=0), np.arange(values.shape[1])
    low, high = (values[np.argmax(up_to >= level, axis=0), entry] for level in (RARE, 1 - RARE))
    return low, high


def _outlying(corners: Floats, low: Floats, high: Floats) -> Bools:
    return np.asarray((np.maximum(low - corners, corners - high) > high - low).any(axis=1))
