"""Seeded random models of the kind that goes stage by stage.

Each has stores with lags, running totals or autoregressive inflows, and may have random prices and
yields. A `hard` one lacks some of its penalties, so that some states have no way on.
"""

import numpy as np

import foldwise as fw


class Chain:
    """A model with the attributes that `properties.checks` reads."""

    def __init__(self, seed, *, continuous=False, hard=False, risk=None, integer=False, sign=1):
        self.seed, self.scale, self.model = seed, sign, fw.Model(f"chain {seed}")
        self._rng = rng = np.random.default_rng([seed, 7])
        self._continuous, self.wild, self._risk = continuous, hard, risk
        self._periods = int(rng.integers(2, 5))
        self._stage = np.arange(1, self._periods + 1)
        self._costs, self._scenarios = [], 1
        self._shock = self._random("shock", -1, 1)
        size = self.model.decision("size", stage=1, lower=0, upper=6, integer=integer)
        self._costs.append(0.7 * size)
        made = [self._store(number, size) for number in range(rng.integers(1, 3))]
        if rng.random() < 0.5:
            self.model.add(sum(made).sum() <= 2.6 * self._periods * len(made), name="quota")
        loss = sign * sum(self._costs)
        objective = {
            None: lambda: loss,
            "cvar": lambda: 0.5 * loss + 0.5 * fw.cvar(loss, 0.6),
            "worst": lambda: fw.worst_case(loss),
        }[risk]()
        (self.model.minimize if sign > 0 else self.model.maximize)(objective)
        form = self.model._compile()
        self.decision_units, self.row_units = np.ones(form.decisions.size), np.ones(form.rows.size)

    def _random(self, name, low, high):
        """One value a period. The first is certain, and so are all once the tree is large."""
        rng, values = self._rng, [(low + high) / 2]
        for stage in self._stage[1:]:
            count = int(rng.integers(2, 4))
            weights = rng.uniform(0.2, 1, count) * rng.choice([1, 1, 1, 1e-4], count)
            law = fw.Discrete(rng.uniform(low, high, count), weights / weights.sum())
            self._scenarios *= count
            if self._scenarios > 150:
                values.append(values[0])
                continue
            law = fw.Uniform(low, high) if self._continuous else law
            values.append(self.model.random(f"{name} {stage}", law, stage=stage))
        return fw.stack(values)

    def _decision(self, name, price, upper=None):
        decision = self.model.decision(name, self._periods, stage=self._stage, lower=0, upper=upper)
        self._costs.append((price * decision).sum())
        return decision

    def _store(self, number, size):
        rng, stage = self._rng, self._stage
        price = rng.uniform(0.5, 2, self._periods)
        if self._risk is None and rng.random() < 0.3:
            price = self._random(f"price {number}", 0.2, 2.5)
        make = self._decision(f"make {number}", price)
        self.model.add(make <= 1 + size, name=f"plant {number}")
        lag = int(rng.integers(min(3, self._periods)))
        arriving = fw.concatenate([np.full(lag, 2.0), make[: self._periods - lag]])
        if lag and rng.random() < 0.4:
            arriving = arriving * self._random(f"yield {number}", 0.6, 1.2)
        memory = np.tril(rng.choice([0, 0.6, 1]) ** np.abs(stage - stage[:, None]))
        change = arriving - 2 - rng.choice([1, -0.7]) * (memory @ self._shock)
        for name, sign in (("rush", 1), ("dump", -1)):
            if not self.wild or rng.random() < 0.3:
                change = change + sign * self._decision(f"{name} {number}", 4)
        room = rng.choice([2, 4, 1e9])
        if rng.random() < 0.5:
            stock = 1 + change.cumsum()
            self.model.add([stock >= 0, stock <= room], name=f"stock {number}")
        else:
            stock = self._decision(f"stock {number}", 0.2, room)
            before = fw.concatenate([[1], rng.choice([1, 0.8]) * stock[:-1]])
            self.model.add(stock == before + change, name=f"balance {number}")
        return make
