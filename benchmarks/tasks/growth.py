"""Single operations at a given size. Each job prepares its input and returns the operation."""

import tempfile
import timeit
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import foldwise as fw
from examples import inventory
from foldwise.canonical.prepared import Prepared
from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.rounds.problem import Problem

Operation = Callable[[], object]


def building(periods: int) -> dict[str, Any]:
    """From nothing to the inventory's two affine programs."""

    def build() -> int:
        problem = Problem(Prepared(inventory.build(periods)._compile()))
        jobs = problem.jobs(Rules.unsplit(problem.space, {}, ()))
        return sum(job.build().program.matrix.nnz for job in jobs)

    return {"nonzeros": build(), "seconds": min(timeit.repeat(build, number=1, repeat=3))}


def operation(job: str, size: int) -> dict[str, Any]:
    """The best of three times, and then the most memory that the operation itself holds."""
    with tempfile.TemporaryDirectory() as folder:
        act = _JOBS[job](size, Path(folder))
        seconds = min(timeit.repeat(act, number=1, repeat=3))
        tracemalloc.start()
        act()
        return {"seconds": seconds, "allocated": tracemalloc.get_traced_memory()[1]}


def _modelling(periods: int, _: Path) -> Operation:
    return lambda: inventory.build(periods)._compile()


def _smps(products: int, folder: Path) -> Operation:
    """A newsvendor for each product, with two demands each."""

    def each(*lines: str) -> str:
        return "".join(f" {line.format(k)}\n" for k in range(products) for line in lines)

    rows = each("L STOCK{0}", "L MARKET{0}")
    columns = each("BUY{0} COST 1 STOCK{0} -1")
    columns += each("SELL{0} COST -2 STOCK{0} 1", "SELL{0} MARKET{0} 1")
    demands = each("RHS MARKET{0} 80 SECOND 0.5", "RHS MARKET{0} 120 SECOND 0.5")
    for suffix, text in {
        "cor": f"NAME SHOP\nROWS\n N COST\n{rows}COLUMNS\n{columns}RHS\n{each('RHS MARKET{0} 99')}",
        "tim": "TIME SHOP\nPERIODS\n BUY0 COST FIRST\n SELL0 STOCK0 SECOND\n",
        "sto": f"STOCH SHOP\nINDEP DISCRETE\n{demands}",
    }.items():
        (folder / f"shop.{suffix}").write_text(f"{text}ENDATA\n")
    return lambda: fw.read_smps(folder)


def _table(rows: int, folder: Path) -> Operation:
    path, values = folder / "outcomes.csv", np.random.default_rng(0).random((rows, 5))
    np.savetxt(path, values, "%.6f", ",", header="a,b,c,d,e", comments="")
    return lambda: fw.Discrete.from_csv(path)


def _saving(decisions: int, folder: Path) -> Operation:
    model = fw.Model()
    seen = model.random("seen", fw.Uniform(0, 1), stage=1, shape=20)
    follow = model.decision("follow", decisions, stage=1)
    model.add(follow == np.random.default_rng(0).random((decisions, 20)) @ seen)
    model.minimize(follow.sum())
    policy, path = _affine_policy(model), folder / "saved.policy"

    def save_and_load() -> fw.Policy:
        policy.save(path)
        return fw.load_policy(path)

    return save_and_load


def _deciding(outcomes: int, _: Path) -> Operation:
    policy, season = _affine_policy(inventory.model), 1 + 0.5 * np.sin(np.pi * np.arange(24) / 12)
    demand = season * np.random.default_rng(0).uniform(800, 1200, (outcomes, 24))
    return lambda: policy.decide({"demand": demand})


def _simulating(samples: int, _: Path) -> Operation:
    policy = _affine_policy(inventory.model)
    return lambda: inventory.model.simulate(policy, samples)


def _affine_policy(model: fw.Model) -> fw.Policy:
    policy = model.solve(breakpoints=0).policy
    assert policy
    return policy


_JOBS = {
    "modelling": _modelling,
    "read-smps": _smps,
    "read-table": _table,
    "save-load": _saving,
    "decide": _deciding,
    "simulate": _simulating,
}
