"""Seeded random small multistage models.

A seed fixes the problem. `units` and `maximize` only change how it is written down.
"""

import math
import operator
from dataclasses import dataclass

import numpy as np
from scipy import stats

import foldwise as fw

FINITE = ("scalar", "scalar", "joint", "copies", "constant")
UNIFORM = ("uniform", "uniform", "polytope", *FINITE)
ANY = ("beta", "truncated", "binomial", *UNIFORM)
FEATURES = (
    *("integer", "integer recourse", "squares", "cvar", "worst", "mixed"),
    *("expectation", "dependent", "recourse"),
)
_MOST_SCENARIOS = 100


@dataclass
class Value:
    """A scalar random value or decision, measured in a unit in which it is about 1."""

    expr: fw.Expression
    stage: int
    centre: float
    """A random value lies within 2 of this. Decisions at their centres meet the hard rows."""


class Case:
    """A model, and folds for it. A `wild` one may be infeasible or unbounded."""

    most_values = 5

    def __init__(self, seed, laws=FINITE, features=(), *, wild=False, units=False, maximize=False):
        self.seed, self.features, self.model = seed, set(features), fw.Model(f"case {seed}")
        self.wild = wild
        self._rng = rng = np.random.default_rng(seed)
        self._units = np.random.default_rng([seed, 1]) if units else None
        self._count, self._scenarios, self._costs, self._random_costs = 0, 1, [], []
        count = max(rng.choice([1, 2, 2, 3, 3, 4]), 2 * ("dependent" in features))
        later = np.sort(rng.choice(np.arange(2, 8), count - 1, replace=False))
        self.stages = [1, *later.tolist()]
        self.randoms, self.decision_units, self.row_units = [], [], []
        self._draw_randoms(laws)
        self._first = min(value.stage for value in self.randoms)
        self._decisions = []
        for _ in range(rng.choice([1, 1, 2])):
            self._draw_part(wild)
        self._draw_objective(maximize)

    def folds(self, history=False):
        """Up to three folds over two or three values: of one stage, or with `history` of any."""
        rng, folds = np.random.default_rng([self.seed, 2]), []
        for _ in range(rng.integers(1, 4)):
            stage = self.randoms[rng.integers(len(self.randoms))].stage
            pool = [value for value in self.randoms[:4] if history or value.stage == stage]
            chosen = rng.permutation(len(pool))[: rng.choice([2, 2, 3])]
            if pool:
                expr = sum(rng.choice([1, 1, -1, -1, 2, -0.7]) * pool[k].expr for k in chosen)
                folds.append(fw.Fold(expr, breakpoints=int(rng.integers(1, 3))))
        return folds

    def _unit(self):
        return 1.0 if self._units is None else self._units.choice([1e-6, 1.0, 1e6])

    def _name(self, kind):
        self._count += 1
        return f"{kind}{self._count}"

    def _pick(self, items):
        return items[self._rng.integers(len(items))]

    def _chance(self, probability):
        return self._rng.random() < probability

    def _weight(self):
        return self._pick([1, 1, -1, -1, 2, -0.5, round(self._rng.uniform(0.2, 2), 2)])

    def _draw_randoms(self, laws):
        stages = self.stages if len(self.stages) == 1 or self._chance(0.25) else self.stages[1:]
        if "dependent" in self.features:
            self._random("joint", self.stages[-2:])
        for stage in [stages[-1], *self._rng.choice(stages, self._rng.integers(4)).tolist()]:
            if len(self.randoms) < self.most_values and self._scenarios * 4 <= _MOST_SCENARIOS:
                self._random(self._pick(laws), stage)

    def _declared(self, law, low, high):
        """The law that the model gets in place of one on [low, high]."""
        return law

    def _random(self, kind, stage):
        rng, unit, centre = self._rng, self._unit(), self._pick([0, 0, 2, 5, -1])
        low, high, shape = unit * (centre - 1), unit * (centre + self._pick([0.5, 1, 2])), None
        if kind in ("scalar", "joint", "copies"):
            count = 2 if kind == "copies" else rng.integers(2, 7)
            size = (count, 2) if kind == "joint" else count
            values = rng.integers(-2, 3, size) if self._chance(0.5) else rng.uniform(-2, 2, size)
            weights = rng.uniform(0.2, 1, count)
            weights[0] *= self._pick([1, 1, 1, 1, 1, 0, 1e-3, 1e-6]) if count > 2 else 1
            law = fw.Discrete(unit * (centre + values), weights / weights.sum())
            shape = 2 if kind == "copies" else None
            self._scenarios *= 4 if kind == "copies" else count
        elif kind == "polytope":
            faces = np.vstack([np.eye(2), -np.eye(2), rng.normal(size=(2, 2))])
            room = np.append(np.ones(4), rng.uniform(0.2, 1, 2))
            law = fw.UniformPolytope(faces, unit * (room + centre * faces.sum(axis=1)))
        elif kind == "beta":
            law = stats.beta(self._pick([0.7, 2]), 3, loc=low, scale=high - low)
        elif kind == "truncated":
            law = fw.Truncated(stats.norm(unit * centre, unit * 0.6), low, high)
        elif kind == "binomial":
            law, unit = stats.binom(3, 0.3, loc=centre - 1), 1.0
        else:
            law = fw.Uniform(low, low if kind == "constant" else high)
        law = self._declared(law, low, high)
        expr = self.model.random(self._name(kind), law, stage=stage, shape=shape).reshape(-1) / unit
        for entry, when in zip(expr, np.broadcast_to(stage, len(expr)), strict=True):
            self.randoms.append(Value(entry, int(when), centre))

    def _decision(self, stage, lower=None, upper=None, price=0.0, integer=False):
        unit = self._unit()
        unit = 1.0 if integer else unit
        lower, upper = (None if end is None else end * unit for end in (lower, upper))
        expr = self.model.decision(
            self._name("x"), stage=stage, lower=lower, upper=upper, integer=integer
        )
        expr = expr / unit
        self.decision_units.append(unit)
        self._costs.append(price * expr)
        if price and self._chance(0.3):  # Earlier or later than the decision, and of one sign.
            value = self._pick(self.randoms)
            sure = stage < self._first or "recourse" in self.features
            term = 0.45 * price * (value.expr - value.centre) * expr
            (self._costs if sure else self._random_costs).append(term)
        return expr

    def _require(self, expr, low=None, high=None):
        sides = [(operator.eq, low)] if low == high else [(operator.ge, low), (operator.le, high)]
        for compare, limit in sides:
            if limit is not None:
                unit = self._unit() * self._pick([1, 3])
                self.model.add(compare(unit * expr, unit * limit))
                self.row_units += [unit] * math.prod(expr.shape)

    def _mix(self, values, count):
        """A combination that is 0 at the centres, its last stage, and the sum of its weights."""
        chosen = [values[k] for k in self._rng.permutation(len(values))[:count]]
        weights = [self._weight() for _ in chosen]
        expr = sum(w * (v.expr - v.centre) for w, v in zip(weights, chosen, strict=True))
        return expr, max((value.stage for value in chosen), default=1), np.abs(weights).sum()

    def _penalty(self, stage):
        return self._decision(stage, lower=0, price=round(self._rng.uniform(1, 5), 1))

    def _draw_part(self, wild):
        """Decisions and rows that share only random values with the other parts."""
        own = [self._draw_decision(stage) for stage in self.stages for _ in range(2)]
        self._decisions += own
        rows = [self._cover, self._cover, self._balance, self._band, self._total, self._moving]
        self._cover(own)
        for _ in range(self._rng.integers(2, 5)):
            self._pick(rows)(own)
        if "expectation" in self.features:
            expr = self._mix(own, 3)[0] + 0.1 * self._mix(self.randoms, 1)[0]
            self._require(fw.expectation(expr), *self._pick([(0.0, None), (-0.3, 0.3), (0, 0)]))
        if wild and self._chance(0.75):
            expr = self._mix(own, 2)[0] + self._mix(self.randoms, 2)[0]
            self._require(expr, *self._pick([(0, None), (-1, 1), (0, 0)]))
        if wild and self._chance(0.25):
            ray = self._decision(self._pick(self.stages), price=-1.0)
            self._require(ray + self._mix(own, 1)[0], low=0)

    def _draw_decision(self, stage):
        price, kind = round(self._rng.uniform(0.1, 1.5), 2), self._rng.integers(8)
        wanted = "integer" if stage < self._first else "integer recourse"
        integer = wanted in self.features and self._chance(0.7 if stage < self._first else 0.3)
        lower, upper, centre, sign = [
            *[(0, 3, 1, self._pick([1, -1])), (-2.5, 1.5, 0, self._pick([1, -1, 0]))] * 2,
            *[(0, None, 1, 1), (-1, None, 0, 1), (None, 2, 1, -1), (1, 1, 1, 1)],
        ][kind]
        return Value(self._decision(stage, lower, upper, sign * price, integer), stage, centre)

    def _cover(self, own):
        """A shortfall is penalised, over one row or as the maximum of two."""
        rows, stages = [], []
        for _ in range(self._pick([1, 1, 2])):
            (supply, made, _), (need, seen, _) = self._mix(own, 2), self._mix(self.randoms, 2)
            pool = [x for x in own if x.stage < self._first or "recourse" in self.features]
            if pool and self._chance(0.5):
                decision, value = self._pick(pool), self._pick(self.randoms)
                supply = supply + 0.4 * (value.expr - value.centre) * decision.expr
                stages += [decision.stage, value.stage]
            rows.append(supply - need)
            stages += [made, seen]
        short = self._penalty(max(stages) if self._chance(0.85) else self._pick(self.stages))
        for row in rows:
            self._require(row + short, low=self._pick([0, 0.5, -0.5]))

    def _inflow(self, own, stage):
        made = self._mix([x for x in own if x.stage == stage], 1)[0]
        return made - self._mix([value for value in self.randoms if value.stage == stage], 2)[0]

    def _balance(self, own):
        """A store, whose level is a decision."""
        stock = 0.5
        for stage in self.stages:
            level = self._decision(stage, 0, self._pick([1, 2, 1e4]), price=0.2)
            trade = self._penalty(stage) - self._penalty(stage)
            self._require(stock + self._inflow(own, stage) + trade - level, 0, 0)
            stock = level

    def _total(self, own):
        """A store, whose level is a cumulative sum."""
        steps = [self._inflow(own, t) + self._penalty(t) - self._penalty(t) for t in self.stages]
        self._require(fw.stack(steps).cumsum(), -0.5, 1)

    def _band(self, own):
        """A free decision follows other values, exactly or within a band. It may not see all."""
        (made, first, _), (need, last, weight) = self._mix(own, 1), self._mix(self.randoms, 2)
        blind = self._chance(0.3)
        free = self._decision(first if blind else max(first, last), price=self._pick([0.05, 0]))
        room = 2 * weight + 0.5 if blind else self._pick([0, 0.5])
        self._require(free - 0.1 * made - need, -room, room)

    def _moving(self, own):
        """Bounds that move with a first-stage decision."""
        size, flow = self._decision(1, 0, 4, price=0.3), self._pick(own[-4:])
        self._require(flow.expr - flow.centre - 0.5 * size, high=0.2)
        self._require(flow.expr - flow.centre + self._pick([0.5, 1]) * size, low=-0.2)

    def _draw_objective(self, maximize):
        features = self.features
        loss = sum(self._costs) + self._mix(self.randoms, 1)[0] + self._pick([0, 0, 10, -10])
        total = loss + sum(self._random_costs)
        level = self._pick([0.1, 0.5, 0.8, 0.95])
        self.scale = self._unit() * (-1 if maximize else 1)
        """The objective is this times that of the same seed, minimised in plain units."""
        scale = self.scale
        if "mixed" in features:
            risks = 0.3 * fw.cvar(scale * loss, level) + 0.2 * fw.worst_case(scale * loss)
            objective = 0.5 * scale * total + risks
        elif "worst" in features:
            objective = fw.worst_case(scale * loss)
        elif "cvar" in features:
            objective = fw.cvar(scale * loss, level)
        else:
            objective = scale * total
        for _ in range(2 * ("squares" in features)):
            miss = self._mix(self._decisions, 2)[0] + self._mix(self.randoms, 1)[0]
            objective = objective + scale * self._pick([0.2, 1]) * fw.sum_squares(miss)
        (self.model.maximize if maximize else self.model.minimize)(objective)


class Narrow(Case):
    """A case with at most two random values."""

    most_values = 2


class Gridded(Narrow):
    """The same case with each continuous law cut into bins, each held at its own mean."""

    def _declared(self, law, low, high):
        if isinstance(law, fw.Uniform):
            law = stats.uniform(low, high - low)
        edges = np.linspace(low, high, 24 * 200 + 1)
        mass = np.diff(getattr(law, "law", law).cdf(edges)).reshape(24, -1)
        middles = ((edges[1:] + edges[:-1]) / 2).reshape(24, -1)
        means = (mass * middles).sum(axis=1) / mass.sum(axis=1)
        weights = np.append([1e-6, 1e-6], mass.sum(axis=1))  # The ends keep the support.
        return fw.Discrete([low, high, *means], weights / weights.sum())
