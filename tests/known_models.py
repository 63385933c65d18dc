"""Small models from the literature. Each docstring gives the true optimum."""

import numpy as np

import foldwise as fw


def air_conditioners():
    """62500, with 200 of regular output in month 1 (Birge and Louveaux)."""
    model = fw.Model("air conditioners")
    month = np.arange(1, 4)
    later = model.random("demand", fw.Discrete([100, 300]), stage=[2, 3], shape=2)
    regular = model.decision("regular", 3, stage=month, lower=0, upper=200)
    overtime = model.decision("overtime", 3, stage=month, lower=0)
    store = model.decision("store", 3, stage=month, lower=0, upper=100)
    before, demand = fw.concatenate([[0], store[:-1]]), fw.concatenate([[100], later])
    model.add(store == before + regular + overtime - demand, name="balance")
    model.minimize((100 * regular + 300 * overtime + 50 * store).sum())
    return model


def fast_hydro():
    """10, by using all the first rain (the FAST toolbox)."""
    model = fw.Model("FAST hydro-thermal")
    rain = fw.stack([6, model.random("rain", fw.Discrete([2, 10]), stage=2)])
    hydro = model.decision("hydro", 2, stage=[1, 2], lower=0)
    bought = model.decision("bought", 2, stage=[1, 2], lower=0)
    kept = model.decision("kept", 2, stage=[1, 2], lower=0, upper=8)
    model.add(hydro + bought >= 6, name="demand")
    model.add(kept <= fw.stack([0, kept[0]]) + rain - hydro, name="water")
    model.minimize(5 * bought.sum())
    return model


def fast_production():
    """-23.96, by making 10 of the first product each time (the FAST toolbox)."""
    model = fw.Model("FAST production management")
    make = model.decision("make", (2, 2), stage=[[1], [2]], lower=0)
    demand = model.random("demand", fw.Discrete([2, 10]), stage=[2, 3], shape=2)
    sell = model.decision("sell", (2, 2), stage=[[2], [3]], lower=0)
    model.add(sell <= make, name="stock")
    model.add(sell.sum(axis=1) <= demand, name="market")
    model.minimize((make @ [0.2, 0.7] - sell @ [2.33, 2.54]).sum())
    return model


def quadratic_reservoir():
    """-151/450, with an affine rule (the tests of LinearDecisionRules.jl)."""
    model = fw.Model("quadratic reservoir")
    inflow = model.random("inflow", fw.Uniform(0, 0.2), stage=1)
    hydro = model.decision("hydro", stage=1, lower=0)
    thermal = model.decision("thermal", stage=1, lower=0)
    level = model.decision("level", stage=1, lower=0, upper=1)
    model.add(level == 0.5 + inflow - hydro, name="water")
    model.add(hydro + thermal == 0.3, name="demand")
    model.minimize(fw.sum_squares(thermal) + fw.sum_squares(level) / 2 - level)
    return model


def integer_newsvendor():
    """471.4125, by buying 109 (the tests of LinearDecisionRules.jl)."""
    model = fw.Model("integer newsvendor")
    buy = model.decision("buy", stage=1, lower=0, integer=True)
    demand = model.random("demand", fw.Uniform(80, 120), stage=2)
    sell = model.decision("sell", stage=2, lower=0)
    back = model.decision("back", stage=2, lower=0)
    model.add(sell <= demand, name="market")
    model.add(sell + back <= buy, name="stock")
    model.maximize(15 * sell + 8 * back - 10 * buy)
    return model


def sum_of_maxima():
    """2, with folds along z[0] + z[1] and z[0] - z[1]. Affine rules give 4."""
    model = fw.Model("sum of maxima")
    x = model.decision("x", stage=1, lower=0)
    z = model.random("z", fw.Uniform(-1, 1), stage=2, shape=2)
    y = model.decision("y", 4, stage=2)
    model.add(y >= x, name="floor")
    model.add(y >= x + [[1, 1], [1, -1], [-1, 1], [-1, -1]] @ z, name="slope")
    model.minimize(fw.worst_case(y.sum()))
    return model
