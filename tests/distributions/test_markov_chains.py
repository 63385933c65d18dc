"""Declaring a Markov chain."""

import numpy as np
import pandas as pd
import pytest

import foldwise as fw
from foldwise.distributions.markov import Markov

STICKY = [[0.8, 0.2], [0.4, 0.6]]


def declared(chain, stage, **options):
    model = fw.Model()
    values = model.random("weather", chain, stage=stage, **options)
    model.minimize(0)
    return values, model._compile().space


@pytest.mark.parametrize(
    ("values", "shape"),
    [([1, 2], (3,)), ([[1, 5], [2, 5]], (3, 2)), (np.arange(6).reshape(3, 2, 1), (3, 1))],
)
def test_there_is_one_step_for_each_stage(values, shape):
    assert declared(fw.MarkovChain(values, STICKY, [0.5, 0.5]), [1, 2, 4])[0].shape == shape


def test_means_and_draws_follow_the_transitions():
    space = declared(fw.MarkovChain([10, 0], STICKY, [0, 1]), [1, 2, 3, 4])[1]
    assert space.mean == pytest.approx([0, 4, 5.6, 6.24])
    paths = space.sample(np.random.default_rng(0), 20_000)
    assert paths[paths[:, 2] == 10, 3].mean() == pytest.approx(8, abs=0.15)


def test_steps_that_forget_the_past_are_independent():
    transitions = [STICKY, [[0.5, 0.5]] * 2, [[0.1, 0.9]] * 2]
    space = declared(fw.MarkovChain([1, 2], transitions, [0.5, 0.5]), [1, 2, 3, 4])[1]
    assert [isinstance(source.distribution, Markov) for source in space.sources] == [1, 0, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [[0.8, 0.3], [0.4, 0.6]], [1, 0]), r"at index \[0\] .* sums to 1.1"),
        (([1, 2], np.transpose(STICKY), [1, 0]), "transpose"),
        (([1, 2], STICKY, [0.5, 0.4]), "start .* sums to 0.9"),
        (([1, 2], [[1.2, -0.2], [0, 1]], [1, 0]), "negative probability -0.2"),
        (([1, 2, 3], STICKY, [1, 0]), r"3 states, but transitions of shape \(2, 2\)"),
        (([1, 2], STICKY, 1), r"start of shape \(\)"),
        (([0.0, -0.0], STICKY, [1, 0]), "states 0 and 1 .* equal values"),
        (([[[1], [2]], [[3], [3]]], STICKY, [1, 0]), "equal values in step 1"),
        ((np.arange(6).reshape(3, 2, 1), [STICKY], [1, 0]), "one matrix for each step after"),
        (([1, np.nan], STICKY, [1, 0]), "holds nan"),
    ],
)
def test_bad_numbers_are_named(arguments, message):
    with pytest.raises(fw.ModelError, match=message):
        fw.MarkovChain(*arguments)


@pytest.mark.parametrize(
    ("stage", "options", "message"),
    [
        ([1, 2], {}, '"weather" has 3 steps, and 2 stages are given'),
        ([1, 3, 2], {}, "go back from 3 to 2"),
        ([[1, 2, 3]], {}, "one step for each stage"),
        ([1, 2, 3], {"shape": 4}, "shape"),
    ],
)
def test_stages_that_do_not_fit_are_named(stage, options, message):
    with pytest.raises(fw.ModelError, match=message):
        declared(fw.MarkovChain([1, 2], [STICKY] * 2, [1, 0]), stage, **options)


GROWING = [[10], [8, 12], [6, 10, 14]], [[[0.5, 0.5]], [[0.5, 0.5, 0], [0, 0.5, 0.5]]], [1]
PADDED = (
    np.array([[10, 0, 0], [8, 12, 0], [6, 10, 14]])[..., None],
    [[[0.5, 0.5, 0], [0, 0, 0], [0, 0, 0]], [[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 0]]],
    [1, 0, 0],
)


def labelled_lattice():
    values = [pd.Series(step, step) for step in GROWING[0]]
    pairs = zip(GROWING[1], GROWING[0], GROWING[0][1:], strict=False)
    return values, [pd.DataFrame(*each).iloc[:, ::-1] for each in pairs], [1]


@pytest.mark.parametrize(
    "lattice",
    [GROWING, PADDED, ([np.c_[step] for step in GROWING[0]], *GROWING[1:]), labelled_lattice()],
)
def test_a_lattice_may_grow(lattice):
    model = fw.Model()
    demand = model.random("demand", fw.MarkovChain(*lattice), stage=[1, 2, 3]).ravel()
    made = model.decision("made", stage=2)
    model.add(made >= demand[2])
    model.minimize(made)
    # After 8 the demand is at most 10, and after 12 it is at most 14.
    result = model.solve(processes=1)
    assert (result.lower, result.upper) == pytest.approx((12, 12))


@pytest.mark.parametrize(
    ("lattice", "words"),
    [
        ((*PADDED[:2], [0.5, 0.5, 0]), "sums to 0, not 1. Some state must come next"),
        ((PADDED[0][..., 0], *PADDED[1:]), "no axis for the steps"),
        ((GROWING[0], GROWING[1][:1], [1]), "one matrix of transitions for each step"),
        ((GROWING[0], GROWING[1][::-1], [1]), r"transitions\[0\] .* give the shape \(1, 2\)"),
        (([[10], [8, 8], [6, 10, 14]], *GROWING[1:]), "0 and 1 .* equal values in step 1"),
    ],
)
def test_a_malformed_lattice_is_refused(lattice, words):
    with pytest.raises(fw.ModelError, match=words):
        fw.MarkovChain(*lattice)
