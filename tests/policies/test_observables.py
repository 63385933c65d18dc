import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal
from policies.handmade import autoregression, echo, finite, interval, levels

from foldwise.errors import OutcomeError


@pytest.mark.parametrize("memory", [0.5, -0.9, 1.0])
def test_a_long_autoregression_with_histories_of_every_length(memory):
    policy, matrix = autoregression(240, memory)
    shocks = np.random.default_rng(0).uniform(-1, 1, (241, 240))
    level = 50 + shocks @ matrix.T
    unseen = np.arange(240) >= np.arange(241)[:, None]
    level[unseen] = shocks[unseen] = nan
    assert_allclose(policy.decide({"level": level})["x"], shocks, atol=1e-10)


def test_shocks_and_levels_mix_differently_in_each_row():
    policy, matrix = autoregression(6)
    rng = np.random.default_rng(1)
    shocks, choice = rng.uniform(-1, 1, (200, 6)), rng.integers(3, size=(200, 6))
    level = np.where(choice != 0, 50 + shocks @ matrix.T, nan)
    seen = {"level": level, "u": np.where(choice != 1, shocks, nan)}
    assert_allclose(policy.decide(seen)["x"], shocks, atol=1e-12)


def test_a_hole_stays_unseen():
    policy, _ = autoregression(4)
    assert_allclose(policy.decide({"level": [50.5, nan, 50, 50]})["x"], [0.5, nan, nan, nan])


def test_correlated_levels_of_one_stage_are_solved_together():
    laws = [interval(0, 1), interval(0, 1e6), finite([3])]
    policy = echo(laws, [1, 1, 1], observables=levels([[1, 1e-6, 1], [1, -1e-6, 0]], 0))
    x = policy.decide({"level": [[3.75, 0.25], [3.75, nan]]})["x"]
    assert_allclose(x, [[0.5, 250_000, 3], [nan] * 3])


def test_later_levels_may_determine_what_was_open():
    policy = echo([interval(0, 1)] * 2, [1, 2], observables=levels([[1, 1], [1, -1]], 0))
    assert_allclose(policy.decide({"level": [0.75, 0.25]})["x"], [0.5, 0.25])


def test_recovered_shocks_snap_to_outcomes():
    policy = echo([finite([-1, 1])] * 2, [1, 2], observables=levels([[0.1, 0], [0.07, 0.1]], 3))
    assert_array_equal(policy.decide({"level": [3.1, 2.97]})["x"], [1, -1])


def test_contradictions_are_errors_even_with_clip():
    policy, _ = autoregression(2)
    with pytest.raises(OutcomeError, match=r"level\[1\] = 50 in row 2 contradicts.* near 50.45"):
        policy.decide({"level[1]": [50.45, 50], "u": [0.5, 0]}, clip=True)


def test_clip_cuts_each_shock_and_leaves_the_others():
    policy, matrix = autoregression(3)
    seen = {"level": 50 + matrix @ [0.25, 4, -0.5]}
    assert_allclose(policy.decide(seen, clip=True)["x"], [0.25, 1, -0.5])
    with pytest.raises(OutcomeError, match=r"u\[1\] = 4 lies outside.*from level\[1\]"):
        policy.decide(seen)


def test_an_impossible_level_is_refused_though_it_determines_nothing():
    policy, _ = autoregression(2)
    with pytest.raises(OutcomeError, match=r"level\[1\] = 99 lies outside its range \[48.1, 51.9"):
        policy.decide({"level[1]": 99})


def test_a_later_level_never_changes_an_earlier_decision():
    policy, _ = autoregression(5)
    level = np.tile([50.3, 50.1, 49.7, 50, 50], (3, 1))
    level[1:, 3:] = [[1e9, -1e9], [nan, 50]]
    x = policy.decide({"level": level}, clip=True)["x"]
    assert_array_equal(x[1:, :3], x[[0, 0], :3])
