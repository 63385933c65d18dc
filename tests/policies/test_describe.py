import numpy as np
import pytest
from policies import handmade

from foldwise.errors import ModelError


def test_hinges():
    policy = handmade.newsvendor()
    assert policy.describe("buy") == "buy = 110"
    assert policy.describe("sell") == "sell = demand - max(demand - 110, 0)"
    assert policy.describe("back") == "back = 110 - demand + max(demand - 110, 0)"
    assert handmade.folded().describe("gain") == "gain = max(price[0] - price[1], 0)"


def test_the_text_of_a_random_rule_evaluates_to_its_decisions():
    rng = np.random.default_rng(0)
    random = handmade.space([handmade.interval(-2, 3)] * 3, [1] * 3, u=(3,))
    weights = np.pad(rng.integers(-2, 3, (9, 3)), ((0, 0), (0, 3)))
    start, width = rng.uniform(-9, 4, 9), rng.choice([1, 4, np.inf], 9)
    model = handmade.form(random, [1], y=())
    policy = handmade.policy(model, [3], rng.normal(size=9), weights, start, width)
    formula = policy.describe("y").removeprefix("y =")
    for u in rng.uniform(-2, 3, (20, 3)):
        value = eval(f"({formula})", {"u": u})
        assert value == pytest.approx(policy.decide({"u": u})["y"], abs=1e-5)


def test_cells():
    assert handmade.cells().describe("y").splitlines() == [
        "if u <= 0.5:",
        "    y = 1",
        "if u > 0.5 and v <= 0.25:",
        "    y = u",
        "if u > 0.5 and v > 0.25:",
        "    y = 3",
    ]


def test_branches_name_only_what_is_seen():
    assert handmade.tree().describe("trucks[1]").splitlines() == [
        "if rain[0] = 1:",
        "    trucks[1] = 10",
        "if rain[0] = 2:",
        "    trucks[1] = 20",
    ]


def test_outcome_tables():
    assert handmade.by_outcome().describe("y").splitlines() == [
        "y = table",
        "  table = 0 if rain[0] = 1, rain[1] = 4",
        "  table = 7 if rain[0] = 1, rain[1] = 6",
        "  table = 7 if rain[0] = 2, rain[1] = 5",
    ]


def test_a_huge_array_is_cut_short():
    lines = handmade.echo([handmade.interval(0, 1)] * 300, [1] * 300).describe("x").splitlines()
    assert lines[-1] == '... and 179 more entries. Ask for one by name, as in "x[121]".'


@pytest.mark.parametrize("name", ["sel", "_mean", "sell[0]", None])
def test_unknown_decisions(name):
    with pytest.raises(ModelError, match="sell"):
        handmade.newsvendor().describe(name)


def test_print_outs_keep_names_as_text_and_hide_hidden_decisions():
    policy = handmade.newsvendor("<script>")
    assert "buy, sell, back\n" in repr(policy)
    assert "&lt;script&gt;" in policy._repr_html_()
    assert "<script>" not in policy._repr_html_()


def test_cells_for_pictures():
    seen = {"u": [0.1, 0.9, 0.9, 2], "v": [0.1, 0.1, 0.9, 0]}
    assert handmade.cells()._cells("y", seen).tolist() == [0, 1, 2, -1]
