"""Decision rules as a method: solve the first rules, and then refine them."""

from contextlib import suppress
from dataclasses import replace
from typing import ClassVar

from foldwise import deadline
from foldwise.canonical.directions import Knots
from foldwise.canonical.paths import unlisted
from foldwise.methods.decision_rules.advice import advice, advice_on_sets, blind_to_chain, caveats
from foldwise.methods.decision_rules.first_bounds import first_bounds, repeat_lean
from foldwise.methods.decision_rules.over_sets import cheapest_rules, refine_over_sets
from foldwise.methods.decision_rules.refinement.shares import gap_shares
from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.rounds.fixed import solve_fixed
from foldwise.rule_programs.rounds.planning import (
    first_rules,
    reused_rules,
    rules_stand_by,
    tree_replaces_rules,
)
from foldwise.rule_programs.rounds.running import Rounds
from foldwise.session.method import CHEAP, Conclusion, NextStep, Steps
from foldwise.session.records import Advice, Estimated
from foldwise.session.request import MOST_WORK, RULES, SDDP
from foldwise.session.session import Session


class DecisionRules:
    """Each step is one round: the primal and the dual program of some rules."""

    route: ClassVar[str] = RULES

    def __init__(self, session: Session) -> None:
        self._session, self._rounds = session, Rounds(session)
        self._sampled = False
        """Whether some of the user's folds have moments that can only be sampled."""

    def accepts(self) -> bool:
        session = self._session
        if session.request.earlier is not None:
            return not session.request.is_fixed or session.request.earlier._settings(Rules) != (
                None,
                None,
            )
        problem, options = self._rounds.problem, session.request
        return not tree_replaces_rules(problem, options) or rules_stand_by(problem, options)

    def run(self) -> Steps:
        session, rounds = self._session, self._rounds
        if not session.request.has_hints:
            yield from first_bounds(session, rounds)
        elif session.request.earlier is not None and repeat_lean(session.request.earlier, rounds):
            return None
        if session.met:
            return None
        if rounds.best is not None and unlisted(rounds.problem.space):
            return blind_to_chain(rounds.problem)
        rules, lower_rules = self._first()
        if rounds.problem.space.sets and not session.request.has_hints:
            rules = cheapest_rules(rounds.problem, rules)
        size = (
            0.0
            if session.request.has_hints
            else rounds.problem.jobs(rules, ("primal",))[0].nonzeros
        )
        # This counts as the first step, which no budget stops, unless it would take hours.
        # It often gives the first policy, so a cheap one is taken at once.
        work = 2 * size if 2 * size > CHEAP else 0.0
        yield NextStep(work, rounds.work if work > MOST_WORK else 0.0)
        solve_fixed(rounds, rules, lower_rules)
        if session.request.is_fixed or session.met:
            return None
        if rounds.problem.space.sets:
            return (yield from refine_over_sets(rounds))
        from foldwise.methods.decision_rules.refinement.loop import Refinement

        return (yield from Refinement(rounds, session.request).run())

    def bounds(self) -> tuple[float, float]:
        return self._rounds.lower, self._rounds.upper

    def conclude(self) -> Conclusion:
        rounds, bounds = self._rounds, self._session.bounds
        if not rounds.work:
            return Conclusion()
        rules = rounds.best or (rounds.last and rounds.last.rules)
        notes, shares, estimated = caveats(rounds.problem, rules) if rules else [], None, None
        sets = rounds.problem.space.sets
        # Better rules are no remedy if both bounds came stage by stage, or a chain is too long.
        beaten = all(offer.origin and offer.origin.route == SDDP for offer in bounds.best)
        beaten = beaten or bool(unlisted(rounds.problem.space))
        with suppress(deadline.OutOfTime):
            deadline.check()
            if rounds.last is not None and not (bounds.within(0.0) or sets or beaten):
                shares = gap_shares(rounds.problem, rounds.last)
            if self._sampled and not bounds.proven:
                notes.append("The guaranteed bounds leave out the folds whose moments are sampled.")
                estimated = self._estimated()
        done = self._session.met or self._session.request.is_fixed
        found = advice_on_sets(rounds.problem, done) if sets else advice(shares, bounds.gap, done)
        return replace(
            rounds.conclusion(),
            advice=Advice() if beaten else found,
            notes=tuple(notes),
            estimated=estimated,
        )

    def _first(self) -> tuple[Rules, Rules | None]:
        """The rules for the policy, and those for the other bound if they differ."""
        session, problem = self._session, self._rounds.problem
        policy, lower = (
            session.request.earlier._settings(Rules) if session.request.earlier else (None, None)
        )
        policy, lower = (None if own and own.is_lean else own for own in (policy, lower))
        if (given := policy or lower) is None:
            return first_rules(problem, self._exact_knots(), session.request, session.notes), None
        rules = reused_rules(problem, given, session.request, session.notes)
        if lower is None or lower is given:
            return rules, None
        return rules, reused_rules(problem, lower, session.request, session.notes)

    def _exact_knots(self) -> Knots:
        session = self._session
        if session.request.moments != "sampled":
            return session.request.knots
        from foldwise.methods.decision_rules.sampled import exact_knots

        knots = exact_knots(self._rounds.problem, session.request.knots, session.request)
        self._sampled = len(knots) < len(session.request.knots)
        return knots

    def _estimated(self) -> Estimated:
        from foldwise.methods.decision_rules.sampled import estimated

        return estimated(self._session)
