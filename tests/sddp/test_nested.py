"""`fw.nested_cvar`, against closed forms and against the tree of `reference.nested`."""

import math

import numpy as np
import pytest
from scipy import sparse

import foldwise as fw
from examples import drought
from foldwise.canonical.nested import MeanCvar
from foldwise.cli import main
from foldwise.decomposition.outcomes.stage_outcomes import Listing
from foldwise.methods.sddp import settings
from foldwise.methods.sddp.inner_approximation import Points
from foldwise.methods.sddp.sampling_scheme import SamplingScheme
from foldwise.stages.lattice import Layer
from reference.nested import NestedTree

ROUTES = "sddp", "extensive form"
KINDS = "plain", "prices", "late costs", "chain", "lasting prices", "returns"


def solve(model, route="sddp", gap=1e-7, **options):
    return model.solve(route=route, gap=gap, processes=1, **options)


def random_store(seed, kind, sign=1):
    """Two stores over four stages. Returns the model with a plain mean, its objective, and a level
    and a weight for each stage."""
    rng, model, t = np.random.default_rng(seed), fw.Model(), np.arange(1, 5)

    def discrete(name, low, high, count=2):
        outcomes = fw.Discrete(rng.uniform(low, high, count), rng.dirichlet(np.full(count, 2.0)))
        return model.random(name, outcomes, stage=t[1:], shape=3)

    if kind == "chain":
        transitions = rng.dirichlet(np.ones(2), 2)
        chain = fw.MarkovChain(rng.uniform(0, 4, 2), transitions, [0.4, 0.6])
        weather = model.random("weather", chain, stage=t[1:], shape=3)
    else:
        weather = discrete("weather", 0, 4, 1 if kind == "plain" else 2)
    demand = discrete("demand", 1, 8, 3 if kind == "plain" else 2)
    stock = model.decision(
        "stock", (4, 2), stage=t[:, None], lower=0, upper=rng.choice([6, np.inf])
    )
    buy = model.decision("buy", (4, 2), stage=t[:, None], lower=0, upper=rng.uniform(2, 5))
    short = model.decision("short", 3, stage=t[1:], lower=0)
    kept = stock[:-1, 1] * (0.6 + weather / 5 if kind == "returns" else 0.9)
    model.add(stock[0] <= buy[0] + 1, name="start")
    supply = stock[:-1, 0] + kept + buy[1:].sum(axis=1) + short
    need = demand + weather if kind == "chain" else demand
    model.add(stock[1:].sum(axis=1) + need <= supply, name="balance")
    cost = (rng.uniform(1, 4, (4, 2)) * buy).sum() + 9 * short.sum() + 0.1 * stock.sum() + 5
    if kind in ("prices", "chain"):
        cost += (weather * buy[1:, 0]).sum()
    elif kind == "late costs":
        cost += ((weather - 2) * buy[:-1, 0]).sum() - 3 * demand.sum() + weather[0] * buy[3, 1]
    elif kind == "lasting prices":
        cost += (weather.cumsum() * buy[1:, 0]).sum() / 2
    (model.minimize if sign > 0 else model.maximize)(sign * cost)
    levels = rng.choice([0.0, 0.3, 0.6, 0.9, 1.0], 4, p=[0.1, 0.3, 0.3, 0.15, 0.15])
    return model, sign * cost, levels, rng.choice([0.3, 0.7, 1.0], 4)


def nested_cost_of(policy, tree):
    form, xi = tree.form, tree.xi
    decided = policy.decide({each.name: xi[:, each.span] for each in form.space.names.arrays})
    x = np.hstack([decided[each.name].reshape(len(xi), -1) for each in form.decisions.names.arrays])
    assert form.rows.evaluate(x, xi).min() > -1e-6
    return tree.value(form.sign * form.cost.evaluate(x, xi)[:, 0])


def check_against_the_tree(seed, kind):
    sign = 1 if seed % 2 else -1
    model, objective, levels, weights = random_store(seed, kind, sign)
    tree = NestedTree(model, levels, weights)
    optimum = pytest.approx(tree.optimum(), rel=2e-6, abs=1e-6)
    (model.minimize if sign > 0 else model.maximize)(fw.nested_cvar(objective, levels, weights))
    for route in ROUTES:
        result = solve(model, route)
        assert (result.lower, result.upper) == (optimum, optimum)
        assert nested_cost_of(result.policy, tree) == optimum


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_both_routes_and_their_policies_reach_the_optimum_of_the_tree(kind, seed):
    check_against_the_tree(seed + 2 * KINDS.index(kind), kind)


def test_cuts_from_borrowed_multipliers_still_hold(monkeypatch):
    monkeypatch.setattr(settings, "LEAST_SOLVED", 1)
    monkeypatch.setattr(settings, "SOLVING_WORK", 0)
    check_against_the_tree(21, "plain")


