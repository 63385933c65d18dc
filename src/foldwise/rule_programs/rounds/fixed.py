"""One whole round for a fixed choice of rules: its programs, and what follows from them."""

from collections.abc import Sequence

from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.rounds.conflict import find_conflict
from foldwise.rule_programs.rounds.corners import bound_by_corners
from foldwise.rule_programs.rounds.jobs import Job
from foldwise.rule_programs.rounds.outcomes import bound_by_outcomes
from foldwise.rule_programs.rounds.running import Rounds


def solve_round(
    rounds: Rounds, rules: Rules, jobs: Sequence[Job], *, wins_ties: bool = False
) -> None:
    """Run the jobs of some rules, and follow up their answers.

    If there is no policy, this looks for the constraints in conflict. For a worst case, it bounds
    the optimum from below on the outcomes that the policy finds hardest.

    With `wins_ties`, the new policy replaces an earlier one that is just as good. So the user gets
    the rules that were asked for, and not those of a first bound.
    """
    bounds = rounds.bounds
    bounds.provisional |= wins_ties
    done = rounds.last = rounds.run(rules, jobs)
    if bounds.policy is None and (done.no_policy or bounds.proven == "infeasible"):
        find_conflict(rounds, rules)
    elif rounds.problem.space.sets:
        bound_by_corners(rounds, done)
    elif rounds.problem.model.robust and not bounds.proven and not bounds.within(0.0):
        bound_by_outcomes(rounds, done)
