"""The risk measure: how the values of a stage's outcomes are combined into its value function.

A stage takes the expectation, unless `fw.nested_cvar` gives it a measure of its own. That is the
mean under the worst of a set of weights (`canonical/nested.py`). A cut is valid under any weights
of the set, and takes those that are worst at its state. An inner point needs the truly worst ones,
which change whenever the later costs do, so it keeps a proof for each outcome and not their mean.
`fw.cvar` and `fw.worst_case` measure the whole cost at once, so `canonical/risk.py` has turned them
into decisions and constraints before there are any stages.

An outcome has three parts: a state of the lattice, a node of the objective state, and an outcome of
the independent sources. The first two together are its *situation*. Cuts weigh all three at once.
Inner points do so in two steps, so that the solves of one situation serve every node before it.
"""

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Sparse
from foldwise.decomposition.duality import Duals
from foldwise.decomposition.outcomes.stage_outcomes import StageOutcomes
from foldwise.stages.subproblem import Subproblem


class RiskMeasure:
    """The weights of one stage's outcomes."""

    def __init__(self, outcomes: StageOutcomes) -> None:
        self._outcomes = outcomes

    def cut_weights(self, subproblem: Subproblem, states: Floats, duals: Duals) -> Sparse:
        """The weights of the cuts at some states, given the duals for each column.

        There is a row for each state, node and anchor, and a column for each state and outcome of
        the lower bound, with the last of each running fastest.
        """
        probabilities, measure = self._probabilities(len(states)), self._outcomes.measure
        if measure is None:
            return probabilities
        shifts = subproblem.shifts_at_all(states, self._outcomes.lower.xi)
        heights = duals.constants - np.vecdot(duals.values, shifts.reshape(duals.values.shape))
        return measure.reweighted(probabilities, heights)

    def _probabilities(self, states: int) -> Sparse:
        one = self._outcomes.lower_probabilities
        (height, width), copies = one.shape, np.arange(states)[:, None]
        entries = (
            np.tile(one.data, states),
            (one.indices + width * copies).ravel(),
            np.append((one.indptr[:-1] + one.nnz * copies).ravel(), one.nnz * states),
        )
        return sparse.csr_array(entries, (height * states, width * states))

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
