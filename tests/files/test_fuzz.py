"""Damaged files give a result or a FoldwiseError. FOLDWISE_FUZZ_ROUNDS sets a longer round."""

import os
import random
import re

import numpy as np
import pytest
from files.smps_tools import CORE, NEED, TIME, with_sections

import foldwise as fw
from foldwise.fileio.distribution_table import read_distribution
from foldwise.fileio.outcomes import read_outcomes

pytestmark = pytest.mark.filterwarnings("error", "ignore::foldwise.FoldwiseWarning")
ROUNDS = int(os.environ.get("FOLDWISE_FUZZ_ROUNDS", "600"))

ODD = [b"", b" ", b"\n", b"0", b"-1", b"1e30", b"-1e30", b"1e999", b"nan", b"\xff", b"\0", b"\t"]
SMPS_WORDS = b"UP FX MI BV BL SC ROOT T1 T2 T3 X Y Z B R COST CAP LATE ADD MULTIPLY RHS N E ROWS"
TABLE_WORDS = b'" "" , ; | . % [ ] ( sep= a b[1] 1,234 1.234 NA \xef\xbb\xbf \xff\xfe \x1f\x8b'
SMPS = {
    "cor": [CORE, with_sections("RANGES\n R NEED 9\nBOUNDS\n UP D Y 8\n BV D Z\nOBJSENSE\n MAX")],
    "tim": [
        TIME,
        "PERIODS EXPLICIT\n T1\n T2\n T3\nROWS\n CAP T1\n NEED T2\n LATE T3\n"
        "COLUMNS\n X T1\n Y T2\n Z T3\nENDATA",
    ],
    "sto": [
        NEED + "INDEP UNIFORM ADD\n Z COST 1 T3 2\n FX D Y 1 T2 2\nENDATA",
        "BLOCKS DISCRETE\n BL K T2 .5\n B NEED 1 LATE 2\n UP D Y 3\n BL K T2 .5\n Y COST 2\nENDATA",
        "SCENARIOS\n SC A ROOT .5 T1\n B NEED 1 LATE 2\n SC C A .25 T3\n B LATE 3\n"
        " SC D A .25 T2\n Y LATE 2\n B COST 1\nENDATA",
    ],
}
TABLES = ['a,b[0],"b[1]"\n1.5,2,3\n4,5,6\n', "Title\n\na;b[1]\n1.200,5;3%\n2;4\n", "a\n1\n2,5\n"]


def damaged(text, rng, words):
    pieces = re.split(rb"([\s,;]+)", text.encode())
    for _ in range(rng.randint(1, 3)):
        place, move = rng.randrange(len(pieces)), rng.random()
        if move < 0.6:
            pieces[place & ~1] = rng.choice(ODD + words.split())
        elif move < 0.75:
            pieces[place] += rng.choice(pieces + ODD)
        elif move < 0.95:
            pieces[place + 1 : place + rng.randint(1, 12)] = []
        else:
            del pieces[place + 1 :]
    return b"".join(pieces)


def test_smps(tmp_path):
    read = 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        victim = rng.choice(["cor", "tim", "sto", "sto"])
        for ending, texts in SMPS.items():
            text = rng.choice(texts)
            data = damaged(text, rng, SMPS_WORDS) if ending == victim else text.encode()
            (tmp_path / f"shop.{ending}").write_bytes(data)
        try:
            form = fw.read_smps(tmp_path)._compile()
        except fw.FoldwiseError as error:
            assert "shop." in str(error), seed
            continue
        read += 1
        assert np.isfinite([*form.rows.value, *form.cost.value, *form.space.mean]).all(), seed
    assert 0 < read < ROUNDS


def test_tables(tmp_path):
    path, read = tmp_path / "table.csv", 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        path.write_bytes(damaged(rng.choice(TABLES), rng, TABLE_WORDS))
        try:
            if seed % 2:
                assert np.isfinite(read_distribution(path, rng.choice([None, "a"]))[0]).all(), seed
            else:
                assert read_outcomes(path, {"a": (), "b": (2,)})["b"].shape[1:] == (2,), seed
            read += 1
        except fw.FoldwiseError as error:
            assert "table.csv" in str(error), seed
    assert 0 < read < ROUNDS
