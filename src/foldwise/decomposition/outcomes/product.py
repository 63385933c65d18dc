"""The outcomes that stand for a stage's independent sources, one set for each bound.

A stage's value is convex in what shifts its rows, and concave in its costs. So the lower bound
puts the first kind at conditional means and the second at corners, and the upper bound does the
opposite. Independent sources combine as a product.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from foldwise.arrays import Bools, Floats, Ints
from foldwise.canonical.space import Source, Space
from foldwise.decomposition.outcomes.partition import Partition
from foldwise.distributions.parts import Outcomes, merged

_LISTED = 128
"""A stage with no more outcomes than this has them all from the start."""
_MOST_TOURED = 1_000
"""Ordering outcomes by nearness takes time in the square of their number."""


class Atoms(NamedTuple):
    """Values of a stage's random entries, one outcome a row, with their probabilities."""

    xi: Floats
    probability: Floats
    picks: Ints
    """(sources, outcomes) the atom of each source's partition that is in each outcome."""


class Factor(NamedTuple):
    """One independent source of a stage."""

    partition: Partition
    used: Ints
    """Those of the source's entries that the stage uses."""
    places: Ints
    """Their places among the stage's entries."""
    in_costs: bool
    """Whether it moves the costs or the matrix, so that its values cannot share their duals."""


