"""Solving one node's subproblem, as it stands in a plain matrix, at many states and outcomes."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats, Ints, Sparse
from foldwise.lp.pooled import Answers, PooledProgram, pooled
from foldwise.lp.variant_solver import VariantSolver
from foldwise.stages.subproblem import Subproblem


class Solutions(NamedTuple):
    """One row for each solve."""

    bounds: Floats
    """Infinite where nothing has passed the check."""
    points: Floats
    multipliers: Floats


class SubproblemSolver:
    """With `compiled`, any cuts, inner points and seldom binding rows are found and put in pools.

    That depends on the subproblem alone, so all its solvers break ties alike. Answers have only the
    first so many `columns` and `rows`, since the others may be thousands.
    """

    def __init__(
        self, subproblem: Subproblem, compiled: bool, columns: int = 0, rows: int = 0
    ) -> None:
        self._subproblem, program = subproblem, PooledProgram(subproblem.program)
        row_order, column_order = map(np.arange, subproblem.program.matrix.shape)
        if compiled:
            program, row_order, column_order = subproblem.derived(_with_pools)
        self._solver = VariantSolver(program, compiled)
        self._rows, self._columns = np.argsort(row_order)[:rows], np.argsort(column_order)[:columns]

    def start_from(self, state: Floats, xi: Floats) -> None:
        """Begin every later solve from this one's basis, so that it depends on no other."""
        self._solver.start_from(self._subproblem.variants(state[None], xi[None]))

    def keep_bases(self) -> None:
        """Say that the same outcomes will be solved again and again, in the same order."""
        self._solver.keep_bases()

    def upper_bounds(self, states: Floats, xi: Floats) -> Solutions:
        """The objectives of checked points. The multipliers are not checked."""
        return self._leading(*self._solver.upper_bounds(self._subproblem.variants(states, xi)))

    def lower_bounds(self, states: Floats, xi: Floats) -> Solutions:
        """The constants that checked multipliers prove, as in `VariantSolver.lower_bounds`."""
        return self._leading(*self._solver.lower_bounds(self._subproblem.variants(states, xi)))

    def _leading(self, bounds: Floats, answers: Answers) -> Solutions:
        return Solutions(
            bounds,
            _gathered(answers.points, answers.pool_weights, self._columns),
            _gathered(answers.multipliers, answers.pool_multipliers, self._rows),
        )


def _with_pools(subproblem: Subproblem) -> tuple[PooledProgram, Ints, Ints]:
    varying = subproblem.coefficients
    moving_rows = np.append(subproblem.shift.row, varying.row)
    moving_columns = [subproblem.state, subproblem.random_costs.row, varying.decision]
    return pooled(subproblem.program, moving_rows, np.concatenate(moving_columns))


def _gathered(of_core: Floats, of_pool: Sparse, places: Ints) -> Floats:
    """Some columns of a dense and a sparse array that stand side by side."""
    in_core, gathered = places < of_core.shape[1], np.zeros((len(of_core), len(places)))
    gathered[:, in_core] = of_core[:, places[in_core]]
    if not in_core.all():
        gathered[:, ~in_core] = of_pool[:, places[~in_core] - of_core.shape[1]].toarray()
    return gathered
