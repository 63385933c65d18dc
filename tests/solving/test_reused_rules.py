"""`rules=` on a model that has changed since the rules were chosen."""

import pytest

import foldwise as fw
from foldwise.errors import ModelError, UnsupportedError


def harvest(law):
    model = fw.Model()
    y = model.random("y", law, stage=1)
    x = model.decision("x", stage=1, lower=0)
    model.add(x >= y / 100)
    model.minimize(x)
    return model, x, y


@pytest.mark.parametrize("gap", [None, 1e-6])
def test_a_new_random_coefficient(gap):
    model, x, y = harvest(fw.Discrete([1, 2, 4]))
    rules = model.solve(breakpoints=1).rules
    model.add(y * x >= 1)
    result = model.solve(rules=rules, gap=gap)
    assert (result.lower, result.upper) == pytest.approx((7 / 12, 7 / 12))
    assert result.policy.decide({"y": [1, 2, 4]})["x"] == pytest.approx([1, 1 / 2, 1 / 4])


@pytest.mark.parametrize(
    ("risk", "optimum"), [(fw.worst_case, 4.0), (lambda loss: fw.cvar(loss, 1 / 3), 3.5)]
)
def test_a_random_cost_that_moves_into_a_risk_term(risk, optimum):
    model, x, y = harvest(fw.Discrete([1, 2, 4]))
    model.add(x >= 5 - y)  # So y x is 4, 6 and 4, and less y it is 3, 4 and 0.
    model.minimize(y * x - y)
    rules = model.solve(breakpoints=0).rules
    model.minimize(risk(y * x - y))
    result = model.solve(rules=rules)
    assert (result.lower, result.upper) == pytest.approx((optimum, optimum))


def test_a_new_continuous_coefficient_is_refused():
    model, x, y = harvest(fw.Uniform(1, 2))
    rules = model.solve(breakpoints=1).rules
    model.add(y * x >= 1)
    with pytest.raises(UnsupportedError, match='"y" multiplies'):
        model.solve(rules=rules)


def test_cells_that_miss_another_polytope_are_refused():
    def cover(faces, room):
        model = fw.Model()
        u = model.random("u", fw.UniformPolytope(faces, room), stage=1)
        h = model.decision("h", stage=1)
        model.add([h >= u, h >= [0.6, 0.7] - u])
        model.minimize(h)
        return model

    rules = cover([[-1, 0], [0, -1], [1, 1]], [0, 0, 1]).solve(gap=1e-3, route="rules").rules
    with pytest.raises(ModelError, match="other random values, stages or supports"):
        cover([[1, 0], [0, 1], [-1, -1]], [1, 1, -1]).solve(rules=rules)
