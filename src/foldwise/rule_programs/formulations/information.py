"""Which variables can gain from seeing which random values, and the program size that follows.

Join two variables if they share an equality and are both late enough to see a block. If no variable
joined to v meets the block in an equality or a random cost, then averaging them all over the block
keeps every row and the cost. So v need not see the block, on either side.
"""

import numpy as np
from scipy import sparse

from foldwise import deadline
from foldwise.arrays import Floats, Ints, Sparse, starts, totals
from foldwise.canonical.space import Space
from foldwise.canonical.standard import Standard
from foldwise.canonical.terms import NONE, Terms
from foldwise.rule_programs.cells.tree import Tree
from foldwise.size_limits import limits

_NOT_WORTH_IT = 300
"""With so few variables times groups, finding the joins costs more than it saves."""
REMEDY = "Use fewer breakpoints, or give them only to the random values that matter."


class InformationSets:
    """The variables that see each group of random entries. Answers are kept between solves."""

    def __init__(self, standard: Standard, space: Space) -> None:
        self._standard, self._space = standard, space
        lower, upper = standard.bounds
        self._free = lower != upper
        self._known: dict[tuple[int, ...], Ints] = {}
        held = standard.equalities.decision
        self._terms = 2 + totals(held + 1, np.ones(len(held)), standard.size + 1)[1:]

    def seen_by(self, tree: Tree) -> Sparse:
        """(groups, variables) with an entry where the variable sees the tree's group."""
        stack, standard = tree.stack, self._standard
        level = stack.group_level
        new = np.array([group not in self._known for group in stack.groups], dtype=bool)
        for now in np.unique(level[new]):
            deadline.check()
            groups = [stack.groups[number] for number in np.flatnonzero(new & (level == now))]
            late = self._free & (standard.level >= now)
            if standard.size * len(stack.groups) <= _NOT_WORTH_IT:
                self._known.update(dict.fromkeys(groups, np.flatnonzero(late)))
            else:
                telling = [self._revealed_by(group) for group in groups]
                self._known.update(zip(groups, self._joined(telling, late), strict=True))
        rows = [self._known[group] for group in stack.groups]
        pointer = starts(np.array([len(row) for row in rows], dtype=np.int64))
        columns = np.concatenate([np.zeros(0, dtype=np.int64), *rows])
        return sparse.csr_array(
            (np.ones(len(columns)), columns, pointer), shape=(len(rows), standard.size)
        )

    def nonzeros(self, tree: Tree, seen_by: Sparse) -> float:
        """About how many nonzeros either program has."""
        stack, kind = tree.stack, tree.block_kind
        per_function = self.per_function(tree, seen_by)
        functions = stack.size + stack.vertices.height + stack.size * stack.faces / 4
        if self._standard.curvature.any():
            functions = functions + stack.size**2 * float((self._standard.curvature > 0).mean())
        lifted = float(functions[kind] @ per_function[stack.group[kind]])
        return lifted + self.plain_nonzeros(tree.count.astype(float))

    def per_function(self, tree: Tree, seen_by: Sparse) -> Floats:
        """For each group, about how many nonzeros one test function of one block brings."""
        total = seen_by @ (self._terms * tree.count[self._standard.level])
        return total / tree.count[tree.stack.group_level]

    def by_level(self, tree: Tree) -> Floats:
        """For each level, about how many nonzeros its nodes have before any lifting."""
        return totals(self._standard.level, self._terms, len(tree.count)) * tree.count

    def plain_nonzeros(self, nodes: Floats) -> float:
        """About how many nonzeros a tree with no blocks and so many nodes at each level gives."""
        standard = self._standard
        rows = nodes[standard.equality_level[standard.equalities.row]].sum()
        return float(rows + nodes[standard.level].sum())

    def _revealed_by(self, group: tuple[int, ...]) -> tuple[int, ...]:
        """The entries that a group gives information about. The entries of a set constrain each
        other, so one of them reveals something of all."""
        space = self._space
        if not space.in_set[group[0]]:
            return group
        return tuple(space.sources[space.source_of[group[0]]].entries.tolist())

    def _joined(self, groups: list[tuple[int, ...]], late: np.ndarray) -> list[Ints]:
        """For each group, the `late` variables that a chain of equalities joins to one of its
        entries."""
        from scipy.sparse.csgraph import connected_components

        standard, equalities = self._standard, self._standard.equalities
        size = standard.size + equalities.size
        edges = equalities.where(np.append(late, False)[equalities.decision])
        graph = _pattern(edges.decision, standard.size + edges.row, (size, size))
        parts, part = connected_components(graph, directed=False)

        random_costs = Terms.stack([standard.cost, standard.means])
        random_costs = random_costs.where(
            (random_costs.random != NONE) & np.append(late, False)[random_costs.decision]
        )
        random = equalities.where(equalities.random != NONE)
        entries = len(standard.random_level)
        meets = _pattern(
            np.concatenate([random_costs.random, random.random]),
            np.concatenate([part[random_costs.decision], part[standard.size + random.row]]),
            (entries, parts),
        )
        touched = _members(groups, entries) @ meets
        variables = np.flatnonzero(late)
        pairs = totals(part[variables], np.ones(len(variables)), parts)[touched.indices].sum()
        limits.check(
            "nonzeros", 2 * pairs, "Even the affine rules' program", "Use a smaller model."
        )
        seen = touched @ _pattern(part[variables], variables, (parts, standard.size))
        seen.sort_indices()
        return np.split(seen.indices.astype(np.int64), seen.indptr[1:-1])


def seen_in(dependence: Sparse, groups: list[tuple[int, ...]]) -> Sparse:
    """For lean rules: a (groups, variables) matrix with a nonzero where the variable depends on any
    entry of the group, given the (entries, variables) matrix `dependence`."""
    seen = sparse.csr_array(_members(groups, dependence.shape[0]) @ dependence > 0, dtype=float)
    seen.sort_indices()
    return seen


def _members(groups: list[tuple[int, ...]], entries: int) -> Sparse:
    """(groups, entries) with a nonzero where the entry is in the group."""
    owner = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    return _pattern(
        owner,
        np.array([entry for group in groups for entry in group], dtype=int),
        (len(groups), entries),
    )


def _pattern(row: Ints, column: Ints, shape: tuple[int, int]) -> Sparse:
    return sparse.csr_array((np.ones(len(row)), (row, column)), shape=shape)