@dataclass(frozen=True, eq=False)
class Product:
    factors: tuple[Factor, ...]
    width: int

    @staticmethod
    def of(space: Space, entries: Ints, taken: Bools, in_costs: Ints, exact: Ints) -> "Product":
        """The coarsest partitions of the sources of those flat `entries` that are `taken`.

        The entries `in_costs` move the costs or the matrix. The sources of the `exact` entries are
        discrete, and each of their outcomes is listed.
        """
        numbers, factors = np.unique(space.source_of[entries[taken]]).tolist(), []
        sources = [_projected(space.sources[number], entries) for number in numbers]
        parts = (source.distribution for source in sources)
        sizes = (len(part.points) if isinstance(part, Outcomes) else math.inf for part in parts)
        few = math.prod(map(float, sizes)) <= _LISTED
        cost_sources = set(space.source_of[in_costs].tolist())
        listed = set(space.source_of[exact].tolist())
        for number, source in zip(numbers, sources, strict=True):
            if isinstance(source.distribution, Outcomes) and (few or number in listed):
                partition = Partition.listed(source.distribution)
            else:
                partition = Partition.coarsest(source.distribution)
            used = np.flatnonzero(np.isin(source.entries, entries))
            places = np.searchsorted(entries, source.entries[used])
            factors.append(Factor(partition, used, places, number in cost_sources))
        return Product(tuple(factors), len(entries))

    @property
    def groups(self) -> int:
        """The lower bound's outcomes lie in so many runs of equal length. Within a run, all have
        the same costs and coefficients."""
        in_costs = (factor for factor in self.factors if factor.in_costs)
        return math.prod(factor.partition.count(at_corners=True) for factor in in_costs)

    def count(self, upper: bool) -> float:
        """The number of outcomes on one side, found without listing them."""
        return math.prod(
            float(factor.partition.count(upper != factor.in_costs)) for factor in self.factors
        )

    @cached_property
    def lower(self) -> Atoms:
        return self._product(upper=False)

    @cached_property
    def upper(self) -> Atoms:
        """The values that shift the rows are at corners of the support here. So a state that is
        feasible in all these outcomes is feasible in every outcome."""
        return self._product(upper=True)

    def _product(self, upper: bool) -> Atoms:
        parts = [factor.partition.atoms(upper != factor.in_costs) for factor in self.factors]
        sizes = [len(masses) for _, masses in parts]
        number, picks = np.arange(math.prod(sizes)), []
        xi, probability = np.zeros((len(number), self.width)), np.ones(len(number))
        for factor, (points, masses) in zip(self.factors, parts, strict=True):
            number, pick = np.divmod(number, len(masses))
            # Each source runs back and forth, so that neighbouring outcomes differ by one step.
            pick = np.where(number % 2, len(masses) - 1 - pick, pick)
            xi[:, factor.places] = points[pick][:, factor.used]
            probability *= masses[pick]
            picks.append(pick)
        joint = any(len(factor.used) > 1 for factor in self.factors)
        order = _tour(xi) if joint and len(xi) <= _MOST_TOURED else np.arange(len(xi))
        table = np.array(picks, dtype=np.int64).reshape(len(parts), len(xi))
        if grouping := [number for number, factor in enumerate(self.factors) if factor.in_costs]:
            # Outcomes with the same costs are put together, in the order of their first.
            keys = table[grouping][:, order]
            _, first, run = np.unique(keys, axis=1, return_index=True, return_inverse=True)
            order = order[np.argsort(first[run.ravel()], kind="stable")]
        return Atoms(xi[order], probability[order], table[:, order])

    def located(self, xi: Floats) -> tuple[Ints, Floats]:
        """For each draw, those of the lower bound's outcomes that stand for it, and their weights.

        On average each outcome gets its own probability. No source may be a polytope.
        """
        keys = np.zeros(len(self.lower.xi), dtype=np.int64)
        wanted, weights = np.zeros((len(xi), 1), dtype=np.int64), np.ones((len(xi), 1))
        for factor, picks in zip(self.factors, self.lower.picks, strict=True):
            atoms, shares = factor.partition.located(xi[:, factor.places], factor.in_costs)
            count = int(picks.max()) + 1
            keys = keys * count + picks
            wanted = (wanted[:, :, None] * count + atoms[:, None]).reshape(len(xi), -1)
            weights = (weights[:, :, None] * shares[:, None]).reshape(len(xi), -1)
        return np.argsort(keys)[wanted], weights

    def errors(self, lower_slopes: Floats | None, upper_slopes: Floats | None) -> list[Floats]:
        """For each source, about how much of the gap each piece leaves.

        The arguments hold the value's slopes in the random entries, at each side's outcomes.
        """
        found = []
        for number, factor in enumerate(self.factors):
            slopes = lower_slopes if factor.in_costs else upper_slopes
            partition = factor.partition
            if slopes is None:
                found.append(np.zeros(len(partition.weights)))
                continue
            atoms = self.lower if factor.in_costs else self.upper
            points, masses = partition.atoms(at_corners=True)
            at_nodes, pick = np.zeros(points.shape), atoms.picks[number]
            given = atoms.probability / np.maximum(masses[pick], 1e-300)
            np.add.at(
                at_nodes, np.ix_(pick, factor.used), given[:, None] * slopes[:, factor.places]
            )
            found.append(partition.errors(at_nodes))
        return found

    @property
    def has_width(self) -> bool:
        """Whether any piece holds more than one outcome."""
        return any(np.ptp(factor.partition.corners, axis=1).any() for factor in self.factors)

    def probes(self) -> Floats:
        """Outcomes that show where each source's pieces are too coarse: each corner of each source
        in turn, with the other sources at their means."""
        mean, blocks = self.lower.probability @ self.lower.xi, [np.zeros((0, self.width))]
        for factor in self.factors:
            points = factor.partition.atoms(at_corners=True)[0]
            blocks.append(np.tile(mean, (len(points), 1)))
            blocks[-1][:, factor.places] = points[:, factor.used]
        return np.vstack(blocks)

    def probed_errors(self, slopes: Floats) -> list[Floats]:
        """What `errors` gives, more roughly, from the slopes at the `probes`."""
        found, first = [], 0
        for factor in self.factors:
            at_nodes = np.zeros(factor.partition.atoms(at_corners=True)[0].shape)
            at_nodes[:, factor.used] = slopes[first : first + len(at_nodes), factor.places]
            found.append(factor.partition.errors(at_nodes))
            first += len(at_nodes)
        return found

    def refined(self, pieces: Sequence[Ints], fits: Callable[["Product"], bool]) -> "Product":
        """With these pieces of each source split, as far as the result still `fits`."""
        result = self
        for number, chosen in enumerate(pieces):
            if len(chosen):
                factors = list(result.factors)
                finer = factors[number].partition.refined(chosen)
                factors[number] = factors[number]._replace(partition=finer)
                trial = replace(result, factors=tuple(factors))
                if fits(trial):
                    result = trial
        return result


def _projected(source: Source, entries: Ints) -> Source:
    """A discrete source without what a stage does not use, so that no outcome is solved twice."""
    part, used = source.distribution, np.isin(source.entries, entries)
    if used.all() or not isinstance(part, Outcomes):
        return source
    return Source(source.entries[used], merged(part.points[:, used], part.probabilities))


def _tour(xi: Floats) -> Ints:
    """An order in which each outcome is near the last, so that warm starts need few pivots."""
    scaled = xi / np.maximum(np.ptp(xi, axis=0), 1e-300)
    order, left = [int(np.argmin(scaled.sum(axis=1)))], np.ones(len(xi), dtype=bool)
    for _ in range(len(xi) - 1):
        left[order[-1]] = False
        distance = np.abs(scaled - scaled[order[-1]]).sum(axis=1)
        order.append(int(np.argmin(np.where(left, distance, np.inf))))
    return np.array(order)
