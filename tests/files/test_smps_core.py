"""Core and time files, and finding them."""

import gzip

import pytest
from files.smps_tools import CORE, TIME, solved, with_sections, write

import foldwise as fw

pytestmark = pytest.mark.filterwarnings("error")


def test_a_stem_a_file_and_a_folder_all_find_the_set(tmp_path):
    write(tmp_path)
    (tmp_path / "shop.mps").write_text("the deterministic equivalent")
    (tmp_path / "shop.tim").rename(tmp_path / "SHOP.TIME")
    (tmp_path / "shop.stoch.gz").write_bytes(gzip.compress((tmp_path / "shop.sto").read_bytes()))
    (tmp_path / "shop.sto").unlink()
    for name in ("", "shop", "shop.cor", "SHOP.TIME", "shop.stoch.gz"):
        assert solved(tmp_path / name) == pytest.approx(6)


def test_missing_and_rival_files_are_named(tmp_path):
    with pytest.raises(fw.FoldwiseError, match="no SMPS files"):
        fw.read_smps(tmp_path / "nothing")
    (write(tmp_path) / "other.sto").write_text("")
    with pytest.raises(fw.FoldwiseError, match='several stoch files: "other.sto", "shop.sto"'):
        fw.read_smps(tmp_path)
    (tmp_path / "shop.tim").unlink()
    with pytest.raises(fw.FoldwiseError, match='time file .* is missing. Put "shop.tim"'):
        fw.read_smps(tmp_path / "shop")


@pytest.mark.parametrize(
    "change",
    [
        str.lower,
        lambda text: text.replace(" ", "\t"),
        lambda text: text.replace("\n", " \r\n\r\n* note\x01\r\n"),
        lambda text: "".join(" " + line for line in text.splitlines(keepends=True)),
        lambda text: text.replace("\n ", "\n").replace("B ", "RHS "),
        lambda text: text.replace("X ", "TIME ").replace("Y ", "UP ").replace("Z ", "BL "),
        lambda text: text.replace(" 6 ", " .6D+01 ").rstrip(),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_spelling_changes_nothing(tmp_path, change, encoding):
    for file in write(tmp_path).iterdir():
        file.write_bytes(change(file.read_text()).encode(encoding))
    assert solved(tmp_path) == pytest.approx(6)


@pytest.mark.parametrize(
    ("kind", "span", "ends"),
    [("G", -3, (10, 13)), ("L", -3, (7, 10)), ("E", 3, (10, 13)), ("E", -3, (7, 10))]
    + [("G", 0, (10, 10)), ("L", 1e30, (0, 10))],
)
def test_ranges(tmp_path, kind, span, ends):
    core = with_sections(f"RANGES\n R CAP {span}\nBOUNDS\n FX D Y 9\n FX D Z 0")
    write(tmp_path, core=core.replace("L CAP", f"{kind} CAP"))
    assert (solved(tmp_path) - 27, solved(tmp_path, maximize=True) - 27) == pytest.approx(ends)


INF = float("inf")


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("UP D X -2", (-INF, -2, False)),
        ("UP D X -2\n LO D X -5", (-5, -2, False)),
        ("UP X 1e30\n LO X -1e31", (-INF, INF, False)),
        ("UP D X 3\n MI D X", (-INF, 3, False)),
        ("FR D X 0", (-INF, INF, False)),
        ("PL X", (0, INF, False)),
        ("FX D X 2", (2, 2, False)),
        ("BV D X", (0, 1, True)),
        ("LI D X 2\n UI D X 7", (2, 7, True)),
    ],
)
def test_bounds(tmp_path, lines, expected):
    x = fw.read_smps(write(tmp_path, core=with_sections(f"BOUNDS\n {lines}")))._compile().decisions
    assert (x.lower[0], x.upper[0], x.integer[0]) == expected


def test_markers_make_integers_and_unbounded_ones_get_a_warning(tmp_path):
    core = CORE.replace(" Y COST", " M 'MARKER' 'INTORG'\n Y COST")
    write(tmp_path, core=core.replace(" Z COST", " M 'MARKER' 'INTEND'\n Z COST"))
    with pytest.warns(fw.FoldwiseWarning, match='"Y" have no bounds'):
        decisions = fw.read_smps(tmp_path)._compile().decisions
    assert decisions.integer.tolist() == [False, True, False]
    assert decisions.upper[1] == INF


def test_the_objective_is_the_first_free_row_less_its_right_hand_side(tmp_path):
    core = CORE.replace(" L CAP", " N SPARE\n L CAP").replace("X NEED 1", "X NEED 1 SPARE -2")
    core = with_sections(" B COST 100", core)
    assert solved(write(tmp_path, core=core)) == pytest.approx(-94)
    assert solved(write(tmp_path, core=core.replace("ROWS", "OBJNAME SPARE\nROWS"))) == -20


