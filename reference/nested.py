"""Nested CVaR on a finite tree, scenario by scenario.

Nothing here knows at which stage a cost falls due. Each scenario has its whole cost, and the stages
are folded in from the last one backward with Rockafellar and Uryasev's formula,

    CVaR(v) = the least over u of  u + E max(v - u, 0) / (1 - level)

`levels` and `weights` have one entry for each stage from 1 on. Pass the model with a plain
expectation as its objective.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import optimize, sparse

from foldwise import Model
from foldwise.arrays import Floats, Ints
from foldwise.canonical.form import Form
from foldwise.canonical.paths import with_paths_listed
from reference.extensive import scenarios


class NestedTree:
    """The scenarios of a model, and which of them are still alike at each stage."""

    def __init__(self, model: Model, levels: Sequence[float], weights: Sequence[float]) -> None:
        self.form: Form = with_paths_listed(model._compile())
        self.levels, self.weights = levels, weights
        self.xi, self.probability = scenarios(self.form.space)
        seen = [self.xi * (self.form.space.stage <= stage) for stage in range(len(levels) + 1)]
        self.history = [np.unique(xi, axis=0, return_inverse=True)[1].ravel() for xi in seen]

    def _families(self, stage: int) -> Iterator[tuple[Ints, Ints, Floats]]:
        """For each history before a stage: its scenarios, one scenario of each history that
        follows it, and the conditional probabilities of those."""
        for number in np.unique(self.history[stage - 1]):
            members = np.flatnonzero(self.history[stage - 1] == number)
            _, first, child = np.unique(
                self.history[stage][members], return_index=True, return_inverse=True
            )
            mass = np.bincount(child, self.probability[members])
            yield members, members[first], mass / mass.sum()

    def value(self, objectives: Floats) -> float:
        """The nested measure of an objective for each scenario, in the model's sense."""
        values = self.form.sign * np.array(objectives, dtype=float)
        for stage in range(len(self.levels), 0, -1):
            level, weight = self.levels[stage - 1], self.weights[stage - 1]
            for members, children, chance in self._families(stage):
                later = values[children]
                tail = later.max()
                if level < 1:
                    excess = np.maximum(later - later[:, None], 0) @ chance
                    tail = (later + excess / (1 - level)).min()
                values[members] = (1 - weight) * chance @ later + weight * tail
        return float(self.form.sign * values[0])

    def optimum(self) -> float:
        """The best nested value, in the model's sense. It is NaN if there is none."""
        form, count, size = self.form, len(self.xi), self.form.decisions.size
        # Each stage has at most one threshold and one excess for each scenario.
        width = count * (size + 2 * len(self.levels))
        lower, upper, integer = np.zeros(width), np.zeros(width), np.zeros(width)
        unit = sparse.eye_array(width, format="csr")
        rows: list[optimize.LinearConstraint] = []
        values, constants = np.zeros((count, width)), np.zeros(count)
        for scenario, xi in enumerate(self.xi):
            history = np.array([self.history[stage][scenario] for stage in form.decisions.stage])
            columns = history * size + np.arange(size)
            lower[columns], upper[columns] = form.decisions.lower, form.decisions.upper
            integer[columns] = form.decisions.integer
            matrix, constant = form.rows.at(xi, size)
            most = np.where(form.equal, -constant, np.inf)
            rows.append(optimize.LinearConstraint(matrix @ unit[columns], -constant, most))
            cost, offset = form.cost.at(xi, size)
            values[scenario, columns], constants[scenario] = cost.toarray()[0], offset[0]

        for stage in range(len(self.levels), 0, -1):
            level, weight = self.levels[stage - 1], self.weights[stage - 1]
            first = count * (size + 2 * (stage - 1))
            for members, children, chance in self._families(stage):
                threshold, excess = first + members[0], first + count + children
                lower[threshold], upper[threshold] = -np.inf, np.inf
                upper[excess] = np.inf if level < 1 else 0.0
                covered = -values[children]
                covered[:, threshold] = covered[np.arange(len(children)), excess] = 1.0
                rows.append(optimize.LinearConstraint(covered, constants[children], np.inf))
                value = (1 - weight) * chance @ values[children]
                value[threshold] = weight
                value[excess] = weight * chance / (1 - level) if level < 1 else 0.0
                values[members] = value
                constants[members] = (1 - weight) * chance @ constants[children]

        found = optimize.milp(
            values[0],
            constraints=rows,
            bounds=optimize.Bounds(lower, upper),
            integrality=integer,
            options={"mip_rel_gap": 0.0},
        )
        return float(form.sign * (found.fun + constants[0])) if found.success else np.nan
