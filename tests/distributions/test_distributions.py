import pickle

import numpy as np
import pytest
from scipy import stats

from foldwise.distributions import Discrete, Truncated, Uniform, UniformPolytope, independent_parts
from foldwise.distributions.parts import Outcomes, origin_of
from foldwise.errors import FoldwiseError, LimitError


def part_of(law):
    ((_, part),) = independent_parts(law, None, "x")[1]
    return pickle.loads(pickle.dumps(part))


class Wedge(stats.rv_continuous):
    def _pdf(self, x):
        return np.maximum(np.minimum(x / 0.15, (1 - x) / 0.35), 0)


HISTOGRAM = stats.rv_histogram(([0, 1, 0, 3, 0], [0.0, 1, 2, 3, 4, 5]), density=False)
SELF_DESCRIBED = [
    stats.uniform(3, 2),
    stats.beta(2, 3),
    stats.beta(0.5, 0.5),
    stats.beta(0.1, 0.2, loc=-3, scale=7),
    stats.beta(2.5, 300),
    stats.beta(2, 3, scale=1e-6),
    stats.triang(0.3, 10, 5),
    stats.trapezoid(0.2, 0.7),
    stats.truncnorm(-50, 50),
    stats.truncnorm(-1, 2, loc=100, scale=10),
    stats.loguniform(1e-3, 1e3),
    stats.powerlaw(0.3),
    stats.semicircular(),
    HISTOGRAM(),
]
CONTINUOUS = [(law, law) for law in SELF_DESCRIBED] + [
    (Truncated(stats.norm(), 8, 9), stats.truncnorm(8, 9)),
    (Truncated(stats.norm(), -9, -8), stats.truncnorm(-9, -8)),
    (Truncated(stats.norm(3), -1e6, 1e6), stats.norm(3)),
    (Truncated(stats.expon(), high=1e9), stats.expon()),
    (Truncated(stats.expon(), 900, 1000), stats.expon(900)),
    (Truncated(stats.gamma(1), 900, 1000), stats.expon(900)),
    (Truncated(stats.gamma(0.5), 0, 100), stats.gamma(0.5)),
    (Truncated(stats.laplace(0.3), -50, 60), stats.laplace(0.3)),
    (Wedge(a=0, b=1), stats.triang(0.3)),
]


@pytest.mark.parametrize(("law", "truth"), CONTINUOUS)
def test_a_density_has_the_moments_of_its_law(law, truth):
    part = part_of(law)
    offsets, weights = part.rule(part.edges)
    mean, spread = truth.mean(), truth.std()
    assert weights.sum() == pytest.approx(1, abs=1e-11)
    assert part.mean[0] == pytest.approx(mean, abs=1e-10 * spread)
    variance = np.sum(weights * (origin_of(part) + offsets - mean) ** 2)
    assert variance == pytest.approx(spread**2, rel=1e-9)
    draws = part.sample(np.random.default_rng(0), 4000)[:, 0]
    assert part.low <= draws.min() <= draws.max() <= part.high
    below = (draws[:, None] < truth.ppf([0.2, 0.5, 0.8])).mean(axis=0)
    assert below == pytest.approx([0.2, 0.5, 0.8], abs=0.03)


def test_empty_end_bins_are_outside_the_support_but_far_tails_are_inside():
    assert (part_of(HISTOGRAM).low, part_of(HISTOGRAM).high) == (1, 4)
    wedge = part_of(Wedge(a=-0.5, b=1.2))
    assert [*wedge.low, *wedge.high] == pytest.approx([0, 1], abs=1e-12)
    assert part_of(stats.truncnorm(-50, 50)).high == 50
    assert len(part_of(stats.binom(5000, 0.5)).points) == 5001


def test_truncation_by_mass_is_central():
    part = part_of(Truncated(stats.norm(), mass=0.95))
    assert [part.low[0], part.high[0]] == pytest.approx([-1.959964, 1.959964])


@pytest.mark.parametrize(
    ("law", "values", "probabilities"),
    [
        (Discrete([3, 1, 3, 9], [0.25, 0.5, 0.25, 0]), [1, 3], [0.5, 0.5]),
        (Discrete([1, 2, 3], [0.333] * 3), [1, 2, 3], [1 / 3] * 3),
        (stats.binom(2, 0.5, loc=0.1), [0.1, 1.1, 2.1], [0.25, 0.5, 0.25]),
        (stats.bernoulli(1.0), [1], [1]),
        (stats.rv_discrete(values=([0.5, 2, 7], [0.5, 0, 0.5]))(loc=1), [1.5, 8], [0.5, 0.5]),
        (Truncated(stats.poisson(2), 0.5, 3), [1, 2, 3], [3 / 8, 3 / 8, 2 / 8]),
        (Truncated(stats.poisson(1), 998, 999), [998, 999], [0.999, 0.001]),
        (Uniform(4, 4), [4], [1]),
    ],
)
def test_finite_laws(law, values, probabilities):
    part = part_of(law)
    assert isinstance(part, Outcomes)
    assert part.points[:, 0] == pytest.approx(values)
    assert part.probabilities == pytest.approx(probabilities)


