"""Two reservoirs on one river and four thermal plants meet a city's demand for 18 months.

Each month's inflows are those of one of 30 made-up years, which gives 30 ** 17 scenarios. Water is
counted in the GWh that it yields at one dam, and money in thousands.
"""

import numpy as np

import foldwise as fw

CAPACITY, TURBINE = np.array([900.0, 300.0]), np.array([170.0, 220.0])
MEAN_INFLOW = np.array([110.0, 45.0])
RIVER = np.array([[0, 1], [0, 0]])
"""What the upper reservoir lets go runs into the lower one."""
PLANT_SIZE = np.array([60.0, 50.0, 40.0, np.inf])
PLANT_COST = np.array([25.0, 60.0, 140.0, 900.0])
"""The last plant stands for load that is shed."""


def history(years: int = 30) -> np.ndarray:
    """Inflows by month, year and reservoir: wet in winter, skewed, and alike at the two dams."""
    rng = np.random.default_rng(1)
    wetness = rng.lognormal(-0.125, 0.5, (12, years, 1)) * rng.uniform(0.8, 1.2, (12, years, 2))
    return (1 + 0.6 * np.cos(np.pi * np.arange(12) / 6))[:, None, None] * wetness * MEAN_INFLOW


def build(months: int = 18) -> fw.Model:
    stage, past = np.arange(1, months + 1)[:, None], history()
    model = fw.Model("reservoirs")
    later = [
        model.random(f"inflow {month + 1}", fw.Discrete(past[month % 12]), stage=month + 1)
        for month in range(1, months)
    ]
    inflow = fw.stack([past[0].mean(axis=0), *later])

    release = model.decision("release", (months, 2), stage=stage, lower=0, upper=TURBINE)
    spill = model.decision("spill", (months, 2), stage=stage, lower=0)
    stored = model.decision("stored", (months, 2), stage=stage, lower=0, upper=CAPACITY)
    thermal = model.decision("thermal", (months, 4), stage=stage, lower=0, upper=PLANT_SIZE)

    before, outflow = stored.shift(fill=CAPACITY / 3), release + spill
    model.add(stored == before + inflow + outflow @ RIVER - outflow, name="water")
    model.add(release.sum(axis=1) + thermal.sum(axis=1) == 370, name="demand")
    model.minimize((thermal @ PLANT_COST).sum())
    return model


model = build()


def main() -> None:
    print("Two reservoirs over 18 months. The least expected cost lies between the bounds.\n")
    print("method              lower      upper     gap  seconds")
    for name, options in [("affine rules", {"breakpoints": 0}), ("automatic", {"gap": 0.03})]:
        result = model.solve(time_limit=20, **options)
        figures = f"{result.lower:10,.0f} {result.upper:10,.0f} {result.gap:7.1%}"
        print(f"{name:14} {figures} {result.seconds:8.1f}", flush=True)

    print(
        f'\nThe policy is from "{result.route}", and feasible in every scenario. In a dry spring:'
    )
    driest = history().sum(axis=2).argmin(axis=1)
    seen = {f"inflow {month + 1}": history()[month, driest[month]] for month in range(1, 6)}
    plan = result.policy.decide(seen)
    print("month   hydro thermal  stored")
    for month in range(6):
        totals = (plan[name][month].sum() for name in ("release", "thermal", "stored"))
        print(f"{month + 1:5}", *(f"{total:7.0f}" for total in totals))


if __name__ == "__main__":
    main()
