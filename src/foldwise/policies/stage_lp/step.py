"""One stage of a policy, and its solving."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from foldwise import deadline, lp
from foldwise.arrays import Floats, Ints, Sparse
from foldwise.errors import SolverError
from foldwise.lp.persistent import PersistentProgram
from foldwise.stages.subproblem import Subproblem

_SLACKS = (0.0, 1e-10, 1e-9, 1e-8)
"""Rounding can leave a state just beyond the border of those with a way on. The rows then give way
by the least of these shares of their size that is enough."""
_MOST_KEPT = 8
"""A solver keeps the programs of so many nodes loaded. More would take too much memory."""
_CHUNK_ENTRIES = 2_000_000


class Nodes(NamedTuple):
    """Which node of the lattice an outcome leads to: that of the nearest row of `values`."""

    entries: Ints
    values: Floats
    node: Ints

    def of(self, points: Floats) -> Ints:
        width = np.ptp(self.values, axis=0)
        unit, count = np.where(width > 0, width, np.inf), _CHUNK_ENTRIES // self.values.size + 1
        parts = np.split(points[:, self.entries], range(count, len(points), count))
        nearest = [(np.abs(own[:, None] - self.values) / unit).sum(2).argmin(1) for own in parts]
        return self.node[np.concatenate(nearest)]


@dataclass(frozen=True, eq=False)
class Step:
    """A stage whose program holds its cost to go, with the way back to the user's decisions."""

    subproblem: Subproblem
    decisions: Ints
    """The flat decisions that the program's first columns stand for."""
    unit: Floats
    """A decision is its column times this."""
    typical: Floats
    """A typical incoming state and then typical random values. Every solve starts from there."""
    state_names: tuple[str, ...]
    """What the incoming state holds, in the user's names."""
    objective_state: tuple[Sparse, Floats] | None = None
    """A matrix over the flat random entries, and an offset."""
    nodes: Nodes | None = None

    def seen(self, points: Floats) -> tuple[Floats, Ints]:
        """The stage's random values at each point, and the node whose program applies."""
        xi = points[:, self.subproblem.entries]
        if self.objective_state is not None:
            matrix, offset = self.objective_state
            xi = np.hstack([xi, (matrix @ points[:, : matrix.shape[1]].T).T + offset])
        return xi, self.nodes.of(points) if self.nodes else np.zeros(len(xi), dtype=np.int64)


class StepSolver:
    """Solves one step. An answer depends on its own state, random values and node alone."""

    def __init__(self, step: Step) -> None:
        self._step = step
        self._loaded = lru_cache(_MOST_KEPT)(self._load)

    def solutions(self, states: Floats, xi: Floats, nodes: Ints) -> Floats:
        """A checked solution for each row. The columns of other nodes are 0."""
        points, joined = self.attempts(states, xi, nodes)[0], self._step.subproblem
        for row in np.flatnonzero(np.isnan(points).any(axis=1)).tolist():
            stage, node = joined.at(int(nodes[row])), int(nodes[row])
            program = stage.variants(states[[row]], xi[[row]]).program(stage.program, 0)
            points[row] = 0.0
            points[row, joined.columns_at(node)] = _on_the_border(program)
        return points

    def attempts(self, states: Floats, xi: Floats, nodes: Ints) -> tuple[Floats, Floats]:
        """The same with NaN where there is none, and the solver's multipliers."""
        joined = self._step.subproblem
        points = np.zeros((len(xi), len(joined.program.cost)))
        multipliers = np.zeros((len(xi), len(joined.program.row_lower)))
        nodes = nodes * (joined.nodes is not None)
        for node in np.unique(nodes).tolist():
            (stage, program), own = self._loaded(node), np.flatnonzero(nodes == node)
            values, claims = program.upper_bounds(stage.variants(states[own], xi[own]))
            points[np.ix_(own, joined.columns_at(node))] = claims.points
            multipliers[np.ix_(own, joined.rows_at(node))] = claims.multipliers
            points[own[np.isinf(values)]] = np.nan
        return points, multipliers

    def _load(self, node: int) -> tuple[Subproblem, PersistentProgram]:
        stage, typical = self._step.subproblem.at(node), self._step.typical[None]
        program = PersistentProgram(stage.program)
        program.start_from(stage.variants(*np.hsplit(typical, [stage.incoming])))
        return stage, program


def _on_the_border(program: lp.Program) -> Floats:
    size = 1 + np.asarray(program.folded)
    for slack in _SLACKS:
        lower, upper = program.row_lower - slack * size, program.row_upper + slack * size
        solution = lp.solve(replace(program, row_lower=lower, row_upper=upper))
        if solution.point is not None and solution.upper < np.inf:
            return solution.point
    deadline.check()  # A solver that has run out of time has not failed.
    raise SolverError(
        "The solver failed on one stage of this policy. If the policy was read from a file, "
        "solve the model again. Otherwise bring its largest and smallest numbers closer together."
    )
