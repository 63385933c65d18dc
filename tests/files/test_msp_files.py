"""Finding MSPFormat files, and refusing bad ones. FOLDWISE_FUZZ_ROUNDS sets a longer round."""

import gzip
import json
import os
import random
import re
import tracemalloc
import warnings

import numpy as np
import pytest
from files.msp_tools import example, node, problem_of, variable, write

import foldwise as fw
from foldwise.formats.msp import read_msp

pytestmark = pytest.mark.filterwarnings("error")
ROUNDS = int(os.environ.get("FOLDWISE_FUZZ_ROUNDS", "300"))
GONE = object()


def content(path):
    form = read_msp(path)._compile()
    numbers = [form.rows.value, form.cost.value, form.space.mean, form.decisions.upper]
    return np.concatenate(numbers).tolist()


def changed(folder, way, new):
    """The example, with the value at the end of a way such as "variables 0 lb" replaced."""
    problem, lattice = example()
    keys = way.split()
    holder = lattice if keys[0].isdigit() else problem
    for key in keys[:-1]:
        holder = holder[int(key) if isinstance(holder, list) else key]
    if new is GONE:
        del holder[keys[-1]]
    else:
        holder[keys[-1]] = new
    return write(folder, problem, lattice)


def test_any_way_to_name_and_save_the_pair(tmp_path):
    truth, folder, stem = content(write(tmp_path, *example())), tmp_path / "in", "(1.5)_[a].v2"
    folder.mkdir()
    problem, lattice = (json.dumps(part, indent=1, sort_keys=True) for part in example())
    first, second = folder / f"{stem}.PROBLEM.JSON", folder / f"{stem}.lattice.json.gz"
    first.write_bytes(problem.replace("\n", "\r\n").replace(".0", "").encode("utf-8-sig"))
    second.write_bytes(
        gzip.compress(lattice.replace('"stage": 1', '"stage": 1.0').encode("utf-16"))
    )
    for path in (folder / stem, first, str(second), folder):
        assert content(path) == truth
    assert read_msp(second).name == stem


def test_the_named_file_wins_over_its_namesake(tmp_path):
    truth = content(write(tmp_path, *example()))
    plain = tmp_path / "tank.problem.json"
    plain.with_suffix(".json.gz").write_bytes(gzip.compress(plain.read_bytes()))
    assert content(changed(tmp_path, "variables 0 obj", [4])) != truth
    assert content(f"{plain}.gz") == truth


def test_missing_and_ambiguous_files(tmp_path):
    write(tmp_path, *example())
    write(tmp_path, *example(), stem="other")
    (tmp_path / "other.lattice.json").unlink()
    for name, said in [
        ("", "several problems"),
        ("other", 'Put "other.lattice.json" beside'),
        ("tan", "no MSPFormat files"),
        ("tank.problem.json.gz", "no MSPFormat files"),
    ]:
        with pytest.raises(fw.FileError, match=said):
            read_msp(tmp_path / name)


