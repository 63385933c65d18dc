import math
from dataclasses import replace

import known_models
import numpy as np
import pytest

import foldwise as fw
from examples import newsvendor, pyramid
from foldwise.session.records import Advice, Estimated, Passage


def words(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def result():
    return newsvendor.build().solve(breakpoints=3)


def test_the_print_out_marks_the_policys_bound(result):
    text = words(repr(result))
    assert "lower 471.25 (the policy attains it) upper 474.16667 gap 0.615%" in text
    assert "3 breakpoints" in text and "buy 110" in text and str(result) == repr(result)
    exact = known_models.air_conditioners().solve(route="extensive form")
    assert "lower 62500 upper 62500 (the policy attains it)" in words(str(exact))
    assert "optimal" in exact.explain()


def test_estimates_are_set_apart(result):
    both = replace(result, estimated=Estimated(471.3, 472.0, 0.25, None), notes=("A <note>.",))
    bounds, estimates = words(str(both)).split("NOT guaranteed")
    assert "471.3" not in bounds and "about 471.3 +/- 0.25" in estimates
    assert "A &lt;note&gt;." in both._repr_html_() and "NOT guaranteed" in both._repr_html_()


def test_a_long_plan_shows_its_nonzero_entries_first():
    model = fw.Model("<b>")
    model.minimize(model.decision("<i>", 500, stage=1, lower=np.arange(500) == 400).sum())
    result = model.solve()
    assert "<i>[400] 1 ... and 499 more, all 0." in words(str(result))
    assert "<i>" not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()


@pytest.mark.parametrize(("other", "shown"), [(1e3, "0"), (1e-6, "1e-10")])
def test_only_noise_prints_as_zero(result, other, shown):
    noisy = replace(result)
    vars(noisy)["_first_stage"] = {"buy": 1e-10, "sell": other}
    assert f"buy {shown} sell" in words(str(noisy))


def test_the_gap_is_placed(result):
    text = words(result.explain())
    assert "market:" in text and "demand: 100%" in text and "Add breakpoints" in text
    assert "no bound on the other side" in words(replace(result, upper=math.inf).explain())


def test_an_infeasible_model_is_blamed():
    model = newsvendor.build()
    model.add(model["sell"] >= 100, name="promise")
    result = model.solve(breakpoints=0)
    text = words(result.explain())
    assert "- market" in text and "- promise" in text and "demand = 80 (its lowest)" in text
    for conflict in (None, replace(result._conflict, proven=False)):
        assert "The model is at fault" in words(replace(result, _conflict=conflict).explain())
    for ask in (lambda: result.worst_outcome, result.estimate, lambda: result["buy"]):
        with pytest.raises(fw.FoldwiseError, match="no policy"):
            ask()


def test_the_outcome_starts_with_the_values_in_conflict():
    model = fw.Model()
    need = model.random("need", fw.Uniform(0, np.where(np.arange(40) == 33, 3, 1)), stage=1)
    model.add(model.decision("x", 40, stage=1, upper=2) >= need, name="cover")
    model.minimize(0)
    text = words(model.solve(breakpoints=0).explain())
    assert "- cover[33]" in text and "- need[33] = 3 (its highest)" in text


def test_weak_rules_are_blamed():
    model = fw.Model()
    z, x = model.random("z", fw.Uniform(-1, 1), stage=1), model.decision("x", stage=1)
    model.add([x >= z, x >= -z], name="above")
    model.add(fw.expectation(x) <= 0.6, name="budget")
    model.minimize(x)
    assert "only the rules may be at fault" in words(model.solve(breakpoints=0).explain())
    assert model.solve(breakpoints=1).upper == pytest.approx(0.5)


def test_unbounded_and_out_of_time():
    model = pyramid.build()
    assert "stopped before it found a policy" in words(model.solve(time_limit=0).explain())
    model.maximize(model["x"])
    assert "x has no upper bound" in model.solve(breakpoints=0).explain()


@pytest.mark.parametrize(
    "change", [{}, {"upper": math.inf}, {"policy": None, "status": "no_policy"}]
)
def test_the_advice_of_any_method_is_printed(change):
    advice = Advice((Passage("The cuts stalled:", ("in stage 3",)),), ("Sample more paths.",))
    result = replace(newsvendor.build().solve(breakpoints=0), _advice=advice, **change)
    assert "The cuts stalled: - in stage 3" in words(result.explain())
    assert "- Sample more paths." in result.explain()
