"""Files of format version 1, which must load for ever. Never write them again."""

import gzip
import json
import math
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import foldwise as fw

SAVED = Path(__file__).parent / "saved"
CORNERS = np.array([[0.5, 0.25], [-0.125, 0.75], [-0.5, -0.5], [0.25, -0.625], [0.0, 0.0]])
# The folded and the cell policy are optimal for the pyramid x >= |u[0]|, x >= |u[1]|.
EXPECTED = {
    "plain": ({"demand": [80, 95, 115]}, {"buy": 110, "sell": [80, 95, 110], "back": [30, 15, 0]}),
    "folded": ({"u": CORNERS}, {"x": np.abs(CORNERS).max(axis=1)}),
    "cells": ({"u": CORNERS}, {"x": np.abs(CORNERS).max(axis=1)}),
    "tree": (
        {"heat": [0, 1.5, 1.5], "load": [[1, 6], [3.5, 6.5], [2.5, np.nan]]},
        {"trucks": [[1, 5], [4, 3], [3, np.nan]]},
    ),
}


@pytest.mark.parametrize("kind", EXPECTED)
def test_old_files_give_their_decisions(kind):
    seen, expected = EXPECTED[kind]
    decided = fw.load_policy(SAVED / f"{kind}.policy").decide(seen)
    assert decided.keys() == expected.keys()
    for name, values in expected.items():
        assert_allclose(decided[name], values, atol=1e-9)


def by_the_specification(path, point):
    """A second reader, written from docs/policy-format.md alone."""
    line, data = gzip.decompress(path.read_bytes().split(b"\n", 2)[2]).split(b"\n", 1)
    arrays = {}
    for item in json.loads(line)["arrays"]:
        size = 8 * math.prod(item["shape"])
        kind = {"float64": "<f8", "int64": "<i8"}[item["type"]]
        arrays[item["name"]] = np.frombuffer(data[:size], kind).reshape(item["shape"])
        data = data[size:]

    def times(name, vector):
        value, column, start = (arrays[f"{name}.{part}"] for part in ("value", "column", "start"))
        return sparse.csr_array((value, column, start), (len(start) - 1, len(vector))) @ vector

    above = times("split.weights", point) > arrays["split.at"]
    columns = arrays["branch.first"] + point[arrays["branch.place"]].astype(int)
    nodes, cell = [0], 0
    for level in range(1, len(arrays["cell.count"])):
        link = arrays["cell.entry"][arrays["cell.count"][: level - 1].sum() + cell]
        while link >= 0:
            link = arrays["split.links"][link, int(above[link])]
        cell, branch = -link - 1, arrays["branch.share"][level, columns].sum()
        nodes.append(cell * arrays["branch.count"][level] + branch)
    ramps = np.clip(times("ramp.weights", point) - arrays["ramp.start"], 0, arrays["ramp.width"])
    rules = arrays["rule.constant"] + times("rule.slopes", ramps)
    return rules[arrays["decision.first"] + np.array(nodes)[arrays["decision.level"]]]


def test_the_specification_is_enough_to_decide():
    for u in CORNERS:
        x = by_the_specification(SAVED / "cells.policy", np.append(u, [0, 0]))
        assert_allclose(x, np.abs(u).max(), atol=1e-9)
    # Rain (2, 5) is outcome 2 of its source, and heat 1.5 is outcome 1.
    assert_allclose(
        by_the_specification(SAVED / "tree.policy", np.array([2, 5, 1.5, 2, 1])), [4, 3]
    )


def test_rules_print_as_they_are_within_their_cell_or_polytope():
    assert "u[0] + u[1] > 0:\n    x = u[0]\n" in fw.load_policy(SAVED / "cells.policy").describe(
        "x"
    )
    assert fw.load_policy(SAVED / "folded.policy").describe("x") == (
        "x = -u[0] + max(u[0] - u[1], 0) + max(u[0] + u[1], 0)"
    )
