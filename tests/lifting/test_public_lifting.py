import numpy as np
import pytest
from lifting.lifting_checks import space_of
from lifting.test_block_properties import continuous_law, finite_law, random_case

from foldwise.canonical.directions import Direction
from foldwise.distributions import Discrete, Uniform
from foldwise.errors import OutcomeError
from foldwise.rule_programs.lifting.lifter import Lifter
from foldwise.rule_programs.lifting.public import Lifting


def lifting_of(space, knots):
    return Lifting(space, Lifter(space, max_vertices=500).blocks(range(len(space.sources)), knots))


def check(lifting, xi):
    lifted = lifting.lift(xi)
    assert lifting.retract(lifted) == pytest.approx(xi, abs=1e-10)
    assert (lifted @ lifting.hull.W.T >= lifting.hull.h - 1e-10).all()
    assert lifting.mean == pytest.approx(lifted.mean(axis=0), abs=0.025)
    assert lifting.second_moment == pytest.approx(lifted.T @ lifted / len(xi), abs=0.025)
    assert np.linalg.matrix_rank(lifting.second_moment) == len(set(lifting.labels)) == lifting.size
    assert (np.diff(lifting.stage) >= 0).all()
    for places, vertices in lifting.hull.vertices:
        assert (lifted[:, places].max(axis=0) <= vertices.max(axis=0) + 1e-10).all()


@pytest.mark.parametrize("seed", range(16))
def test_random_liftings(seed):
    rng = np.random.default_rng(seed)
    second = continuous_law(rng, plane=seed % 4 == 1) if seed % 2 else finite_law(rng)
    space, knots, _ = random_case([finite_law(rng), second], rng)
    check(lifting_of(space, knots), space.sample(rng, 6000))


def test_the_second_moments_of_a_long_fold_come_on_request():
    space = space_of(Uniform(np.zeros(9), 1))
    knots = {Direction(tuple(range(9)), (1.0,) * 9): (4.0, 5.0), Direction.axis(3): (0.5,)}
    check(lifting_of(space, knots), space.sample(np.random.default_rng(0), 6000))


def test_names_partial_histories_and_bad_values():
    space = space_of(Uniform(0, [2, 2]), Discrete([1, 3]), stages=[2, 2, 5])
    lifting = lifting_of(space, {Direction((0, 1), (1.0, -1.0)): (0.0,)})
    assert lifting.labels[3:] == ("hat(a[0] - a[1] at 0)", "hat(b at 3)")
    assert lifting.stage.tolist() == [1, 2, 2, 2, 5]
    assert "a[0] - a[1]" in repr(lifting)
    assert lifting.lift({"a": [2, 1]}) == pytest.approx([1, 1, 0.5, 0.5, np.nan], nan_ok=True)
    back = lifting.retract(lifting.lift({"a": [2, 1], "b": 3}), named=True)
    assert [*back["a"], back["b"]] == pytest.approx([2, 1, 3])
    with pytest.raises(OutcomeError, match=r"a\[1\] = 7"):
        lifting.lift([0, 7, 1])
    with pytest.raises(OutcomeError, match="shape"):
        lifting.retract([1, 0])


def test_a_model_with_no_randomness_lifts_to_the_constant():
    lifting = lifting_of(space_of(Uniform(3, 3)), {})
    assert lifting.retract(lifting.lift({"a": 3})).tolist() == [3]
    assert lifting.hull.W.shape == (2, 1)
