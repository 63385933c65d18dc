"""Re-optimising the last decisions in each outcome, with the earlier ones fixed.

    minimise    cost(x, xi) + |s|^2 + sum of weight * loss(x, xi)
    subject to  the rows that hold a free decision, the bounds, and s = squares(x, xi)

Outcomes are solved several at a time, as one block-diagonal program.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from foldwise import lp
from foldwise.arrays import Bools, Floats, Ints, highest
from foldwise.canonical.alike import multiples
from foldwise.canonical.form import Form
from foldwise.canonical.terms import Terms
from foldwise.errors import UnsupportedError
from foldwise.stages.building import Columns, build_program
from foldwise.stages.units import balanced_units, columns_in_units

_BLOCK_NONZEROS = 3_000
"""The size of one program: large enough to spread the solver's fixed cost over many outcomes."""
_ROUNDING = 1e-6
"""A policy may miss a row by this share of the row's terms, and the new decisions may too."""


@dataclass(frozen=True, eq=False)
class Recourse:
    """The program above. In `rows` and `cost` the decisions are x followed by s."""

    free: Ints
    """The places in x of the decisions that are chosen afresh."""
    squares: Terms
    rows: Terms
    equal: Bools
    cost: Terms
    lower: Floats
    upper: Floats
    integer: Bools
    """These three hold one value for each free decision and then each entry of s."""

    @staticmethod
    def of(form: Form) -> "Recourse":
        """Raises `UnsupportedError` where re-optimising would not give a true policy."""
        decisions, last = form.decisions, form.level.max(initial=0)
        free = (form.level == last) & (last > 0)

        def holds_free(terms: Terms) -> Bools:
            return np.append(free, False)[terms.decision]

        held = highest(form.rows.row, holds_free(form.rows), form.rows.size)
        rows = form.rows.rows(held)
        squares = form.squares.rows(
            highest(form.squares.row, holds_free(form.squares), form.squares.size)
        )
        goals = Terms.stack([form.cost, *(risk.loss.times(risk.weight) for risk in form.risks)])
        goals = goals.where(holds_free(goals))
        for terms in (rows, squares, goals):
            _refuse_looking_ahead(form, terms, last)
        for index in form.means.decision[holds_free(form.means)][:1]:
            name = decisions.names.label(index)
            raise _refusal(f"{name} is inside fw.expectation, which ties the outcomes together")
        _refuse_conflicting_terms(goals, squares)
        square_rows = np.arange(squares.size)
        return Recourse(
            free=np.flatnonzero(free),
            squares=squares,
            rows=Terms.stack([rows, squares.plus(square_rows, decisions.size + square_rows, -1.0)]),
            equal=np.pad(form.equal[held], (0, len(square_rows)), constant_values=True),
            cost=Terms.summed(1, 0 * goals.row, goals.decision, goals.random, goals.value),
            lower=np.pad(decisions.lower[free], (0, len(square_rows)), constant_values=-np.inf),
            upper=np.pad(decisions.upper[free], (0, len(square_rows)), constant_values=np.inf),
            integer=np.pad(decisions.integer[free], (0, len(square_rows))),
        )

    @property
    def effort(self) -> int:
        """The work for one outcome, in nonzeros. Integer programs are solved one at a time."""
        size = len(self.rows.value) + len(self.lower) + 1
        return max(size, _BLOCK_NONZEROS) if self.integer.any() else size

    def improve(self, x: Floats, xi: Floats) -> tuple[Floats, Bools]:
        """The best free decisions in each outcome, and where none was found and `x` stands."""
        best, unsolved = x[:, self.free], np.zeros(len(x), dtype=bool)
        step = max(1, _BLOCK_NONZEROS // self.effort)
        blocks = np.split(np.arange(len(x)), np.arange(step, len(x), step))
        while blocks:
            block = blocks.pop()
            program, unit = self._program(x[block], xi[block])
            solution = lp.solve(program)
            if solution.status == "optimal" and solution.point is not None:
                best[block] = (solution.point * unit).reshape(len(block), -1)[:, : len(self.free)]
            elif len(block) > 1:  # One bad outcome spoils its block, so the halves are tried.
                blocks += np.array_split(block, 2)
            else:
                unsolved[block] = True
        return best, unsolved

    def _program(self, x: Floats, xi: Floats) -> tuple[lp.Program, Floats]:
        """The scaled program for some outcomes, and the unit of each of its variables."""
        count, width, rows = len(x), len(self.lower), self.rows
        x = np.hstack([x, self.squares.evaluate(x, xi)])
        column = np.full(x.shape[1] + 1, -1)
        column[self.free] = np.arange(len(self.free))
        column[x.shape[1] - self.squares.size : -1] = np.arange(len(self.free), width)

        def spread(terms: Terms, height: int) -> sparse.csr_array:
            """The terms as a block-diagonal matrix, with one block of this height for each
            outcome."""
            outcome = np.arange(count)[:, None]
            value = terms.value * np.column_stack([xi, np.ones(count)])[:, terms.random]
            row, place = outcome * height + terms.row, outcome * width + column[terms.decision]
            shape = count * height, count * width
            return sparse.csr_array((value.ravel(), (row.ravel(), place.ravel())), shape=shape)

        def sizes(terms: Terms) -> Floats:
            return replace(terms, value=np.abs(terms.value)).evaluate(abs(x), abs(xi)).ravel()

        moving = column[rows.decision] >= 0
        matrix, given = spread(rows.where(moving), rows.size), rows.where(~moving)
        needed, slack = -given.evaluate(x, xi).ravel(), rows.evaluate(x, xi).ravel()
        # Where the policy misses a row by mere rounding, the row is moved by as much. Otherwise
        # the program could be infeasible although the policy's decisions count as feasible.
        slack[np.abs(slack) > _ROUNDING * sizes(rows)] = 0.0
        equal = np.tile(self.equal, count)
        needed += np.where(equal, slack, np.minimum(slack, 0.0))

        unscaled = Columns(
            cost=spread(self.cost, 1).sum(axis=0),
            lower=np.tile(self.lower, count),
            upper=np.tile(self.upper, count),
            integer=np.tile(self.integer, count),
            curvature=np.tile(np.arange(width) >= len(self.free), count).astype(float),
        )
        data = sizes(given)
        row_unit, unit = balanced_units(matrix, data, unscaled.integer)
        columns, _ = columns_in_units(unscaled, unit, np.abs(unscaled.cost) * unit)
        matrix = sparse.csr_array(matrix.multiply(unit).multiply(1 / row_unit[:, None]))
        program = build_program(columns, matrix, needed / row_unit, equal)
        return replace(program, folded=data / row_unit), unit


def _refusal(reason: str) -> UnsupportedError:
    return UnsupportedError(f"Cannot re-optimise: {reason}. Simulate without reoptimize.")


def _refuse_looking_ahead(form: Form, terms: Terms, last: int) -> None:
    for entry in terms.random[np.append(form.space.level, 0)[terms.random] > last][:1]:
        name = form.space.names.label(entry)
        raise _refusal(f"the last decisions would see {name}, which comes after them")


def _refuse_conflicting_terms(goals: Terms, squares: Terms) -> None:
    """Refuse an objective whose terms would pull the last decisions in different directions.

    Risk measures are monotone, so outcomes can be solved apart if the terms are positive multiples
    of each other.
    """
    goals = Terms.summed(goals.size, goals.row, goals.decision, goals.random, goals.value)
    used = np.unique(goals.row)
    leader, factor = multiples(goals)
    risky = (used > 0).any()
    if risky and (squares.size or (leader[used] != used[0]).any() or (factor[used] <= 0).any()):
        raise _refusal(
            "fw.cvar or fw.worst_case weighs the last decisions differently from the rest of "
            "the objective, so no outcome has a best choice of its own"
        )
