"""The risk measure: how the values of a stage's outcomes are combined into its value function.

Every stage takes the expectation. `fw.cvar` and `fw.worst_case` measure the whole cost at once, so
`canonical/risk.py` has turned them into decisions and constraints before there are any stages.

An outcome has three parts: a state of the lattice, a node of the objective state, and an outcome of
the independent sources. The first two together are its *situation*. Cuts weigh all three at once.
Inner points do so in two steps, so that the solves of one situation serve every node before it.
"""

from functools import partial, reduce

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Sparse
from foldwise.decomposition.outcomes.stage_outcomes import StageOutcomes


class Expectation:
    """The mean over one stage's outcomes."""

    def __init__(self, outcomes: StageOutcomes) -> None:
        self._outcomes = outcomes

    def cut_weights(self) -> Sparse:
        """The weight of each outcome of the lower bound, in a row for each node and anchor.

        Anchors run fastest.
        """
        outcomes = self._outcomes
        probability = outcomes.product.lower.probability[None]
        parts = outcomes.layer.transition, outcomes.grid.spread, probability
        if parts[0].size == parts[1].size == 1:
            return sparse.csr_array(parts[0] * parts[1] * probability)
        return reduce(partial(sparse.kron, format="csr"), map(sparse.csr_array, parts))

    @staticmethod
    def solve_weights(probability: Floats) -> Floats:
        """The weight of each solve within its situation, given its probability there.

        An outcome whose probability has underflowed keeps a tiny weight. The points that it leads
        to then stay in the policy, which needs them to be feasible.
        """
        return np.maximum(probability, 1e-200)

    def situation_weights(self, proven: Bools) -> tuple[Sparse, ...]:
        """The weight that each new inner point puts on each pair of a state and a situation.

        `proven` says for each node at which states there is a new point. Each of those has a row
        for each anchor. Further matrices hold the mean move of each axis of the objective state
        that goes with these weights.
        """
        layer, grid = self._outcomes.layer, self._outcomes.grid
        state, node = np.nonzero(proven.T)
        point, successor = np.nonzero(layer.transition[node])
        successors = len(layer.target)
        onto_lattice = sparse.csr_array(
            (
                layer.transition[node[point], successor],
                (point, state[point] * successors + successor),
            ),
            shape=(len(state), proven.shape[1] * successors),
        )
        if not grid.axes and len(grid.anchors) == 1:
            return (onto_lattice,)
        return tuple(
            sparse.kron(onto_lattice, sparse.csr_array(onto_grid), format="csr")
            for onto_grid in grid.cells
        )
