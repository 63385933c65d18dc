"""How much more a first-stage plan costs than a reference plan, on samples common to all plans."""

import math
from collections.abc import Sequence

import highspy
import numpy as np

from benchmarks.two_stage import TwoStage

_STREAM = 2**31
"""Keeps the judge's samples apart from those that any plan was fitted to."""
_LEAST_BATCHES, _CLEAR = 4, 4.0
"""Sampling may end after so many batches, with an excess so many errors from the threshold."""
_FEASIBLE = 1e-6


class Judge:
    """The reference solves a sampled problem of `size`. A batch is a Latin hypercube sample."""

    def __init__(self, program: TwoStage, size: int = 200, batch: int = 100, batches: int = 20):
        self._program, self._recourse = program, program.second.in_highs()
        self._samples = [program.sample(batch, [_STREAM, k]) for k in range(batches)]
        whole = program.extensive(program.sample(size, [_STREAM, batches])).in_highs()
        whole.run()
        plan = np.array(whole.getSolution().col_value[: len(program.first.cost)])
        self._reference = np.array([self._cost(plan, sample) for sample in self._samples])
        self.cost, self.error = _mean_and_error(self._reference)
        """The reference plan's expected cost, and the standard error of that."""

    def excess(self, plan: Sequence[float] | None, threshold: float) -> tuple[float, float]:
        """The mean excess as a share of the reference's cost, and its standard error.

        It is inf for no plan, and for one that breaks the first stage or fails in an outcome.
        """
        if plan is None or not self._allowed(x := np.array(plan)):
            return math.inf, 0.0
        shares = []
        for sample, reference in zip(self._samples, self._reference, strict=True):
            shares.append((self._cost(x, sample) - reference) / abs(self.cost))
            if math.isinf(shares[-1]):
                return math.inf, 0.0
            if len(shares) >= _LEAST_BATCHES:
                mean, error = _mean_and_error(np.array(shares))
                if abs(mean - threshold) > _CLEAR * error:
                    break
        return _mean_and_error(np.array(shares))

    def _allowed(self, x: np.ndarray) -> bool:
        first = self._program.first
        slack = (first.matrix @ x - first.needed) / (1 + abs(first.matrix) @ abs(x))
        slacks = [slack, -slack[first.equal], x - first.lower, first.upper - x]
        return bool((np.concatenate(slacks) >= -_FEASIBLE).all())

    def _cost(self, x: np.ndarray, sample: np.ndarray) -> float:
        program, highs, values = self._program, self._recourse, []
        rows = np.arange(sample.shape[1])
        for needed in sample - program.link @ x:
            most = np.where(program.second.equal, needed, np.inf)
            highs.changeRowsBounds(len(rows), rows, needed, most)
            highs.run()
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return math.inf
            values.append(highs.getObjectiveValue())
        return float(program.first.cost @ x + np.mean(values) + program.offset)


def _mean_and_error(values: np.ndarray) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))
