"""Moments against closed forms and independent quadrature."""

from fractions import Fraction
from math import comb, factorial

import numpy as np
import pytest
from lifting.lifting_checks import check_block, check_moments, space_of
from scipy import integrate, stats

from foldwise import deadline
from foldwise.canonical.directions import Direction, FoldRequest, Split
from foldwise.distributions import Discrete, Uniform, UniformPolytope
from foldwise.errors import UnsupportedError
from foldwise.rule_programs.lifting import directional
from foldwise.rule_programs.lifting.group import Group
from foldwise.rule_programs.lifting.lifter import Lifter
from foldwise.rule_programs.lifting.request import resolve


def fold(weights, count=3):
    direction = Direction(tuple(range(len(weights))), tuple(map(float, weights)))
    return FoldRequest("f", direction, 0.0, count, None)


def only_block(space, knots, splits=(), **options):
    (block,) = Lifter(space, max_vertices=500, **options).blocks(
        range(len(space.sources)), knots, splits
    )
    return block


@pytest.mark.parametrize(
    "law", [stats.beta(0.5, 0.5), stats.triang(0.3), stats.truncnorm(-50, 50), stats.uniform(2, 3)]
)
def test_scalar_hats_against_quadrature_of_the_distribution_function(law):
    space = space_of(law)
    block, nodes = only_block(space, resolve(space, 6)), np.linspace(*law.support(), 8)
    # A ramp's mean is the average of the survival function across its piece.
    ramps = [
        integrate.quad(law.sf, a, b, epsabs=1e-13, epsrel=1e-13, limit=200)[0] / (b - a)
        for a, b in zip(nodes, nodes[1:], strict=False)
    ]
    assert block.weight == pytest.approx(-np.diff([1, *ramps, 0]), abs=1e-11)
    check_block(block, space, np.linspace(*law.support(), 99)[:, None])


def test_a_fold_over_singular_densities():
    # For arcsine laws x = sin(u)^2, and E|x - y| = 4 / pi^2.
    space = space_of(stats.beta(0.5, 0.5), stats.beta(0.5, 0.5))
    block = only_block(space, resolve(space, 0, [fold([1, -1], 1)]))
    assert block.weight[-3] + block.weight[-1] == pytest.approx(4 / np.pi**2, abs=1e-10)


def test_a_slanted_cell_of_normal_laws():
    space = space_of(stats.truncnorm(-50, 50), stats.truncnorm(-50, 50))
    block = only_block(space, {}, [Split(Direction((0, 1), (3.0, 4.0)), 5.0, True)])
    assert block.mass == pytest.approx(stats.norm.sf(1), abs=1e-10)
    shift = stats.norm.pdf(1) / stats.norm.sf(1)
    assert block.mean == pytest.approx([0.6 * shift, 0.8 * shift], abs=1e-9)


def test_the_second_moments_of_a_simplex():
    space = space_of(UniformPolytope(np.vstack([-np.eye(4), np.ones(4)]), [0, 0, 0, 0, 1]))
    block = only_block(space, resolve(space, 1))
    covariance = (block.retraction.T @ block.gram @ block.retraction).toarray()
    assert covariance == pytest.approx(stats.dirichlet(np.ones(5)).cov()[:4, :4], abs=1e-13)


def irwin_hall_hats(count, pieces):
    """The means of equally spaced hats on a sum of standard uniforms, in exact arithmetic."""

    def shortfall(z):
        terms = (
            (-1) ** k * comb(count, k) * max(z - k, 0) ** (count + 1) for k in range(count + 1)
        )
        return sum(terms) / Fraction(factorial(count + 1))

    step = Fraction(count, pieces)
    hinges = [shortfall(step * k) for k in range(-1, pieces + 2)]
    return (np.diff(hinges, 2) / step).astype(float)


def test_overlapping_history_folds_are_exact():
    space = space_of(Uniform(np.zeros(24), 1), stages=np.arange(1, 25))
    block = only_block(space, resolve(space, 0, [fold([1] * k, 5) for k in range(2, 25)]))
    for count in range(2, 25):
        weight = block.weight[block.level == count][2:]
        assert weight == pytest.approx(irwin_hall_hats(count, 6), abs=1e-12)
    xi = space.sample(np.random.default_rng(0), 20_000)
    check_block(block, space, xi, complete=False)
    check_moments(block, space, xi, np.ones(len(xi)), 0.012)


@pytest.mark.parametrize(
    "laws",
    [
        [Uniform(0, 1), Uniform(5, 5.001), Uniform(-40, 2)],
        [stats.beta(2, 3), stats.triang(0.2), stats.truncnorm(-1, 2)],
        [Uniform(0, 1), Discrete([0, 1, 2.5]), stats.binom(3, 0.2)],
        [Discrete([[0, 1], [1, 0], [3, 3]]), stats.binom(5, 0.3)],
    ],
)
def test_convolution_agrees_with_cutting_and_integrating(laws, monkeypatch):
    space = space_of(*laws)
    knots, lifter = resolve(space, 1, [fold([1, -2, 0.5])]), Lifter(space, max_vertices=0)
    (whole,) = lifter.blocks(range(len(laws)), knots)
    monkeypatch.setattr(directional, "_SMALL_MESH", 0)
    group = Group(space, list(lifter._condition(range(len(laws)), ()).values()))
    _, moments = directional.by_direction(group, group.families(knots), gram=True)
    first = moments.weight[:, None] * moments.centres[:, :3]
    assert moments.weight == pytest.approx(whole.weight, abs=1e-10)
    assert first == pytest.approx(whole.weight[:, None] * whole.centres, abs=1e-9)
    assert moments.gram.toarray() == pytest.approx(whole.gram.toarray(), abs=1e-10)


def test_a_long_fold_over_coins_is_binomial():
    space = space_of(stats.bernoulli(np.full(40, 0.3)))
    block = only_block(space, resolve(space, 0, [fold([1] * 40, 79)]), gram=True)
    heads = np.arange(41)
    assert block.weight[80:] == pytest.approx(stats.binom(40, 0.3).pmf(heads), rel=1e-10)
    assert block.centres[80:, 7] == pytest.approx(heads / 40 - 0.3)
    check_block(block, space, space.sample(np.random.default_rng(0), 99), complete=False)


def test_sampling_is_opt_in_and_only_for_what_is_out_of_reach():
    triangle = UniformPolytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
    space = space_of(triangle, stats.beta(np.full(9, 2), 1), Discrete([0, 1]), Uniform(0, 1))
    knots, sources = resolve(space, 1, [fold([1] * 12, 9)]), range(len(space.sources))
    with pytest.raises(UnsupportedError, match=r'a\[0\].*moments="sampled"'):
        Lifter(space, max_vertices=0).blocks(sources, knots)
    lifter = Lifter(space, max_vertices=0, sample_seed=1)
    lifter.blocks(sources, resolve(space, 1, [fold([1] * 3)]))
    assert not lifter.sampled
    block, _ = lifter.blocks(sources, knots)
    assert lifter.sampled
    xi = space.sample(np.random.default_rng(0), 20_000)
    check_block(block, space, xi, complete=False)
    check_moments(block, space, xi, np.ones(len(xi)), 0.012)


def test_the_deadline_interrupts_a_lifting():
    space = space_of(Uniform([0, 0], 1))
    with deadline.allow(0), pytest.raises(deadline.OutOfTime):
        only_block(space, resolve(space, 3, [fold([1, 1])]))
