"""A function that only shares its name with one of NumPy's is not taken for it."""

import numpy as np
import pytest

import foldwise as fw
from foldwise.errors import ModelError

VALUES = np.arange(27.0).reshape(3, 3, 3) ** 2


def fixed():
    model = fw.Model()
    return model, model.decision("x", VALUES.shape, stage=1, lower=VALUES, upper=VALUES)


@pytest.mark.parametrize(
    "function",
    [
        np.trace,
        np.linalg.trace,
        lambda x: np.linalg.trace(x, offset=1),
        np.linalg.diagonal,
        lambda x: np.linalg.outer(x[0, 1], [1.0, 2.0]),
    ],
)
def test_namesakes_in_numpy_keep_their_own_meaning(function):
    model, x = fixed()
    expected = function(VALUES)
    y = model.decision("y", expected.shape, stage=1)
    model.add(y == function(x))
    model.minimize(y.sum())
    assert model.solve()["y"] == pytest.approx(expected)


def test_other_namesakes_are_refused():
    def add(a, b):
        return a * b

    _, x = fixed()
    with pytest.raises(ModelError, match="add"):
        x.__array_ufunc__(add, "__call__", x, 1)
    with pytest.raises(ModelError, match="add"):
        np.frompyfunc(add, 2, 1)(x, 1)
    with pytest.raises(ModelError, match="np.linalg.outer takes two vectors"):
        np.linalg.outer(x[0], [1.0])
