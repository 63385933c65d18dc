"""All the outcomes of a stage, whose solves serve every node of the stage before.

Each is a state of the lattice, a node of the price state and an outcome of the independent sources.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints, Sparse
from foldwise.canonical.lattice import Layer
from foldwise.canonical.space import Space
from foldwise.canonical.stage import Stage
from foldwise.distributions.polytope import Polytope
from foldwise.methods.sddp.price_grid import PriceGrid
from foldwise.methods.sddp.product import Product

MOST_OUTCOMES = 20_000
"""With more outcomes than this, one state of one stage takes seconds."""
_PROBED_STATES = 3
"""The states of the lattice in which the partitions' errors are measured."""


class Listing(NamedTuple):
    """Outcomes, one a row. The independent sources run fastest, and the lattice slowest."""

    xi: Floats
    state: Ints
    """Each one's state of the lattice."""
    spot: Ints
    """Its node of the price state."""
    within: Floats
    """Its probability, given those two."""


@dataclass(frozen=True, eq=False)
class StageOutcomes:
    product: Product
    layer: Layer
    given: Floats
    """For each state of the lattice, its values of the stage's entries, and 0 for the others."""
    grid: PriceGrid

    @staticmethod
    def of(stage: Stage, space: Space, layer: Layer, grid: PriceGrid) -> "StageOutcomes":
        """With the coarsest partitions."""
        entries, random = stage.entries, stage.prices.random
        priced = entries[random[random < len(entries)]]
        factors = entries[stage.coefficients.random[stage.coefficients.random >= 0]]
        # No partition bounds a value that is neither convex nor concave in a source.
        both = priced[np.isin(space.source_of[priced], space.source_of[stage.in_rows])]
        own, used = ~np.isin(entries, layer.entries), np.isin(layer.entries, entries)
        product = Product.of(space, entries, own, *(np.append(a, factors) for a in (priced, both)))
        given = np.zeros((len(layer.target), len(entries)))
        given[:, np.searchsorted(entries, layer.entries[used])] = layer.values[:, used]
        return StageOutcomes(product, layer, given, grid)

    @property
    def situations(self) -> int:
        """The pairs of a state of the lattice and a node of the price state."""
        return len(self.given) * len(self.grid.nodes)

    @property
    def groups(self) -> int:
        """The lower bound's outcomes lie in so many runs, in each of which only shifts differ."""
        return self.situations * self.product.groups

    def count(self, upper: bool) -> float:
        """The number of outcomes on one side, found without listing them."""
        return self.situations * self.product.count(upper)

    @property
    def is_solvable(self) -> bool:
        """Whether both sides have few enough outcomes to solve them all."""
        return max(self.count(upper=False), self.count(upper=True)) <= MOST_OUTCOMES

    @cached_property
    def lower(self) -> Listing:
        return self.listing(self.product.lower.xi, self.product.lower.probability)

    @cached_property
    def upper(self) -> Listing:
        return self.listing(self.product.upper.xi, self.product.upper.probability)

    def listing(self, xi: Floats, probability: Floats) -> Listing:
        """Every situation, with each of these outcomes of the independent sources."""
        situation, own = np.divmod(np.arange(self.situations * len(xi)), len(xi))
        state, spot = np.divmod(situation, len(self.grid.nodes))
        values = np.hstack([self.given[state] + xi[own], self.grid.nodes[spot]])
        return Listing(values, state, spot, probability[own])

    def by_situation(self, values: Floats) -> Floats:
        """From a row for each of the lower bound's outcomes, a mean row for each state and spot."""
        within, counts = self.product.lower.probability, (len(self.given), len(self.grid.nodes))
        return within @ values.reshape(*counts, len(within), values.shape[1])

    @cached_property
    def weights(self) -> Sparse:
        """The probabilities of the lower bound's outcomes, in a row for each node and anchor.

        Anchors run fastest.
        """
        parts = self.layer.transition, self.grid.spread, self.product.lower.probability[None]
        return reduce(partial(sparse.kron, format="csr"), map(sparse.csr_array, parts))

    def probes(self) -> tuple[Floats, Ints]:
        """The product's probes in a few states of the lattice, with the node that each leads to."""
        spots = (np.arange(_PROBED_STATES) + 0.5) / _PROBED_STATES
        states = np.unique(np.searchsorted(np.cumsum(self.layer.probability)[:-1], spots))
        xi = self.product.probes()
        state = np.repeat(states, len(xi))
        xi = self.given[state] + np.tile(xi, (len(states), 1))
        return np.pad(xi, ((0, 0), (0, len(self.grid.axes)))), self.layer.target[state]

    @property
    def has_polytopes(self) -> bool:
        factors = (*self.product.factors, *self.grid.shocks.factors)
        return any(isinstance(factor.partition.distribution, Polytope) for factor in factors)

    def refined(
        self, pieces: Sequence[Ints], fits: Callable[["StageOutcomes"], bool]
    ) -> "StageOutcomes":
        """With these pieces of each source and then of each price axis split, if that `fits`."""
        count = len(self.product.factors)
        product = self.product.refined(pieces[:count], lambda own: fits(replace(self, product=own)))
        grid = self.grid.refined(pieces[count:])
        if grid is not self.grid and fits(trial := replace(self, product=product, grid=grid)):
            return trial
        return self if product is self.product else replace(self, product=product)