def test_a_point_finds_its_worst_outcome_afresh_when_later_costs_fall():
    evenly, measure = sparse.csr_array([[0.5, 0.5]]), MeanCvar(0.5, 1.0)
    point = Points(np.zeros((1, 1)), np.zeros(1, dtype=int), np.zeros((1, 0)), (evenly,))
    assert point.planes(np.array([[9.0], [4.0]]), np.zeros((0, 0)), measure) == [[9.0]]
    assert point.planes(np.array([[1.0], [4.0]]), np.zeros((0, 0)), measure) == [[4.0]]


def test_forward_paths_go_mostly_where_the_measure_puts_its_weight():
    costs, first = np.arange(100.0), np.zeros(100, dtype=int)
    listing = Listing(costs[:, None], first, first, np.full(100, 0.01))
    scheme = SamplingScheme(listing, Layer.single(), np.ones((1, 1)), 4, MeanCvar(0.9, 1.0))
    tried, weights = scheme.tried(first, first, np.tile(costs, (100, 1)), np.random.default_rng(0))
    assert weights[tried >= 90].sum() > 0.8 * weights.sum()


def shortfalls(distribution, level, weight, stages=2):
    """Each stage's demand beyond 0.5 is bought at 1 a unit, so each adds the same measure."""
    model, t = fw.Model(), np.arange(2, stages + 2)
    demand = model.random("demand", distribution, stage=t, shape=stages)
    bought = model.decision("bought", stages, stage=t, lower=0)
    model.add(bought >= demand - 0.5, name="cover")
    model.minimize(fw.nested_cvar(bought.sum(), level, weight))
    return model


@pytest.mark.parametrize(("level", "tail"), [(0.2, 0.125 / 0.8), (0.9, 0.45), (1, 0.5)])
def test_partitions_bound_a_continuous_right_hand_side(level, tail):
    result = solve(shortfalls(fw.Uniform(0, 1), level, 0.6), gap=1e-3)
    assert result.lower - 1e-9 <= 2 * (0.4 * 0.125 + 0.6 * tail) <= result.upper + 1e-9
    assert result.gap <= 1e-3


def test_a_continuous_cost_that_is_seen_later_does_not_count_at_its_mean():
    model = fw.Model()
    share = model.decision("share", stage=1, lower=0, upper=1)
    gain = model.random("gain", fw.Uniform(-1, 2), stage=2)
    bonus = model.random("bonus", fw.Uniform(0, 4), stage=3)
    model.maximize(fw.nested_cvar(gain * share + bonus, 0.5))
    result = solve(model, None, gap=1e-3)
    assert result.lower - 1e-9 <= 1 <= result.upper + 1e-9
    assert result["share"] == pytest.approx(0, abs=1e-2)


def test_a_chain_is_measured_over_pairs_of_a_state_and_an_outcome():
    model = fw.Model()
    chain = fw.MarkovChain([0.0, 1.0], [[0.5, 0.5], [0.5, 0.5]], [0.5, 0.5])
    state = model.random("state", chain, stage=np.arange(2, 22), shape=20)
    noise = model.random("noise", fw.Discrete([0.0, 2.0]), stage=np.arange(2, 22), shape=20)
    paid = model.decision("paid", 20, stage=np.arange(2, 22))
    model.add(paid >= state + noise)
    model.minimize(fw.nested_cvar(paid.sum(), 0.5))
    # The worse half of 0, 1, 2 and 3 has the mean 2.5. One measure after the other would give 3.
    result = solve(model, None)
    assert (result.lower, result.upper) == pytest.approx((50, 50))


def test_a_confidence_leaves_the_bounds_guaranteed_and_no_mean_passes_for_the_objective():
    model = shortfalls(fw.Uniform(0, 1), 0.9, 1.0)
    result = solve(model, None, gap=0.01, confidence=0.95)
    assert result.confidence == 1
    assert result.lower - 1e-9 <= 0.9 <= result.upper + 1e-9
    assert any("no bound on a nested cost" in note for note in result.notes)
    assert "confidence=0.95" not in result.explain()
    run = model.simulate(result.policy, 500)
    assert run.mean == pytest.approx(0.25, abs=0.05)
    assert math.isnan(run.objective)
    assert "nested CVaR" in repr(run)
    with pytest.raises(fw.UnsupportedError, match="nested_cvar"):
        result.estimate()


def test_cuts_are_resumed_only_under_the_same_measure(tmp_path):
    solve(drought.build(weight=0.9)).policy.save(tmp_path / "averse.policy")
    saved = fw.load_policy(tmp_path / "averse.policy")
    for weight in (0.0, 0.2, 0.9):
        model = drought.build(weight=weight)
        resumed, exact = solve(model, resume=saved), solve(model, "extensive form").upper
        assert (resumed.lower, resumed.upper) == pytest.approx((exact, exact))
        assert any("has changed" in note for note in resumed.notes) == (weight != 0.9)


