"""`shift` counts by position, and warns where that is not the period before."""

import numpy as np
import pandas as pd
import pytest

import foldwise as fw

pytestmark = pytest.mark.filterwarnings("error::foldwise.FoldwiseWarning")

MONTHS, DAMS = pd.period_range("2024-11", periods=3, freq="M"), pd.Index(["A", "B"])


def decision(shape, stage=1):
    return fw.Model().decision("x", shape, stage=stage)


@pytest.mark.parametrize(
    "labels",
    [
        MONTHS,
        MONTHS.strftime("%d/%m/%Y"),
        100 * MONTHS.year + MONTHS.month,
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]),
        pd.Index([2030, 2040, 2050]),
    ],
)
def test_dates_that_run_backward(labels):
    assert str(decision(labels).shift(fill=5)[0]) == "5"
    x = decision(labels[::-1])
    with pytest.warns(fw.FoldwiseWarning, match="runs against time"):
        assert str(x.shift(axis=0)[1]) == str(x[0])


def test_a_fill_that_runs_backward():
    before = pd.DataFrame([[1, 2], [3, 4]], MONTHS[:2] - 2, DAMS)
    assert str(decision((MONTHS, DAMS)).shift(2, fill=before)[0]) == "[1, 2]"
    with pytest.warns(fw.FoldwiseWarning, match="2024-10 comes before 2024-09"):
        assert str(decision((MONTHS, DAMS)).shift(2, fill=before[::-1])[0]) == "[3, 4]"


@pytest.mark.parametrize(("shape", "stage"), [((2, 3), [1, 2, 3]), ((DAMS, MONTHS), 1)])
def test_time_along_another_axis(shape, stage):
    x = decision(shape, stage)
    with pytest.warns(fw.FoldwiseWarning, match="time runs along axis 1"):
        assert str(x.shift()[1]) == str(x.shift(axis=0)[1]) == str(x[0])
    assert str(x.shift(axis=1)[0, 1]) == str(x.T.shift()[1, 0]) == str(x[0, 0])


def test_stages_that_fall():
    rain = fw.Model().random("rain", fw.Uniform(0, 1), stage=[3, 2, 1], shape=3)
    with pytest.warns(fw.FoldwiseWarning, match="gives later values"):
        rain.shift()
    assert str(fw.concatenate([rain[::-1], np.zeros(1)]).shift()[3]) == "rain[0]"
