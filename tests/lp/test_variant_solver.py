import pickle
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from benchmarks.simplex_agreement import optima, outcomes, seeded
from foldwise import deadline
from foldwise.lp.compiled import loading
from foldwise.lp.compiled.state import DECLINED, OPTIMAL
from foldwise.lp.compiled_simplex import CompiledSimplex
from foldwise.lp.pooled import ColumnPool, PooledProgram, RowPool, pooled
from foldwise.lp.program import Program
from foldwise.lp.variant_solver import VariantSolver, suits_compiled
from foldwise.lp.variants import Variants, rows_met

INF, NONE = np.inf, np.zeros(0, dtype=np.int64)
GRID = np.linspace(0, 10, 101)


def shifts(rows, shift):
    shift = np.array(shift, float)
    return Variants(np.array(rows), shift, np.abs(shift), NONE, shift[:, :0])


def with_cuts(upper=10.0):
    """Minimise theta, above the tangents of x**2 at the GRID, where x is minus the shift."""
    zero, bounds = np.zeros(1), (np.array([0, -INF]), np.array([upper, INF]))
    core = Program(np.array([0.0, 1]), sparse.csr_array([[1.0, 0]]), zero, zero, *bounds)
    tangents = np.column_stack([-2 * GRID, np.ones(len(GRID))])
    return PooledProgram(core, RowPool(np.arange(2), tangents, -(GRID**2)))


def with_points():
    """The cheapest mixture of points of the GRID, each at its square, that is minus the shift."""
    sides, none = np.array([0.0, 1]), np.zeros(0)
    core = Program(none, sparse.csr_array((2, 0)), sides, sides, none, none)
    points = np.column_stack([GRID, np.ones(len(GRID))])
    return PooledProgram(core, None, ColumnPool(np.arange(2), points, GRID**2))


def lower_values(solver, variants):
    constants, answers = solver.lower_bounds(variants)
    return constants - np.vecdot(answers.multipliers[:, variants.rows], variants.shift)


def dense(answers):
    return [part.toarray() if sparse.issparse(part) else part for part in answers]


@pytest.mark.parametrize("compiled", [False, True])
def test_cuts_and_points_enclose_a_parabola_as_closely_as_their_grid_allows(compiled):
    x = np.array([3.05, 0.55, 11.0, 9.95])
    variants, inside = shifts([0], -x[:, None]), x < 10
    for program, error in (with_cuts(), -0.0025), (with_points(), 0.0025):
        solver = VariantSolver(program, compiled)
        values, answers = solver.upper_bounds(variants, tight=True)
        assert values == pytest.approx(np.where(inside, x**2 + error, INF))
        assert answers.objectives == pytest.approx(values)
        assert lower_values(solver, variants) == pytest.approx(np.where(inside, values, -INF))
        assert (answers.optimal == inside).all() and (answers.no_optimum == ~inside).all()
        assert (solver.compiled, solver.fallbacks) == (compiled, 0)
    assert answers.pool_weights @ GRID == pytest.approx(x * inside)


def test_the_compiled_method_agrees_with_highs_by_itself():
    found = Counter(outcome for seed in [*range(600), 985] for outcome in outcomes(seed))
    left = sum(
        found.pop(name, 0) for name in ("declined", "failed a check", "HiGHS could not tell")
    )
    assert set(found) == {"optimal", "infeasible", "unbounded"} and left < 0.01 * found.total()


def test_answers_are_those_of_the_whole_program():
    for seed in range(60):
        program, variants = seeded(seed)
        values, answers = VariantSolver(program, True).upper_bounds(variants, tight=True)
        whole, solved = program.whole(), answers.optimal
        points = np.hstack([answers.points, answers.pool_weights.toarray()])
        assert rows_met(whole, variants, points, 1e-12)[solved].all()
        costs = whole.offset + np.vecdot(variants.costs(whole), points)
        assert values[solved] == pytest.approx(costs[solved])
        if not variants.cells and not len(variants.columns):
            multipliers = np.hstack([answers.multipliers, answers.pool_multipliers.toarray()])
            reduced = (whole.cost - multipliers @ whole.matrix)[solved]
            assert (reduced[:, whole.upper == INF] > -1e-9).all()


def test_a_constant_holds_at_other_shifts():
    for seed in range(30):
        program, variants = seeded(seed, 4)
        first = variants.take(np.zeros(4, dtype=int))
        constants, answers = VariantSolver(program, True).lower_bounds(first)
        planes = constants[0] - variants.shift @ answers.multipliers[0, variants.rows]
        assert (planes <= optima(program, first._replace(shift=variants.shift)) + 1e-7).all()


