"""Ways to refine one cell. A new strategy is one more class in `STRATEGIES`."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from foldwise.canonical.directions import Direction
from foldwise.methods.decision_rules.refinement.candidates import Way
from foldwise.methods.decision_rules.refinement.cell_gaps import Site
from foldwise.partitions.branches import outcomes_of

_FEW = 4
_TINY = 200
"""Below so many nonzeros a round costs more than its programs, so pieces are quartered and
the model's own folds count as free."""


class Move(NamedTuple):
    """Breakpoints along a direction, or a cut across it, with a forecast of the effect."""

    gain: float
    price: float
    """The nonzeros that it adds."""
    site: Site
    direction: Direction
    places: tuple[float, ...]
    cut: bool = False


class Strategy(Protocol):
    def moves(self, site: Site, ways: Sequence[Way]) -> Iterator[Move]:
        """What could be done in a cell, given its most promising directions."""


class Breakpoints:
    """Halve a piece within which the rules would like to bend."""

    def moves(self, site: Site, ways: Sequence[Way]) -> Iterator[Move]:
        for spot in site.spots:
            ramps = spot.block.ramps
            for ramp in np.flatnonzero(spot.by_ramp > 1e-4 * site.gap):
                direction = ramps.directions[ramps.along[ramp]]
                start, width = ramps.start[ramp], ramps.width[ramp]
                middle, values = spot.middle(direction, start, width), site.values_along(direction)
                if values is not None:
                    values = values[np.abs(values - start - width / 2) < width * (0.5 - 1e-9)]
                    if not len(values):
                        continue
                    middle = values[np.argmin(np.abs(values - middle))]
                places = [middle]
                if values is None and site.whole < _TINY:
                    halves = (start, middle - start), (middle, start + width - middle)
                    places += [spot.middle(direction, *half) for half in halves]
                gain = 0.7 * spot.by_ramp[ramp]
                yield Move(gain, spot.price, site, direction, tuple(map(float, places)))


class EveryOutcome:
    """Make each outcome of a joint finite law a piece of its own."""

    def moves(self, site: Site, ways: Sequence[Way]) -> Iterator[Move]:
        space = site.problem.space
        for spot in site.spots:
            source, *others = np.unique(space.source_of[spot.block.entries]).tolist()
            direction = Direction.axis(space.size + source)
            joint = len(spot.block.entries) > 1 and not others and site.problem.finite[source]
            if joint and np.ptp(space.spans[source]) == 0 and direction not in site.cell.knots:
                count = len(outcomes_of(space, source).points)
                extra = max(count * spot.block.mass - spot.block.size, 1.0)
                places = tuple(np.arange(1.0, count - 1).tolist())
                yield Move(0.7 * spot.gap, extra * spot.price, site, direction, places)


class Folds:
    """Bend along a slanted direction, in blocks that have no fold yet or only one."""

    def moves(self, site: Site, ways: Sequence[Way]) -> Iterator[Move]:
        for way in ways[:1]:
            spots = site.spots_of(way.direction)
            folds = [d for spot in spots for d in spot.block.ramps.directions if len(d.entries) > 1]
            new = len(way.direction.entries) > 1 and way.direction not in site.cell.knots
            if new and len(folds) < 2 and site.can_join(way.direction):
                price = 3 * max(spot.price for spot in spots)
                yield Move(
                    0.4 * way.gap / (1 + 4 * len(folds)), price, site, way.direction, (way.at,)
                )


class ModelFolds:
    """Bend exactly where the model says that rules may bend, if it names only a few places."""

    def moves(self, site: Site, ways: Sequence[Way]) -> Iterator[Move]:
        hinted = [way for way in ways if way.hinted]
        for way in hinted if len(hinted) <= _FEW else ():
            new = way.at not in site.cell.knots.get(way.direction, ())
            if new and (len(way.direction.entries) == 1 or site.can_join(way.direction)):
                price = len(way.direction.entries) * site.spots_of(way.direction)[0].price
                price *= site.whole >= _TINY
                yield Move(0.3 * way.gap / len(hinted), price, site, way.direction, (way.at,))


class Cells:
    """Cut the cell in two, so that the values on either side interact with all others."""

    def moves(self, site: Site, ways: Sequence[Way]) -> Iterator[Move]:
        for way in ways:
            if len(way.direction.entries) > 1 and not site.can_join(way.direction):
                continue
            at, values = way.at, site.values_along(way.direction)
            if values is not None:
                # Between outcomes, where rounding cannot put one on the wrong side.
                wide = np.diff(values) > 1e-7 * np.ptp(values) + 1e-12 * np.abs(values[1:])
                between = ((values[1:] + values[:-1]) / 2)[wide]
                if not len(between):
                    continue
                at = float(between[np.argmin(np.abs(between - at))])
            yield Move(0.6 * way.gap, site.price, site, way.direction, (at,), cut=True)
            return


STRATEGIES: tuple[Strategy, ...] = (Breakpoints(), EveryOutcome(), Folds(), ModelFolds(), Cells())
