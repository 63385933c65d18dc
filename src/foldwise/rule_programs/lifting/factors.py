"""Factors: the distributions of sources conditioned on a cell. Different factors stay independent.

All coordinates are offsets from each distribution's origin. A joint finite source has one more
column, for its outcome number.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.canonical.directions import Direction, Split
from foldwise.canonical.space import Space
from foldwise.distributions.density import Density
from foldwise.distributions.parts import Outcomes, origin_of
from foldwise.distributions.polytope import Polytope
from foldwise.rule_programs.lifting.mesh import LEAST_MASS, Mesh, product, weights_on

BUDGET = 2e7
"""The most numbers in one mesh."""
_SLIVER = 1e-12
"""A cell with a smaller share of the support counts as empty: only rounding can have made it."""


class EmptyCell(Exception):
    """The splits leave no outcome, or only a sliver of the support."""


@dataclass(frozen=True, eq=False)
class Factor:
    """The sources that a cell's splits make dependent."""

    mesh: Mesh
    """The support in the cell. Its masses are probabilities once multiplied by `densities`."""
    origin: Floats
    anchor: Floats
    """A point of the support, in true values. An entry that the cell fixes is read from here, since
    adding an offset to the origin would round it."""
    densities: dict[int, Density]
    """The continuous scalar distributions, by entry. Along one that is not uniform, the mesh's
    masses are lengths, which have yet to be multiplied by the density."""
    leaves: tuple[Mesh, ...]
    """The sources' own meshes, whose product the `splits` clip."""
    splits: tuple[Split, ...] = ()
    faces: tuple[Split, ...] = ()
    """All splits, and the faces of polytopes."""

    @property
    def columns(self) -> Ints:
        return self.mesh.columns

    @property
    def finite(self) -> bool:
        return not self.mesh.dimension

    @property
    def fixed(self) -> bool:
        return self.finite and len(self.mesh.mass) == 1

    @property
    def interval(self) -> bool:
        """Whether this is one continuous scalar."""
        return len(self.columns) == 1 and not self.finite

    def shift(self, direction: Direction) -> float:
        """This factor's part of a direction at the origin."""
        return float(self.origin @ weights_on(self.columns, direction))

    def refined(self, knots: dict[int, Floats], panels: bool, budget: float) -> Mesh:
        """The mesh, with its scalars first divided at knots and, if asked, at their panels."""
        if not self.densities:
            return self.mesh
        leaves, divided = [], False
        for leaf in self.leaves:
            entry = int(leaf.columns[0])
            if (distribution := self.densities.get(entry)) is not None:
                values = self.mesh.points[:, self.columns.searchsorted(entry)]
                breaks = knots.get(entry, np.array([values.min(), values.max()]))
                breaks = distribution.breaks(breaks) if panels else breaks
                leaf, divided = _segments(entry, distribution, breaks), divided or len(breaks) > 2
            leaves.append(leaf)
        if not divided:
            return self.mesh
        return _clipped(product(leaves, budget), self.origin, self.splits, budget)


def conditioned(space: Space, sources: Sequence[int], splits: Sequence[Split]) -> Factor:
    """The joint distribution of the sources, conditioned on the splits."""
    if len(sources) == 1:
        return _alone(space, sources[0], splits)
    if all(isinstance(space.sources[source].distribution, Outcomes) for source in sources):
        outcomes = [_outcomes(space, source, splits) for source in sources]
        joint = product([mesh for mesh, _ in outcomes], BUDGET)
        origin = _by_column([mesh for mesh, _ in outcomes], [origin for _, origin in outcomes])
        return _finite(_selected(joint, splits), origin, splits)

    parts: list[Factor] = []
    shared = list(splits)
    for source in sources:
        columns = {*space.sources[source].entries.tolist(), space.size + source}
        parts.append(_alone(space, source, [split for split in shared if _within(split, columns)]))
        shared = [split for split in shared if not _within(split, columns)]
    leaves = tuple(factor.mesh for factor in parts)
    origin = _by_column(leaves, [factor.origin for factor in parts])
    return Factor(
        _inside(product(leaves, BUDGET), origin, shared),
        origin,
        _by_column(leaves, [factor.anchor for factor in parts]),
        {
            entry: distribution
            for factor in parts
            for entry, distribution in factor.densities.items()
        },
        leaves,
        tuple(shared),
        (*shared, *(face for factor in parts for face in factor.faces)),
    )


