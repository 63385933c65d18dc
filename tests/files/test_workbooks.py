import datetime
import zipfile

import numpy as np
import openpyxl
import pytest

import foldwise as fw
from foldwise.fileio.tables.outcomes import read_outcomes
from foldwise.fileio.tables.writing import write_table

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*name no random value")
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def book(tmp_path):
    def save(hidden=(), **sheets):
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            sheet.sheet_state = "hidden" if title in hidden else "visible"
            for row in rows:
                sheet.append(row)
        workbook.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def edited(path, part, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[part]
    parts[part] = parts[part].replace(old, new)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    return path


def values(path, column="d", **options):
    return fw.Discrete.from_csv(path, column, **options).values.tolist()


def test_a_sheet_as_people_lay_it_out(book):
    day = datetime.date(2024, 1, 1)
    rows = [["Sales"], [], [None, "day", " D\xa0"], [None, day, 1.234], [None, day, "2,5"]]
    rows += [[None, day, 980], [None, "Total", "=SUM(C4:C6)"], [], [None, "Source: ERP"]]
    path = edited(book(S=rows), SHEET, b'ref="A1:C9"', b'ref="A1:C4"')
    with pytest.warns(fw.FoldwiseWarning, match='sheet "S", row 7: "Total"'):
        assert values(path) == [1.234, 2.5, 980]


def test_which_sheet_is_read(book):
    old, new = [["d"], [1]], [["d"], [2]]
    assert values(book(Notes=[["Read me"]], Empty=[], Old=old, New=new, hidden=["Old"])) == [2]
    assert values(book(Empty=[], New=new), None) == [2]
    path = book(Old=old, New=new)
    assert values(path, sheet="new") == [2]
    with pytest.raises(fw.FoldwiseError, match='several sheets .* "Old", "New"'):
        values(path)
    with pytest.raises(fw.FoldwiseError, match='no sheet "0". Name one of "Old"'):
        values(path, sheet=0)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (datetime.date(2024, 3, 1), '"2024-03-01" is not a number'),
        (True, '"TRUE" is not a number'),
        ("#DIV/0!", "not a number"),
        ("1.200", "could be 1.2 or 1200"),
        ("=B2*2", "formula .* has no stored value"),
    ],
)
def test_a_cell_that_is_no_number_is_named(book, cell, message):
    path = book(S=[["m", "d"], ["Jan", 1.5], ["Feb", cell]])
    for reader in (values, lambda path: read_outcomes(path, {"d": ()})):
        with pytest.raises(fw.FoldwiseError, match=f'row 3, column "d": .*{message}'):
            reader(path)


def test_a_formula_counts_by_its_stored_value(book):
    def stored(value):
        return edited(book(S=[["d"], [4], ["=A2*2"]]), SHEET, b"<v />", b"<v>%d</v>" % value)

    assert values(stored(8)) == [4, 8]
    with pytest.raises(fw.FoldwiseError, match="no stored value"):
        values(stored(0))
    assert values(edited(stored(0), "xl/workbook.xml", b'fullCalcOnLoad="1"', b"")) == [0, 4]


def test_limits_hold_for_what_is_unpacked(book, monkeypatch):
    path = edited(book(S=[["d"], [1]]), SHEET, b"<sheetData>", b"<sheetData>" + b" " * 11_000_000)
    with pytest.raises(fw.FoldwiseError, match="no ordinary workbook"):
        values(path)
    monkeypatch.setattr(fw.limits, "file_bytes", 1_000_000)
    with pytest.raises(fw.FoldwiseError, match="once unpacked"):
        values(path)
    monkeypatch.setattr(fw.limits, "scenarios", 10)
    with pytest.raises(fw.FoldwiseError, match="read so far"):
        values(book(S=[["d"]] + [[1]] * 200))


def test_other_files_are_refused(book, saved, tmp_path):
    with pytest.raises(fw.FoldwiseError, match="no .xlsx workbook, so it has no sheet"):
        values(saved("d\n1\n"), sheet="S")
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(fw.FoldwiseError, match="save it as .xlsx"):
        values(tmp_path / "book.ods")
    path = book(S=[["d"], [1]])
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(fw.FoldwiseError, match="cut off or damaged"):
        values(path)


def test_a_written_workbook_keeps_text_as_text_and_numbers_exact(tmp_path):
    arrays = {"=1+1": np.array([0.1 + 0.2, np.nan]), "'=1+1": np.array([[1e-300], [-1.234]])}
    write_table(tmp_path / "out.xlsx", arrays, [("id", ["=HYPERLINK(A1)", "007"])])
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    texts = [(cell.value, cell.data_type) for cell in [*sheet["A"], sheet["B1"]]]
    assert texts == [(text, "s") for text in ("id", "=HYPERLINK(A1)", "007", "=1+1")]
    found = read_outcomes(tmp_path / "out.xlsx", {"=1+1": (), "'=1+1": (1,)}).arrays
    np.testing.assert_equal(found, arrays)
