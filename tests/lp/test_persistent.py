from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

from foldwise import deadline
from foldwise.lp import Program, persistent
from foldwise.lp.persistent import Claims, PersistentProgram
from foldwise.lp.variants import Variants, feasible_values, proven_constants, tightened

INF = np.inf
NO_COLUMNS = np.zeros(0, dtype=np.int64)


def diet():
    """2 x + 3 y is least at (3, 1), where it is 9."""
    matrix, none = sparse.csr_array([[1.0, 1], [1, 3]]), np.full(2, INF)
    return Program(np.array([2.0, 3]), matrix, np.array([4.0, 6]), none, np.zeros(2), none)


def shifted(shift):
    shift = np.array(shift, dtype=float)
    rows, count = np.arange(shift.shape[1]), len(shift)
    return Variants(rows, shift, np.abs(shift), NO_COLUMNS, np.zeros((count, 0)))


def test_each_change_is_followed_by_a_warm_checked_solve():
    kept, one = PersistentProgram(diet()), np.ones(1)
    values = [kept.solve()]
    kept.add_rows(sparse.csr_array([[0.0, 1]]), 2 * one, INF * one)
    values.append(kept.solve())
    kept.add_columns(sparse.csr_array([[1.0], [0], [0]]), one, 0 * one, INF * one)
    values.append(kept.solve())
    kept.change_bounds(np.array([2]), 0 * one, one)
    values.append(kept.solve())
    kept.change_costs(np.array([0]), one / 2)
    values.append(kept.solve())
    assert {solution.detail for solution in values} == {"warm"}
    for side in ("lower", "upper"):
        assert [getattr(solution, side) for solution in values] == pytest.approx([9, 10, 8, 9, 7])
    kept.change_bounds(np.array([1]), 0 * one, one)
    assert kept.solve().status == "infeasible"


def test_a_false_claim_is_caught_and_the_answer_is_found_again(monkeypatch):
    def lie(self, variants):
        yes = np.ones(len(variants.shift), dtype=bool)
        return Claims(yes, ~yes, np.ones((len(yes), 2)), np.full((len(yes), 2), 3.0))

    monkeypatch.setattr(PersistentProgram, "claims", lie)
    kept, itself = PersistentProgram(diet()), shifted([[0, 0]])
    found = kept.solve().lower, kept.upper_bounds(itself)[0][0], kept.lower_bounds(itself)[0][0]
    assert found == pytest.approx((9, 9, 9))


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
def test_no_unit_changes_a_verdict(unit):
    plain, itself = diet(), shifted([[0, 0]] * 2)
    program = replace(plain, cost=unit * plain.cost, matrix=unit * plain.matrix)
    points = np.array([[3, 1], [3, 1 - 1e-7]]) / unit
    assert feasible_values(program, itself, points) == pytest.approx([9, INF])
    multipliers = np.array([[1.5, 0.5], [1.5 + 1e-9, 0.5]])
    assert proven_constants(program, itself, multipliers, points) == pytest.approx([9, -INF])


@pytest.mark.parametrize("seed", range(6))
def test_many_right_hand_sides_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    matrix, cost = rng.integers(-2, 4, (6, 25)) * 1.0, rng.integers(-1, 5, 25) * 1.0
    upper, equal = np.where(cost > 0, INF, 2.0), np.arange(6) < 3
    ends = np.zeros(6), np.where(equal, 0.0, INF)
    program = Program(cost, sparse.csr_array(matrix), *ends, np.zeros(25), upper)
    variants = shifted(rng.normal(-5, 6, (240, 6)))
    values = PersistentProgram(program).upper_bounds(variants)[0]
    constants, claims = PersistentProgram(program).lower_bounds(variants)
    lower = constants - (claims.multipliers * variants.shift).sum(axis=1)
    assert np.where(claims.no_optimum, INF, lower) == pytest.approx(values)
    for shift, value in zip(variants.shift[::24], values[::24], strict=True):
        rows = -matrix[~equal], shift[~equal], matrix[equal], -shift[equal]
        truth = optimize.linprog(cost, *rows, np.c_[np.zeros(25), upper])
        assert value == pytest.approx(truth.fun if truth.success else INF)


def test_a_long_solve_is_resumed_until_it_ends_or_the_deadline_passes(monkeypatch):
    monkeypatch.setattr(persistent, "_PIVOTS_AT_A_TIME", 2)
    matrix, ones = np.random.default_rng(0).random((30, 30)) + 9 * np.eye(30), np.ones(30)
    program = Program(ones, sparse.csr_array(matrix), ones, INF * ones, 0 * ones, INF * ones)
    solution, optimum = PersistentProgram(program).solve(), optimize.linprog(ones, -matrix, -ones)
    assert (solution.detail, solution.upper) == ("warm", pytest.approx(optimum.fun))
    seconds_left = iter([2, 1, 0])
    monkeypatch.setattr(deadline, "remaining", lambda: next(seconds_left))
    with pytest.raises(deadline.OutOfTime):
        PersistentProgram(program).solve()


def test_a_miss_that_is_small_only_beside_large_data_is_mended():
    variants = shifted([[0, 0]])._replace(folded=np.full((1, 2), 2e7))
    point = np.array([[3 - 1e-4, 1]])
    assert feasible_values(diet(), variants, point) < 9 - 1e-4
    better = tightened(diet(), variants, point, np.array([True]))
    assert 9 - 1e-9 <= feasible_values(diet(), variants, better) <= 9 + 1e-3


@pytest.mark.parametrize("refused", ["row", "column"])
def test_a_change_that_highs_refuses_still_counts(refused):
    kept, one = PersistentProgram(diet()), np.ones(1)
    kept.solve()
    if refused == "row":  # y >= 2, which moves the optimum to (2, 2).
        kept.add_rows(sparse.csr_array([[0, 1e16]]), 2e16 * one, INF * one)
    else:  # A column that is held at 0, and then the same row in plain numbers.
        kept.add_columns(sparse.csr_array([[1e16], [0]]), one, 0 * one, 0 * one)
        kept.add_rows(sparse.csr_array([[0.0, 1, 0]]), 2 * one, INF * one)
    assert (kept.solve().upper, kept.proven()) == pytest.approx((10, 10))
    assert kept.guess()[:2] == pytest.approx([2, 2])
    # With 1 added to its first row, the optimum is at (1, 2).
    assert kept.upper_bounds(shifted([[1.0]]))[0] == pytest.approx([8])
