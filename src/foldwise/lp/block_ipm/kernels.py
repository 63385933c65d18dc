"""Eliminating a batch of fronts with dense arithmetic.

A front's *panel* holds its rows of the matrix, [P, B], times the sign that makes P positive
definite. With P = L L^T and W = L^-1 B, eliminating it changes its boundary by W^T W, its *update*.
"""

from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from foldwise.arrays import Floats, Ints, find, runs, starts

_RAISES = (1e-15, 1e-14, 1e-13, 1e-11, 1e-8)
"""The shares of its gross size by which a diagonal is raised to cover rounding, tried in turn."""
_FEW_PRODUCTS = 20_000
"""An update with fewer products is made in one call, since a call for each row would cost more."""
_HEAVY = 1e8
"""With fewer products than this, single precision would save too little."""
_FLUSH = np.float32(1e-10)


class Breakdown(Exception):
    """Rounding has ruined a pivot block."""


class Kernel(Protocol):
    """Its unknowns are numbered in the order of elimination, and its pivots fill a `span`."""

    span: slice
    is_heavy: bool
    """Whether its updates are large enough to gain from single precision."""

    def touched(self) -> tuple[Ints, Ints]:
        """The two unknowns of each entry that `eliminate` returns."""

    def place(self, row: Ints, column: Ints) -> None:
        """Take note of where the panels have entries. These come sorted by row."""

    def eliminate(self, entries: Floats, gross: Floats, rough: bool) -> Floats:
        """Factorise with these entries, and return half of the updates.

        `gross` is all that was added into each pivot, which tells how much of it is rounding.
        If `rough`, heavy updates are in single precision, which takes half the time.
        """

    def divide(self, values: Floats) -> None:
        """Multiply one value for each pivot by P^-1, in place."""


