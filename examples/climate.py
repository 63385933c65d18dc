"""A town's reservoir over 12 months, under weather that is wet, normal or dry, and tends to last.

The weather is a Markov chain. Each of its states has an inflow, and a price for water bought in.
"""

import numpy as np

import foldwise as fw

INFLOW_AND_PRICE = np.array([[60.0, 2.0], [30.0, 3.0], [10.0, 5.0]])
TRANSITIONS = np.array([[0.6, 0.3, 0.1], [0.25, 0.5, 0.25], [0.0, 0.3, 0.7]])
START, DEMAND, CAPACITY = np.array([0.0, 1.0, 0.0]), 40, 80


def build(months: int = 12) -> fw.Model:
    model, month = fw.Model("climate"), np.arange(1, months + 1)
    weather = fw.MarkovChain(INFLOW_AND_PRICE, TRANSITIONS, START)
    inflow, price = model.random("weather", weather, stage=month).T
    stored = model.decision("stored", months, stage=month, lower=0, upper=CAPACITY)
    bought = model.decision("bought", months, stage=month, lower=0)
    model.add(stored <= stored.shift(fill=0) + inflow + bought - DEMAND, name="water")
    model.minimize(price @ bought)
    return model


model = build()


def main() -> None:
    result = model.solve(gap=0.001)
    print(f"The least expected cost lies between {result.lower:.1f} and {result.upper:.1f}.")
    seen = np.full(model["weather"].shape, np.nan)
    seen[:2] = INFLOW_AND_PRICE[[1, 2]]
    print(
        "In a dry second month, buy", result.policy.decide({"weather": seen})["bought"][1].round()
    )


if __name__ == "__main__":
    main()
