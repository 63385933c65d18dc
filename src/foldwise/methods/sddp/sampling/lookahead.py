"""Plans over the remaining stages on a fan of forecasts, for states too large for cuts.

Each stage's program holds, for each branch of the fan, a copy of every later stage with its random
values at a forecast. A branch leans to the costly side: its deviation, summed over k stages, is
some number of standard deviations of that sum. The next state must still be an allowed one, and
each forecast lies in the support, so the program is feasible in every outcome.
"""

from dataclasses import replace

import numpy as np

from foldwise import lp
from foldwise.arrays import Floats, Ints
from foldwise.canonical.stage import Stage
from foldwise.lp.persistent import PersistentProgram
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.sampling.copies import with_copies
from foldwise.methods.sddp.sampling.looks import stage_values
from foldwise.simulation.draws import latin_hypercube

_MOST_AHEAD = 30
"""Stages further ahead are left out, or the policy would grow with the square of the horizon."""
_FAN = ((0.0, 0.8), (1.3, 0.14), (2.1, 0.06))
"""Each branch's standard deviations, and its weight: the mean, and a normal tail in two parts."""
_DRAWS = 200
"""Draws behind each standard deviation, which need only be rough."""


class Lookahead:
    """The stages of a plain chain that has no random prices."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._means = [chain.form.space.mean[stage.entries] for stage in chain.stages]
        plan, columns = self._followed(chain.stages[0], 0, self._means[1:])
        self.mean_plan = lp.solve(plan.program)
        """The best plan for the mean outcome. Its value is a lower bound on the optimum."""
        point = self.mean_plan.point
        self.states = [np.zeros(0)] + [
            np.zeros(len(c)) if point is None else point[c] for c in columns
        ]
        """The state that enters each stage in that plan."""
        self._leans = [self._lean(level) for level in range(chain.last + 1)]

    def stages(self, allowed: list[Stage], leaning: int) -> list[Stage]:
        """Each allowed stage with its fan, whose branches lean for so many stages ahead.

        Later deviations are left out, since they can be answered when they come.
        """
        found = []
        for level, stage in enumerate(allowed):
            for padding, weight in _FAN:
                forecasts = self._forecasts(level, padding, leaning)
                stage = self._followed(stage, level, forecasts, weight)[0]
            found.append(stage)
        return found

    def _forecasts(self, level: int, padding: float, leaning: int) -> list[Floats]:
        """What the support clips off one stage's padding is passed on to the next."""
        chain, space, found, owed = self._chain, self._chain.form.space, [], 0.0
        for ahead, later in enumerate(range(level + 1, chain.last + 1)[:_MOST_AHEAD], start=1):
            owed += padding * (ahead**0.5 - (ahead - 1) ** 0.5) * (ahead <= leaning)
            entries, mean, lean = (
                chain.stages[later].entries,
                self._means[later],
                self._leans[later],
            )
            found.append(np.clip(mean + owed * lean, space.low[entries], space.high[entries]))
            paid = (found[-1] - mean)[lean != 0] / lean[lean != 0]
            owed -= paid.mean() if len(paid) else owed
        return found

    def _followed(
        self, stage: Stage, level: int, forecasts: list[Floats], weight: float = 1.0
    ) -> tuple[Stage, list[Ints]]:
        """A stage with copies of those after it, and the columns of the state that enters each."""
        program, columns = stage.program, [stage.state]
        for later, forecast in zip(self._chain.stages[level + 1 :], forecasts, strict=False):
            columns.append(len(program.cost) + later.state)
            program = with_copies(program, columns[-2], later, forecast[None], cost=weight)
        return replace(stage, program=program), columns[:-1]

    def _lean(self, level: int) -> Floats:
        """Each scalar source's standard deviation, signed towards its costlier side."""
        stage, outcomes = self._chain.stages[level], self._chain.outcomes[level].product
        parts = [factor.partition.distribution for factor in outcomes.factors]
        draws = latin_hypercube(parts, np.random.default_rng(0), _DRAWS)
        xi = stage_values(outcomes, draws, _DRAWS)
        lean = np.zeros(outcomes.width)
        for factor in outcomes.factors:
            if len(factor.partition.distribution.low) == 1:
                lean[factor.places] = xi[:, factor.places].std(axis=0)
        moved = self._means[level] + np.vstack([np.diag(lean), -np.diag(lean)])
        variants = stage.variants(np.tile(self.states[level], (len(moved), 1)), moved)
        up, down = np.nan_to_num(
            PersistentProgram(stage.program).upper_bounds(variants)[0]
        ).reshape(2, -1)
        return lean * ((up > down) * 1.0 - (up < down))
