"""Factorising [[-D, A^T], [A, E]] for positive diagonals D and E, in a given order.

Such a matrix is quasi-definite, so any order works without pivoting, and a front of columns alone
or rows alone has a definite pivot block P. The upper half of the matrix is kept as a sparse one,
with room for every update. A front's coupling B to its boundary is mostly zeros, so solves use B
and P^-1, and the dense L^-1 B is never stored.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints, Sparse
from foldwise.lp.block_ipm.batches import Batch
from foldwise.lp.block_ipm.kernels import Interleaved, Kernel, Nested


class _Part(NamedTuple):
    """A kernel, with the places in the storage of its panels and of its updates."""

    kernel: Kernel
    entries: slice
    targets: Ints
    on_diagonal: Ints
    """Which of the updates fall on the diagonal."""
    unknowns: Ints
    """The unknowns of those."""


@dataclass(eq=False)
class _Step:
    """Fronts that do not touch each other."""

    sign: float
    span: slice
    parts: list[_Part]
    coupling: Sparse
    """B, with a column for each later unknown."""
    coupled: Ints
    """The places of its entries in the storage."""

    def __post_init__(self) -> None:
        self.transpose = self.coupling.T

    def divided(self, values: Floats) -> Floats:
        """Its own values, times the inverse of its pivot blocks."""
        values, first = self.sign * values, self.span.start
        for kernel, *_ in self.parts:
            kernel.divide(values[kernel.span.start - first : kernel.span.stop - first])
        return values


class Factor:
    """Set up once for a matrix A, and then refactorised for each pair of diagonals."""

    def __init__(self, matrix: Sparse, steps: list[list[Batch]]) -> None:
        columns, size = matrix.shape[1], sum(matrix.shape)
        self._order = np.concatenate([batch.pivots for step in steps for batch in step])
        self._place = np.empty(size, dtype=np.int64)
        self._place[self._order] = np.arange(size)
        kernels = [[self._kernel(batch) for batch in step] for step in steps]
        self.is_heavy = any(kernel.is_heavy for step in kernels for kernel in step)
        """Whether a rough factor is any quicker."""

        coordinates = matrix.tocoo()
        places = [
            (self._place, self._place),
            (self._place[coordinates.col], self._place[columns + coordinates.row]),
            *(kernel.touched() for step in kernels for kernel in step),
        ]
        row, column, where = _distinct(places, size)
        cuts = np.cumsum([len(ends[0]) for ends in places])[:-1]
        self._diagonal, self._entries, *targets = np.split(where, cuts)
        self._values, self._storage = coordinates.data, np.zeros(len(row))
        pointer, updates = np.searchsorted(row, np.arange(size + 1)), iter(targets)
        is_diagonal = row == column

        def part(kernel: Kernel) -> _Part:
            entries = slice(pointer[kernel.span.start], pointer[kernel.span.stop])
            kernel.place(row[entries], column[entries])
            at = next(updates)
            on_diagonal = np.flatnonzero(is_diagonal[at])
            return _Part(kernel, entries, at, on_diagonal, row[at[on_diagonal]])

        self._steps = []
        for step in kernels:
            start, stop = step[0].span.start, step[-1].span.stop
            at = pointer[start] + np.flatnonzero(column[pointer[start] : pointer[stop]] >= stop)
            ends = (row[at] - start).astype(np.int32), (column[at] - stop).astype(np.int32)
            coupling = sparse.csr_array((np.ones(len(at)), ends), (stop - start, size - stop))
            sign = -1.0 if self._order[start] < columns else 1.0
            self._steps.append(_Step(sign, slice(start, stop), list(map(part, step)), coupling, at))

    def _kernel(self, batch: Batch) -> Kernel:
        first, boundary = int(self._place[batch.pivots[0]]), self._place[batch.boundary]
        if batch.edges is None:
            return Interleaved(first, int(batch.sizes[0]), np.sort(boundary, axis=1))
        return Nested(first, batch.sizes, batch.edges, boundary)

    def refactor(self, diagonal: Floats, rough: bool = False) -> None:
        """Factorise with this diagonal: -D, and then E. A `rough` factor has about seven digits."""
        storage = self._storage
        storage.fill(0.0)
        storage[self._entries], storage[self._diagonal] = self._values, diagonal
        gross = np.abs(diagonal[self._order])
        for step in self._steps:
            step.coupling.data = step.transpose.data = storage[step.coupled]
            for kernel, entries, targets, on_diagonal, unknowns in step.parts:
                update = kernel.eliminate(step.sign * storage[entries], gross[kernel.span], rough)
                np.add.at(gross, unknowns, update[on_diagonal])
                (np.subtract if step.sign > 0 else np.add).at(storage, targets, update)

    def solve(self, target: Floats) -> Floats:
        x = target[self._order]
        for step in self._steps[:-1]:
            x[step.span.stop :] -= step.transpose @ step.divided(x[step.span])
        for step in reversed(self._steps):
            x[step.span] = step.divided(x[step.span] - step.coupling @ x[step.span.stop :])
        return x[self._place]


def _distinct(places: list[tuple[Ints, Ints]], size: int) -> tuple[Ints, Ints, Ints]:
    """The distinct places of the upper half in order, and which of them each given one is."""
    row, column = (
        np.concatenate([end(*ends) for ends in places], dtype=np.int32)
        for end in (np.minimum, np.maximum)
    )

    def sorting(values: np.ndarray) -> Ints:
        # Transposing a matrix is a counting sort, several times faster than NumPy's sort.
        ones, pointer = np.ones(len(values), dtype=bool), np.arange(len(values) + 1, dtype=np.int32)
        return sparse.csr_array((ones, values, pointer), (len(values), size)).tocsc().indices

    order = sorting(column)
    order = order[sorting(row[order])]
    row, column = row[order], column[order]
    new = np.append(True, (row[1:] != row[:-1]) | (column[1:] != column[:-1]))
    where = np.empty(len(order), dtype=np.int64)
    where[order] = np.cumsum(new) - 1
    return row[new].astype(np.int64), column[new].astype(np.int64), where
