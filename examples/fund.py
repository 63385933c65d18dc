"""A fund of 100 saves for six years towards a goal, in bonds, property and shares.

Each year's returns multiply what was held, and a shortfall weighs three times as much as a surplus.
The five kinds of year give 15,625 scenarios, but no tree is needed.
"""

import numpy as np

import foldwise as fw

GROWTH = [
    [1.03, 1.10, 1.28],
    [1.02, 1.07, 1.14],
    [1.03, 1.04, 1.08],
    [1.04, 1.02, 0.99],
    [1.05, 0.95, 0.82],
]


def build(years: int = 6) -> fw.Model:
    model, year = fw.Model("fund"), np.arange(1, years + 1)[:, None]
    growth = model.random("growth", fw.Discrete(GROWTH), stage=year + 1, shape=(years, 3))
    held = model.decision("held", (years, 3), stage=year, lower=0)
    wealth = (growth * held).sum(axis=1)
    model.add(held.sum(axis=1) == wealth.shift(fill=100), name="budget")
    surplus = wealth[-1] - 100 * 1.03**years
    model.maximize(fw.minimum(surplus, 3 * surplus))
    return model


model = build()


def main() -> None:
    result = model.solve(gap=0.02, route="sddp")
    print(f"The best expected score lies between {result.lower:.2f} and {result.upper:.2f}.")
    print("Bonds, property and shares to hold now:", result.first_stage["held"][0].round(1))


if __name__ == "__main__":
    main()
