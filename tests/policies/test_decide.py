import pickle

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal
from policies import handmade
from policies.handmade import echo, finite, interval, simplex

from foldwise.errors import OutcomeError
from foldwise.policies.observations.polytope import nearest


def test_one_outcome_gives_floats_and_no_hidden_decision():
    decided = handmade.newsvendor().decide({"demand": 95})
    assert decided == {"buy": 110.0, "sell": 95.0, "back": 15.0}
    assert {type(value) for value in decided.values()} == {float}


@pytest.mark.parametrize("count", [0, 1, 3000])
def test_many_outcomes(count):
    demand = np.random.default_rng(0).uniform(80, 120, count)
    decided = handmade.newsvendor().decide({"demand": demand})
    assert_allclose(decided["sell"], np.minimum(demand, 110))
    assert decided["buy"].shape == (count,)


@pytest.mark.parametrize("kind", ["folded", "cells", "tree", "by_outcome"])
def test_every_kind_takes_no_rows_and_nothing_seen(kind):
    policy = getattr(handmade, kind)()
    empty = policy.decide({name: np.zeros((0, *shape)) for name, shape in policy.inputs.items()})
    assert [len(value) for value in empty.values()] == [0]
    assert all(np.isnan(np.ravel(value)[-1]) for value in policy.decide({}).values())


@pytest.mark.parametrize(
    "unseen", [[95, nan], [95, None], pd.array([95, pd.NA]), np.ma.array([95, 0], mask=[0, 1])]
)
def test_ways_to_leave_a_value_out(unseen):
    decided = handmade.newsvendor().decide({"demand": unseen})
    assert_array_equal(decided["sell"], [95, nan])
    assert_array_equal(decided["buy"], [110, 110])


def test_a_hole_hides_every_later_decision_and_constants_need_not_be_given():
    policy = echo([interval(0, 1), finite([7]), interval(0, 1), interval(0, 1)], [2, 3, 5, 9])
    x = policy.decide({"u": [[0.5, nan, nan, 0.25], [nan, 7, 1, 1], [0, nan, 1, 1]]})["x"]
    assert_array_equal(x, [[0.5, 7, nan, nan], [nan] * 4, [0, 7, 1, 1]])
    with pytest.raises(OutcomeError, match=r"u\[1\] = 8"):
        policy.decide({"u[1]": 8})


def test_tables_series_and_broadcasting():
    policy = echo([interval(0, 1)] * 2, [1, 2])
    table = pd.DataFrame({"u[1]": [0.25, nan], "u[0]": [0.5, 1]}, index=[7, 3])
    assert_array_equal(policy.decide(table)["x"], [[0.5, 0.25], [1, nan]])
    assert_array_equal(policy.decide(table.loc[7])["x"], [0.5, 0.25])
    assert_array_equal(policy.decide({"u[0]": 1, "u[1]": [0, 1]})["x"], [[1, 0], [1, 1]])


@pytest.mark.parametrize(
    ("seen", "message"),
    [
        ({"uu": 1}, 'called "uu". Did you mean "u"'),
        ({3: 1}, "names are strings"),
        ([1, 2], "by name"),
        ({"u": [1, 1, 1]}, r"shape \(2,\), or \(n, 2\)"),
        ({"u": 1}, r"has shape \(\)"),
        ({"u[2]": 1}, r"no entry u\[2\]"),
        ({"u": [1, 1], "u[0]": 1}, "twice"),
        ({"u[0]": [1, 1], "u[1]": [1]}, "numbers of outcomes differ"),
        ({"u": [[0, 0], [0, np.inf]]}, r"u\[1\] is inf in row 2"),
        ({"u": ["1", "0"]}, "text"),
        ({"u": [1j, 0]}, "complex"),
        ({"u": [[1], [1, 0]]}, "not a regular array"),
        ({"u": [10**400, 0]}, "not a regular array"),
        ({"u": [[0, 0], [0, 1.5]]}, r"row 2, u\[1\] = 1.5 lies outside its range \[0, 1\]"),
        ({"u": [[nan, -2], [0, nan]]}, r"row 1, u\[1\] = -2"),
    ],
)
def test_bad_values_are_named(seen, message):
    with pytest.raises(OutcomeError, match=message):
        echo([interval(0, 1)] * 2, [1, 2]).decide(seen)