@pytest.mark.parametrize(
    ("way", "new", "said"),
    [
        ("maximize", "false", 'maximize is "false". Give true or false'),
        ("maximize", GONE, 'lacks the key "maximize"'),
        ("discount", 0.9, 'unknown key "discount"'),
        ("variables", [], "variables is an empty list"),
        ("variables 0 stage", 0.5, "variables[0].stage is 0.5"),
        ("variables 0 type", "SEMI", 'variables[0].type is "SEMI"'),
        ("variables 0 lb", [11], "variables[0] leaves"),
        ("variables 0 lb", ["inf"], "variables[0].lb is infinite"),
        ("variables 0 ub", ["Infinity"], 'variables[0].ub is "Infinity"'),
        ("variables 0 obj", ["3,5"], 'variables[0].obj is "3,5"'),
        ("variables 0 lb", ["n/a"], 'variables[0].lb is "n/a"'),
        ("variables 0 obj", [float("nan")], "variables[0].obj is nan"),
        ("variables 0 obj", [True], "variables[0].obj[0] is true"),
        ("variables 0 obj", [1, 2], "variables[0].obj[0] is 1"),
        ("variables 0 obj", [{"MUL": 2}], "variables[0].obj[0] is a MUL with nothing before"),
        ("variables 0 obj", [{"ADD": 1, "MUL": 2}], "variables[0].obj[0] is an object"),
        ("variables 1 ub", [{"ADD": "price"}, {"MUL": "inf"}], "variables[1].ub is infinite"),
        ("variables 3 stage", 1, "variables[3] repeats variables[1]"),
        ("variables 2 name", "kept", 'constraints[0].lhs[2] holds "keep" of stage 1'),
        ("constraints 0 lhs", [], "constraints[0].lhs is empty"),
        ("constraints 1 rhs", ["inf"], "constraints[1].rhs is infinite"),
        ("0 successors 1", 0.4, 'node "0".successors has probabilities that sum to 0.9'),
        ("0 successors", {"1": 1.5, "2": -0.5}, 'node "0".successors["2"] is -0.5'),
        ("0 successors 9", 0, 'node "0".successors holds "9", which is no node'),
        ("4 successors 1", 1, 'node "4".successors holds "1", of stage 1'),
        ("1 successors", {}, 'node "1".successors has probabilities that sum to 0'),
        ("1 state price", "2", 'node "1".state["price"] is "2"'),
        ("1 state", {"Price ": 2, "demand": 4}, 'node "1".state holds "Price "'),
        ("0 probability", 1, 'node "0" has the unknown key "probability"'),
        ("0", GONE, 'no node whose "stage" is 0'),
    ],
)
def test_a_fault_is_named_by_its_file_and_key(tmp_path, way, new, said):
    file = "tank.lattice.json" if way[0].isdigit() else "tank.problem.json"
    with pytest.raises(fw.FileError, match=f'{file}": .*{re.escape(said)}'):
        read_msp(changed(tmp_path, way, new))


@pytest.mark.parametrize(
    ("way", "new", "said"),
    [
        ("variables 1 obj", ["cost"], 'variables[1].obj names "cost", which no node'),
        ("0 successors 1", 0.4995, "sum to 0.9995"),
    ],
)
def test_a_doubtful_reading_gets_a_warning(tmp_path, way, new, said):
    with pytest.warns(fw.FoldwiseWarning, match=re.escape(said)):
        read_msp(changed(tmp_path, way, new))


def priced(folder, *stages):
    """A purchase at "price" in each stage after the first. A stage lists its nodes' values."""
    keys = [["0"], *([f"{t}{n}" for n in range(len(s))] for t, s in enumerate(stages, 1)), []]
    lattice = {
        key: node(stage, {later: 1 / len(keys[stage + 1]) for later in keys[stage + 1]}, **state)
        for stage, states in enumerate([[{}], *stages])
        for key, state in zip(keys[stage], states, strict=True)
    }
    buys = [variable("buy", stage + 1, "price", 1, 2) for stage in range(len(stages))]
    return write(folder, problem_of(buys), lattice)


@pytest.mark.parametrize(
    ("stages", "said"),
    [
        ([[{"price": 2}, {"prise": 8}]], 'node "11" lacks "price".* holds "prise"'),
        ([[{"price": 2}, {"a": 1, "Preis": 8}]], 'node "11" lacks "price".* holds "Preis"'),
        ([[{"price": 2}], [{"pirce": 1}, {"pirce": 8}]], 'node "20" lacks "price".* holds "pirce"'),
    ],
)
def test_a_misspelt_name_is_no_silent_zero(tmp_path, stages, said):
    with pytest.warns(fw.FoldwiseWarning, match=said):
        read_msp(priced(tmp_path, *stages))


@pytest.mark.parametrize("others", [{}, {"price2": 8}])
def test_a_name_that_is_left_out_is_zero(tmp_path, others):
    model = read_msp(priced(tmp_path, [{"price": 2} | others, others]))
    assert model.solve(processes=1).upper == pytest.approx(1)


def test_a_guessed_code_page_is_said(tmp_path):
    path = write(tmp_path, *example()).with_suffix(".problem.json")
    path.write_bytes(path.read_text().replace('"buy"', '"koupě"').encode("cp1250"))
    with pytest.warns(fw.FoldwiseWarning, match='Windows-1252, which gives "koupì"'):
        read_msp(path)


