"""No verdict changes when rows, columns and the objective are rescaled."""

import numpy as np
import pytest
from scipy import optimize, sparse

from foldwise import lp
from foldwise.lp import checks, derived
from foldwise.lp.implied import implied_bounds

INF = np.inf


def covering(rng):
    """A program with no upper bounds, with SciPy's optimum, point and multipliers."""
    matrix = rng.uniform(0.1, 1, (4, 7))
    cost, need = rng.uniform(1, 2, 7), rng.uniform(1, 2, 4)
    truth = optimize.linprog(cost, -matrix, -need)
    rows = sparse.csr_array(matrix), need, np.full(4, INF)
    program = lp.Program(cost, *rows, np.zeros(7), np.full(7, INF))
    return program, truth.fun, truth.x, -truth.ineqlin.marginals


def rescaled(program, row, unit, price):
    return lp.Program(
        price * program.cost * unit,
        sparse.csr_array(row[:, None] * program.matrix.toarray() * unit),
        *(row * side for side in (program.row_lower, program.row_upper)),
        *(side / unit for side in (program.lower, program.upper)),
    )


@pytest.mark.parametrize("seed", range(20))
def test_points_and_bounds_are_judged_alike_in_any_units(seed):
    rng = np.random.default_rng(seed)
    plain, optimum, point, multipliers = covering(rng)
    row, unit, price = (10 ** rng.uniform(-20, 20, size) for size in (4, 7, None))
    program = rescaled(plain, row, unit, price)
    point, multipliers = point / unit, price * multipliers / row
    assert checks.feasible_point(program, (1 - 1e-11) * point) is not None
    assert checks.feasible_point(program, (1 - 1e-7) * point) is None
    bound = checks.proven_bound(program, (1 + 1e-11) * multipliers, point)
    assert bound / price == pytest.approx(optimum)
    assert checks.proven_bound(program, (1 + 1e-7) * multipliers, point) == -INF


@pytest.mark.parametrize("seed", range(10))
def test_conflicts_and_rays_are_judged_alike_in_any_units(seed):
    rng = np.random.default_rng(seed)
    row, unit, price = (10 ** rng.uniform(-20, 20, size) for size in (2, 2, None))
    for excess in (1e-7, 0.0):
        # x - y >= excess and y - x >= 0, and the cost falls by `excess` along x = y.
        matrix, box = sparse.csr_array([[1.0, -1], [-1, 1]]), (np.zeros(2), np.full(2, INF))
        plain = lp.Program(np.array([1, -1 - excess]), matrix, np.array([excess, 0]), box[1], *box)
        program = rescaled(plain, row, unit, price)
        assert checks.is_conflict(program, 1 / row, 1 / unit, checks.TOLERANCE) == (excess > 0)
        ray, weights = np.min(unit) / unit, price / row
        assert checks.is_descent(derived.rays(program), ray, weights) == (excess > 0)


def test_a_reduced_cost_is_charged_at_the_bound_that_a_row_implies():
    # Minimise x - 1.001 y with y <= x <= 1000. The multiplier 1 leaves y a cost of -0.001.
    rows = sparse.csr_array([[1.0, -1]]), np.zeros(1), np.full(1, INF)
    program = lp.Program(np.array([1, -1.001]), *rows, np.zeros(2), np.array([1e3, INF]))
    assert implied_bounds(program)[1] == pytest.approx([1e3, 1e3])
    assert checks.proven_bound(program, np.ones(1), np.zeros(2)) == pytest.approx(-1)
