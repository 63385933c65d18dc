"""MSPFormat pairs give the model that they describe. FOLDWISE_MSP_SEEDS sets a longer round."""

import gzip
import json
import os
import random
import warnings

import numpy as np
import pytest
from files.msp_tools import constraint, example, node, optimum, problem_of, variable, write

from foldwise.distributions.markov import Markov
from foldwise.distributions.parts import Outcomes
from foldwise.formats.msp import read_msp

pytestmark = pytest.mark.filterwarnings("error")
SEEDS = int(os.environ.get("FOLDWISE_MSP_SEEDS", "24"))


def solved(model):
    return model.solve(route="extensive form", processes=1)


def checked(folder, problem, lattice):
    """The model and its result, whose bounds must both be the optimum."""
    model = read_msp(write(folder, problem, lattice))
    result, truth = solved(model), optimum(problem, lattice)
    assert (result.lower, result.upper) == pytest.approx((truth, truth), rel=1e-4, abs=1e-6)
    return model, result


def parts(model):
    return [source.distribution for source in model._compile().space.sources]


def random_lattice(rng, stages):
    """Few values and few futures, so that many nodes are alike in one or in both."""
    keys = [[f"{t}-{n}" for n in range(rng.randint(1, 3))] for t in range(stages)] + [[]]
    lattice = []
    for stage in range(stages):
        futures = [[rng.randint(0, 3) for _ in keys[stage + 1]] for _ in range(rng.randint(1, 3))]
        for key in keys[stage]:
            weights = np.array(rng.choice(futures), dtype=float)
            weights[:1] += not weights.any()
            pairs = list(zip(keys[stage + 1], weights / max(weights.sum(), 1), strict=True))
            state = {name: rng.choice([1, 2]) for name in "abc" if rng.random() < 0.9}
            lattice.append((key, node(stage, rng.sample(pairs, len(pairs)), **state)))
    return dict(rng.sample(lattice, len(lattice)))


def random_problem(rng, stages):
    def quantity(depth=0):
        if depth == 2 or rng.random() < 0.6:
            return rng.choice([0.5, 1, 2, 3, 1.5, "a", "b"])
        operations = ["ADD", *rng.choices(["ADD", "MUL"], k=rng.randint(0, 2))]
        return [{operation: quantity(depth + 1)} for operation in operations]

    maximize, variables, rows = rng.random() < 0.5, [], []
    sign = -1 if maximize else 1
    for t in range(stages):
        kind = rng.choice(["CONTINUOUS"] * 4 + ["INTEGER", "BINARY"])
        cost, floor = ([{"ADD": quantity()}, {"MUL": factor}] for factor in (sign, -1))
        variables += [variable("x", t, cost, floor, quantity(), kind)]
        variables += [variable("short", t, 4 * sign), variable("spare", t, sign / 4)]
        terms = [("x", s, quantity()) for s in rng.choices(range(t + 1), k=2)]
        terms += [("short", t, 1), ("spare", t, -1)]
        rows.append(constraint(terms, rng.choice(["EQ", "GEQ", "LEQ"]), quantity()))
    return problem_of(rng.sample(variables, len(variables)), rows, maximize)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_pairs_have_the_optimum_of_their_tree(tmp_path, seed):
    warnings.filterwarnings("ignore", ".*which no node of")
    rng = random.Random(seed)
    stages = rng.randint(2, 4)
    checked(tmp_path, random_problem(rng, stages), random_lattice(rng, stages))


def test_the_example_is_run_by_the_names_in_its_files(tmp_path):
    _, result = checked(tmp_path, *example())
    assert (result.upper, result["fill"]) == pytest.approx((25, 6))
    taken = result.policy.decide({"price": [5, 5], "demand": [6, 6]})
    assert taken["buy"] == pytest.approx([0, 3])


def stock(stages=2):
    """Buy at 1 a stage ahead, or at 3 once the demand is known."""
    variables = [variable("early", t, 1) for t in range(stages - 1)]
    variables += [variable("late", t, 3) for t in range(1, stages)]
    terms = ([("early", t - 1, 1), ("late", t, 1)] for t in range(1, stages))
    return problem_of(variables, [constraint(each, "GEQ", "demand") for each in terms])


def test_independent_stages_are_recognised_and_equal_nodes_merged(tmp_path):
    lattice = {}
    for t in range(3):
        onward = [(f"{t + 1}{key}", p) for key, p in zip("abc", (0.1, 0.2, 0.7), strict=True)]
        for turn, (key, demand) in enumerate(zip("abc", (4, 4, 9), strict=True)):
            successors = (onward[turn:] + onward[:turn]) * (t < 2)
            lattice[f"{t}{key}"] = node(t, successors, demand=demand, unused=turn)
    lattice["1a"]["successors"] = {"2b": 0.3, "2c": 0.7}
    model, result = checked(tmp_path, stock(3), lattice)
    assert [type(part) for part in parts(model)] == [Outcomes, Outcomes]
    for part in parts(model):
        assert part.points.tolist() == [[4], [9]]
        assert part.probabilities == pytest.approx([0.3, 0.7])
    assert result.first_stage["early"][0] == pytest.approx(9)


