"""Whatever works on a result or a policy works on this route too."""

import json
import pickle

import numpy as np
import pytest

import foldwise as fw
from examples import inventory
from foldwise.cli import main
from foldwise.decomposition import parallel
from foldwise.session import request as options

SEASON = 1 + 0.5 * np.sin(np.pi * np.arange(6) / 12)
DEMAND = SEASON * np.random.default_rng(0).uniform(800, 1200, (30, 6))


@pytest.fixture(scope="module")
def model():
    return inventory.build(6)


@pytest.fixture(scope="module")
def result(model):
    return model.solve(gap=0.002, route="sddp", processes=1)


def test_a_decision_depends_on_its_own_past_alone(result):
    whole = result.policy.decide({"demand": DEMAND})["make"]
    for row in (17, 3):
        early = result.policy.decide({"demand": np.append(DEMAND[row, :3], [np.nan] * 3)})["make"]
        assert (early[:4] == whole[row, :4]).all() and np.isnan(early[4:]).all()


def test_a_saved_or_pickled_policy_decides_the_same(result, tmp_path):
    result.policy.save(tmp_path / "a.policy")
    loaded = fw.load_policy(tmp_path / "a.policy")
    loaded.save(tmp_path / "b.policy")
    saved = (tmp_path / "a.policy").read_bytes()
    assert (
        saved.startswith(b"foldwise policy 2\n") and saved == (tmp_path / "b.policy").read_bytes()
    )
    for policy in (loaded, pickle.loads(pickle.dumps(result.policy))):
        ours, theirs = (p.decide({"demand": DEMAND})["make"] for p in (policy, result.policy))
        assert (ours == theirs).all()


def test_text_pictures_and_estimates(model, result, tmp_path, quick_pictures):
    assert "the policy does no worse" in str(result) and "sddp" in str(result)
    assert "capacity[0]" in result.explain() and "demand[1]" in result.policy.describe("make[2, 0]")
    assert result.sizes["primal"].nonzeros > 0 and result.sizes["dual"].rows > 0
    run = model.simulate(result.policy, samples=300)
    assert run.interval[0] <= result.upper and run.interval[1] >= result.lower
    assert fw.plot.rule(result.policy, "make[2, 0]").has_data()
    assert result.estimate(50).upper.value == pytest.approx(result.upper, rel=0.05)
    result.report(tmp_path / "report.html")
    assert "<figure>" in (tmp_path / "report.html").read_text()


def test_the_rules_of_a_result_repeat_it(model, result):
    again = model.solve(rules=result.rules, processes=1)
    assert (again.status, again.route) == ("solved", "sddp")
    assert (again.lower, again.upper) == (result.lower, result.upper)
    assert model.solve(rules=result.rules, gap=result.gap / 2, processes=1).gap <= result.gap / 2


def test_rules_that_a_changed_model_cannot_use_are_set_aside(result):
    changed = inventory.build(6)
    changed.minimize(fw.sum_squares(changed["make"][0] - 600))
    again = changed.solve(rules=result.rules, processes=1)
    assert again.upper == pytest.approx(3 * 33**2) and "changed" in again.notes[0]


def test_the_answer_depends_on_the_seed_and_not_on_the_processes(model, result, monkeypatch):
    monkeypatch.setattr(parallel, "_WORTH_STARTING", 0)
    monkeypatch.setattr(parallel, "_WORTH_SENDING", 0)
    apart = model.solve(gap=0.002, route="sddp", processes=3)
    assert (apart.lower, apart.upper) == (result.lower, result.upper)
    assert model.solve(gap=0.002, route="sddp", processes=1, seed=1).upper != result.upper


def test_stopping_short_says_why(model, monkeypatch):
    monkeypatch.setattr(options, "MOST_WORK", 5_000)
    result = model.solve(gap=0, route="sddp", processes=1)
    assert (
        result.status == "limit" and result.policy is not None and "time_limit" in result.notes[0]
    )
    assert model.solve(time_limit=0, route="sddp").notes == ("The time limit was reached.",)


def test_work_goes_to_the_method_that_closes_the_gap():
    stage = np.arange(1, 9)
    model = fw.Model()
    inflow = model.random("inflow", fw.Uniform(20, 80), stage=stage, shape=8)
    volume = model.decision("volume", 8, stage=stage, lower=0, upper=60)
    bought = model.decision("bought", (8, 2), stage=stage[:, None], lower=0, upper=[20, 99])
    model.add(volume <= fw.concatenate([[30], volume[:-1]]) + inflow + bought.sum(axis=1) - 60)
    model.minimize((bought @ [10, 100]).sum())
    result = model.solve(gap=0.03, processes=1)
    assert (result.status, result.route) == ("solved", "sddp")


def test_the_command_line(capsys):
    assert (
        main(["solve", "examples/newsvendor.py", "--route", "sddp", "--seed", "3", "--json"]) == 0
    )
    record = json.loads(capsys.readouterr().out)
    assert record["route"] == "sddp" and record["lower"] <= 3300 / 7 <= record["upper"]
    assert main(["info", "examples/hydrothermal.py", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["state"][0].startswith("stored[")
