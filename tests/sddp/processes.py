"""Seeded random models with Markov chains, autoregressive prices and random returns.

With `listed`, the chain is written out path by path as one joint `fw.Discrete`. That twin is the
same model to the extensive form, and owes nothing to `fw.MarkovChain`.
"""

import itertools

import numpy as np

import foldwise as fw

USES = ("need", "earlier need", "price", "next price", "earlier price", "return", "own yield")


class Processes:
    """A model with the attributes that `properties.checks` reads."""

    def __init__(self, seed, *, listed=False, hard=False, cvar=False, sign=1):
        self.seed, self.scale, self.wild = seed, sign, hard
        self.model = model = fw.Model(f"processes {seed}")
        self._rng = rng = np.random.default_rng([seed, 15])
        self._periods = periods = int(rng.integers(3, 5))
        self._stage = stage = np.arange(1, periods + 1)
        kind = seed % 4
        uses = set(rng.choice(USES, rng.integers(1, 4))) if kind != 1 else set()
        factor = self._factors(uses, self._chain(listed) if uses else None)
        price = rng.uniform(0.5, 2, periods) * factor("price")
        price = price + factor("next price") + factor("earlier price")
        if kind in (1, 2):
            price = price + self._wandering(two=kind == 1 and rng.random() < 0.5)
        efficiency = factor("own yield")
        if kind == 3 and "own yield" not in uses:
            late = model.random("late", fw.Discrete([0.0, 0.8, 1.3], [0.1, 0.5, 0.4]), stage=2)
            efficiency = fw.stack([1, late, *[late if rng.random() < 0.5 else 1] * (periods - 2)])
        size = model.decision("size", stage=1, lower=0, upper=6)
        make, sell, rush = (
            model.decision(name, periods, stage=stage, lower=0, upper=upper)
            for name, upper in (("make", None), ("sell", 1.5), ("rush", 0.3 if hard else None))
        )
        stock = model.decision(
            "stock", periods, stage=stage, lower=0, upper=rng.choice([3, np.inf])
        )
        kept = factor("return") * stock.shift(fill=1)
        need = factor("need") + 0.5 * factor("earlier need")
        change = efficiency * make + rush - sell - need
        model.add(stock == kept + change if hard else stock <= kept + change, name="balance")
        model.add(make <= size, name="plant")
        loss = 0.7 * size + (price * (make - 0.9 * sell)).sum() + 9 * rush.sum() + 0.1 * stock.sum()
        objective = sign * (0.5 * loss) + 0.5 * fw.cvar(sign * loss, 0.6) if cvar else sign * loss
        (model.minimize if sign > 0 else model.maximize)(objective)
        form = model._compile()
        self.decision_units, self.row_units = np.ones(form.decisions.size), np.ones(form.rows.size)

    def _chain(self, listed):
        """One value a period. Some transitions are impossible or rare, and some rows repeat."""
        rng, steps, states = self._rng, self._periods, int(self._rng.integers(2, 4))
        values = rng.uniform(0.5, 1.5, (steps, states, 1))
        weights = rng.uniform(0.2, 1, (steps, states, states))
        weights *= rng.choice([1, 1, 1, 0, 1e-4], weights.shape)
        weights[:, np.arange(states), np.arange(states)] += 0.1
        weights[:, 0] = np.where(rng.random((steps, 1)) < 0.3, weights[:, 1], weights[:, 0])
        moves = weights / weights.sum(axis=2, keepdims=True)
        # Now and then two steps are seen at once, and then the chain rests for a stage.
        stage = np.minimum(self._stage, np.where(self._stage == 2, rng.choice([1, 2, 2]), steps))
        if not listed:
            chain = fw.MarkovChain(values, moves[1:], moves[0, 0])
            return self.model.random("weather", chain, stage=stage)[:, 0]
        paths = np.array(list(itertools.product(range(states), repeat=steps)))
        before = np.column_stack([np.zeros(len(paths), dtype=int), paths[:, :-1]])
        step = np.arange(steps)
        law = fw.Discrete(values[step, paths], moves[step, before, paths].prod(axis=1))
        return self.model.random("weather", law, stage=stage[:, None])[:, 0]

    def _factors(self, uses, weather):
        def factor(use):
            if use not in uses:
                return 1.0
            return weather.shift({"earlier": 1, "next": -1}.get(use.split()[0], 0), fill=1)

        return factor

    def _wandering(self, two):
        rng, stage = self._rng, self._stage
        law = fw.Discrete(rng.uniform(-0.8, 0.8, 2), [0.3, 0.7])
        total = 0
        for number in range(1 + two):
            shock = self.model.random(f"shock {number}", law, stage=stage, shape=self._periods)
            memory = np.tril(rng.choice([-0.6, 0.5, 0.9, 1]) ** np.abs(stage - stage[:, None]))
            total = total + memory @ shock
        return total
