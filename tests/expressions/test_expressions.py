"""Every operation on expressions, with NumPy as the reference."""

import operator

import numpy as np
import pandas as pd
import pytest
from modelling_world import World
from scipy import sparse

import foldwise as fw

DATA = np.arange(1.0, 25).reshape(2, 3, 4) - 7.5
ARITHMETIC = [operator.add, operator.sub, operator.mul]

OPERATIONS = [
    lambda a: -a,
    lambda a: +a,
    lambda a: a**1,
    lambda a: 0 * a,
    lambda a: a - a,
    lambda a: a / 3,
    lambda a: a / DATA[0],
    lambda a: a[0, 0, 0] / DATA,
    lambda a: a[1],
    lambda a: a[-1, 2, -3],
    lambda a: a[np.int64(1), ::-1, 1::2],
    lambda a: a[..., None, 2],
    lambda a: a[()],
    lambda a: a[:, 3:],
    lambda a: a[[]],
    lambda a: a[[1, 1, 0]],
    lambda a: a[[0, 1], :, [3, 0]],
    lambda a: a[np.ix_([1], [2, 0], [1, 1, 3])],
    lambda a: a[DATA > 0],
    lambda a: a[:, [True, False, True], [0, 3]],
    lambda a: a[range(2)],
    lambda a: a.T,
    lambda a: a.transpose(1, 0, 2),
    lambda a: a.reshape(-1, 6),
    lambda a: a.reshape((4, 6), order="F"),
    lambda a: a.ravel(),
    lambda a: a.flatten("F"),
    lambda a: a.sum(),
    lambda a: a.sum(1),
    lambda a: a.sum((0, -1), keepdims=True),
    lambda a: a[:, :0].sum(1),
    lambda a: a[0, 0, 0].sum(),
    lambda a: a.mean(),
    lambda a: a.mean(axis=-1),
    lambda a: a.cumsum(),
    lambda a: a.cumsum(1),
    lambda a: a.cumsum(-1).cumsum(0),
    lambda a: a[:0].cumsum(0),
    lambda a: a[0, 0, 0].cumsum(),
    lambda a: a.dot(DATA[0].T),
    lambda a: sum(a),
    lambda a: sum(2 * entry for row in a[0] for entry in row),
    lambda a: sum(reversed(a)),
    lambda a: np.sum(a, axis=0),
    lambda a: np.mean(a, 1, keepdims=True),
    lambda a: np.cumsum(a, axis=2),
    lambda a: np.dot(DATA[0, 0], a[0, 0]),
    lambda a: np.dot(a, 2),
    lambda a: np.dot([[1, 2, 3]], a[0]),
    lambda a: np.diff(a),
    lambda a: np.diff(a, 2, axis=1, prepend=5, append=a[:, :1]),
    lambda a: np.where(DATA > 0, a, 3),
    lambda a: np.append(a, [1, 2]),
    lambda a: np.outer([1, 2], a[0]),
    lambda a: np.trace(a),
    lambda a: np.negative(a),
    lambda a: np.roll(a, 1, axis=2),
    lambda a: np.flip(a, 0),
    lambda a: np.tile(a, (2, 1)),
    lambda a: np.repeat(a, [2, 1], axis=0),
    lambda a: np.broadcast_to(a[0, 0], (5, 4)),
    lambda a: np.diag(a[0, 0]),
    lambda a: np.tril(a[0]),
    lambda a: np.reshape(a, (6, 4)),
    lambda a: np.moveaxis(a, 0, -1),
    lambda a: np.stack([a, DATA, 2 * a], axis=2),
    lambda a: np.concatenate([DATA, a[:, :1]], axis=1),
    lambda a: np.concatenate([a, a[0]], axis=None),
    lambda a: np.hstack([1, a[0, 0]]),
    lambda a: np.vstack([a[0], [1, 2, 3, 4]]),
    lambda a: np.column_stack([a[0, 0], a[1, 1]]),
    lambda a: a[0, 0, :2] + [a[1, 1, 1], 4],
]


@pytest.mark.parametrize("operation", OPERATIONS)
def test_operation(operation):
    world = World()
    (x, x_value), (r, r_value) = world.decision((2, 3, 4)), world.random((3, 1))
    world.check(operation(x + r * x[0] + DATA), operation(x_value + r_value * x_value[0] + DATA))


def test_shape_and_length():
    x, value = World().decision((2, 3))
    for read in (np.shape, np.ndim, np.size, len, lambda a: (a.shape, a.ndim, a.size)):
        assert read(x) == read(value)


ROW, GRID = np.array([2.0, 0, -1]), np.array([[1.0, 0, 2], [0, -3, 0], [4, 0, 0]])
OPERANDS = [
    *[(number, number) for number in (2, 0.5, True, np.float32(2), np.int64(3), np.array(4.0))],
    *[(make(ROW), ROW) for make in (list, tuple, np.array, pd.Series, sparse.coo_array)],
    *[(make(GRID), GRID) for make in (np.ndarray.tolist, pd.DataFrame, sparse.csr_array)],
    (range(3), np.arange(3)),
    (GRID[:, None, :], GRID[:, None, :]),
]


@pytest.mark.parametrize(("operand", "dense"), OPERANDS)
def test_operands_on_either_side(operand, dense):
    world = World()
    x, value = world.decision((3, 3))
    for operation in ARITHMETIC:
        world.check(operation(x, operand), operation(value, dense))
        world.check(operation(operand, x), operation(dense, value))
    for constraint in (x >= operand, operand <= x):
        np.testing.assert_allclose(world.slack(constraint), value - dense)
    for constraint in (x <= operand, operand >= x):
        np.testing.assert_allclose(world.slack(constraint), dense - value)
    np.testing.assert_allclose(abs(world.slack(operand == x)), abs(value - dense))


