from dataclasses import replace

import highspy
import numpy as np
import pytest
from scipy import sparse

from foldwise.lp.mps import write_mps
from foldwise.lp.program import Program

INF = np.inf
PROGRAM = Program(
    cost=np.array([1 / 3, -1, 1, 0, -1, 1]),
    matrix=sparse.csr_array(
        [[1, 0, 0, 0, 0, 0], [0, 2, 0, 0, 0, 0], [1, 1, 1, 0, 0, 0], [0, 0, 1, 0, 0, -1.0]]
    ),
    row_lower=np.array([-3, -1e15, -INF, 0.1]),
    row_upper=np.array([5, 7.3, INF, 0.1]),
    lower=np.array([-INF, 0, -INF, 0, -INF, 2]),
    upper=np.array([INF, INF, 9, INF, -2, 2]),
    offset=10.0,
)
COLUMNS = ["stock[1, 2]", "RHS", "a b", "a_b", "größe\nENDATA", ""]
REST = 10 + 2.1 + 2 + 2
"""The offset, and the terms of the columns that have only one good value."""


def read_back(tmp_path, program, maximize=False):
    path, rows = tmp_path / "out.mps", ["OBJECTIVE", "*r", "free", "x" * 300]
    write_mps(path, program, name="a\nb", column_names=COLUMNS, row_names=rows, maximize=maximize)
    assert path.read_bytes().isascii()
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(
    ("changes", "optimum"),
    [
        ({}, REST - 1 - 3.65),
        ({"integer": np.array([False, True, False, False, False, True])}, REST - 1 - 3),
        ({"curvature": np.array([0, 0.25, 0, 0, 0, 0])}, REST - 1 - 1),
    ],
)
def test_another_solver_finds_the_optimum(tmp_path, changes, optimum, maximize):
    highs = read_back(tmp_path, replace(PROGRAM, **changes), maximize)
    assert highs.getObjectiveValue() == pytest.approx(-optimum if maximize else optimum)


def test_numbers_are_exact_and_names_stay_close(tmp_path):
    lp = read_back(tmp_path, PROGRAM).getLp()
    assert lp.col_names_ == ["stock[1,2]", "_RHS", "a_b", "a_b~2", "gro_e_ENDATA", "_"]
    np.testing.assert_equal(
        [lp.col_cost_, lp.col_lower_, lp.col_upper_], [PROGRAM.cost, PROGRAM.lower, PROGRAM.upper]
    )
    assert lp.row_upper_ == [5, 7.3, 0.1]