@pytest.mark.parametrize(("low", "width"), [(0, 1e-9), (0, 1e9), (1e6, 1)])
def test_the_tolerance_follows_the_range(low, width):
    policy, high = echo([interval(low, low + width)], [1]), low + width
    assert policy.decide({"u": [high + 1e-8 * width]})["x"] == high
    with pytest.raises(OutcomeError, match="outside"):
        policy.decide({"u": [high + 1e-5 * width]})


def test_clipping_leaves_the_callers_array_alone():
    demand = np.array([0.0, 500.0])
    assert_array_equal(
        handmade.newsvendor().decide({"demand": demand}, clip=True)["sell"], [80, 110]
    )
    assert_array_equal(demand, [0, 500])


def test_between_outcomes_only_where_known_feasible():
    strict, free = (echo([finite([1, 2, 5])], [1], between=flag) for flag in (False, True))
    assert strict.decide({"u": [2 + 1e-9]})["x"] == 2
    assert free.decide({"u": [4]})["x"] == 4
    with pytest.raises(OutcomeError, match="between the outcomes 2 and 5"):
        strict.decide({"u": [4]})
    assert_array_equal(strict.decide({"u": [[4], [3], [-9]]}, clip=True)["x"], [[5], [2], [1]])
    assert free.decide({"u": [9]}, clip=True)["x"] == 5


def test_a_tree_follows_its_branches_in_whole_numbers():
    policy = handmade.tree()
    rain = [[1, 4], [1, 6], [2, 5], [2, nan], [nan, 5]]
    expected = [[5, 10, 1], [5, 10, 2], [5, 20, 3], [5, 20, nan], [5, nan, nan]]
    assert_array_equal(policy.decide({"rain": rain})["trucks"], expected)
    for rain in ([1.5, nan], [1, 5]):
        with pytest.raises(OutcomeError, match="matches no outcome"):
            policy.decide({"rain": rain})


def test_clipping_to_a_tree_never_looks_ahead():
    # (2, 5) is the nearest outcome as a whole, but the first value alone is nearer to 1.
    decided = handmade.tree().decide({"rain": [1.49, 5.01]}, clip=True)
    assert_array_equal(decided["trucks"], [5, 10, 2])


def test_a_large_joint_law_is_matched_through_noise():
    rng = np.random.default_rng(1)
    law = finite(rng.random((20_000, 4)))
    noisy = law.points + rng.uniform(-1e-8, 1e-8, law.points.shape)
    assert_allclose(echo([law], [2] * 4).decide({"u": noisy})["x"], law.points, atol=1e-15, rtol=0)


def test_cells():
    y = handmade.cells().decide({"u": [0.5, 0.75, 0.75], "v": [1, 0.25, 0.5]})["y"]
    assert_array_equal(y, [1, 0.75, 3])


def test_a_polytope_is_checked_and_clipped_to_its_nearest_point():
    policy = echo([simplex(2)], [1, 1])
    with pytest.raises(OutcomeError, match=r"u\[0\] = 0.9, u\[1\] = 0.7 lies outside the polytope"):
        policy.decide({"u": [0.9, 0.7]})
    x = policy.decide({"u": [[0.9, 0.7], [5, -1], [0.1, 0.2]]}, clip=True)["x"]
    assert_allclose(x, [[0.6, 0.4], [1, 0], [0.1, 0.2]], atol=1e-12)


def test_a_polytope_over_stages_keeps_what_was_decided():
    policy = echo([simplex(3)], [1, 2, 3])
    with pytest.raises(OutcomeError, match="polytope"):
        policy.decide({"u": [0.9, 0.7, nan]})
    x = policy.decide({"u": [[0.9, 0.7, 0.3], [0.9, nan, nan], [3, 3, 3]]}, clip=True)["x"]
    assert_allclose(x, [[0.9, 0.1, 0], [0.9, nan, nan], [1, 0, 0]], atol=1e-12)


def test_projections_meet_the_optimality_conditions():
    from scipy.optimize import nnls

    rng = np.random.default_rng(2)
    for _ in range(100):
        matrix, point = rng.normal(size=(12, 4)), 10 * rng.normal(size=4)
        x = nearest(matrix, np.ones(12), point)
        assert (matrix @ x).max() <= 1 + 1e-9
        assert nnls(matrix[matrix @ x > 1 - 1e-9].T, point - x)[1] < 1e-8


def test_a_policy_pickles_after_use():
    policy = handmade.tree()
    before = policy.decide({"rain": [1, 6]})["trucks"]
    assert_array_equal(
        pickle.loads(pickle.dumps(policy)).decide({"rain": [1, 6]})["trucks"], before
    )
