"""Maxima, minima and absolute values, against closed forms and epigraphs written by hand."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import foldwise as fw

DEMANDS = fw.Discrete([1, 4, 6], [0.3, 0.3, 0.4])


def shop(by_hand, risk=lambda cost: cost):
    """Three periods with holding, backlog, ramping and a random penalty."""
    model, stage = fw.Model(), np.arange(1, 4)
    demand = model.random("demand", DEMANDS, stage=stage + 1, shape=3)
    fine = model.random("fine", fw.Discrete([0, 2]), stage=4)
    make = model.decision("make", 3, stage=stage, lower=0, upper=6)
    stock, change = (make - demand).cumsum(), make - make.shift(fill=3)

    def greater(name, a, b, stage):
        if not by_hand:
            return fw.maximum(a, b)
        above = model.decision(name, a.shape, stage=stage)
        model.add([above >= a, above >= b])
        return above

    held = greater("held", stock, -3 * stock, stage + 1)
    ramp = greater("ramp", change, -change, stage) if by_hand else abs(change)
    model.add(ramp.sum() <= 4, name="wear")
    excess = greater("excess", held[2] + ramp[2] - 2, 0, 4)
    model.minimize(risk(make.sum() + held.sum() + fine * excess))
    return model


@pytest.mark.parametrize("route", ["extensive form", "sddp", "rules"])
def test_every_route_brackets_the_epigraph_model(route):
    truth = shop(True).solve(route="extensive form", processes=1).upper
    options = {"breakpoints": 1} if route == "rules" else {"gap": 1e-4}
    result = shop(False).solve(route=route, processes=1, **options)
    assert result.lower - 1e-6 <= truth <= result.upper + 1e-6
    assert result.gap < (0.3 if route == "rules" else 1e-3)
    assert list(result.policy.decide({})) == ["make"]


@pytest.mark.parametrize("risk", [lambda cost: fw.cvar(cost, 0.7), fw.worst_case, fw.expectation])
def test_under_a_risk_measure(risk):
    ours, truth = (shop(h, risk).solve(route="extensive form", processes=1) for h in (False, True))
    assert ours.upper == pytest.approx(truth.upper)


def newsvendor(wrap=lambda sold: sold):
    model = fw.Model()
    demand = model.random("demand", fw.Uniform(80, 120), stage=2)
    buy = model.decision("buy", stage=1, lower=0)
    model.maximize(7 * wrap(fw.minimum(buy, demand)) - 2 * buy)
    return model


def test_the_newsvendor_in_one_line():
    result = newsvendor().solve(breakpoints=15, processes=1)
    assert 471 < result.lower <= 3300 / 7 <= result.upper < 472


@pytest.mark.parametrize("reoptimize", [False, True])
@pytest.mark.parametrize("wrap", [lambda sold: sold, fw.expectation])
def test_a_simulation_reports_the_true_minimum_and_not_its_rule(wrap, reoptimize):
    model = newsvendor(wrap)
    result = model.solve(breakpoints=0, processes=1)
    run = model.simulate(result.policy, 200, reoptimize=reoptimize)
    assert_allclose(run["objective"], 7 * np.minimum(run["buy"], run["demand"]) - 2 * run["buy"])
    assert list(run.paths) == ["demand", "buy", "objective"]
    assert list(run.violations) == ["bounds of buy"]
    assert "does no worse" in str(result)


def test_the_square_of_a_shortfall():
    # x + E max(d - x, 0)^2 for d in {0, 4} is least at x = 3.
    model = fw.Model()
    x = model.decision("x", stage=1)
    model.minimize(x + np.maximum(model.random("d", fw.Discrete([0, 4]), stage=2) - x, 0) ** 2)
    assert model.solve(processes=1).upper == pytest.approx(3.5, abs=1e-5)


def test_a_limit_on_a_mean_deviation():
    # E |d - x| for d in {0, 4} is x - 2 beyond 4.
    model = fw.Model()
    x, d = model.decision("x", stage=1), model.random("d", fw.Discrete([0, 4]), stage=2)
    model.add(fw.expectation(abs(d - x)) <= 3)
    model.maximize(x)
    assert model.solve(processes=1)["x"] == pytest.approx(5)


def test_a_conflict_names_the_term():
    model = fw.Model()
    model.add(abs(model.decision("flow", stage=1, lower=5)) <= 3, name="line")
    model.minimize(0)
    assert "abs of flow" in model.solve(processes=1).explain()


@pytest.fixture
def s():
    model = fw.Model()
    return SimpleNamespace(
        m=model,
        x=model.decision("x", stage=1),
        y=model.decision("y", stage=2),
        p=model.random("p", fw.Uniform(-1, 2), stage=2),
    )


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda s: s.m.add(abs(s.x) >= 1, name="gap"), r'"gap", abs\(x\) curves the wrong way'),
        (lambda s: s.m.add(s.y == fw.maximum(s.p, 0)), r"maximum\(p, 0\) stands in an equality"),
        (lambda s: s.m.add(fw.minimum(s.x, 2) <= s.y), r"minimum\(x, 2\) curves"),
        (lambda s: s.m.maximize(abs(s.x)), r"model.maximize, abs\(x\)"),
        (lambda s: s.m.minimize(-2 * fw.maximum(s.x, s.y)), r"maximum\(x, y\)"),
        (lambda s: s.m.minimize(s.p * abs(s.x)), "either sign"),
        (lambda s: s.m.minimize((s.p - 2) * abs(s.x)), "wrong way"),
        (lambda s: s.m.minimize(fw.cvar(fw.minimum(s.x, s.y), 0.5)), r"minimum\(x, y\)"),
        (lambda s: s.m.maximize(fw.worst_case(abs(s.y))), r"abs\(y\)"),
        (lambda s: s.m.minimize(abs(abs(s.x) - 1)), r"inside abs, abs\(x\)"),
        (lambda s: s.m.minimize(fw.maximum(fw.minimum(s.x, 1), 0)), "inside fw.maximum"),
        (lambda s: s.m.add(fw.expectation(abs(s.y)) >= 1), r"abs\(y\)"),
        (lambda s: s.m.add(fw.expectation(abs(s.y)) == 1), "equality"),
        (lambda s: s.m.minimize(s.p * fw.expectation(abs(s.y))), r"abs\(y\)"),
        (lambda s: s.m.minimize((abs(s.x) - 1) ** 2), r"abs\(x\) is squared"),
        (lambda s: s.m.minimize(fw.maximum(s.x, s.y) ** 2), "is squared"),
        (lambda s: abs(s.x) * s.y, "product of two decisions"),
        (lambda s: s.m.observable("w", abs(s.p)), r"holds abs\(p\)"),
        (lambda s: abs(s.x**2), "cannot go inside abs"),
        (lambda s: s.m.output("w", abs(fw.expectation(s.y))), '"w" holds fw.expectation'),
        (lambda s: s.m.output("w", fw.cvar(s.y, 0.5)), '"w" holds fw.cvar'),
    ],
)
def test_refusals(s, build, words):
    with pytest.raises(fw.FoldwiseError, match=words):
        build(s)
    assert "no objective" in repr(s.m) and "0 constraints" in repr(s.m)


def test_outputs_take_any_curvature_and_change_no_program(s):
    s.m.add([s.y == 2 * s.p, s.x >= 3])
    s.m.minimize(s.x)
    sizes = s.m.solve(breakpoints=0, processes=1).sizes
    s.m.output("odd", s.p * abs(abs(s.y) - 1) - fw.minimum(fw.maximum(s.y, 0), s.x) ** 2)
    s.m.output("both", fw.stack([-abs(s.x), s.p * s.y]))
    s.m.output("twice", 2 * s.x + fw.maximum(1, 4))
    result = s.m.solve(breakpoints=0, processes=1)
    assert result.sizes == sizes
    p = np.array([-1, 0.25, 2, np.nan])
    odd = p * abs(abs(2 * p) - 1) - np.clip(2 * p, 0, 3) ** 2
    plan = result.policy.decide({"p": p})
    assert_allclose(plan["odd"], odd)
    assert_allclose(plan["both"], np.column_stack([[-3] * 4, 2 * p * p]))
    assert_allclose(s.m.simulate(result.policy, history={"p": p[:3]})["odd"], odd[:3])
    assert result["twice"] == pytest.approx(10)
    with pytest.raises(fw.ModelError, match=r'"both\[1\]" is an output and may depend on "p"'):
        result["both"]
