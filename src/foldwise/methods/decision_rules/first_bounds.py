"""The steps before affine rules, where those are slow or impossible."""

import math
from collections.abc import Iterator
from contextlib import suppress

from foldwise.canonical.paths import unlisted
from foldwise.errors import LimitError
from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.rounds import fixed
from foldwise.rule_programs.rounds.lean import first_lean_rounds, lean_rounds
from foldwise.rule_programs.rounds.outcomes import bound_by_means
from foldwise.rule_programs.rounds.planning import can_be_lean, max_vertices
from foldwise.rule_programs.rounds.running import Rounds
from foldwise.session.choice import Choice
from foldwise.session.method import NextStep
from foldwise.session.session import Session

_LEAN_SHARE = 0.4
"""All lean rounds together have at most this share of the nonzeros of the affine program."""


def first_bounds(session: Session, rounds: Rounds) -> Iterator[NextStep]:
    """The mean outcome and lean rules at once, and then better lean rules."""
    problem, options = rounds.problem, session.request
    chained = bool(unlisted(problem.space))
    if not can_be_lean(problem) or (chained and options.route):
        return
    size, vertices = math.inf, max_vertices(problem, options.hull)
    if not chained:
        affine = Rules.unsplit(problem.space, {}, (), vertices)
        with suppress(LimitError):
            size = problem.jobs(affine, ("primal",))[0].nonzeros
    if size <= fixed.LONG:
        return
    yield NextStep(0)
    if not chained:
        bound_by_means(rounds)
    for work in lean_rounds(rounds, vertices, min(_LEAN_SHARE * size, options.budget / 2)):
        yield NextStep(work, rounds.work)
    # With no policy, the model is better refused than answered by a weak bound alone.
    if chained and rounds.best is not None:
        bound_by_means(rounds)


def repeat_lean(chosen: Choice, rounds: Rounds) -> bool:
    """Make an earlier result's lean rounds again. Returns whether that is all there is to do."""
    policy, lower = chosen._settings(Rules)
    if not (policy and policy.is_lean and can_be_lean(rounds.problem)):
        return False
    if lower is not None and not lower.is_lean:
        return False  # Those rules hold every lean policy too.
    first_lean_rounds(rounds, policy.max_vertices, policy.pricings)
    if rounds.best is not None:
        bound_by_means(rounds)
    return rounds.best is not None
