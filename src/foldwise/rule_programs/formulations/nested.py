"""The extensive form under nested risk.

It has the primal program's rows on a tree with nothing lifted. Each node n also has a value v,
which is its own cost plus the measure of its children's values, and the root's value is minimised:

    v[n] = cost[n] + (1 - weight) * E v[child] + weight * (u[n] + E z[child] / (1 - level))
    z[child] >= v[child] - u[n],  z >= 0

The means are conditional on n. A worst case has z = 0.
"""

from dataclasses import replace

import numpy as np

from foldwise import lp
from foldwise.arrays import Floats, Ints
from foldwise.canonical.nested import MeanCvar, NestedRisk
from foldwise.rule_programs.formulations.assembly import OBJECTIVE, ONE
from foldwise.rule_programs.formulations.layout import Layout
from foldwise.rule_programs.formulations.primal import Primal
from foldwise.rule_programs.formulations.side import tier_at

_MEAN = MeanCvar(0.0, 0.0)


class NestedPrimal(Primal):
    """The whole tree, with the nested risk of its cost as the objective."""

    _values: Ints
    """The column of each node's value, with the nodes of all levels end to end."""

    def __init__(self, layout: Layout, nested: NestedRisk) -> None:
        self._nested = nested
        super().__init__(layout)

    def _add_means(self) -> None:
        """Add the nodes' values in the place of the expected cost."""
        tree, assembly = self.layout.tree, self.assembly
        tiers = tier_at(np.repeat(np.arange(len(tree.count)), tree.count))
        self._values = assembly.columns(len(tiers), tiers)
        defining = assembly.rows(len(tiers), tiers, equal=True)
        assembly.add(OBJECTIVE, self._values[:1], 1.0)
        assembly.add(defining, self._values, -1.0)

        costs = self.layout.by_node(self.layout.standard.cost)
        entries = costs.matrix.tocoo()
        assembly.add(defining, ONE, costs.constant)
        assembly.add(defining[entries.row], self.base[entries.col], entries.data)
        self._add_gross(defining[costs.gross.row], costs.gross.decision, costs.gross.value)

        for level in range(1, len(tree.count)):
            measure = self._nested.measures[level] or _MEAN
            above = np.arange(tree.first[level - 1], tree.first[level])
            children = np.arange(tree.first[level], tree.first[level + 1])
            parent = tree.parent[children]
            chance = tree.probability[children] / tree.probability[above[parent]]
            of_parent = defining[above[parent]]
            assembly.add(of_parent, self._values[children], (1 - measure.weight) * chance)
            if measure.is_mean:
                continue
            threshold = assembly.columns(len(above), tiers[above])
            assembly.add(defining[above], threshold, measure.weight)
            covered = assembly.rows(len(children), tiers[children], equal=False)
            assembly.add(covered, threshold[parent], 1.0)
            assembly.add(covered, self._values[children], -1.0)
            if measure.level < 1:
                excess = assembly.columns(len(children), tiers[children], 0.0)
                assembly.add(covered, excess, 1.0)
                assembly.add(of_parent, excess, measure.weight * chance / (1 - measure.level))

    def best_in_every_node(self, point: Floats) -> Floats:
        """A solution that costs no more, and is also the best from each node on.

        The root's value does not depend on nodes that get no weight, and hardly on rare ones, so
        their decisions are arbitrary. Each level in turn is solved again, given the levels before.
        """
        tree, program = self.layout.tree, self.program
        for level in range(1, len(tree.count)):
            values = self._values[tree.first[level] : tree.first[level + 1]]
            decided = self.base[self.layout.level < level]
            cost, lower, upper = np.zeros(len(point)), program.lower.copy(), program.upper.copy()
            cost[values], upper[values] = 1.0, point[values]
            lower[decided] = upper[decided] = point[decided]
            solution = lp.solve(replace(program, cost=cost, lower=lower, upper=upper, tiers=None))
            if solution.point is not None and solution.upper < np.inf:
                point = solution.point
        return point
