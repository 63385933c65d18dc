"""Three factories keep a warehouse stocked against a seasonal, uncertain demand.

The model is that of Ben-Tal, Goryashko, Guslitzer and Nemirovski (2004), with uniform demand.
Each period's production is chosen before that period's demand is seen.
"""

import numpy as np

import foldwise as fw

FIRST_STOCK, LEAST_STOCK, MOST_STOCK = 500, 500, 2000


def build(
    periods: int = 24, *, stock_as_decision: bool = True, worst_case: bool = False
) -> fw.Model:
    """The stock is a decision with a balance a period, or else a running total."""
    period = np.arange(1, periods + 1)
    season = 1 + 0.5 * np.sin(np.pi * (period - 1) / 12)

    model = fw.Model("inventory")
    make = model.decision("make", (periods, 3), stage=period[:, None], lower=0, upper=567)
    demand = model.random("demand", fw.Uniform(800 * season, 1200 * season), stage=period + 1)
    model.add(make.sum(axis=0) <= 13600 * periods / 24, name="capacity")

    change = make.sum(axis=1) - demand
    if stock_as_decision:
        stock = model.decision(
            "stock", periods, stage=period + 1, lower=LEAST_STOCK, upper=MOST_STOCK
        )
        model.add(stock == stock.shift(fill=FIRST_STOCK) + change, name="balance")
    else:
        stock = FIRST_STOCK + change.cumsum()
        model.add(stock >= LEAST_STOCK, name="reserve")
        model.add(stock <= MOST_STOCK, name="space")

    cost = season @ make @ [1, 1.5, 2]
    model.minimize(fw.worst_case(cost) if worst_case else cost)
    return model


model = build()


def main() -> None:
    print("An inventory over 24 periods. The least expected cost lies between the bounds.\n")
    print("rules               lower      upper     gap")
    for breakpoints, rules in [(0, "affine"), (1, "1 breakpoint"), (3, "3 breakpoints")]:
        result = model.solve(breakpoints=breakpoints)
        print(f"{rules:14} {result.lower:10.2f} {result.upper:10.2f} {result.gap:7.2%}", flush=True)

    first = result.policy.decide({})["make"][0]
    print("\nIn period 1 the factories make", ", ".join(f"{abs(units):.1f}" for units in first))


if __name__ == "__main__":
    main()
