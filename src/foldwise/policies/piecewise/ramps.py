"""Piecewise linear rules as sums of ramps, and their values. They are plain arrays."""

from dataclasses import dataclass, replace

import numpy as np

from foldwise.arrays import Floats, Ints, Sparse
from foldwise.policies.piecewise.lookup import Lookup

_CHUNK_ENTRIES = 1 << 19
"""Ramp values formed at a time, so that they are still in cache for the product."""


@dataclass(frozen=True, eq=False)
class RampRules:
    """One rule for each decision in each node of its level.

    Decision i in node n has rule r = first[i] + n, and the value
    `constant[r] + slopes[r] @ clip(ramp_weights @ point - ramp_start, 0, ramp_width)`.
    """

    lookup: Lookup
    level: Ints
    first: Ints
    constant: Floats
    slopes: Sparse
    ramp_weights: Sparse
    ramp_start: Floats
    ramp_width: Floats

    def only(self, index: int) -> "RampRules":
        """The rules of one decision. The large arrays are shared."""
        single = slice(index, index + 1)
        return replace(RampRules(**vars(self)), level=self.level[single], first=self.first[single])

    def values(self, points: Floats) -> Floats:
        """(points, decisions) values. Every point must lie in the support."""
        if len(self.constant) == len(self.level):
            return self._apply(self.first, points)
        nodes = self.lookup.nodes(points)
        if not self.slopes.nnz:
            return self.constant[self.first + nodes[:, self.level]]
        values = np.empty((len(points), len(self.level)))
        order = np.argsort(nodes[:, -1], kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(nodes[order, -1])) + 1):
            if len(group):
                values[group] = self._apply(self.first + nodes[group[0], self.level], points[group])
        return values

    def _apply(self, rules: Ints, points: Floats) -> Floats:
        slopes = self.slopes[rules]
        used = np.unique(slopes.indices)
        matrix = np.vstack([slopes[:, used].toarray().T, self.constant[rules]])
        weights = self.ramp_weights[used]
        start, width = self.ramp_start[used, None], self.ramp_width[used, None]
        values = np.empty((len(points), len(rules)))
        step = max(256, _CHUNK_ENTRIES // (len(used) + 1))
        for begin in range(0, len(points), step):
            chunk = points[begin : begin + step]
            ramps = np.ones((len(used) + 1, len(chunk)))
            np.subtract(weights @ chunk.T, start, out=ramps[:-1])
            np.maximum(ramps[:-1], 0.0, out=ramps[:-1])
            np.minimum(ramps[:-1], width, out=ramps[:-1])
            np.matmul(ramps.T, matrix, out=values[begin : begin + step])
        return values
