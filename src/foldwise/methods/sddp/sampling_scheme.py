"""The sampling scheme: which outcome a forward path takes at each stage.

Plain SDDP draws it by its probability. Here each path tries a few outcomes, and takes one in
proportion to its probability times the gap that is left after it. So the work goes where the two
bounds are furthest apart. Under nested risk, the measure's worst weights take the place of the
probabilities, since the bounds rest on the outcomes as those weigh them.

The paths only choose states, so no bound rests on how they are drawn.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays import Bools, Floats, Ints
from foldwise.canonical.nested import MeanCvar
from foldwise.decomposition.outcomes.stage_outcomes import Listing
from foldwise.methods.sddp import settings
from foldwise.stages.lattice import Layer


class SamplingScheme(NamedTuple):
    """The outcomes of one stage, and what it takes to know their probabilities on a path."""

    listing: Listing
    layer: Layer
    spread: Floats
    """The weight that each anchor of the objective state puts on each of this stage's nodes."""
    tries: int
    measure: MeanCvar | None

    def by_risk(self, weights: Floats, costs: Floats) -> Floats:
        """The weights of some outcomes, a row a path, shifted to the costly ones by the measure."""
        assert self.measure is not None
        plain = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        worst = self.measure.worst_weights(plain, costs)
        return settings.PLAIN_TRIES * plain + (1 - settings.PLAIN_TRIES) * worst

    def tried(
        self, nodes: Ints, anchors: Ints, costs: Floats | None, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """The outcomes that each path tries, one path a row, and their importance weights.

        `nodes` and `anchors` say where the paths come from. An outcome of weight 0 cannot occur.
        `costs` may hold an estimate for each path and outcome, for the risk measure to go by.
        """
        listing = self.listing
        of_situation = self.layer.transition[nodes][:, listing.state]
        of_situation = of_situation * self.spread[anchors][:, listing.grid_node]
        probability, possible = of_situation * (listing.within + 1e-100), of_situation > 0
        if costs is not None:
            probability = self.by_risk(probability, costs)
        if len(listing.xi) <= self.tries:
            return np.tile(np.arange(len(listing.xi)), (len(nodes), 1)), probability
        evenly = settings.EVEN_TRIES * possible / possible.sum(axis=1, keepdims=True)
        chance = (1 - settings.EVEN_TRIES) * probability + evenly
        quantiles = (np.arange(self.tries) + rng.random((len(nodes), self.tries))) / self.tries
        borders = np.cumsum(chance, axis=1)[:, :-1]
        tried = np.array(
            [np.searchsorted(*pair, "right") for pair in zip(borders, quantiles, strict=True)]
        )
        return tried, np.take_along_axis(probability / np.maximum(chance, 1e-300), tried, axis=1)


def chosen_tries(weights: Floats, gaps: Floats, urgent: Bools, rng: np.random.Generator) -> Ints:
    """The try that each path takes, as a flat index into the arguments, which have a row a path.

    A gap is NaN where a try is infeasible, and a path that has only such tries ends here. It is
    infinite where only the inner approximation has no solution. Those tries and the `urgent` ones
    count as if they left a wider gap than any other.
    """
    widest = gaps[np.isfinite(gaps)].max(initial=0.0) or 1.0
    appeal = weights * np.where(np.isinf(gaps), 3 * widest, gaps + 1e-9 * widest)
    appeal = appeal + 3 * widest * urgent
    feasible = ~np.isnan(appeal)
    # The largest logarithm plus Gumbel noise is a draw in proportion to the appeal.
    scores = np.where(feasible, np.log(appeal + 1e-300) + rng.gumbel(size=gaps.shape), -np.inf)
    chosen = np.arange(len(gaps)) * gaps.shape[1] + scores.argmax(axis=1)
    return chosen[feasible.any(axis=1)]