def forecast(**signals):
    """Stage 0 has two nodes, and each foretells the demand."""
    return {
        "7": node(0, {"low": 1}, **{name: pair[0] for name, pair in signals.items()}),
        "12": node(0, {"high": 1}, **{name: pair[1] for name, pair in signals.items()}),
        "low": node(1, demand=4),
        "high": node(1, demand=9),
    }


def test_an_unused_value_that_foretells_the_future_is_kept(tmp_path):
    model, result = checked(tmp_path, stock(), forecast(same=(1, 1), sky=(0, 1)))
    assert result.upper == pytest.approx(6.5)
    assert result.policy.decide({"sky": 1})["early"] == pytest.approx(9)
    assert "same" not in model and "node" not in model


def test_equal_values_with_different_futures_are_told_apart_by_the_node(tmp_path):
    _, result = checked(tmp_path, stock(), forecast(same=(1, 1)))
    assert result.policy.decide({"node": [7, 12]})["early"] == pytest.approx([4, 9])


def test_a_product_is_one_value_at_any_scale(tmp_path):
    lattice = {"0": node(0, {"1": 0.5, "2": 0.5}), "1": node(1, a=2, b=3), "2": node(1, a=5, b=7)}
    variables = [
        variable("x", 1, 1, [{"ADD": "b"}, {"MUL": 2}, {"MUL": "a"}]),
        variable("y", 1, 1, [{"ADD": "a"}, {"MUL": "b"}, {"ADD": 1}]),
    ]
    model, result = checked(
        tmp_path, problem_of(variables, [constraint([("x", 1, 1)], "GEQ", 0)]), lattice
    )
    assert [part.points.tolist() for part in parts(model)] == [[[6], [35]]]
    assert result.policy.decide({"a*b": 35}) == pytest.approx({"x": 70, "y": 36})


def test_names_that_clash_and_limits_that_never_bind(tmp_path):
    problem, lattice = example()
    problem["variables"].append(variable("price", 1, 1, "demand", "demand"))
    problem["variables"][0]["ub"] = [1e100]
    fill = [("fill", 0, 1)]
    problem["constraints"] += [constraint(fill, "LEQ", side, "winter") for side in ("inf", 5)]
    problem["constraints"] += [constraint(fill, "GEQ", "-inf")]
    model, result = checked(tmp_path, problem, lattice)
    assert result["fill"] == pytest.approx(5)
    assert model["price#2"].shape == (2,)
    shapes = {name: rows.shape for name, rows in model._compile().row_names.visible.items()}
    scalars = "winter (EQ)", "spring", "GEQ", "price (fixed value)"
    assert shapes == {"winter (LEQ)": (2,), **dict.fromkeys(scalars, ())}


@pytest.mark.parametrize(
    ("name", "truth"),
    [("(06_0)_100", 109678.353), ("(07_0)_D", 1.51408464), ("(07_5)_D", -0.943399109)],
)
def test_library_optima(shared, name, truth):
    result = solved(read_msp(shared / "msplib" / name))
    assert (result.lower, result.upper) == pytest.approx((truth, truth), rel=1e-8)
    assert all(np.isfinite(np.ravel(values)[0]) for values in result.first_stage.values())
    assert result.first_stage


def test_the_library_chain_keeps_its_prices_and_transitions(shared):
    lattice = json.loads(
        gzip.decompress((shared / "msplib" / "(17_0)_100.lattice.json.gz").read_bytes())
    )
    form = read_msp(shared / "msplib" / "(17_0)_100")._compile()
    [source] = form.space.sources
    assert isinstance(source.distribution, Markov)
    chain, seen = source.distribution, form.observables
    before = [key for key in lattice if lattice[key]["stage"] == 0]
    for step, (states, transition) in enumerate(zip(chain.states, chain.transitions, strict=True)):
        xi = np.zeros((form.space.size, len(states)))
        xi[source.entries[chain.first[step] : chain.first[step + 1]]] = states.T
        prices = seen.matrix @ xi
        own = {n["state"]["price_23"]: key for key, n in lattice.items() if n["stage"] == step + 1}
        keys = [own[price] for price in prices[seen.names.visible["price_23"].start + step + 1]]
        spot = f"price_{step + 1}"
        wanted = [lattice[key]["state"][spot] for key in keys]
        assert prices[seen.names.visible[spot].start + step + 1].tolist() == wanted
        wanted = [[lattice[a]["successors"].get(b, 0) for b in keys] for a in before]
        np.testing.assert_allclose(transition, wanted, rtol=1e-11)
        before = keys
    assert len(chain.states) == 23
