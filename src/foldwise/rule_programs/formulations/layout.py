"""The standard form laid out on a tree: the index work that both programs share.

A *copy* is a variable, row or random entry in one node. A *pair* is a copy and a block that it
depends on. A pair has one *slot* for each test function of the block that is known at its level.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints, Sparse, find, runs, starts
from foldwise.canonical.standard import Standard
from foldwise.canonical.terms import NONE, Terms
from foldwise.rule_programs.cells.tree import Tree


class Pairs:
    """Copies paired with blocks, sorted by copy."""

    def __init__(self, tree: Tree, copy: Ints, block: Ints, copy_level: Ints) -> None:
        self._blocks = max(len(tree.block_kind), 1)
        self._keys, self.place = np.unique(copy * self._blocks + block, return_inverse=True)
        self.copy, self.block = np.divmod(self._keys, self._blocks)
        self.kind = tree.block_kind[self.block]
        self.size = len(self._keys)
        self.functions = tree.stack.functions_known(self.kind, copy_level[self.copy])
        self.dependencies = tree.stack.dependencies_known(self.kind, copy_level[self.copy])
        self.first = starts(self.functions)
        self.slot_pair, self.slot_place = runs(self.functions)
        self.slot_function = tree.stack.first[self.kind[self.slot_pair]] + self.slot_place

    def find(self, copy: Ints, block: Ints) -> Ints:
        """The number of each pair, or -1."""
        wanted = np.where((copy >= 0) & (block >= 0), copy * self._blocks + block, -1)
        return find(self._keys, wanted)

    def of(self, copy: Ints) -> tuple[Ints, Ints]:
        """All pairs of these copies. For each: the index into `copy`, and the pair's number."""
        begin = np.searchsorted(self.copy, copy)
        owner, place = runs(np.searchsorted(self.copy, copy, side="right") - begin)
        return owner, begin[owner] + place

    def slots(self, pair: Ints) -> tuple[Ints, Ints, Ints]:
        """All slots of these pairs. For each: the index into `pair`, its position within that pair,
        and its number among all slots."""
        owner, place = runs(self.functions[pair])
        return owner, place, self.first[pair][owner] + place


class Deviations(NamedTuple):
    """Terms `value * (xi - its mean in the node) * copy`, where the copy may be NONE."""

    row: Ints
    copy: Ints
    block: Ints
    entry: Ints
    """The random entry, as the stack numbers it."""
    value: Floats


class Laid(NamedTuple):
    """Rows laid out over the copies of the variables.

    `matrix` and `constant` are the rows with each random value at its mean in the node.
    `deviations` has what the random values add to that.
    """

    matrix: Sparse
    constant: Floats
    deviations: Deviations
    gross: Terms
    """The terms that have a random factor, each with its size for a value."""


