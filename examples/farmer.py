"""A farmer divides 500 acres among wheat, corn and beet before the harvest is known.

The model is that of Birge and Louveaux, Introduction to Stochastic Programming, section 1.1.
The best expected profit is 108390, with 170, 80 and 250 acres.
"""

import numpy as np
import pandas as pd

import foldwise as fw

CROPS = pd.Index(["wheat", "corn", "beet"])


def build() -> fw.Model:
    model = fw.Model("farmer")
    acres = model.decision("acres", CROPS, stage=1, lower=0)
    model.add(acres.sum() <= 500, name="land")

    # One row is one kind of year, so the three yields rise and fall together.
    years = np.outer([0.8, 1.0, 1.2], [2.5, 3, 20])
    harvest = model.random("yield", fw.Discrete(years), stage=2, shape=CROPS) * acres

    buy = model.decision("buy", CROPS, stage=2, lower=0, upper=[np.inf, np.inf, 0])
    sell = model.decision("sell", CROPS, stage=2, lower=0, upper=[np.inf, np.inf, 6000])
    over_quota = model.decision("over_quota", stage=2, lower=0)
    model.add(harvest + buy - sell - fw.stack([0, 0, over_quota]) >= [200, 240, 0], name="feed")

    sales = [170, 150, 36] @ sell + 10 * over_quota
    model.maximize(sales - [238, 210, 0] @ buy - [150, 230, 260] @ acres)
    return model


model = build()


def main() -> None:
    result = model.solve(breakpoints="all")
    print(f"The best expected profit is between {result.lower:.2f} and {result.upper:.2f}.")
    print(result.table("acres").round(1).to_frame())


if __name__ == "__main__":
    main()
