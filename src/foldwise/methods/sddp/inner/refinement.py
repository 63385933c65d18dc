"""When to refine the partitions, while the upper bound comes from inner points."""

import math

import numpy as np

from foldwise.arrays import Floats
from foldwise.methods.sddp.value_function import ValueFunctions

_EARLY = 0.6
"""Old cuts and points still hold the error of coarser partitions, so these are refined early."""
_OVERHEAD = 16
"""What a state costs apart from its outcomes, counted in solves."""


class InnerRefinement:
    """Splits pieces once the partitions are what holds the gap open.

    A gap from partitions falls like outcomes ** (-2 / sources), and one from points like
    points ** (-2 / states). The work is the product of outcomes and points. So it is best spent
    when the two parts of the gap are in the ratio of sources to states. Partitions are allowed less
    than that while their outcomes cost little, and less again with each iteration that gains
    nothing.
    """

    def __init__(self, values: ValueFunctions) -> None:
        self._values, self._gap, self._idle = values, math.inf, 0

    def consider(self, errors: dict[int, list[Floats]], gap: float) -> None:
        """`errors` is as `ValueFunctions.refine` takes it, and is emptied if pieces are split."""
        values = self._values
        of_sources = [pieces for by_source in errors.values() for pieces in by_source]
        error = np.concatenate([np.zeros(0), *of_sources]).sum()
        sources = sum(np.any(pieces) for pieces in of_sources)
        states = sum(subproblem.incoming for subproblem in values.graph.subproblems[2:])
        outcomes = np.mean([stage.count(upper=True) for stage in values.outcomes[1:]] or [1])
        self._idle, self._gap = (self._idle + 1) * (gap > 0.99 * self._gap), gap
        share = np.clip(sources / max(sources + states, 1), 0.2, 0.5) * _EARLY
        if error > share * outcomes / (outcomes + _OVERHEAD) * 0.7**self._idle * abs(gap):
            values.refine(errors, lambda stage: stage.is_solvable)
            errors.clear()
