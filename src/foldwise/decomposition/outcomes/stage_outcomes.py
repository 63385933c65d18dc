"""All the outcomes of a stage. One solve of each serves every node of the stage before.

An outcome has three parts: a state of the lattice, a node of the objective state's grid, and an
outcome of the independent sources. The first two together are its *situation*.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise import deadline
from foldwise.arrays import Floats, Ints, Sparse
from foldwise.canonical.form import Form
from foldwise.canonical.nested import MeanCvar
from foldwise.canonical.prepared import FAR_TAIL, Prepared
from foldwise.decomposition.outcomes.objective_grid import ObjectiveGrid
from foldwise.decomposition.outcomes.partition import Partition
from foldwise.decomposition.outcomes.product import Product
from foldwise.distributions.polytope import Polytope
from foldwise.stages.lattice import Layer
from foldwise.stages.policy_graph import PolicyGraph
from foldwise.stages.subproblem import Subproblem

MOST_OUTCOMES = 20_000
"""With more outcomes than this, one state of one stage takes seconds."""
_PROBED_STATES = 3
"""The states of the lattice in which the partitions' errors are measured."""


class Listing(NamedTuple):
    """Outcomes, one a row. The independent sources run fastest, and the lattice slowest."""

    xi: Floats
    state: Ints
    """Each one's state of the lattice."""
    grid_node: Ints
    """Its node of the objective state's grid."""
    within: Floats
    """Its probability, given those two."""


