"""A DataFrame is read as the same table in a file is."""

import warnings

import numpy as np
import pandas as pd
import pytest

import foldwise as fw

pytestmark = pytest.mark.filterwarnings("error")
DAYS = pd.date_range("2024-01-01", periods=3)


def shop(stages, sense="minimize"):
    """The policy makes exactly the demand, at a cost of 2 each."""
    model, shape = fw.Model(), np.shape(stages)
    demand = model.random("demand", fw.Uniform(80, 120), stage=stages, shape=shape)
    model.observable("excess", demand - 80)
    make = model.decision("make", shape, stage=stages)
    model.add(make == demand)
    getattr(model, sense)(2 * make.sum())
    return model, model.solve(breakpoints=0, processes=1).policy


@pytest.fixture(scope="module")
def scalar():
    return shop(2)


@pytest.fixture(scope="module")
def vector():
    return shop([1, 2, 3])


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"day": DAYS, "Demand ": [90, 100, 113], "note": ["a", None, "b"]}),
        pd.DataFrame({"demand": pd.array([90, 100, 113], dtype="Int64")}),
        pd.DataFrame({"demand": ["90", "100,0", 113]}),
        pd.DataFrame({"m": ["Jan", "Feb", "Mar", "Total"], "demand": [90, 100, 113, 303]}),
        pd.DataFrame({"demand": [90, 100, 113, 101]}, index=["a", "b", "c", "mean"]),
    ],
)
def test_a_history_is_the_same_in_a_frame_and_in_files(scalar, table, tmp_path):
    model, policy = scalar
    table.to_csv(tmp_path / "past.csv")
    table.to_excel(tmp_path / "past.xlsx")
    with warnings.catch_warnings(action="ignore", category=fw.FoldwiseWarning):
        for history in (table, tmp_path / "past.csv", tmp_path / "past.xlsx"):
            assert model.simulate(policy, history=history).mean == pytest.approx(202)


def test_paths_can_be_fed_back(vector):
    model, policy = vector
    run = model.simulate(policy, 5)
    assert model.simulate(policy, history=run.paths).mean == pytest.approx(run.mean)
    decided = policy.decide(run.paths)
    assert list(decided) == ["make"] and decided["make"] == pytest.approx(run["demand"])


def test_decide_keeps_every_row_and_carries_labels(scalar):
    table = pd.DataFrame({"day": DAYS, "demand": pd.array([90, None, 110], dtype="Float64")})
    decided = pd.DataFrame(scalar[1].decide(table))
    assert list(decided) == ["day", "make"] and (decided["day"] == DAYS).all()
    np.testing.assert_allclose(decided["make"], [90, np.nan, 110])
    np.testing.assert_allclose(scalar[1].decide(table["demand"])["make"], [90, np.nan, 110])
    assert scalar[1].decide(table.iloc[0]) == {"make": pytest.approx(90)}
    for unseen in (table.iloc[1], {"demand": pd.NA}):
        assert np.isnan(scalar[1].decide(unseen)["make"])


def test_one_path_down_a_column_is_one_outcome(vector):
    (model, policy), table = vector, pd.DataFrame({"demand": [90, 100, 115]}, index=DAYS)
    with pytest.warns(fw.FoldwiseWarning, match="in one outcome"):
        run, decided = model.simulate(policy, history=table), policy.decide(table)
    assert (run.samples, run.mean) == (1, pytest.approx(610))
    np.testing.assert_allclose(decided["make"], [[90, 100, 115]])
    for rows in (table[:2], pd.concat([table, table])):
        with pytest.raises(fw.FoldwiseError, match=r'long .* "demand\[0\]" to "demand\[2\]"'):
            policy.decide(rows)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"demand": [90, "lots"]}, 'row 2, column "demand": "lots" is not a number'),
        ({"demand": [90, np.inf]}, 'row 2, column "demand"'),
        ({"demand": DAYS}, 'row 1, column "demand"'),
        ({"demand": [150, 90]}, "In row 1, demand = 150"),
        ({"demnad": [90]}, 'misspelling of "demand"'),
        ({"name": ["demand"], "value": [90]}, 'long .* column "name"'),
    ],
)
def test_what_is_wrong_is_named(scalar, columns, message):
    with pytest.raises(fw.FoldwiseError, match=message):
        scalar[1].decide(pd.DataFrame(columns))


@pytest.mark.parametrize("column", [DAYS, ["a", "b", "c"], pd.array([1, None, 2], dtype="Int64")])
def test_a_distribution_names_the_column_that_is_no_number(column):
    with pytest.raises(fw.FoldwiseError, match='column "odd"'):
        fw.Discrete(pd.DataFrame({"demand": [1, 2, 3], "odd": column}))


def test_a_history_file_takes_options(scalar, saved):
    model, policy = scalar
    assert model.simulate(policy, history=saved("demand\n90,000\n"), decimal=",").mean == 180
    with pytest.raises(fw.FoldwiseError, match="needs a history file"):
        model.simulate(policy, sheet="May")


def test_a_random_value_may_be_the_index(scalar):
    model, policy = scalar
    table = pd.DataFrame({"demand": [90, 100, 113]}).set_index("demand")
    np.testing.assert_allclose(policy.decide(table)["make"], [90, 100, 113])
    assert model.simulate(policy, history=table).mean == pytest.approx(202)


def test_labels_of_one_name_are_all_carried(scalar):
    table = pd.DataFrame([["a", "b", 90]], columns=["id", "id", "demand"])
    assert pd.DataFrame(scalar[1].decide(table)).iloc[0, :2].tolist() == ["a", "b"]


def test_a_scenario_called_average_is_kept(scalar):
    table = pd.DataFrame({"demand": [90, 113, 100]}, index=["low", "high", "average"])
    with pytest.warns(fw.FoldwiseWarning, match="but is read"):
        assert scalar[0].simulate(scalar[1], history=table).mean == pytest.approx(202)


def test_a_distribution_warns_of_what_labels_say():
    table = pd.DataFrame({"demand": [10, 25, 18], "chance": [0.2, 0.5, 0.3]}, index=list("abc"))
    demand, chance = table["demand"], table["chance"]
    assert fw.Discrete(demand, chance).probabilities.tolist() == [0.2, 0.3, 0.5]
    assert fw.Discrete(demand).values.tolist() == [10, 18, 25]
    for message, make in {
        '"chance" .* probabilities': lambda: fw.Discrete(table),
        '"Totaal" .* summary': lambda: fw.Discrete(pd.concat([demand, pd.Series({"Totaal": 53})])),
        "low and high .* different orders": lambda: fw.Uniform(chance, demand.sort_values()),
    }.items():
        with pytest.warns(fw.FoldwiseWarning, match=message):
            make()
