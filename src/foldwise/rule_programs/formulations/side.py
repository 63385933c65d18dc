"""What the two bounding programs have in common."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints, Sparse, starts
from foldwise.lp.program import Program
from foldwise.rule_programs.cells.stack import Pile
from foldwise.rule_programs.formulations.assembly import NODE, OBJECTIVE, ONE, PAIR, ROOT, Assembly
from foldwise.rule_programs.formulations.layout import Layout, Pairs


class Functions(NamedTuple):
    """Functions `constant + slopes @ w`, where w holds the test functions of every block."""

    constant: Floats
    slopes: Sparse


class Side(ABC):
    """A bounding program. Its first columns, `base`, belong to the copies of the variables."""

    base: Ints
    slot_column: Ints
    """The column of each slot of each variable's pair, or -1 if it has none."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.pairs, self.stack = layout, layout.pairs, layout.tree.stack
        self.assembly = Assembly()
        self._build()
        self._add_means()
        self._add_squares()
        # Costs in a large tree are weighted by small probabilities, so they are scaled back up.
        factor = 2.0 ** (int(layout.tree.count[-1]).bit_length() // 2)
        self.program: Program = self.assembly.program(factor)
        self.unit = layout.standard.cost_unit / factor
        """The form's objective is the program's times this."""
        del self.assembly

    @abstractmethod
    def _build(self) -> None:
        """Add the variables, the equalities and the inequalities."""

    @abstractmethod
    def _add_mean(self, row: Ints, copy: Ints, value: Floats) -> None:
        """Add `value * E[copy]` to each row, the mean being taken within the copy's node."""

    @abstractmethod
    def _add_covariance(self, row: Ints, pair: Ints, entry: Ints, value: Floats) -> None:
        """Add `value * Cov(the pair's variable, the block's entry)` to each row."""

    @abstractmethod
    def _variance_factor(self, kind: int) -> Floats:
        """F with variance = |F @ slots|^2, for a variable's pair with a block of this kind."""

    def _add_base_equalities(self) -> Ints:
        """Add the equalities with every random value at its mean in the node. Returns their
        rows."""
        laid = self.layout.equalities
        rows = self.assembly.rows(
            len(laid.constant), tier_at(self.layout.equality_level), equal=True
        )
        entries = laid.matrix.tocoo()
        self.assembly.add(rows[entries.row], self.base[entries.col], entries.data)
        self.assembly.add(rows, ONE, laid.constant)
        self._add_gross(rows[laid.gross.row], laid.gross.decision, laid.gross.value)
        return rows

    def _add_gross(self, row: Ints, copy: Ints, size: Floats) -> None:
        """Record the size of random terms on copies of variables, or on none."""
        self.assembly.add_gross(row, np.append(self.base, ONE)[copy], size)

    def _add_margins(self, rows: Ints, inequality: Ints, factor: Floats | None = None) -> None:
        """Add the margin of an inequality's copy, times a factor, to each row."""
        entries = self.layout.inequalities[2][inequality].tocoo()
        value = entries.data if factor is None else entries.data * factor[entries.row]
        self.assembly.add(rows[entries.row], np.append(self.base, ONE)[entries.col], value)

    def _deviations(self, by_function: Pile) -> tuple[Ints, Ints, Floats]:
        """The random terms of the equalities, as entries: the equality's slot, the column and the
        value. `by_function` gives the value of each random entry at each test function."""
        (rows, linked, _), moving = self.layout.links, self.layout.equalities.deviations
        pair = rows.place[len(linked) :]
        at = by_function.rows(moving.entry).within(rows.functions[pair])
        return (
            rows.first[pair[at.owner]] + at.column,
            np.append(self.base, ONE)[moving.copy[at.owner]],
            moving.value[at.owner] * at.value,
        )

    def _add_where(self, row: Ints, column: Ints, value: Floats) -> None:
        """Add entries, except in rows that were left out."""
        keep = row >= 0
        self.assembly.add(row[keep], column[keep], value[keep])

    def _add_means(self) -> None:
        """Add the objective's linear part, and the rows that define expectations."""
        standard = self.layout.standard
        defined = self.assembly.rows(standard.means.size, ROOT, equal=True)
        for terms, rows in ((standard.cost, np.array([OBJECTIVE])), (standard.means, defined)):
            laid = self.layout.averaged(terms)
            entries, moving = laid.matrix.tocoo(), laid.deviations
            self.assembly.add(rows, ONE, laid.constant)
            self._add_mean(rows[entries.row], entries.col, entries.data)
            self._add_gross(rows[laid.gross.row], laid.gross.decision, laid.gross.value)
            # A variable that does not see an entry's block is independent of the entry.
            pair = self.pairs.find(moving.copy, moving.block)
            seen = pair >= 0
            self._add_covariance(
                rows[moving.row[seen]], pair[seen], moving.entry[seen], moving.value[seen]
            )

    def _add_squares(self) -> None:
        """Add the squares in the objective. E v^2 is the square of the mean, plus one variance for
        each block."""
        layout, pairs = self.layout, self.pairs
        curvature = layout.standard.curvature[layout.variable] * layout.probability
        copy = np.flatnonzero(curvature)
        if not len(copy):
            return
        self._add_mean(self._squared(curvature[copy], NODE), copy, np.ones(len(copy)))
        pair = pairs.of(copy)[1]
        kinds, kind = np.unique(pairs.kind[pair], return_inverse=True)
        factors = Pile([self._variance_factor(int(number)) for number in kinds])
        height = factors.height[kind]
        rows = self._squared(np.repeat(curvature[pairs.copy[pair]], height), PAIR)
        at = factors.of(kind).within(pairs.functions[pair])
        self._add_slots(
            rows[starts(height)[at.owner] + at.row],
            pairs.first[pair[at.owner]] + at.column,
            at.value,
        )

    def _squared(self, curvature: Floats, tier: int) -> Ints:
        """New rows, whose values are squared in the objective."""
        rows = self.assembly.rows(len(curvature), tier, equal=True)
        self.assembly.add(
            rows, self.assembly.columns(len(curvature), PAIR, curvature=curvature), -1.0
        )
        return rows

    def _add_slots(self, row: Ints, slot: Ints, value: Floats) -> None:
        column = self.slot_column[slot]
        keep = column >= 0
        self.assembly.add(row[keep], column[keep], value[keep])

    def _correlations(self, kind: int) -> tuple[Floats, Floats, Floats, Floats]:
        """The means and standard deviations of a kind's test functions, and the positive
        eigenvalues of their correlation matrix with their eigenvectors."""
        weight = self.stack.weight[self.stack.first[kind] : self.stack.first[kind + 1]]
        covariance = self.stack.covariance(kind)
        deviation = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
        values, vectors = np.linalg.eigh(covariance / np.outer(deviation, deviation))
        positive = values > 1e-11
        return weight, deviation, values[positive], vectors[:, positive]

    def _functions(
        self, constant: Floats, item: Ints, slot: Ints, value: Floats, pairs: Pairs | None = None
    ) -> Functions:
        """Functions from their coefficients on the slots of some `pairs`, or the variables'."""
        first, pairs = starts(self.stack.size[self.layout.tree.block_kind]), pairs or self.pairs
        column = first[pairs.block[pairs.slot_pair[slot]]] + pairs.slot_place[slot]
        shape = (len(constant), int(first[-1]))
        return Functions(constant, sparse.csr_array((value, (item, column)), shape=shape))


def tier_at(level: Ints) -> Ints:
    """The tier of what belongs to a node of each level, and to no block."""
    return np.where(level > 0, NODE, ROOT)


def numbered(keep: Bools, numbers: Ints) -> Ints:
    """The numbers, spread over the places that are kept, with -1 elsewhere."""
    result = np.full(len(keep), -1)
    result[keep] = numbers
    return result