def test_files_with_different_horizons(tmp_path):
    lattice = example()[1]
    with pytest.raises(fw.FileError, match="is 3, but .* ends at stage 2"):
        read_msp(write(tmp_path, problem_of([variable("x", 3)]), lattice))
    with pytest.warns(fw.FoldwiseWarning, match="later nodes are not used"):
        read_msp(write(tmp_path, problem_of([variable("x", 1, "price")]), lattice))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[3.0]", '[3.0], "obj": [4.0]', 'variables[0] has the key "obj" twice'),
        ("[3.0]", "[3.0,]", "line 1, column"),
        ("[3.0]", "[" + "9" * 5000 + "]", "variables[0].obj is infinite"),
        ("[3.0]", '[{"ADD": ' * 150 + "1" + "}]" * 150, "nests more than 100"),
        ("[3.0]", "[" * 200_000, "too deeply"),
    ],
    ids=["repeat", "comma", "digits", "steps", "brackets"],
)
def test_faults_in_the_text(tmp_path, old, new, said):
    write(tmp_path, *example())
    file = tmp_path / "tank.problem.json"
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(fw.FileError, match=f"tank.problem.json.*{re.escape(said)}"):
        read_msp(file)


@pytest.mark.parametrize("case", ["zipped", "values", "pairs", "padding"])
def test_limits_hold_before_memory_is_taken(tmp_path, monkeypatch, case):
    monkeypatch.setattr(fw.limits, "file_bytes", 2_000_000)
    monkeypatch.setattr(fw.limits, "entries", 100_000)
    stem = write(tmp_path, *example())
    file = tmp_path / "tank.lattice.json"
    if case == "zipped":
        file.write_bytes(gzip.compress(b" " * 1_000_000) * 100)
    elif case == "values":
        file.write_text("[" + "[]," * 500_000 + "[]]")
    else:
        # Each of two first nodes leads to half of the next stage, and then no path branches.
        wide, width = {}, 1500
        for n in range(width):
            wide[f"a{n}"] = node(1, {f"b{n if case == 'pairs' else 0}": 1}, demand=n, price=1)
            wide[f"b{n if case == 'pairs' else 0}"] = node(2)
        for half in (0, 1):
            wide[f"{half}"] = node(0, {f"a{n}": 2 / width for n in range(half, width, 2)})
        file.write_text(json.dumps(wide))
    tracemalloc.start()
    try:
        with pytest.raises(fw.LimitError, match="tank.lattice.json"):
            read_msp(stem)
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


def test_damaged_files_give_a_model_or_an_error_that_names_them(tmp_path):
    warnings.simplefilter("ignore", fw.FoldwiseWarning)
    words = b'0 1 2 -1 0.5 1e29 1e30 -1e999 1e-320 NaN Infinity null true [] {} [[1]] "" "1" "3"'
    words += b' "inf" "-inf" "price" "demand" "buy" "ADD" "MUL" "BINARY" "LEQ" "stage" "\\ud800"'
    words += b' [{"ADD":"price"},{"MUL":"demand"}] {"MUL":"inf"} {"a":1,"a":2} \xff \0 , : ] }'
    texts, read = [json.dumps(part).encode() for part in example()], 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        victim = rng.randrange(2)
        pieces = re.split(
            rb'("[^"]*"|[\d.]+|\[[^][]*\]|\{[^{}]*\})' if seed % 3 else rb'("[^"]*"|[\d.]+)',
            texts[victim],
        )
        for _ in range(rng.randint(1, 2)):
            place = rng.randrange(len(pieces) - 1) | 1
            pieces[place] = rng.choice(words.split() if rng.random() < 0.7 else pieces[1::2])
        if rng.random() < 0.1:
            del pieces[place : place + rng.choice([2, 4, 1000])]
        for own, kind in enumerate(("problem", "lattice")):
            data = b"".join(pieces) if own == victim else texts[own]
            (tmp_path / f"tank.{kind}.json").write_bytes(data)
        try:
            form = read_msp(tmp_path)._compile()
        except fw.FileError as error:
            assert b"tank." in str(error).encode(), seed
            continue
        read += 1
        assert np.isfinite([*form.rows.value, *form.cost.value, *form.space.mean]).all(), seed
    assert 0 < read < ROUNDS
