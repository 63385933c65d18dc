"""Policies built by hand, so that their decisions are known without a solve."""

import math
from types import SimpleNamespace

import numpy as np
from scipy import sparse

from foldwise.canonical.form import Decisions, Form
from foldwise.canonical.names import Named, Names
from foldwise.canonical.observables import Observables
from foldwise.canonical.space import Source, Space
from foldwise.canonical.terms import Terms
from foldwise.distributions.density import Density
from foldwise.distributions.parts import Outcomes
from foldwise.policies import Policy
from foldwise.policies.piecewise.lookup import Lookup
from foldwise.policies.piecewise.table import RuleTable


def ints(values):
    return np.array(values, dtype=np.int64)


def interval(low, high):
    return Density.uniform(float(low), float(high))


def finite(points):
    points = np.unique(np.array(points, dtype=float).reshape(len(points), -1), axis=0)
    return Outcomes(points, np.full(len(points), 1 / len(points)))


def simplex(size):
    """The polytope x >= 0, sum(x) <= 1."""
    return SimpleNamespace(
        low=np.zeros(size),
        high=np.ones(size),
        mean=np.full(size, 1 / (size + 1)),
        spread=np.ones(size),
        A=np.vstack([-np.eye(size), np.ones(size)]),
        b=np.append(np.zeros(size), 1.0),
        sample=lambda rng, count: rng.dirichlet(np.ones(size + 1), count)[:, :size],
    )


def names(**shapes):
    arrays, start = [], 0
    for name, shape in shapes.items():
        arrays.append(Named(name, shape, start, hidden=name.startswith("_")))
        start += math.prod(shape)
    return Names(tuple(arrays))


def space(laws, stage, **shapes):
    first = np.cumsum([0, *(len(law.low) for law in laws)])
    sources = [Source(np.arange(first[k], first[k + 1]), law) for k, law in enumerate(laws)]
    return Space(names(**shapes), ints(stage), tuple(sources))


def form(space, stage, *, observables=None, integer=False, name="by hand", **shapes):
    size, none = len(stage), Terms.empty()
    free = np.full(size, np.inf)
    decisions = Decisions(names(**shapes), ints(stage), -free, free, np.full(size, integer))
    seen = observables or Observables(Names(), sparse.csr_array((0, space.size)), np.zeros(0))
    equal = np.zeros(0, dtype=bool)
    return Form(name, 1, decisions, space, seen, none, equal, Names(), none, Terms.empty(1), none)


def lookup(space, **changes):
    levels = len(space.stages)
    fields = {
        "cells": np.ones(levels + 1, dtype=np.int64),
        "entry": np.full(levels, -1),
        "split_weights": sparse.csr_array((0, space.size + len(space.sources))),
        "split_at": np.zeros(0),
        "split_links": np.zeros((0, 2), dtype=np.int64),
        "branches": np.ones(levels + 1, dtype=np.int64),
        "enumerated": ints([]),
        "branch_first": ints([]),
        "branch_share": np.zeros((levels + 1, 0), dtype=np.int64),
    }
    return Lookup(**fields | changes)


def policy(form, constant, slopes, weights, start, width, *, finder=None, between=False):
    finder = finder or lookup(form.space)
    nodes = (finder.cells * finder.branches)[form.level]
    point = form.space.size + len(form.space.sources)
    table = RuleTable(
        finder,
        form.level,
        np.cumsum(nodes) - nodes,
        np.array(constant, dtype=float),
        sparse.csr_array(np.reshape(slopes, (len(constant), len(start))), dtype=float),
        sparse.csr_array(np.reshape(weights, (len(start), point)), dtype=float),
        np.array(start, dtype=float),
        np.array(width, dtype=float),
    )
    between = np.full(len(form.space.sources), between)
    return Policy._build(form, table, between=between, lower=1.0, upper=np.inf)


def echo(laws, stage, *, observables=None, between=False):
    """The policy x = u, which shows the point that `decide` has settled on."""
    size = len(stage)
    random = space(laws, stage, u=(size,))
    model = form(random, stage, observables=observables, x=(size,))
    weights, width = np.eye(size, size + len(laws)), random.high - random.low
    slopes = np.diag(width > 0)
    return policy(model, random.low, slopes, weights, random.low, width, between=between)


def newsvendor(name="by hand"):
    """buy = 110, sell = min(demand, 110), back = max(110 - demand, 0), and a hidden decision."""
    random = space([interval(80, 120)], [2], demand=())
    model = form(random, [1, 2, 2, 0], name=name, buy=(), sell=(), back=(), _mean=())
    slopes = [[0, 0], [1, 0], [-1, 0], [0, 0]]
    return policy(model, [110, 80, 30, 7], slopes, [[1, 0], [1, 0]], [80, 110], [30, 10])


def folded():
    """gain = max(price[0] - price[1], 0) on the triangle."""
    model = form(space([simplex(2)], [2, 2], price=(2,)), [2], gain=())
    return policy(model, [0], [[1]], [[1, -1, 0]], [0], [1])


def cells():
    """y = 1 where u <= 0.5; elsewhere y = u if v <= 0.25, and 3 if not."""
    random = space([interval(0, 1), interval(0, 1)], [2, 2], u=(), v=())
    finder = lookup(
        random,
        cells=ints([1, 3]),
        entry=ints([0]),
        split_weights=sparse.csr_array(np.eye(2, 4)),
        split_at=np.array([0.5, 0.25]),
        split_links=ints([[~0, 1], [~1, ~2]]),
    )
    model = form(random, [2], y=())
    return policy(model, [1, 0, 3], [0, 1, 0], [[1, 0, 0, 0]], [0], [1], finder=finder)


def tree():
    """A joint law over two stages. Whole decisions: 5 first, then 10 or 20, then 1, 2 or 3."""
    random = space([finite([[1, 4], [1, 6], [2, 5]])], [2, 3], rain=(2,))
    finder = lookup(
        random,
        branches=ints([1, 2, 3]),
        enumerated=ints([2]),
        branch_first=ints([0]),
        branch_share=ints([[0, 0, 0], [0, 0, 1], [0, 1, 2]]),
    )
    model = form(random, [1, 2, 3], integer=True, trucks=(3,))
    return policy(model, [5 - 1e-9, 10, 20, 1, 2 + 1e-9, 3], [], [], [], [], finder=finder)


def by_outcome():
    """A ramp along the outcome number of a joint law: y is 0, 7 and 7 in its three outcomes."""
    model = form(space([finite([[1, 4], [1, 6], [2, 5]])], [2, 2], rain=(2,)), [2], y=())
    return policy(model, [0], [[7]], [[0, 0, 1]], [0], [1])


def levels(matrix, offset):
    matrix = sparse.csr_array(np.array(matrix, dtype=float))
    size = matrix.shape[0]
    return Observables(names(level=(size,)), matrix, np.full(size, float(offset)))


def autoregression(stages, memory=0.9):
    """level[t] = 50 + sum of memory^(t - s) u[s], with u uniform on [-1, 1]: policy and matrix."""
    lag = np.subtract.outer(np.arange(stages), np.arange(stages))
    matrix = np.tril(memory ** np.abs(lag))
    laws, stage = [interval(-1, 1)] * stages, np.arange(1, stages + 1)
    return echo(laws, stage, observables=levels(matrix, 50)), matrix
