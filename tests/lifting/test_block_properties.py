"""Random laws, folds, stages and cuts against enumeration and Monte Carlo."""

import itertools

import numpy as np
import pytest
from lifting.lifting_checks import check_block, check_moments, in_cell, space_of
from scipy import stats

from foldwise.canonical.directions import Direction, FoldRequest, Split
from foldwise.distributions import Discrete, Uniform, UniformPolytope
from foldwise.rule_programs.lifting.evaluate import function_values
from foldwise.rule_programs.lifting.lifter import EmptyCell, Lifter
from foldwise.rule_programs.lifting.request import extent, normalised, resolve


def finite_law(rng):
    count = rng.integers(1, 9)
    values = rng.integers(0, 7, (count, *[(), (), (2,), (3,)][rng.integers(4)])) / 10
    return Discrete(values, rng.dirichlet(np.ones(count)))


def continuous_law(rng, plane=False):
    if plane:
        matrix = np.vstack([np.eye(2), -np.eye(2), rng.normal(size=(3, 2))])
        return UniformPolytope(matrix, rng.uniform(0.5, 1, 7))
    laws = [
        Uniform(-1, 2),
        Uniform(3, 4),
        stats.beta(2, 1),
        stats.triang(0.3),
        stats.beta(2, 3),
    ]
    return laws[rng.integers(len(laws))]


def random_direction(space, rng):
    varying = np.flatnonzero(space.level)
    entries = np.sort(rng.permutation(varying)[: rng.integers(1, 4)])
    return Direction(tuple(entries.tolist()), tuple(rng.choice([-2, -1, 1, 1 / 3], len(entries))))


def random_case(laws, rng):
    size = space_of(*laws).size
    space = space_of(*laws, stages=rng.integers(1, rng.choice([2, 4]), size))
    folds, splits = [], []
    for _ in range(rng.integers(0, 4) if space.level.any() else 0):
        folds.append(FoldRequest("f", random_direction(space, rng), 0.0, rng.integers(1, 4), None))
    for _ in range(rng.integers(0, 3) if space.level.any() else 0):
        direction = random_direction(space, rng)
        low, high = extent(space, direction)
        splits.append(
            Split(direction, low + rng.uniform(0.3, 0.7) * (high - low), rng.random() < 0.5)
        )
    return space, resolve(space, [0, 1, 2, 5, "all"][rng.integers(5)], folds), splits


def all_outcomes(space):
    laws = [source.distribution for source in space.sources]
    picks = np.array(list(itertools.product(*(range(len(law.points)) for law in laws)))).T
    xi = np.hstack([law.points[pick] for law, pick in zip(laws, picks, strict=True)])
    return xi, np.prod([law.probabilities[k] for law, k in zip(laws, picks, strict=True)], axis=0)


@pytest.mark.parametrize("seed", [*range(100), 735])
def test_finite_laws_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    space, knots, splits = random_case([finite_law(rng) for _ in range(rng.integers(1, 4))], rng)
    lifter, sources = Lifter(space, max_vertices=500 * (seed % 3)), range(len(space.sources))
    xi, mass = all_outcomes(space)
    inside = in_cell(xi, splits)
    if not inside.any():
        with pytest.raises(EmptyCell):
            lifter.blocks(sources, knots, splits)
        return
    blocks, xi, mass = lifter.blocks(sources, knots, splits), xi[inside], mass[inside]
    assert sorted(np.concatenate([block.entries for block in blocks])) == [*range(space.size)]
    assert np.prod([block.mass for block in blocks]) == pytest.approx(mass.sum())
    for block in blocks:
        check_block(block, space, xi)
        check_moments(block, space, xi, mass, 1e-10)
    # Every kink that was asked for is in the span of the test functions.
    span = np.hstack([function_values(block, space, xi) for block in blocks])
    for direction, places in knots.items():
        if direction.entries[-1] < space.size:
            kinks = np.abs((xi[:, direction.entries] @ direction.weights)[:, None] - places)
            assert span @ np.linalg.lstsq(span, kinks, 1e-10)[0] == pytest.approx(kinks, abs=1e-8)


@pytest.mark.parametrize("seed", range(27))
def test_continuous_and_mixed_laws_against_monte_carlo(seed):
    rng = np.random.default_rng(seed)
    laws = [continuous_law(rng, plane=seed % 3 == 0), continuous_law(rng)]
    laws += [[], [finite_law(rng)], [], [Uniform(0, 1)] * (seed % 3 > 0)][seed % 4]
    space, knots, splits = random_case(laws, rng)
    lifter, sources = Lifter(space, max_vertices=2000), range(len(space.sources))
    masses = []
    for sides in itertools.product([False, True], repeat=len(splits)):
        cell = [cut._replace(above=side) for cut, side in zip(splits, sides, strict=True)]
        try:
            blocks = lifter.blocks(sources, {}, cell)
        except EmptyCell:
            continue
        masses.append((np.prod([block.mass for block in blocks]), cell))
    assert sum(mass for mass, _ in masses) == pytest.approx(1, abs=1e-10)

    mass, cell = max(masses)
    xi = space.sample(rng, 40_000)
    xi = xi[in_cell(xi, cell)]
    assert len(xi) / 40_000 == pytest.approx(mass, abs=0.012)
    draws = lifter.sample(sources, cell, rng, 4000)
    assert in_cell(draws, cell).all()
    assert draws.mean(axis=0) == pytest.approx(xi.mean(axis=0), abs=0.08)
    for block in lifter.blocks(sources, knots, cell):
        check_block(block, space, xi[:8000], complete=block.weight.min() > 1e-3)
        check_moments(block, space, xi, np.ones(len(xi)), 0.015)
        spectrum = np.linalg.eigvalsh(block.gram.toarray())
        assert (spectrum > 1e-13).sum() == block.basis.sum() + 1


@pytest.mark.parametrize(("unit", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e6), (1, -1e6)])
@pytest.mark.parametrize("kind", ["uniform", "density", "finite", "polytope"])
def test_units_and_offsets_change_nothing(kind, unit, shift):
    def block_in(unit, shift):
        triangle = np.array([[-1, 0], [0, -1], [1, 2]])
        laws = {
            "uniform": lambda: [Uniform(shift - unit, shift + unit)] * 2,
            "density": lambda: [stats.beta(2, 2.5, shift, unit), stats.triang(0.4, shift, unit)],
            "finite": lambda: [Discrete(shift + unit * np.array([0, 0.1, 0.3, 0.6, 0.9]))] * 2,
            "polytope": lambda: [UniformPolytope(triangle, unit + shift * triangle.sum(axis=1))],
        }
        space = space_of(*laws[kind]())
        knots = resolve(space, 2, [FoldRequest("f", Direction((0, 1), (1.0, -1.0)), 0, 5, None)])
        cut = Split(normalised([0, 1], [1, 1])[0], 2 * shift + 0.25 * unit, True)
        return Lifter(space, max_vertices=500).blocks(range(len(space.sources)), knots, [cut])[0]

    plain, moved = block_in(1, 0), block_in(unit, shift)
    assert moved.mass == pytest.approx(plain.mass, abs=1e-8)
    assert moved.gram.toarray() == pytest.approx(plain.gram.toarray(), abs=1e-8)
    assert moved.centres / unit == pytest.approx(plain.centres, abs=1e-7)
    assert moved.dependencies.shape == plain.dependencies.shape
