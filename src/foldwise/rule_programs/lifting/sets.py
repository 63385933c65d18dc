"""The blocks of a set with no probabilities: one for each entry, tied by the set's faces.

Each entry has hats on its own range, with a node at every kink of the faces. For a budget that
gives each rule one slope for a rise and another for a fall.

These blocks serve the primal side only. Their weights are placeholders that no bound depends on,
because `canonical/means.py` refuses any model that averages what can see them.
"""

from collections.abc import Sequence

import numpy as np

from foldwise import deadline
from foldwise.arrays import Floats
from foldwise.canonical.directions import Direction
from foldwise.canonical.space import Space
from foldwise.distributions.sets import UncertaintySet
from foldwise.rule_programs.lifting.block import Block, Ramps, Tie
from foldwise.rule_programs.lifting.hats import from_dense

_APART = 1e-6
"""A breakpoint closer than this share of the range to another node adds only rounding."""


def set_blocks(space: Space, source: int, places: Sequence[Sequence[float]]) -> list[Block]:
    """The blocks of a set, given the breakpoints of each entry."""
    part, entries = space.sets[source], space.sources[source].entries
    nodes = [_nodes(part, place, wanted) for place, wanted in enumerate(places)]
    terms = [part.terms(place, at) for place, at in enumerate(nodes)]
    # Each entry's terms are shifted so that their least value is zero. The room shifts to match.
    least = [of_entry.min(axis=0) for of_entry in terms]
    room = part.room - np.sum(least, axis=0)
    blocks = []
    for place, entry in deadline.watched(enumerate(entries.tolist())):
        shifted = terms[place] - least[place]
        tie = Tie(source, shifted, room, bool(shifted.any(axis=1).all())) if len(room) else None
        blocks.append(_block(entry, int(space.level[entry]), part.centre[place], nodes[place], tie))
    return blocks


def _nodes(part: UncertaintySet, place: int, wanted: Sequence[float]) -> Floats:
    low, high = part.low[place], part.high[place]
    needed, extra = np.union1d([low, high], part.kinks), np.unique(np.array(wanted, dtype=float))
    near = _APART * (high - low)
    apart = np.abs(extra[:, None] - needed).min(axis=1) > near
    apart &= (np.diff(extra, prepend=-np.inf) > near) & (extra > low) & (extra < high)
    return np.union1d(needed, extra[apart])


def _block(entry: int, level: int, centre: float, nodes: Floats, tie: Tie | None) -> Block:
    count, widths, offsets = len(nodes), np.diff(nodes), (nodes - centre)[:, None]
    # Hat j is the share of ramp j - 1 that is filled, less that of ramp j.
    mix = (np.eye(count) - np.eye(count, k=-1)) / np.append(1.0, widths)[:, None]
    along = np.zeros(count - 1, dtype=np.int64)
    return Block(
        entries=np.array([entry]),
        mass=1.0,
        mean=np.array([centre]),
        level=np.full(count, level),
        # The heaviest hat is left out of the basis, so rules are measured from near the centre.
        weight=(1 + (np.arange(count) == np.abs(offsets).argmin())) / (count + 1),
        centres=offsets,
        retraction=from_dense(offsets),
        dependencies=from_dense(np.ones((count, 1))),
        basis=np.arange(count) > 0,
        ramps=Ramps((Direction.axis(entry),), along, nodes[:-1], widths),
        mix=from_dense(mix),
        vertices=None,
        gram=None,
        tie=tie,
    )
