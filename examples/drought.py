"""A reservoir whose operator weighs dry seasons at every stage, with a nested CVaR.

Water that is kept today spares dear fuel and blackouts later. When the driest quarter of each
season's inflows gets more weight, more water is kept, and an average year costs more.
"""

import numpy as np

import foldwise as fw

INFLOWS = [5.0, 25.0, 40.0, 70.0]


def build(seasons: int = 4, weight: float = 0.5) -> fw.Model:
    model, t = fw.Model("drought"), np.arange(1, seasons + 1)
    inflow = model.random("inflow", fw.Discrete(INFLOWS), stage=t[1:], shape=seasons - 1)
    level = model.decision("level", seasons, stage=t, lower=0, upper=100)
    hydro = model.decision("hydro", seasons, stage=t, lower=0)
    gas = model.decision("gas", seasons, stage=t, lower=0, upper=20)
    oil = model.decision("oil", seasons, stage=t, lower=0, upper=20)
    unserved = model.decision("unserved", seasons, stage=t, lower=0)

    water = level.shift(fill=60) + fw.concatenate([[30.0], inflow])
    model.add(level + hydro <= water, name="water")
    model.add(hydro + gas + oil + unserved >= 70, name="demand")
    cost = (10 * gas + 30 * oil + 100 * unserved).sum()
    model.minimize(fw.nested_cvar(cost, level=0.75, weight=weight))
    return model


model = build()


def main() -> None:
    print("weight     lower     upper    kept   mean cost")
    for weight in (0.0, 0.5, 1.0):
        model = build(weight=weight)
        result = model.solve(gap=1e-6)
        bounds = f"{result.lower:9.2f} {result.upper:9.2f}"
        kept, mean = result.policy.decide({})["level"][0], model.simulate(result.policy).mean
        print(f"{weight:6.1f} {bounds} {kept:7.1f} {mean:11.0f}")


if __name__ == "__main__":
    main()
