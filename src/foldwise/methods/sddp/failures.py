"""What to do with a state that, in some outcome, has no way into the next stage's hull.

Either the model itself has no way on, and then the state is cut off for both bounds. Or only the
hull is too small, which may restrict the policy but never the lower bound.
"""

from functools import cached_property

import numpy as np

from foldwise.arrays import Floats
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.feasibility import Separator, explained
from foldwise.methods.sddp.forward import decide
from foldwise.methods.sddp.tasks import work_of

_MOST_OUTCOMES = 32
"""Of the outcomes that fail at a state, so many are looked into."""
_MARGIN = 1 + 1e-6
"""A retreat goes a little past the border, so that rounding does not leave it outside."""


class Failures:
    """For one stage, with the later stages as they stand. Outcomes are the upper bound's."""

    def __init__(self, chain: Chain, level: int) -> None:
        self._chain, self._level = chain, level

    @cached_property
    def _from_allowed(self) -> Separator:
        return Separator(self._chain.allowed(self._level))

    @cached_property
    def _from_hull(self) -> Separator:
        return Separator(self._chain.upper(self._level)[0])

    def cut_off(self, state: Floats, xi: Floats) -> Floats | None:
        """Add a feasibility cut if the state has no way on, and return its plane."""
        chain, level = self._chain, self._level
        violation = self._from_allowed.worst(state, self._some(xi))
        if violation is None:
            return None
        later = chain.to_go[level + 1].feasibility_cuts
        cut = explained(chain.form, chain.staged, level, violation, later)
        chain.to_go[level].feasibility_cuts.append(cut)
        return cut.plane

    def outside_hull(self, state: Floats, xi: Floats) -> Floats | None:
        """A plane that parts the state from those that have a way into the hull."""
        violation = self._from_hull.worst(state, self._some(xi))
        return None if violation is None else violation.plane

    def retreat(self, state: Floats, xi: Floats) -> Floats | None:
        """A state nearer the middle of this stage's hull, where these outcomes may pass."""
        hull = self._chain.to_go[self._level].hull
        if not hull.has_points or (plane := self.outside_hull(state, xi)) is None:
            return None
        middle = hull.where[~hull.ray].mean(axis=0) + hull.where[hull.ray].sum(axis=0)
        excess, room = plane @ np.append(state, 1.0), -plane @ np.append(middle, 1.0)
        if room <= 0:
            return None
        return state + min(_MARGIN * excess / (excess + room), 1.0) * (middle - state)

    def successors(self, state: Floats, xi: Floats) -> Floats:
        """Where the cuts would go in these outcomes: the points that the next hull lacks."""
        stage, xi = self._chain.lower(self._level), self._some(xi)
        variants = stage.variants(np.tile(state, (len(xi), 1)), xi)
        claims = decide(stage, variants, self._chain.to_go[self._level + 1].box)[0]
        return claims.points[claims.optimal][:, stage.state] + 0.0

    def _some(self, xi: Floats) -> Floats:
        chosen = np.unique(np.linspace(0, len(xi) - 1, _MOST_OUTCOMES).round().astype(np.int64))
        self._chain.crew.work += work_of(self._chain.stages[self._level], len(chosen) + 10)
        return xi[chosen]
