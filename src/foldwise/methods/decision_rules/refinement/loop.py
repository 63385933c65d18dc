"""Solve, measure where the gap sits, refine there, and repeat."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from foldwise import deadline
from foldwise.errors import LimitError, UnsupportedError
from foldwise.methods.decision_rules.refinement.cell_gaps import CellGap, cell_gaps, measured
from foldwise.methods.decision_rules.refinement.history import with_history
from foldwise.methods.decision_rules.refinement.step import Refiner
from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.rounds.fixed import solve_round
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.rule_programs.rounds.running import Round, Rounds
from foldwise.session.method import CutShort, NextStep, Steps
from foldwise.session.records import relative_gap
from foldwise.session.request import Options

_SMALL = 500
"""A program with fewer nonzeros can afford exact hulls in its next round."""
_MOST_ROUNDS, _PATIENCE = 80, 3
"""Rounds in all, and rounds in a row that may fail or bring no policy nearer. Both only make
sure that a search with no time limit ends."""
_STALLED, _SLOWED = 0.02, 0.15
"""After a round that closes less of the gap than the first share, the next one refines evenly.
Below the second, history folds are tried."""
_NO_GAIN = 0.002
"""A round that closes less of the gap than this share counts as idle."""
_IDLE_CHEAP, _IDLE_DEAR, _DEAR = 8, 3, 20_000
"""Idle rounds in a row that end the search: while programs are cheap, a fold or a split may need
several rounds before it pays. From so many nonzeros on, each round takes seconds."""


class Refinement:
    """Refines the rules of the last round that was run."""

    def __init__(self, rounds: Rounds, options: Options) -> None:
        self._rounds, self._problem, self._options = rounds, rounds.problem, options
        self._unsplit: list[CellGap] = []
        """The cells of the last rules with no splits, until history folds have been tried."""

    def run(self) -> Steps:
        """Refine round by round, announcing each as a step. Returns the reason for stopping."""
        rounds, refiner = self._rounds, Refiner(self._problem)
        closed, evenly, futile, idle = 1.0, False, 0, 0
        for _ in range(_MOST_ROUNDS):
            done, before = rounds.last, self._rule_bounds()
            if done is None or done.jobs["primal"].exact:
                return "There is nothing left to refine."
            futile = futile + 1 if self._futile(done) else 0
            if futile > _PATIENCE:
                return "Finer rules kept failing, or brought no policy nearer."
            if idle >= (_IDLE_DEAR if done.nonzeros > _DEAR else _IDLE_CHEAP):
                return (
                    f"Finer rules stopped closing the gap: the last {idle} rounds gained nothing."
                )
            # Choosing the next rules takes time too, so the step is announced before that, at
            # their likely size. If they cannot fit, it is announced at more than the work that is
            # left, and the scheduler then ends the search.
            fits = self._work_left == math.inf or self._room(done) >= 0.05 * done.nonzeros
            likely = 4 * done.nonzeros * done.branching
            yield NextStep(
                min(likely, self._work_left) if fits else likely + abs(self._work_left), rounds.work
            )
            evenly = closed < _STALLED and not evenly
            finer = self._next(refiner, done, evenly) or self._next(refiner, done, not evenly)
            if finer is None and self._room(done) < done.nonzeros:
                return CutShort("No finer rules fit in the time or the work that is left.")
            if finer is None:
                return "No finer rules were found."
            try:
                solve_round(rounds, finer, self._problem.jobs(finer))
            except LimitError as error:
                return f"Refinement stopped. {error}"
            if rounds.last and before[1] - before[0] < math.inf:
                closed = self._closed(done, rounds.last, before[1] - before[0])
                refiner.learn(closed)
            if closed < _SLOWED and not rounds.bounds.within(self._options.tolerance):
                self._try_history()
            idle = 0 if _gained(before, self._rule_bounds()) or done.no_policy else idle + 1
        return f"Refinement ends after {_MOST_ROUNDS} rounds."

    @property
    def _work_left(self) -> float:
        return self._options.budget - self._rounds.work

    def _rule_bounds(self) -> tuple[float, float]:
        """The best bounds from rules. Those of other methods would hide what a round gains."""
        return self._rounds.lower, self._rounds.upper

    def _room(self, done: Round) -> float:
        """How many nonzeros the next program may add."""
        return min(self._work_left / 2 / done.branching, _affordable(done)) - done.nonzeros

    def _futile(self, done: Round) -> bool:
        """Whether the solver failed, or there is still no policy and none has come nearer."""
        loosening = self._rounds.loosening
        stuck = len(loosening) > 1 and loosening[-1] > 0.9 * loosening[-2]
        return bool(done.failures) or (done.no_policy and stuck)

    def _closed(self, before: Round, after: Round, width: float) -> float:
        """The share of the gap that a round closed.

        While the best policy is one with history folds, the plainer rules' policies cannot move
        the upper bound. What they gain on each other is then counted instead.
        """
        rounds = self._rounds
        gain = before.answers["primal"].upper - after.answers["primal"].upper
        hidden = gain if rounds.best is not None and rounds.best.spanning else 0.0
        return 1 - (rounds.upper - rounds.lower - np.nan_to_num(hidden, posinf=0, neginf=0)) / width

    def _next(self, refiner: Refiner, done: Round, evenly: bool) -> Rules | None:
        """The next rules, or None if none fit. They are refined where the gap was measured, or with
        `evenly` wherever the pieces are widest."""
        problem, room = self._problem, self._room(done)
        rules = done.rules.without_history() if problem.independent(done.rules) else done.rules
        if rules is not done.rules:
            return rules  # The gap cannot be attributed while the rules hold history folds.
        if room < 0.05 * done.nonzeros:
            return None
        found = cell_gaps(problem, done, None if evenly else measured(done))
        if not (rules.is_split or evenly):
            self._unsplit = found
        return refiner.refine(
            rules
            if self._options.hull or done.nonzeros < _SMALL
            else _with_outer_hulls(problem, rules),
            found,
            share=min(
                0.6, 1.5 * (1 - self._options.tolerance / relative_gap(*self._rule_bounds())) + 0.1
            ),
            nonzeros=min(room, max(done.nonzeros, 2_000)),
            most=room,
        )

    def _try_history(self) -> None:
        """Solve the primal side once with folds across stages, if that is affordable."""
        rounds, unsplit, self._unsplit = self._rounds, self._unsplit, []
        if rounds.last is None or (rules := with_history(rounds.last.rules, unsplit)) is None:
            return
        if self._options.hull == "outer":
            rules = replace(rules, max_vertices=0)
        with suppress(LimitError, UnsupportedError):
            jobs = self._problem.jobs(rules, ("primal",))
            if jobs[0].nonzeros <= min(self._work_left, 2 * _affordable(rounds.last)):
                rounds.run(rules, jobs)


def _gained(before: tuple[float, float], after: tuple[float, float]) -> bool:
    """Whether a bound moved by a real share of the gap, or of itself where the gap is infinite."""
    width = before[1] - before[0]
    return any(
        old != new and abs(new - old) > _NO_GAIN * (width if width < math.inf else abs(new) / 100)
        for old, new in zip(before, after, strict=True)
    )


def _with_outer_hulls(problem: Problem, rules: Rules) -> Rules:
    """The rules without exact hulls, since the same nonzeros gain more when spent on a split.

    A model with a joint finite distribution keeps them, because its outer hull is loose.
    """
    sources = problem.space.sources
    joint = any(problem.finite[s] and len(sources[s].entries) > 1 for s in problem.varying)
    return rules if joint else replace(rules, max_vertices=0)


def _affordable(done: Round) -> float:
    """The largest program likely to be solved in the time left."""
    ratio = 0.8 * deadline.remaining() / max(done.seconds, 1e-3)
    return done.nonzeros * max(max(ratio, 0.0) ** 0.7, 1.1)
