"""Damaged files give a result or a FoldwiseError. FOLDWISE_FUZZ_ROUNDS sets a longer round."""

import os
import random
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from files.smps_tools import CORE, NEED, TIME, with_sections, write

import foldwise as fw
from foldwise.fileio.tables.distribution import read_distribution
from foldwise.fileio.tables.frames import frame_table
from foldwise.fileio.tables.outcomes import read_outcomes, table_outcomes

pytestmark = pytest.mark.filterwarnings("error", "ignore::foldwise.FoldwiseWarning")
ROUNDS = int(os.environ.get("FOLDWISE_FUZZ_ROUNDS", "600"))

ODD = [b"", b" ", b"\n", b"0", b"-1", b"1e30", b"-1e30", b"1e999", b"nan", b"\xff", b"\0", b"\t"]
SMPS_WORDS = b"UP FX MI BV BL SC ROOT T1 T2 T3 X Y Z B R COST CAP LATE ADD MULTIPLY RHS N E ROWS"
SMPS_WORDS += b" * *B* *X $ $X"
TABLE_WORDS = b'" "" , ; | . % [ ] ( sep= a b[1] 1,234 1.234 NA \xef\xbb\xbf \xff\xfe \x1f\x8b'
TABLE_WORDS += b" Total mean # --- ``` $ $(3) 1e308 -1e308 01.2024 Note: p"
STARTS = ("X", "CAP"), ("Y", "NEED"), ("Z", "LATE")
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
SMPS["tim"].append(
    "PERIODS\n"
    + "".join(f"    {x:10}{row:25}T{t}\n" for t, (x, row) in enumerate(STARTS, start=1))
    + "ENDATA"
)
TABLES = ['a,b[0],"b[1]"\n1.5,2,3\n4,5,6\n', "Title\n\na;b[1]\n1.200,5;3%\n2;4\n", "a\n1\n2,5\n"]
TABLES += ["# m,a,p\nx,1,.5\ny,2,.25\nm,p,a\nz,.25,4\nTotal,1,7\n\nSource: ERP\n"]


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
                names = rng.choice([None, "a"]), rng.choice([None, None, "p"])
                assert np.isfinite(read_distribution(path, *names)[0]).all(), seed
            else:
                assert read_outcomes(path, {"a": (), "b": (2,)}, deciding=seed % 4 > 0).arrays[
                    "b"
                ].shape[1:] == (2,), seed
            read += 1
        except fw.FoldwiseError as error:
            assert "table.csv" in str(error), seed
    assert 0 < read < ROUNDS


def test_list_files(tmp_path):
    path, read = write(tmp_path) / "shop.smps", 0
    for seed in range(ROUNDS // 6):
        rng = random.Random(seed)
        path.write_bytes(damaged("* list\nshop.cor\nshop.tim\nshop.sto\n", rng, b". .. shop.smps"))
        try:
            assert list(fw.read_smps(path))[:3] == ["X", "Y", "Z"], seed
            read += 1
        except fw.FoldwiseError as error:
            assert str(tmp_path) in str(error), seed
    assert 0 < read < ROUNDS // 6


def test_workbooks(tmp_path):
    path, read, book = tmp_path / "book.xlsx", 0, openpyxl.Workbook()
    for row in (["m", "a", "b"], ["x", 1.5, "=B2"], [pd.Timestamp("2024"), 2, True], ["Sum", 3.5]):
        book.active.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    words = [b"", b"0", b"-1", b"9" * 12, b"1e999", b"XFD9", b"A0", b"d", b"e", b"s", b"n", b"<"]
    for seed in range(ROUNDS // 6):
        rng = random.Random(seed)
        victim = rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 20])
        pieces = re.split(rb'(["<>])', parts[victim])
        pieces[rng.randrange(len(pieces)) & ~1] = rng.choice(words)
        with zipfile.ZipFile(path, "w") as archive:
            for name, data in (parts | {victim: b"".join(pieces)}).items():
                archive.writestr(name, data)
        try:
            assert np.isfinite(read_distribution(path, "a")[0]).all(), seed
            read += 1
        except fw.FoldwiseError as error:
            assert "book.xlsx" in str(error), seed
    assert 0 < read < ROUNDS // 6


def test_frames():
    cells = [1, 2.5, 3, None, pd.NA, pd.NaT, np.inf, 10**400, "1,5", "Total", [1], 1j, True]
    read = 0
    for seed in range(ROUNDS // 3):
        rng = random.Random(seed)
        names = rng.choices(["a", "b", "b[1]", "date", 0, ("a", 1), ""], k=rng.randint(0, 3))
        pool = rng.sample(cells, 2) + cells[:3]
        rows = [rng.choices(pool, k=len(names)) for _ in range(rng.randint(0, 4))]
        frame = pd.DataFrame(rows, columns=names, dtype=object)
        try:
            table = frame_table(frame, with_index=True)
            assert not np.isinf(table_outcomes(table, {"a": (), "b": (2,)}).arrays["b"]).any(), seed
            read += 1
        except fw.FoldwiseError as error:
            assert "The table" in str(error), seed
    assert 0 < read < ROUNDS // 3
