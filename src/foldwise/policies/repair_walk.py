"""The paths of a repair, one stage after another.

Once a path is off the plan, each stage's decisions come from optimising what is left, by the cuts
or on a scenario tree. Where that fails, or misses a row, they move to the nearest feasible ones.
"""

import numpy as np

from foldwise.arrays import Bools, Floats, Ints, highest
from foldwise.errors import ModelError
from foldwise.policies.constraints import Constraints
from foldwise.policies.contents import Contents
from foldwise.policies.evaluator import CanReplan
from foldwise.policies.lookahead.optimiser import Optimiser
from foldwise.policies.nearest import Nearest
from foldwise.policies.observations.faults import listing

_SAME = 1e-9
"""A decision that was taken is the planned one if it differs by less than this share."""


class Walk:
    """`x` holds the plan at first, and the repaired decisions in the end."""

    def __init__(
        self,
        contents: Contents,
        constraints: Constraints,
        optimiser: Optimiser,
        x: Floats,
        planned: Floats,
        real: Floats,
    ) -> None:
        """The plan is for the random values `planned`."""
        self._contents, self._constraints, self.x, self._real = contents, constraints, x, real
        self._optimiser, self._planned, self._xi = optimiser, planned, planned.copy()
        """The real values as far as they are known, and the planned ones after that."""
        evaluator, rows, support = contents.evaluator, constraints.rows, contents.support
        self._replanner = evaluator.replanner(len(x)) if isinstance(evaluator, CanReplan) else None
        self._row_stage = highest(rows.row, rows.levels(contents.stage, support.stage), rows.size)
        self._stages = np.unique(np.concatenate([contents.stage, support.stage, self._row_stage]))
        self._off = np.zeros(len(x), dtype=bool)
        self.stuck: dict[int, str] = {}

    def run(self, known: Ints, taken: Floats, slopes: Floats | None, every: bool) -> None:
        """Go as far as the levels that are `known`.

        `slopes` takes the cuts' marginal values on the paths that are off the plan, or on `every`.
        """
        if every and self._replanner is None:
            raise ModelError(
                "This policy has no marginal values for single paths, because its solve gave no "
                "bound on the other side from multipliers that follow the outcome. See "
                "result.price for their means, or solve with more time. With fw.nested_cvar, "
                'solve with route="sddp".'
            )
        contents, replanner = self._contents, self._replanner
        self._true_maxima()
        for level in range(int(known.max(initial=-1)) + 1):
            stages = self._stages[contents.support.level_at(self._stages) == level].tolist()
            going, columns = known >= level, np.flatnonzero(contents.level == level)
            self._off |= going & self._learn(stages[0] if stages else 0)
            outdated, by_cuts = going & self._off, np.zeros(len(going), dtype=bool)
            if replanner is not None:
                paths = np.flatnonzero(going & (self._off | every))
                best, rows, found = replanner.best(level, paths, self._xi[paths])
                chosen = self._off[paths] & ~np.isnan(best).any(axis=1)
                self.x[np.ix_(paths[chosen], columns)] = best[chosen]
                by_cuts[paths[chosen]] = level > 0  # At level 0 they only repeat the plan.
                if slopes is not None:
                    slopes[np.ix_(paths, rows)] = found
            doubtful = going & self._off
            for stage in stages:
                surprised = going & self._learn(stage)
                by_cuts &= ~surprised
                outdated = self._optimise(stage, outdated | surprised, by_cuts, taken)
                doubtful, changed = self._step(stage, stages[-1], doubtful | surprised, taken)
                outdated, by_cuts = outdated | changed, by_cuts & ~changed
            if replanner is not None:
                paths = np.flatnonzero(going)
                replanner.advance(level, paths, self.x[np.ix_(paths, columns)], self._xi[paths])

    def _learn(self, stage: int) -> Bools:
        """Take in a stage's real values. Returns the paths on which they are not the planned."""
        of_stage = self._contents.support.stage == stage
        differs = np.count_nonzero(self._real[:, of_stage] != self._xi[:, of_stage], axis=1) > 0
        self._xi[:, of_stage] = self._real[:, of_stage]
        return differs

    def _optimise(self, stage: int, outdated: Bools, by_cuts: Bools, taken: Floats) -> Bools:
        """Decide afresh, from a stage to the end of its level, on the `outdated` paths.

        Returns those that are still outdated, because the stage leaves them nothing to choose.
        """
        contents, maxima = self._contents, self._constraints.maxima.span
        is_choice = (contents.stage == stage) & (stage > 0)
        is_choice[maxima] = False
        has_choice = np.isnan(taken[:, is_choice]).any(axis=1)
        optimiser = self._optimiser
        for improve, wanted in (
            (optimiser.replace_plan, ~by_cuts),
            (optimiser.refine_cuts, by_cuts),
        ):
            if len(paths := np.flatnonzero(outdated & has_choice & wanted)):
                self._true_maxima()
                improve(stage, paths, self.x, self._xi, self._planned)
        return outdated & ~has_choice

    def _step(self, stage: int, last: int, doubtful: Bools, taken: Floats) -> tuple[Bools, Bools]:
        """Make one stage feasible, and put in what was taken.

        Nothing more is learnt up to stage `last`, so those stages are repaired along with this
        one. Returns the paths on which they are in doubt, and those that `taken` has changed.
        """
        self._off |= doubtful
        history = np.count_nonzero(~np.isnan(taken[:, self._contents.stage == stage]), axis=1) > 0
        changed = np.zeros(len(doubtful), dtype=bool)
        if not (doubtful | history).any():
            return doubtful, changed
        self._true_maxima()
        alone, later = self._nearest(stage, stage), np.zeros(len(doubtful), dtype=bool)
        failed = np.flatnonzero(doubtful)
        if stage < last:
            failed = self._mend(self._nearest(stage, last), failed)
            later[failed] = True
        for path in self._mend(alone, failed).tolist():
            self.x[path, alone.columns], names = alone.least_violation(self.x[path], self._xi[path])
            if names and not history[path]:
                quoted = listing([f'"{name}"' for name in names])
                text = f"no decisions of stage {stage or 1} meet {quoted} within their bounds"
                self.stuck.setdefault(path, text)
        changed[self._take(alone, np.flatnonzero(history), taken[:, alone.columns])] = True
        later |= changed
        self._off |= later
        self._true_maxima()
        return later, changed

    def _nearest(self, first: int, last: int) -> Nearest:
        return Nearest(self._contents, self._constraints, first, last, self._row_stage)

    def _true_maxima(self) -> None:
        """A program may leave a maximum too high, and a decision that was taken too low."""
        self._contents.observables.fill(self.x, self._contents.names, self._xi)
        self._constraints.maxima.fill(self.x, self._xi)

    def _mend(self, nearest: Nearest, paths: Ints) -> Ints:
        """Returns the paths that have no repair."""
        x, xi, columns = self.x, self._xi, nearest.columns
        if not len(paths := paths[~nearest.is_met(x[paths], xi[paths])]):
            return paths
        values, found = nearest.solve(x[paths], xi[paths], np.zeros(len(columns), dtype=bool))
        x[np.ix_(paths[found], columns)] = values[found]
        return paths[~found]

    def _take(self, nearest: Nearest, paths: Ints, taken: Floats) -> Ints:
        """What was taken stands, and the stage's other decisions follow it as far as they can.

        Returns the paths on which it is not what was planned.
        """
        x, xi, columns = self.x, self._xi, nearest.columns
        planned = x[np.ix_(paths, columns)]
        paths = paths[(np.abs(taken[paths] - planned) > _SAME * np.abs(planned)).any(axis=1)]
        given = ~np.isnan(taken[paths])
        x[np.ix_(paths, columns)] = np.where(given, taken[paths], x[np.ix_(paths, columns)])
        for fixed in np.unique(given, axis=0):
            matching = paths[(given == fixed).all(axis=1)]
            values, found = nearest.solve(x[matching], xi[matching], fixed)
            x[np.ix_(matching[found], columns[~fixed])] = values[found][:, ~fixed]
        return paths