@dataclass(frozen=True, eq=False)
class StageOutcomes:
    product: Product
    layer: Layer
    given: Floats
    """For each state of the lattice, its values of the stage's entries, and 0 for the others."""
    grid: ObjectiveGrid
    measure: MeanCvar | None = None
    """What combines the outcomes under nested risk. None stands for the mean."""

    @staticmethod
    def of(
        subproblem: Subproblem, form: Form, stage: int, layer: Layer, grid: ObjectiveGrid
    ) -> "StageOutcomes":
        """The outcomes with the coarsest partitions."""
        space, entries, random = form.space, subproblem.entries, subproblem.random_costs.random
        in_costs = entries[random[random < len(entries)]]
        in_matrix = entries[subproblem.coefficients.random[subproblem.coefficients.random >= 0]]
        # The value is neither convex nor concave in a source that is in the matrix, or in both the
        # costs and the rows. No partition bounds it, so each of its outcomes is listed.
        in_both = in_costs[np.isin(space.source_of[in_costs], space.source_of[subproblem.in_rows])]
        # Under nested risk the value is not concave in any cost, so the same goes for those.
        listed_costs = in_costs if form.nested else in_both
        independent, used = ~np.isin(entries, layer.entries), np.isin(layer.entries, entries)
        product = Product.of(
            space,
            entries,
            independent,
            np.append(in_costs, in_matrix),
            np.append(listed_costs, in_matrix),
        )
        given = np.zeros((len(layer.target), len(entries)))
        given[:, np.searchsorted(entries, layer.entries[used])] = layer.values[:, used]
        return StageOutcomes(product, layer, given, grid, form.measure_at(stage))

    @property
    def situations(self) -> int:
        return len(self.given) * len(self.grid.nodes)

    @cached_property
    def situation_probability(self) -> Floats:
        """About how likely each situation is, seen from the start."""
        return np.outer(self.layer.probability, self.grid.probability).ravel()

    @cached_property
    def groups(self) -> int:
        """The lower bound's outcomes lie in so many runs of equal length. Within a run they differ
        only in their right-hand sides."""
        return self.situations * self.product.groups

    def count(self, upper: bool) -> float:
        """The number of outcomes of one bound, found without listing them."""
        return self.situations * self.product.count(upper)

    @property
    def is_solvable(self) -> bool:
        """Whether both bounds have few enough outcomes to solve them all."""
        return max(self.count(upper=False), self.count(upper=True)) <= MOST_OUTCOMES

    @cached_property
    def lower(self) -> Listing:
        """The outcomes whose mean value is at most the true one."""
        return self.listing(self.product.lower.xi, self.product.lower.probability)

    @cached_property
    def upper(self) -> Listing:
        """The outcomes whose mean value is at least the true one."""
        return self.listing(self.product.upper.xi, self.product.upper.probability)

    def listing(self, xi: Floats, probability: Floats) -> Listing:
        """Every situation, with each of these outcomes of the independent sources."""
        situation, of_sources = np.divmod(np.arange(self.situations * len(xi)), len(xi))
        state, grid_node = np.divmod(situation, len(self.grid.nodes))
        values = np.hstack([self.given[state] + xi[of_sources], self.grid.nodes[grid_node]])
        return Listing(values, state, grid_node, probability[of_sources])

    @cached_property
    def lower_probabilities(self) -> Sparse:
        """Those of the lower bound's outcomes, in a row for each node and anchor before them.

        Anchors run fastest.
        """
        parts = self.layer.transition, self.grid.spread, self.product.lower.probability[None]
        return reduce(partial(sparse.kron, format="csr"), map(sparse.csr_array, parts))

    def by_situation(self, values: Floats) -> Floats:
        """From a row for each of the lower bound's outcomes, their mean row in each situation.

        The result has an axis for the states of the lattice, and one for the nodes of the grid.
        """
        within, counts = self.product.lower.probability, (len(self.given), len(self.grid.nodes))
        return within @ values.reshape(*counts, len(within), values.shape[1])

    def probes(self) -> tuple[Floats, Ints]:
        """The product's probes in a few states of the lattice, with the node that each leads to."""
        quantiles = (np.arange(_PROBED_STATES) + 0.5) / _PROBED_STATES
        states = np.unique(np.searchsorted(np.cumsum(self.layer.probability)[:-1], quantiles))
        xi = self.product.probes()
        state = np.repeat(states, len(xi))
        xi = self.given[state] + np.tile(xi, (len(states), 1))
        return np.pad(xi, ((0, 0), (0, len(self.grid.axes)))), self.layer.target[state]

    @property
    def partitions(self) -> list[Partition]:
        """Those of the independent sources, and of the shocks to the objective state."""
        return [factor.partition for factor in (*self.product.factors, *self.grid.shocks.factors)]

    @property
    def has_polytopes(self) -> bool:
        return any(isinstance(partition.distribution, Polytope) for partition in self.partitions)

    def refined(
        self, pieces: Sequence[Ints], fits: Callable[["StageOutcomes"], bool]
    ) -> "StageOutcomes":
        """The outcomes with some pieces split, as far as the result `fits`.

        `pieces` holds their numbers for each source, and then for each axis of the grid.
        """
        sources = len(self.product.factors)
        product = self.product.refined(
            pieces[:sources], lambda finer: fits(replace(self, product=finer))
        )
        grid = self.grid.refined(pieces[sources:])
        if grid is not self.grid and fits(trial := replace(self, product=product, grid=grid)):
            return trial
        return self if product is self.product else replace(self, product=product)


def coarsest_outcomes(graph: PolicyGraph) -> list[StageOutcomes]:
    """The outcomes of each stage, from stage 0 on, before any refinement."""
    space, by_stage, grid = graph.form.space, [], None
    shock_partitions: dict[object, Partition] = {}
    for stage, subproblem in enumerate(deadline.watched(graph.subproblems)):
        grid = ObjectiveGrid.of(graph.objective_steps[stage], space, grid, shock_partitions)
        by_stage.append(StageOutcomes.of(subproblem, graph.form, stage, graph.layers[stage], grid))
    return by_stage


def tail_margin(model: Prepared, outcomes: Iterable[StageOutcomes]) -> float:
    """What a bound gives way by, once some partition has a piece in a far tail."""
    partitions = (partition for stage in outcomes for partition in stage.partitions)
    in_far_tail = any(partition.weights.min() < FAR_TAIL for partition in partitions)
    return model.density_margin if in_far_tail else 0.0
