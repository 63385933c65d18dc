"""The values of a block's test functions at given outcomes."""

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.canonical.space import Space
from foldwise.distributions.parts import Outcomes
from foldwise.rule_programs.lifting.block import Block


def function_values(block: Block, space: Space, xi: Floats) -> Floats:
    """(N, J) the test functions at N full outcomes, which must lie in the block's cell."""
    ramps = block.ramps
    along = np.zeros((len(ramps.directions), len(xi)))
    for value, direction in zip(along, ramps.directions, strict=True):
        for entry, weight in zip(direction.entries, direction.weights, strict=True):
            inside = entry < space.size
            value += weight * (xi[:, entry] if inside else _numbers(space, entry - space.size, xi))
    pieces = np.clip(along[ramps.along] - ramps.start[:, None], 0, ramps.width[:, None])
    return (block.mix.T @ np.vstack([np.ones(len(xi)), pieces])).T


def _numbers(space: Space, source: int, xi: Floats) -> Ints:
    """The number of the nearest outcome of a finite source."""
    from scipy.spatial import KDTree

    entries, distribution = space.sources[source].entries, space.sources[source].distribution
    assert isinstance(distribution, Outcomes)
    unit = np.where(distribution.high > distribution.low, distribution.high - distribution.low, 1.0)
    return KDTree((distribution.points - distribution.low) / unit).query(
        (xi[:, entries] - distribution.low) / unit
    )[1]
