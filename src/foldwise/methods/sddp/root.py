"""The first stage, which has no random values. Its two programs give the two bounds."""

from dataclasses import replace

import numpy as np

from foldwise import lp
from foldwise.arrays import Floats
from foldwise.lp.derived import with_integers
from foldwise.lp.persistent import PersistentProgram
from foldwise.lp.program import Solution
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.crew import Call
from foldwise.methods.sddp.feasibility import Violation, conflict_of, explained
from foldwise.methods.sddp.ledger import columns_of
from foldwise.methods.sddp.tasks import work_of
from foldwise.solving.records import Conflict

_BRANCHING = 1_000
"""The work that one integer decision counts for."""


class Root:
    """Both programs stay in the solver, and take in the cuts and points that each pass adds."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._stage, self._to_go = chain, chain.stages[0], chain.to_go[1]
        self.width = len(self._stage.program.cost)
        """The stage's own columns. The cost to go, or the hull's weights, come after them."""
        # The cost to go is held at 0 until there is a cut.
        no_rows, new = np.zeros((0, len(self._stage.state))), np.array([[1.0], [0.0], [0.0]])
        held = self._stage.extended(no_rows, np.zeros((0, 1)), (np.zeros(0), np.zeros(0)), new)
        self._lower = PersistentProgram(held.program)
        none = np.zeros(0, dtype=np.int64)
        self._upper = PersistentProgram(self._to_go.hull.appended(self._stage, none).program)
        self._cuts = 0
        self._feasibility_rows: list[int] = []

    @property
    def programs(self) -> tuple[lp.Program, lp.Program]:
        """The program of the upper bound, and that of the lower."""
        return self._upper.program, self._lower.program

    def lower(self) -> Solution:
        """The first stage with its cuts. Its value is a bound only once there is a cut."""
        to_go, height = self._to_go, len(self._lower.program.row_lower)
        new = [cut.plane for cut in to_go.feasibility_cuts[0][len(self._feasibility_rows) :]]
        self._feasibility_rows += range(height, height + len(new))
        self._add(np.array(new), 0.0)
        if len(to_go.cuts) > self._cuts:
            self._add(to_go.cuts.sets[0, ()].planes[self._cuts :], 1.0)
            self._lower.change_bounds(
                np.array([self.width]), np.array([-np.inf]), np.array([np.inf])
            )
            self._cuts = len(to_go.cuts)
        return self._solve(self._lower)

    def boxed(self) -> Solution:
        """The same within the box, for when that has no optimum. It bounds nothing."""
        state, program = self._stage.state, self._lower.program
        self._lower.change_bounds(state, *self._to_go.box)
        solution = self._solve(self._lower)
        self._lower.change_bounds(state, program.lower[state], program.upper[state])
        return solution

    def upper(self) -> Solution:
        """The first stage with its hull."""
        hull, program = self._to_go.hull, self._upper.program
        if not hull.has_points[0]:
            return Solution("failed")
        new = np.arange(len(program.cost) - self.width, len(hull))
        above = np.zeros((len(self._stage.program.row_lower), len(new)))
        zeros = np.zeros(len(new))
        self._upper.add_columns(np.vstack([above, hull.columns(new)]), zeros, zeros, zeros + np.inf)
        self._upper.change_costs(self.width + np.arange(len(hull)), hull.values)
        solution = self._solve(self._upper)
        if solution.status == "unbounded":  # The kept program does not know its gross sizes.
            whole = replace(self._stage, program=self._upper.program)
            return lp.solve(whole.program_at(np.zeros(0), np.zeros(whole.price_states)))
        return solution

    def record(self, solution: Solution) -> Floats | None:
        """The multipliers of a solution of `lower`, as a record of the ledger."""
        weights, program = solution.multipliers, self._lower.program
        if program.integer is not None and solution.point is not None:
            weights = lp.solve(with_integers(program, solution.point)).multipliers
        if weights is None or solution.status != "optimal" or not self._cuts:
            return None
        height, feasibility = len(self._stage.program.row_lower), self._feasibility_rows
        cuts = np.setdiff1d(np.arange(height, len(program.row_lower)), feasibility)
        numbers = self._to_go.cuts.sets[0, ()].numbers[: len(cuts)]
        columns = columns_of(height, np.arange(len(feasibility)), numbers)
        weights = np.pad(weights, (0, len(columns) - len(weights)))
        return np.bincount(columns, weights[[*range(height), *feasibility, *cuts]]).astype(float)

    def conflict(self, infeasible: Solution) -> Conflict | None:
        """Why `lower` found no first stage at all."""
        chain, weights = self._chain, infeasible.multipliers
        if weights is None:
            return None
        rows = [*range(len(self._stage.program.row_lower)), *self._feasibility_rows]
        violation = Violation(np.ones(1), np.zeros(0), weights[rows])
        cut = explained(chain.form, chain.staged, 0, violation, self._to_go.feasibility_cuts[0])
        return conflict_of(chain.form, cut)

    def _add(self, planes: Floats, on_cost: float) -> None:
        if len(planes):
            rows = np.zeros((len(planes), self.width + 1))
            rows[:, self._stage.state], rows[:, -1] = -planes[:, :-1], on_cost
            self._lower.add_rows(rows, planes[:, -1], np.full(len(planes), np.inf))

    def _solve(self, kept: PersistentProgram) -> Solution:
        program, crew = kept.program, self._chain.crew
        if program.integer is None:
            crew.work += work_of(self._stage, 10) + program.matrix.nnz / 40
            return kept.solve()
        # Branch and bound can take long, so it goes where a deadline can stop it.
        return crew.run([Call(lp.solve, (program,), _BRANCHING * float(program.integer.sum()))])[0]
