"""Affine rules as a second opinion, where another method has found no bound on one side."""

from dataclasses import replace

from foldwise.errors import LimitError, UnsupportedError
from foldwise.rule_programs.rounds.fixed import solve_round
from foldwise.rule_programs.rounds.planning import first_rules
from foldwise.rule_programs.rounds.running import Rounds
from foldwise.session.bounds import Bounds
from foldwise.session.method import Conclusion
from foldwise.session.request import MOST_WORK
from foldwise.session.session import Session


def diagnose(session: Session) -> Conclusion:
    """Prove the model infeasible or unbounded, if affine rules can. Their bounds are not offered,
    since the user has asked for another route."""
    rounds = Rounds(replace(session, bounds=Bounds(session.form.sign, 0.0)))
    try:
        rules = first_rules(rounds.problem, {}, session.request, [])
        jobs = rounds.problem.jobs(rules)
        if jobs[0].nonzeros <= min(session.request.budget, MOST_WORK):
            solve_round(rounds, rules, jobs)
    except (UnsupportedError, LimitError):
        return Conclusion()
    if not rounds.bounds.proven:
        return Conclusion()
    session.bounds.prove(rounds.bounds.proven)
    return Conclusion(conflict=rounds.conflict)
