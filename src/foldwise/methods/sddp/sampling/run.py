"""A search with a confidence: guaranteed bounds while they come cheaply, and then sampled ones."""

from foldwise.methods.sddp.sampling.looks import Looks
from foldwise.methods.sddp.sampling.multistage import Multistage
from foldwise.methods.sddp.sampling.two_stage import TwoStage
from foldwise.methods.sddp.search import Schedule, Search
from foldwise.solving.method import Steps
from foldwise.solving.session import Session

_GUARANTEED_WORK = 40_000
"""Work that goes to guaranteed bounds first. It takes a second or two, and closes small models."""


def run(session: Session, search: Search, schedule: Schedule | None) -> Steps:
    """`schedule` is that of an earlier result, if it is to be repeated."""
    chain, repeating = search.chain, schedule is not None and session.fixed
    # A worst case is decided by feasibility alone, so samples have nothing to add.
    robust = not any(
        stage.program.cost.any() or len(stage.prices.value) for stage in chain.stages[1:]
    )
    if search.can_value and (robust or (repeating and not (schedule and schedule.looks))):
        return (yield from search.run())
    guaranteed, reason = search.run(), None
    try:
        if search.can_value:
            while (bid := next(guaranteed)).spent + bid.work <= _GUARANTEED_WORK:
                yield bid
    except StopIteration as end:
        reason = end.value
    looks = Looks(session, search, schedule)
    if chain.last == 1:
        possible = yield from TwoStage(session, search, looks).run()
    else:
        search.begin()
        possible = yield from Multistage(session, search, looks).run()
    if possible:
        return "Sampling stopped closing the gap." if looks.wanted else None
    if search.can_value:
        return (yield from guaranteed) or reason
    return "No policy for sampling could be proven feasible in every outcome."