@dataclass(frozen=True, eq=False)
class Layout:
    """A standard form on a tree, in which only the variables marked `adaptive` see blocks."""

    standard: Standard
    tree: Tree
    seen_by: Sparse
    adaptive: Bools

    @cached_property
    def first(self) -> Ints:
        """Each variable's first copy, and then the number of copies."""
        return starts(self.tree.count[self.standard.level])

    @cached_property
    def variable(self) -> Ints:
        """The variable of each copy."""
        return self.tree.copies(self.standard.level)[0]

    @cached_property
    def level(self) -> Ints:
        return self.standard.level[self.variable]

    @cached_property
    def probability(self) -> Floats:
        """The probability of each copy's node."""
        node = np.arange(len(self.variable)) - self.first[self.variable]
        return self.tree.probability[self.tree.first[self.level] + node]

    @cached_property
    def pairs(self) -> Pairs:
        """The copies of variables, with the blocks that they see."""
        group, variable = (part.astype(np.int64) for part in self.seen_by.tocoo().coords)
        keep = self.adaptive[variable]
        group, variable = group[keep], variable[keep]
        owner, node, block = self._blocks_above(group, self.standard.level[variable])
        return Pairs(self.tree, self.first[variable[owner]] + node, block, self.level)

    @cached_property
    def equalities(self) -> Laid:
        terms, level = self.standard.equalities, self.standard.equality_level
        first = starts(self.tree.count[level])
        term, node = self.tree.copies(level[terms.row])
        row = terms.row[term]
        return self._laid(terms.where(term), level[row], node, first[row] + node, first[-1], 1.0)

    @cached_property
    def equality_level(self) -> Ints:
        level = self.standard.equality_level
        return np.repeat(level, self.tree.count[level])

    @cached_property
    def links(self) -> tuple[Pairs, Ints, Floats]:
        """Where the variables' pairs enter the equalities. Each such occurrence is a *link*.

        Returns the pairs of equalities with blocks, and for each link the variable's pair and its
        coefficient. The `place` of the first gives the equality's pair for each link, and after
        those for each of the equalities' `Deviations`.
        """
        entries, deviations = self.equalities.matrix.tocoo(), self.equalities.deviations
        owner, pair = self.pairs.of(entries.col)
        rows = Pairs(
            self.tree,
            np.concatenate([entries.row[owner], deviations.row]),
            np.concatenate([self.pairs.block[pair], deviations.block]),
            self.equality_level,
        )
        return rows, pair, entries.data[owner]

    @cached_property
    def inequalities(self) -> tuple[Ints, Ints, Sparse]:
        """For each copy of an inequality: the inequality, the variable's copy, and a row of a
        matrix that gives its margin from the copies followed by a 1."""
        inequalities, size = self.standard.inequalities, len(self.variable)
        number, node = self.tree.copies(self.standard.level[inequalities.variable])
        terms = inequalities.margin
        column = np.where(terms.decision == NONE, size, self.first[terms.decision])
        margin = sparse.csr_array((terms.value, (terms.row, column)), shape=(terms.size, size + 1))
        return number, self.first[inequalities.variable[number]] + node, margin[number]

    def averaged(self, terms: Terms) -> Laid:
        """Rows whose terms are summed over their nodes, weighted by probability."""
        level = terms.levels(self.standard.level, self.standard.random_level)
        term, node = self.tree.copies(level)
        weight = self.tree.probability[self.tree.first[level[term]] + node]
        return self._laid(terms.where(term), level[term], node, terms.row[term], terms.size, weight)

    def by_node(self, terms: Terms) -> Laid:
        """One row for each node of each level, with the terms that become known there."""
        level = terms.levels(self.standard.level, self.standard.random_level)
        first = self.tree.first
        term, node = self.tree.copies(level)
        row = first[level[term]] + node
        return self._laid(terms.where(term), level[term], node, row, first[-1], 1.0)

    def _laid(
        self, terms: Terms, level: Ints, node: Ints, row: Ints, size: int, weight: Floats | float
    ) -> Laid:
        """The rows that these terms make. Each term is in the given `node` of the given `level`,
        and its factors are the copies on the path to that node."""

        def copy(index: Ints, levels: Ints, first: Ints) -> Ints:
            above = self.tree.ancestor(level, node, np.append(levels, 0)[index])
            return np.where(index == NONE, NONE, np.append(first, 0)[index] + above)

        decision = copy(terms.decision, self.standard.level, self.first)
        random = copy(terms.random, self.standard.random_level, self.tree.value_first)
        copied = Terms(int(size), row, decision, random, terms.value * weight)
        matrix, constant = copied.at(self.tree.values, len(self.variable))
        block, entry = self._places
        moving = copied.where(block[random] >= 0)
        deviations = Deviations(
            moving.row, moving.decision, block[moving.random], entry[moving.random], moving.value
        )
        uncertain = copied.where(random != NONE)
        sizes = np.abs(uncertain.value) * self.tree.value_sizes[uncertain.random]
        return Laid(matrix, constant, deviations, replace(uncertain, value=sizes))

    @cached_property
    def _places(self) -> tuple[Ints, Ints]:
        """For each copy of a random entry, and then for NONE: its block and its stack number."""
        tree, groups = self.tree, self.tree.stack.groups
        group, column = runs(np.array([len(entries) for entries in groups], dtype=np.int64))
        entry = np.array([entry for entries in groups for entry in entries], dtype=np.int64)
        level = self.standard.random_level[entry]
        group, column, entry, level = (part[level > 0] for part in (group, column, entry, level))
        owner, node, found = self._blocks_above(group, level)
        block, number = np.full((2, len(tree.values) + 1), -1)
        copy = tree.value_first[entry[owner]] + node
        block[copy] = found
        number[copy] = tree.stack.entry_first[tree.block_kind[found]] + column[owner]
        return block, number

    def _blocks_above(self, group: Ints, level: Ints) -> tuple[Ints, Ints, Ints]:
        """For each item, the nodes of its level that have a block of its group on their path."""
        tree, stack = self.tree, self.tree.stack
        nodes = int(tree.count[-1])
        keys = stack.group[tree.block_kind] * nodes + tree.block_node
        order = np.argsort(keys)
        owner, node = tree.copies(level)
        above = tree.ancestor(level[owner], node, stack.group_level[group[owner]])
        place = find(keys[order], group[owner] * nodes + above)
        hit = place >= 0
        return owner[hit], node[hit], order[place[hit]]
