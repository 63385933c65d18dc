"""Choosing and refining rules for a model with sets that have no probabilities.

There is no dual program to say where the gap sits. So rules grow in a fixed order: decisions first
see the entries near them, then all entries, and then rules get more and more breakpoints. The
search for hard corners goes on after each round, and alone once finer rules gain nothing.
"""

import math
from dataclasses import replace

import numpy as np

from foldwise.canonical.directions import Direction
from foldwise.distributions.budget import BudgetSet
from foldwise.errors import LimitError
from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.lifting.request import resolve
from foldwise.rule_programs.rounds.corners import bound_by_corners
from foldwise.rule_programs.rounds.fixed import solve_round
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.rule_programs.rounds.running import Rounds
from foldwise.session.method import NextStep, Steps

_SMALL = 20_000
"""A program with fewer nonzeros is solved in a moment, so local rules would save nothing."""
_LARGE = 200_000
"""A program with more nonzeros waits until the search for corners has had its turn."""
_BREAKPOINTS = (1, 3, 7, 15, 31, 63)
"""Breakpoints on each axis in successive rounds. Each set contains the one before it."""
_GAIN, _PATIENCE = 0.01, 2
"""The share of the gap that a step must close, and how many rounds in a row may fail to."""


def cheapest_rules(problem: Problem, rules: Rules) -> Rules:
    """Local rules, where they make a large program much smaller."""
    local = replace(rules, local=True)
    size = problem.jobs(local)[0].nonzeros
    try:
        whole = problem.jobs(rules)[0].nonzeros
    except LimitError:
        return local
    return local if whole > max(_SMALL, 2 * size) else rules


def refine_over_sets(rounds: Rounds) -> Steps:
    """Try ever finer rules, announcing each round as a step, until they stop gaining."""
    problem, idle = rounds.problem, 0
    assert rounds.last is not None
    for rules in _finer(problem, rounds.last.rules):
        try:
            jobs = problem.jobs(rules)
        except LimitError:
            break
        if jobs[0].nonzeros > max(rounds.work, _LARGE):
            yield from _search_corners(rounds)
        # Local rules were only a way to save time. If they hold no policy, this round takes their
        # place as the first step, so it is announced as no work and the budget cannot stop it.
        is_first_step = rounds.last.rules.local and rounds.last.no_policy
        yield NextStep(0.0 if is_first_step else jobs[0].work, rounds.work)
        before = rounds.lower, rounds.upper
        solve_round(rounds, rules, jobs)
        # In a robust model the lower bound comes from the corners, so its gain is not the rules'.
        lower = before[0] if problem.model.robust else rounds.lower
        idle = 0 if _gained(before, lower, rounds.upper) else idle + 1
        if idle >= _PATIENCE:
            break
    yield from _search_corners(rounds)
    return "Neither finer rules nor other points of the sets closed more of the gap."


def _search_corners(rounds: Rounds) -> Steps:
    """Look for harder points, for as long as that gains."""
    while rounds.last is not None and rounds.problem.model.robust and rounds.upper < math.inf:
        yield NextStep(_SMALL, rounds.work)
        before = rounds.lower, rounds.upper
        bound_by_corners(rounds, rounds.last)
        if not _gained(before, rounds.lower, rounds.upper):
            break
    return None


def _finer(problem: Problem, rules: Rules) -> list[Rules]:
    """The rules to try after these, in order."""
    space, found = problem.space, [replace(rules, local=False)] if rules.local else []
    # The rules of a budget already bend at every value that a corner can have.
    budgets = [number for number, part in space.sets.items() if isinstance(part, BudgetSet)]
    bending = np.flatnonzero(~np.isin(space.source_of, [*budgets, *rules.enumerated]))
    axes = {Direction.axis(entry) for entry in bending.tolist() if space.level[entry]}
    for count in _BREAKPOINTS if axes else ():
        knots = dict(rules.knots)
        for axis, places in resolve(space, count).items():
            if axis in axes:
                knots[axis] = tuple(sorted({*places, *knots.get(axis, ())}))
        found.append(Rules.unsplit(space, knots, rules.enumerated, rules.max_vertices))
    return found


def _gained(before: tuple[float, float], lower: float, upper: float) -> bool:
    if math.isinf(before[1] - before[0]):
        return (lower, upper) != before
    return upper - lower < (1 - _GAIN) * (before[1] - before[0])
