"""What a model compiles to."""

import pickle

import numpy as np
import pytest
from modelling_world import World

import foldwise as fw


def test_declarations_reach_the_form():
    model = fw.Model("plant")
    x = model.decision("x", (2, 2), stage=[[1], [3]], lower=[0, -1], integer=[True, False])
    joint = model.random("joint", fw.Discrete([[0, 1], [2, 5]]), stage=[2, 3])
    model.decision("y", stage=2, upper=4)
    model.random("copies", fw.Uniform(0, 8), stage=2, shape=2)
    model.observable("level", 10 + joint.cumsum())
    model.add(x[0] == 1, name="x")
    model.add([x >= 0, x.sum() <= 9], name="limits")
    model.add(x[0, 0] >= joint[0])
    model.maximize(x[0, 0])
    form = model._compile()

    assert (form.name, form.sense, form.cost.value.tolist()) == ("plant", "maximize", [-1])
    assert form.decisions.stage.tolist() == [1, 1, 3, 3, 2]
    assert form.decisions.lower.tolist() == [0, -1, 0, -1, -np.inf]
    assert form.decisions.upper.tolist() == [np.inf] * 4 + [4]
    assert form.decisions.integer.tolist() == [True, False, True, False, False]
    assert [source.entries.tolist() for source in form.space.sources] == [[0, 1], [2], [3]]
    assert form.space.stage.tolist() == [2, 3, 2, 2]
    assert form.space.mean.tolist() == [1, 3, 4, 4]
    assert form.observables.matrix.toarray().tolist() == [[1, 0, 0, 0], [1, 1, 0, 0]]
    assert form.observables.offset.tolist() == [10, 10]
    assert form.equal.tolist() == [True] * 2 + [False] * 6
    labels = [form.row_names.label(row) for row in (1, 6, 7)]
    assert labels == ["x[1]", "limits[1]", "constraint #4"]


def test_user_arrays_are_copied():
    model, data, stage = fw.Model(), np.array([1.0, 2.0]), np.array([1, 2])
    x = model.decision("x", 2, stage=stage, lower=data)
    expr = data * x + data
    data[:], stage[:] = 9, 9
    model.minimize(expr.sum())
    form = model._compile()
    assert form.decisions.lower.tolist() == form.decisions.stage.tolist() == [1, 2]
    assert form.cost.value.tolist() == [3, 1, 2]


def test_a_model_pickles_and_changes_afterwards():
    world = World()
    x, value = world.decision(2000)
    world.model.minimize(x[0])
    first = world.model._compile()
    world.model, total = pickle.loads(pickle.dumps((world.model, sum(x))))
    y, y_value = world.decision()
    world.check(total + y + world.model["x0"][1], value.sum() + y_value + value[1])
    assert (first.rows.size, first.decisions.size) == (0, 2000)


WEIGHTS = np.array([2.0, 0.0, 0.5])


@pytest.mark.parametrize(
    "objective",
    [
        lambda x, r: (x**2).sum() + x[0],
        lambda x, r: x @ x,
        lambda x, r: 0.5 * x[0] * x[0] - 3,
        lambda x, r: WEIGHTS @ (x - r) ** 2 / 4,
        lambda x, r: (WEIGHTS * (x - r) * (x - r)).mean(),
        lambda x, r: x @ np.diag(WEIGHTS) @ x + r @ x,
        lambda x, r: np.square(np.hstack([x, 3, r])).sum(),
        lambda x, r: np.hstack([x[0], r[0]]) @ x[:2],
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_quadratic_objectives(objective, sign):
    world = World()
    (x, x_value), (r, r_value) = world.decision(3), world.random(3)
    (world.model.minimize if sign > 0 else world.model.maximize)(sign * objective(x, r))
    form = world.model._compile()
    total = world.evaluate(form.cost)[0] + (world.evaluate(form.squares) ** 2).sum()
    assert total == pytest.approx(objective(x_value, r_value))


@pytest.mark.parametrize(
    ("sense", "weight", "loss_sign"),
    [("minimize", 2, 1), ("minimize", -2, -1), ("maximize", 2, -1), ("maximize", -2, 1)],
)
def test_worst_means_highest_only_for_a_cost(sense, weight, loss_sign):
    world = World()
    (x, x_value), (r, r_value) = world.decision(), world.random()
    getattr(world.model, sense)(weight * (fw.cvar(x + r, 0.9) + fw.worst_case(x + r) / 4) + x)
    form = world.model._compile()
    assert [(risk.weight, risk.level) for risk in form.risks] == [(2, 0.9), (0.5, 1)]
    for risk in form.risks:
        assert world.evaluate(risk.loss) == pytest.approx(loss_sign * (x_value + r_value))
    assert world.evaluate(form.cost) == pytest.approx(form.sign * x_value)


def test_cvar_at_level_zero_is_the_mean():
    world = World()
    x, value = world.decision()
    world.model.maximize(3 * fw.cvar(x + 1, 0) + 0 * fw.worst_case(x))
    form = world.model._compile()
    assert form.risks == ()
    assert world.evaluate(form.cost) == pytest.approx(-3 * (value + 1))


def test_only_the_expectations_in_use_are_compiled():
    world = World()
    x, value = world.decision(3)
    fw.expectation(5 * x)
    world.model.add(fw.expectation(x[0] + 2 * fw.expectation(x)[2]) <= 7)
    y, y_value = world.decision()
    world.model.minimize(y)
    form = world.model._compile()
    assert form.decisions.stage.tolist() == [1, 1, 1, 1, 0, 0]
    assert list(form.decisions.names.visible) == ["x0", "x1"]

    inner, outer = 10.0, 20.0
    world.x = np.append(world.x, [inner, outer])
    assert world.evaluate(form.means) == pytest.approx(
        [value[2] - inner, value[0] + 2 * inner - outer]
    )
    assert world.evaluate(form.rows) == pytest.approx(7 - outer)
    assert world.evaluate(form.cost)[0] == pytest.approx(float(y_value))


def test_an_expectation_without_decisions_is_a_number():
    world = World()
    (x, value), (r, _) = world.decision(2), world.random(2)
    world.check(fw.expectation(3 * r + r[0] + 1) * x, 9 * value)
    assert world.model._compile().means.size == 0
