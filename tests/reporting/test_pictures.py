import base64
import re
from pathlib import Path
from xml.etree import ElementTree

import known_models
import numpy as np
import pytest
from matplotlib.figure import Figure
from policies import handmade

import foldwise as fw
from examples import newsvendor, pyramid
from foldwise.cli import main


@pytest.fixture
def ax():
    return Figure().subplots()


def marked(ax, label):
    return next(each for each in ax.collections if each.get_label() == label)


def test_bounds_end_at_the_result(ax):
    result = newsvendor.build().solve(gap=1e-3)
    upper, lower = fw.plot.bounds(result, ax=ax).lines
    assert (lower.get_ydata()[-1], upper.get_ydata()[-1]) == (result.lower, result.upper)
    assert "policy" in lower.get_label()


def test_a_rule_along_one_value_with_another_held(ax):
    model = pyramid.build()
    policy = model.solve(folds=pyramid.diagonals(model)).policy
    x, y = fw.plot.rule(policy, "x", "xi[0]", {"xi[1]": 0.4}, ax=ax).lines[0].get_data()
    assert y == pytest.approx(np.maximum(np.abs(x), 0.4), abs=1e-6)
    folds = sorted(segment[0, 0] for segment in marked(ax, "fold").get_segments())
    assert folds == pytest.approx([-0.4, 0.4])


def test_a_rule_on_a_polytope_shows_nothing_outside(ax):
    image = fw.plot.rule(handmade.folded(), "gain", "price", ax=ax).collections[0].get_array()
    x, y = np.meshgrid(*[np.linspace(0, 1, len(image))] * 2)
    assert (image.mask == (x + y > 1 + 1e-9)).all()
    assert np.abs(image - np.maximum(x - y, 0)).max() < 1e-9
    (fold,) = marked(ax, "fold").get_segments()
    assert fold == pytest.approx(np.array([[0, 0], [0.5, 0.5]]), abs=0.01)


def test_cell_borders(ax):
    fw.plot.rule(handmade.cells(), "y", ["u", "v"], ax=ax)
    u, v = np.mean(marked(ax, "cell border").get_segments(), axis=1).T
    upright, level = np.abs(u - 0.5) < 0.01, (np.abs(v - 0.25) < 0.01) & (u > 0.5)
    assert (upright | level).all() and upright.sum() > level.sum() > 50


def test_a_joint_law_shows_its_outcomes(ax):
    dots = fw.plot.rule(handmade.by_outcome(), "y", "rain", ax=ax).collections[0]
    assert dots.get_offsets().tolist() == [[1, 4], [1, 6], [2, 5]]
    assert dots.get_array().tolist() == [0, 7, 7]
    ax = fw.plot.rule(handmade.by_outcome(), "y", "rain[1]", {"rain[0]": 1}, ax=Figure().subplots())
    assert marked(ax, "outcome").get_offsets().tolist() == [[4, 0], [6, 7]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("absent",), "no decision"),
        (("y", "w"), "no random value"),
        (("y", ["u", "u"]), "one or two"),
        (("y", "u", {"v": 7}), "outside its range"),
        (("y", "u", {"v": [0, 1]}), "one value for each"),
    ],
)
def test_bad_requests(ax, arguments, words):
    with pytest.raises(fw.FoldwiseError, match=words):
        fw.plot.rule(handmade.cells(), *arguments, ax=ax)


def test_fan_and_costs(ax):
    model = known_models.fast_production()
    run = model.simulate(model.solve(route="extensive form").policy, 101)
    for key, paths in (("sell", run["sell"].sum(axis=2)), ("sell[:, 1]", run["sell"][:, :, 1])):
        x, median = fw.plot.fan(run, key, ax=Figure().subplots()).lines[0].get_data()
        assert x.tolist() == [2, 3] and median == pytest.approx(np.median(paths, axis=0))
    fan = fw.plot.fan(run, "sell", ax=Figure().subplots())
    assert fan.get_legend_handles_labels()[1][-1] == "sample range"
    assert sum(bar.get_height() for bar in fw.plot.costs(run, ax=ax).patches) == pytest.approx(100)
    with pytest.raises(fw.FoldwiseError, match="shape"):
        fw.plot.fan(run, "sell[:, 2]", ax=ax)
    with pytest.raises(fw.FoldwiseError, match="needs a Simulation"):
        fw.plot.costs(model, ax=ax)


def report(result, folder):
    """The page, and the text in each of its pictures."""
    result.report(folder / "report.html")
    page = (folder / "report.html").read_text("utf-8")
    images = [base64.b64decode(data) for data in re.findall(r'base64,([^"]*)"', page)]
    return page, ["".join(ElementTree.fromstring(svg).itertext()) for svg in images]


