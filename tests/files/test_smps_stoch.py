"""Stoch files: distributions, trees, and files that are cut off."""

import random
import warnings

import pytest
from files.smps_tools import CORE, EXAMPLE, NEED, solved, with_sections, write

import foldwise as fw

pytestmark = pytest.mark.filterwarnings("error")


def distributions(folder):
    """Each distribution's name, with its stages and outcomes."""
    space = fw.read_smps(folder)._compile().space
    return {
        space.names.owner(source.entries[0]).name: (
            space.stage[source.entries].tolist(),
            source.distribution.points.tolist(),
        )
        for source in space.sources
    }


@pytest.mark.parametrize(
    ("modifier", "ends"), [("", (2, 3)), ("ADD", (6, 7)), ("MULTIPLY", (8, 12))]
)
def test_modifiers_act_on_the_core(tmp_path, modifier, ends):
    for stoch in (
        f"INDEP DISCRETE {modifier}\n RHS NEED 2 0.5\n RHS NEED 3 0.5\n",
        f"INDEP UNIFORM {modifier}\n B NEED 2 T2 3\n",
        f"BLOCKS DISCRETE {modifier}\n BL K T2 .5\n B NEED 2\n BL K T2 .5\n B NEED 3\n",
        f"SCENARIOS {modifier}\n SC 1 ROOT .5 T1\n B NEED 2\n SC 2 1 .5 T2\n B NEED 3\n",
    ):
        space = fw.read_smps(write(tmp_path, stoch))._compile().space
        assert (space.low[0], space.high[0], space.mean[0]) == (*ends, sum(ends) / 2)


def test_a_block_inherits_from_its_first_outcome_and_constants_are_not_random(tmp_path):
    stoch = (
        "BLOCKS DISCRETE\n BL K T2 .2\n B NEED 1\n Y COST 7\n X COST 9\n"
        " BL K T2 .3\n B NEED 2\n Y COST 8\n BL K T2 .5\n B NEED 3\n"
    )
    assert distributions(write(tmp_path, stoch)) == {"K": ([2, 2], [[1, 7], [2, 8], [3, 7]])}
    assert solved(tmp_path) == pytest.approx(0.2 * 7 + 0.3 * 16 + 0.5 * 21)


@pytest.mark.parametrize(
    ("entry", "values", "expected"),
    [
        ("LO D Y", (1, 2), 3 + 3 * 1.5),
        ("FX D Y", (1, 2), 3 + 3 * 1.5),
        ("B COST", (1, 2), 4 - 1.5),
        # Beyond x = 2, a unit of x costs 1 and saves only 0.5 * 0.5 * 3.
        ("X NEED", (0.5, 2), 2 + 0.5 * 3 * 3),
    ],
)
def test_other_numbers_can_be_random(tmp_path, entry, values, expected):
    stoch = "INDEP DISCRETE\n" + "".join(f" {entry} {value} T2 0.5\n" for value in values)
    assert solved(write(tmp_path, stoch)) == pytest.approx(expected)


def test_a_random_upper_bound_replaces_the_core_s(tmp_path):
    core = with_sections("BOUNDS\n UP D Y 0", CORE.replace("X COST 1", "X COST 9"))
    write(tmp_path, "INDEP DISCRETE\n UP D Y 1 0.5\n UP D Y 2 0.5\n", core)
    assert solved(tmp_path) == pytest.approx(9 * 3 + 3 * 1)


def test_a_range_moves_with_a_random_right_hand_side(tmp_path):
    write(tmp_path, core=with_sections("RANGES\n R NEED 1"))
    assert solved(tmp_path) == pytest.approx(5 + 3 * 0.5)


def test_a_first_stage_cost_that_is_learnt_later_is_paid_on_average(tmp_path):
    write(tmp_path, "INDEP DISCRETE\n X COST 1 T2 0.5\n X COST 7 T2 0.5\n")
    assert solved(tmp_path) == pytest.approx(3 * 4)


def test_a_label_that_differs_from_the_row_s_period_gets_a_warning(tmp_path):
    write(tmp_path, NEED.replace("NEED", "LATE"))
    with pytest.warns(fw.FoldwiseWarning, match='line 3: "RHS:LATE" is labelled T2'):
        assert distributions(tmp_path) == {"RHS:LATE": ([3], [[4], [6]])}


def test_a_block_whose_first_values_give_away_the_rest_is_of_one_stage(tmp_path):
    write(tmp_path, "BLOCKS\n BL K T2 .5\n B NEED 1 LATE 5\n BL K T2 .5\n B NEED 2 LATE 6\n")
    assert distributions(tmp_path) == {"K": ([2, 2], [[1, 5], [2, 6]])}


def tree(probabilities, needs=(4, 6), lates=(0, 2, 0, 2)):
    a, b, c, d = probabilities
    return (
        f"SCENARIOS\n SC A 'ROOT' {a} T1\n B NEED {needs[0]} LATE {lates[0]}\n"
        f" SC B A {b} T3\n B LATE {lates[1]}\n"
        f" SC C A {c} T2\n B NEED {needs[1]} LATE {lates[2]}\n SC D C {d} T3\n B LATE {lates[3]}\n"
    )