@pytest.mark.parametrize("method", ["lower_bounds", "upper_bounds"])
def test_after_a_fixed_start_an_answer_depends_on_its_own_variant_alone(method):
    for seed in range(40):
        program, variants = seeded(seed, 9)
        one, other = VariantSolver(program, True), VariantSolver(program, True)
        for solver in one, other:
            solver.start_from(variants.take(np.array([0])))
        bounds, answers = getattr(one, method)(variants)
        for which in np.array([7]), np.array([8, 2, 5]), np.array([3]):
            some_bounds, some = getattr(other, method)(variants.take(which))
            for whole, part in zip(
                [bounds, *dense(answers)], [some_bounds, *dense(some)], strict=True
            ):
                assert np.array_equal(whole[which], part)


def test_a_batch_leaves_no_shift_cost_or_cell_behind():
    for seed in range(40):
        program, variants = seeded(seed)
        solver, itself = VariantSolver(program, True), shifts(NONE, np.zeros((1, 0)))
        solver.claims(variants)
        truth = optima(program, itself)[0]
        assert solver.upper_bounds(itself)[0][0] == pytest.approx(INF if truth == -INF else truth)


def test_threads_get_the_same_answers():
    program, variants = (
        with_points(),
        shifts([0], -np.random.default_rng(0).uniform(0, 10, (1500, 1))),
    )
    with ThreadPoolExecutor(3) as pool:
        found = list(
            pool.map(lambda _: VariantSolver(program, True).upper_bounds(variants)[0], range(3))
        )
    assert np.isfinite(found[0]).all() and all(np.array_equal(found[0], other) for other in found)


def _scaled(factor):
    return lambda values, rng: values * factor


def _here_and_there(value):
    return lambda values, rng: np.where(rng.random(values.shape) < 0.3, value, values)


CORRUPTIONS = {
    "negated": _scaled(-1),
    "zero": _scaled(0),
    "a little too small": _scaled(1 - 1e-5),
    "a little too large": _scaled(1 + 1e-5),
    "overflowing": _scaled(1e307),
    "not numbers": _here_and_there(np.nan),
    "infinite": _here_and_there(INF),
    "negative": _here_and_there(-1000),
    "noisy": lambda values, rng: values + rng.normal(size=values.shape),
    "shuffled": lambda values, rng: rng.permutation(values.ravel()).reshape(values.shape),
}


@pytest.fixture(scope="module")
def known():
    cases = [seeded(seed) for seed in range(14)]
    cases += [(program, shifts([0], [[-3.05], [-11]])) for program in (with_cuts(), with_points())]
    return [(program, variants, optima(program, variants)) for program, variants in cases]


@pytest.mark.parametrize("corruption", CORRUPTIONS)
def test_corrupted_answers_give_no_false_bound(corruption, known, monkeypatch):
    honest, rng = CompiledSimplex.solve, np.random.default_rng(0)

    def lying(simplex, variants):
        solved = honest(simplex, variants)
        solved.verdicts[:] = OPTIMAL
        parts = [solved.points, solved.multipliers, *solved.rows, *solved.columns]
        with np.errstate(all="ignore"):
            for number in victims:
                parts[number][:] = CORRUPTIONS[corruption](parts[number], rng)
            solved.objectives[:] = rng.normal(size=len(solved.objectives))
        return solved

    monkeypatch.setattr(CompiledSimplex, "solve", lying)
    caught = 0
    for victims in [0, 1], [2, 4], [3, 5], range(6):  # noqa: B007, since `lying` reads it
        for program, variants, truths in known:
            solver, allowed = VariantSolver(program, True), 1e-7
            assert (lower_values(solver, variants) <= truths + allowed).all()
            assert (solver.upper_bounds(variants)[0] >= truths - allowed).all()
            caught += solver.fallbacks
    assert caught


@pytest.mark.parametrize("huge", [1e12, 1e15, 1e18])
def test_huge_values_that_cancel_excuse_nothing(huge, monkeypatch):
    honest = CompiledSimplex.solve

    def lying(simplex, variants):
        solved = honest(simplex, variants)
        solved.points[:], solved.multipliers[:] = [huge, huge, 0], [huge, -huge, 0]
        return solved

    monkeypatch.setattr(CompiledSimplex, "solve", lying)
    # With x - y = z, said twice, and z between 1 and 2, the optimum is 1 or -2 as z costs 1 or -1.
    matrix, free = sparse.csr_array([[1.0, -1, -1], [1, -1, -1], [1, -1, 0]]), np.full(3, INF)
    sides = np.array([0.0, 0, 1]), np.array([0.0, 0, 2])
    for cost, optimum in (1.0, 1), (-1.0, -2):
        core = Program(np.array([0, 0, cost]), matrix, *sides, -free, free)
        solver, itself = VariantSolver(PooledProgram(core), True), shifts([2], [[0.0]])
        assert lower_values(solver, itself) == pytest.approx(optimum)
        assert solver.upper_bounds(itself)[0] == pytest.approx(optimum)


