"""The outcomes that stand for a stage's random values, one set for each bound.

A stage's value is convex in what shifts its rows, and concave in its prices. So the lower bound
puts the first kind at conditional means and the second at corners, and the upper bound does the
opposite. Independent sources combine as a product.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.canonical.space import Space
from foldwise.canonical.splitting import refusal
from foldwise.canonical.stage import Stage
from foldwise.distributions.parts import Outcomes
from foldwise.methods.sddp.partition import Partition

MOST_OUTCOMES = 20_000
"""With more outcomes than this, one state of one stage takes seconds."""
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
    priced: bool


@dataclass(frozen=True, eq=False)
class StageOutcomes:
    factors: tuple[Factor, ...]
    width: int

    @staticmethod
    def of(stage: Stage, space: Space) -> "StageOutcomes":
        """The coarsest partitions. Raises `UnsupportedError` where none gives a bound."""
        numbers = np.unique(space.source_of[stage.entries])
        sources = [space.sources[number] for number in numbers]
        sizes = [
            len(source.distribution.points)
            if isinstance(source.distribution, Outcomes)
            else math.inf
            for source in sources
        ]
        in_rows, in_cost = (
            set(space.source_of[stage.entries[terms.random[terms.random >= 0]]].tolist())
            for terms in (stage.shift, stage.prices)
        )
        factors, few = [], math.prod(sizes) <= _LISTED
        for number, source in zip(numbers.tolist(), sources, strict=True):
            distribution, both = source.distribution, number in in_rows and number in in_cost
            if isinstance(distribution, Outcomes) and (few or both):
                partition = Partition.listed(distribution)
            elif both:
                name = space.names.owner(int(source.entries[0])).name
                raise refusal(f'the continuous value "{name}" is in both a cost and a constraint')
            else:
                partition = Partition.coarsest(distribution)
            used = np.flatnonzero(np.isin(source.entries, stage.entries))
            places = np.searchsorted(stage.entries, source.entries[used])
            factors.append(Factor(partition, used, places, number in in_cost))
        return StageOutcomes(tuple(factors), len(stage.entries))

    def count(self, upper: bool) -> float:
        """The number of outcomes on one side, found without listing them."""
        return math.prod(
            float(len(factor.partition.atoms(upper != factor.priced)[1])) for factor in self.factors
        )

    @cached_property
    def lower(self) -> Atoms:
        return self._product(upper=False)

    @cached_property
    def upper(self) -> Atoms:
        """What shifts the rows is at true points of the support, whose hull holds all of it."""
        return self._product(upper=True)

    def _product(self, upper: bool) -> Atoms:
        parts = [factor.partition.atoms(upper != factor.priced) for factor in self.factors]
        sizes = [len(masses) for _, masses in parts]
        number, picks = np.arange(math.prod(sizes)), []
        xi, probability = np.zeros((len(number), self.width)), np.ones(len(number))
        for factor, (points, masses) in zip(self.factors, parts, strict=True):
            number, pick = np.divmod(number, len(masses))
            pick = np.where(number % 2, len(masses) - 1 - pick, pick)  # Back and forth.
            xi[:, factor.places] = points[pick][:, factor.used]
            probability *= masses[pick]
            picks.append(pick)
        joint = any(len(factor.used) > 1 for factor in self.factors)
        order = _tour(xi) if joint and len(xi) <= _MOST_TOURED else np.arange(len(xi))
        table = np.array(picks, dtype=np.int64).reshape(len(parts), len(xi))
        return Atoms(xi[order], probability[order], table[:, order])

    def errors(self, lower_slopes: Floats | None, upper_slopes: Floats | None) -> list[Floats]:
        """For each source, about how much of the gap each piece leaves.

        The arguments hold the value's slopes in the random entries, at each side's outcomes.
        """
        found = []
        for number, factor in enumerate(self.factors):
            slopes = lower_slopes if factor.priced else upper_slopes
            partition = factor.partition
            if slopes is None:
                found.append(np.zeros(len(partition.weights)))
                continue
            atoms = self.lower if factor.priced else self.upper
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
        """Each corner of each source in turn, with the other sources at their means."""
        mean, blocks = self.lower.probability @ self.lower.xi, []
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

    @property
    def is_solvable(self) -> bool:
        """Whether both sides have few enough outcomes to solve them all."""
        return max(self.count(upper=False), self.count(upper=True)) <= MOST_OUTCOMES

    def refined(
        self, pieces: Sequence[Ints], fits: Callable[["StageOutcomes"], bool]
    ) -> "StageOutcomes":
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


def _tour(xi: Floats) -> Ints:
    """An order in which each outcome is near the last, so that warm starts need few pivots."""
    scaled = xi / np.maximum(np.ptp(xi, axis=0), 1e-300)
    order, left = [int(np.argmin(scaled.sum(axis=1)))], np.ones(len(xi), dtype=bool)
    for _ in range(len(xi) - 1):
        left[order[-1]] = False
        distance = np.abs(scaled - scaled[order[-1]]).sum(axis=1)
        order.append(int(np.argmin(np.where(left, distance, np.inf))))
    return np.array(order)
