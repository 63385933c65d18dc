"""Going on from a policy. Whatever has changed, the bounds hold for the model as it now is."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import foldwise as fw
from benchmarks import coverage
from examples import battery, climate, inventory
from foldwise.cli import main
from foldwise.policies.policy import Policy
from foldwise.solve import checkpoints
from reference import extensive

STAGED = {"route": "sddp", "processes": 1}


def dam(months=3, start=30, fuel=10, dry=0.3, inflows=(5, 20, 45), room=60, sense=1, whole=False):
    """Fuel is limited, so some levels have no feasible recourse."""
    model, month = fw.Model("dam"), np.arange(1, months + 1)
    law = fw.Discrete(inflows, [dry, 0.4, 0.6 - dry])
    inflow = model.random("inflow", law, stage=month + 1, shape=months)
    bought = model.decision("bought", stage=1, lower=0, upper=25, integer=whole)
    level = model.decision("level", months, stage=month + 1, lower=0, upper=room)
    burn = model.decision("burn", (months, 2), stage=month[:, None] + 1, lower=0, upper=[8, 14])
    before = fw.concatenate([(start + bought)[None], level[:-1]])
    model.add(level <= before + inflow + burn.sum(axis=1) - 33, name="water")
    prices = np.outer(np.resize(fuel, months), [1, 4])
    cost = 21.5 * bought + (prices * burn).sum()
    model.minimize(cost) if sense > 0 else model.maximize(cost)
    return model


def stage_solves(model, **options):
    return model.solve(**STAGED, **options)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("resume") / "dam.policy"
    result = stage_solves(dam(), gap=1e-7)
    result.policy.save(path)
    return result, fw.load_policy(path)


def passes(result):
    return int(str(result.rules).split(",")[0].removeprefix("passes: "))


def says_changed(result):
    return any("only suggested states" in note for note in result.notes)


@pytest.mark.parametrize(
    "change",
    [
        {"fuel": 3},
        {"fuel": 20},
        {"fuel": [10, 10, 2]},
        {"fuel": [10, 2, 10]},
        {"dry": 0.05},
        {"dry": 0.55},
        {"inflows": (15, 20, 45)},
        {"room": 90},
        {"room": 22},
        {"months": 4},
        {"sense": -1},
    ],
    ids=str,
)
def test_a_changed_model_gets_its_own_optimum(saved, change):
    model = dam(**change)
    result, optimum = stage_solves(model, gap=1e-7, resume=saved[1]), extensive.optimum(model)
    assert (result.lower, result.upper) == pytest.approx((optimum, optimum), rel=1e-6)
    assert all(s.lower - 1e-4 <= optimum <= s.upper + 1e-4 for s in result.history)
    assert says_changed(result)
    assert model.simulate(result.policy, samples=50).max_violation < 1e-7


@pytest.mark.parametrize("change", [{"start": 10}, {"start": 300}, {"whole": True}, {"months": 2}])
def test_a_new_first_stage_keeps_the_cuts(saved, change):
    model = dam(**change)
    result, optimum = stage_solves(model, gap=1e-7, resume=saved[1]), extensive.optimum(model)
    assert (result.lower, result.upper) == pytest.approx((optimum, optimum), rel=1e-6)
    assert not says_changed(result) and passes(result) >= passes(saved[0])


@pytest.mark.filterwarnings("ignore:The gap is")
def test_cuts_and_points_alone_give_back_the_bounds_and_marginal_values(monkeypatch):
    monkeypatch.setattr("foldwise.methods.extensive_form._MOMENT", 0)
    for model in (dam(), inventory.build(5), climate.build(6), battery.build(4)):
        first = stage_solves(model, gap=0.03)
        # Without the model's fingerprint, the policy itself and its bounds are not taken over.
        contents = first.policy._contents
        training = {name: data for name, data in contents.training.items() if name != "solve.model"}
        again = stage_solves(model, gap=0.03, resume=Policy(replace(contents, training=training)))
        assert passes(again) == passes(first) and not again.notes
        rounding = 1e-7 * abs(first.upper)
        assert again.lower >= first.lower - rounding and again.upper <= first.upper + rounding
        if again.lower == pytest.approx(first.lower) and model.name == "dam":
            assert again.price("water") == pytest.approx(first.price("water"))


@pytest.mark.filterwarnings("ignore:The gap is")
def test_a_resumed_solve_goes_on_and_is_never_worse():
    model = inventory.build(6)
    first = stage_solves(model, gap=0.02)
    policy = pickle.loads(pickle.dumps(first.policy))
    idle = model.solve(time_limit=0, resume=policy)
    assert (idle.lower, idle.upper, idle.route) == (first.lower, first.upper, "sddp")
    assert idle.price("capacity") == pytest.approx(first.price("capacity"))
    assert "resumed policy" in model.solve(rules=idle.rules, time_limit=0).notes[0]
    further = stage_solves(model, gap=0.002, resume=idle.policy)
    assert further.status == "solved" and further.history[1].upper <= first.upper
    assert passes(further) <= passes(stage_solves(model, gap=0.002)) + 1


@pytest.mark.parametrize("known", [coverage.skewed_store, coverage.skewed_shops])
def test_sampled_bounds_go_on_sharing_one_probability_of_a_miss(known, sampling_at_once):
    model, optimum = known().model, known().optimum

    def evaluations(result):
        return result.policy._contents.training["evaluations.counts"][0]

    first = stage_solves(model, gap=0.2, confidence=0.99)
    again = stage_solves(model, gap=0.6 * first.gap, confidence=0.99, resume=first.policy)
    assert again.lower <= optimum <= again.upper and again.gap < first.gap
    assert evaluations(again) > evaluations(first)
    # A sampled bound never passes for a guaranteed one, or for one of a higher confidence.
    for confidence in (None, 0.9999):
        other = model.solve(time_limit=0, confidence=confidence, resume=first.policy)
        assert other.policy is None and (other.lower, other.upper) == (first.guaranteed[0], np.inf)


def test_a_policy_with_no_cuts_or_for_another_model_does_no_harm(saved):
    of_rules = dam().solve(breakpoints=0).policy
    result = stage_solves(dam(), gap=1e-7, resume=of_rules)
    assert result.upper == pytest.approx(saved[0].upper) and "no cuts" in result.notes[0]
    other = stage_solves(climate.build(3), gap=1e-7, resume=saved[1])
    assert other.upper == pytest.approx(climate.build(3).solve(route="extensive form").upper)
    assert says_changed(other)


def test_damaged_cuts_are_set_aside(saved):
    contents = saved[1]._contents
    training = {**contents.training, "sddp.1.cuts.planes": np.zeros((1, 7))}
    result = stage_solves(
        dam(start=10), gap=1e-7, resume=Policy(replace(contents, training=training))
    )
    assert result.upper == pytest.approx(extensive.optimum(dam(start=10)))
    assert "damaged" in result.notes[0]


def test_a_damaged_count_of_evaluations_is_refused(saved, sampling_at_once):
    contents = saved[1]._contents
    training = {**contents.training, "evaluations.counts": np.array([1])}
    damaged = Policy(replace(contents, training=training))
    with pytest.raises(fw.ModelError, match="resume= is damaged"):
        stage_solves(dam(fuel=3), confidence=0.95, resume=damaged)


def test_bad_arguments_are_named(saved, tmp_path):
    with pytest.raises(fw.ModelError, match="load_policy"):
        dam().solve(resume="dam.policy")
    with pytest.raises(fw.ModelError, match="only one"):
        dam().solve(resume=saved[1], rules=saved[0].rules)
    with pytest.raises(fw.FileError, match="missing"):
        dam().solve(checkpoint=tmp_path / "missing" / "dam.policy")


def test_a_solve_that_is_killed_goes_on_from_its_last_checkpoint(tmp_path, monkeypatch):
    path, model, saves, save = tmp_path / "a.policy", inventory.build(6), [], Policy.save

    def save_and_die(policy, target):
        save(policy, target)
        saves.append(policy.upper)
        if len(saves) == 3:
            raise SystemExit

    whole = stage_solves(model, gap=0.002)
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "_SECONDS", 0)
        # Saving does not disturb the solve.
        assert stage_solves(model, gap=0.002, checkpoint=path).upper == whole.upper
        assert fw.load_policy(path).upper == whole.upper
        patch.setattr(Policy, "save", save_and_die)
        with pytest.raises(SystemExit):
            stage_solves(model, gap=0.002, checkpoint=path)
    assert fw.load_policy(path).upper == saves[-1] > whole.upper
    result = stage_solves(model, gap=0.002, resume=fw.load_policy(path), checkpoint=path)
    assert result.status == "solved" and [file.name for file in tmp_path.iterdir()] == ["a.policy"]


def test_the_command_line(capsys, tmp_path):
    path = str(tmp_path / "a.policy")
    solve = ["solve", "examples/climate.py", "--route", "sddp", "--processes", "1", "--json"]
    assert main([*solve, "--gap", "0.1", "--checkpoint", path]) == 0
    first = json.loads(capsys.readouterr().out)
    assert main([*solve, "--time-limit", "0", "--resume", path, "--checkpoint", path]) == 0
    assert json.loads(capsys.readouterr().out)["upper"] == first["upper"]
