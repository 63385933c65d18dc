"""One stage of a policy, and its solving."""

from dataclasses import dataclass, replace

import numpy as np

from foldwise import lp
from foldwise.arrays import Floats, Ints
from foldwise.canonical.stage import Stage
from foldwise.errors import SolverError
from foldwise.lp.persistent import PersistentProgram
from foldwise.lp.variants import Variants

_SLACKS = (0.0, 1e-10, 1e-9, 1e-8)
"""Rounding can leave a state just beyond the border of those with a way on. The rows then give way
by the least of these shares of their size that is enough."""


@dataclass(frozen=True, eq=False)
class Step:
    """A stage whose program holds its cost to go, with the way back to the user's decisions."""

    stage: Stage
    decisions: Ints
    """The flat decisions that the program's first columns stand for."""
    unit: Floats
    """A decision is its column times this."""
    typical: Floats
    """A typical incoming state and then typical random values. Every solve starts from there."""
    state_names: tuple[str, ...]
    """What the incoming state holds, in the user's names."""


class StepSolver:
    """Solves one step. An answer depends on its own state and random values alone."""

    def __init__(self, step: Step) -> None:
        self._stage, size = step.stage, step.stage.incoming
        self._program = PersistentProgram(step.stage.program)
        typical = step.typical[None]
        self._program.start_from(step.stage.variants(typical[:, :size], typical[:, size:]))

    def solutions(self, states: Floats, xi: Floats) -> Floats:
        """A checked solution for each pair of a state and random values."""
        variants = self._stage.variants(states, xi)
        values, claims = self._program.upper_bounds(variants)
        for number in np.flatnonzero(np.isinf(values)):
            claims.points[number] = self._on_the_border(variants, int(number))
        return claims.points

    def _on_the_border(self, variants: Variants, number: int) -> Floats:
        program = variants.program(self._stage.program, number)
        size = 1 + np.asarray(program.folded)
        for slack in _SLACKS:
            lower, upper = program.row_lower - slack * size, program.row_upper + slack * size
            solution = lp.solve(replace(program, row_lower=lower, row_upper=upper))
            if solution.point is not None and solution.upper < np.inf:
                return solution.point
        raise SolverError(
            "The solver failed on one stage of this policy. If the policy was read from a file, "
            "solve the model again. Otherwise bring its largest and smallest numbers closer "
            "together."
        )
