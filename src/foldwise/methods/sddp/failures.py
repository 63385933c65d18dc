"""What to do with a state that, in some outcome, has no way into the next stage's hull.

Either the model itself has no way on, and then the state is cut off for both bounds. Or only the
hull is too small, which may restrict the policy but never the lower bound.
"""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.canonical.stage import Stage
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.feasibility import Separator, explained
from foldwise.methods.sddp.forward import decide
from foldwise.methods.sddp.tasks import work_of

_MOST_OUTCOMES = 32
"""Of the outcomes that fail at a state, so many are looked into."""
_MARGIN = 1 + 1e-6
"""A retreat goes a little past the border, so that rounding does not leave it outside."""


class Failures:
    """For one stage, with the later ones as they stand. `failed` numbers upper bound's outcomes."""

    def __init__(self, chain: Chain, level: int) -> None:
        self._chain, self._level = chain, level
        self._from_allowed = cache(lambda node: Separator(self._allowed.at(node)))
        self._from_hull = cache(lambda node: Separator(self._upper.at(node)))

    @cached_property
    def _allowed(self) -> Stage:
        return self._chain.allowed(self._level)

    @cached_property
    def _upper(self) -> Stage:
        return self._chain.upper(self._level)[0]

    def cut_off(self, node: int, state: Floats, failed: Ints) -> Floats | None:
        """Add a feasibility cut if the state has no way on from this node, and return its plane."""
        chain, level = self._chain, self._level
        for target, xi in self._some(failed):
            if (violation := self._from_allowed(target).worst(state, xi)) is not None:
                later = chain.to_go[level + 1].feasibility_cuts[target]
                cut = explained(chain.form, chain.staged, level, violation, later)
                chain.to_go[level].feasibility_cuts[node].append(cut)
                return cut.plane
        return None

    def outside_hull(self, state: Floats, failed: Ints) -> Floats | None:
        """A plane that parts the state from those that have a way into the hull."""
        found = (self._from_hull(target).worst(state, xi) for target, xi in self._some(failed))
        return next((violation.plane for violation in found if violation is not None), None)

    def retreat(self, node: int, state: Floats, failed: Ints) -> Floats | None:
        """A state nearer the middle of this node's hull, where these outcomes may pass."""
        hull = self._chain.to_go[self._level].hull
        if not hull.has_points[node] or (plane := self.outside_hull(state, failed)) is None:
            return None
        own = hull.points.node == node
        rays = np.unique(hull.where[own & hull.ray], axis=0)
        middle = hull.where[own & ~hull.ray].mean(axis=0) + rays.sum(axis=0)
        excess, room = plane @ np.append(state, 1.0), -plane @ np.append(middle, 1.0)
        if room <= 0:
            return None
        return state + min(_MARGIN * excess / (excess + room), 1.0) * (middle - state)

    def successors(self, state: Floats, failed: Ints) -> Iterator[tuple[int, Floats]]:
        """Where the cuts would go in these outcomes, by node: the points that the hull lacks."""
        joined, box = self._chain.lower(self._level), self._chain.to_go[self._level + 1].box
        for target, xi in self._some(failed):
            stage = joined.at(target)
            claims = decide(stage, stage.variants(np.tile(state, (len(xi), 1)), xi), box)[0]
            yield target, claims.points[claims.optimal][:, stage.state] + 0.0

    def _some(self, failed: Ints) -> Iterator[tuple[int, Floats]]:
        """A few of the outcomes, by the node that they lead to."""
        outcomes, stage = self._chain.outcomes[self._level], self._chain.stages[self._level]
        spots = np.linspace(0, len(failed) - 1, _MOST_OUTCOMES).round().astype(np.int64)
        chosen = failed[np.unique(spots)]
        targets = outcomes.layer.target[outcomes.upper.state[chosen]]
        for target in np.unique(targets).tolist():
            own = chosen[targets == target]
            self._chain.crew.work += work_of(stage, len(own) + 10)
            yield target, outcomes.upper.xi[own]
