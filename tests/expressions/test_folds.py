"""Folds, from the user's words to requests for the lifting."""

import numpy as np
import pytest

import foldwise as fw
from foldwise.canonical.directions import Direction, FoldRequest
from foldwise.expressions.folds import fold_requests


@pytest.fixture
def model():
    model = fw.Model()
    model.random("p", fw.Uniform([0, 5, 0], [1, 5, 2]), stage=2)
    model.minimize(model.decision("x", stage=1))
    return model


def requests(model, folds):
    return fold_requests(model._symbols, model._compile().space, folds)


def test_a_constant_entry_moves_into_the_offset(model):
    fold = fw.Fold([1, 2, -3] @ model["p"] + 1, at=[11, 9, 11])
    label, direction = "p[0] + 2 p[1] - 3 p[2] + 1", Direction((0, 2), (1, -3))
    assert requests(model, fold) == [FoldRequest(label, direction, 11, None, (9, 11))]


def test_an_array_is_one_fold_for_each_entry_that_varies(model):
    found = requests(model, [model["p"], fw.Fold(model["p"][2], breakpoints=4)])
    assert [(each.label, each.breakpoints) for each in found] == [
        ("p[0]", None),
        ("p[2]", None),
        ("p[2]", 4),
    ]
    assert requests(model, model["p"]) == found[:2]
    assert requests(model, ()) == requests(model, model["p"][1]) == []


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda p, x: p[0] + x, "holds x"),
        (lambda p, x: p[0] ** 2, "not linear"),
        (lambda p, x: p[0] - p[0], "no random value"),
        (lambda p, x: p - p[2], "Entry 2"),
        (lambda p, x: [3.0], "no random value"),
        (lambda p, x: "p", "is text"),
        (lambda p, x: p[0] >= 1, "is the constraint"),
        (lambda p, x: fw.Model().random("q", fw.Uniform(0, 1), stage=1), "two models"),
        (lambda p, x: fw.Fold(p[0], at=[np.nan]), r"fold p\[0\] is nan"),
        (lambda p, x: fw.Fold(p[0], at=[[0.1], [0.2]]), "one list"),
        (lambda p, x: fw.Fold(p[0], 1, at=[0.5]), "only one"),
        (lambda p, x: fw.Fold(p[0], -1), "nonnegative integer"),
        (lambda p, x: fw.Fold(p[0], [0.5]), "at="),
        (lambda p, x: fw.Fold(p[0], 10**9), "fw.limits.breakpoints"),
    ],
)
def test_bad_folds(model, make, message):
    with pytest.raises(fw.FoldwiseError, match=message):
        requests(model, make(model["p"], model["x"]))