def test_shapes_give_independent_copies():
    shape, parts = independent_parts(stats.beta([1, 3], 1), (2, 2), "x")
    assert shape == (2, 2)
    assert [part.mean[0] for _, part in parts] == pytest.approx([0.5, 0.75, 0.5, 0.75])
    shape, parts = independent_parts(Discrete(np.arange(12).reshape(2, 3, 2)), (2, 3, 2), "x")
    assert [places.tolist() for places, _ in parts] == [[*range(6)], [*range(6, 12)]]


@pytest.mark.parametrize("size", [1, 2, 3, 7])
@pytest.mark.parametrize(("unit", "shift"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 1e6)])
def test_a_simplex_has_its_centroid_as_mean_in_any_units(size, unit, shift):
    units = unit ** np.linspace(1, -1, size)
    matrix = np.vstack([-np.eye(size), np.ones((3, size)), np.zeros(size)]) / units
    bound = np.append(np.zeros(size), [1, 1, 1e9, 1]) + matrix.sum(axis=1) * shift
    part = part_of(UniformPolytope(matrix, bound))
    assert (part.mean - shift) / units == pytest.approx(1 / (size + 1), abs=1e-9)
    assert (part.high - shift) / units == pytest.approx(1, abs=1e-9)


def test_a_polytope_with_degenerate_vertices():
    signs = np.array(np.meshgrid(*[[-1, 1]] * 4)).reshape(4, -1).T
    part = part_of(UniformPolytope(np.vstack([signs, [-1, 0, 0, 0]]), [1] * 16 + [0]))
    assert part.mean == pytest.approx([0.2, 0, 0, 0], abs=1e-12)
    draws = part.sample(np.random.default_rng(0), 20_000)
    assert (draws @ part.A.T <= part.b + 1e-12).all()
    assert draws.mean(axis=0) == pytest.approx(part.mean, abs=0.01)


SQUARE = [[1, 0], [-1, 0], [0, 1], [0, -1]]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Uniform(2, 1), "above high"),
        (lambda: Uniform(0, np.inf), "fw.Truncated"),
        (lambda: Uniform([0, np.nan], 1), r"nan at index \[1\]"),
        (lambda: Uniform([0, 0], [1, 1, 1]), "broadcast"),
        (lambda: Uniform("a", 1), "real numbers"),
        (lambda: Discrete([]), "at least one"),
        (lambda: Discrete([[1, 2], [3]]), "equal length"),
        (lambda: Discrete([1, 2], [1]), "2 outcomes"),
        (lambda: Discrete([1, 2], [1.5, -0.5]), "negative"),
        (lambda: Discrete([1, 2], [0.5, 0.4]), "sum to 0.9"),
        (lambda: part_of(stats.norm()), '"x".*fw.Truncated'),
        (lambda: part_of(stats.poisson(3)), "fw.Truncated"),
        (lambda: part_of(stats.beta), "lacks its parameters"),
        (lambda: part_of(stats.beta(-1, 1)), "does not allow"),
        (lambda: part_of(stats.dirichlet([1, 1])), "univariate"),
        (lambda: part_of(Truncated(stats.poisson(3), 1.2, 1.8)), "no outcome"),
        (lambda: part_of(Truncated(HISTOGRAM, 2.2, 2.8)), "no probability"),
        (lambda: Truncated(stats.norm()), "either"),
        (lambda: Truncated(stats.norm(), 0), "unbounded"),
        (lambda: Truncated(stats.norm(), mass=99), "between 0 and 1"),
        (lambda: Truncated(stats.expon(), -2, -1), "leaves nothing"),
        (lambda: independent_parts(Uniform([0, 0], 1), (3,), "x"), "does not fit"),
        (lambda: independent_parts(Discrete([[0, 1]]), (3,), "x"), "does not fit"),
        (lambda: UniformPolytope(SQUARE, [1, -2, 1, 1]), "empty"),
        (lambda: UniformPolytope(SQUARE, [1, -1, 1, 1]), "flat"),
        (lambda: UniformPolytope([*SQUARE, [1, 1], [-1, -1]], [1, 1, 1, 1, 0, 0]), "flat"),
        (lambda: UniformPolytope(SQUARE[:3], [1, 1, 1]), "unbounded"),
        (lambda: UniformPolytope(SQUARE, [1, 1]), "shape"),
    ],
)
def test_bad_laws_are_refused_with_the_cause(make, words):
    with pytest.raises(FoldwiseError, match=words):
        make()


def test_huge_laws_are_refused_before_they_are_built():
    with pytest.raises(LimitError):
        independent_parts(Uniform(0, 1), (10**12,), "x")
    with pytest.raises(LimitError):
        part_of(stats.randint(0, 10**12))
