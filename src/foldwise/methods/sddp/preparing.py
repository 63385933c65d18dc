"""From a model to the chain of its stages, or to the reason why it has none."""

import numpy as np

from foldwise.canonical.refusals import refusal
from foldwise.canonical.scaling import Extents, scaled
from foldwise.canonical.splitting import Staged, split
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.crew import Crew
from foldwise.methods.sddp.outcomes import MOST_OUTCOMES
from foldwise.methods.sddp.search import Schedule, Search
from foldwise.rounds.problem import Problem
from foldwise.solving.session import Session

_LEAST_SPREAD = 1e-3
"""Every stage is solved at the ends of the support, so units follow at least this share of a
value's range, however rare the ends are."""


def staged_of(problem: Problem) -> Staged:
    """The stages of a problem, in units that suit them."""
    form, space = problem.plain, problem.space
    least = _LEAST_SPREAD * (space.high - space.low)
    mean = np.where(np.abs(space.centre) < least, 0.0, space.centre)
    standard = scaled(
        problem.unscaled, Extents(mean, np.maximum(space.spread, least), space.magnitude)
    )
    return split(form, standard.unit[: form.decisions.size], standard.cost_unit)


def schedule_of(session: Session) -> Schedule | None:
    """The schedule among the rules that the user has passed back."""
    schedules = session.chosen._settings(Schedule) if session.chosen else ()
    return max(filter(None, schedules), key=lambda own: (own.looks, len(own.paths)), default=None)


def prepared(session: Session) -> Search:
    """Raises `UnsupportedError` or `LimitError` for a model that cannot go stage by stage."""
    problem, sampled = session.shared(Problem), session.options.confidence is not None
    chain = Chain(problem.plain, staged_of(problem), Crew(session.pool))
    # Samples take the place of the upper bound's outcomes, and on two stages of the lower's too.
    sides = [False] * (not sampled or chain.last > 1 or not chain.is_plain) + [True] * (not sampled)
    counts = [max(map(own.count, sides), default=0) for own in chain.outcomes]
    if counts[level := int(np.argmax(counts))] > MOST_OUTCOMES:
        space, entries = problem.space, chain.stages[level].entries
        entries = np.concatenate([entries, chain.staged.layers[level].entries])
        raise refusal(
            f'"{space.names.owner(int(entries[0])).name}" and the other random values of stage '
            f"{space.stages[level - 1]} need {counts[level]:.3g} outcomes for a guaranteed bound, "
            f"and at most {MOST_OUTCOMES:,} are solved",
            "" if sampled else "Give confidence=0.95 for sampled bounds. ",
        )
    return Search(session, chain, schedule_of(session))
