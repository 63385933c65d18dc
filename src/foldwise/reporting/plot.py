"""Pictures of results, policies and simulations, known to users as `fw.plot`.

Each function draws on the matplotlib axes `ax`, or on a new pyplot figure, and returns the axes.

>>> import foldwise as fw
>>> from matplotlib.figure import Figure
>>> model = fw.Model()
>>> make = model.decision("make", stage=1)
>>> model.add(make >= model.random("demand", fw.Uniform(80, 120), stage=1))
>>> model.minimize(make)
>>> policy = model.solve(breakpoints=0).policy
>>> fw.plot.rule(policy, "make", over="demand", ax=Figure().subplots()).get_xlabel()
'demand'
"""

from foldwise.reporting.charts import bounds, costs, fan
from foldwise.reporting.rules import rule
from foldwise.reporting.state_values import values

__all__ = ["bounds", "costs", "fan", "rule", "values"]
