"""A 2 MW, 6 MWh battery trades for 12 hours, at prices that wander around a daily shape.

The price is an autoregression. foldwise finds that one number carries its past, and puts nodes on
that number. The policy decides at the price that is really seen.
"""

import numpy as np

import foldwise as fw

USUAL_PRICE = np.array([48.0, 44, 52, 75, 90, 70, 55, 50, 68, 110, 118, 85])


def build(hours: int = 12, shocks: fw.Uniform | fw.Discrete | None = None) -> fw.Model:
    model, hour = fw.Model("battery"), np.arange(1, hours + 1)
    wandering = fw.Autoregressive(USUAL_PRICE[:hours], 0.8, shocks or fw.Uniform(-20, 20))
    price = model.random("price", wandering, stage=hour)
    bought = model.decision("bought", hours, stage=hour, lower=0, upper=2)
    sold = model.decision("sold", hours, stage=hour, lower=0, upper=2)
    level = model.decision("level", hours, stage=hour, lower=0, upper=6)
    model.add(level == level.shift(fill=0) + 0.9 * bought - sold, name="energy")
    model.maximize(price @ (sold - bought))
    return model


model = build()


def main() -> None:
    result = model.solve(gap=0.02)
    print(f"The best expected profit lies between {result.lower:.0f} and {result.upper:.0f}.")
    plan = result.policy.decide({"price": [40, 31, 45, *[None] * (model["price"].size - 3)]})
    print("After three cheap hours the battery holds", plan["level"][2].round(1), "MWh.")


if __name__ == "__main__":
    main()
