"""Which blocks come out, and what users may ask for."""

import numpy as np
import pytest
from lifting.lifting_checks import check_block, space_of

from foldwise.canonical.directions import Direction, FoldRequest, Split
from foldwise.distributions import Discrete, Uniform, UniformPolytope
from foldwise.errors import LimitError, ModelError
from foldwise.rule_programs.lifting.lifter import EmptyCell, Lifter
from foldwise.rule_programs.lifting.request import extent, resolve

A, B = Direction.axis(0), Direction.axis(1)
SUM, DIFFERENCE = Direction((0, 1), (1.0, 1.0)), Direction((0, 1), (1.0, -1.0))
PAIRS = Discrete([[0, 5], [1, 3], [2, 4], [4, 4]])


def fold(direction, count=None, at=None, offset=0.0):
    return FoldRequest("mine", direction, offset, count, at)


def test_breakpoints_by_count_name_and_place():
    space = space_of(Uniform(0, 4), Discrete([1, 2, 3, 9]), Uniform(7, 7))
    assert resolve(space, None) == resolve(space, 0) == {}
    assert resolve(space, np.int64(3)) == {A: (1, 2, 3), B: (3, 5, 7)}
    assert resolve(space, "all") == {B: (2, 3)}
    assert resolve(space, {"a": [3, 0.5, 3, 4], "b": "all", "c": 2}) == {A: (0.5, 3), B: (2, 3)}


def test_all_on_a_joint_law():
    assert resolve(space_of(PAIRS), "all") == {Direction.axis(2): (1, 2)}
    assert resolve(space_of(PAIRS, stages=[1, 2]), "all") == {A: (1, 2), B: (4,)}


def test_folds_take_their_counts_and_merge():
    space = space_of(Uniform(0, 3), Uniform(0, 3))
    assert resolve(space, 2, [fold(SUM)])[SUM] == (2, 4)
    assert resolve(space, {"b": 2}, [fold(SUM)])[SUM] == (2, 4)
    assert resolve(space, None, [fold(SUM)]) == {SUM: (3,)}
    mirrored = fold(Direction((0, 1), (-2.0, -2.0)), at=(-2.0, 8.0), offset=10.0)
    assert resolve(space, 0, [fold(SUM, 1), mirrored]) == {SUM: (1, 3)}
    assert resolve(space, {"a": 2}, [fold(Direction((0,), (-4.0,)), 1)]) == {A: (1, 1.5, 2)}
    assert extent(space_of(PAIRS), SUM) == (4, 8)


@pytest.mark.parametrize(
    "wish",
    [True, -1, 2.0, "3", {"z": 1}, {"a": 1.5}, {"a": [9]}, {"a": [np.nan]}, {"a": [[1], []]}],
)
def test_bad_breakpoints_are_refused(wish):
    with pytest.raises(ModelError, match="breakpoints"):
        resolve(space_of(Uniform(0, 3)), wish)


def test_too_many_or_stray_breakpoints_are_refused():
    space = space_of(Uniform(0, 3), Uniform(0, 3))
    with pytest.raises(LimitError, match="1,000,000,000"):
        resolve(space, 10**9)
    with pytest.raises(
        ModelError, match="mine has a breakpoint at 8, outside its range from 1 to 7"
    ):
        resolve(space, 0, [fold(SUM, at=(8.0,), offset=1.0)])


def test_a_fold_merges_only_what_it_bends_across():
    lifter = Lifter(space_of(Uniform([0, 0, 0], 1)), max_vertices=99)
    pair, third = lifter.blocks([0, 1, 2], {SUM: (1.5,)})
    assert pair.entries.tolist() == [0, 1]
    apart = lifter.blocks([0, 1, 2], {SUM: (1.5,)}, [Split(A, 0.5, False)])
    assert [block.size for block in apart] == [2, 2, 2]
    assert apart[2] is third
    with pytest.raises(EmptyCell):
        lifter.blocks([0, 1], {}, [Split(SUM, 2.0, True)])


def test_a_fixed_source_leaves_its_fold_to_the_others():
    lifter = Lifter(space_of(Discrete([0.1, 0.3]), Uniform(0, 1)), max_vertices=99)
    fixed, free = lifter.blocks([0, 1], {DIFFERENCE: (-0.2,)}, [Split(A, 0.1, True)])
    assert (fixed.size, fixed.mean[0], fixed.mass) == (1, 0.3, 0.5)
    assert free.ramps.start == pytest.approx([0, 0.5])


def test_an_unlikely_outcome_still_makes_a_cell():
    lifter = Lifter(space_of(Discrete([0, 1], [1, 1e-20])), max_vertices=0)
    assert lifter.blocks([0], {}, [Split(A, 0.5, True)])[0].mass == pytest.approx(1e-20, abs=1e-30)


def test_the_pyramid_has_five_vertices_and_the_outer_hull_none():
    space, knots = space_of(Uniform([-1, -1], 1)), {SUM: (0.0,), DIFFERENCE: (0.0,)}
    assert Lifter(space, max_vertices=5).blocks([0, 1], knots)[0].vertices.shape == (5, 10)
    assert Lifter(space, max_vertices=4).blocks([0, 1], knots)[0].vertices is None


def test_only_slanted_faces_that_matter_become_test_functions():
    law = UniformPolytope([[-1, 0], [0, -1], [1, 1], [2, 2], [1, 2]], [0, 0, 1, 2, 9])
    (block,) = Lifter(space_of(law), max_vertices=0).blocks([0], {})
    assert block.weight == pytest.approx([2 / 3, 1 / 3, 2 / 3, 1 / 3, 1 / 3])


@pytest.mark.parametrize("knots", [{Direction.axis(2): (1.0, 2.0)}, {A: (2.0,)}])
def test_functions_that_span_all_outcomes_become_indicators(knots):
    space = space_of(PAIRS)
    (block,) = Lifter(space, max_vertices=9).blocks([0], knots)
    assert check_block(block, space, PAIRS.values) == pytest.approx(np.eye(4))


def test_outcomes_alone_between_breakpoints_tie_their_hats():
    space = space_of(Discrete([0, 2.2, 3.9, 10]))
    (block,) = Lifter(space, max_vertices=0).blocks([0], resolve(space, 9))
    assert block.dependencies.shape == (5, 2)
    check_block(block, space, space.sources[0].distribution.points)


def test_a_fold_that_varies_only_by_rounding_is_dropped():
    space, third = space_of(Discrete([[0, 0], [1, 3], [2, 6]])), Direction((0, 1), (1.0, -1 / 3))
    knots = resolve(space, 0, [fold(third, 3)])
    assert Lifter(space, max_vertices=0).blocks([0], knots)[0].ramps.directions == (A, B)


def test_a_slab_too_thin_for_test_functions_has_no_exact_hull():
    lifter = Lifter(space_of(Uniform([1e6, 1e6], 1e6 + 1)), max_vertices=99)
    splits = [Split(DIFFERENCE, 0.25, True), Split(DIFFERENCE, 0.25 + 1e-8, False)]
    (block,) = lifter.blocks([0, 1], {A: (1e6 + 0.5,)}, splits)
    assert block.vertices is None
    assert block.mass == pytest.approx(0.75e-8)
