"""The states that a policy of cuts may enter: those proven to have a way on in every outcome.

They are the hulls of `corners.span`, found with no costs and in the critical outcomes alone.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from foldwise.arrays import Floats
from foldwise.canonical.stage import Stage
from foldwise.methods.sddp import corners
from foldwise.methods.sddp.backward import Valuing
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.outcomes import MOST_OUTCOMES
from foldwise.methods.sddp.sampling.critical import critical, without_costs
from foldwise.methods.sddp.tasks import work_of
from foldwise.solving.method import Bid


class Allowed:
    def __init__(self, chain: Chain) -> None:
        self._main = chain
        staged = replace(chain.staged, stages=tuple(map(without_costs, chain.stages)))
        self._chain = Chain(chain.form, staged, chain.crew)
        for own, main in zip(self._chain.to_go, chain.to_go, strict=True):
            # The two chains share their feasibility cuts, which hold for both.
            own.box, own.feasibility_cuts = main.box, main.feasibility_cuts

    def prove(self) -> Generator[Bid, None, bool]:
        """Returns whether every stage after the first has allowed states."""
        chain, crew = self._chain, self._chain.crew
        for level in range(chain.last, 0, -1):
            stage = chain.upper(level)[0]
            work = work_of(stage, 2 * len(stage.entries) + 10)
            yield Bid(work, crew.work)
            crew.work += work
            chain.outcomes[level] = critical(stage, self._main.outcomes[level])
            if chain.outcomes[level].count(upper=True) > MOST_OUTCOMES:
                return False
            for work in corners.span(chain, level):
                yield Bid(work, crew.work)
            if level > 1 and not chain.to_go[level].spanned:
                return False
        return True

    def stages(self, starts: Floats) -> list[Stage] | None:
        """Each stage with its outgoing state among the allowed ones, or None if stage 1 has none.

        Where stage 1 has too many corners, these states are tried for it.
        """
        chain = self._chain
        if not chain.to_go[1].spanned:
            Valuing(chain, 1, starts).run()
        if not chain.to_go[1].hull.has_points:
            return None
        found, kept = [], np.ones(len(chain.to_go[1].hull), dtype=bool)
        for level, stage in enumerate(self._main.stages):
            hull = chain.to_go[level + 1].hull
            if level:
                kept = hull.closure(chain.to_go[level].hull, kept)
            found.append(hull.appended(stage, np.flatnonzero(kept)))
        return found
