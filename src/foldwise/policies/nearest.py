"""The decisions of some stages that are nearest to their targets, among those that are feasible.

    minimise    weight @ (up + down),   and then the cost, among those that are as near
    subject to  x - up + down == target,  the stages' rows and bounds

A decision's weight is its largest coefficient, so that its unit does not matter.
"""

from dataclasses import replace

import numpy as np

from foldwise import lp
from foldwise.arrays import Bools, Floats, Ints, find, highest
from foldwise.canonical.form import EXPECTATION
from foldwise.canonical.terms import NONE, Terms
from foldwise.lp.derived import phase_one
from foldwise.policies.constraints import Constraints
from foldwise.policies.evaluator import Frame
from foldwise.policies.remaining import Free, RemainingProgram
from foldwise.stages.units import row_factors, term_sizes

_MET, _ROUNDING = 1e-9, 1e-7
"""Shares of the size of a row's terms. A row that is missed by less than the first needs no repair.
One that is missed by less than the second is accepted if no repair exists."""
_AS_NEAR = 1 + 1e-9
"""The cheapest decisions may be further from the targets than the nearest by this factor."""


class Nearest:
    """Arguments have one outcome a row: all decisions `x`, and all random values `xi`."""

    def __init__(
        self, frame: Frame, constraints: Constraints, first: int, last: int, row_stage: Ints
    ) -> None:
        """For the stages from `first` to `last`."""
        self._frame, self._constraints, self._first = frame, constraints, first
        in_stages = (first <= row_stage) & (row_stage <= last)
        self.columns = np.flatnonzero((first <= frame.stage) & (frame.stage <= last))
        self.rows, self._terms = np.flatnonzero(in_stages), constraints.rows.rows(in_stages)
        arrays = frame.names.arrays
        owner = np.repeat(np.arange(len(arrays)), [array.size for array in arrays])[self.columns]
        self._is_hidden = np.array([array.hidden for array in arrays], dtype=bool)[owner]
        named = np.array([array.name == EXPECTATION for array in arrays], dtype=bool)[owner]
        self._is_expectation = self._is_hidden & named
        """Which columns stand for an expectation. One outcome cannot change that, so they stay
        fixed."""

    def is_met(self, x: Floats, xi: Floats, tolerance: float = _MET) -> Bools:
        """For each outcome, whether the decisions meet the stages' rows and bounds."""
        given, chosen = self._constraints, x[:, self.columns]
        values = self._terms.evaluate(x, xi)
        sizes = replace(self._terms, value=np.abs(self._terms.value)).evaluate(
            np.abs(x), np.abs(xi)
        )
        missed = np.where(given.equal[self.rows], np.abs(values), -values) > tolerance * sizes
        beyond = np.abs(chosen - chosen.clip(given.lower[self.columns], given.upper[self.columns]))
        return ~missed.any(axis=1) & (beyond <= tolerance * np.abs(chosen)).all(axis=1)

    def solve(self, x: Floats, xi: Floats, fixed: Bools) -> tuple[Floats, Bools]:
        """The nearest feasible decisions for each outcome, and whether any were found.

        The targets are in `x`. Decisions that are marked `fixed` keep their values.
        """
        is_free = ~fixed & ~self._is_expectation
        columns, count = self.columns[is_free], int(is_free.sum())
        weights = self._weights()[is_free]
        given = np.pad(x, ((0, 0), (0, 1)))  # The last column is the limit on the distance.
        points, found = self._subproblem(columns, weights).solve(given, xi, 3 * count)
        paths, cost = np.flatnonzero(found), self._cost(columns)
        if len(paths) and len(cost.value):
            given[:, -1] = _AS_NEAR * points[:, count:] @ np.tile(weights, 2)
            cheapest = self._subproblem(columns, weights, cost)
            cheap, better = cheapest.solve(given[paths], xi[paths], 3 * count)
            points[paths[better]] = cheap[better]
        values = x[:, self.columns]
        values[:, is_free] = points[:, :count]
        return values, found

    def least_violation(self, x: Floats, xi: Floats) -> tuple[Floats, list[str]]:
        """For one outcome: the decisions that miss the rows least, and the rows in conflict."""
        is_free, best = ~self._is_expectation, x.copy()
        columns = self.columns[is_free]
        subproblem = self._subproblem(columns, self._weights()[is_free])
        solution = lp.solve(phase_one(subproblem.program(x, xi)))
        if solution.point is not None:
            best[columns] = solution.point[: len(columns)] * subproblem.unit[: len(columns)]
        if self.is_met(best[None], xi[None], _ROUNDING)[0]:
            return best[self.columns], []
        weights = np.ones(len(self.rows)) if solution.multipliers is None else solution.multipliers
        heavy = np.abs(weights[: len(self.rows)]) > 1e-7 * np.abs(weights).max()
        return best[self.columns], [self._constraints.names.label(row) for row in self.rows[heavy]]

    def _cost(self, columns: Ints) -> Terms:
        """The cost of these decisions. A random factor not yet seen is put at mid-range."""
        support, cost = self._frame.support, self._constraints.cost
        cost = cost.where(np.isin(cost.decision, columns))
        unseen = np.append(support.stage, 0)[cost.random] > self._first
        middle = np.append((support.low + support.high) / 2, 1.0)[cost.random]
        value = cost.value * np.where(unseen, middle, 1.0)
        return replace(cost, random=np.where(unseen, NONE, cost.random), value=value)

    def _weights(self) -> Floats:
        """The weight of each column in the distance. A hidden decision, such as a maximum, has
        none, so that it can follow the others freely."""
        column = find(self.columns, self._terms.decision)
        terms, column = self._terms.where(column >= 0), column[column >= 0]
        magnitude = self._frame.support.magnitude
        sizes = term_sizes(terms, magnitude) * row_factors(terms, magnitude)[terms.row]
        weights = highest(column, sizes, len(self.columns))
        return np.where(self._is_hidden, 0.0, np.where(weights > 0, weights, 1.0))

    def _subproblem(
        self, columns: Ints, weights: Floats, cost: Terms | None = None
    ) -> RemainingProgram:
        """The program of least distance; or, with a `cost`, of least cost within a distance.

        Its given decisions are the targets in x, and then the limit on that distance.
        """
        frame, constraints, count = self._frame, self._constraints, len(columns)
        limit = frame.names.size
        chosen, up, down = limit + 1 + np.arange(3 * count).reshape(3, count)
        number = np.append(np.arange(limit), NONE)
        number[columns] = chosen

        each, deviations = np.tile(np.arange(count), 4), np.concatenate([up, down])
        signs = np.repeat([1.0, -1.0, 1.0, -1.0], count)
        targets = Terms.empty(count).plus(
            each, np.concatenate([chosen, deviations, columns]), signs
        )
        distance = Terms.empty(1).plus(0 * deviations, deviations, np.tile(weights, 2))
        distance = distance.where(distance.value > 0)
        rows = [replace(self._terms, decision=number[self._terms.decision]), targets]
        equal = np.pad(constraints.equal[self.rows], (0, count), constant_values=True)
        if cost is not None:
            rows.append(distance.times(-1.0).plus(np.array([0]), np.array([limit]), 1.0))
            equal = np.append(equal, False)
        free = Free(
            numbers=np.concatenate([chosen, deviations]),
            lower=np.pad(constraints.lower[columns], (0, 2 * count)),
            upper=np.pad(constraints.upper[columns], (0, 2 * count), constant_values=np.inf),
            integer=np.pad(frame.integer[columns], (0, 2 * count)),
        )
        goal = distance if cost is None else replace(cost, decision=number[cost.decision])
        typical = np.zeros((1, limit + 1)), frame.support.magnitude[None]
        return RemainingProgram.of(Terms.stack(rows), equal, goal, free, typical)
