"""The extensive form: the whole scenario tree as one program, whose optimum is exact."""

import math
from dataclasses import replace
from typing import ClassVar

from foldwise.distributions.parts import Outcomes
from foldwise.rounds.fixed import solve_fixed
from foldwise.rounds.planning import extensive, obstacle, require_tree, tree_replaces_rules
from foldwise.rounds.running import Rounds
from foldwise.solving.method import CHEAP, LAST_RESORT, Bid, Conclusion, Steps
from foldwise.solving.options import EXTENSIVE
from foldwise.solving.records import Advice
from foldwise.solving.session import Session

_AMPLE_SECONDS = 10
"""A time limit that any cheap linear program fits in."""
_BRANCHING = 10
"""A tree with integers takes about so many times the work of one without."""
_WORTH_SUGGESTING = 1e5
"""Scenarios up to which `explain` suggests this route."""


class ExtensiveForm:
    """One decisive step, which waits until it is cheap beside what the other methods spend."""

    route: ClassVar[str] = EXTENSIVE

    def __init__(self, session: Session) -> None:
        self._session, self._rounds = session, Rounds(session)

    def accepts(self) -> bool:
        session, problem = self._session, self._rounds.problem
        if session.chosen is None and tree_replaces_rules(problem, session.options):
            return True
        size = math.inf if session.fixed else problem.tree_nonzeros(problem.varying)
        return size < math.inf and size <= session.options.budget

    def run(self) -> Steps:
        session, problem = self._session, self._rounds.problem
        require_tree(problem)
        size = problem.tree_nonzeros(problem.varying)
        limit, integer = session.options.time_limit, problem.standard.integer.any()
        needed = session.options.route is None and tree_replaces_rules(problem, session.options)
        # With little time or with integers, cheap bounds should be in hand before most trees.
        safe = limit is None or (limit >= _AMPLE_SECONDS and not integer)
        if size <= (CHEAP if safe else CHEAP / 10) or session.options.route:
            size = 0
        elif needed:
            size = 0 if limit is None else min(size * (_BRANCHING if integer else 1), LAST_RESORT)
        yield Bid(size, decisive=True)
        solve_fixed(self._rounds, extensive(problem))
        failed = self._rounds.last is not None and bool(self._rounds.last.failures)
        if needed and not failed:
            session.notes.append(f"The extensive form was solved, because {obstacle(problem)}.")
        if session.met or session.fixed or session.options.route == EXTENSIVE or failed:
            return None
        return (
            "The extensive form was solved, and its two bounds are as close as they can be proven."
        )

    def conclude(self) -> Conclusion:
        distributions = [source.distribution for source in self._session.form.space.sources]
        scenarios = math.prod(
            float(len(each.points)) if isinstance(each, Outcomes) else math.inf
            for each in distributions
        )
        if self._rounds.last is not None or not 1 < scenarios <= _WORTH_SUGGESTING:
            return self._rounds.conclusion()
        remedy = f'Solve the {scenarios:,.0f} scenarios exactly: route="{EXTENSIVE}".'
        return replace(self._rounds.conclusion(), advice=Advice(remedies=(remedy,)))
