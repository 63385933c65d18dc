"""A false verdict of branch and bound does not become a bound."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from foldwise import lp
from foldwise.lp import algorithms
from foldwise.lp.program import Claim

INF = np.inf
COST, WEIGHT, NEED = np.array([5.0, 7, 9]), np.array([3.0, 5, 7]), 11.0
OPTIMUM = min(COST @ z for z in itertools.product(range(5), repeat=3) if WEIGHT @ z >= NEED - 0.5)
WORSE = np.array([4.0, 0, 0])


def cover(upper, idle_rows=0):
    """Whole items that weigh enough. Rows that never bind make the program large."""
    matrix = sparse.csr_array(np.vstack([WEIGHT, np.ones((idle_rows, 3))]))
    need = np.append(NEED - 0.5, np.zeros(idle_rows))
    box = np.zeros(3), np.full(3, float(upper))
    return lp.Program(COST, matrix, need, need + INF, *box, integer=np.ones(3, dtype=bool))


def mislead(monkeypatch, when):
    """Let branch and bound call a worse point optimal, `when` it has such a program and method."""
    run = algorithms.run

    def false(program, method):
        if program.integer is None or not when(program, method):
            return run(program, method)
        return Claim("optimal", "a lie", WORSE, tree_bound=program.cost @ WORSE)

    monkeypatch.setattr(algorithms, "run", false)


def test_a_false_optimum_after_presolve_is_refuted(monkeypatch):
    mislead(monkeypatch, lambda _, method: "plain" not in method)
    solution = lp.solve(cover(10))
    assert COST @ WORSE > OPTIMUM
    assert (solution.lower, solution.upper) == pytest.approx((OPTIMUM, OPTIMUM))


def test_false_infeasibility_after_presolve_is_refuted(monkeypatch):
    run = algorithms.run
    none = Claim("no optimum", "a lie", tree_bound=1.0)

    def false(program, method):
        return none if method == "branch" else run(program, method)

    monkeypatch.setattr(algorithms, "run", false)
    solution = lp.solve(cover(10))
    assert (solution.lower, solution.upper) == pytest.approx((OPTIMUM, OPTIMUM))


@pytest.mark.parametrize("idle_rows", [0, 1_100])
def test_remote_bounds_never_reach_branch_and_bound(monkeypatch, idle_rows):
    mislead(monkeypatch, lambda program, _: (program.upper == 1e7).any())
    solution = lp.solve(cover(1e7, idle_rows))
    assert (solution.lower, solution.upper) == pytest.approx((OPTIMUM, OPTIMUM))


def test_a_remote_bound_that_matters_is_kept():
    """5,000 of y would cost less than one whole x, but only 2,000 are to be had."""
    program = lp.Program(
        cost=np.array([100, 0.006]),
        matrix=sparse.csr_array([[1, 5e-5]]),
        row_lower=np.array([0.25]),
        row_upper=np.array([INF]),
        lower=np.zeros(2),
        upper=np.array([1, 2_000.0]),
        integer=np.array([True, False]),
    )
    assert lp.solve(replace(program, upper=np.array([1, INF]))).upper == pytest.approx(30)
    solution = lp.solve(program)
    assert (solution.lower, solution.upper) == pytest.approx((100, 100))


@pytest.mark.parametrize("seed", [330, 851, 1025])
def test_bounds_of_ten_million_change_nothing(seed):
    """With these bounds, HiGHS 1.16.0 calls each of these programs infeasible."""
    rng = np.random.default_rng(seed)
    width, height = rng.integers(3, 8), rng.integers(2, 6)
    matrix = rng.integers(-20, 70, (height, width)) * (rng.random((height, width)) < 0.6) * 1.0
    met = matrix @ rng.integers(0, 4, width)
    equal, whole = rng.random(height) < 0.35, (rng.random(width) < 0.75) | (np.arange(width) == 0)
    cost, slack = 1.0 * rng.integers(1, 60, width), rng.integers(0, 9, height)
    rows = sparse.csr_array(matrix), met - ~equal * slack, np.where(equal, met, INF)
    wide, narrow = (
        lp.solve(lp.Program(cost, *rows, np.zeros(width), np.full(width, most), integer=whole))
        for most in (1e7, 900.0)
    )
    assert (wide.lower, wide.upper) == pytest.approx((narrow.upper, narrow.upper))
    assert "Infeasible" not in wide.detail
