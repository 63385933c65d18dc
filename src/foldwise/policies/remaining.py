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
from scipy.sparse import csgraph

from foldwise import lp
from foldwise.arrays import Bools, Floats, Ints, find, starts, totals
from foldwise.canonical.terms import NONE, Terms
from foldwise.lp.persistent import PersistentProgram
from foldwise.stages.subproblem import Subproblem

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
    """The places in x of the given decisions that the rows hold. They are the stage's state."""
    unit: Floats
    """A free decision is its column times this."""
    typical: tuple[Floats, Floats]
    """One path. It sets the scale, and every solve starts from its basis, so that a tie does not
    depend on which other paths are solved."""

    @staticmethod
    def of(
        rows: Terms, equal: Bools, cost: Terms, free: Free, typical: tuple[Floats, Floats]
    ) -> "RemainingProgram":
        x, xi = (np.abs(values) for values in typical)
        width, factor = len(free.numbers), np.append(xi[0], 1.0)
        column = find(free.numbers, rows.decision)
        moving, rest = replace(rows, decision=column).where(column >= 0), rows.where(column < 0)
        sizes = sparse.csr_array(
            (np.abs(moving.value) * factor[moving.random], (moving.row, moving.decision)),
            shape=(rows.size, width),
        )
        data = replace(rest, value=np.abs(rest.value)).evaluate(x, xi)[0]
        row_unit, unit = units(sizes, data, free.integer)
        moving = replace(moving, value=moving.value * unit[moving.decision]).times(1 / row_unit)

        column = find(free.numbers, cost.decision)
        costs = Terms(width, column, np.full(len(column), NONE), cost.random, cost.value)
        costs = costs.where(column >= 0).times(unit)
        curvature = np.zeros(width) if free.curvature is None else free.curvature * unit**2
        magnitudes = np.append(np.abs(costs.value) * factor[costs.random], curvature)
        cost_unit = np.median(magnitudes[magnitudes > 0]) if magnitudes.any() else 1.0
        costs = costs.times(1 / cost_unit)

        cell = moving.row * width + moving.decision
        varying = np.isin(cell, cell[moving.random != NONE])
        plain = moving.where(~varying)
        program = lp.Program(
            cost=costs.constant,
            matrix=sparse.csr_array((plain.value, (plain.row, plain.decision)), shape=sizes.shape),
            row_lower=np.zeros(rows.size),
            row_upper=np.where(equal, 0.0, np.inf),
            lower=free.lower / unit,
            upper=free.upper / unit,
            curvature=curvature / cost_unit if curvature.any() else None,
            integer=free.integer if free.integer.any() else None,
        )
        given = np.unique(rest.decision[rest.decision != NONE])
        subproblem = Subproblem(
            program,
            shift=replace(rest, decision=find(given, rest.decision)).times(1 / row_unit),
            random_costs=costs.where(~costs.fixed),
            entries=np.arange(xi.shape[1]),
            incoming=len(given),
            state=given[:0],
            coefficients=moving.where(varying),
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


def units(matrix: sparse.csr_array, data: Floats, integer: Bools) -> tuple[Floats, Floats]:
    """Powers of two for rows and columns that bring coefficients, and then data, near 1."""
    terms = matrix.tocoo()
    real = terms.data != 0
    row, column, size = terms.row[real], terms.col[real], np.log2(np.abs(terms.data[real]))

    def means(group: Ints, values: Floats, count: int) -> Floats:
        return totals(group, values, count) / np.bincount(group, minlength=count).clip(1)

    column_log = np.zeros(len(integer))
    for _ in range(4):
        row_log = means(row, size + column_log[column], len(data))
        column_log = means(column, row_log[row] - size, len(integer))
    # Blocks that share no row or column may be in units that are far apart, so each has its own.
    nodes = len(data) + len(integer)
    links = sparse.csr_array((np.ones(len(row)), (row, len(data) + column)), shape=(nodes, nodes))
    blocks, block = csgraph.connected_components(links, directed=False)
    logs = np.log2(data[data > 0]) - row_log[data > 0]
    shift = _low_typical(block[: len(data)][data > 0], logs, blocks)[block[len(data) :]]
    column_log = np.where(integer, 0.0, column_log + shift)
    row_log = means(row, size + column_log[column], len(data))
    return np.exp2(np.round(row_log)), np.exp2(np.round(column_log))


def _low_typical(group: Ints, logs: Floats, size: int) -> Floats:
    """The lower quartile of each group's logarithms, but not far below their median.

    Small data would vanish into the solver's tolerance, while large ones do little harm. A group
    with no data takes all the data.
    """
    if not len(logs):
        return np.zeros(size)
    counts = np.bincount(group, minlength=size)
    first = np.where(counts > 0, starts(counts)[:-1], len(logs))
    counts = np.where(counts > 0, counts, len(logs))
    ordered = np.append(logs[np.lexsort((logs, group))], np.sort(logs))
    return np.maximum(ordered[first + counts // 4], ordered[first + counts // 2] - 10)
