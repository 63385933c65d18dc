"""Public problems, against their published sizes and optima."""

import json
import math

import numpy as np
import pytest
from files.smps_tools import EXAMPLE, optimum, solved

import foldwise as fw

pytestmark = pytest.mark.filterwarnings("ignore:.*is labelled PERIOD2")

SMALL = [
    *("pgp2", "cep", "baa99", "stormg2-27", "fxm-3-6", "pltexpa-3-6", "sgpf5y-3", "airl-second"),
    *("chem", "4node-32", "electric3-indep", "electric3-dep", "stocfor2", "bl42", "dakota"),
]


@pytest.fixture
def index(shared):
    return json.loads((shared / "smps" / "index.json").read_text())


@pytest.mark.parametrize("name", SMALL)
def test_the_extensive_form_has_the_published_optimum(shared, index, name):
    found = solved(shared / "smps" / name, maximize=index[name]["maximize"])
    assert found == pytest.approx(index[name]["optimum"], rel=1e-6)


def test_the_integer_problem_has_the_published_optimum_at_its_known_plan(shared, index):
    model = fw.read_smps(shared / "smps" / "sslp_5_25-50")
    assert model._compile().decisions.integer.sum() == 130
    for server, opened in enumerate([1, 0, 1, 0, 0], start=1):
        model.add(model[f"x_{server}"] == opened)
    assert optimum(model) == pytest.approx(index["sslp_5_25-50"]["optimum"])


def test_every_problem_has_its_stages_and_scenarios(shared, index):
    for name, facts in index.items():
        if facts["refuse"]:
            with pytest.raises(fw.FoldwiseError, match="CHANCE"):
                fw.read_smps(shared / "smps" / name)
            continue
        form = fw.read_smps(shared / "smps" / name)._compile()
        assert form.decisions.stage.max() == facts["stages"], name
        count = math.prod(len(source.distribution.points) for source in form.space.sources)
        assert count == pytest.approx(facts["scenarios"], rel=1e-6), name
        spread = any(np.ptp(form.space.stage[s.entries]) for s in form.space.sources)
        assert spread == (facts["kind"] == "tree"), name


def test_the_example_has_its_optimum_worked_by_hand():
    # A tonne of winter stock saves 400 up to 50, 325 up to 80 and 125 beyond; in autumn it costs
    # 270. So the silo is filled, and autumn tops up towards a stock of 80 with at most 30.
    mild = 260 * 20 + 10 * 80 + 125 * 30
    cold = 260 * 30 + 10 * 70 + 200 * 10 + 125 * 40
    assert solved(EXAMPLE) == pytest.approx(200 * 100 + (mild + cold) / 2)
    names = ["BUY1", "BUY2", "STOCK2", "BUY3", "RHS:AUTUMN", "WEATHER"]
    assert list(fw.read_smps(EXAMPLE)) == names
