"""Three reservoirs and three thermal plants meet a year's demand, month by month.

Inflows are autoregressive: a wet month makes the next one wetter. They are named with
`model.observable`, so the policy is fed the inflows that people measure.
The data are made up. Water is counted in the energy that it yields at one dam.
"""

import numpy as np

import foldwise as fw

CAPACITY = np.array([200.0, 150.0, 120.0])
TURBINE = np.array([50.0, 70.0, 40.0])
MEAN_INFLOW = np.array([35.0, 15.0, 25.0])
RIVER = np.array([[0, 1, 0], [0, 0, 0], [0, 0, 0]])
"""What the first reservoir lets go runs into the second."""
PERSISTENCE = 0.6
PLANT_SIZE = np.array([40.0, 80.0, np.inf])
PLANT_COST = np.array([30.0, 45.0, 90.0])


def usual_inflow(months: int) -> np.ndarray:
    """The mean inflow, by month and reservoir."""
    return np.outer(1 + 0.4 * np.cos(np.pi * np.arange(months) / 6), MEAN_INFLOW)


def build(months: int = 12) -> fw.Model:
    stage = np.arange(1, months + 1)[:, None]
    model = fw.Model("hydrothermal")

    wetness = fw.Autoregressive(0, PERSISTENCE, fw.Uniform(-1, 1))
    excess = model.random("excess", wetness, stage=stage, shape=(months, 3))
    inflow = model.observable("inflow", usual_inflow(months) * (1 + 0.2 * excess))

    release = model.decision("release", (months, 3), stage=stage, lower=0, upper=TURBINE)
    spill = model.decision("spill", (months, 3), stage=stage, lower=0)
    stored = model.decision("stored", (months, 3), stage=stage, lower=0, upper=CAPACITY)
    thermal = model.decision("thermal", (months, 3), stage=stage, lower=0, upper=PLANT_SIZE)

    before, outflow = stored.shift(fill=CAPACITY / 2), release + spill
    model.add(stored == before + inflow + outflow @ RIVER - outflow, name="water")
    model.add(stored[-1] >= CAPACITY / 2, name="next year")

    demand = 190 - 25 * np.cos(np.pi * np.arange(months) / 6)
    model.add(release.sum(axis=1) + thermal.sum(axis=1) == demand, name="demand")
    model.minimize((thermal @ PLANT_COST).sum())
    return model


model = build()


def main() -> None:
    result = model.solve(breakpoints=1)
    print(f"The least expected cost is between {result.lower:.0f} and {result.upper:.0f}.")

    # Four months have been measured, each 20% drier than usual. The rest is not seen yet.
    inflow = np.full((12, 3), np.nan)
    inflow[:4] = 0.8 * usual_inflow(4)
    plan = result.policy.decide({"inflow": inflow})
    print("\nmonth  inflow   hydro thermal  stored")
    for month in range(4):
        rows = [inflow[month], *(plan[name][month] for name in ("release", "thermal", "stored"))]
        print(f"{month + 1:5}", *(f"{row.sum():7.1f}" for row in rows))


if __name__ == "__main__":
    main()
