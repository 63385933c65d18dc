"""The newsvendor: buy papers today, then sell what demand allows and send the rest back.

The best expected profit is 3300/7, or about 471.43. More breakpoints bring both bounds to it.
"""

import foldwise as fw


def build() -> fw.Model:
    model = fw.Model("newsvendor")
    buy = model.decision("buy", stage=1, lower=0)
    demand = model.random("demand", fw.Uniform(80, 120), stage=2)
    sell = model.decision("sell", stage=2, lower=0)
    back = model.decision("back", stage=2, lower=0)

    model.add(sell <= demand, name="market")
    model.add(sell + back <= buy, name="stock")
    model.maximize(15 * sell + 8 * back - 10 * buy)
    return model


model = build()


def main() -> None:
    print("breakpoints     lower     upper      gap     buy")
    for breakpoints in (0, 1, 3, 15):
        result = model.solve(breakpoints=breakpoints)
        bounds = f"{result.lower:9.3f} {result.upper:9.3f} {result.gap:8.3%}"
        print(f"{breakpoints:11} {bounds} {result['buy']:7.2f}")

    plan = result.policy.decide({"demand": 95.0})
    print(f"\nAt a demand of 95, sell {plan['sell']:.2f} and send back {plan['back']:.2f}.")


if __name__ == "__main__":
    main()