@pytest.mark.parametrize("left", [(3,), (2, 3), (4, 2, 3), (1, 2, 3), (0, 3)])
@pytest.mark.parametrize("right", [(3,), (3, 5), (4, 3, 2)])
def test_matrix_products(left, right):
    world = World()
    (x, x_value), (y, y_value) = world.decision(left), world.decision(right)
    r, r_value = world.random(right)
    world.check(x @ y_value, x_value @ y_value)
    world.check(x_value @ y, x_value @ y_value)
    world.check((x + 1) @ (2 - r), (x_value + 1) @ (2 - r_value))


@pytest.mark.parametrize(
    "make", [sparse.csr_array, sparse.csc_matrix, sparse.coo_matrix, sparse.lil_array]
)
@pytest.mark.parametrize("shape", [(3,), (3, 3), (2, 3, 3)])
def test_sparse_matrix_products(make, shape):
    world = World()
    x, value = world.decision(shape)
    world.check(make(GRID[:2]) @ x, GRID[:2] @ value)
    world.check(x @ make(GRID[:2].T), value @ GRID[:2].T)


def test_pandas_matrix_products():
    world = World()
    x, value = world.decision(3)
    world.check(pd.Series(ROW) @ x, ROW @ value)
    world.check(x @ pd.DataFrame(GRID), value @ GRID)
    with pytest.raises(fw.FoldwiseError, match="to_numpy"):
        pd.DataFrame(GRID) @ x


def test_products_of_affine_expressions():
    world = World()
    (x, x_value), (r, r_value) = world.decision(3), world.random(3)
    left, right = ROW + GRID @ r, 1 + GRID.T @ x
    left_value, right_value = ROW + GRID @ r_value, 1 + GRID.T @ x_value
    world.check(left * right, left_value * right_value)
    world.check(right[:, None] * left, right_value[:, None] * left_value)
    world.check(left @ right, left_value @ right_value)
    world.check(
        fw.stack([x[0], r[0]]) * [r[1], x[1]], [x_value[0] * r_value[1], r_value[0] * x_value[1]]
    )


def test_large_products_take_the_sparse_route():
    world = World()
    x, value = world.decision(80)
    a, b = world.rng.normal(size=(2, 80, 80))
    world.check(a @ (b @ x + 1), a @ (b @ value + 1))
    assert (
        str(np.tile([0.1, 0.2, -0.3], (2000, 80 // 3)) @ x[[0] * 78]) == "[0, 0, 0, ..., 0, 0, 0]"
    )


def test_long_python_sums():
    world = World()
    x, value = world.decision(3000)
    total = sum(i * x[i] for i in range(3000))
    branch = total + x[0]
    world.check(total - 1, np.arange(3000) @ value - 1)
    world.check(branch, np.arange(3000) @ value + value[0])
    doubled = x[0]
    for _ in range(100):
        doubled = doubled + doubled
    world.check(doubled / 2.0**100, value[0])


def test_joining():
    world = World()
    x, value = world.decision((2, 2))
    world.check(fw.stack((row for row in x), axis=1), value.T)
    world.check(fw.stack([[x[0, 0], 1], x[1]]), [[value[0, 0], 1], value[1]])
    world.check(fw.concatenate([7, x[0], x[1, 1]]), [7, *value[0], value[1, 1]])


def _random_step(rng, shape):
    """A random operation that suits the shape, and works on arrays and expressions alike."""
    data = rng.integers(-2, 3, size=shape[rng.integers(len(shape) + 1) :])
    steps = [
        lambda a: a * data,
        lambda a: data - a,
        lambda a: a.T,
        lambda a: a + a.sum() / 4,
        lambda a: np.stack([a, -a], -1) if a.size < 50 else a.ravel()[::3],
    ]
    if shape:
        axis = int(rng.integers(len(shape)))
        picks = rng.integers(shape[axis], size=3)
        after = rng.integers(-1, 2, size=(shape[-1], 2))
        before = rng.integers(-1, 2, size=(3, shape[max(len(shape) - 2, 0)]))
        steps += [
            lambda a: a.sum(axis),
            lambda a: a.cumsum(axis),
            lambda a: a[(slice(None),) * axis + (picks,)],
            lambda a: a @ after,
            lambda a: before @ a,
            lambda a: a[::-1] - a,
            lambda a: np.concatenate([a, a], axis),
        ]
    return steps[rng.integers(len(steps))]


@pytest.mark.parametrize("seed", range(60))
def test_random_chains(seed):
    world = World(seed)
    (x, x_value), (r, r_value) = world.decision((2, 3)), world.random(3)
    expr, value = x * r + x - r, x_value * r_value + x_value - r_value
    for _ in range(8):
        step = _random_step(world.rng, expr.shape)
        expr, value = step(expr), step(value)
    world.check(expr, value)


def test_text_uses_the_declared_names():
    model = fw.Model()
    x = model.decision("make", 100, stage=1)
    price = model.random("price", fw.Uniform(0, 1), stage=2)
    assert repr(3 - price * x[2] + 0.5 * price) == "Expression(-price * make[2] + 0.5 price + 3)"
    assert str(x) == "[make[0], make[1], make[2], ..., make[97], make[98], make[99]]"
    assert str(x.sum()).endswith("make[7] + ... (100 terms)")
    assert str(0.1 * price + 0.2 * price - 0.3 * price) == "0"
