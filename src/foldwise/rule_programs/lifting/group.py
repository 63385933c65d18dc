"""A group: the factors that make up one block, and the families of hats on them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.canonical.directions import Direction, Knots
from foldwise.canonical.space import Space
from foldwise.distributions.parts import Outcomes
from foldwise.rule_programs.lifting.entries import levels_of
from foldwise.rule_programs.lifting.factors import Factor
from foldwise.rule_programs.lifting.hats import ROUNDING, Family, nodes_among, nodes_within
from foldwise.rule_programs.lifting.mesh import Mesh, product, weights_on
from foldwise.rule_programs.lifting.request import normalised

_ON_A_FOLD, _LEVEL = 1e-11, 1e-6
"""Both are shares of a fold's range over the bounding box. The first is how far the rounding of its
weights can move an outcome. If the outcomes spread less than the second, the fold counts as
constant."""


class Group:
    """Independent factors, side by side."""

    def __init__(self, space: Space, factors: Sequence[Factor]) -> None:
        self.space, self.factors = space, tuple(factors)
        columns = np.concatenate([factor.columns for factor in factors])
        self._order = np.argsort(columns)
        self.columns: Ints = columns[self._order]
        self.entries: Ints = self.columns[self.columns < space.size]
        self.dimension = sum(factor.mesh.dimension for factor in factors)
        self.densities = {
            e: distribution for factor in factors for e, distribution in factor.densities.items()
        }

    def gather(self, values: Sequence[Floats]) -> Floats:
        """The factors' values, with their last axes joined and in the order of the columns."""
        return np.concatenate(values, axis=-1)[..., self._order]

    @cached_property
    def low(self) -> Floats:
        return self.gather([factor.mesh.points.min(axis=0) for factor in self.factors])

    @cached_property
    def high(self) -> Floats:
        return self.gather([factor.mesh.points.max(axis=0) for factor in self.factors])

    @cached_property
    def origin(self) -> Floats:
        return self.gather([factor.origin for factor in self.factors])

    @cached_property
    def _factor_of(self) -> dict[int, int]:
        return {e: k for k, factor in enumerate(self.factors) for e in factor.columns.tolist()}

    def touched(self, *directions: Direction) -> list[Factor]:
        """The factors that the directions depend on."""
        owners = {self._factor_of[entry] for direction in directions for entry in direction.entries}
        return [self.factors[owner] for owner in sorted(owners)]

    def true_mean(self, offsets: Floats) -> Floats:
        """The entries' means from the columns' mean offsets. A fixed entry keeps its value."""
        anchor = self.gather([factor.anchor for factor in self.factors])
        return np.where(self.high > self.low, self.origin + offsets, anchor)[: len(self.entries)]

    def family(self, direction: Direction, places: Sequence[float] = ()) -> Family | None:
        """The hats along a direction, or None if the cell fixes its value."""
        factors = self.touched(direction)
        values = [factor.mesh.values(direction) for factor in factors]
        low, high = sum(part.min() for part in values), sum(part.max() for part in values)
        weights = weights_on(self.columns, direction)
        shift = float(self.origin @ weights)
        noise = ROUNDING * float(
            (np.abs(self.origin) + np.maximum(-self.low, self.high)) @ np.abs(weights)
        )
        offsets, axis = np.array(places, dtype=float) - shift, len(direction.entries) == 1
        box = float((self.high - self.low) @ np.abs(weights))
        least = 8 * noise + (_LEVEL * box if all(map(self._is_finite, direction.entries)) else 0.0)
        if high - low <= (0.0 if axis else least):
            return None
        level = max(levels_of(self.space, direction))
        stepped = any(map(self._is_finite, direction.entries))
        if axis and stepped and len(places):
            nodes = nodes_among(np.unique(values[0]), offsets, noise)
            return Family(direction, shift, nodes, level).on(values[0])
        if axis or not stepped:
            return Family(direction, shift, nodes_within(low, high, offsets, noise), level)
        noise += _ON_A_FOLD * box
        family = Family(direction, shift, nodes_within(low, high, offsets, noise), level, noise)
        return family.on(values[0]) if len(factors) == 1 and factors[0].finite else family

    def families(self, knots: Knots) -> list[Family]:
        """The families of all axes, folds and faces, sorted by level with the axes first."""
        wanted = {Direction.axis(entry): () for entry in self.entries} | dict(knots)
        found = (self.family(direction, places) for direction, places in wanted.items())
        families = {family.direction: family for family in found if family is not None}
        for factor in self.factors:
            for given, at, above in factor.faces:
                if len(given.entries) == 1 or given.entries[-1] >= self.space.size:
                    continue
                direction, scale = normalised(*given)
                face = int(above == (scale > 0))
                known = families.get(direction)
                family = known or self.family(direction)
                if family is None or not self._needs(factor, family, face, given, at):
                    continue
                if known is None:
                    families[direction] = replace(family, face=face)
                elif known.face != face:
                    families[direction] = replace(family, face=None)
        return sorted(families.values(), key=lambda family: (family.level, not family.is_axis))

    def has_unseen_face(self) -> bool:
        """Whether splits leave a slab so thin that its faces have no test functions."""
        faces = (face.direction for factor in self.factors for face in factor.faces)
        continuous = (face for face in faces if not all(map(self._is_finite, face.entries)))
        return any(self.family(normalised(*face)[0]) is None for face in continuous)

    def mesh(self, families: Sequence[Family], budget: float, panels: bool = False) -> Mesh:
        """A mesh on which the families are linear, and with `panels` the densities polynomial."""
        knots = {f.direction.entries[0]: f.nodes for f in families if f.is_axis}
        mesh = product([factor.refined(knots, panels, budget) for factor in self.factors], budget)
        for family in families:
            if not (family.is_axis and family.direction.entries[0] in self.densities):
                mesh = mesh.sliced(family.direction, family.nodes[1:-1], budget)
        return mesh

    def diagonal(self, family: Family) -> Floats:
        """For each node, a point in the hull of the support where the direction has that value."""
        ends = []
        for factor in self.factors:
            values = factor.mesh.values(family.direction)
            ends.append(factor.mesh.points[[values.argmin(), values.argmax()]])
        low, high = self.gather(ends)
        share = (family.nodes - family.nodes[0]) / (family.nodes[-1] - family.nodes[0])
        return low + share[:, None] * (high - low)

    def _needs(
        self, factor: Factor, family: Family, face: int, given: Direction, at: float
    ) -> bool:
        """Whether a face needs a test function. It must cut off part of the cell's bounding box,
        and for a continuous factor it must touch the cell."""
        weights = weights_on(self.columns, family.direction)
        box = (np.minimum if face else np.maximum)(weights * self.low, weights * self.high).sum()
        if abs(box - family.nodes[0 if face else -1]) <= 1e-12 * np.ptp(family.nodes):
            return False
        if factor.finite:
            return True
        values, shift = factor.mesh.values(given), factor.shift(given)
        return np.abs(values - (at - shift)).min() <= 1e-6 * np.ptp(values) + 1e-14 * abs(shift)

    def _is_finite(self, entry: int) -> bool:
        space = self.space
        return entry >= space.size or isinstance(
            space.sources[space.source_of[entry]].distribution, Outcomes
        )
