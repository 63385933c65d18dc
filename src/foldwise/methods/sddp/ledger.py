"""What each cut is made of, so that the lower bound's multipliers can be traced through the stages.

Solving a stage afresh would not do. Earlier decisions often put a state exactly on a kink, where a
stage has many multipliers, and only those behind its cuts agree with the stage before.

A *record* has a column for each of the stage's own rows. The later cuts come after those, at the
even places by their numbers, and the later feasibility cuts at the odd ones.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints, Sparse


class Ledger:
    """The records of one stage's cuts. A cut's number is its row."""

    def __init__(self) -> None:
        self._blocks: list[Sparse] = []
        self.size = 0

    def add(self, records: Sparse) -> None:
        self._blocks.append(records)
        self.size += records.shape[0]

    def total(self, weights: Floats) -> Floats:
        """The sum of the records, with a weight for each of the first so many."""
        return np.pad(weights, (0, self.size - len(weights))) @ stacked(self._blocks)


def columns_of(height: int, feasibility_cuts: Ints, cuts: Ints) -> Ints:
    """The place in a record of each row of a stage that has the cuts of these numbers."""
    return np.concatenate([np.arange(height), height + 2 * feasibility_cuts + 1, height + 2 * cuts])


def stacked(blocks: Sequence[Sparse]) -> Sparse:
    """Records one below the other. The older ones know of fewer later cuts."""
    width = max(block.shape[1] for block in blocks)
    return sparse.csr_array(
        (
            np.concatenate([block.data for block in blocks]),
            np.concatenate([block.indices for block in blocks]),
            np.append(0, np.concatenate([np.diff(block.indptr) for block in blocks]).cumsum()),
        ),
        shape=(sum(block.shape[0] for block in blocks), width),
    )
