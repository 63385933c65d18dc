"""What SDDP has to say in `result.sizes` and `result.explain()`."""

import math

import numpy as np

from foldwise import deadline
from foldwise.canonical.refusals import require_stages
from foldwise.errors import UnsupportedError
from foldwise.lp.program import Program
from foldwise.methods.sddp.search import Search
from foldwise.policies.observations.faults import listing
from foldwise.rounds.problem import Problem
from foldwise.solving.method import Conclusion
from foldwise.solving.records import Advice, Passage, Size
from foldwise.solving.session import Session

_MANY_STATES = 6
"""Points cover a state of up to about so many values well."""


def conclusion(search: Search, finished: bool) -> Conclusion:
    """A search is `finished` if it did all that was asked, so that more could be asked of it."""
    chain = search.chain
    later = range(1, chain.last + 1)
    sides = {
        "primal": [search.root.programs[0], *(chain.upper(level)[0].program for level in later)],
        "dual": [search.root.programs[1], *(chain.lower(level).program for level in later)],
    }
    return Conclusion(
        advice=_advice(search, finished),
        sizes={side: _largest(programs) for side, programs in sides.items()},
        tried=search.origin,
        conflict=search.conflict,
    )


def _largest(programs: list[Program]) -> Size:
    matrix = max((program.matrix for program in programs), key=lambda matrix: matrix.nnz)
    return Size(matrix.shape[0], matrix.shape[1], matrix.nnz)


def _advice(search: Search, finished: bool) -> Advice:
    chain = search.chain
    names = max(chain.staged.state_names, key=len)
    outcomes = max(own.count(upper=True) for own in chain.outcomes)
    facts = (
        f"the largest state: {listing(list(names)) if names else 'none'}",
        f"the most outcomes in a stage: {outcomes:,.0f}",
        f"the work so far: {search.origin.text}",
    )
    remedies = []
    if len(names) > _MANY_STATES and chain.last > 1:
        remedies.append(
            f"A state of {len(names):,} values needs very many points, so the policy's bound "
            "falls slowly stage by stage. Merge stores or shorten lags, if the model allows."
        )
    if finished:
        remedies.append("Let the passes go on: give a smaller gap, with a time_limit.")
    return Advice((Passage("Stage by stage, the model has:", facts),), tuple(remedies))


def on_sampling(session: Session) -> tuple[str, ...]:
    """Suggests `confidence=`, if the model can go stage by stage, and names the loose side."""
    problem, bounds = session.shared(Problem), session.bounds
    try:
        with deadline.allow(None):  # This is quick, and the deadline has often passed.
            require_stages(problem.plain)
            if problem.robust:
                return ()
    except UnsupportedError:
        return ()
    # The side that has moved more of late is the one that has further to go.
    steps = [step for step in bounds.history if math.isfinite(step.upper - step.lower)]
    moves = np.abs(np.subtract(steps[-1], steps[len(steps) // 2 - 1]))[1:] if len(steps) > 2 else ()
    own = "upper" if session.form.sign > 0 else "lower"
    side = ("lower", "upper")[int(np.argmax(moves))] if len(moves) else own
    whose = "the policy's" if side == own else "not the policy's"
    return (
        f"The {side} bound, which is {whose}, is likely the loose one. Give confidence=0.95 to "
        "tighten the bounds by sampling. The policy is then still feasible in every outcome.",
    )