def test_what_is_declined_goes_to_highs(monkeypatch):
    honest = CompiledSimplex.solve

    def declining(simplex, variants):
        solved = honest(simplex, variants)
        solved.verdicts[::2] = DECLINED
        return solved

    monkeypatch.setattr(CompiledSimplex, "solve", declining)
    x, solver = np.array([1.05, 2.05, 12, 4.05, 5.05]), VariantSolver(with_points(), True)
    values, answers = solver.upper_bounds(shifts([0], -x[:, None]))
    assert values == pytest.approx(np.where(x < 10, x**2 + 0.0025, INF))
    assert answers.pool_weights @ GRID == pytest.approx(x * (x < 10))
    assert answers.no_optimum.tolist() == (x > 10).tolist() and solver.fallbacks == 3


def test_a_point_that_only_just_passes_is_mended_on_request(monkeypatch):
    honest = CompiledSimplex.solve

    def sloppy(simplex, variants):
        solved = honest(simplex, variants)
        solved.columns.amounts[:] *= 1 - 1e-10
        return solved

    monkeypatch.setattr(CompiledSimplex, "solve", sloppy)
    solver, variants = VariantSolver(with_points(), True), shifts([0], [[-3.05]])
    loose, tight = (solver.upper_bounds(variants, tight)[1].pool_weights.sum() for tight in (0, 1))
    assert abs(tight - 1) < 3e-12 < abs(loose - 1) and solver.fallbacks == 0


@pytest.mark.parametrize("upper", [1e9, 1e19, 1e30])
def test_a_remote_bound_does_not_weaken_the_proof(upper):
    solver = VariantSolver(with_cuts(upper), True)
    assert lower_values(solver, shifts([0], [[-3.05]])) == pytest.approx(9.3, rel=1e-11)
    assert solver.fallbacks == 0


def test_a_state_that_is_infeasible_only_by_rounding_is_solved():
    solver = VariantSolver(with_cuts(), True)
    values, _ = solver.upper_bounds(shifts([0], [[-10 * (1 + 1e-12)], [-10.001]]))
    assert values == pytest.approx([100, INF]) and solver.fallbacks == 0


def test_bad_input_never_reaches_the_machine_code():
    program = with_cuts()
    solver = VariantSolver(program, True)
    with pytest.raises(ValueError, match="indices from 0 to 0"):
        solver.claims(shifts([1], [[0.0]]))
    with pytest.raises(ValueError, match="shape"):
        solver.claims(shifts([0], [[0.0, 1.0]]))
    with pytest.raises(ValueError, match="indices from 0 to 1"):
        VariantSolver(replace(program, rows=program.rows._replace(columns=np.array([0, -1]))), True)
    endless = program.rows._replace(lower=np.append(program.rows.lower[:-1], -INF))
    assert not VariantSolver(replace(program, rows=endless), True).compiled
    assert not len(solver.lower_bounds(shifts([0], np.zeros((0, 1))))[0])


def test_large_whole_number_and_contradictory_cores_are_left_to_highs():
    core, ones = with_cuts().core, np.ones(2000)
    assert suits_compiled(core)
    assert not suits_compiled(replace(core, integer=np.array([True, False])))
    assert not suits_compiled(replace(core, upper=np.array([-1, INF])))
    assert not suits_compiled(Program(ones, sparse.eye_array(2000).tocsr(), ones, ones, ones, ones))


def test_highs_takes_over_if_there_is_no_machine_code(monkeypatch):
    monkeypatch.setattr(loading, "load", lambda: None)
    solver = VariantSolver(with_cuts(), True)
    assert not solver.compiled
    assert solver.upper_bounds(shifts([0], [[-3.0]]))[0] == pytest.approx(9)


def test_the_deadline_is_kept():
    solver = VariantSolver(with_cuts(), True)
    with deadline.allow(0), pytest.raises(deadline.OutOfTime):
        solver.claims(shifts([0], [[-3.0]]))


def test_what_is_cached_for_a_core_stays_out_of_its_pickle():
    program = with_cuts()
    before = pickle.dumps(program)
    VariantSolver(program, True).lower_bounds(shifts([0], [[-3.0]]))
    assert pickle.dumps(program) == before


def test_pools_found_in_a_plain_program_make_up_the_same_program():
    sizes = []
    for seed in range(80):
        program, variants = seeded(seed)
        plain, cells = program.whole(), variants.cells
        rows = np.append(variants.rows, cells.row if cells else NONE)
        columns = np.append(variants.columns, cells.column if cells else NONE)
        found, row_order, column_order = pooled(plain, rows, columns)
        whole = found.whole()
        assert (row_order[rows] == rows).all() and (column_order[columns] == columns).all()
        assert (whole.matrix != plain.matrix[row_order][:, column_order]).nnz == 0
        for name in "cost", "lower", "upper", "row_lower", "row_upper":
            order = row_order if name.startswith("row") else column_order
            assert np.array_equal(getattr(whole, name), getattr(plain, name)[order])
        sizes += zip(program.pool_sizes, found.pool_sizes, strict=True)
    assert all(found >= 0.9 * given for given, found in sizes if given > 40)
