"""Shrinking the duals behind a stage's cuts to a size that a policy file can hold.

Every cut has a record of its duals, which takes far more room than the cut itself. Cuts with
similar slopes have similar duals, so they are put into lumps that share one record: the mean of
theirs, weighted by how much the lower bound rests on each. The marginal values of the saved bound
are then traced exactly. After more training or a new first stage, they are off by the differences
within lumps, for as long as the bound rests on saved cuts. No bound depends on any of this.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints, Sparse, totals
from foldwise.methods.sddp.value_function import ValueFunction

_LUMPS, _LEAST_FOR_A_POOL = 64, 4
"""The lumps of one stage, and the fewest for each of its pools. Small models lose nothing."""


class Lumping(NamedTuple):
    number: Ints
    """For each of the stage's cut numbers, the number of its lump."""
    shares: Sparse
    """For each lump, the weight of each cut's record in its own."""


def lumped(function: ValueFunction, weights: Floats) -> Lumping:
    """The lumps of one stage, given how much the lower bound rests on each cut number."""
    size, pools = function.cut_duals.size, function.outer.pools.values()
    weights = np.pad(weights[:size], (0, max(size - len(weights), 0)))
    number, count = np.zeros(size, dtype=np.int64), 0
    masses = np.zeros(size)
    for pool in pools:
        # Cuts that were restored share their numbers, and so stay together.
        numbers, rows = np.unique(pool.numbers, return_index=True)
        # The weightiest cuts become the centres, and among those with no weight the newest.
        order = np.lexsort((-numbers, -weights[numbers]))
        centres = order[: max(_LUMPS // len(pools), _LEAST_FOR_A_POOL)]
        slopes = pool.planes[rows, :-1]
        distances = (slopes[centres] ** 2).sum(axis=1) - 2 * slopes @ slopes[centres].T
        nearest = distances.argmin(axis=1)
        nearest[centres] = np.arange(len(centres))
        number[numbers], masses[numbers] = count + nearest, weights[numbers]
        masses[numbers[centres]] += 1e-200
        count += len(centres)
    members = np.flatnonzero(masses)
    shares = masses[members] / totals(number, masses, count)[number[members]]
    return Lumping(number, sparse.csr_array((shares, (number[members], members)), (count, size)))


def lumped_records(
    function: ValueFunction, lumping: Lumping, later: Lumping | None, height: int
) -> Sparse:
    """The record of each lump, whose duals of later cuts now refer to the `later` lumps.

    `height` is the number of the stage's own rows. The last stage has no later lumps.
    """
    if not lumping.shares.shape[0]:
        return sparse.csr_array((0, height))
    records = sparse.coo_array(lumping.shares @ function.cut_duals.records())
    column = records.col.astype(np.int64)
    if later is not None:
        cut, is_feasibility_cut = np.divmod(column - height, 2)
        on_cuts = (column >= height) & (is_feasibility_cut == 0)
        column[on_cuts] = height + 2 * later.number[cut[on_cuts]]
    shape = records.shape[0], int(column.max(initial=height)) + 1
    return sparse.csr_array((records.data, (records.row, column)), shape)
