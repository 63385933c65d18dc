"""Small models whose best decisions are known by hand."""

import foldwise as fw


def newsvendor(law=None, unit=1.0, objective=lambda profit: profit, stage=2):
    """Buy at 10, sell at 15, return at 8. Quantities count in `unit`s."""
    model = fw.Model("newsvendor")
    buy = model.decision("buy", stage=1, lower=0)
    demand = model.random("demand", law or fw.Uniform(80 * unit, 120 * unit), stage=2)
    sell = model.decision("sell", stage=stage, lower=0)
    back = model.decision("back", stage=stage, lower=0)
    model.add(sell <= demand, name="market")
    model.add(sell + back <= buy, name="stock")
    model.maximize(objective(15 * sell + 8 * back - 10 * buy))
    return model
