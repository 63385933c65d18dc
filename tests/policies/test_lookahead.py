"""Off the plan, the decisions must be the best for what is left, whichever route was taken."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import foldwise as fw
from foldwise.cli import main
from foldwise.policies.lookahead import future, optimiser
from foldwise.policies.storage import container

pytestmark = pytest.mark.filterwarnings("error::foldwise.FoldwiseWarning")
ROUTES = {
    "tree": {"route": "extensive form"},
    "rules": {"breakpoints": 0},
    "sddp": {"route": "sddp", "gap": 0},
}
NAN = np.nan


def solved(model, route, folder=None):
    policy = model.solve(processes=1, **ROUTES[route]).policy
    if folder is None:
        return policy
    policy.save(folder / "a.policy")
    return fw.load_policy(folder / "a.policy")


class Store:
    """Four periods of a seeded store. What is left of it is written as a model of its own."""

    def __init__(self, seed, kind):
        rng, self.kind, self.sign = np.random.default_rng(seed), kind, (-1) ** seed
        self.needs, self.chances = np.sort(rng.uniform(1, 9, 3)), rng.dirichlet([2, 2, 2])
        self.follows = rng.dirichlet([1, 1, 1], 3)
        self.prices, self.markups = rng.uniform(1, 4, 4), [0.5, rng.uniform(1, 2)]
        self.measured, self.states = rng.uniform(0, 9), rng.integers(3, size=2)

    def build(self, seen=(), stock=2.0, bought=None):
        """From the last period `seen` on, with so much in `stock`, and then so much `bought`."""
        first = max(len(seen) - 1, 0)
        model, stage = fw.Model(), np.arange(1, 5 - first)
        count = len(stage) - bool(len(seen))
        law = fw.Discrete(self.needs, self.chances)
        if self.kind == "chain":
            start = self.follows[seen[-1]] if len(seen) else self.chances
            law = fw.MarkovChain(self.needs, self.follows, start=start)
        need = model.random("need", law, stage=stage[-count:], shape=count)
        markup = np.ones(count)
        if self.kind == "prices":
            law = fw.Discrete(self.markups, [0.3, 0.7])
            markup = model.random("markup", law, stage=stage[-count:], shape=count)
        if len(seen):
            need = fw.concatenate([[self.needs[seen[-1]]], need])
            markup = fw.concatenate([[0.5 if self.kind == "prices" else 1], markup])
        whole = self.kind == "integer"
        buy = model.decision("buy", len(stage), stage=stage, lower=0, upper=7, integer=whole)
        held = model.decision("held", len(stage), stage=stage, lower=0, upper=9)
        rush, dump = (model.decision(n, len(stage), stage=stage, lower=0) for n in ("rush", "dump"))
        model.add(held == held.shift(fill=stock) + buy + rush - dump - need)
        if bought is not None:
            model.add([model[name][0] == value for name, value in bought.items()])
        cost = (self.prices[first:] * markup * buy + 9 * rush + 0.2 * held + dump).sum()
        goal = self.sign * cost
        if self.kind == "cvar":
            goal = 0.3 * goal + 0.7 * fw.cvar(goal, 0.7)
        elif self.kind == "worst":
            goal = fw.worst_case(goal)
        elif self.kind == "squares":
            goal = goal + self.sign * 0.3 * fw.sum_squares(held - 4)
        (model.minimize if self.sign > 0 else model.maximize)(goal)
        return model


KINDS = ["plain", "prices", "chain", "integer", "cvar", "worst", "squares"]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("kind", "route"),
    [(k, r) for k in KINDS for r in ROUTES if r != "sddp" or k not in ("integer", "squares")],
)
def test_the_next_decisions_are_optimal_for_the_rest(kind, route, seed, tmp_path):
    store = Store(seed + 2 * KINDS.index(kind), kind)
    policy = solved(store.build(), route, tmp_path if seed else None)
    seen = {"need": [*store.needs[store.states], NAN, NAN], "markup": [0.5, 0.5, NAN, NAN]}
    seen = {name: seen[name] for name in policy.inputs}
    plan = policy.decide(seen, taken={"held[0]": store.measured})
    bought = {name: plan[name][1] for name in ("buy", "rush", "dump")}
    best, ours = (
        store.build(store.states, store.measured, bought=fixed).solve(**ROUTES["tree"], processes=1)
        for fixed in (None, bought)
    )
    assert ours.lower == pytest.approx(best.lower, rel=1e-5)


def dam(law=None, months=3, most_gas=None):
    """Gas gets dearer, so water is worth keeping for as long as the dam has room."""
    model, month = fw.Model(), np.arange(1, months + 1)
    inflow = model.random("inflow", law or fw.Discrete([10, 30]), stage=month, shape=months)
    stored = model.decision("stored", months, stage=month, lower=0, upper=100)
    release, spill = (model.decision(n, months, stage=month, lower=0) for n in ("release", "spill"))
    gas = model.decision("gas", months, stage=month, lower=0, upper=most_gas)
    model.add([stored == stored.shift(fill=0) + inflow - release - spill, release + gas == 50])
    model.minimize(gas @ (79 + month))
    return model


@pytest.mark.parametrize("route", ROUTES)
def test_a_full_dam_buys_no_gas(route, tmp_path):
    policy = solved(dam(), route, tmp_path)
    plan = policy.decide({"inflow": [10, 10, 10]}, taken={"stored[1]": 100})
    assert plan["gas"][2] == pytest.approx(0)
    # Of 60 units, 20 are sure to save dearer gas next month. More would do so only half the time.
    plan = policy.decide({"inflow": [10, 10, NAN]}, taken={"stored[0]": 50})
    assert (plan["stored"][1], plan["gas"][1]) == pytest.approx((20, 10))


@pytest.mark.parametrize("route", ROUTES)
def test_a_back_test_uses_a_flood(route):
    run = dam().simulate(solved(dam(), route), history={"inflow": [150, 10, 10]}, repair=True)
    assert run.mean == pytest.approx(0, abs=1e-6)


def test_the_command_line_optimises_and_warns(tmp_path, capsys):
    solved(dam(), "rules", tmp_path)
    seen, taken, out = (tmp_path / name for name in ("seen.csv", "taken.csv", "out.csv"))
    seen.write_text("inflow[0],inflow[1],inflow[2]\n10,10,\n")
    taken.write_text("stored[0]\n50\n")
    command = ["decide", str(tmp_path / "a.policy"), str(seen), "--taken", str(taken)]
    assert main([*command, "-o", str(out)]) == 0
    assert pd.read_csv(out)["gas[1]"][0] == pytest.approx(10)
    assert "warning" not in capsys.readouterr().err

    version, header, arrays = container.read(tmp_path / "a.policy", newest=2)
    del arrays["random.draws"]
    container.write(tmp_path / "a.policy", version, header, arrays)
    assert main(command) == 0
    assert "nearest feasible ones to the old plan" in capsys.readouterr().err


def two_stores(law):
    """Only stock can meet the last need beyond the last supply, which may be by 90."""
    model = fw.Model()
    buy, held = (model.decision(name, 2, stage=[1, 2], lower=0) for name in ("buy", "held"))
    use = model.random("use", fw.Discrete([1, 2]), stage=2)
    need, supply = (model.random(name, law, stage=3, shape=9) for name in ("need", "supply"))
    model.add([held[0] == buy[0], held[1] == held[0] + buy[1] - use, buy <= 60])
    short = model.decision("short", stage=3, lower=0)
    model.add([short >= (need - supply).sum(), short <= held[1]])
    model.minimize(buy @ [2, 1] + short)
    return model


@pytest.mark.parametrize("law", [fw.Uniform(0, 10), fw.Discrete([0, 4, 10])])
def test_a_sampled_future_keeps_its_worst_corner_feasible(law):
    policy = solved(two_stores(law), "rules")
    assert policy.decide({"use": 2}, taken={"buy[0]": 50})["held"][1] == pytest.approx(90)
    with pytest.warns(fw.FoldwiseWarning, match="no decisions keep the later stages feasible"):
        assert policy.decide({"use": 2}, taken={"buy[0]": 5})["buy"][1] == pytest.approx(60)


def test_a_continuous_future_gives_the_newsvendors_quantile(tmp_path):
    model = fw.Model()
    early, late = (model.decision(n, stage=s, lower=0) for n, s in (("early", 1), ("late", 2)))
    demand = model.random("demand", fw.Uniform(0, 100), stage=3)
    model.minimize(2 * early + late + 4 * fw.maximum(demand - early - late, 0))
    plan = solved(model, "rules", tmp_path).decide({}, taken={"early": 30})
    assert plan["late"] == pytest.approx(75 - 30, abs=1)


@pytest.mark.parametrize("route", ROUTES)
def test_stages_with_nothing_learnt_between_them_are_optimised_too(route):
    model = fw.Model()
    buy, stock = (model.decision(name, 3, stage=[1, 2, 3], lower=0) for name in ("buy", "stock"))
    model.add(stock == stock.shift() + buy - 10)
    model.minimize(buy @ [1, 5, 2])
    plan = solved(model, route).decide({}, taken={"stock[0]": 4, "buy[0]": 30})
    assert plan["buy"] == pytest.approx([30, 6, 10])


def test_a_chain_with_too_many_paths_to_list_is_followed(tmp_path):
    """A wet month is followed by wet ones, so nothing is worth keeping; a dry one by dry ones."""
    chain = fw.MarkovChain([10, 60], [[1 - 1e-9, 1e-9], [1e-9, 1 - 1e-9]], start=[0.5, 0.5])
    model = dam(chain, months=14)
    model.solve(gap=0.5, processes=1).policy.save(tmp_path / "a.policy")
    version, header, arrays = container.read(tmp_path / "a.policy", newest=2)
    assert "chain.source" in arrays
    del arrays["cuts.second"]
    container.write(tmp_path / "a.policy", version, header, arrays)
    inflow = [[10] * 12 + [NAN] * 2, [60] * 12 + [NAN] * 2]
    taken = {"stored[10]": 20}
    plan = fw.load_policy(tmp_path / "a.policy").decide({"inflow": inflow}, taken=taken)
    assert plan["gas"][:, 11] == pytest.approx([50, 0])


def test_a_long_horizon_warns_and_is_still_sensible():
    policy = solved(dam(fw.Uniform(10, 30), months=9), "rules")
    with pytest.warns(fw.FoldwiseWarning, match="cannot branch at every stage"):
        plan = policy.decide({"inflow": [20, 20] + [NAN] * 7}, taken={"stored[0]": 100})
    assert plan["spill"][1] == pytest.approx(0) and plan["release"][1] >= 20 - 1e-6


def test_an_older_file_warns_once_the_plan_is_left():
    old = fw.load_policy(Path(__file__).parent / "saved" / "repairable.policy")
    assert old.decide({"demand": 115}, taken={"buy": 110})["sell"] == pytest.approx(110)
    with pytest.warns(fw.FoldwiseWarning, match="saved without.*Solve its model again"):
        assert old.decide({"demand": 115}, taken={"buy": 100})["sell"] == pytest.approx(100)


def test_an_expectation_is_not_given_up_for_one_path(tmp_path):
    model = dam()
    model.add(fw.expectation(model["stored"][2]) >= 5)
    with pytest.warns(fw.FoldwiseWarning, match='fw.expectation ties "stored"'):
        solved(model, "tree", tmp_path).decide({"inflow": [10, 10, 10]}, taken={"stored[1]": 9})


def test_a_set_with_no_probabilities_warns():
    model = fw.Model()
    early, late = (model.decision(n, stage=s, lower=0) for n, s in (("early", 1), ("late", 2)))
    model.add(early + late >= 10 + model.random("off", fw.Budget(4, 2), stage=3).sum())
    model.minimize(early + 2 * late)
    with pytest.warns(fw.FoldwiseWarning, match='some points of the set of "off"'):
        assert solved(model, "rules").decide({}, taken={"early": 3})["late"] == pytest.approx(9)


def test_a_sample_that_misses_a_rare_outcome_warns():
    policy = solved(dam(fw.Discrete([0, 29, 30], [1e-5, 0.5, 0.5 - 1e-5]), months=14), "rules")
    with pytest.warns(fw.FoldwiseWarning, match='rare outcome of "inflow"'):
        policy.decide({"inflow": [30, 30] + [NAN] * 12}, taken={"stored[0]": 50})


@pytest.mark.parametrize(
    ("module", "limit", "value", "message"),
    [
        (future, "_MOST_NONZEROS", 1, "too large to solve at once"),
        (optimiser, "_MOST_WORK", 1, "too many paths"),
        (optimiser, "_MOST_INTEGERS", 0, "integers are so many"),
    ],
)
def test_what_is_too_large_stays_feasible_and_warns(module, limit, value, message, monkeypatch):
    model = Store(0, "integer").build()
    policy = solved(model, "tree")
    monkeypatch.setattr(module, limit, value)
    with pytest.warns(fw.FoldwiseWarning, match=message):
        run = model.simulate(policy, history={"need": [[0, 12, 3, 4], [11, 0, 5, 5]]}, repair=True)
    assert run.max_violation < 1e-6


@pytest.mark.parametrize(
    ("name", "value"),
    [("finite.probabilities", 0), ("risk.level", 2), ("risk.weight", -1), ("risk.decision", 99)],
)
def test_a_damaged_outlook_is_refused(name, value, tmp_path):
    solved(Store(0, "cvar").build(), "rules", tmp_path)
    version, header, arrays = container.read(tmp_path / "a.policy", newest=2)
    container.write(
        tmp_path / "a.policy", version, header, {**arrays, name: 0 * arrays[name] + value}
    )
    with pytest.raises(fw.FileError, match="afresh"):
        fw.load_policy(tmp_path / "a.policy")
