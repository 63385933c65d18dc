"""SMPS as other programs write it, and as public collections arrange it."""

import gzip

import pytest
from files.smps_tools import CORE, NEED, TIME, solved, with_sections, write

import foldwise as fw

pytestmark = pytest.mark.filterwarnings("error")
BUSY = f"STOCH\n{NEED.replace('NEED 6', 'NEED 9')}ENDATA\n"
"""The optimum is 9."""


def renamed(folder, old, new):
    for file in write(folder).iterdir():
        file.write_text(
            file.read_text().replace(f" {old} ", f" {new} ").replace(old + "\n", new + "\n")
        )
    return folder


@pytest.mark.parametrize(
    ("old", "new"),
    [("B", "*RHS*"), ("COST", "*OBJ*"), ("X", "*X*"), ("X", "$X"), ("NEED", "$NEED"), ("T2", "$2")],
)
def test_a_name_may_begin_with_a_comment_sign(tmp_path, old, new):
    assert solved(renamed(tmp_path, old, new)) == pytest.approx(6)


def test_a_starred_set_keeps_its_values(tmp_path):
    core = with_sections("RANGES\n *RNG* CAP 2\nBOUNDS\n UP *BND* X 20")
    assert solved(write(tmp_path, core=core)) == pytest.approx(8)


@pytest.mark.parametrize(
    "remark", ["  * a note", "  *changed in 2020", "  * X NEED 7", "   *****", "$ note", " $note"]
)
def test_indented_remarks_stay_comments(tmp_path, remark):
    for file in write(tmp_path).iterdir():
        file.write_text(file.read_text().replace("\n", f"\n{remark}\n"))
    assert solved(tmp_path) == pytest.approx(6)


def test_a_star_that_could_be_either_is_warned_of(tmp_path):
    with pytest.warns(fw.FoldwiseWarning, match=r'line 15: "\*B" .* read as a comment'):
        assert solved(write(tmp_path, core=with_sections(" *B LATE 50"))) == pytest.approx(6)
    with pytest.warns(fw.FoldwiseWarning, match="at the margin, so the line is a comment"):
        assert solved(write(tmp_path, core=with_sections("*RHS* LATE 50"))) == pytest.approx(6)
    with pytest.warns(fw.FoldwiseWarning, match=r'"\*Z" .* read as a name'):
        assert "*Z" in fw.read_smps(renamed(tmp_path, "Z", "*Z"))


@pytest.mark.parametrize("comment", [" $ NEED 7", "   $ per tonne, in 2020", "\t$"])
def test_dollar_comments(tmp_path, comment):
    for file in write(tmp_path).iterdir():
        file.write_text(file.read_text().replace("\n", f"{comment}\n"))
    assert solved(tmp_path) == pytest.approx(6)
    core = CORE.replace("X NEED 1", "X NEED 1 $tonnes 5").replace("L CAP", "L CAP $silo")
    assert solved(write(tmp_path, core=core)) == pytest.approx(6)


def card(kind="", first="", second="", value="", third="", last=""):
    return f" {kind:2} {first:8}  {second:8}  {value:>12}   {third:8}  {last:>12}".rstrip() + "\n"


@pytest.mark.parametrize(
    "stoch",
    [
        "INDEP         DISCRETE\n"
        + "".join(card("", "MY RHS", "NEED 1", need, "WEEK 2", 0.5) for need in (4, 6)),
        "SCENARIOS\n"
        + "".join(
            card("SC", f"CASE {need}", "ROOT", 0.5, "WEEK 2") + card("", "MY RHS", "NEED 1", need)
            for need in (4, 6)
        ),
    ],
)
def test_names_with_blanks_in_fixed_format(tmp_path, stoch):
    core = (
        (
            "NAME          A SHOP\nROWS\n"
            + card("N", "COST")
            + card("L", "CAP")
            + card("G", "NEED 1")
        )
        + ("COLUMNS\n" + card("", "BUY 1", "COST", 1, "NEED 1", 1) + card("", "BUY 1", "CAP", 1))
        + card("", "BUY 2", "COST", 3, "NEED 1", 1)
        + ("RHS\n" + card("", "MY RHS", "CAP", 10, "$ a long comment"))
        + ("BOUNDS\n" + card("UP", "MY BND", "BUY 1", 5) + "ENDATA\n")
    )
    time = card("", "BUY 1", "CAP", "", "WEEK 1") + card("", "BUY 2", "NEED 1", "WEEK 2")
    write(tmp_path, stoch, core, f"TIME\nPERIODS\n{time}ENDATA\n")
    assert list(fw.read_smps(tmp_path))[:2] == ["BUY 1", "BUY 2"]
    assert solved(tmp_path) == pytest.approx(5 + 3 / 2)
    write(tmp_path, stoch, core.replace("BUY 1     CAP", "BUY 1     CUP"))
    with pytest.raises(fw.FoldwiseError, match='no row "CUP"'):
        fw.read_smps(tmp_path)


