import numpy as np
import pytest

import foldwise as fw
from examples import inventory
from foldwise.canonical.alike import differenced, multiples
from foldwise.canonical.standard import standardise
from foldwise.canonical.terms import NONE, Terms


def terms(matrix):
    row, column = np.nonzero(matrix)
    return Terms.summed(len(matrix), row, column, np.full(len(row), NONE), matrix[row, column])


def test_multiples_are_found_and_near_misses_are_not():
    matrix = np.array([[1, 2, 0], [0, 1, 2], [-3, -6, 0], [1, 2 + 1e-11, 0], [0, 0, 0]])
    leader, factor = multiples(terms(matrix))
    assert (leader.tolist(), factor.tolist()) == ([0, 1, 0, 3, 4], [1, 1, -3, 1, 1])


@pytest.mark.parametrize("decay", [1.0, 0.9])
def test_differenced_totals_are_sparse_and_equivalent(decay):
    age = np.subtract.outer(np.arange(40), np.arange(40))
    matrix = np.where(age >= 0, decay**age, 0.0)
    short, mix = differenced(terms(matrix), np.arange(40))
    assert len(short.value) < 3 * 40
    combination = short.at(np.zeros(0), 40)[0].toarray() @ np.linalg.inv(matrix)
    assert mix.toarray() == pytest.approx(combination, abs=1e-12)
    assert np.diag(combination) == pytest.approx(1)
    assert np.triu(combination, 1) == pytest.approx(0, abs=1e-12)


def test_a_cumulative_sum_costs_about_as_much_as_a_state():
    by_sum, by_state = (
        standardise(inventory.build(60, stock_as_decision=state)._compile())
        for state in (False, True)
    )
    assert len(by_sum.equalities.value) < 1.5 * len(by_state.equalities.value)


def test_the_two_halves_of_a_limit_share_one_variable():
    model = fw.Model()
    load = model.random("load", fw.Uniform(0, 1), stage=2)
    size, output = model.decision("size", stage=1), model.decision("output", 2, stage=2)
    flow = output @ [0.3, -0.7] + load
    model.add([flow <= size, -2 * flow <= 2 * size + 1])
    model.minimize(size)
    standard = standardise(model._compile())
    assert (standard.equalities.size, standard.inequalities.variable.tolist()) == (1, [3, 3])