def _alone(space: Space, source: int, splits: Sequence[Split]) -> Factor:
    """The distribution of one source, conditioned on the splits."""
    entries, distribution = space.sources[source].entries, space.sources[source].distribution
    if isinstance(distribution, Outcomes):
        return _finite(*_outcomes(space, source, splits), splits)
    origin = origin_of(distribution)
    if isinstance(distribution, Polytope):
        order = np.argsort(entries)
        whole = Mesh(
            entries[order],
            distribution.vertices[:, order][distribution.simplices],
            distribution.shares,
        )
        mesh, origin = _inside(whole, origin[order], splits), origin[order]
        faces = [
            Split(
                Direction(tuple(whole.columns[row != 0].tolist()), tuple(row[row != 0])), at, False
            )
            for row, at in zip(distribution.A[:, order], distribution.b, strict=True)
        ]
        return Factor(mesh, origin, origin, {}, (mesh,), faces=(*faces, *splits))

    assert isinstance(distribution, Density)
    low, high = distribution.edges[0], distribution.edges[-1]
    for direction, at, above in splits:
        place = at / direction.weights[0] - origin[0]
        if above == (direction.weights[0] > 0):
            low = max(low, place)
        else:
            high = min(high, place)
    if high - low <= _SLIVER * (distribution.stop - distribution.start):
        raise EmptyCell
    mesh = _segments(int(entries[0]), distribution, np.array([low, high]))
    return Factor(mesh, origin, origin, {int(entries[0]): distribution}, (mesh,))


def _segments(entry: int, distribution: Density, breaks: Floats) -> Mesh:
    corners = np.array([breaks[:-1], breaks[1:]]).T[:, :, None]
    unit = distribution.edges[-1] - distribution.edges[0] if distribution.flat else 1.0
    return Mesh(np.array([entry]), corners, (breaks[1:] - breaks[:-1]) / unit)


def _outcomes(space: Space, source: int, splits: Sequence[Split]) -> tuple[Mesh, Floats]:
    """The outcomes of a finite source that meet the splits on it alone, and the source's origin.
    The outcomes are true values, not offsets from that origin."""
    columns, distribution = space.sources[source].entries, space.sources[source].distribution
    assert isinstance(distribution, Outcomes)
    points, origin = distribution.points, origin_of(distribution)
    if len(columns) > 1:
        order = np.argsort(columns)
        columns, origin = (
            np.append(columns[order], space.size + source),
            np.append(origin[order], 0),
        )
        points = np.column_stack([points[:, order], np.arange(len(points))])
    mesh = Mesh(columns, points[:, None], np.maximum(distribution.probabilities, LEAST_MASS))
    held = set(columns.tolist())
    return _selected(mesh, [split for split in splits if _within(split, held)]), origin


def _selected(outcomes: Mesh, splits: Sequence[Split]) -> Mesh:
    """The outcomes within the splits. Sums are added in order, so they round as a policy's do."""
    keep = np.ones(len(outcomes.mass), dtype=bool)
    for direction, at, above in splits:
        value = np.zeros(len(keep))
        for entry, weight in zip(direction.entries, direction.weights, strict=True):
            value += weight * outcomes.points[:, outcomes.columns.searchsorted(entry)]
        keep &= (value > at) == above
    if not keep.any():
        raise EmptyCell
    return outcomes.where(keep)


def _finite(outcomes: Mesh, origin: Floats, splits: Sequence[Split]) -> Factor:
    mesh = replace(outcomes, corners=outcomes.corners - origin)
    return Factor(mesh, origin, outcomes.points[0].copy(), {}, (mesh,), faces=tuple(splits))


def _inside(whole: Mesh, origin: Floats, splits: Sequence[Split]) -> Mesh:
    mesh = _clipped(whole, origin, splits, BUDGET)
    if mesh.mass.sum() <= _SLIVER * whole.mass.sum():
        raise EmptyCell
    return mesh


def _clipped(mesh: Mesh, origin: Floats, splits: Sequence[Split], budget: float) -> Mesh:
    for direction, at, above in splits:
        shift = float(origin @ weights_on(mesh.columns, direction))
        mesh = mesh.clipped(direction, at - shift, above, budget)
    return mesh


def _within(split: Split, columns: set[int]) -> bool:
    return columns.issuperset(split.direction.entries)


def _by_column(meshes: Sequence[Mesh], values: Sequence[Floats]) -> Floats:
    return np.concatenate(values)[np.argsort(np.concatenate([mesh.columns for mesh in meshes]))]