@pytest.mark.filterwarnings("error")
def test_names_stay_text_in_a_report(tmp_path):
    model, name = fw.Model("<script>{x}"), "_$\\frac$ <b>需"
    need = model.random("$a_$ & <i>", fw.Uniform(0, 1), stage=[2, 3], shape=2)
    make = model.decision(name, 3, stage=[1, 2, 3], lower=0)
    model.add(make[1:] >= need, name="<u>")
    model.minimize(make.sum())
    page, pictures = report(model.solve(breakpoints=0), tmp_path)
    assert not re.search("<script|<b>需|<i>|<u>|https?:", page) and "&lt;script&gt;{x}" in page
    assert name in pictures[0] and "<u>" in pictures[1] and "$a_$ & <i>" in pictures[2]


def test_a_report_of_a_tree(tmp_path):
    page, pictures = report(known_models.fast_hydro().solve(route="extensive form"), tmp_path)
    assert "extensive form" in page and any("The rule for" in text for text in pictures)


def test_reports_with_no_randomness_and_with_no_policy(tmp_path):
    model = fw.Model()
    model.minimize(model.decision("x", stage=1, lower=2))
    page, pictures = report(model.solve(), tmp_path)
    assert "<dt>x</dt><dd>2</dd>" in page and not pictures
    model.add(model["x"] <= 1, name="cap")
    assert "<li>cap</li>" in report(model.solve(), tmp_path)[0]
    with pytest.raises(fw.FoldwiseError, match="Cannot write"):
        model.solve().report(tmp_path / "absent" / "report.html")


def test_a_report_opens_with_the_cost_and_leaves_out_what_is_empty(tmp_path):
    model, month = fw.Model(), np.arange(2, 5)
    need = model.random("need", fw.Autoregressive(900, 0.5, fw.Uniform(-90, 90)), stage=month)
    size, dust = (model.decision(name, stage=1, lower=5.6e-7) for name in ("size", "dust"))
    make, spill = (model.decision(name, 3, stage=month, lower=0) for name in ("make", "spill"))
    model.add(make - spill >= need, name="demand")
    model.add([make <= size, size >= 1200], name="plant")
    model.minimize(1000 * size + 3 * make.sum() + spill.sum() + dust)
    page, pictures = report(model.solve(breakpoints=0), tmp_path)
    parts = [
        "expected cost",
        "1,208,100",
        "guaranteed",
        "<dd>1,200</dd>",
        "<dd>1,000</dd>",
        "About the",
    ]
    assert sorted(parts, key=page.index) == parts and "<dt>dust</dt><dd>0</dd>" in page
    drawn = " ".join(pictures)
    assert "The marginal value of demand" in drawn and "need[2]" in drawn
    assert "spill" not in drawn and "shock" not in drawn and "value of plant" not in drawn


def test_a_report_gives_each_store_a_panel_and_splits_the_cost(tmp_path):
    model, stage = fw.Model(), np.arange(1, 4)[:, None]
    stored = model.decision("stored", (3, 2), stage=stage, lower=0, upper=10)
    fuel = model.decision("fuel", (3, 2), stage=stage, lower=0)
    fees = model.decision("fees", 30, stage=1, lower=np.arange(30) == 7)
    rain = [model.random(f"rain_{t}", fw.Discrete([1, 3]), stage=t) for t in (2, 3)]
    inflow = fw.stack([0, *rain])[:, None]
    model.add(stored <= stored.shift(fill=5) + inflow + fuel - 20)
    model.minimize((fuel * np.array([[9], [8], [7]])).sum() + 5 * fees.sum() + 11)
    model.add(stored[0] >= 1)
    page, pictures = report(model.solve(route="sddp", processes=1), tmp_path)
    assert "<td>fees</td><td>1</td><td>1 of 30</td><td>fees[7] = 1</td>" in page
    assert "<td>fees</td><td>5</td>" in page and "<td>(other terms)</td><td>11</td>" in page
    # One more unit saves the next stage's fuel, at any level.
    assert len(re.findall(r"<td>at 5</td><td>8\*?</td><td>7\*?</td>", page)) == 2
    drawn = " ".join(pictures)
    for title in ("stored[:, 0] over", "The value of stored[:, 1]", "rain over the stages"):
        assert title in drawn
    assert "stored, total" not in drawn and "What is left out" in page


def test_a_report_from_the_command_line_gives_advice_in_its_options(tmp_path):
    example = Path(__file__).resolve().parents[2] / "examples" / "newsvendor.py"
    main(["solve", str(example), "--breakpoints", "0", "--report", str(tmp_path / "a.html")])
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "--gap" in page and "gap=" not in page