def test_a_tree_is_split_only_if_its_stages_are_independent(tmp_path):
    assert distributions(write(tmp_path, tree([0.1, 0.3, 0.15, 0.45]))) == {
        "SCENARIOS:T2": ([2], [[4], [6]]),
        "SCENARIOS:T3": ([3], [[0], [2]]),
    }
    assert distributions(write(tmp_path, tree([0.1, 0.3, 0.1500001, 0.4499999]))) == {
        "SCENARIOS": ([2, 3], [[4, 0], [4, 2], [6, 0], [6, 2]])
    }


def test_nodes_with_equal_values_stay_apart(tmp_path):
    # The stage 2 node tells whether 2 is needed later, which then costs 3 a unit rather than 5.
    write(tmp_path, tree([0.25] * 4, needs=(0, 0), lates=(0, 0, 2, 2)))
    assert solved(tmp_path) == pytest.approx(0.5 * 2 * 3)


@pytest.mark.parametrize("seed", range(20))
def test_random_trees_agree_with_backward_induction(tmp_path, seed):
    rng = random.Random(seed)
    nodes = [(rng.randint(0, 1), rng.choices(range(4), k=2)) for _ in range(rng.randint(1, 4))]
    stoch, share = "SCENARIOS\n", 0.5 / len(nodes)
    for number, (need, (first, second)) in enumerate(nodes):
        stoch += f" SC A{number} ROOT {share} T2\n B NEED {need} LATE {first}\n"
        stoch += f" SC B{number} A{number} {share} T3\n B LATE {second}\n"

    def cost(x, need, lates):
        later = [3 * y + sum(2.5 * max(late - y, 0) for late in lates) for y in range(4)]
        return x + min(later[max(need - x, 0) :])

    best = min(sum(cost(x, *node) for node in nodes) / len(nodes) for x in (0, 1))
    assert solved(write(tmp_path, stoch)) == pytest.approx(best)


def test_a_scenario_inherits_from_its_parent_and_the_first_stage_is_shared(tmp_path):
    stoch = (
        "SCENARIOS\n SC A ROOT .25 T1\n X COST 2\n B NEED 1\n Y COST 7\n"
        " SC B A .25 T2\n B NEED 2\n SC C B .25 T2\n SC D ROOT .25 T2\n"
    )
    assert distributions(write(tmp_path, stoch)) == {
        "SCENARIOS": ([2, 2], [[1, 7], [2, 7], [4, 3]])
    }
    assert solved(tmp_path) == pytest.approx(2 * 2 + 0.25 * 3 * 2)


def test_an_impossible_outcome_is_dropped_and_excuses_a_short_sum(tmp_path):
    write(tmp_path, NEED.replace("0.5", "0.495") + " B NEED 99 T2 0\n")
    with pytest.warns(fw.FoldwiseWarning, match="sum to 0.99"):
        assert solved(tmp_path) == pytest.approx(6)


@pytest.mark.parametrize(
    ("stoch", "message"),
    [
        (NEED.replace("0.5", "0.495"), 'line 3: the probabilities of "RHS:NEED" sum to 0.99'),
        (NEED.replace("0.5", "-0.5"), "negative"),
        (
            NEED.replace("B NEED", "YY NEED"),
            'shop.sto", line 3: there is no column or RHS set "YY"',
        ),
        (NEED.replace("T2", "T9"), 'no period "T9"'),
        (
            NEED.replace("NEED", "CAP").replace("T2", "T1"),
            '"RHS:CAP" is random but .* first period',
        ),
        (NEED.replace("B NEED", "R NEED"), "random range"),
        (NEED.replace("B NEED 6", "B NEED 1e30"), "infinite in some outcomes"),
        (NEED.replace("B NEED ", "UP D Y -"), "negative upper bound"),
        (NEED + "BLOCKS\n BL K T2 1\n B NEED 1\n", "already has a distribution, on line 3"),
        ("INDEP NORMAL\n B NEED 4 T2 1\n", "fw.Truncated"),
        ("INDEP UNIFORM\n B NEED 4 T2 1\n", "reversed"),
        ("BLOCKS LINTR\n", "BLOCKS LINTR"),
        ("INDEP DISCRETE DIVIDE\n", "REPLACE, ADD or MULTIPLY"),
        ("CHANCE\n G C NEED 0.9\n" + NEED, "CHANCE"),
        ("BLOCKS\n B NEED 1\n", "no outcome"),
        ("SCENARIOS\n SC A Q 1 T1\n", 'no scenario "Q"'),
        (tree([0.25] * 4) + " B NEED 9\n", 'scenario "D" has its own value of "RHS:NEED"'),
        (tree([0.25] * 4) + " X COST 9\n SC E A 0 T2\n SC F A 1e-9 T2\n X COST 8\n", '"X:COST"'),
    ],
)
def test_a_bad_stoch_file_is_refused(tmp_path, stoch, message):
    with pytest.raises(fw.FoldwiseError, match=message):
        fw.read_smps(write(tmp_path, stoch, with_sections("RANGES\n R NEED 9")))


def test_no_cut_passes_in_silence_and_only_cuts_between_distributions_pass(tmp_path):
    for file in EXAMPLE.glob("pellets.*"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    text, accepted = (EXAMPLE / "pellets.sto").read_text().rstrip(), set()
    for length in range(len(text)):
        (tmp_path / "pellets.sto").write_text(text[:length])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                found = distributions(tmp_path)
            except fw.FoldwiseError:
                continue
        assert "no ENDATA" in str(caught[0].message)
        assert found.items() <= distributions(EXAMPLE).items()
        accepted.add(len(found))
    assert accepted == {1, 2}
