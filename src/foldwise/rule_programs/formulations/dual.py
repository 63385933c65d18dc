"""The dual side: a relaxation that every policy meets. Its value is a lower bound.

For any feasible policy take its means v0 = E[v], and for each test function w_j of each block the
weighted means y_j = E[v w_j] / E[w_j]. A variable that does not see the block has y_j = v0.

    equalities    A y_j + (random terms at the block's weighted mean) = 0,   and the same for v0
    inequalities  sign y_j + margin >= 0
    dependencies  sum_j dependencies[j, k] E[w_j] y_j = v0 for k = 0, and 0 otherwise

So each test function is one copy of the model. With an exact hull the inequality is stronger: the
moments of its slack are a nonnegative mix of the hull's vertices.

All of this needs the blocks on a path to be independent, and each to lie within one level.
"""

import numpy as np

from foldwise.arrays import Floats, Ints, runs, starts, totals
from foldwise.rule_programs.formulations.assembly import BLOCK, ONE, PAIR
from foldwise.rule_programs.formulations.side import Functions, Side, numbered, tier_at


class Dual(Side):
    """The relaxation's program, and the way from its solution to the inequalities' multipliers."""

    def _build(self) -> None:
        layout, pairs, standard = self.layout, self.pairs, self.layout.standard
        lower, upper = (bound[layout.variable] for bound in standard.bounds)
        # A whole-number decision has a whole mean only if nothing before it is still uncertain.
        uncertain_from = self.stack.level.min(initial=len(layout.tree.count))
        integer = standard.integer[layout.variable] & (layout.level < uncertain_from)
        self.base = self.assembly.columns(
            len(lower), tier_at(layout.level), lower, upper, integer=integer
        )
        copy = pairs.copy[pairs.slot_pair]
        self._outer = ~self.stack.exact[pairs.kind[pairs.slot_pair]]
        self.slot_column = self.assembly.columns(
            len(copy),
            PAIR,
            np.where(self._outer, lower[copy], -np.inf),
            np.where(self._outer, upper[copy], np.inf),
        )
        self._weight = self.stack.weight[pairs.slot_function]
        self._tested: list[tuple[Ints, Ints, Ints, Floats]] = []
        """Rows that test an inequality with a slot's function: row, inequality, slot, factor."""
        self._averaged: list[tuple[Ints, Ints]] = []
        """Rows that test an inequality with the constant: row, inequality."""
        self._add_dependencies()
        self._add_equalities()
        self._add_inequalities()

    def _add_dependencies(self) -> None:
        """Tie each pair's weighted means to the variable's mean, and to each other."""
        pairs = self.pairs
        rows, first = (
            self.assembly.rows(int(pairs.dependencies.sum()), PAIR, equal=True),
            starts(pairs.dependencies),
        )
        at = self.stack.dependencies.of(pairs.kind)
        slot = pairs.first[at.owner] + at.row
        self._add_slots(rows[first[at.owner] + at.column], slot, at.value * self._weight[slot])
        self.assembly.add(rows[first[:-1]], self.base[pairs.copy], -1.0)

    def _add_equalities(self) -> None:
        """Test each equality with the constant and with each basis function.

        Test functions outside the basis are left out, since the dependencies imply their rows.
        """
        pairs, laid, (rows, pair, value) = self.pairs, self.layout.equalities, self.layout.links
        base_rows = self._add_base_equalities()
        basis = self.stack.basis[rows.slot_function]
        slot_row = numbered(basis, self.assembly.rows(int(basis.sum()), BLOCK, equal=True))

        def add_to_copies(row_pair: Ints, column: Ints, values: Floats) -> None:
            owner, _, slot = rows.slots(row_pair)
            self._add_where(slot_row[slot], column[owner], values[owner])

        link_row = rows.place[: len(pair)]
        link, place, slot = pairs.slots(pair)
        self._add_where(
            slot_row[rows.first[link_row[link]] + place], self.slot_column[slot], value[link]
        )
        row_slot, column, factor = self._deviations(self.stack.centres)
        self._add_where(slot_row[row_slot], column, factor)
        # Each copy of a row has the random terms of the row itself.
        term, row_pair = rows.of(laid.gross.row)
        owner, _, slot = rows.slots(row_pair)
        written = slot_row[slot] >= 0
        gross = laid.gross.where(term[owner[written]])
        self._add_gross(slot_row[slot[written]], gross.decision, gross.value)

        # A tested row also holds the variables that do not see the block, at their means. They can
        # be written out (`direct`). Or, by the base row, they sum to minus the means of those that
        # do see it. Each row takes whichever form has fewer terms.
        length = np.diff(laid.matrix.indptr)[rows.copy]
        direct = length <= 2 * np.bincount(link_row, minlength=rows.size)
        self._equalities = base_rows, slot_row, direct
        rest = ~direct[link_row]
        add_to_copies(link_row[rest], self.base[pairs.copy[pair[rest]]], -value[rest])
        chosen = np.flatnonzero(direct)
        add_to_copies(chosen, np.full(len(chosen), ONE), laid.constant[rows.copy[chosen]])
        entries = laid.matrix[rows.copy[chosen]].tocoo()
        row_pair, copy = chosen[entries.row], entries.col.astype(np.int64)
        blind = pairs.find(copy, rows.block[row_pair]) < 0
        add_to_copies(row_pair[blind], self.base[copy[blind]], entries.data[blind])

    def _add_inequalities(self) -> None:
        """Add the inequalities that are not simply bounds on columns.

        Those are the ones with a decision in their margin, and those on a block with an exact hull.
        """
        pairs, inequalities = self.pairs, self.layout.standard.inequalities
        number, copy, _ = self.layout.inequalities
        moving = inequalities.moving[number]
        inequality, pair = pairs.of(copy)
        alone = np.bincount(inequality, minlength=len(number)) == 0
        self._add_averaged(np.flatnonzero(moving & alone), equal=False)

        exact = self.stack.exact[pairs.kind[pair]]
        outer = moving[inequality] & ~exact
        owner, _, slot = pairs.slots(pair[outer])
        self._add_tested(inequality[outer][owner], slot, np.ones(len(slot)), equal=False)

        inequality, pair = inequality[exact], pair[exact]
        vertices = self.stack.vertices.height[pairs.kind[pair]]
        mixes, first = self.assembly.columns(int(vertices.sum()), PAIR, 0.0), starts(vertices)
        self.assembly.add(
            self._add_averaged(inequality, equal=True)[runs(vertices)[0]], mixes, -1.0
        )
        owner, _, slot = pairs.slots(pair)
        basis = self.stack.basis[pairs.slot_function[slot]]
        owner, slot = owner[basis], slot[basis]
        rows = numbered(basis, self._add_tested(inequality[owner], slot, self._weight[slot], True))
        at = self.stack.vertices.of(pairs.kind[pair])
        row = rows[starts(pairs.functions[pair])[at.owner] + at.column]
        self._add_where(row, mixes[first[at.owner] + at.row], -at.value)

    def _add_averaged(self, inequality: Ints, equal: bool) -> Ints:
        """Rows that hold the mean slack of inequalities."""
        number, copy, _ = self.layout.inequalities
        tier = PAIR if equal else tier_at(self.layout.level[copy[inequality]])
        rows = self.assembly.rows(len(inequality), tier, equal=equal)
        sign = self.layout.standard.inequalities.sign[number[inequality]]
        self.assembly.add(rows, self.base[copy[inequality]], sign)
        self._add_margins(rows, inequality)
        self._averaged.append((rows, inequality))
        return rows

    def _add_tested(self, inequality: Ints, slot: Ints, factor: Floats, equal: bool) -> Ints:
        """Rows that hold `factor` times the weighted mean slack of inequalities."""
        rows = self.assembly.rows(len(inequality), PAIR, equal=equal)
        sign = self.layout.standard.inequalities.sign[self.layout.inequalities[0][inequality]]
        self._add_slots(rows, slot, sign * factor)
        self._add_margins(rows, inequality, factor)
        self._tested.append((rows, inequality, slot, factor))
        return rows

    def _add_mean(self, row: Ints, copy: Ints, value: Floats) -> None:
        self.assembly.add(row, self.base[copy], value)

    def _add_covariance(self, row: Ints, pair: Ints, entry: Ints, value: Floats) -> None:
        # xi - mean = sum_j retraction_j w_j, so a random cost is evaluated at the hats' peaks.
        at = self.stack.retraction.rows(entry)
        slot = self.pairs.first[pair[at.owner]] + at.column
        self._add_slots(row[at.owner], slot, value[at.owner] * at.value * self._weight[slot])

    def _variance_factor(self, kind: int) -> Floats:
        """The variance of the projection of v on the test functions, which is at most v's own."""
        weight, deviation, values, vectors = self._correlations(kind)
        dependencies = self.stack.dependencies.of(np.array([kind]))
        constant = np.bincount(
            dependencies.row, dependencies.value * (dependencies.column == 0), len(weight)
        )
        # Cov(v, w_j) = E[w_j] (y_j - v0), with v0 written through the first dependency.
        covariance = np.diag(weight) - np.outer(weight, constant * weight)
        return (vectors.T / deviation) @ covariance / np.sqrt(values)[:, None]

    def equality_multipliers(self, of_rows: Floats) -> Functions:
        """The multiplier of each copy of an equality as a function of the outcome, given the
        multipliers of the program's rows."""
        (base_rows, slot_row, direct), rows = self._equalities, self.layout.links[0]
        slot = np.flatnonzero(slot_row >= 0)
        pair, value = rows.slot_pair[slot], of_rows[slot_row[slot]] * self.unit
        # A row that is not `direct` is the tested equality minus the base row.
        means = totals(rows.copy[pair], value * ~direct[pair], len(base_rows))
        slopes = value / self.stack.weight[rows.slot_function[slot]]
        constant = of_rows[base_rows] * self.unit - means
        return self._functions(constant, rows.copy[pair], slot, slopes, rows)

    def multipliers(self, of_rows: Floats) -> Functions:
        """The multiplier of each copy of an inequality as a function of the outcome, given the
        multipliers of the program's rows."""
        pairs, inequalities = self.pairs, self.layout.standard.inequalities
        number, copy, _ = self.layout.inequalities
        sign, is_bound = inequalities.sign[number], ~inequalities.moving[number]
        reduced = self.program.cost - of_rows @ self.program.matrix
        constant = is_bound * np.maximum(sign * reduced[self.base[copy]], 0.0)
        for rows, inequality in self._averaged:
            np.add.at(constant, inequality, of_rows[rows])

        inequality, pair = pairs.of(copy)
        owner, _, slot = pairs.slots(pair)
        inequality = inequality[owner]
        on_bound = np.maximum(sign[inequality] * reduced[self.slot_column[slot]], 0.0)
        parts = [(inequality, slot, on_bound * (is_bound[inequality] & self._outer[slot]))]
        parts += [(item, at, of_rows[rows] * factor) for rows, item, at, factor in self._tested]
        inequality, slot, value = (np.concatenate(part) for part in zip(*parts, strict=True))
        value = value / self._weight[slot]
        return self._functions(constant * self.unit, inequality, slot, value * self.unit)
