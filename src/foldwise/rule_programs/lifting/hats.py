"""Families of hat functions: one for each direction of a block."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints, Sparse, starts
from foldwise.canonical.directions import Direction
from foldwise.rule_programs.lifting.block import Ramps
from foldwise.rule_programs.lifting.mesh import project

APART = 1e-9
"""Breakpoints closer than this share of the range count as one."""
ROUNDING = 8 * float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Family:
    """The hats on the nodes of a direction. The first and last node are the ends of its range."""

    direction: Direction
    shift: float
    """The direction's value at the origin. Nodes are offsets from it."""
    nodes: Floats
    level: int
    noise: float = 0.0
    """An outcome this near to a node is on it."""
    face: int | None = None
    """If given, only this one of two hats is a test function: the distance from a face."""

    @property
    def size(self) -> int:
        return len(self.nodes) if self.face is None else 1

    @property
    def kept(self) -> slice:
        return slice(None) if self.face is None else slice(self.face, self.face + 1)

    @property
    def is_axis(self) -> bool:
        return len(self.direction.entries) == 1

    def locate(self, values: Floats) -> tuple[Ints, Floats]:
        """The piece that holds each value, and the share of the way through it."""
        piece = self.nodes[1:-1].searchsorted(values, side="right")
        left, right = self.nodes[piece], self.nodes[piece + 1]
        share = (values - left) / (right - left)
        share[values - left <= self.noise] = 0.0
        share[right - values <= self.noise] = 1.0
        return piece, share

    def on(self, outcomes: Floats) -> "Family":
        """The family without the hats that vanish at all these values. The rest are unchanged."""
        if len(self.nodes) == 2:
            return self
        piece, share = self.locate(outcomes)
        used = np.zeros(len(self.nodes), dtype=bool)
        used[piece[share < 1]] = used[piece[share > 0] + 1] = True
        return replace(self, nodes=self.nodes[used])


def nodes_within(low: float, high: float, places: Floats, noise: float) -> Floats:
    """The ends of a range and the sorted places inside it, without near repeats."""
    gap = max(APART * (high - low), 4 * noise)
    places = places[(places > low + gap) & (places < high - gap)]
    nodes = np.concatenate([[low], places, [high]])
    apart = nodes[1:-1] - nodes[:-2] > gap
    return nodes if apart.all() else np.concatenate([[low], places[apart], [high]])


def nodes_among(outcomes: Floats, places: Floats, noise: float) -> Floats:
    """Like `nodes_within`, for the range of some sorted outcomes. A place that is on an outcome, up
    to rounding, is moved onto it and always kept."""
    after = outcomes[1:-1].searchsorted(places) + 1
    before, beyond = outcomes[after - 1], outcomes[after]
    nearest = np.where(places - before < beyond - places, before, beyond)
    hit = np.abs(nearest - places) <= noise
    return np.union1d(nearest[hit], nodes_within(outcomes[0], outcomes[-1], places[~hit], noise))


def first_rows(families: Sequence[Family]) -> Ints:
    """Where each family's test functions begin, and then their number."""
    return starts(np.array([family.size for family in families]))


def hat_values(families: Sequence[Family], columns: Ints, points: Floats) -> Sparse:
    """(points, J) the test functions of the families, at offsets."""
    first = first_rows(families)
    index = np.empty((2 * len(families), len(points)), dtype=np.int32)
    value = np.empty(index.shape)
    for k, family in enumerate(families):
        piece, share = family.locate(project(points, columns, family.direction))
        if family.face is None:
            index[2 * k], index[2 * k + 1] = first[k] + piece, first[k] + piece + 1
            value[2 * k], value[2 * k + 1] = 1 - share, share
        else:
            index[2 * k : 2 * k + 2] = first[k]
            value[2 * k], value[2 * k + 1] = share if family.face else 1 - share, 0.0
    pointers = len(index) * np.arange(len(points) + 1)
    shape = len(points), int(first[-1])
    matrix = sparse.csr_array((value.T.ravel(), index.T.ravel(), pointers), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def from_triplets(row: Ints, column: Ints, value: Floats, shape: tuple[int, int]) -> Sparse:
    """A sparse matrix from distinct positions. For small ones, far quicker than SciPy's way."""
    order = np.lexsort((column, row))
    order = order[value[order] != 0]
    pointers = row[order].searchsorted(np.arange(shape[0] + 1))
    return sparse.csr_array((value[order], column[order], pointers), shape=shape)


def from_dense(matrix: Floats) -> Sparse:
    row, column = matrix.nonzero()
    pointers = row.searchsorted(np.arange(len(matrix) + 1))
    return sparse.csr_array((matrix[row, column], column.copy(), pointers), shape=matrix.shape)


def ramps_and_mix(families: Sequence[Family]) -> tuple[Ramps, Sparse]:
    """The ramps, and the hats in terms of them.

    With each ramp divided by its width, hat k is ramp k - 1 minus ramp k, where ramp -1 is 1.
    """
    first, ramp = first_rows(families), 1
    rows, columns, values, widths = [], [], [], []
    for family, start in zip(families, first, strict=False):
        width = family.nodes[1:] - family.nodes[:-1]
        piece = np.arange(len(width))
        row = np.concatenate([[0], ramp + piece, ramp + piece])
        hat = np.concatenate([[0], piece, piece + 1])
        value = np.concatenate([[1.0], -1 / width, 1 / width])
        if family.face is not None:
            kept = hat == family.face
            row, value, hat = row[kept], value[kept], hat[kept] - family.face
        rows.append(row)
        columns.append(start + hat)
        values.append(value)
        widths.append(width)
        ramp += len(width)
    ramps = Ramps(
        tuple(family.direction for family in families),
        np.repeat(np.arange(len(families)), [len(width) for width in widths]),
        np.concatenate([family.shift + family.nodes[:-1] for family in families]),
        np.concatenate(widths),
    )
    triplets = np.concatenate(rows), np.concatenate(columns), np.concatenate(values)
    return ramps, from_triplets(*triplets, (ramp, int(first[-1])))