def test_a_stated_sense_wins(tmp_path):
    for sense in ("OBJSENSE MAX", "OBJSENSE\n    MAXIMIZE", "OBJSENSE\nmax"):
        write(tmp_path, core=CORE.replace("ROWS", f"{sense}\nROWS"))
        assert fw.read_smps(tmp_path)._compile().sense == "maximize"
    write(tmp_path, core=CORE.replace("ROWS", "OBJSENSE MIN\nROWS"))
    with pytest.raises(fw.FoldwiseError, match="OBJSENSE MIN"):
        fw.read_smps(tmp_path, maximize=True)


def test_explicit_periods_need_no_sorted_core(tmp_path):
    time = "TIME\nPERIODS EXPLICIT\n T1\n T2\nCOLUMNS\n X T2\n Y T1\n Z T2\nROWS\n CAP T2\n"
    write(tmp_path, time=time + " NEED T2\n LATE T2\nENDATA")
    assert solved(tmp_path) == pytest.approx(5)
    with pytest.raises(fw.FoldwiseError, match='gives "NEED" no period'):
        fw.read_smps(write(tmp_path, time=time + "ENDATA"))


def test_a_row_with_a_later_column_holds_in_every_outcome(tmp_path):
    write(tmp_path, core=CORE.replace("Y LATE 1", "Y LATE 1 CAP -1").replace("CAP 10", "CAP 2"))
    with pytest.warns(fw.FoldwiseWarning, match='"CAP" of T1 holds the column "Y" of T2'):
        assert solved(tmp_path) == pytest.approx(3 + 3 * (1 + 3) / 2)


def test_rows_keep_their_names(tmp_path):
    write(tmp_path, core=with_sections("RANGES\n R CAP 9"))
    names = fw.read_smps(tmp_path)._compile().row_names
    assert list(names.visible) == ["CAP", "CAP (range)", "NEED", "LATE"]


@pytest.mark.parametrize(
    ("core", "message"),
    [
        (CORE.replace("X NEED", "X NEDE"), r'shop.cor", line 9: .* row "NEDE".* mean "NEED"'),
        (CORE.replace("X NEED 1", "X NEED nan"), 'line 9: "nan" is not a number'),
        (CORE.replace("X NEED 1", "X NEED 1,5"), '"1,5" is not a number'),
        (CORE.replace("X NEED 1", "X NEED 1e30"), "counts as infinite"),
        (CORE.replace("X NEED 1", "X CAP 1"), 'second value in row "CAP"'),
        (CORE.replace("X NEED 1", "X NEED"), "line 9: cannot understand"),
        (CORE.replace("G LATE", "G NEED"), "declared twice"),
        (CORE.replace("N COST", "G COST"), "no objective"),
        (CORE.replace("NEED 4", "LATE 1e30"), '"LATE" cannot meet'),
        (CORE.replace("ENDATA", ""), "truncated"),
        (CORE + "BOUNDS\n", "more after ENDATA"),
        ("", "is empty"),
        (with_sections(" C LATE 1"), 'two sets, "B" and "C"'),
        (with_sections("BOUNDS\n SC D X 4"), "semi-continuous"),
        (with_sections("BOUNDS\n UP D X 4\n LO D X 5"), 'column "X" lies between'),
        (with_sections("QUADOBJ\n X X 1"), "QUADOBJ"),
        (with_sections("EXTRAS"), '"EXTRAS" is not a section'),
    ],
)
def test_a_bad_core_is_refused(tmp_path, core, message):
    with pytest.raises(fw.FoldwiseError, match=message):
        fw.read_smps(write(tmp_path, core=core))


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (TIME.replace("Y NEED", "W NEED"), r'shop.tim", line 4: there is no column "W"'),
        (TIME.replace("Z LATE", "Z CAP"), "begins earlier"),
        (TIME.replace(" X CAP T1\n", ""), "belong to no period"),
        (TIME.replace("T3", "T2"), "listed twice"),
        (TIME.replace("ENDATA", ""), "truncated"),
    ],
)
def test_a_bad_time_file_is_refused(tmp_path, time, message):
    with pytest.raises(fw.FoldwiseError, match=message):
        fw.read_smps(write(tmp_path, time=time))


def test_a_guessed_code_page_is_said_of_names_but_not_of_comments(tmp_path):
    core = write(tmp_path) / "shop.cor"
    core.write_bytes("* Množství\n".encode("cp1250") + CORE.replace("SHOP", "CAFÉ").encode())
    assert solved(tmp_path) == pytest.approx(6)
    core.write_bytes(CORE.replace("SHOP", "KOUPĚ").encode("cp1250"))
    with pytest.warns(fw.FoldwiseWarning, match='Windows-1252, which gives "KOUPÌ"'):
        fw.read_smps(tmp_path)
