"""Does the compiled simplex method agree with HiGHS on seeded programs?

    python -m benchmarks.simplex_agreement 100000

Each program is made with moderate numbers, and HiGHS solves three variants of it. The
compiled method gets them with no fall-back, and half the time with rows and columns rescaled by up
to a million either way, which changes no optimum. It may decline, but it must never contradict.
"""

import sys
from collections import Counter
from dataclasses import replace
from functools import cache

import highspy
import numpy as np
from scipy import sparse

from foldwise.lp import pooled_checks
from foldwise.lp.compiled import loading
from foldwise.lp.compiled.state import NO_OPTIMUM, OPTIMAL
from foldwise.lp.compiled_simplex import CompiledSimplex
from foldwise.lp.dense_core import dense_core
from foldwise.lp.pooled import ColumnPool, PooledProgram, RowPool
from foldwise.lp.program import Program
from foldwise.lp.variants import Cells, Variants


def seeded(seed: int, count: int = 3) -> tuple[PooledProgram, Variants]:
    """A program and its variants. Small whole numbers make half of them highly degenerate."""
    rng = np.random.default_rng(seed)
    whole_numbers, largest = rng.random() < 0.5, rng.choice([4, 12, 30], p=[0.3, 0.6, 0.1])

    def numbers(*shape: int) -> np.ndarray:
        return rng.integers(-2, 3, shape).astype(float) if whole_numbers else rng.normal(size=shape)

    def gaps(size: int) -> np.ndarray:
        return np.abs(numbers(size)) * (rng.random(size) < 0.7)

    def some(size: int, most: int) -> np.ndarray:
        return rng.permutation(size)[: rng.integers(0, most + 1)]

    def bounds_around(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size, missing = len(values), rng.choice([0.0, 0.3, 0.6])
        lower = np.where(rng.random(size) < missing, -np.inf, values - gaps(size))
        return lower, np.where(rng.random(size) < missing, np.inf, values + gaps(size))

    def prices_for(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        least, most = np.where(upper < np.inf, -9, 0), np.where(lower > -np.inf, 9, 0)
        return np.clip(numbers(len(lower)), least, most)

    # The data are built around a feasible point and feasible multipliers, and sometimes spoilt.
    height, width = rng.integers(0, largest), rng.integers(0, 2 * largest)
    matrix = numbers(height, width) * (rng.random((height, width)) < rng.choice([0.2, 0.5, 1.0]))
    if height > 1 and rng.random() < 0.2:
        matrix[0] = matrix[1]
    point = numbers(width)
    (lower, upper), (row_lower, row_upper) = bounds_around(point), bounds_around(matrix @ point)
    multipliers = prices_for(row_lower, row_upper)
    cost = multipliers @ matrix + prices_for(lower, upper)
    row_pool = column_pool = None
    if rng.random() < 0.5:
        columns, size = some(width, 6), rng.integers(0, 80)
        entries = numbers(size, len(columns))
        row_pool = RowPool(columns, entries, entries @ point[columns] - gaps(size))
        cost[columns] += gaps(min(size, 3)) @ entries[:3]
    if rng.random() < 0.5:
        rows, size = some(height, 6), rng.integers(0, 80)
        entries = numbers(size, len(rows))
        column_pool = ColumnPool(rows, entries, entries @ multipliers[rows] + gaps(size))
        used = gaps(min(size, 3)) @ entries[:3]
        row_lower[rows] += used
        row_upper[rows] += used
    if rng.random() < 0.15:
        cost = numbers(width)
    core = Program(cost, sparse.csr_array(matrix), row_lower, row_upper, lower, upper, offset=1.5)

    rows, columns = some(height, 4), some(width, rng.choice([0, 4]))
    shift = numbers(count, len(rows)) * rng.choice([0.0, 0.25, 1.0], (count, 1))
    costs = cost[columns] + numbers(count, len(columns)) * rng.choice([0.0, 0.5], (count, 1))
    empty, cells = np.argwhere(matrix == 0), None
    if rng.random() < 0.3:
        places = empty[some(len(empty), 4)]
        cells = Cells(places[:, 0], places[:, 1], 0.5 * numbers(count, len(places)))
    variants = Variants(rows, shift, np.abs(shift), columns, costs, cells)
    return PooledProgram(core, row_pool, column_pool), variants


def rescaled(
    program: PooledProgram, variants: Variants, seed: int
) -> tuple[PooledProgram, Variants]:
    """The same in other units, for every row and every column."""
    rng, core = np.random.default_rng([seed, 1]), program.core
    spread = rng.choice([2, 4, 6])
    by_row, by_column, by_pool_row, by_pool_column = (
        10 ** rng.uniform(-spread, spread, size) for size in core.matrix.shape + program.pool_sizes
    )
    core = replace(
        core,
        cost=core.cost * by_column,
        matrix=sparse.csr_array(by_row[:, None] * core.matrix.toarray() * by_column),
        row_lower=core.row_lower * by_row,
        row_upper=core.row_upper * by_row,
        lower=core.lower / by_column,
        upper=core.upper / by_column,
    )
    row_pool, column_pool, cells = program.rows, program.columns, variants.cells
    if row_pool:
        entries = by_pool_row[:, None] * row_pool.matrix * by_column[row_pool.columns]
        row_pool = RowPool(row_pool.columns, entries, row_pool.lower * by_pool_row)
    if column_pool:
        entries = by_pool_column[:, None] * column_pool.matrix * by_row[column_pool.rows]
        column_pool = ColumnPool(column_pool.rows, entries, column_pool.cost * by_pool_column)
    if cells:
        cells = cells._replace(value=cells.value * by_row[cells.row] * by_column[cells.column])
    shift, cost = (
        variants.shift * by_row[variants.rows],
        variants.cost * by_column[variants.columns],
    )
    variants = variants._replace(shift=shift, folded=np.abs(shift), cost=cost, cells=cells)
    return PooledProgram(core, row_pool, column_pool), variants


def optima(program: PooledProgram, variants: Variants) -> np.ndarray:
    """By HiGHS: infinity if infeasible, minus infinity if unbounded, and NaN if it cannot tell."""
    core, (more_rows, more_columns) = program.core, program.pool_sizes
    height, width = core.matrix.shape
    # The last column is idle. It is there because HiGHS judges no program without any.
    matrix = np.pad(core.matrix.toarray(), ((0, more_rows), (0, more_columns + 1)))
    cost, row_lower = core.cost, core.row_lower
    if program.rows:
        matrix[height:, program.rows.columns] = program.rows.matrix
        row_lower = np.append(row_lower, program.rows.lower)
    if program.columns:
        matrix[program.columns.rows, width:-1] = program.columns.matrix.T
        cost = np.append(cost, program.columns.cost)
    cost, lower = np.append(cost, 0.0), np.append(core.lower, np.zeros(more_columns + 1))
    upper = np.append(core.upper, np.full(more_columns + 1, np.inf))
    row_upper = np.append(core.row_upper, np.full(more_rows, np.inf))
    shift, found = np.zeros(len(matrix)), []
    for number in range(len(variants.shift)):
        shift[variants.rows], cost[variants.columns] = variants.shift[number], variants.cost[number]
        if cells := variants.cells:
            matrix[cells.row, cells.column] = cells.value[number]
        found.append(_optimum(cost, lower, upper, matrix, row_lower - shift, row_upper - shift))
    return np.array(found) + core.offset


@cache
def _highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    return highs


def _optimum(cost, lower, upper, matrix, row_lower, row_upper) -> float:
    highs, (row, column) = _highs(), np.nonzero(matrix)
    highs.clearModel()
    highs.addVars(len(cost), lower, upper)
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    starts = np.searchsorted(row, np.arange(len(matrix)))
    highs.addRows(len(matrix), row_lower, row_upper, len(row), starts, column, matrix[row, column])
    highs.run()
    verdicts = {"kOptimal": highs.getObjectiveValue(), "kInfeasible": np.inf, "kUnbounded": -np.inf}
    return verdicts.get(highs.getModelStatus().name, np.nan)


def outcomes(seed: int) -> list[str]:
    """What happened to each variant of one program. A contradiction begins with WRONG."""
    program, variants = seeded(seed)
    truths = optima(program, variants)
    if seed % 2:
        program, variants = rescaled(program, variants, seed)
    core, kernel = dense_core(program.core), loading.load()
    assert kernel is not None, "The simplex method could not be compiled."
    simplex = CompiledSimplex(kernel, program, core)
    if seed % 3 == 0:
        simplex.solve(variants.take(np.array([2])))
        simplex.fix_start()
    with np.errstate(all="ignore"):
        solved = pooled_checks.tidied(program, core, simplex.solve(variants))
        uppers = pooled_checks.values_and_misses(program, core, variants, solved)[0]
        constants = pooled_checks.proven_constants(program, core, variants, solved)
    lowers = constants - np.vecdot(solved.multipliers[:, variants.rows], variants.shift)
    return list(map(_outcome, truths, solved.verdicts, lowers, uppers))


def _outcome(truth: float, verdict: int, lower: float, upper: float) -> str:
    if np.isnan(truth):
        return "HiGHS could not tell"
    if verdict == NO_OPTIMUM:
        return {np.inf: "infeasible", -np.inf: "unbounded"}.get(truth, "WRONG: it has an optimum")
    if verdict != OPTIMAL:
        return "declined"
    allowed = 1e-6 * (1 + abs(truth)) if np.isfinite(truth) else 0.0
    if lower > truth + allowed or upper < truth - allowed:
        return "WRONG: a false bound"
    if np.isinf(lower) or np.isinf(upper):
        return "failed a check"
    return "optimal" if upper - lower <= allowed else "WRONG: not optimal"


def main(count: int, first: int = 0) -> int:
    tally: Counter[str] = Counter()
    for seed in range(first, first + count):
        found = outcomes(seed)
        tally.update(found)
        if not {"optimal", "infeasible", "unbounded"}.issuperset(found):
            print(f"seed {seed}: {', '.join(found)}", flush=True)
    for outcome, times in tally.most_common():
        print(f"{times:8} {outcome}")
    return int(any(outcome.startswith("WRONG") for outcome in tally))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
