"""Solving exactly the rules that were asked for."""

import math
from collections.abc import Sequence

from foldwise import deadline
from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.rounds.conflict import find_conflict
from foldwise.rule_programs.rounds.corners import bound_by_corners
from foldwise.rule_programs.rounds.jobs import Job
from foldwise.rule_programs.rounds.lean import first_lean_rounds
from foldwise.rule_programs.rounds.outcomes import bound_by_means, bound_by_outcomes
from foldwise.rule_programs.rounds.planning import can_be_lean
from foldwise.rule_programs.rounds.running import Rounds
from foldwise.rule_programs.rounds.workers import is_long

LONG = 100_000
"""Nonzeros from which a solve is long enough to be interrupted."""


def solve_round(rounds: Rounds, rules: Rules, jobs: Sequence[Job]) -> None:
    """Run the jobs of some rules, and draw what else can be drawn from their answers."""
    done = rounds.last = rounds.run(rules, jobs)
    bounds = rounds.bounds
    if bounds.policy is None and (done.no_policy or bounds.proven == "infeasible"):
        find_conflict(rounds, rules)
    elif rounds.problem.space.sets:
        bound_by_corners(rounds, done)
    elif rounds.problem.model.robust and not bounds.proven and not bounds.within(0.0):
        bound_by_outcomes(rounds, done)


def solve_fixed(rounds: Rounds, rules: Rules, lower_rules: Rules | None = None) -> None:
    """Solve both sides, the dual one with rules of its own if there are any.

    If the solve may be cut short, cheaper rules go first, so that there are bounds to return.
    """
    problem = rounds.problem
    plain = Rules.unsplit(problem.space, {}, rules.enumerated)
    richer, timed = rules.is_split or any(rules.knots.values()), deadline.remaining() < math.inf
    first = not rounds.work
    if timed and (first or richer):
        cheap = problem.jobs(plain)
        if first and cheap[0].nonzeros > LONG and not cheap[0].exact:
            _hedge(rounds, plain)
        if richer:
            rounds.run(plain, cheap)
    apart = lower_rules is not None and lower_rules is not rules
    jobs = problem.jobs(rules, ("primal",) if apart else ("primal", "dual"))
    if first and richer and not timed and jobs[0].nonzeros > LONG:
        if any(map(is_long, cheap := problem.jobs(plain))):
            _hedge(rounds, plain)
        else:
            rounds.run(plain, cheap)
    rounds.bounds.provisional = True
    if rounds.bounds.proven == "infeasible":
        find_conflict(rounds, plain)
    if not rounds.bounds.proven:
        solve_round(rounds, rules, jobs)
    if apart and lower_rules is not None and not rounds.bounds.proven:
        rounds.run(lower_rules, problem.jobs(lower_rules, ("dual",)))


def _hedge(rounds: Rounds, plain: Rules) -> None:
    """Secure both bounds in much less time than even affine rules take."""
    rounds.workers.start()
    bound_by_means(rounds)
    if not plain.enumerated and can_be_lean(rounds.problem):
        first_lean_rounds(rounds, plain.max_vertices)
