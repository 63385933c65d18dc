"""From a point to its cell and branch at each level."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from foldwise.arrays import Floats, Ints, Sparse, starts

Path: TypeAlias = tuple[tuple[int, bool], ...]
"""Splits, and whether a cell lies above each."""


@dataclass(frozen=True, eq=False)
class Lookup:
    """Finds the node that a point is in at each level.

    A *point* is xi followed by one outcome number for each source (0 unless the source is finite).
    A node is a cell together with a branch of the enumerated sources; its number is
    `cell * branches[level] + branch`.
    """

    cells: Ints
    """(levels + 1,) the number of cells at each level."""
    entry: Ints
    """For the cells of all levels but the last, end to end: where the search for the next level's
    cell begins. A link s >= 0 is split s, and a link s < 0 is cell ~s of the next level."""
    split_weights: Sparse
    """(splits, point size)"""
    split_at: Floats
    split_links: Ints
    """(splits, 2) the link to follow if `weights @ point <= at`, and the link otherwise."""
    branches: Ints
    """(levels + 1,) the number of branches at each level."""
    enumerated: Ints
    """The places in a point of the enumerated sources' outcome numbers."""
    branch_first: Ints
    """The column of `branch_share` for each enumerated source's outcome 0."""
    branch_share: Ints
    """(levels + 1, outcomes) what each outcome adds to the branch number at each level."""

    def nodes(self, points: Floats) -> Ints:
        """(points, levels + 1) node numbers."""
        columns = points[:, self.enumerated].astype(np.int64) + self.branch_first
        nodes = np.zeros((len(points), len(self.cells)), dtype=np.int64)
        cell, first = np.zeros(len(points), dtype=np.int64), 0
        for level in range(1, len(self.cells)):
            cell = self._descend(self.entry[first + cell], points)
            first += self.cells[level - 1]
            branch = self.branch_share[level][columns].sum(axis=1)
            nodes[:, level] = cell * self.branches[level] + branch
        return nodes

    def paths(self, level: int) -> Iterator[tuple[tuple[int, ...], Path]]:
        """Each cell of a level: its number at every level so far, and the splits on the way."""
        first = starts(self.cells)
        waiting: list[tuple[int, tuple[int, ...], Path]] = [(~0, (), ())]
        while waiting:
            link, cells, path = waiting.pop()
            if link >= 0:
                for above in (True, False):
                    onward = int(self.split_links[link, int(above)])
                    waiting.append((onward, cells, (*path, (link, above))))
            elif len(cells) < level:
                waiting.append((int(self.entry[first[len(cells)] + ~link]), (*cells, ~link), path))
            else:
                yield (*cells, ~link), path

    def _descend(self, link: Ints, points: Floats) -> Ints:
        while len(open_ := np.flatnonzero(link >= 0)):
            split = link[open_]
            weights = self.split_weights[split].tocoo()
            value = np.bincount(
                weights.row, weights.data * points[open_[weights.row], weights.col], len(open_)
            )
            link[open_] = self.split_links[split, (value > self.split_at[split]).astype(np.int64)]
        return ~link
