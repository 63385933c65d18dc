"""The decisions of some stages that are nearest to their targets, among those that are feasible.

    minimise    weight @ (up + down),   and then the cost, among those that are as near
    subject to  x - up + down == target,  the stages' rows and bounds

A decision's weight is its largest coefficient, so that its unit does not matter.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from foldwise import lp
from foldwise.arrays import Bools, Floats, Ints, highest
from foldwise.canonical.form import EXPECTATION
from foldwise.canonical.stage import Stage
from foldwise.canonical.terms import NONE, Terms
from foldwise.lp.derived import phase_one
from foldwise.lp.persistent import PersistentProgram
from foldwise.policies.constraints import Constraints
from foldwise.policies.evaluator import Frame

_MET, _ROUNDING = 1e-9, 1e-7
"""Shares of a row's terms: a miss that needs no repair, and one that is let pass if none exists."""
_AS_NEAR = 1 + 1e-9


class Nearest:
    """Arguments have one outcome a row: all decisions `x`, and all random values `xi`."""

    def __init__(
        self, frame: Frame, constraints: Constraints, first: int, last: int, row_stage: Ints
    ) -> None:
        """For the stages from `first` to `last`."""
        self._frame, self._constraints, self._first = frame, constraints, first
        own = (first <= row_stage) & (row_stage <= last)
        self.columns = np.flatnonzero((first <= frame.stage) & (frame.stage <= last))
        self.rows, self._terms = np.flatnonzero(own), constraints.rows.rows(own)
        held = self._terms.decision[self._terms.decision != NONE]
        self._earlier = np.setdiff1d(held, self.columns)

    def is_met(self, x: Floats, xi: Floats, tolerance: float = _MET) -> Bools:
        given, own = self._constraints, x[:, self.columns]
        values = self._terms.evaluate(x, xi)
        sizes = replace(self._terms, value=np.abs(self._terms.value)).evaluate(
            np.abs(x), np.abs(xi)
        )
        missed = np.where(given.equal[self.rows], np.abs(values), -values) > tolerance * sizes
        beyond = np.abs(own - own.clip(given.lower[self.columns], given.upper[self.columns]))
        return ~missed.any(axis=1) & (beyond <= tolerance * np.abs(own)).all(axis=1)

    def solve(self, x: Floats, xi: Floats, fixed: Bools) -> tuple[Floats, Bools]:
        """The decisions, with the `fixed` ones as they are in x; and where any exist."""
        stage, weights = self._stage(fixed)
        count, states = len(self.columns), self._states(x)
        points, found = _solutions(stage, states, xi)
        own, costs = np.flatnonzero(found), self._costs()
        if len(own) and len(costs.value):
            states[:, -1] = _AS_NEAR * points[:, count:] @ np.tile(weights, 2)
            program = stage.program
            near = replace(
                program, cost=0 * program.cost, row_lower=np.nan_to_num(program.row_lower, neginf=0)
            )
            cheap, better = _solutions(
                replace(stage, program=near, prices=costs), states[own], xi[own]
            )
            points[own[better]] = cheap[better]
        return points[:, :count], found

    def least_violation(self, x: Floats, xi: Floats) -> tuple[Floats, list[str]]:
        """For one outcome: the decisions that miss the rows least, and the rows in conflict."""
        stage = self._stage(np.zeros(len(self.columns), dtype=bool))[0]
        program = stage.variants(self._states(x[None]), xi[None]).program(stage.program, 0)
        solution, best = lp.solve(phase_one(program)), x.copy()
        if solution.point is not None:
            best[self.columns] = solution.point[: len(self.columns)]
        if self.is_met(best[None], xi[None], _ROUNDING)[0]:
            return best[self.columns], []
        weights = np.ones(len(self.rows)) if solution.multipliers is None else solution.multipliers
        heavy = np.abs(weights[: len(self.rows)]) > 1e-7 * np.abs(weights).max()
        return best[self.columns], [self._constraints.names.label(row) for row in self.rows[heavy]]

    def _states(self, x: Floats) -> Floats:
        """The earlier decisions, the targets, and a limit on the distance from those."""
        return np.column_stack([x[:, self._earlier], x[:, self.columns], np.zeros(len(x))])

    def _costs(self) -> Terms:
        """A price that is not known yet counts as the middle of its range."""
        support, cost = self._frame.support, self._constraints.cost
        cost = cost.where(np.isin(cost.decision, self.columns))
        unseen = np.append(support.stage, 0)[cost.random] > self._first
        middle = np.append((support.low + support.high) / 2, 1.0)[cost.random]
        value = cost.value * np.where(unseen, middle, 1.0)
        size = np.abs(cost.value * np.append(support.magnitude, 1.0)[cost.random]).max(initial=0.0)
        column, none = np.searchsorted(self.columns, cost.decision), np.full(len(value), NONE)
        random = np.where(unseen, NONE, cost.random)
        return Terms(3 * len(self.columns), column, none, random, value / (size or 1.0))

    def _stage(self, fixed: Bools) -> tuple[Stage, Floats]:
        frame, given, columns, terms = self._frame, self._constraints, self.columns, self._terms
        count, height, held = len(columns), len(self.rows), np.isin(terms.decision, columns)
        sizes = np.abs(terms.value) * np.append(frame.support.magnitude, 1.0)[terms.random] * held
        largest = highest(terms.row, sizes, height)
        factor = np.exp2(-np.round(np.log2(np.where(largest > 0, largest, 1.0))))
        own, rest = (terms.times(factor).where(part) for part in (held, ~held))
        own = replace(own, decision=np.searchsorted(columns, own.decision))
        weights = highest(own.decision, (sizes * factor[terms.row])[held], count)
        # A hidden maximum follows its alternatives freely. An expectation stays as it is.
        arrays = frame.names.arrays
        owner = np.repeat(np.arange(len(arrays)), [array.size for array in arrays])[columns]
        hidden = np.array([array.hidden for array in arrays], dtype=bool)[owner]
        fixed = fixed | (hidden & np.array([array.name == EXPECTATION for array in arrays])[owner])
        weights = np.where(hidden, 0.0, np.where(weights > 0, weights, 1.0))
        cell = own.row * count + own.decision
        varying = np.isin(cell, cell[own.random != NONE])
        plain, eye = own.where(~varying), sparse.eye_array(count)
        on_x = sparse.csr_array((plain.value, (plain.row, plain.decision)), shape=(height, count))
        away = sparse.csr_array(-weights[None])
        blocks = [[on_x, None, None], [eye, -eye, eye], [None, away, away]]
        program = lp.Program(
            cost=np.concatenate([np.zeros(count), weights, weights]),
            matrix=sparse.block_array(blocks, format="csr"),
            row_lower=np.append(np.zeros(height + count), -np.inf),
            row_upper=np.concatenate(
                [np.where(given.equal[self.rows], 0, np.inf), np.zeros(count), [np.inf]]
            ),
            lower=np.append(np.where(fixed, -np.inf, given.lower[columns]), np.zeros(2 * count)),
            upper=np.append(
                np.where(fixed, np.inf, given.upper[columns]),
                np.tile(np.where(fixed, 0, np.inf), 2),
            ),
            integer=np.pad(whole, (0, 2 * count))
            if (whole := frame.integer[columns] & ~fixed).any()
            else None,
        )
        earlier = np.where(
            rest.decision == NONE, NONE, np.searchsorted(self._earlier, rest.decision)
        )
        new, size = np.arange(count + 1), height + count + 1
        shift = replace(rest, size=size, decision=earlier).plus(
            height + new, len(self._earlier) + new, np.where(new < count, -1.0, 1.0)
        )
        entries, incoming = np.arange(frame.support.size), len(self._earlier) + count + 1
        return Stage(
            program, shift, Terms.empty(), entries, incoming, new[:0], own.where(varying)
        ), weights


def _solutions(stage: Stage, states: Floats, xi: Floats) -> tuple[Floats, Bools]:
    variants, program = stage.variants(states, xi), stage.program
    if program.integer is None:
        # One fixed start, so that a tie does not depend on which other outcomes are solved.
        kept = PersistentProgram(program)
        kept.start_from(stage.variants(0 * states[:1], 0 * xi[:1]))
        values, claims = kept.upper_bounds(variants)
        return claims.points, np.isfinite(values)
    points, found = np.zeros((len(xi), len(program.cost))), np.zeros(len(xi), dtype=bool)
    for number in range(len(xi)):
        solution = lp.solve(variants.program(program, number))
        if solution.point is not None and solution.upper < np.inf:
            points[number], found[number] = solution.point, True
    return points, found
