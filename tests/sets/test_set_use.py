"""Declaring sets with no probabilities, what is refused over them, and using their policies."""

import itertools

import numpy as np
import pytest

import foldwise as fw
from foldwise.distributions.polytope_set import PolytopeSet


def capped(size, total):
    faces = np.vstack([np.eye(size), -np.eye(size), np.ones(size)])
    return fw.UniformPolytope(faces, np.r_[np.ones(size), np.zeros(size), total])


def following(law, size, stage=2):
    """A model whose decisions copy the random values."""
    model = fw.Model()
    z = model.random("z", law, stage=stage)
    copy = model.decision("copy", size, stage=stage)
    model.add(copy == z)
    model.minimize(fw.worst_case(copy.sum()))
    return model


@pytest.mark.parametrize(
    "arguments", [(0, 1), (2.5, 1), (True, 1), (3, -1), (3, np.nan), (3, [1, 2]), (3, "many")]
)
def test_a_malformed_budget_is_refused(arguments):
    with pytest.raises(fw.ModelError, match="fw.Budget"):
        fw.Budget(*arguments)


@pytest.mark.parametrize("law", [fw.Budget(20, 3), capped(20, 3)], ids=["budget", "polytope"])
@pytest.mark.parametrize(
    "objective",
    [
        lambda z, now, later: z[0] * now,
        lambda z, now, later: later,
        lambda z, now, later: fw.cvar(z[0] + now, 0.9),
        lambda z, now, later: fw.sum_squares(now - z[0]),
        lambda z, now, later: fw.worst_case(fw.expectation(later)),
        lambda z, now, later: now + fw.expectation(z[0]),
    ],
)
def test_a_mean_over_a_set_is_refused_by_name(law, objective):
    model = fw.Model()
    z = model.random("wind", law, stage=2)
    now, later = (model.decision(f"x{t}", stage=t, lower=0, upper=1) for t in (1, 2))
    with pytest.raises(fw.UnsupportedError, match='mean over "wind".*fw.worst_case'):
        model.minimize(objective(z, now, later))
        model.solve(processes=1)


def test_a_polytope_is_triangulated_once_a_mean_is_needed():
    signs = np.array(list(itertools.product([-1, 1], repeat=6)))
    law = fw.UniformPolytope(signs, 1 + signs @ np.arange(6))
    assert isinstance(law._part, PolytopeSet)
    model = fw.Model()
    z = model.random("z", law, stage=2)
    model.minimize(z.sum())
    assert model.solve(processes=1, time_limit=0).status == "limit"
    assert model.solve(processes=1, breakpoints=0).upper == pytest.approx(15)


def test_a_large_polytope_with_no_limits_on_single_entries():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(60, 60)))[0]
    model = fw.Model()
    z = model.random("z", fw.UniformPolytope(np.vstack([turn, -turn]), np.ones(120)), stage=2)
    model.minimize(fw.worst_case(z[0]))
    result, truth = model.solve(processes=1), np.abs(turn[:, 0]).sum()
    assert (result.lower, result.upper) == pytest.approx((truth, truth))


@pytest.mark.parametrize(("total", "fault"), [(-1, "empty"), (0, "flat")])
def test_a_large_polytope_is_checked(total, fault):
    with pytest.raises(fw.ModelError, match=fault):
        capped(40, total)


def test_a_saved_policy_keeps_its_budget_and_clips_stage_by_stage(tmp_path):
    following(fw.Budget(3, 1.5), 3, [2, 3, 3]).solve(processes=1).policy.save(tmp_path / "p")
    policy = fw.load_policy(tmp_path / "p")
    assert policy.decide({"z": [-1, 0, 0.5]})["copy"] == pytest.approx([-1, 0, 0.5])
    with pytest.raises(fw.OutcomeError, match="sum to 2.2, which is over its budget of 1.5"):
        policy.decide({"z": [1, -0.7, 0.5]})
    clipped = policy.decide({"z": [4, -0.7, 0.5]}, clip=True)["copy"]
    assert clipped == pytest.approx([1, -0.35, 0.15])
    early = policy.decide({"z": [0.25, np.nan, np.nan]})["copy"]
    assert early == pytest.approx([0.25, np.nan, np.nan], nan_ok=True)


def test_a_large_polytope_is_checked_and_clipped_stage_by_stage():
    model = following(capped(16, 2), 16, np.repeat([2, 3, 4, 5], 4))
    policy, seen = model.solve(processes=1).policy, np.full(16, np.nan)
    seen[:4] = [1, 0.5, 0, 0]
    assert policy.decide({"z": seen})["copy"] == pytest.approx(seen, nan_ok=True)
    seen[4:8] = [0.6, 0.4, 0, 0]
    with pytest.raises(fw.OutcomeError, match="outside the polytope"):
        policy.decide({"z": seen})
    clipped = policy.decide({"z": seen}, clip=True)["copy"]
    assert clipped[:8] == pytest.approx([1, 0.5, 0, 0, 0.35, 0.15, 0, 0], abs=1e-6)


def test_whatever_needs_probabilities_says_so(tmp_path):
    model = following(fw.Budget(3, 2), 3)
    result = model.solve(processes=1)
    for call in (
        lambda: model.simulate(result.policy),
        result.estimate,
        lambda: result.lifting,
        lambda: model.solve(route="extensive form"),
        lambda: model.solve(folds=[model["z"].sum()]),
    ):
        with pytest.raises(fw.UnsupportedError, match='"z".* no probabilities'):
            call()
    assert model.simulate(result.policy, history={"z": [[1, 1, 0], [0, 0, 0]]}).objective == 2
    result.report(tmp_path / "report.html")
    assert "cannot be sampled" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_worst_outcome_of_a_maximum_is_sought_among_corners():
    model, weights = fw.Model(), np.arange(1.0, 13)
    z = model.random("z", fw.Budget(12, 2.5), stage=2)
    model.minimize(fw.worst_case(weights @ fw.maximum(z, -2 * z)))
    result = model.solve(processes=1)
    assert (result.lower, result.upper) == pytest.approx((56, 56))
    with pytest.warns(fw.FoldwiseWarning, match="search"):
        assert result.worst_outcome["z"] == pytest.approx([0] * 9 + [-0.5, -1, -1])