@pytest.mark.parametrize("route", ROUTES)
def test_marginal_values_are_slopes_of_the_nested_optimum(route):
    result = solve(shortfalls(fw.Discrete([0.0, 0.2, 0.4, 1.0]), 0.5, 0.5), route)
    # Only the highest demand binds, and its weight is 0.5 * 0.25 + 0.5 * 0.5.
    assert np.abs(result.price("cover")) == pytest.approx([0.375, 0.375])


@pytest.mark.parametrize("route", ROUTES)
def test_outcomes_with_no_weight_are_still_decided_well(route):
    policy = solve(shortfalls(fw.Discrete([0.0, 0.7, 3.0]), 1, 1), route).policy
    assert policy.decide({"demand": [0.7, 0.0]})["bought"] == pytest.approx([0.2, 0.0])


def test_a_repair_goes_by_the_nested_cuts_or_says_that_it_cannot():
    model = fw.Model()
    early = model.decision("early", stage=1, lower=0, upper=2)
    gift = model.random("gift", fw.Discrete([0.0, 1.0]), stage=2)
    late = model.decision("late", stage=2, lower=0)
    demand = model.random("demand", fw.Discrete([0.0, 6.0], [0.8, 0.2]), stage=3)
    short = model.decision("short", stage=3, lower=0)
    model.add(early + gift + late + short >= demand)
    model.minimize(fw.nested_cvar(0.5 * early + late + 3 * short, 0.8))
    # A shortfall costs 0.6 a unit on average, so the mean would buy nothing late.
    seen, taken = {"gift": 0.0}, {"early": 1.0}
    assert solve(model).policy.decide(seen, taken=taken)["late"] == pytest.approx(5)
    with pytest.warns(fw.FoldwiseWarning, match="nested_cvar"):
        solve(model, "extensive form").policy.decide(seen, taken=taken)


def test_a_measure_that_is_the_mean_leaves_a_plain_model():
    assert solve(drought.build(2, weight=0.0), "rules", gap=0.01).policy is not None


def test_what_has_no_nested_bound_is_refused_by_name():
    model = fw.Model()
    price = model.random("price", fw.Uniform(1, 2), stage=2)
    bought = model.decision("bought", stage=2, lower=1, upper=2)
    model.minimize(fw.nested_cvar(price * bought, 0.5))
    with pytest.raises(fw.UnsupportedError, match=r'"price".*nested_cvar'):
        solve(model, None)
    model.minimize(fw.nested_cvar(price + bought, 0.5))
    with pytest.raises(fw.UnsupportedError, match="nested_cvar"):
        solve(model, "rules")
    assert "play no part" in model.solve(breakpoints=1, processes=1).notes[0]
    model.minimize(fw.nested_cvar(fw.expectation(fw.maximum(bought, price)), 0.5))
    with pytest.raises(fw.UnsupportedError, match="expectation"):
        solve(model, None)
    with pytest.raises(fw.ModelError, match="whole objective"):
        model.minimize(bought + fw.nested_cvar(bought, 0.5))
    model.minimize(fw.nested_cvar(bought, [0.5]))
    with pytest.raises(fw.ModelError, match="last stage is 2"):
        solve(model, None)
    for level in (1.5, -0.1, np.nan, "high", True, [], [[0.5]], [0.5, [0.5]], None):
        with pytest.raises(fw.ModelError, match=r"level of fw\.nested_cvar"):
            fw.nested_cvar(bought, level)


@pytest.mark.parametrize("route", ROUTES)
def test_an_infeasible_model_is_explained(route):
    model = shortfalls(fw.Discrete([0.0, 3.0]), 0.5, 0.5)
    model.add(model["bought"] <= 1, name="budget")
    result = solve(model, route)
    assert result.status == "infeasible"
    assert "budget" in result.explain()


def test_a_gain_without_end_in_an_outcome_with_no_weight_is_not_called_unbounded():
    model = fw.Model()
    price = model.random("price", fw.Discrete([-1.0, 1.0]), stage=2)
    model.minimize(fw.nested_cvar(price * model.decision("bought", stage=2, lower=1), 0.5))
    assert solve(model, "extensive form").upper == pytest.approx(1)
    with pytest.raises(fw.UnsupportedError, match="nested_cvar"):
        solve(model)


def test_the_command_line_solves_and_describes_it(tmp_path, capsys):
    report, program = tmp_path / "plan.html", str(tmp_path / "tree.mps")
    assert main(["solve", drought.__file__, "--processes", "1", "--report", str(report)]) == 0
    assert "risk-adjusted" in report.read_text()
    assert main(["info", drought.__file__]) == 0
    assert "nested CVaR" in capsys.readouterr().out
    assert main(["export", drought.__file__, program]) != 0
    assert "nested_cvar" in capsys.readouterr().err
    assert main(["export", drought.__file__, program, "--route", "extensive form"]) == 0
