"""Everything that users do with a policy, on an evaluator that is no rule table."""

import dataclasses
import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import foldwise as fw
from foldwise.cli import main
from foldwise.errors import FileError, FoldwiseWarning
from foldwise.policies.evaluator import Stored
from foldwise.policies.readers import READERS


class TopUp:
    """Buys `first` now, and at each later stage what that stage's demand leaves short.

    Like a policy that solves programs, it refuses a demand that cannot happen.
    """

    def __init__(self, first, allowed=lambda demand: True, seconds=1e-2, together=False):
        self.first, self.allowed, self.seconds = first, allowed, seconds
        self.together, self.steps = together, 0

    def evaluate(self, points, levels):
        x = np.full((len(points), 3), 1e9)
        for row, (point, level) in enumerate(zip(points, levels, strict=True)):
            assert self.allowed(point[:2])
            x[row, 0] = self.first
            seen = 2 if self.together and level else level
            x[row, 1 : seen + 1] = np.maximum(point[:seen] - self.first, 0)
            self.steps += level
        return x

    def effort(self, level):
        return self.seconds * level

    def describe(self, frame, decision):
        return f"{frame.names.label(decision.start)} tops up {self.first:g}"

    def facts(self):
        return {"method": "topping up"}

    def counts(self):
        return {"programs": 2}

    def stored(self):
        return Stored(7, "top up", {"seconds": self.seconds}, floats={"first": [[self.first]]})

    @staticmethod
    def read(fields, frame):
        return TopUp(fields.floats("first", 1, 1).item(), seconds=fields.header["seconds"])


def shop(distribution, goal=lambda cost, demand: cost, stage=(2, 3), **how):
    """A model, and a result whose policy is `TopUp`."""
    model = fw.Model("shop")
    shape = {} if isinstance(distribution, fw.UniformPolytope) else {"shape": 2}
    demand = model.random("demand", distribution, stage=stage, **shape)
    buy = model.decision("buy", stage=1, lower=0)
    rush = model.decision("rush", 2, stage=stage, lower=0)
    model.add(buy + rush >= demand, name="cover")
    model.minimize(goal(buy + 3 * rush.sum(), demand))
    result = model.solve(breakpoints=0, processes=1)
    form, evaluator = model._compile(), TopUp(4.0, together=stage == 2, **how)
    between = np.zeros(len(form.space.sources), dtype=bool)
    policy = fw.Policy._build(form, evaluator, between=between, lower=1.0, upper=40.0)
    return model, dataclasses.replace(result, policy=policy), evaluator


def axes():
    return Figure().subplots()


def test_unseen_stages_are_not_computed():
    _, result, evaluator = shop(fw.Uniform(0, 10))
    assert result["buy"] == 4
    assert evaluator.steps == 0
    decided = result.policy.decide({"demand": [[7, 2], [5, np.nan], [np.nan, 9]]})
    assert_allclose(decided["rush"], [[3, 0], [1, np.nan], [np.nan, np.nan]])
    assert evaluator.steps == 3


def test_it_is_described_saved_and_loaded(tmp_path, monkeypatch, capsys):
    policy, path = shop(fw.Uniform(0, 10))[1].policy, tmp_path / "shop.policy"
    assert policy.describe("rush[1]") == "rush[1] tops up 4"
    policy.save(path)
    with pytest.raises(FileError, match="version 7.*Upgrade"):
        fw.load_policy(path)
    monkeypatch.setitem(READERS, (7, "another"), TopUp.read)
    with pytest.raises(FileError, match="no kind of policy called 'top up'"):
        fw.load_policy(path)
    monkeypatch.setitem(READERS, (7, "top up"), TopUp.read)
    assert_allclose(fw.load_policy(path).decide({"demand": [7, 9]})["rush"], [3, 5])
    assert main(["info", str(path)]) == 0
    assert "topping up" in capsys.readouterr().out
    assert main(["info", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["programs"] == 2


@pytest.mark.parametrize("name", ["plain", "folded", "cells", "tree"])
def test_rules_are_still_written_as_format_1_was(name, tmp_path):

    old, new = Path(__file__).parent / "saved" / f"{name}.policy", tmp_path / "again.policy"
    fw.load_policy(old).save(new)
    before, after = (path.read_bytes().split(b"\n", 2) for path in (old, new))
    assert after[0] == before[0] == b"foldwise policy 1"
    assert gzip.decompress(after[2]) == gzip.decompress(before[2])


def test_it_is_simulated_and_estimated():
    model, result, _ = shop(fw.Uniform(0, 10))
    truth = 4 + 3 * 2 * 6**2 / 20
    run = model.simulate(result.policy, 2000)
    assert run.interval[0] < truth < run.interval[1]
    assert run.max_violation < 1e-12
    low, high = result.estimate(500).upper.interval
    assert low < truth < high


def test_a_slow_policy_gets_a_report_with_fewer_points(tmp_path):
    _, result, evaluator = shop(fw.Uniform(0, 10))
    result.report(tmp_path / "shop.html")
    page = (tmp_path / "shop.html").read_text()
    assert "200, sampled" in page
    assert "Decision rules" in page
    assert "Decisions over time" in page
    assert evaluator.steps < 1000


def test_pictures_show_its_values_and_no_structure():
    _, result, evaluator = shop(fw.Uniform(0, 10))
    ax = fw.plot.rule(result.policy, "rush[1]", ax=axes())
    x, y = ax.lines[0].get_data()
    assert ax.get_xlabel() == "demand[1]"
    assert_allclose(y, np.maximum(x - 4, 0))
    assert not ax.collections
    ax = fw.plot.rule(result.policy, "rush[1]", over="demand", ax=axes())
    assert ax.collections[0].get_array().max() == 6
    assert evaluator.steps < 1000


@pytest.mark.parametrize("over", ["demand[0]", "demand"])
def test_pictures_ask_only_for_points_of_the_support(over):
    few = fw.Discrete([1, 5, 9])
    _, result, _ = shop(few, allowed=lambda d: set(d) <= {1, 5, 9})
    assert fw.plot.rule(result.policy, "rush[0]", over=over, ax=axes()).collections
    corner = fw.UniformPolytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 10])
    _, result, _ = shop(corner, stage=2, allowed=lambda d: d.sum() < 10.001)
    assert fw.plot.rule(result.policy, "rush[0]", over=over, ax=axes()).has_data()


def mixed(cost, demand):
    return fw.worst_case(cost - 2 * demand[1])


def test_the_worst_of_few_outcomes_is_exact_and_gives_no_warning(recwarn):
    _, result, _ = shop(fw.Discrete([1, 5, 9]), mixed)
    assert_allclose(result.worst_outcome["demand"], [9, 1])
    assert not recwarn


def test_the_worst_of_many_outcomes_is_searched_for_and_says_so():
    _, result, _ = shop(fw.Uniform(0, 10), mixed)
    with pytest.warns(FoldwiseWarning, match="a worse one may exist") as caught:
        assert_allclose(result.worst_outcome["demand"], [10, 0])
    assert caught[0].filename == __file__


def test_the_search_stays_in_a_polytope_and_nears_its_worst_corner():
    corner = fw.UniformPolytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 10])
    _, result, _ = shop(corner, mixed, stage=2, allowed=lambda d: d.sum() < 10.001, seconds=1e-3)
    with pytest.warns(FoldwiseWarning, match="a worse one may exist"):
        assert_allclose(result.worst_outcome["demand"], [10, 0], atol=0.01)
