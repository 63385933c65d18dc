"""What stands in for the upper bound where no policy can be proven feasible."""

import math
from collections.abc import Generator, Iterator

from foldwise.methods.sddp import settings
from foldwise.methods.sddp.statistical.refinement import CutRefinement
from foldwise.methods.sddp.train import Iteration, Plan
from foldwise.methods.sddp.training import Training
from foldwise.session.method import NextStep


class NoPolicy:
    """Cuts need no proof, so the lower bound still rises. Another method may have a policy."""

    upper = math.inf

    def __init__(self, training: Training, tolerance: float) -> None:
        self._refinement, self._tolerance = CutRefinement(training), tolerance

    def prove_feasibility(self) -> Generator[NextStep, None, bool]:
        yield from ()
        return True

    def plans(self) -> list[Plan]:
        return [Plan(settings.LEAST_PATHS)]

    def update(self, last: Iteration) -> Iterator[NextStep]:
        self._refinement.consider(last, self._tolerance)
        return iter(())
