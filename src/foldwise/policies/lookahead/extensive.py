"""The extensive form of what is left of a model from one stage on.

    minimise    E cost + E |s|^2 + sum of weight * (t + E z / (1 - level))
    subject to  in every node: the rows that hold a free decision, the bounds, and s = squares
                in every scenario: t + z >= loss, z >= 0

Means are conditional on what has been seen. Each risk term is measured afresh from there, so its
threshold t is free too. A worst case has no z. Earlier decisions and the values seen so far stay
symbols, so one program serves all the paths that have the same tree before them.
"""

from dataclasses import replace

import numpy as np

from foldwise.arrays import Bools, Floats, Ints, highest, runs, starts
from foldwise.canonical.terms import NONE, Terms
from foldwise.policies.constraints import Constraints
from foldwise.policies.evaluator import Frame
from foldwise.policies.lookahead.tree import Tree
from foldwise.policies.outlook import Outlook
from foldwise.policies.remaining import Free, RemainingProgram


class Remainder:
    """The rows and decisions that are left, each once and with its depth in the tree.

    The decisions are the model's, followed by s, t and z.
    """

    def __init__(
        self, frame: Frame, constraints: Constraints, outlook: Outlook, first: int
    ) -> None:
        """For the decisions of stage `first` and later."""
        support, self._declared = frame.support, frame.names.size
        self.level = level = int(support.level_at(np.array(first)))
        self._random_depth = np.maximum(support.level - level, 0)
        self._free, self._depth = frame.stage >= first, np.maximum(frame.level - level, 0)
        self._lower, self._upper = constraints.lower, constraints.upper
        self.columns = np.flatnonzero(self._free & (self._depth == 0))
        """The decisions that see no more than stage `first` does. They come first in a program."""

        held = self._hold_free_decisions(constraints.rows)
        self._rows, self._equal = constraints.rows.rows(held), constraints.equal[held]
        stages = self._rows.levels(frame.stage, support.stage)
        later = highest(self._rows.row, stages, self._rows.size) > first
        self._cost = constraints.cost
        self._squared = self._add_squares(outlook.squares)
        for risk in outlook.risks:
            if self._hold_free_decisions(risk.loss).any():
                self._add_risk(risk.weight, risk.level, risk.loss)
        self._later = np.pad(later, (0, self._rows.size - len(later)))
        self._integer = np.pad(frame.integer, (0, len(self._free) - self._declared))
        self._row_depth = self._depths_of(self._rows)

        depths = len(support.stages) - level + 1
        in_matrix = self._rows.row[self._rows.decision != NONE]
        self.nonzeros = np.bincount(self._row_depth[in_matrix], minlength=depths)
        """The size of one node at each depth, in which a column counts as one more nonzero."""
        self.nonzeros += np.bincount(self._depth[self._free], minlength=depths)
        self.integers = np.bincount(self._depth[self._free & self._integer], minlength=depths)
        """The integer decisions of one node at each depth."""
        self.is_linear = not (self.integers.any() or len(self._squared))
        priced = self._cost.where(np.append(self._free, False)[self._cost.decision])
        random = np.append(self._rows.random, priced.random)
        self.entries = np.unique(random[random != NONE])
        """The random values that matter to the free decisions."""

    def on(self, tree: Tree, typical: tuple[Floats, Floats], *, relaxed: bool) -> RemainingProgram:
        """The program on a tree. If `relaxed`, only the integers of the root are kept whole."""
        counts, (passing, mass) = tree.counts, tree.nodes()
        first_node = starts(counts)
        free = np.flatnonzero(self._free)
        free = free[np.argsort(self._depth[free], kind="stable")]
        # The copies are numbered after the model's decisions, so that the given ones keep theirs.
        first_copy = np.zeros(len(self._free), dtype=np.int64)
        first_copy[free] = self._declared + starts(counts[self._depth[free]])[:-1]

        def copied(terms: Terms, depth: Ints) -> tuple[Terms, Ints]:
            """Each term once in each node of its depth, and those nodes. `row` is left as it is."""
            term, place = runs(counts[depth])
            terms, node = terms.where(term), first_node[depth[term]] + place
            scenario, decision, random = passing[node], terms.decision.copy(), terms.random.copy()
            chosen = np.append(self._free, False)[decision]
            owner = tree.node[self._depth[decision[chosen]], scenario[chosen]]
            decision[chosen] = first_copy[decision[chosen]] + owner
            unseen, value = np.append(self._random_depth, 0)[random] > 0, terms.value.copy()
            value[unseen] *= tree.xi[scenario[unseen], random[unseen]]
            random[unseen] = NONE
            return replace(terms, decision=decision, random=random, value=value), node

        copies = counts[self._row_depth]
        rows, node = copied(self._rows, self._row_depth[self._rows.row])
        row = starts(copies)[rows.row] + node - first_node[self._row_depth[rows.row]]
        rows = Terms.summed(int(copies.sum()), row, rows.decision, rows.random, rows.value)
        cost, node = copied(self._cost, self._cost.levels(self._depth, self._random_depth))
        cost = Terms.summed(1, cost.row, cost.decision, cost.random, cost.value * mass[node])

        owner, place = runs(counts[self._depth[free]])
        original, depth = free[owner], self._depth[free[owner]]
        columns = Free(
            numbers=self._declared + np.arange(len(original)),
            lower=self._lower[original],
            upper=self._upper[original],
            integer=self._integer[original] & ((depth == 0) | (not relaxed)),
            curvature=np.isin(original, self._squared) * mass[first_node[depth] + place],
        )
        return RemainingProgram.of(rows, np.repeat(self._equal, copies), cost, columns, typical)

    def later_rows(self, tree: Tree) -> Bools:
        """Which rows of the program on a tree are constraints of stages after the first."""
        return np.repeat(self._later, tree.counts[self._row_depth])

    def _hold_free_decisions(self, rows: Terms) -> Bools:
        return highest(rows.row, np.append(self._free, False)[rows.decision], rows.size)

    def _depths_of(self, rows: Terms) -> Ints:
        return highest(rows.row, rows.levels(self._depth, self._random_depth), rows.size)

    def _add_decisions(self, depth: Ints, lower: float) -> Ints:
        new = len(self._free) + np.arange(len(depth))
        self._free = np.pad(self._free, (0, len(new)), constant_values=True)
        self._depth = np.append(self._depth, depth)
        self._lower = np.pad(self._lower, (0, len(new)), constant_values=lower)
        self._upper = np.pad(self._upper, (0, len(new)), constant_values=np.inf)
        return new

    def _add_rows(self, rows: Terms, equal: bool) -> None:
        self._rows = Terms.stack([self._rows, rows])
        self._equal = np.pad(self._equal, (0, rows.size), constant_values=equal)

    def _add_squares(self, squares: Terms) -> Ints:
        """Returns the new decisions s."""
        squares = squares.rows(self._hold_free_decisions(squares))
        new = self._add_decisions(self._depths_of(squares), -np.inf)
        self._add_rows(squares.plus(np.arange(squares.size), new, -1.0), equal=True)
        return new

    def _add_risk(self, weight: float, level: float, loss: Terms) -> None:
        new, prices = self._add_decisions(np.zeros(1, dtype=np.int64), -np.inf), [weight]
        if level < 1:
            new = np.append(new, self._add_decisions(self._depths_of(loss), 0.0))
            prices.append(weight / (1 - level))
        self._add_rows(loss.times(-1.0).plus(0 * new, new, 1.0), equal=False)
        self._cost = self._cost.plus(0 * new, new, np.array(prices))
