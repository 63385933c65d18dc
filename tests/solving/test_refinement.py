import math

import numpy as np
import pytest
from scipy import integrate

import foldwise as fw
from examples import inventory, newsvendor, pyramid
from foldwise.canonical.prepared import Prepared
from foldwise.errors import ModelError
from foldwise.methods.decision_rules.refinement.cell_gaps import cell_gaps, measured
from foldwise.methods.decision_rules.refinement.history import with_history
from foldwise.rule_programs.lifting.request import resolve
from foldwise.rule_programs.rounds.planning import first_rules
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.rule_programs.rounds.running import Round
from foldwise.session import request as options
from foldwise.session.request import Options


@pytest.mark.parametrize("angle", [0.0, 0.3, 1.1])
def test_any_turned_pyramid_is_closed_without_hints(angle):
    cos, sin = math.cos(angle), math.sin(angle)
    height = lambda a, b: max(abs(cos * a + sin * b), abs(cos * b - sin * a)) / 4  # noqa: E731
    optimum = integrate.dblquad(height, -1, 1, -1, 1, epsabs=1e-5)[0]
    result = pyramid.build(angle).solve(gap=0.01)
    assert (result.status, result.gap <= 0.01) == ("solved", True)
    assert result.lower - 1e-4 <= optimum <= result.upper + 1e-4


def test_the_default_solve_is_repeatable_and_its_bounds_never_worsen():
    first, second = (newsvendor.build().solve() for _ in range(2))
    assert (first.lower, first.upper) == (second.lower, second.upper)
    assert first.gap <= 1e-3
    seconds, lower, upper = np.array(first.history).T
    assert (np.diff(seconds) >= 0).all()
    assert (lower[1:] >= lower[:-1]).all() and (upper[1:] <= upper[:-1]).all()
    assert lower[-1] <= 3300 / 7 <= upper[-1]


def test_stopping_short_is_a_limit(monkeypatch):
    monkeypatch.setattr(options, "MOST_WORK", 300)
    result = newsvendor.build().solve(gap=1e-9)
    assert "time_limit" in result.notes[0]
    assert result.status == "limit"
    assert result.lower <= 3300 / 7 <= result.upper


def test_an_optimum_of_zero_ends():
    model = fw.Model()
    xi = model.random("xi", fw.Uniform(-1, 1), stage=2)
    x = model.decision("x", stage=2)
    model.add(x >= xi)
    model.minimize(x)
    result = model.solve(gap=0)
    assert (result.status, result.gap, result.upper) == ("solved", 0, pytest.approx(0, abs=1e-9))


def test_chosen_rules_can_be_passed_back():
    refined = pyramid.build(0.3).solve(gap=0.05)
    again = pyramid.build(0.3).solve(rules=refined.rules)
    assert (again.lower, again.upper) == pytest.approx((refined.lower, refined.upper))
    with pytest.raises(ModelError, match="other random values"):
        newsvendor.build().solve(rules=refined.rules)


def solved_round(model, breakpoints):
    problem = Problem(Prepared(model._compile()))
    rules = first_rules(problem, resolve(problem.space, breakpoints, []), Options(), [])
    jobs = {job.side: job for job in problem.jobs(rules)}
    return problem, Round(rules, jobs, {side: job.run() for side, job in jobs.items()})


def test_history_folds_are_found_for_the_policy():
    # The optimum, E|a + b| = 2/3, needs a bend along a + b, which spans two stages.
    model = fw.Model()
    total = model.random("shock", fw.Uniform(-1, 1), stage=[2, 3], shape=2).sum()
    cover = model.decision("cover", stage=3)
    model.add([cover >= total, cover >= -total])
    model.minimize(cover)
    problem, done = solved_round(model, 1)
    rules = with_history(done.rules, cell_gaps(problem, done, measured(done)))
    assert done.answers["primal"].upper > 0.9
    assert problem.jobs(rules, ("primal",))[0].run().upper == pytest.approx(2 / 3)


@pytest.mark.parametrize("model", [inventory.build(6), pyramid.build(0.3), newsvendor.build()])
def test_slacks_times_multipliers_add_up_to_the_gap(model):
    done = solved_round(model, 2)[1]
    gap = done.answers["primal"].upper - done.answers["dual"].lower
    assert measured(done).by_inequality.sum() == pytest.approx(gap, rel=1e-4)


@pytest.mark.parametrize(
    "arguments",
    [
        {"gap": -1},
        {"gap": math.nan},
        {"time_limit": "1"},
        {"hull": "inner"},
        {"processes": 0},
        {"rules": 3},
    ],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ModelError, match=next(iter(arguments))):
        newsvendor.build().solve(**arguments)


def test_a_search_that_gains_nothing_ends_and_says_so():
    # The relaxation takes a tenth of a crate, and no rule can change that.
    model = fw.Model()
    need = model.random("need", fw.Uniform(0.05, 0.15), stage=2)
    crates = model.decision("crates", stage=2, lower=0, integer=True)
    model.add(crates >= need)
    model.minimize(crates)
    result = model.solve(gap=0.01, time_limit=3600, route="rules")
    assert (result.status, result.upper) == ("limit", pytest.approx(1))
    assert any("iner rules" in note for note in result.notes)
