"""The tree that rules give: a node for each cell on each branch, and the blocks in each node.

A node has its own copy of its level's decisions, which see the blocks on the path to it. Given
that path the blocks are independent, because each split concerns one level's values and comes after
the splits of earlier levels. Plain rules are a chain of single nodes. The extensive form is a tree
with no blocks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foldwise import deadline
from foldwise.arrays import Floats, Ints, runs, starts
from foldwise.canonical.directions import Split
from foldwise.canonical.space import Space
from foldwise.policies.piecewise.lookup import Lookup
from foldwise.rule_programs.cells.branches import Branching, branchings, outcomes_of
from foldwise.rule_programs.cells.rules import Cell, Rules
from foldwise.rule_programs.cells.stack import Stack, direction_matrix
from foldwise.rule_programs.lifting.block import Block
from foldwise.rule_programs.lifting.lifter import Lifter


@dataclass(frozen=True, eq=False)
class Tree:
    """Nodes are numbered within their level. `parent` and `probability` run through all levels."""

    count: Ints
    parent: Ints
    probability: Floats
    value_first: Ints
    values: Floats
    """`values[value_first[e] + n]` is the mean of random entry e in node n of its level."""
    value_sizes: Floats
    """The gross size of each of `values`, against which its error is measured."""
    stack: Stack
    block_kind: Ints
    block_node: Ints
    """Each block's node, at the level of its kind."""
    lookup: Lookup

    @cached_property
    def first(self) -> Ints:
        return starts(self.count)

    def copies(self, level: Ints) -> tuple[Ints, Ints]:
        """For items of these levels, one copy in each node: each copy's item and node."""
        return runs(self.count[level])

    def ancestor(self, level: Ints, node: Ints, earlier: Ints) -> Ints:
        """The node at level `earlier` on the path to each node."""
        if self.count[-1] == 1:
            return np.zeros(len(node), dtype=np.int64)
        return self._ancestors[self.first[level] + node, earlier]

    @cached_property
    def _ancestors(self) -> Ints:
        table = np.zeros((self.first[-1], len(self.count)), dtype=np.int64)
        for level in range(1, len(self.count)):
            nodes = slice(self.first[level], self.first[level + 1])
            table[nodes] = table[self.first[level - 1] + self.parent[nodes]]
            table[nodes, level] = np.arange(self.count[level])
        return table


def lifted_sources(space: Space, rules: Rules) -> list[list[int]]:
    """The sources that begin at each level from 1 on, and are not enumerated."""
    by_level: list[list[int]] = [[] for _ in range(len(space.stages) + 1)]
    for source in sorted(set(range(len(space.sources))) - set(rules.enumerated)):
        by_level[space.spans[source, 0]].append(source)
    return by_level[1:]


def cell_blocks(sources: list[list[int]], rules: Rules, lifter: Lifter) -> list[list[list[Block]]]:
    """The blocks of each cell of each level from 1 on, given the sources of each level."""
    if rules.is_split:
        result: list[list[list[Block]]] = []
        for of_level, cells in zip(sources, rules.cells, strict=True):
            result.append([])
            for cell in cells:
                deadline.check()
                result[-1].append(
                    lifter.blocks(of_level, cell.knots, cell.splits) if of_level else []
                )
        return result
    # With no splits a block may span levels. It belongs to the first of them.
    result = [[[]] for _ in sources]
    for block in lifter.blocks(
        [source for of_level in sources for source in of_level], rules.knots
    ):
        result[block.level[0] - 1][0].append(block)
    return result


def grow(space: Space, rules: Rules, blocks: list[list[list[Block]]]) -> Tree:
    """The tree of some rules, given their `cell_blocks`."""
    branching = branchings(space, rules.enumerated)
    branches = np.array([len(level.parent) for level in branching])
    count = branches * [1, *map(len, rules.cells)]
    value_first = starts(count[space.level])
    values = np.repeat(space.centre, count[space.level])
    parents, probabilities, mass = [np.zeros(1, dtype=np.int64)], [np.ones(1)], np.ones(1)
    kinds: dict[Block, int] = {}
    placed: list[tuple[int, int, int]] = []
    for level, (cells, of_level) in enumerate(zip(rules.cells, blocks, strict=True), start=1):
        width, above = int(branches[level]), np.array([cell.parent for cell in cells])
        mass = mass[above]
        for number, in_cell in enumerate(of_level):
            for block in deadline.watched(in_cell):
                mass[number] *= block.mass
                if len(cells) > 1:
                    varying = space.level[block.entries] > 0
                    at = value_first[block.entries[varying], None] + number * width
                    values[at + np.arange(width)] = block.mean[varying, None]
                if block.size > 1:
                    placed.append((kinds.setdefault(block, len(kinds)), number * width, width))
        for entry, on_branches in branching[level].values.items():
            values[value_first[entry] : value_first[entry + 1]] = np.tile(on_branches, len(cells))
        parents.append((above[:, None] * branches[level - 1] + branching[level].parent).ravel())
        probabilities.append(np.outer(mass, branching[level].probability).ravel())
    kind, node, repeats = np.array(placed, dtype=np.int64).reshape(-1, 3).T
    owner, branch = runs(repeats)
    return Tree(
        count=count,
        parent=np.concatenate(parents),
        probability=np.concatenate(probabilities),
        value_first=value_first[:-1],
        values=values,
        value_sizes=np.abs(values) + np.repeat(space.gross, count[space.level]),
        stack=Stack(list(kinds), len(count)),
        block_kind=kind[owner],
        block_node=node[owner] + branch,
        lookup=_lookup(space, rules, branching),
    )


def _lookup(space: Space, rules: Rules, branching: list[Branching]) -> Lookup:
    """The tables by which a policy finds the node of an outcome."""
    splits: list[Split] = []
    links: list[tuple[int, int]] = []

    def link(cells: Sequence[Cell], numbers: list[int], depth: int) -> int:
        """Record the binary tree of splits that leads to these cells, and return its root: the
        number of a split, or the complement `~n` of a cell's number."""
        if len(numbers) == 1:
            return ~numbers[0]
        below, above = (
            link(cells, [n for n in numbers if cells[n].splits[depth].above == side], depth + 1)
            for side in (False, True)
        )
        splits.append(cells[numbers[0]].splits[depth])
        links.append((below, above))
        return len(splits) - 1

    counts, entry = [1, *map(len, rules.cells)], []
    for parents, cells in zip(counts, rules.cells, strict=False):
        children: list[list[int]] = [[] for _ in range(parents)]
        for number, cell in enumerate(cells):
            children[cell.parent].append(number)
        entry += [link(cells, numbers, 0) for numbers in children]
    outcomes = [len(outcomes_of(space, source).points) for source in rules.enumerated]
    return Lookup(
        cells=np.array(counts, dtype=np.int64),
        entry=np.array(entry, dtype=np.int64),
        split_weights=direction_matrix(
            [split.direction for split in splits], space.size + len(space.sources)
        ),
        split_at=np.array([split.at for split in splits], dtype=float),
        split_links=np.array(links, dtype=np.int64).reshape(-1, 2),
        branches=np.array([len(level.parent) for level in branching], dtype=np.int64),
        enumerated=space.size + np.array(rules.enumerated, dtype=np.int64),
        branch_first=starts(np.array(outcomes, dtype=np.int64))[:-1],
        branch_share=np.array([level.share for level in branching], dtype=np.int64),
    )