class Interleaved:
    """Small fronts of one shape. Each entry is a vector over the fronts, so all move in step."""

    is_heavy = False

    def __init__(self, first: int, pivots: int, boundary: Ints) -> None:
        self._pivots, self._boundary = pivots, boundary
        self.span = slice(first, first + pivots * len(boundary))
        self._shared = len(boundary) > 1 and bool((boundary == boundary[0]).all())
        self._half = np.triu_indices(boundary.shape[1])

    def touched(self) -> tuple[Ints, Ints]:
        edge = self._boundary[:1].T if self._shared else self._boundary.T
        return edge[self._half[0]].ravel(), edge[self._half[1]].ravel()

    def place(self, row: Ints, column: Ints) -> None:
        (count, edge), pivots, first = self._boundary.shape, self._pivots, self.span.start
        pivot, front = np.divmod(row - first, count)
        beyond = _places(self._boundary.ravel(), np.full(count, edge), front, column)
        across = np.where(column < self.span.stop, (column - first) // count, pivots + beyond)
        # An identity beside the panel turns into L^-1.
        self._shape = pivots, 2 * pivots + edge, count
        self._where = np.ravel_multi_index((pivot, across, front), self._shape)

    def eliminate(self, entries: Floats, gross: Floats, rough: bool) -> Floats:
        pivots, width, count = self._shape
        panel, end = np.zeros(self._shape), width - pivots
        panel.ravel()[self._where] = entries
        noise = _RAISES[0] * gross.reshape(pivots, count)
        for k in range(pivots):
            panel[k, end + k] = 1.0
            row = panel[k, k : end + k + 1]
            if k:
                row -= np.einsum("in,ijn->jn", panel[:k, k], panel[:k, k : end + k + 1])
            row /= np.sqrt(np.abs(row[0]) + noise[k])
        self._inverse = panel[:, end:].copy()
        return self._update(panel[:, pivots:end]).ravel()

    def _update(self, solved: Floats) -> Floats:
        (pivots, edge, count), (row, column) = solved.shape, self._half
        if self._shared:
            flat = solved.transpose(1, 0, 2).reshape(edge, pivots * count)
            return (flat @ flat.T)[row, column]
        if pivots * len(row) * count < _FEW_PRODUCTS:
            return np.einsum("ikn,ikn->kn", solved[:, row], solved[:, column])
        update, at = np.empty((len(row), count)), 0
        for k in range(edge):
            np.einsum("in,ijn->jn", solved[:, k], solved[:, k:], out=update[at : at + edge - k])
            at += edge - k
        return update

    def divide(self, values: Floats) -> None:
        if self._pivots == 1:
            values *= self._inverse[0, 0] ** 2
            return
        by_pivot = values.reshape(self._pivots, -1)
        np.einsum(
            "ijn,in->jn",
            self._inverse,
            np.einsum("ijn,jn->in", self._inverse, by_pivot),
            out=by_pivot,
        )


class Nested:
    """Large fronts, each taken by LAPACK. Their updates are summed before they are handed on.

    Each front's boundary lies within the first `edges` places of one list, and these only grow.
    """

    def __init__(self, first: int, pivots: Ints, edges: Ints, boundary: Ints) -> None:
        self._pivots, self._edges, self._boundary = pivots, edges, boundary
        self.span = slice(first, first + int(pivots.sum()))
        self._first = starts(pivots).tolist()
        self._roots: list[Floats] = []
        self.is_heavy = float(pivots @ edges**2.0) > _HEAVY
        self._half = np.triu(np.ones((len(boundary),) * 2, dtype=bool))

    def touched(self) -> tuple[Ints, Ints]:
        row, column = np.nonzero(self._half)
        return self._boundary[row], self._boundary[column]

    def place(self, row: Ints, column: Ints) -> None:
        front, pivot = (part[row - self.span.start] for part in runs(self._pivots))
        order, inner = np.argsort(self._boundary), column < self.span.stop
        beyond = np.append(order, 0)[find(self._boundary[order], column)]
        where = np.where(
            inner,
            pivot * self._pivots[front] + pivot + column - row,
            pivot * self._edges[front] + beyond,
        )
        cuts = np.arange(1, len(self._pivots))
        in_block, in_rest = (
            [
                (of_part, where[of_part])
                for of_part in np.split(at, np.searchsorted(front[at], cuts))
            ]
            for at in (np.flatnonzero(inner), np.flatnonzero(~inner))
        )
        self._where = list(zip(in_block, in_rest, strict=True))
        """For each front's P and B: which entries they hold, and where."""

    def eliminate(self, entries: Floats, gross: Floats, rough: bool) -> Floats:
        kind = np.float32 if rough and self.is_heavy else np.float64
        trsm, syrk = blas.get_blas_funcs(("trsm", "syrk"), dtype=kind)
        total, self._roots = np.zeros((0, 0), kind, order="F"), []
        shapes = zip(self._pivots.tolist(), self._edges.tolist(), strict=True)
        for front, (pivots, edge) in enumerate(shapes):
            block, rest = np.zeros((pivots, pivots)), np.zeros((pivots, edge), kind)
            for part, (sources, where) in zip((block, rest), self._where[front], strict=True):
                part.ravel()[where] = entries[sources]
            root = _root(block.T, gross[self._first[front] : self._first[front + 1]])
            self._roots.append(root)
            if not edge:
                continue
            if edge > len(total):
                total, before = np.zeros((edge, edge), kind, order="F"), total
                total[: len(before), : len(before)] = before
            root = _flushed(root.astype(kind, copy=False))
            solved = _flushed(trsm(1.0, root, rest.T, side=1, lower=1, trans_a=1, overwrite_b=1))
            total = syrk(1.0, solved, beta=1.0, c=total, lower=1, overwrite_c=1)
        return total.T[self._half].astype(np.float64, copy=False)

    def divide(self, values: Floats) -> None:
        for first, root in zip(self._first, self._roots, strict=False):
            blas.dtrsv(root, values, offx=first, lower=1, overwrite_x=1)
            blas.dtrsv(root, values, offx=first, lower=1, trans=1, overwrite_x=1)


def _places(lists: Ints, lengths: Ints, which: Ints, wanted: Ints) -> Ints:
    """Where each wanted number stands in one of some sorted lists that lie end to end."""
    size = int(max(lists.max(initial=0), wanted.max(initial=0))) + 1
    keys = runs(lengths)[0] * size + lists
    return np.searchsorted(keys, which * size + wanted) - starts(lengths)[which]


def _flushed(values: np.ndarray) -> np.ndarray:
    """With no single-precision value so small that its square would underflow, which is slow."""
    if values.dtype == np.float32:
        values += _FLUSH
        values -= _FLUSH
    return values


def _root(block: Floats, gross: Floats) -> Floats:
    """L for an L L^T that is given by its lower half."""
    diagonal = np.einsum("ii->i", block)
    for share in _RAISES:
        diagonal += share * gross
        root, failed = lapack.dpotrf(block, lower=1, clean=0)
        if not failed:
            return root
    raise Breakdown
