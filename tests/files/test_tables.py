import csv

import numpy as np
import pytest

import foldwise as fw
from foldwise.fileio.tables.distribution import read_distribution
from foldwise.fileio.tables.outcomes import read_outcomes
from foldwise.fileio.tables.writing import format_table

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan


@pytest.mark.parametrize(
    "text",
    [
        "demand,p\n1200.5,0.25\n-80,0.75",
        "demand;p\n1200,5;0,25\n-80;0,75\n",
        "sep=;\nDemand ; P\n1.200,5;25%\n\u221280;75 %\n",
        "demand\tp\t\n1 200,5\t0,25\t\n-80\t0,75\t\n",
        'demand,p,\n"1,200.5",.25,\n"(80)" , .75,\n',
        '"demand","p"\n"1200,5","0,25"\n"-80","0,75"\n',
        "Sales, by week\nYear,2024\n,\ndemand,p\n\n1200.5,0.25\n,\n-80,0.75\n\n",
        "Sales; north\ndemand|p\n1'200.5|0.25\n-80|0.75\n",
        "demand    p\n1200.5  0.25\n-80     0.75\n",
    ],
)
def test_a_distribution_however_it_is_saved(saved, text):
    for columns in ("demand", None):
        values, probabilities = read_distribution(saved(text), columns, "p")
        assert (values.tolist(), probabilities.tolist()) == ([1200.5, -80], [0.25, 0.75])


def test_columns_set_the_shape_and_the_order(saved):
    path = saved('day,a,b,note\n2024-01-01,1,2,"x;\ny"\n2024-01-02,3,4,\n')
    assert read_distribution(path, ["B", "a"])[0].tolist() == [[2, 1], [4, 3]]
    assert read_distribution(path, ["a"])[0].tolist() == [[1], [3]]
    assert read_distribution(path, "a")[1] is None
    assert read_distribution(saved("Title\na,b\n1,2\n"))[0].tolist() == [[1, 2]]
    assert read_distribution(saved("Title\n\ndaily demand\n1,5\n2\n"))[0].tolist() == [1.5, 2]
    assert read_distribution(saved("2023,2024\n1,2\n"), "2024")[0].tolist() == [2]


def test_a_title_that_could_be_the_header_gets_a_warning(saved):
    with pytest.warns(fw.FoldwiseWarning, match='line 2, "low", as the header'):
        assert read_distribution(saved("demand\nlow\n1\n"))[0].tolist() == [1]
    assert read_distribution(saved('Report\n""\ndemand\n80-\n１２\n'))[0].tolist() == [-80, 12]


def test_options_settle_what_is_ambiguous(saved):
    path = saved("a;b\n1.234;5\n")
    with pytest.raises(fw.FoldwiseError, match='line 2, column "a": "1.234" could .* decimal='):
        read_distribution(path, "a")
    assert [read_distribution(path, "a", decimal=mark)[0][0] for mark in ".,"] == [1.234, 1234]
    path = saved("спрос\n1\n", "cp1251")
    with pytest.raises(fw.FoldwiseError, match="encoding="):
        read_distribution(path, "спрос")
    assert read_distribution(path, "спрос", encoding="cp1251")[0].tolist() == [1]


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("a,b\n1,2\n\n3,\n", None, 'line 4, column "b": the cell is empty'),
        ('a\n1\n""\n2\n', None, "line 3.* empty"),
        ("a,b\nNA,NA\n3,4\n", None, 'line 2.* "NA"'),
        ("day,a\n2024-01-01,1\n", None, r"pass columns=\["),
        (",a\n0,5\n1,6\n", None, "column 1 has no name"),
        ("a,probability\n5,1\n", None, 'probability="probability"'),
        ("1,2\n3,4\n", None, "begins with values"),
        ("a,b\n1,5,2\n", "a", "line 2: the row has 3 cells"),
        ("a,b\n1,2\n3\n", "a", "line 3: the row has 1 cells"),
        ("a;b\n1,5;1\n2.5;1\n", "a", 'line 3.* "2.5" does not fit'),
        ('a,b\n"1,234",1\n', "a", "could be 1234 or 1.234"),
        ("a,a\n1,2\n", "a", "several columns"),
        ("a,b\n1,2\n", "c", 'no column "c". Choose among "a", "b"'),
        ("a,b\n1,2\n", [0], "not a header name"),
        ("day,a\nMon,1\nTue,2\nTotal,9\n", "a", "summary"),
        ('a,b\n1,"2\n', "a", "line 2.* quotes"),
        ("a\n1\ninf\n", "a", "not a number"),
        ("a\nlow\n1\n", "a", "not a number"),
        ("a,b\n1x,2x\n3,4\n", None, "not a number"),
        ("a\ninf\n1\n", None, "not a number"),
        ("a\nabout 1.5\n1\n", None, "not a number"),
        ("a,b\n", None, "no numbers"),
        ("\n", None, "is empty"),
    ],
)
def test_a_doubtful_distribution_is_refused(saved, text, columns, message):
    with pytest.raises(fw.FoldwiseError, match=message):
        read_distribution(saved(text), columns)


SHAPES = {"demand": (), "inflow": (2, 3), "price": (2,)}


@pytest.mark.parametrize(
    "text",
    [
        'demand,"inflow[1, 2]"\n5,7.5\n,8\n6\n',
        "inflow[1,2],demand\n7.5,5\n8,NaN\n,6\n",
        "History\nDEMAND;Inflow [1, 2]\n5;7,5\n;8\n6;\n",
    ],
)
def test_outcomes_fill_arrays_and_leave_the_rest_unknown(saved, text):
    found = read_outcomes(saved(text), SHAPES).arrays
    inflow = np.full((3, 2, 3), NAN)
    inflow[:2, 1, 2] = 7.5, 8
    np.testing.assert_equal(
        found, {"demand": [5, NAN, 6], "inflow": inflow, "price": np.full((3, 2), NAN)}
    )


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("price[0],demnad", 'misspelling of "demand"'),
        ("demand,price_1", 'misspelling of "price"'),
        ("demand,price[2]", r'"price\[0\]" to "price\[1\]"'),
        ("demand,price", r"shape \(2,\)"),
        ("demand,Demand", "two columns"),
        ("x,y", "none of the columns"),
    ],
)
def test_a_doubtful_header_is_refused(saved, header, message):
    with pytest.raises(fw.FoldwiseError, match=message):
        read_outcomes(saved(f"{header}\n1,2\n"), SHAPES)


def test_other_columns_get_a_warning(saved):
    with pytest.warns(fw.FoldwiseWarning, match='ignored: "day"'):
        assert read_outcomes(saved("day,demand\nMon,4\n"), SHAPES).arrays["demand"].tolist() == [4]


@pytest.mark.parametrize(
    "names",
    [["=1+1", "'=1+1", "@x", "-y", "\t+z"], ["x", "X"], ['a,"b";c', "é\nf"], ["1", "2"], ["x"]],
)
@pytest.mark.parametrize("shape", [(), (2, 2)])
def test_a_written_table_is_safe_and_reads_back_exactly(saved, names, shape):
    rng = np.random.default_rng(0)
    columns = {name: rng.normal(size=(4, *shape)) * 1e-7 for name in names}
    for array in columns.values():
        array[0], array[2] = NAN, 1.234
    text = format_table(columns)
    assert not any(cell[0] in "=+-@\t" for cell in next(csv.reader(text.splitlines())))
    np.testing.assert_equal(read_outcomes(saved(text), dict.fromkeys(names, shape)).arrays, columns)
