"""Labels and outputs after the solve: in decisions, tables, pictures, files and commands."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import foldwise as fw
from foldwise.cli import main
from foldwise.policies.storage import container

pytestmark = pytest.mark.filterwarnings("error::foldwise.FoldwiseWarning")

SAVED = Path(__file__).parent / "saved" / "labelled.policy"
MONTHS = pd.period_range("2025-01", periods=2, freq="M", name="month")
TOWNS = pd.Index(["Paris, Texas", "=$a$ <b>"], name="town")
NEED = pd.DataFrame([[1.0, 2.0], [3.0, 4.0]], MONTHS, TOWNS)
PRICE = pd.Series([10.0, 1.0], TOWNS)


def build(towns=TOWNS):
    """What is sent is just what is needed, and each town's pipe is as large as that can be."""
    model, stage = fw.Model("towns"), [[2], [3]]
    need = model.random("need", fw.Uniform(0, 2 * NEED), stage=stage, shape=(MONTHS, towns))
    pipe = model.decision("pipe", towns, stage=1)
    send = model.decision("send", (MONTHS, towns), stage=stage)
    model.add(send == need, name="serve")
    model.add(send <= pipe, name="room")
    model.output("bill", fw.maximum(send @ PRICE, 20))
    model.output("plan", pipe * NEED)
    model.minimize(pipe @ PRICE)
    return model


@pytest.fixture(scope="module")
def result():
    return build().solve(breakpoints=0, processes=1)


@pytest.fixture(scope="module", params=["fixture", "rules", "sddp"])
def policy(request, tmp_path_factory):
    if request.param == "fixture":
        return fw.load_policy(SAVED)
    path = tmp_path_factory.mktemp("saved") / "towns.policy"
    build().solve(route=request.param, gap=1e-6, processes=1).policy.save(path)
    return fw.load_policy(path)


def test_a_saved_policy_aligns_what_it_sees(policy):
    for seen in (NEED[::-1], NEED.T[::-1], NEED.rename(index=str), NEED.stack()[::-1]):
        plan = policy.decide({"need": seen})
        assert_allclose(plan["send"], NEED)
        assert_allclose(plan["bill"], [20, 34])
    assert_allclose(policy.decide({"need": [NEED[::-1], 2 * NEED]})["send"], [NEED, 2 * NEED])
    assert_allclose(policy.decide({"need": NEED[:1].reindex(MONTHS)})["bill"], [20, np.nan])
    seen = {f"need[2025-01, {town}]": NEED.iloc[0][town] for town in TOWNS}
    assert_allclose(policy.decide(seen)["send"][0], [1, 2])
    assert policy.outputs == {"bill": (2,), "plan": (2, 2)}
    assert "send[2025-02, Paris, Texas]" in policy.describe("send[2025-02, Paris, Texas]")


@pytest.mark.parametrize(
    ("seen", "words"),
    [
        ({"need": NEED[:1]}, 'lacks the label "2025-02"'),
        ({"need": NEED.assign(Rome=1)}, 'extra label "Rome"'),
        ({"need": 3 * NEED}, r"need\[2025-01, Paris, Texas\] = 3 lies outside"),
        ({"need[2025-03, Paris, Texas]": 1}, "one label for each axis"),
        (pd.DataFrame({"need[2025-01, Rome]": [1]}), "Entries go by label"),
    ],
)
def test_wrong_labels_are_refused(result, seen, words):
    with pytest.raises(fw.OutcomeError, match=words):
        result.policy.decide(seen)


def test_tables_have_the_labels(result):
    pd.testing.assert_series_equal(result.table("pipe"), 2 * NEED.max().rename("pipe"))
    pd.testing.assert_frame_equal(result.table("plan"), 2 * NEED.max() * NEED)
    assert "pipe[Paris, Texas]" in str(result)
    model = build()
    run = model.simulate(result.policy, 20)
    assert_allclose(run.table("send")[MONTHS[1], TOWNS[0]], run["need"][:, 1, 0])
    assert_allclose(run.table("bill")["2025-02"], np.maximum(run["need"][:, 1] @ PRICE, 20))
    for history in (run.paths.iloc[:, ::-1], {"need": run.table("need").iloc[:, ::-1]}):
        assert_allclose(model.simulate(result.policy, history=history)["send"], run["send"])


