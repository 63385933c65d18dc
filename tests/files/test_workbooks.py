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


@pytest.mark.parametrize("kind", [b"str", b"s", b"b", b"e", b"d", b"inlineStr"])
def test_an_uncomputed_formula_of_any_type_is_an_error(book, kind):
    cell = b'<c r="A3" t="%s"><f>A2*2</f></c>' % kind
    path = edited(book(S=[["d"], [4], ["=A2*2"]]), SHEET, b'<c r="A3"><f>A2*2</f><v /></c>', cell)
    with pytest.raises(fw.FileError, match='row 3, column "d": the formula "=A2.2" has no stored'):
        values(edited(path, "xl/workbook.xml", b'fullCalcOnLoad="1"', b""))


def test_a_formula_whose_saved_value_is_empty_text_is_an_empty_cell(book):
    path = book(S=[["m", "d"], ["Jan", 4], ["Feb", '=IF(C3,C3,"")']])
    edited(path, SHEET, b'<c r="B3">', b'<c r="B3" t="str">')
    with pytest.raises(fw.FileError, match="no stored value"):
        read_outcomes(path, {"d": ()})
    edited(path, "xl/workbook.xml", b'fullCalcOnLoad="1"', b"")
    np.testing.assert_equal(read_outcomes(path, {"d": ()}).arrays["d"], [4, np.nan])


def test_an_uncomputed_id_is_copied_with_a_warning(book):
    path = book(S=[["id", "d"], ["a", 4], ['=A2&"a"', 5]])
    with pytest.warns(fw.FoldwiseWarning, match="no stored value, so it is copied as text"):
        read_outcomes(path, {"d": ()}, deciding=True)


def with_rows(path, *rows):
    """The workbook with these rows of addresses and numbers listed below its header."""
    listed = "".join(
        f'<row r="{next(iter(row))[1:]}">'
        + "".join(f'<c r="{address}"><v>{number}</v></c>' for address, number in row.items())
        + "</row>"
        for row in rows
    )
    return edited(path, SHEET, b"</sheetData>", listed.encode() + b"</sheetData>")


def test_cells_are_read_by_their_addresses_in_any_order(book):
    rows = {"B4": 47, "A4": 3}, {"A2": 1}, {"A3": 2, "B3": 23}, {"B2": 11}
    found = read_outcomes(with_rows(book(S=[["a", "b"]]), *rows), {"a": (), "b": ()}, deciding=True)
    np.testing.assert_equal(found.arrays, {"a": [1, 2, 3], "b": [11, 23, 47]})


def test_a_cell_that_is_given_twice_is_refused(book):
    with pytest.raises(fw.FileError, match='row 2: .* both as "11" and as "23"'):
        values(with_rows(book(S=[["d"]]), {"A2": 11}, {"A2": 23}))


def test_formatted_empty_cells_are_no_size(book, monkeypatch):
    path = book(S=[["d"], [11], [23]])
    workbook = openpyxl.load_workbook(path)
    for row in (1, 2, 3, 1_048_576):
        workbook["S"].cell(row, 16_384).font = openpyxl.styles.Font(bold=True)
    workbook.save(path)
    monkeypatch.setattr(fw.limits, "entries", 100)
    assert values(path) == [11, 23]
    workbook["S"].cell(2, 16_384).value = 1
    workbook.save(path)
    with pytest.raises(fw.LimitError, match="read so far"):
        values(path)
