"""The states that a policy of cuts may enter: those proven to have a way on in every outcome.

They are the hulls of `corners.span`, found with no costs and in the critical outcomes alone.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from foldwise import lp
from foldwise.arrays import Floats
from foldwise.canonical.price_states import PriceStep
from foldwise.canonical.stage import Stage
from foldwise.methods.sddp import corners
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.outcomes import MOST_OUTCOMES
from foldwise.methods.sddp.sampling.critical import critical, without_costs
from foldwise.methods.sddp.tasks import work_of
from foldwise.methods.sddp.valuing import Valuing
from foldwise.solving.method import Bid


class Allowed:
    def __init__(self, chain: Chain) -> None:
        self._main = chain
        staged = replace(
            chain.staged,
            stages=tuple(map(without_costs, chain.stages)),
            layers=chain.feasible_layers,
            price_steps=(PriceStep.none(chain.form.space.size),) * len(chain.stages),
        )
        self._chain = Chain(chain.form, staged, chain.crew)
        for own, main, classes in zip(self._chain.to_go, chain.to_go, chain.classes, strict=True):
            # The two chains share their feasibility cuts, which hold for both.
            members = np.unique(classes, return_index=True)[1]
            own.box, own.feasibility_cuts = main.box, [main.feasibility_cuts[n] for n in members]

    def prove(self) -> Generator[Bid, None, bool]:
        """Returns whether every stage after the first has allowed states."""
        chain, crew = self._chain, self._chain.crew
        for level in range(chain.last, 0, -1):
            stage = chain.upper(level)[0]
            outcomes, nodes = chain.outcomes[level], chain.to_go[level + 1].hull.nodes
            work = nodes * work_of(stage, 2 * len(stage.entries) + 10)
            yield Bid(work, crew.work)
            crew.work += work
            few = critical(stage, self._main.outcomes[level].product, nodes=nodes)
            chain.outcomes[level] = replace(outcomes, product=few)
            if chain.outcomes[level].count(upper=True) > MOST_OUTCOMES:
                return False
            for work in corners.span(chain, level):
                yield Bid(work, crew.work)
            if level > 1 and not chain.to_go[level].spanned:
                return False
        return True

    def exist(self) -> Generator[Bid, None, bool]:
        """Returns whether some policy is proven feasible in every outcome."""
        if not (yield from self.prove()):
            return False
        chain = self._chain
        if (first := lp.solve(chain.allowed(0).program).point) is None:
            return False
        stages = self.stages(first[None, chain.stages[0].state])
        return stages is not None and lp.solve(without_costs(stages[0]).program).upper < np.inf

    def stages(self, starts: Floats) -> list[Stage] | None:
        """Each stage with its outgoing state among the allowed ones, or None if stage 1 has none.

        Where stage 1 has too many corners, these states are tried for it.
        """
        chain = self._chain
        if not chain.to_go[1].spanned:
            Valuing(chain, 1, starts).run()
        if not chain.to_go[1].hull.has_points[0]:
            return None
        found, kept = [], np.ones(len(chain.to_go[1].hull), dtype=bool)
        for level, stage in enumerate(self._main.stages):
            hull = chain.to_go[level + 1].hull
            if level:
                kept = hull.closure(chain.to_go[level].hull, kept)
            chosen, nodes = np.flatnonzero(kept), None
            if hull.nodes > 1:
                classes = self._main.classes[level + 1]
                nodes, chosen = np.nonzero((classes[:, None] == hull.points.node) & kept)
            found.append(hull.appended(stage, chosen, nodes))
        return found
