"""Numbers of wildly different sizes in one model. The bounds may be weak, but never wrong."""

import math

import pytest
from scipy import stats

import foldwise as fw

pytestmark = pytest.mark.filterwarnings("ignore::foldwise.FoldwiseWarning")


def shortage(law):
    """Order x now, and cover the rest with y. On U(0, 1), x + 3 y costs 5/6 at best."""
    model = fw.Model()
    demand = model.random("demand", law, stage=2)
    x, y = (model.decision(name, stage=stage, lower=0) for name, stage in (("x", 1), ("y", 2)))
    model.add(x + y >= demand)
    model.minimize(x + 3 * y)
    return model, x, y


def assert_sound(model, optimum, **how):
    result = model.solve(**how)
    assert result.lower - 1e-5 <= optimum <= result.upper + 1e-5
    assert model.simulate(result.policy, samples=200).max_violation < 1e-5
    return result


def test_unused_penalties():
    model, x, y = shortage(fw.Uniform(0, 1))
    model.minimize(x + 3 * y + 1e12 * model.decision("unused", 5, stage=2, lower=0).sum())
    assert assert_sound(model, 5 / 6, breakpoints=3).gap < 0.04


def test_a_huge_budget():
    model, x, y = shortage(fw.Uniform(0, 1))
    model.add(x + y + model.decision("rest", 4, stage=2, lower=0) == 1e12)
    result = model.solve(breakpoints=3)
    assert result.lower <= 5 / 6 <= result.upper


@pytest.mark.parametrize("offset", [1e6, 1e9])
def test_a_huge_offset_that_cancels(offset):
    model, x, y = shortage(fw.Uniform(offset, offset + 1))
    model.minimize(x + 3 * y - offset)
    assert assert_sound(model, 5 / 6, breakpoints=3).gap < 0.04


def test_a_huge_constant_inside_a_worst_case():
    model, x, y = shortage(fw.Uniform(0, 1))
    model.minimize(fw.worst_case(x + 3 * y + 1e12) - 1e12)
    result = model.solve(breakpoints=0)
    assert result.lower - 1e-3 <= 1 <= result.upper + 1e-3


@pytest.mark.parametrize("how", [{}, {"breakpoints": "all"}])
def test_a_rare_huge_outcome(how):
    model = shortage(fw.Discrete([1, 2, 1e9], [0.5, 0.5 - 1e-9, 1e-9]))[0]
    assert assert_sound(model, 5, **how).gap < 1e-6


def test_a_remote_outcome_does_not_blur_the_others():
    policy = shortage(fw.Discrete([1, 2, 1e9]))[0].solve().policy
    with pytest.raises(fw.FoldwiseError, match="demand"):
        policy.decide({"demand": -1})


def test_numbers_that_would_overflow_are_refused():
    with pytest.raises(fw.FoldwiseError, match="units"):
        shortage(fw.Uniform(0, 1e200))[0].solve()


def test_a_law_truncated_far_beyond_its_mass():
    model = shortage(fw.Truncated(stats.expon(), 0, 1e9))[0]
    assert assert_sound(model, 1 + math.log(3), gap=0.15).gap <= 0.15


def test_a_big_m_switch():
    model, x, y = shortage(fw.Uniform(0, 1))
    switch = model.decision("switch", stage=1, lower=0, upper=1, integer=True)
    model.add(x <= 1e9 * switch)
    model.minimize(x + 3 * y + 0.3 * switch)
    assert assert_sound(model, 5 / 6 + 0.3, breakpoints=3)["switch"] == 1


def test_squares_with_a_remote_bound():
    model = fw.Model()
    demand = model.random("demand", fw.Uniform(0, 1), stage=2)
    x = model.decision("x", stage=1, lower=0, upper=1e12)
    model.minimize(fw.sum_squares(x - demand))
    assert assert_sound(model, 1 / 12, breakpoints=0).gap < 1e-6


def test_the_far_tail_of_a_long_fold():
    # E max(sum of 14 uniforms - 13, 0) = 1 / 15!.
    model = fw.Model()
    total = model.random("part", fw.Uniform(0, 1), stage=2, shape=14).sum()
    excess = model.decision("excess", stage=2, lower=0)
    model.add(excess >= total - 13)
    model.minimize(float(math.factorial(15)) * excess)
    result = model.solve(breakpoints=0, folds=fw.Fold(total, at=[13]))
    assert result.lower <= 1 <= result.upper < 1.1


def test_a_price_that_makes_the_seventh_sigma_matter():
    model, x, y = shortage(fw.Truncated(stats.norm(), -10, 10))
    price = 1 / stats.norm.sf(7)
    model.minimize(x + price * y)
    result = model.solve(breakpoints={"demand": [0, 4, 6, 6.5, 6.9, 7, 7.1, 7.5, 8]})
    assert result.lower <= price * stats.norm.pdf(7) <= result.upper
