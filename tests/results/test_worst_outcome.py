"""The worst outcome, against hand-worked answers and against trying many outcomes."""

import numpy as np
import pytest
from properties import checks
from properties.generator import ANY, FINITE, Case

import foldwise as fw
from examples import inventory, newsvendor
from foldwise.policies.piecewise import peaks
from foldwise.simulation.worst import worst_outcome


def solved(model, **options):
    result = model.solve(processes=1, **options)
    return result, worst_outcome(model._compile(), result.policy)


def losses(form, policy, xi):
    x = checks.decide(form, policy, xi)
    return sum(r.weight * r.loss.evaluate(x, xi)[:, 0] for r in form.risks if r.level == 1)


def loss_at(form, policy, outcome):
    return losses(form, policy, np.hstack([np.ravel(value) for value in outcome.values()])[None])[0]


def assert_none_is_worse(case, policy):
    form, rng = case.model._compile(), np.random.default_rng(case.seed)
    xi = checks.corners(form, rng, 3000)
    xi = np.vstack([xi, form.space.sample(rng, 1000), checks.borders(form, policy, xi[:80])])
    found, tried = loss_at(form, policy, worst_outcome(form, policy)), losses(form, policy, xi)
    assert found >= tried.max() - checks.slack(case, found, np.ptp(tried))


def test_a_peak_inside_the_support_where_two_folds_cross():
    model = fw.Model()
    z = model.random("z", fw.Uniform(-1, 1), stage=2, shape=2)
    lines = fw.stack([z[0] + z[1] - 0.3, z[0] - z[1] - 0.1])
    distance = model.decision("distance", 2, stage=2)
    model.add([distance >= lines, distance >= -lines])
    model.minimize(distance.sum() + 0.01 * fw.worst_case(-distance.sum()))
    _, outcome = solved(model, breakpoints=0, folds=fw.Fold(lines, at=[0]))
    assert outcome["z"] == pytest.approx([0.2, 0.1], abs=1e-6)


def test_terms_are_weighed_and_a_gain_is_worst_where_lowest():
    model = fw.Model()
    corner = fw.UniformPolytope([[-1, 0], [0, -1], [1, 2]], [0, 0, 2])
    z = model.random("z", corner, stage=2)
    model.random("fixed", fw.Uniform(7, 7), stage=2)
    model.maximize(fw.worst_case(-z[0]) + 3 * fw.worst_case(-z[1]) + fw.cvar(-9 * z[0], 0.5))
    _, outcome = solved(model, breakpoints=0)
    assert outcome["z"] == pytest.approx([0, 1], abs=1e-7)
    assert outcome["fixed"] == 7.0


def test_the_inventory_attains_its_bound_with_history_folds():
    model = inventory.build(8, worst_case=True)
    result, outcome = solved(model, breakpoints=1, folds=model["demand"].cumsum()[1:])
    assert loss_at(model._compile(), result.policy, outcome) == pytest.approx(result.upper)


def test_a_model_with_no_worst_case_points_to_it():
    with pytest.raises(fw.FoldwiseError, match=r"fw\.worst_case"):
        solved(newsvendor.model, breakpoints=0)


@pytest.mark.filterwarnings("ignore:Bad scaling")
@pytest.mark.parametrize("seed", range(24))
def test_no_outcome_is_worse(seed, monkeypatch):
    monkeypatch.setattr(peaks, "_FEW", [1, 10_000][seed // 4 % 2])  # With 1, programs choose.
    laws, extra = [(ANY, ""), (ANY, ""), (FINITE, "recourse"), (FINITE, "")][seed // 3 % 4]
    case = Case(seed, laws, ["mixed", extra], maximize=seed % 2, units=seed % 5 == 0)
    rules = [
        {"breakpoints": 2, "folds": case.folds()},
        {"breakpoints": 1, "folds": case.folds(history=True)},
        {"gap": 0.001, "work": 2e4},
    ][seed % 3]
    policy = checks.solve(case, route="rules", **rules).policy
    assert policy is not None
    assert_none_is_worse(case, policy)
