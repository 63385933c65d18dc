"""Factorising [[-D, A^T], [A, E]] for positive diagonals D and E, in a given order.

Such a matrix is quasi-definite, so any order works without pivoting, and a front of columns alone
or rows alone has a definite pivot block. A front's *panel* holds its rows of the matrix, [P, B].
With sign * P = L L^T and W = L^-1 B, eliminating it adds -sign * W^T W among its boundary.
"""

from dataclasses import dataclass, field

import numpy as np

from foldwise.arrays import Floats, Ints, Sparse, starts
from foldwise.lp.block_ipm.fronts import Batch


class Breakdown(Exception):
    """Rounding has ruined a pivot block."""


@dataclass(eq=False)
class _Panels:
    """A batch, with its unknowns numbered in the order of elimination."""

    sign: float
    span: slice
    boundary: Ints
    values: Floats
    """(fronts, pivots, pivots + boundary) a view of the storage. Only the upper half is used."""
    shared: bool
    upper: Ints = field(init=False)
    """The upper half of a flattened update."""
    targets: Ints = field(init=False)
    """Where that goes in the storage."""
    inverse: Floats = field(init=False)
    solved: Floats = field(init=False)


class Factor:
    """Set up once for a matrix A, and then refactorised for each pair of diagonals."""

    def __init__(self, matrix: Sparse, batches: list[Batch]) -> None:
        columns = matrix.shape[1]
        self._order = np.concatenate([batch.pivots.ravel() for batch in batches])
        size = len(self._order)
        self._place = np.argsort(self._order)
        first = starts(np.array([batch.pivots.size for batch in batches]))
        shapes = [(*b.pivots.shape, b.pivots.shape[1] + b.boundary.shape[1]) for b in batches]
        begin = starts(np.prod(shapes, axis=1))
        self._storage = np.zeros(begin[-1])
        self._panels: list[_Panels] = []
        keys, listed = [], 0
        # Entry (i, j), i <= j, lies at row_start[i] + the place of key (leader[i], j) in `keys`.
        leader, row_start = np.empty((2, size), dtype=np.int64)
        for number, (batch, shape) in enumerate(zip(batches, shapes, strict=True)):
            count, pivots, width = shape
            span = slice(first[number], first[number + 1])
            own = np.arange(span.start, span.stop).reshape(count, pivots)
            boundary = np.sort(self._place[batch.boundary], axis=1)
            keys.append((own[:, :1] * size + np.hstack([own, boundary])).ravel())
            leader[span] = np.repeat(own[:, 0], pivots)
            rows = begin[number] + width * (own - span.start)
            row_start[span] = (rows - listed - width * np.arange(count)[:, None]).ravel()
            listed += count * width
            values = self._storage[begin[number] : begin[number + 1]].reshape(shape)
            sign = -1.0 if batch.pivots[0, 0] < columns else 1.0
            self._panels.append(_Panels(sign, span, boundary, values, batch.shared))
        all_keys = np.concatenate(keys)

        def locate(row: Ints, column: Ints) -> Ints:
            return row_start[row] + np.searchsorted(all_keys, leader[row] * size + column)

        for panels in self._panels:
            edge = panels.boundary[:1] if panels.shared else panels.boundary
            row, column = np.triu_indices(edge.shape[1])
            panels.upper = row * edge.shape[1] + column
            panels.targets = locate(edge[:, row].ravel(), edge[:, column].ravel())
        entries = matrix.tocoo()
        ends = self._place[entries.col], self._place[columns + entries.row]
        self._entries, self._values = locate(np.minimum(*ends), np.maximum(*ends)), entries.data
        self._diagonal = locate(np.arange(size), np.arange(size))

    def refactor(self, diagonal: Floats) -> None:
        """Factorise with this diagonal: -D, and then E."""
        self._storage.fill(0.0)
        self._storage[self._entries] = self._values
        self._storage[self._diagonal] = diagonal[self._order]
        # What was added into each diagonal entry, to tell how much of what is left is rounding.
        gross = np.abs(diagonal[self._order])
        for panels in self._panels:
            count, pivots, _ = panels.values.shape
            block = panels.sign * panels.values[:, :, :pivots]
            panels.inverse = _inverse_root(block, gross[panels.span].reshape(count, pivots))
            solved = panels.solved = _times(panels.inverse, panels.values[:, :, pivots:])
            if not solved.size:
                continue
            if panels.shared:
                solved = solved.reshape(1, count * pivots, -1)
            update = _times(solved.mT, solved)
            edge = panels.boundary[: len(update)]
            np.add.at(gross, edge.ravel(), np.einsum("nii->ni", update).ravel())
            upper = update.reshape(len(update), -1).take(panels.upper, axis=1).ravel()
            (np.subtract if panels.sign > 0 else np.add).at(self._storage, panels.targets, upper)

    def solve(self, target: Floats) -> Floats:
        x = target[self._order]
        for panels in self._panels:
            own = x[panels.span].reshape(len(panels.values), -1, 1)
            own[:] = panels.sign * _times(panels.inverse, own)
            np.subtract.at(x, panels.boundary.ravel(), _times(own.mT, panels.solved).ravel())
        for panels in reversed(self._panels):
            own = x[panels.span].reshape(len(panels.values), -1, 1)
            rest = own - panels.sign * _times(panels.solved, x[panels.boundary][:, :, None])
            own[:] = _times(panels.inverse.mT, rest)
        return x[self._place]


def _times(left: Floats, right: Floats) -> Floats:
    """A batch of matrix products. For tiny matrices, calling BLAS costs more than the product."""
    if left.shape[2] == 1:
        return left * right
    if left.shape[1] * left.shape[2] * right.shape[2] <= 32:
        return np.einsum("nij,njk->nik", left, right)
    return left @ right


def _inverse_root(block: Floats, gross: Floats) -> Floats:
    """L^-1 for each L L^T, given by its upper half. The diagonal is raised to cover rounding."""
    diagonal = np.einsum("nii->ni", block)
    if block.shape[1] == 1:
        return 1 / np.sqrt(np.maximum(diagonal, 1e-15 * gross))[:, :, None]
    for share in (1e-15, 1e-14, 1e-13, 1e-11, 1e-8):
        diagonal += share * gross
        try:
            return _inverse_lower(np.linalg.cholesky(block.mT))
        except np.linalg.LinAlgError:
            continue
    raise Breakdown


def _inverse_lower(lower: np.ndarray) -> np.ndarray:
    """The inverses of lower triangular matrices, by halves."""
    count, size, _ = lower.shape
    if size == 1:
        return 1 / lower
    if count * size**2 <= 2_000:
        return np.linalg.inv(lower.mT).mT  # An upper triangle is inverted without row swaps.
    half, result = size // 2, np.zeros_like(lower)
    top = result[:, :half, :half] = _inverse_lower(lower[:, :half, :half])
    bottom = result[:, half:, half:] = _inverse_lower(lower[:, half:, half:])
    result[:, half:, :half] = -_times(bottom, _times(lower[:, half:, :half], top))
    return result
