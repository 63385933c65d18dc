"""A search with a confidence: guaranteed bounds while they come cheaply, and then sampled ones."""

from collections.abc import Generator

from foldwise.methods.sddp.sampling.looks import Looks
from foldwise.methods.sddp.sampling.multistage import Multistage
from foldwise.methods.sddp.sampling.two_stage import TwoStage
from foldwise.methods.sddp.search import Schedule, Search
from foldwise.solving.method import Bid, Steps
from foldwise.solving.session import Session

_GUARANTEED_WORK = 40_000
"""Work that goes to guaranteed bounds first. It takes a second or two, and closes small models."""
_USUAL_DRAWS = 4_000
"""Where a look along many stages needs more paths, guaranteed bounds get more work too."""
_MOST_DRAWS = 500_000
"""A CVaR whose tail needs more draws than this for one look is not sampled."""


def run(session: Session, search: Search, schedule: Schedule | None) -> Steps:
    """`schedule` is that of an earlier result, if it is to be repeated."""
    chain, repeating = search.chain, schedule is not None and session.fixed
    # A worst case is decided by feasibility alone, so samples have nothing to add.
    robust = not any(
        stage.program.cost.any() or len(stage.prices.value) for stage in chain.stages[1:]
    )
    if search.can_value and (robust or (repeating and not (schedule and schedule.looks))):
        return (yield from search.run())
    looks = Looks(session, search, schedule)
    if looks.least_draws > _MOST_DRAWS:
        note = "The CVaR's tail is too thin to sample. Lower its level, or use fw.worst_case."
        if not search.can_value:
            return note
        session.notes.append(note)
        return (yield from search.run())
    work = _GUARANTEED_WORK * (max(looks.least_draws / _USUAL_DRAWS, 1) if chain.last > 1 else 1)
    guaranteed, reason = search.run(), None
    try:
        if search.can_value:
            while (bid := next(guaranteed)).spent + bid.work <= work:
                yield bid
    except StopIteration as end:
        reason = end.value
    if search.descends:
        return reason
    if chain.last == 1 and chain.is_plain:
        possible = yield from _marked(TwoStage(session, search, looks).run())
    else:
        search.begin()
        possible = yield from _marked(Multistage(session, search, looks).run())
    if possible:
        if not looks.wanted:
            return None
        if search.can_value and not (reason or repeating):
            # Guaranteed passes visit the corners, and so find errors that no draw has shown.
            yield from search.run()
        return "Sampling stopped closing the gap."
    if search.can_value:
        return (yield from guaranteed) or reason
    return "No policy for sampling could be proven feasible in every outcome."


def _marked(steps: Generator[Bid, None, bool]) -> Generator[Bid, None, bool]:
    """The same steps, with their bids marked as those of sampling."""
    try:
        while True:
            yield next(steps)._replace(sampling=True)
    except StopIteration as end:
        return bool(end.value)
