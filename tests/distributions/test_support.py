"""The support is where the probability lies, whatever a distribution claims or is called."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import foldwise as fw
from foldwise.distributions import independent_parts
from foldwise.distributions.parts import origin_of
from foldwise.errors import ModelError


def part_of(distribution):
    ((_, part),) = independent_parts(distribution, None, "x")[1]
    return part


def ends_of(distribution):
    part = part_of(distribution)
    return [*part.low, *part.high]


def continuous(pdf, cdf=None, **settings):
    methods = {"_pdf": lambda _, x: pdf(x)} | ({"_cdf": lambda _, x: cdf(x)} if cdf else {})
    return type("Own", (stats.rv_continuous,), {**methods, "__module__": __name__})(**settings)


def discrete(pmf, **settings):
    methods = {"_pmf": lambda _, k: pmf(k), "__module__": __name__}
    return type("Own", (stats.rv_discrete,), methods)(**settings)


def like(truth, **settings):
    return continuous(truth.pdf, truth.cdf, **settings)


def two_blocks(second=(3.0, 4.0), weight=0.5):
    blocks = [stats.Uniform(a=1.0, b=2.0), stats.Uniform(a=second[0], b=second[1])]
    return stats.Mixture(blocks, weights=[1 - weight, weight])


@pytest.mark.parametrize(
    ("distribution", "low", "high", "ends"),
    [
        (stats.pearson3(1, loc=100, scale=20), 0, 300, [60, 300]),
        (stats.pearson3(-0.1), -5, None, [-5, 20]),
        (stats.pearson3(0), -50, 50, [-50, 50]),
        (stats.make_distribution(stats.pearson3)(skew=1.0), -9, 9, [-2, 9]),
        (stats.laplace(), -1000, 1000, [-1000, 1000]),
        (like(stats.uniform(5, 1)), -1e6, 1e6, [5, 6]),
        (like(stats.uniform(5, 1)), 4.99999, 6, [5, 6]),
        (like(two_blocks((700.01, 700.02), 1e-8)), 0, 1000, [1, 700.02]),
        (two_blocks(), 2.5, 9, [3, 4]),
        (stats.boltzmann(2, 1000), 0, 2000, [0, 999]),
        (stats.poisson_binom([1, 0.5, 0], loc=2), 0, 9, [3, 4]),
        (discrete(lambda k: 0.5 * np.isin(k, [2, 5])), 0, 9, [2, 5]),
    ],
)
def test_the_true_ends_are_found(distribution, low, high, ends):
    assert ends_of(fw.Truncated(distribution, low, high)) == pytest.approx(ends, abs=1e-9)


@pytest.mark.parametrize(("form", "end"), [("S1", 3), ("S0", 1)])
def test_a_one_sided_stable_distribution(form, end):
    stable = stats.levy_stable(0.5, 1, loc=3, scale=2)
    stable.dist.parameterization = form
    assert fw.Truncated(stable, -9, 9).low == pytest.approx(end)


def test_a_density_that_rounds_to_zero_is_warned_of():
    own = continuous(lambda x: np.exp(-x), lambda x: -np.expm1(-x), a=0)
    with pytest.warns(fw.FoldwiseWarning, match="rounds to zero beyond 745"):
        part_of(fw.Truncated(own, high=1000))


@pytest.mark.parametrize(
    "distribution",
    [
        fw.Truncated(continuous(stats.norm.pdf, a=0), -1, 1),
        continuous(stats.norm.pdf, special.ndtr, a=-1, b=1),
        type(stats.norm)(a=-1, b=1),
        discrete(lambda k: 0.5 ** (k + 1), b=3),
        fw.Truncated(discrete(lambda k: 0.5 ** abs(k) / 3), -3, 3),
    ],
)
def test_a_support_that_is_claimed_too_narrow_is_refused(distribution):
    with pytest.raises(ModelError, match="total probability of 0.[5-9]"):
        part_of(distribution)


def test_a_circular_distribution_is_refused_beyond_one_turn():
    with pytest.raises(ModelError, match="vonmises_line"):
        part_of(fw.Truncated(stats.vonmises(1), -9, 9))


@pytest.mark.parametrize("name", ["uniform", "triang", "pearson3", "poisson_binom"])
def test_a_name_is_only_a_label(name):
    rising = continuous(lambda x: 2 * x, a=0, b=1, name=name)
    assert part_of(rising).mean == pytest.approx([2 / 3])


@pytest.mark.parametrize(("objective", "optimum"), [(fw.expectation, 1.5), (fw.worst_case, 2)])
@pytest.mark.parametrize("options", [{"breakpoints": 5}, {"gap": 0.3}])
def test_a_gap_inside_the_support_gives_no_false_bound(objective, optimum, options):
    """One whole truck or two carry any load, but none would suit a load inside the gap."""
    model = fw.Model()
    load = model.random("load", two_blocks(), stage=2)
    trucks = model.decision("trucks", stage=2, lower=0, upper=5, integer=True)
    spare = model.decision("spare", stage=2, lower=0)
    model.add([spare >= load - 2 * trucks, spare >= 2 * trucks - 1 - load])
    model.minimize(objective(10 * spare + trucks))
    result = model.solve(processes=1, **options)
    assert result.lower - 1e-7 <= optimum <= result.upper + 1e-7


@np.errstate(divide="ignore")
def singular_at_zero():
    """An infinite density, with no formula for its cdf."""
    return stats.truncate(stats.make_distribution(stats.powerlaw)(a=0.5), ub=0.25)


VARIABLES = [
    (stats.Uniform(a=1, b=2), stats.uniform(1, 1)),
    (3 - 2 * stats.Uniform(a=1, b=2), stats.uniform(-1, 2)),
    (stats.truncate(stats.Normal(), -1, 3), stats.truncnorm(-1, 3)),
    (stats.truncate(stats.Normal(), 8, 9) * 2 + 1, stats.truncnorm(8, 9, 1, 2)),
    (fw.Truncated(stats.Normal(mu=5, sigma=2), 3, 11), stats.truncnorm(-1, 3, 5, 2)),
    (fw.Truncated(stats.Normal(), mass=2 * special.ndtr(2) - 1), stats.truncnorm(-2, 2)),
    (stats.make_distribution(stats.beta)(a=2, b=3), stats.beta(2, 3)),
    (stats.make_distribution(stats.beta)(a=0.5, b=0.5), stats.beta(0.5, 0.5)),
    (singular_at_zero(), stats.powerlaw(0.5, scale=0.25)),
    (stats.exp(stats.Uniform(a=0, b=1)), stats.loguniform(1, np.e)),
    (two_blocks(), stats.rv_histogram(([1, 0, 1], [1.0, 2, 3, 4]))()),
]


@pytest.mark.parametrize(("variable", "truth"), VARIABLES)
def test_a_random_variable_equals_its_frozen_twin(variable, truth):
    part = part_of(variable)
    offsets, weights = part.rule(part.edges)
    variance = np.sum(weights * (origin_of(part) + offsets - truth.mean()) ** 2)
    assert [*part.low, *part.high] == pytest.approx(truth.support(), abs=1e-12)
    assert [part.mean[0], variance] == pytest.approx([truth.mean(), truth.var()], rel=1e-8)


def test_random_variables_with_arrays_of_parameters():
    centres = np.array([0.0, 10.0])
    normal = fw.Truncated(stats.Normal(mu=centres, sigma=1), centres - 2, centres + 2)
    shape, parts = independent_parts(normal, (3, 2), "x")
    assert shape == (3, 2)
    assert [part.mean[0] for _, part in parts] == pytest.approx([0, 10] * 3, abs=1e-9)


def test_a_pickled_normal_is_never_taken_for_the_standard_one():
    """Some versions of SciPy lose its parameters on the way."""
    normal = pickle.loads(pickle.dumps(fw.Truncated(stats.Normal(mu=5, sigma=1), 3, 7)))
    if normal.law.mean() == 5:
        assert part_of(normal).mean == pytest.approx([5])
    else:
        with pytest.raises(ModelError, match="pickled"):
            part_of(normal)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="it came with SciPy 1.16")
def test_a_discrete_random_variable():
    assert part_of(stats.Binomial(n=2, p=0.5)).probabilities == pytest.approx([0.25, 0.5, 0.25])


@pytest.mark.parametrize(
    ("variable", "words"),
    [
        (stats.Normal(), "unbounded"),
        (stats.Uniform(a=2, b=1), "does not allow"),
        (stats.Uniform, "Call it"),
    ],
)
def test_bad_random_variables_are_refused(variable, words):
    with pytest.raises(ModelError, match=words):
        part_of(variable)