def test_a_policy_meets_a_model_by_label(result):
    run = build(TOWNS[::-1]).simulate(result.policy, history={"need": NEED})
    assert_allclose(run["pipe"], [[8, 6]])
    assert run.max_violation < 1e-9
    model = fw.Model()
    model.random("need", fw.Uniform(0, 1), stage=2, shape=(MONTHS + 1, TOWNS))
    model.minimize(0)
    with pytest.raises(fw.ModelError, match='lacks the label "2025-03"'):
        model.simulate(result.policy)


def test_a_vector_down_a_column_goes_by_label(tmp_path):
    model, years = fw.Model(), pd.Index([2, 1, 0])
    rain = model.random("rain", fw.Uniform(0, 9), stage=1, shape=years)
    model.output("same", rain)
    model.minimize(0)
    policy = model.solve(breakpoints=0, processes=1).policy
    table = pd.DataFrame({"year": [1, 0, 2], "rain": [5.0, 4.0, 6.0]})
    table.to_csv(tmp_path / "rain.csv", index=False)
    for history in (table, table.set_index("year"), tmp_path / "rain.csv"):
        assert model.simulate(policy, history=history)["same"].tolist() == [[6, 5, 4]]
    assert policy.decide({"rain[0]": 4, "rain[1]": 5, "rain[2]": 6})["same"].tolist() == [6, 5, 4]
    with pytest.raises(fw.OutcomeError, match="no column holds them"):
        policy.decide(table[["rain"]])


def test_pictures_and_the_report_show_labels_as_text(result, tmp_path):
    run = build().simulate(result.policy, 50)
    for key, values in (("send[:, =$a$ <b>]", run["send"][..., 1]), ("bill", run["bill"])):
        ax = fw.plot.fan(run, key, ax=Figure().subplots())
        assert [tick.get_text() for tick in ax.get_xticklabels()] == ["2025-01", "2025-02"]
        assert_allclose(ax.lines[0].get_ydata(), np.median(values, axis=0))
    ax = fw.plot.rule(result.policy, "send[2025-01, =$a$ <b>]", ax=Figure().subplots())
    assert ax.get_xlabel() == "need[2025-01, =$a$ <b>]"


def test_the_command_reads_and_writes_labelled_headers(tmp_path, capsys):
    path = tmp_path / "seen.csv"
    path.write_text('need[2025-01,=$a$ <b>],"need[2025-01, Paris, Texas]"\n2,1.5\n')
    assert main(["decide", str(SAVED), str(path)]) == 0
    row = pd.read_csv(io.StringIO(capsys.readouterr().out)).iloc[0]
    assert row[["send[2025-01, Paris, Texas]", "bill[2025-01]"]].tolist() == pytest.approx(
        [1.5, 20]
    )
    assert np.isnan(row["bill[2025-02]"])


def test_a_labelled_policy_decides_without_pandas():
    script = f"""import sys, foldwise as fw
fw.load_policy({str(SAVED)!r}).decide({{"need[2025-01, Paris, Texas]": 1}})
assert "pandas" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_only_labels_and_outputs_need_the_second_format(tmp_path):
    model, path = fw.Model(), tmp_path / "a.policy"
    x = model.decision("x", stage=1)
    model.minimize(abs(x - 3))
    for version in (1, 2):
        model.solve(breakpoints=0, processes=1).policy.save(path)
        assert container.read(path, newest=2)[0] == version
        model.output(f"x{version}", x)


@pytest.mark.parametrize(
    "axes", [[], [{"labels": ["a", "a"]}], [{"labels": [1, 2]}], [{"labels": ["a"]}], [{}], [3]]
)
def test_damaged_labels_are_refused(axes, tmp_path):
    version, header, arrays = container.read(SAVED, newest=2)
    header["decisions"][0]["axes"] = axes
    container.write(tmp_path / "a.policy", version, header, arrays)
    with pytest.raises(fw.FileError, match="not a valid policy"):
        fw.load_policy(tmp_path / "a.policy")


@pytest.mark.parametrize("name", ["derived.start", "derived.first.decision", "output.row"])
def test_damaged_outputs_are_refused(name, tmp_path):
    version, header, arrays = container.read(SAVED, newest=2)
    container.write(tmp_path / "a.policy", version, header, {**arrays, name: arrays[name] + 99})
    with pytest.raises(fw.FileError, match="out of range"):
        fw.load_policy(tmp_path / "a.policy")
