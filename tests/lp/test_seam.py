from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from foldwise import lp
from foldwise.lp import algorithms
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
