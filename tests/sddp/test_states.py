"""The state that is found from the matrix."""

import numpy as np
import pytest

import foldwise as fw
from examples import hydrothermal, inventory
from foldwise.canonical.prepared import Prepared
from foldwise.stages.splitting import policy_graph
from foldwise.stages.state_basis import state_basis

STAGE = np.arange(1, 9)


def states(model):
    return policy_graph(Prepared(model._compile())).state_names


def store(change):
    model = fw.Model()
    need = model.random("need", fw.Uniform(0, 2), stage=STAGE, shape=8)
    make = model.decision("make", 8, stage=STAGE, lower=0)
    level = model.decision("level", 8, stage=STAGE, lower=0)
    model.add(level == fw.concatenate([[5], level[:-1]]) + change(make, need), name="balance")
    model.minimize(make.sum() + level.sum())
    return model


def test_a_store_is_its_own_state():
    assert states(store(lambda make, need: make - need))[4] == ("level[3]",)


def test_a_lead_time_adds_what_is_under_way():
    model = store(lambda make, need: fw.concatenate([[0, 0, 0], make[:-3]]) - need)
    names = states(model)[4]
    assert len(names) == 3 and {"make[2]", "make[3]"} < set(names)


def test_an_autoregression_adds_one_value_apart_from_the_decisions():
    names = states(hydrothermal.build())[5]
    assert len(names) == 6 and names[:3] == ("stored[4, 0]", "stored[4, 1]", "stored[4, 2]")


@pytest.mark.parametrize("as_decision", [True, False])
def test_running_totals_are_one_value_each(as_decision):
    names = states(inventory.build(stock_as_decision=as_decision))[12]
    assert len(names) == 4 and "the terms so far of capacity[1]" in names


@pytest.mark.parametrize("risk", [fw.worst_case, lambda cost: fw.cvar(cost, 0.9)])
def test_a_risk_term_adds_one_value(risk):
    model = store(lambda make, need: make - need)
    model.minimize(risk(0.9**STAGE @ model["make"]))
    assert max(map(len, states(model))) == 2


@pytest.mark.parametrize("as_total", [False, True])
@pytest.mark.parametrize("lags", [[1, -0.16], [0.6, 0.2], [0.5, 0.2, -0.1]])
def test_an_autoregression_keeps_its_order_over_a_long_horizon(lags, as_total):
    model, stage = fw.Model(), np.arange(1, 41)
    memory = np.linalg.inv(np.eye(40) - sum(a * np.eye(40, k=-k) for k, a in enumerate(lags, 1)))
    need = np.tril(memory) @ model.random("shock", fw.Uniform(0, 2), stage=stage, shape=40)
    make = model.decision("make", 40, stage=stage, lower=0)
    model.add((make - need).cumsum() >= 0 if as_total else make >= need)
    model.minimize(make.sum())
    assert max(map(len, states(model))) == len(lags) + as_total


def test_a_total_of_thousands_of_decisions_is_one_value():
    model, stage = fw.Model(), STAGE[:3]
    need = model.random("need", fw.Uniform(0, 2), stage=stage, shape=3)
    make = model.decision("make", (3, 2000), stage=stage[:, None], lower=0)
    model.add(make.sum(axis=1) >= need)
    model.minimize(fw.cvar((make * np.linspace(1, 2, 2000)).sum(), 0.5))
    assert max(map(len, states(model))) == 1


def test_a_long_memory_keeps_its_rank_and_its_faintest_terms():
    memory = 0.5 ** np.add.outer(np.arange(150.0), np.arange(4))
    assert len(state_basis(memory)[1]) == 1
    memory[-1, 0] *= 1 + 1e-8  # This entry is about 1e-45.
    weights, basis = state_basis(memory)
    assert len(basis) == 2 and weights @ basis == pytest.approx(memory, rel=1e-11, abs=0)


@pytest.mark.parametrize("seed", range(10))
def test_the_basis_has_the_rank_of_the_matrix_in_any_units(seed):
    rng = np.random.default_rng(seed)
    plain = rng.integers(-2, 3, (9, 3)) @ rng.integers(1, 4, (3, 6)) * 1.0
    matrix = plain * 10.0 ** rng.integers(-9, 9, (9, 1)) * 10.0 ** rng.integers(-9, 9, 6)
    weights, basis = state_basis(matrix)
    assert len(basis) == np.linalg.matrix_rank(plain)
    assert (np.abs(weights @ basis - matrix) <= 1e-10 * np.abs(weights) @ np.abs(basis)).all()
