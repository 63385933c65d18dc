"""Factors: the laws of sources conditioned on a cell. Different factors stay independent.

All coordinates are offsets from each law's origin. A joint finite source has one more column,
for its outcome number.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.canonical.directions import Cut, Direction
from foldwise.canonical.space import Space
from foldwise.distributions.density import Density
from foldwise.distributions.parts import Outcomes, origin_of
from foldwise.distributions.polytope import Polytope
from foldwise.lifting.mesh import LEAST_MASS, Mesh, product, weights_on

BUDGET = 2e7
"""The most numbers in one mesh."""
_SLIVER = 1e-12


class EmptyCell(Exception):
    """The cuts leave no outcome, or only a sliver of the support."""


@dataclass(frozen=True, eq=False)
class Factor:
    """The sources that a cell's cuts tie together."""

    mesh: Mesh
    """The support in the cell. Its masses are probabilities, but for the `densities`."""
    origin: Floats
    anchor: Floats
    """A point of the support, not as an offset. It gives a fixed entry its exact value."""
    densities: dict[int, Density]
    """By entry, the continuous scalar laws. Along one that is not flat, mass is length."""
    leaves: tuple[Mesh, ...]
    """The sources' own meshes, whose product the `cuts` clip."""
    cuts: tuple[Cut, ...] = ()
    faces: tuple[Cut, ...] = ()
    """All cuts, and the faces of polytopes."""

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
            if (law := self.densities.get(entry)) is not None:
                values = self.mesh.points[:, self.columns.searchsorted(entry)]
                breaks = knots.get(entry, np.array([values.min(), values.max()]))
                breaks = law.breaks(breaks) if panels else breaks
                leaf, divided = _segments(entry, law, breaks), divided or len(breaks) > 2
            leaves.append(leaf)
        if not divided:
            return self.mesh
        return _clipped(product(leaves, budget), self.origin, self.cuts, budget)


def condition(space: Space, sources: Sequence[int], cuts: Sequence[Cut]) -> Factor:
    """The joint law of the sources within the cuts."""
    if len(sources) == 1:
        return _alone(space, sources[0], cuts)
    if all(isinstance(space.sources[source].law, Outcomes) for source in sources):
        outcomes = [_outcomes(space, source, cuts) for source in sources]
        joint = product([mesh for mesh, _ in outcomes], BUDGET)
        origin = _by_column([mesh for mesh, _ in outcomes], [origin for _, origin in outcomes])
        return _finite(_selected(joint, cuts), origin, cuts)

    own: list[Factor] = []
    shared = list(cuts)
    for source in sources:
        columns = {*space.sources[source].entries.tolist(), space.size + source}
        own.append(_alone(space, source, [cut for cut in shared if _within(cut, columns)]))
        shared = [cut for cut in shared if not _within(cut, columns)]
    leaves = tuple(factor.mesh for factor in own)
    origin = _by_column(leaves, [factor.origin for factor in own])
    return Factor(
        _inside(product(leaves, BUDGET), origin, shared),
        origin,
        _by_column(leaves, [factor.anchor for factor in own]),
        {entry: law for factor in own for entry, law in factor.densities.items()},
        leaves,
        tuple(shared),
        (*shared, *(face for factor in own for face in factor.faces)),
    )


def _alone(space: Space, source: int, cuts: Sequence[Cut]) -> Factor:
    entries, law = space.sources[source].entries, space.sources[source].law
    if isinstance(law, Outcomes):
        return _finite(*_outcomes(space, source, cuts), cuts)
    origin = origin_of(law)
    if isinstance(law, Polytope):
        order = np.argsort(entries)
        whole = Mesh(entries[order], law.vertices[:, order][law.simplices], law.shares)
        mesh, origin = _inside(whole, origin[order], cuts), origin[order]
        faces = [
            Cut(Direction(tuple(whole.columns[row != 0].tolist()), tuple(row[row != 0])), at, False)
            for row, at in zip(law.A[:, order], law.b, strict=True)
        ]
        return Factor(mesh, origin, origin, {}, (mesh,), faces=(*faces, *cuts))

    assert isinstance(law, Density)
    low, high = law.edges[0], law.edges[-1]
    for direction, at, above in cuts:
        place = at / direction.weights[0] - origin[0]
        if above == (direction.weights[0] > 0):
            low = max(low, place)
        else:
            high = min(high, place)
    if high - low <= _SLIVER * (law.stop - law.start):
        raise EmptyCell
    mesh = _segments(int(entries[0]), law, np.array([low, high]))
    return Factor(mesh, origin, origin, {int(entries[0]): law}, (mesh,))


def _segments(entry: int, law: Density, breaks: Floats) -> Mesh:
    corners = np.array([breaks[:-1], breaks[1:]]).T[:, :, None]
    unit = law.edges[-1] - law.edges[0] if law.flat else 1.0
    return Mesh(np.array([entry]), corners, (breaks[1:] - breaks[:-1]) / unit)


def _outcomes(space: Space, source: int, cuts: Sequence[Cut]) -> tuple[Mesh, Floats]:
    """A finite source's outcomes, not as offsets, within the cuts on it alone; and its origin."""
    columns, law = space.sources[source].entries, space.sources[source].law
    assert isinstance(law, Outcomes)
    points, origin = law.points, origin_of(law)
    if len(columns) > 1:
        order = np.argsort(columns)
        columns, origin = (
            np.append(columns[order], space.size + source),
            np.append(origin[order], 0),
        )
        points = np.column_stack([points[:, order], np.arange(len(points))])
    mesh = Mesh(columns, points[:, None], np.maximum(law.probabilities, LEAST_MASS))
    own = set(columns.tolist())
    return _selected(mesh, [cut for cut in cuts if _within(cut, own)]), origin


def _selected(outcomes: Mesh, cuts: Sequence[Cut]) -> Mesh:
    """The outcomes within the cuts. The sums run in order, to round as a policy's lookup does."""
    keep = np.ones(len(outcomes.mass), dtype=bool)
    for direction, at, above in cuts:
        value = np.zeros(len(keep))
        for entry, weight in zip(direction.entries, direction.weights, strict=True):
            value += weight * outcomes.points[:, outcomes.columns.searchsorted(entry)]
        keep &= (value > at) == above
    if not keep.any():
        raise EmptyCell
    return outcomes.where(keep)


def _finite(outcomes: Mesh, origin: Floats, cuts: Sequence[Cut]) -> Factor:
    mesh = replace(outcomes, corners=outcomes.corners - origin)
    return Factor(mesh, origin, outcomes.points[0].copy(), {}, (mesh,), faces=tuple(cuts))


def _inside(whole: Mesh, origin: Floats, cuts: Sequence[Cut]) -> Mesh:
    mesh = _clipped(whole, origin, cuts, BUDGET)
    if mesh.mass.sum() <= _SLIVER * whole.mass.sum():
        raise EmptyCell
    return mesh


def _clipped(mesh: Mesh, origin: Floats, cuts: Sequence[Cut], budget: float) -> Mesh:
    for direction, at, above in cuts:
        shift = float(origin @ weights_on(mesh.columns, direction))
        mesh = mesh.clipped(direction, at - shift, above, budget)
    return mesh


def _within(cut: Cut, columns: set[int]) -> bool:
    return columns.issuperset(cut.direction.entries)


def _by_column(meshes: Sequence[Mesh], values: Sequence[Floats]) -> Floats:
    return np.concatenate(values)[np.argsort(np.concatenate([mesh.columns for mesh in meshes]))]
