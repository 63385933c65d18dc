from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

from foldwise import lp
from foldwise.lp import algorithms
from foldwise.lp.block_ipm import fronts
from foldwise.lp.block_ipm.factor import Factor
from foldwise.lp.program import Claim, Program

INF = np.inf


def program(cost, matrix, row_lower, lower=0.0, upper=INF, **more):
    """Minimise `cost @ z` with `matrix @ z >= row_lower`."""
    cost, row_lower = np.array(cost, float), np.array(row_lower, float)
    box = (np.full(len(cost), bound, float) for bound in (lower, upper))
    matrix = sparse.csr_array(np.array(matrix, float))
    return Program(cost, matrix, row_lower, np.full(len(row_lower), INF), *box, **more)


DIET = program([2, 3], [[1, 1], [1, 3]], [4, 6])  # 9, at (3, 1)


@pytest.mark.parametrize("method", ["simplex", "ipx", "hipo", "crossover", "clarabel", "block ipm"])
def test_every_method_gives_checked_values_and_prints_nothing(method, capfd):
    solution = lp.solve(replace(DIET, tiers=np.zeros(4, dtype=int)), [method])
    assert solution.detail.count(":") == 1
    assert (solution.lower, solution.upper) == pytest.approx((9, 9))
    assert solution.multipliers == pytest.approx([1.5, 0.5])
    assert capfd.readouterr() == ("", "")


def lie(monkeypatch, point, multipliers, only=None):
    run = algorithms.run
    claim = Claim("optimal", "a lie", np.array(point, float), np.array(multipliers, float))
    silence = Claim("stopped", "no answer")

    def lying(case, method):
        if only not in (None, method):
            return run(case, method)
        return claim if case is DIET else silence

    monkeypatch.setattr(algorithms, "run", lying)


def test_a_false_claim_gives_no_bound(monkeypatch):
    lie(monkeypatch, [1, 1], [3, 3])
    solution = lp.solve(DIET)
    assert (solution.status, solution.lower, solution.upper) == ("failed", 0, INF)  # As costs >= 0.


def test_an_unfinished_solve_gives_the_bounds_that_its_point_proves(monkeypatch):
    lie(monkeypatch, [6, 0], [2, 0])
    solution = lp.solve(DIET)
    assert (solution.status, solution.lower, solution.upper) == ("failed", pytest.approx(8), 12)


def test_a_failing_method_is_followed_by_another(monkeypatch):
    lie(monkeypatch, [1, 1], [3, 3], only="hipo")
    assert lp.solve(DIET, ["hipo"]).upper == pytest.approx(9)


def test_a_claim_of_infeasibility_is_not_believed(monkeypatch):
    run, claim = algorithms.run, Claim("no optimum", "presolve says so")
    monkeypatch.setattr(
        algorithms, "run", lambda p, m: claim if p is DIET and m == "simplex" else run(p, m)
    )
    assert lp.solve(DIET).upper == pytest.approx(9)


@pytest.mark.parametrize(
    ("case", "status"),
    [
        (program([1], [[1], [-1]], [2, -1]), "infeasible"),
        (program([-1, 0], [[0, 1], [0, -1]], [2, -1]), "infeasible"),
        (program([-1, 0], [[1, -1]], [0]), "unbounded"),
        (program([1], [[2], [-2]], [1, -1], integer=np.array([True])), "infeasible"),
        (program([-1, 1], [[1, 1]], [0], curvature=np.array([0.0, 1.0])), "unbounded"),
    ],
)
def test_programs_with_no_optimum(case, status):
    assert lp.solve(case).status == status


def block_angular(rng, blocks=5, rows=6, columns=14, links=3):
    parts = [sparse.random_array((rows, columns), density=0.4, rng=rng) for _ in range(blocks)]
    linking = sparse.random_array((links, blocks * columns), density=0.5, rng=rng)
    matrix = sparse.vstack([sparse.block_diag(parts), linking], format="csr")
    return matrix, np.repeat([0, 0, 1], [blocks * columns, blocks * rows, links])


@pytest.mark.parametrize("peel", [False, True])
def test_the_staged_factor_solves_the_system(monkeypatch, peel):
    if peel:
        for name in ("_WORTHWHILE", "_BATCH", "_SCATTER"):
            monkeypatch.setattr(fronts, name, 0.01)
    rng = np.random.default_rng(1)
    matrix, tiers = block_angular(rng, rows=30, columns=20)
    is_row = np.arange(len(tiers)) >= matrix.shape[1]
    diagonal = np.where(is_row, 1.0, -1.0) * 10 ** rng.uniform(-2, 2, len(tiers))
    factor = Factor(matrix, fronts.batches(matrix, 2 * tiers + is_row, INF))
    factor.refactor(diagonal)
    whole = sparse.block_array([[None, matrix.T], [matrix, None]]).toarray() + np.diag(diagonal)
    target = rng.normal(size=len(tiers))
    assert factor.solve(target) == pytest.approx(np.linalg.solve(whole, target), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_the_staged_method_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    matrix, tiers = block_angular(rng)
    rows, columns = matrix.shape
    inside = rng.uniform(0, 2, columns)
    equal, target = rng.random(rows) < 0.5, matrix @ inside
    lower = np.where(rng.random(columns) < 0.1, inside, 0.0)
    upper = np.where(lower > 0, inside, rng.choice([3.0, 50.0], columns))
    cost = rng.normal(size=columns)
    truth = optimize.linprog(
        cost, -matrix[~equal], -target[~equal], matrix[equal], target[equal], np.c_[lower, upper]
    )
    case = Program(cost, matrix, target, np.where(equal, target, INF), lower, upper, tiers=tiers)
    solution = lp.solve(case, ["block ipm"])
    assert solution.detail.startswith("block ipm") and ";" not in solution.detail
    assert (solution.lower, solution.upper) == pytest.approx((truth.fun, truth.fun))
