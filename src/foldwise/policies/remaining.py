"""The program that is left when some decisions are free and all others are given.

    minimise    cost(x, xi) + curvature @ x[free] ** 2
    subject to  rows(x, xi) >= 0 (== 0 where `equal`),  lower <= x[free] <= upper

It is built once, and solved for many paths. The given decisions and the random values of each path
move its right-hand sides, its costs and its coefficients.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise import lp
from foldwise.arrays import Bools, Floats, Ints, find
from foldwise.canonical.terms import NONE, Terms
from foldwise.lp.persistent import PersistentProgram
from foldwise.stages.building import Columns, Rows, build_subproblem
from foldwise.stages.subproblem import Subproblem
from foldwise.stages.units import balanced_units, columns_in_units, term_sizes

_CHUNK_ENTRIES = 2_000_000
"""Columns and terms times paths solved at a time, which bounds the memory."""


class Free(NamedTuple):
    """The free decisions. Each array has one value for each of them."""

    numbers: Ints
    """Their numbers in the terms, in rising order. These need not be places in x."""
    lower: Floats
    upper: Floats
    integer: Bools
    curvature: Floats | None = None


@dataclass(frozen=True, eq=False)
class RemainingProgram:
    """The program above, scaled. Methods take one path a row: decisions `x`, random values `xi`."""

    subproblem: Subproblem
    given: Ints
    """The places in x of the given decisions that the rows hold. The subproblem takes them as its
    incoming state."""
    unit: Floats
    """A free decision is its column times this."""
    typical: tuple[Floats, Floats]
    """One path. It sets the scale, and every solve starts from its basis, so that a tie does not
    depend on which other paths are solved."""

    @staticmethod
    def of(
        rows: Terms, equal: Bools, cost: Terms, free: Free, typical: tuple[Floats, Floats]
    ) -> "RemainingProgram":
        """The program in which the `free` decisions are columns, scaled for the `typical` path."""
        x, xi = (np.abs(values) for values in typical)
        width, magnitude = len(free.numbers), xi[0]
        column = find(free.numbers, rows.decision)
        on_free, on_given = (
            replace(rows, decision=column).where(column >= 0),
            rows.where(column < 0),
        )
        sizes = sparse.csr_array(
            (term_sizes(on_free, magnitude), (on_free.row, on_free.decision)),
            shape=(rows.size, width),
        )
        data = replace(on_given, value=np.abs(on_given.value)).evaluate(x, xi)[0]
        row_unit, unit = balanced_units(sizes, data, free.integer)

        # Row j of `costs` is the cost of column j. Its constant part goes into the program.
        column = find(free.numbers, cost.decision)
        costs = Terms(width, column, np.full(len(column), NONE), cost.random, cost.value)
        costs = costs.where(column >= 0).times(unit)
        unscaled = Columns(np.zeros(width), free.lower, free.upper, free.integer, free.curvature)
        columns, cost_unit = columns_in_units(unscaled, unit, term_sizes(costs, magnitude))
        costs = costs.times(1 / cost_unit)

        given = np.unique(on_given.decision[on_given.decision != NONE])
        on_columns = replace(on_free, value=on_free.value * unit[on_free.decision])
        shift = replace(on_given, decision=find(given, on_given.decision))
        subproblem = build_subproblem(
            columns._replace(cost=costs.constant),
            Rows(
                on_columns.times(1 / row_unit),
                shift.times(1 / row_unit),
                np.zeros(rows.size),
                equal,
            ),
            random_costs=costs.where(~costs.fixed),
            entries=np.arange(xi.shape[1]),
            incoming=len(given),
            state=given[:0],
        )
        return RemainingProgram(subproblem, given, unit, typical)

    @property
    def is_linear(self) -> bool:
        """Whether it has no integers and no squares, so that solves can start warm."""
        return self.subproblem.program.integer is None and self.subproblem.program.curvature is None

    def program(self, x: Floats, xi: Floats) -> lp.Program:
        """The scaled program of a single path."""
        return self.subproblem.variants(x[None, self.given], xi[None]).program(
            self.subproblem.program, 0
        )

    def solve(self, x: Floats, xi: Floats, count: int) -> tuple[Floats, Bools]:
        """The first `count` free decisions on each path, and where an optimum was found."""
        subproblem, points = self.subproblem, np.zeros((len(x), count))
        found = np.zeros(len(x), dtype=bool)
        if self.is_linear:
            kept = PersistentProgram(subproblem.program)
            kept.start_from(subproblem.variants(self.typical[0][:, self.given], self.typical[1]))
            size = len(self.unit) + len(subproblem.shift.value) + len(subproblem.program.row_lower)
            step = _CHUNK_ENTRIES // (size + 1) + 1
            for part in (slice(first, first + step) for first in range(0, len(x), step)):
                values, claims = kept.upper_bounds(
                    subproblem.variants(x[part, self.given], xi[part])
                )
                points[part], found[part] = claims.points[:, :count], np.isfinite(values)
        else:
            for path in range(len(x)):
                solution = lp.solve(self.program(x[path], xi[path]))
                if solution.status == "optimal" and solution.point is not None:
                    points[path], found[path] = solution.point[:count], True
        return points * self.unit[:count], found
