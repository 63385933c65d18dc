"""SDDP as a method. This file stays light, since most small solves end before its first step."""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar

from foldwise import deadline
from foldwise.canonical.refusals import OTHER_ROUTES
from foldwise.errors import LimitError, UnsupportedError
from foldwise.rounds.fixed import solve_round
from foldwise.rounds.planning import first_rules
from foldwise.rounds.problem import Problem
from foldwise.rounds.running import Rounds
from foldwise.solving.bounds import Bounds
from foldwise.solving.method import Bid, Conclusion, Steps
from foldwise.solving.options import SDDP
from foldwise.solving.records import Advice
from foldwise.solving.session import Session

if TYPE_CHECKING:
    from foldwise.methods.sddp.search import Search

_HEAD_START = 30_000
"""Work that the other methods do first. It takes about a second, and closes most small models."""


class Sddp:
    """Each step is one pass, or one round of the proof of feasibility."""

    route: ClassVar[str] = SDDP

    def __init__(self, session: Session) -> None:
        self._session = session
        self._search: Search | None = None

    def accepts(self) -> bool:
        session = self._session
        if session.fixed:
            return self._is_chosen()
        return len(session.form.space.stages) > 0

    def run(self) -> Steps:
        session = self._session
        if session.options.route == SDDP and session.hinted and not self._is_chosen():
            session.notes.append("Breakpoints, folds and cells play no part stage by stage.")
            session.hinted = False
        asked = session.options.route == SDDP or (session.fixed and self._is_chosen())
        yield Bid(0 if asked or self._is_chosen() else _HEAD_START)
        from foldwise.methods.sddp.preparing import prepared, schedule_of
        from foldwise.methods.sddp.sampling import run as sampling
        from foldwise.methods.sddp.sampling.allowed import Allowed

        try:
            self._search = search = prepared(session)
            if session.options.confidence is None:
                reason = yield from search.run()
            else:
                reason = yield from sampling.run(session, search, schedule_of(session))
            if search.descends and (yield from Allowed(search.chain).exist()):
                session.bounds.prove("unbounded")
        except (UnsupportedError, LimitError) as error:
            if asked:
                raise
            session.declined.append(str(error).removesuffix(OTHER_ROUTES).strip())
            return None
        if asked and session.bounds.gap == math.inf and not session.bounds.proven:
            self._diagnose()
        return reason

    def conclude(self) -> Conclusion:
        remedies = self._on_sampling()
        if self._search is None:
            return Conclusion(Advice(remedies=remedies))
        from foldwise.methods.sddp.advice import conclusion

        found = conclusion(self._search, self._session.met or self._session.fixed)
        advice = found.advice._replace(remedies=(*remedies, *found.advice.remedies))
        from foldwise.methods.sddp.prices import prices_of

        search, bounds = self._search, self._session.bounds
        lower = search.lower * search.chain.staged.cost_unit
        if (best := bounds.best[0]).origin is not None and best.origin.route == SDDP:
            lower = max(lower, best.value)
        prices = partial(prices_of, self._session.shared(Problem), search, deadline.remaining())
        return replace(found, advice=advice, lower=lower, prices=prices)

    def _on_sampling(self) -> tuple[str, ...]:
        """The advice for guaranteed bounds that have stalled."""
        session = self._session
        if session.met or session.fixed or session.options.confidence is not None:
            return ()
        if session.options.route not in (None, SDDP) or not session.bounds.has_policy:
            return ()
        from foldwise.methods.sddp.advice import on_sampling

        return on_sampling(session)

    def _is_chosen(self) -> bool:
        chosen = self._session.chosen
        return chosen is not None and chosen._has(SDDP)

    def _diagnose(self) -> None:
        """With a side missing, the model may have no optimum. Affine rules can prove that."""
        session, problem = self._session, self._session.shared(Problem)
        rounds = Rounds(replace(session, bounds=Bounds(session.form.sign, 0.0)))
        try:
            rules = first_rules(problem, {}, session.options, [])
            solve_round(rounds, rules, problem.jobs(rules))
        except (UnsupportedError, LimitError):
            return
        if rounds.bounds.proven and self._search is not None:
            self._search.conflict = rounds.conflict
            session.bounds.prove(rounds.bounds.proven)
