"""Bad input gets an error that names the culprit, and leaves the model as it was."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import foldwise as fw
from foldwise.errors import LimitError


@pytest.fixture
def s():
    model = fw.Model("shop")
    x, y = model.decision("x", stage=1), model.decision("y", 3, stage=2)
    d = model.random("d", fw.Uniform(0, 1), stage=2, shape=3)
    model.add(x >= 0, name="taken")
    model.minimize(x)
    alien = fw.Model("other").decision("z", stage=1)
    return SimpleNamespace(m=model, x=x, y=y, d=d, alien=alien)


def assign(expr):
    expr[0] = 1


def add_in_place(array, expr):
    array += expr


REFUSALS = [
    (lambda s: s.m.add(0 <= s.x <= 1), "two constraints"),
    (lambda s: (s.x >= 0) <= 1, "two constraints"),
    (lambda s: (s.x >= 0) & (s.x <= 1), "two constraints"),
    (lambda s: s.x <= (s.x <= 1), "is the constraint"),
    (lambda s: bool(s.x), "truth test"),
    (lambda s: float(s.x), "no value until"),
    (lambda s: s.x < 1, "<=, >= or =="),
    (lambda s: np.ones(3) > s.y, "<=, >= or =="),
    (lambda s: s.x != 1, "!="),
    (lambda s: max(s.x, 0), "max"),
    (lambda s: s.y.min(), "max or min"),
    (lambda s: np.max(s.y), "np.max"),
    (lambda s: np.exp(s.y), "np.exp"),
    (lambda s: np.linalg.norm(s.y), "np.linalg.norm"),
    (lambda s: np.sum(s.y, dtype=int), "dtype"),
    (lambda s: np.array([s.x, s.x]), "fw.stack"),
    (lambda s: np.asarray(s.y), "fw.stack"),
    (lambda s: np.sum([s.x, s.x]), "fw.stack"),
    (lambda s: add_in_place(np.zeros(3), s.y), r"a = a \+ x"),
    (lambda s: assign(s.y), "Assignment"),
    (lambda s: s.x // 2, "linear"),
    (lambda s: 2**s.x, "exponent"),
    (lambda s: s.x**3, "power 3"),
    (lambda s: s.x * s.y, r"\(x\) \* \(y\[0\]\) is a product of two decisions"),
    (lambda s: s.x * (s.x + 1), "two decisions"),
    (lambda s: (s.x + 2) * (s.x + 1), "two decisions"),
    (lambda s: s.y @ np.ones((3, 3)) @ s.y, "fw.sum_squares"),
    (lambda s: s.d[0] * s.d[1], "two random values"),
    (lambda s: s.d * s.d, "two random values"),
    (lambda s: s.d * s.x * s.d, "two random values"),
    (lambda s: 1 / s.d, "Division by"),
    (lambda s: s.y / [1, 0, 1], "zero"),
    (lambda s: s.x / 0, "zero"),
    (lambda s: s.x + np.nan, "x is nan"),
    (lambda s: s.x <= np.inf, "finite"),
    (lambda s: s.y * [1, np.nan, 1], r"nan at \[1\]"),
    (lambda s: s.y * pd.Series([1, None, 1], dtype="Int64"), "missing"),
    (lambda s: s.y * np.ma.array([1, 2, 3], mask=[0, 1, 0]), "masked"),
    (lambda s: sparse.csr_array([[np.inf, 0, 0]]) @ s.y, "finite"),
    (lambda s: sparse.csr_matrix(np.eye(3)) * s.y, "Write @"),
    (lambda s: s.x * 1e200 * 1e200, "overflows"),
    (lambda s: s.x * 1j, "not a real number"),
    (lambda s: s.x + "1", "not a real number"),
    (lambda s: s.x + None, "not a real number"),
    (lambda s: s.y + [[1, 2], [3]], "equal length"),
    (lambda s: s.y + [1, 2], r"\(3,\) and \(2,\)"),
    (lambda s: s.y @ np.ones((2, 3)), r"\(3,\) and \(2, 3\)"),
    (lambda s: s.x @ s.d, "no scalar"),
    (lambda s: s.y[3], r"\[3\] of \[y\[0\]"),
    (lambda s: s.y[0.5], "Indices"),
    (lambda s: s.y[s.x], "cannot be an expression"),
    (lambda s: len(s.x), "scalar"),
    (lambda s: s.y.sum(1), "axis 1"),
    (lambda s: s.y.cumsum(2), "axis 2"),
    (lambda s: s.y.reshape(2, 2), "reshape"),
    (lambda s: fw.stack([s.x, s.y]), "shapes"),
    (lambda s: fw.stack([]), "at least one"),
    (lambda s: fw.concatenate(s.x), "list"),
    (lambda s: s.x + s.alien, '"shop" and "other"'),
    (lambda s: s.d * s.alien, "two models"),
    (lambda s: fw.stack([s.x, s.alien]), "two models"),
    (lambda s: s.m.add(s.alien >= 0), "two models"),
    (lambda s: s.m.minimize(s.alien), "two models"),
    (lambda s: s.m.add(True), "just True"),
    (lambda s: s.m.add(s.x), "not a constraint"),
    (lambda s: s.m.add([s.x >= 0, None], "pair"), r"pair\[1\]"),
    (lambda s: s.m.add(s.x >= 0, s.x <= 1), "name of a constraint"),
    (lambda s: s.m.add(s.x >= 1, name="taken"), '"taken"'),
    (lambda s: s.m.minimize(s.y), "must be a scalar"),
    (lambda s: s.m.maximize(s.x >= 0), "is the constraint"),
    (lambda s: s.m["w"], "nothing called 'w'"),
    (lambda s: s.m.decision("d", stage=1), '"d" is already used'),
    (lambda s: s.m.random("x", fw.Uniform(0, 1), stage=1), '"x" is already used'),
    (lambda s: s.m.observable("y", s.d), '"y" is already used'),
    (lambda s: s.m.observable("w", s.d + s.x), '"w" holds x'),
    (lambda s: s.m.observable("w", 3), "no random value"),
    (lambda s: s.m.decision("", stage=1), "blank"),
    (lambda s: s.m.decision("w", -1, stage=1), 'shape of "w"'),
    (lambda s: s.m.decision("w", 2.5, stage=1), 'shape of "w"'),
    (lambda s: s.m.decision("w", 2, stage=[1, 0]), r'"w\[1\]" is 0'),
    (lambda s: s.m.decision("w", stage=1.5), "integers"),
    (lambda s: s.m.decision("w", stage=True), "integers"),
    (lambda s: s.m.decision("w", stage=None), 'stage of "w"'),
    (lambda s: s.m.decision("w", stage=[1, 2]), r"shape=\(2,\)"),
    (lambda s: s.m.decision("w", (2, 3), stage=[1, 2]), "broadcast"),
    (lambda s: s.m.decision("w", 2, stage=1, lower=[0, 2], upper=1), r'"w\[1\]" has the lower'),
    (lambda s: s.m.decision("w", stage=1, lower=np.nan), 'lower bound of "w"'),
    (lambda s: s.m.decision("w", stage=1, upper=-np.inf), 'upper bound of "w"'),
    (lambda s: s.m.decision("w", stage=1, upper=s.x), "model.add"),
    (lambda s: s.m.decision("w", stage=1, integer="yes"), 'integer of "w"'),
    (lambda s: s.m.random("w", fw.Uniform(0, 1), stage=0), "count from 1"),
    (lambda s: s.m.random("w", "uniform", stage=1), '"w"'),
    (lambda s: s.m.minimize(-(s.x**2)), "wrong curvature"),
    (lambda s: s.m.maximize(fw.sum_squares(s.y)), "wrong curvature"),
    (lambda s: s.m.minimize([1, -1, 1] @ s.y**2), r"\(y\[1\]\)\*\*2 has a negative"),
    (lambda s: s.m.add(s.x**2 <= 1, "ball"), 'constraint "ball"'),
    (lambda s: s.m.add(fw.cvar(s.x, 0) <= 1), r"cvar\(x, 0\) cannot go in constraint"),
    (lambda s: s.m.add(fw.worst_case(s.x) <= 1), r"worst_case\(x\) cannot go"),
    (lambda s: fw.sum_squares(s.d * s.y), "product of a random value and a decision"),
    (lambda s: s.d * s.x**2, "cannot be multiplied"),
    (lambda s: fw.worst_case(s.x) * s.d[0], "cannot be multiplied"),
    (lambda s: fw.sum_squares(fw.worst_case(s.x)), "cannot be squared"),
    (lambda s: fw.worst_case(s.x**2), "inside fw.worst_case"),
    (lambda s: fw.cvar(fw.cvar(s.x, 0.5), 0.5), "inside fw.cvar"),
    (lambda s: fw.expectation(s.x**2), "inside fw.expectation"),
    (lambda s: fw.expectation(s.x <= 1), "Compare last"),
    (lambda s: fw.expectation(s.x) * s.x, "two decisions"),
    (lambda s: fw.worst_case(s.y), "must be a scalar"),
    *[(lambda s, bad=bad: fw.cvar(s.x, bad), "level") for bad in (1, -0.1, 95, np.nan, "0.9")],
]


@pytest.mark.parametrize(("action", "message"), REFUSALS)
def test_refusal(s, action, message):
    before = repr(s.m), list(s.m)
    with pytest.raises(fw.FoldwiseError, match=message):
        action(s)
    assert (repr(s.m), list(s.m)) == before


def wide(s):
    return s.m.decision("wide", 10**5, stage=1)


@pytest.mark.parametrize(
    "action",
    [
        lambda s: s.m.decision("w", 10**12, stage=1),
        lambda s: s.m.decision("w", (10**200, 10**200, 0), stage=1),
        lambda s: s.m.random("w", fw.Uniform(0, 1), stage=1, shape=(10**6, 10**6)),
        lambda s: wide(s)[:, None] + np.ones(10**5),
        lambda s: wide(s).sum() * np.ones(10**5),
        lambda s: wide(s).cumsum(),
        lambda s: np.diag(wide(s)),
        lambda s: np.tile(s.y, 10**12),
        lambda s: np.broadcast_to(s.x, 10**12),
        lambda s: s.x + np.broadcast_to(1, 10**12),
        lambda s: s.x + range(10**12),
        lambda s: s.x + sparse.eye_array(10**5),
        lambda s: s.y[None][np.zeros((10**5, 1), int), np.zeros(10**5, int)],
    ],
)
def test_huge_jobs_are_refused(s, action):
    with pytest.raises(LimitError, match="fw.limits"):
        action(s)


def test_no_objective():
    with pytest.raises(fw.FoldwiseError, match='"empty" has no objective'):
        fw.Model("empty")._compile()
