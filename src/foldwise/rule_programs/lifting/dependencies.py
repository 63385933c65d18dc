"""The retraction of a block, and the linear dependencies among its test functions.

Each family's hats sum to 1, and each fold or face is a linear function of the axes. On a
continuous distribution there is nothing else. A finite one can add more, found from its outcomes.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from foldwise import deadline
from foldwise.arrays import Bools, Floats, Ints, Sparse
from foldwise.rule_programs.lifting.group import Group
from foldwise.rule_programs.lifting.hats import Family, first_rows, from_triplets, hat_values
from foldwise.rule_programs.lifting.mesh import Mesh, weights_on

_ZERO = 1e-9
"""A combination of functions of height 1 vanishes if its length over all outcomes is below this."""
_MOST_VALUES, _MOST_WORK = 4e7, 1e11
"""The most numbers (320 MB) and multiplications that the dense search for dependencies may take."""


class Dependencies:
    """The dependencies found so far. Each takes one test function out of the basis."""

    def __init__(self, group: Group, families: Sequence[Family], mean: Floats) -> None:
        self._families, self._first = families, first_rows(families)
        sizes = np.diff(self._first)
        self.level: Ints = np.repeat([family.level for family in families], sizes)
        self.basis: Bools = np.ones(len(self.level), dtype=bool)
        self._found: list[tuple[int, Ints, Floats]] = []
        self._one = (np.arange(len(self.level)) < sizes[0]).astype(float)
        """The constant, as the sum of the first family."""

        # An entry minus its mean is the sum of its hats times their centred nodes.
        place, centred = np.zeros(len(self.level), dtype=np.int64), np.zeros(len(self.level))
        for family, span in self._spans():
            if family.is_axis and (entry := family.direction.entries[0]) < group.space.size:
                place[span] = group.columns.searchsorted(entry)
                centred[span] = family.nodes - mean[place[span]]
        rows = np.arange(len(place))
        self.retraction = from_triplets(rows, place, centred, (len(rows), len(group.entries)))

        for family, span in self._spans():
            if family.face is None:
                dependency = -self._one if span.start else self._one.copy()
                dependency[span] = 1.0
                self._add(span.start, dependency)
            if not family.is_axis and family.direction.entries[-1] < group.space.size:
                weights = weights_on(group.columns, family.direction)
                dependency, nodes = -centred * weights[place], family.nodes - weights @ mean
                if family.face is not None:
                    # The hat that was left out equals 1 minus the one that is kept.
                    dependency += nodes[1 - family.face] * self._one
                    nodes = nodes - nodes[1 - family.face]
                dependency[span] = nodes[family.kept]
                self._add(span.stop - 1, dependency)

    def search(self, families: Sequence[Family], mesh: Mesh) -> None:
        """Add the further combinations that vanish at all corners of a mesh, and so on all of it.

        A search that would take too long is skipped. Missing dependencies only weaken the bounds.
        """
        chosen = [span for family, span in self._spans() if family in families]
        if not chosen:
            return
        rows = np.concatenate([np.arange(span.start, span.stop) for span in chosen])
        points = _distinct(mesh.points) if mesh.dimension else mesh.points
        free, count = self.basis[rows], len(points)
        size = count * float(free.sum())
        if size > _MOST_VALUES or size * min(count, free.sum()) > _MOST_WORK:
            return
        rows = rows[free]
        values = hat_values(families, mesh.columns, points)[:, np.flatnonzero(free)].toarray()
        heights = values.max(axis=0)
        table = np.column_stack([np.ones(count), values / heights])
        for column, combination in _dependencies(table, self.level[rows]):
            dependency = combination[0] * self._one
            dependency[rows] += combination[1:] / heights
            self._add(rows[column - 1], dependency)

    def matrix(self) -> Sparse:
        """The dependencies as columns, sorted by level."""
        found = sorted(self._found, key=lambda dependency: dependency[0])
        return from_triplets(
            np.concatenate([rows for _, rows, _ in found]),
            np.repeat(np.arange(len(found)), [len(rows) for _, rows, _ in found]),
            np.concatenate([values for _, _, values in found]),
            (len(self.level), len(found)),
        )

    def _spans(self) -> Iterator[tuple[Family, slice]]:
        """Each family with the range of its test functions."""
        first = self._first.tolist()
        return zip(self._families, map(slice, first[:-1], first[1:]), strict=True)

    def _add(self, dependent: int, dependency: Floats) -> None:
        """Record a dependency, which takes the test function `dependent` out of the basis."""
        dependency = dependency / np.abs(dependency).max()
        rows = np.flatnonzero(np.abs(dependency) > 1e-15)
        self._found.append((int(self.level[dependent]), rows, dependency[rows]))
        self.basis[dependent] = False


def _distinct(points: Floats) -> Floats:
    """The corners of a mesh, without those that repeat another up to rounding."""
    keys = np.round(points / np.maximum(np.abs(points).max(axis=0), np.finfo(float).tiny), 14)
    order = np.lexsort(keys.T)
    return points[order[np.append(True, np.diff(keys[order], axis=0).any(axis=1))]]


def _dependencies(table: Floats, level: Ints) -> Iterator[tuple[int, Floats]]:
    """Each dependent column of a table, with a vanishing combination of it and independent ones.

    Column 0 is the constant. The levels of the others are taken in turn, so that no combination
    uses a later one. Within a level, pivoting keeps the combinations small.
    """
    if len(table) >= table.shape[1] and np.linalg.eigvalsh(table.T @ table)[0] > 1e-12 * table.size:
        return
    from scipy import linalg

    small = linalg.qr(table, mode="raw")[1] if len(table) > table.shape[1] else table
    independent = np.zeros(1, dtype=np.int64)
    frame = small[:, :1] / np.linalg.norm(small[:, 0])
    for now in np.unique(level):
        deadline.check()
        of_level = 1 + np.flatnonzero(level == now)
        rest = small[:, of_level]
        for _ in range(2):
            rest = rest - frame @ (frame.T @ rest)
        triangle, order = linalg.qr(rest, mode="r", pivoting=True)
        rank = int((np.abs(triangle.diagonal()) > _ZERO).sum())
        independent, dependent = (
            np.append(independent, of_level[order[:rank]]),
            of_level[order[rank:]],
        )
        frame, triangle = np.linalg.qr(small[:, independent])
        if not len(dependent):
            continue
        combinations = np.zeros((table.shape[1], len(dependent)))
        combinations[independent] = -linalg.solve_triangular(
            triangle, frame.T @ small[:, dependent]
        )
        combinations[np.abs(combinations) < 1e-13] = 0.0
        combinations[dependent, np.arange(len(dependent))] = 1.0
        holds = np.abs(table @ combinations).max(axis=0) <= _ZERO
        yield from zip(dependent[holds].tolist(), combinations.T[holds], strict=True)
