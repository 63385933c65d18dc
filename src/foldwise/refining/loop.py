"""Solve, measure where the gap sits, refine there, and repeat."""

import math

from foldwise import clock
from foldwise.cells.rules import Rules
from foldwise.errors import LimitError
from foldwise.refining.hints import hints
from foldwise.refining.sites import measured, sites
from foldwise.refining.step import refined
from foldwise.search.fixed import solve_fixed, solve_round
from foldwise.search.options import RULES, Options
from foldwise.search.planning import extensive
from foldwise.search.session import Round, Search

DEFAULT_GAP = 1e-3
DEFAULT_WORK, MOST_WORK = 1e6, 6e7
"""The nonzeros of all programs together: with no goal given, and with a gap or a time limit."""
_SMALL_TREE = 200_000
"""An extensive form with no more nonzeros than this is solved at once."""
_MOST_ROUNDS = 60


def refine(search: Search, rules: Rules, lower_rules: Rules | None, options: Options) -> bool:
    """Refine from `rules` on. Returns whether the gap was met."""
    problem, bounds = search.problem, search.bounds
    goal = DEFAULT_GAP if options.gap is None else options.gap
    unguided = options.gap is None and options.time_limit is None
    work = DEFAULT_WORK if unguided else MOST_WORK
    tree = math.inf if options.route == RULES else problem.tree_nonzeros(problem.varying)
    if tree <= _SMALL_TREE and (options.time_limit is None or tree <= _SMALL_TREE / 10):
        rules, lower_rules = extensive(problem), None
    solve_fixed(search, rules, lower_rules)
    suggested = hints(problem.plain)
    for _ in range(_MOST_ROUNDS):
        done = search.last
        if bounds.proven or bounds.within(goal):
            return True
        if done is None or done.jobs["primal"].exact:
            break
        room = min((work - search.work) / 2, _affordable(done)) - done.nonzeros
        if tree <= min(max(_SMALL_TREE, 6 * done.nonzeros), work - search.work):
            finer: Rules | None = extensive(problem)
        elif room > 0.05 * done.nonzeros:
            finer = refined(
                problem,
                done.rules,
                sites(problem, done, measured(done)),
                suggested,
                share=min(0.6, 1.5 * (1 - goal / bounds.gap) + 0.1),
                nonzeros=min(room, max(done.nonzeros, 2_000)),
                may_exceed=room > 1.5 * done.nonzeros,
            )
        else:
            break
        if finer is None:
            break
        try:
            solve_round(search, finer, problem.jobs(finer))
        except LimitError as error:
            search.notes.append(f"Refinement stopped. {error}")
            break
    return bool(bounds.proven) or bounds.within(goal)


def _affordable(done: Round) -> float:
    """The largest program likely to be solved in the time left."""
    ratio = 0.8 * clock.remaining() / max(done.seconds, 1e-3)
    return done.nonzeros * max(max(ratio, 0.0) ** 0.7, 1.1)
