"""Writing into what a result, a policy, a simulation or a lifting hands out changes nothing."""

import copy

import numpy as np
import pandas as pd
import pytest

import foldwise as fw

SEEN = {"demand": [3.0, 4.0]}
READINGS = {
    "first_stage": lambda result, run: result.first_stage,
    "decision": lambda result, run: result["buy"],
    "sizes": lambda result, run: result.sizes,
    "worst_outcome": lambda result, run: result.worst_outcome,
    "decide": lambda result, run: result.policy.decide(SEEN),
    "shapes": lambda result, run: [result.policy.inputs, result.policy.decisions],
    "paths": lambda result, run: run.paths,
    "one path": lambda result, run: run["rush"],
    "figures": lambda result, run: [run.violations, run.quantiles, run.quantile([0, 0.5])],
    "moments": lambda result, run: [result.lifting.mean, result.lifting.second_moment],
    "hull": lambda result, run: result.lifting.hull,
    "lifted": lambda result, run: [result.lifting.stage, result.lifting.lift(SEEN)],
}


@pytest.fixture(scope="module")
def solved():
    model = fw.Model()
    demand = model.random("demand", fw.Uniform(1, 9), stage=2, shape=2)
    buy = model.decision("buy", 2, stage=1, lower=1)
    rush = model.decision("rush", 2, stage=2, lower=0)
    model.add(buy + rush >= demand)
    model.minimize(fw.worst_case(buy.sum() + 3 * rush.sum()))
    result = model.solve(breakpoints=1, processes=1)
    return result, model.simulate(result.policy, 5)


def spoil(value):
    if isinstance(value, pd.DataFrame):
        value.iloc[:] = -77.0
        spoil(np.asarray(value.index.array))
    elif isinstance(value, np.ndarray) and value.flags.writeable:
        value[...] = -77
    elif isinstance(value, dict):
        spoil(list(value.values()))
        value.clear()
    elif isinstance(value, list | tuple):
        for item in value:
            spoil(item)


def everything(result, run):
    found = {name: read(result, run) for name, read in READINGS.items()}
    return found | {"paths": found["paths"].reset_index().to_numpy(), "text": repr(result)}


@pytest.mark.parametrize("name", READINGS)
def test_writing_into_a_reading_changes_no_other(solved, name):
    before = copy.deepcopy(everything(*solved))
    spoil(READINGS[name](*solved))
    np.testing.assert_equal(everything(*solved), before)
