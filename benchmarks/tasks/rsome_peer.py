"""The inventory of examples/inventory.py in RSOME, which gives the policy's bound alone."""

import tempfile
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from rsome import ro


def inventory(periods: int, stock_as_decision: bool, method: str | None) -> dict[str, Any]:
    """With no `method` RSOME calls its default solver. With one, HiGHS gets its LP file."""
    model = _build(periods, stock_as_decision)
    if method is None:
        model.solve(display=False)
        return {"upper": float(model.get())}
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "solver": method, "run_crossover": "off"}.items():
        highs.setOptionValue(name, value)
    with tempfile.TemporaryDirectory() as folder:
        stem = str(Path(folder, "inventory"))
        model.do_math().to_lp(stem)
        highs.readModel(f"{stem}.lp")
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS ended with {highs.getModelStatus().name}")
    size = highs.getNumRow(), highs.getNumCol(), highs.getNumNz()
    return {"upper": highs.getObjectiveValue(), "sizes": {"primal": size}}


def _build(periods: int, stock_as_decision: bool) -> Any:
    season = 1 + 0.5 * np.sin(np.pi * np.arange(periods) / 12)
    model = ro.Model()
    demand = model.rvar(periods)
    box = (demand >= 800 * season, demand <= 1200 * season)
    make = model.ldr((periods, 3))
    for period in range(1, periods):
        make[period].adapt(demand[:period])
    change = make.sum(axis=1) - demand
    if stock_as_decision:
        stock = model.ldr(periods)
        for period in range(periods):
            stock[period].adapt(demand[: period + 1])
        equalities = [stock[0] == 500 + change[0], stock[1:] == stock[:-1] + change[1:]]
    else:
        stock, equalities = 500 + np.tri(periods) @ change, []

    # The mean of an affine cost is its value at the mean demand.
    cost = (make * np.outer(season, [1, 1.5, 2])).sum()
    model.minmax(cost, demand == 1000 * season)
    limits = [make >= 0, make <= 567, make.sum(axis=0) <= 13600 * periods / 24]
    for constraint in (*limits, *equalities, stock >= 500, stock <= 2000):
        model.st(constraint.forall(box))
    return model
