"""The extensive form: the whole scenario tree as one program, whose optimum is exact."""

import math
from dataclasses import replace
from typing import ClassVar

from foldwise.distributions.parts import Outcomes
from foldwise.rounds.fixed import solve_fixed
from foldwise.rounds.planning import extensive, obstacle, require_tree, tree_replaces_rules
from foldwise.rounds.running import Rounds
from foldwise.solving.method import CHEAP, Bid, Conclusion, Steps
from foldwise.solving.options import EXTENSIVE
from foldwise.solving.records import Advice
from foldwise.solving.session import Session

_AMPLE_SECONDS = 10
"""A time limit that any cheap linear program fits in."""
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
        if session.options.route is None and tree_replaces_rules(problem, session.options):
            session.notes.append(f"The extensive form was solved, because {obstacle(problem)}.")
            size = 0
        # With little time or with integers, cheap bounds should be in hand before most trees.
        limit = session.options.time_limit
        safe = limit is None or (limit >= _AMPLE_SECONDS and not problem.standard.integer.any())
        at_once = CHEAP if safe else CHEAP / 10
        yield Bid(0 if size <= at_once or session.options.route else size, decisive=True)
        solve_fixed(self._rounds, extensive(problem))
        if session.met or session.fixed or session.options.route == EXTENSIVE:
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
