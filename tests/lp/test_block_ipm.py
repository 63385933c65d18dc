import numpy as np
import pytest
from scipy import optimize, sparse

from foldwise import lp
from foldwise.lp.block_ipm import batches, fronts, kernels
from foldwise.lp.block_ipm.factor import Factor
from foldwise.lp.program import Program

INF = np.inf


def block_angular(rng, blocks=5, rows=6, columns=14, links=3):
    parts = [sparse.random_array((rows, columns), density=0.4, rng=rng) for _ in range(blocks)]
    linking = sparse.random_array((links, blocks * columns), density=0.5, rng=rng)
    matrix = sparse.vstack([sparse.block_diag(parts), linking], format="csr")
    return matrix, np.repeat([0, 0, 1], [blocks * columns, blocks * rows, links])


def staircase(rng, blocks=12, rows=9, columns=20, links=30):
    """Blocks of several sizes. Most meet the last few linking rows, and some any few."""
    parts, linking = [], []
    for block in range(blocks):
        parts.append(sparse.random_array((rows - block % 3, columns), density=0.5, rng=rng))
        met = np.arange(links) >= 2 * block if block % 4 else rng.random(links) < 0.3
        linking.append(met[:, None] * rng.random((links, columns)) * (rng.random(columns) < 0.3))
    matrix = sparse.vstack([sparse.block_diag(parts), np.hstack(linking)], format="csr")
    return matrix, (np.arange(sum(matrix.shape)) >= sum(matrix.shape) - links).astype(int)


@pytest.fixture(params=["small fronts", "large fronts", "peeled", "single precision"])
def way(request, monkeypatch):
    """Tiny programs are made to take each of the ways that large ones do."""
    if request.param == "peeled":
        for name in ("_WORTHWHILE", "CALL", "SCATTER"):
            monkeypatch.setattr(fronts, name, 0.01)
    elif request.param == "small fronts":
        monkeypatch.setattr(batches, "FLOPS", 1e-3)
        monkeypatch.setattr(batches, "_IN_CACHE", 2_000)
        monkeypatch.setattr(kernels, "_FEW_PRODUCTS", 300)
    else:
        monkeypatch.setattr(batches, "CALL", 30.0)
        monkeypatch.setattr(kernels, "_HEAVY", 0 if request.param == "single precision" else INF)
    return request.param


@pytest.mark.parametrize("pattern", [block_angular, staircase])
def test_the_factor_solves_the_system(way, pattern):
    rng = np.random.default_rng(1)
    matrix, tiers = pattern(rng, rows=30, columns=20)
    is_row = np.arange(len(tiers)) >= matrix.shape[1]
    diagonal = np.where(is_row, 1.0, -1.0) * 10 ** rng.uniform(-1, 1, len(tiers))
    factor = Factor(matrix, fronts.steps(matrix, 2 * tiers + is_row, INF))
    factor.refactor(diagonal, rough=way == "single precision")
    whole = sparse.block_array([[None, matrix.T], [matrix, None]]).toarray() + np.diag(diagonal)
    target = rng.normal(size=len(tiers))
    error = np.abs(factor.solve(target) - np.linalg.solve(whole, target)).max()
    assert 1e-10 < error < 1e-3 if way == "single precision" else error < 1e-10


@pytest.mark.parametrize("seed", range(4))
def test_the_method_agrees_with_scipy(way, seed):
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
