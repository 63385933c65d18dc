"""Nested risk: at each stage, a mix of the mean and the CVaR of all cost from then on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Sparse


class MeanCvar(NamedTuple):
    """`(1 - weight) * mean + weight * (the mean of the highest 1 - level share)`.

    Level 1 is the worst case. The measure is the largest mean over a set of reweightings of the
    outcomes, so any weights from that set bound it from below.
    """

    level: float
    weight: float

    @property
    def is_mean(self) -> bool:
        return self.level == 0 or self.weight == 0

    def worst_weights(self, probability: Floats, costs: Floats) -> Floats:
        """The weights under which the mean cost is the measure. Each row is one distribution.

        >>> MeanCvar(0.5, 0.5).worst_weights(np.full((1, 4), 0.25), np.array([[4, 1, 2, 3]]))
        array([[0.375, 0.125, 0.125, 0.375]])
        """
        worst_first = np.argsort(-costs, axis=1)
        ordered = np.take_along_axis(probability, worst_first, axis=1)
        most = (ordered > 0) * 1.0 if self.level == 1 else ordered / (1 - self.level)
        filled = np.minimum(np.cumsum(most, axis=1), 1.0)
        in_tail = np.empty(probability.shape)
        np.put_along_axis(in_tail, worst_first, np.diff(filled, axis=1, prepend=0.0), axis=1)
        return (1 - self.weight) * probability + self.weight * in_tail

    def reweighted(self, probabilities: Sparse, costs: Floats) -> Sparse:
        """The same for sparse rows, given the cost of each column."""
        first, lengths = probabilities.indptr[:-1], np.diff(probabilities.indptr)
        weights = np.empty(len(probabilities.data))
        for length in np.unique(lengths[lengths > 0]).tolist():
            entries = first[lengths == length, None] + np.arange(length)
            weights[entries] = self.worst_weights(
                probabilities.data[entries], costs[probabilities.indices[entries]]
            )
        pattern = probabilities.indices.copy(), probabilities.indptr.copy()
        return sparse.csr_array((weights, *pattern), shape=probabilities.shape)


@dataclass(frozen=True, eq=False)
class NestedRisk:
    """The measure of each level's random values, from level 0 on. None stands for the mean."""

    measures: tuple[MeanCvar | None, ...]

    @property
    def magnification(self) -> float:
        """The most by which a measure multiplies a probability, and so the error of one."""
        levels = (measure.level for measure in self.measures if measure and measure.level < 1)
        return 1 / (1 - max(levels, default=0.0))
