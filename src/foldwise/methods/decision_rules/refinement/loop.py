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
from foldwise.partitions.rules import Rules
from foldwise.rounds.fixed import solve_fixed, solve_round
from foldwise.rounds.planning import extensive
from foldwise.rounds.problem import Problem
from foldwise.rounds.running import Round, Rounds
from foldwise.solving.options import RULES, Options

DEFAULT_WORK, MOST_WORK = 5e5, 2e7
"""The nonzeros of all programs together: with no goal given, and with a gap but no time limit."""
_SMALL_TREE = 200_000
"""An extensive form with no more nonzeros than this is solved at once."""
_SMALL = 500
"""A program with fewer nonzeros can afford exact hulls in its next round."""
_MOST_ROUNDS, _PATIENCE = 80, 3
_STALLED, _SLOWED = 0.02, 0.15
"""After a round that closes less of the gap than the first share, the next one refines evenly.
Below the second, history folds are tried."""


def refine(rounds: Rounds, rules: Rules, lower_rules: Rules | None, options: Options) -> bool:
    """Refine from `rules` on. Returns whether the gap was met."""
    return _Refinement(rounds, options).run(rules, lower_rules)


class _Refinement:
    def __init__(self, rounds: Rounds, options: Options) -> None:
        self._search, self._problem, self._options = rounds, rounds.problem, options
        self._work = DEFAULT_WORK if options.gap is None else MOST_WORK
        if options.time_limit is not None:
            self._work = math.inf
        whole = self._problem.varying
        self._tree = math.inf if options.route == RULES else self._problem.tree_nonzeros(whole)
        self._unsplit: list[CellGap] = []
        """The sites of the last rules with no cuts, until history folds have been tried."""

    @property
    def _met(self) -> bool:
        return bool(self._search.bounds.proven) or self._search.bounds.within(self._options.goal)

    def run(self, rules: Rules, lower_rules: Rules | None) -> bool:
        rounds, problem, bounds = self._search, self._problem, self._search.bounds
        if self._tree_first(rules):
            rules, lower_rules = extensive(problem), None
        solve_fixed(rounds, rules, lower_rules)
        if self._met:
            return True
        refiner, closed, evenly, futile = Refiner(problem), 1.0, False, 0
        for _ in range(_MOST_ROUNDS):
            done, width = rounds.last, bounds.upper - bounds.lower
            if self._met or done is None or done.jobs["primal"].exact:
                break
            futile = futile + 1 if self._futile(done) else 0
            if futile > _PATIENCE:
                break
            evenly = closed < _STALLED and not evenly
            finer = self._next(refiner, done, evenly) or self._next(refiner, done, not evenly)
            if finer is None:
                break
            try:
                solve_round(rounds, finer, problem.jobs(finer))
            except LimitError as error:
                rounds.notes.append(f"Refinement stopped. {error}")
                break
            if rounds.last and width < math.inf:
                closed = self._closed(done, rounds.last, width)
                refiner.learn(closed)
            if closed < _SLOWED and not self._met:
                self._try_history()
        return self._met

    def _tree_first(self, rules: Rules) -> bool:
        """A small tree is solved at once, unless time is short and rules are much smaller."""
        if self._tree > _SMALL_TREE:
            return False
        if self._options.time_limit is None or self._tree <= _SMALL_TREE / 10:
            return True
        return self._tree <= 3 * self._problem.jobs(rules, ("primal",))[0].nonzeros

    def _futile(self, done: Round) -> bool:
        """Whether the solver failed, or there is still no policy and none has come nearer."""
        loosening = self._search.loosening
        stuck = len(loosening) > 1 and loosening[-1] > 0.9 * loosening[-2]
        return bool(done.failures) or (done.no_policy and stuck)

    def _closed(self, before: Round, after: Round, width: float) -> float:
        """The share of the gap that a round closed. History folds may hide the policy's part."""
        bounds = self._search.bounds
        gain = before.answers["primal"].upper - after.answers["primal"].upper
        hidden = gain if bounds.policy_rules and bounds.policy_rules.spanning else 0.0
        return 1 - (bounds.upper - bounds.lower - np.nan_to_num(hidden, posinf=0, neginf=0)) / width

    def _next(self, refiner: Refiner, done: Round, evenly: bool) -> Rules | None:
        problem, left = self._problem, self._work - self._search.work
        if self._tree <= min(max(_SMALL_TREE, 6 * done.nonzeros), left):
            return extensive(problem)
        rules = done.rules.without_history() if problem.independent(done.rules) else done.rules
        if rules is not done.rules:
            return rules  # The user's history folds have been solved, and hide where the gap sits.
        room = min(left / 2, _affordable(done)) - done.nonzeros
        if room < 0.05 * done.nonzeros:
            return None
        found = cell_gaps(problem, done, None if evenly else measured(done))
        if not (rules.is_split or evenly):
            self._unsplit = found
        return refiner.refine(
            rules if self._options.hull or done.nonzeros < _SMALL else _thrifty(problem, rules),
            found,
            share=min(0.6, 1.5 * (1 - self._options.goal / self._search.bounds.gap) + 0.1),
            nonzeros=min(room, max(done.nonzeros, 2_000)),
            most=room,
        )

    def _try_history(self) -> None:
        rounds, unsplit, self._unsplit = self._search, self._unsplit, []
        if rounds.last is None or (rules := with_history(rounds.last.rules, unsplit)) is None:
            return
        if self._options.hull == "outer":
            rules = replace(rules, max_vertices=0)
        with suppress(LimitError, UnsupportedError):
            jobs = self._problem.jobs(rules, ("primal",))
            if jobs[0].nonzeros <= min(self._work - rounds.work, 2 * _affordable(rounds.last)):
                rounds.run(rules, jobs)


def _thrifty(problem: Problem, rules: Rules) -> Rules:
    """For its size a cell gains more than an exact hull, except on a joint finite law."""
    sources = problem.space.sources
    joint = any(problem.finite[s] and len(sources[s].entries) > 1 for s in problem.varying)
    return rules if joint else replace(rules, max_vertices=0)


def _affordable(done: Round) -> float:
    """The largest program likely to be solved in the time left."""
    ratio = 0.8 * deadline.remaining() / max(done.seconds, 1e-3)
    return done.nonzeros * max(max(ratio, 0.0) ** 0.7, 1.1)