def test_the_sense_in_a_comment(tmp_path):
    def sense(head, **options):
        return fw.read_smps(write(tmp_path, core=head + CORE), **options)._compile().sense

    assert sense("*SENSE:Maximize\n") == sense("* sense: MAX\n", maximize=True) == "maximize"
    assert sense("*SENSE:Minimize\n") == sense("* makes sense: max\n") == "minimize"
    with pytest.warns(fw.FoldwiseWarning, match="comment says the opposite"):
        assert sense("*SENSE:Minimize\n", maximize=True) == "maximize"
    with pytest.warns(fw.FoldwiseWarning, match="OBJSENSE"):
        assert sense("*SENSE:Maximize\nOBJSENSE MIN\n") == "minimize"


@pytest.mark.parametrize(
    ("first", "second", "upper"), [("UP D X 3", "UP D X 5", 5), ("FX D X 3", "UP D X 4", 4)]
)
def test_a_repeated_bound_is_warned_of_and_the_last_holds(tmp_path, first, second, upper):
    write(tmp_path, core=with_sections(f"BOUNDS\n {first}\n {second}"))
    with pytest.warns(fw.FoldwiseWarning, match='line 17: the upper bound of "X" .* line 16'):
        assert fw.read_smps(tmp_path)._compile().decisions.upper[0] == upper


def test_stoch_files_share_the_only_core_and_time_file(tmp_path):
    (write(tmp_path) / "busy.sto").write_text(BUSY)
    assert solved(tmp_path / "busy.sto") == solved(tmp_path / "busy") == pytest.approx(9)
    (tmp_path / "busy.mps").write_text("the extensive form")
    with pytest.warns(fw.FoldwiseWarning, match="may belong to another problem"):
        assert solved(tmp_path / "busy.sto") == pytest.approx(9)
    assert solved(tmp_path / "shop.cor") == pytest.approx(6)
    (tmp_path / "shop.sto").unlink()
    assert solved(tmp_path / "shop.cor") == pytest.approx(9)


def test_rival_cores_need_the_option(tmp_path):
    (write(tmp_path) / "busy.sto").write_text(BUSY)
    (tmp_path / "dear.cor").write_text(CORE.replace("X COST 1", "X COST 1.25"))
    with pytest.raises(fw.FoldwiseError, match="several core files.* option core"):
        fw.read_smps(tmp_path / "busy.sto")
    assert solved(tmp_path / "busy.sto", core=tmp_path / "shop.cor") == pytest.approx(9)
    assert solved(tmp_path / "shop", core="dear.cor", time="shop.tim") == pytest.approx(7.5)
    with pytest.raises(fw.FoldwiseError, match="absent.cor"):
        fw.read_smps(tmp_path / "shop", core="absent.cor")


@pytest.mark.parametrize(
    "listing",
    [
        "shop.cor\nshop.tim\nsets/high.sto",
        "* list\r\nsets\\HIGH.sto\r\n\r\nshop.cor\r\nshop.tim\r\n",
    ]
    + ["shop.cor periods.txt sets/high.sto\n"],
)
def test_a_list_file(tmp_path, listing):
    (write(tmp_path) / "sets").mkdir()
    (tmp_path / "sets" / "high.sto.gz").write_bytes(gzip.compress(BUSY.encode()))
    (tmp_path / "periods.txt").write_text(TIME)
    (tmp_path / "busy.smps").write_bytes(listing.encode())
    assert solved(tmp_path / "busy.smps") == solved(tmp_path / "busy") == pytest.approx(9)


@pytest.mark.parametrize(
    ("listing", "message"),
    [
        ("shop.cor\nshop.tim\n", "has 2 entries"),
        ("shop.cor\nshop.tim\nlost.sto", '"lost.sto", which is missing'),
        ("shop.cor\nshop.cor\nshop.sto", "one core, one time"),
    ],
)
def test_a_bad_list_file(tmp_path, listing, message):
    (write(tmp_path) / "shop.smps").write_text(listing)
    with pytest.raises(fw.FoldwiseError, match=message):
        fw.read_smps(tmp_path / "shop.smps")


def test_a_set_may_be_a_star_and_its_section(tmp_path):
    with pytest.warns(fw.FoldwiseWarning, match="read as a name"):
        assert solved(renamed(tmp_path, "B", "*RHS")) == pytest.approx(6)


def test_a_lone_star_beside_a_named_set_is_a_comment(tmp_path):
    with pytest.warns(fw.FoldwiseWarning, match="read as a comment"):
        assert solved(write(tmp_path, core=with_sections("  * CAP 3"))) == pytest.approx(6)


@pytest.mark.parametrize(
    "remark", ["*OBJSENSE MAX", "* A maximization problem", "*<meta origsense='MAX'>"]
)
def test_a_remark_on_maximising_is_warned_of(tmp_path, remark):
    with pytest.warns(fw.FoldwiseWarning, match="line 1: this speaks of maximising"):
        assert solved(write(tmp_path, core=f"{remark}\n{CORE}")) == pytest.approx(6)
    assert solved(write(tmp_path, core=f"{remark}\nOBJSENSE MIN\n{CORE}")) == pytest.approx(6)


def test_the_core_of_another_problem_is_not_borrowed_in_silence(tmp_path):
    write(tmp_path)
    (tmp_path / "mill.sto").write_text(BUSY)
    (tmp_path / "mill.tim").write_text(TIME)
    with pytest.warns(fw.FoldwiseWarning, match="may belong to another problem"):
        fw.read_smps(tmp_path / "mill.sto")
    assert "X" in fw.read_smps(tmp_path / "mill.sto", core="shop.cor")
