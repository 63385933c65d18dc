"""Sharing the work out among the methods, so that most goes to the one that is closing the gap."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from foldwise import deadline
from foldwise.errors import LimitError, UnsupportedError
from foldwise.solving.method import CHEAP, Bid, Method, Steps
from foldwise.solving.options import RULES
from foldwise.solving.session import Session

_log = logging.getLogger(__name__)

_LEAST_SHARE = 0.08
"""A method that lags keeps this share of the leader's work, since it may yet catch up."""
_LAST_RESORT = 10 * CHEAP
"""When all other methods have given up, a step that finds the optimum may take this much work."""
_DECISIVE = 1.5
"""A step that finds the optimum may take this many times the work of the step that it replaces."""


@dataclass(eq=False)
class _Runner:
    """A method under way."""

    route: str
    steps: Steps
    bid: Bid | None = None
    """None until the method has been asked for its first step."""
    spent: float = 0.0
    trail: list[tuple[float, float]] = field(default_factory=list)
    """The work spent and the width of its own bounds, after each step that left it finite."""

    def promise(self, width: float) -> float | None:
        """How fast it is likely to narrow the best bounds, which have this width.

        That is the pace over the later half of its work, less the further it lags behind them.
        """
        if len(self.trail) < 2:
            return None
        spent, own = self.trail[-1]
        began, before = next((p for p in self.trail[::-1] if p[0] <= spent / 2), self.trail[0])
        if min(own, before) <= 0:
            return None
        return (math.log(before / own) + 0.01) / max(spent - began, 1.0) * min(width / own, 1.0)


def share_out(session: Session, methods: Sequence[Method]) -> list[str]:
    """Run the methods in turns. Returns why they stopped short, or nothing if they did not.

    A method that cannot take the model drops out. Its error is raised if no other gave a bound.
    """
    live = [_Runner(method.route, method.run()) for method in methods]
    reasons: list[str] = []
    refusals: list[Exception] = []
    while live and not session.met:
        deadline.check()
        runner = _next(session, live)
        bid = runner.bid
        if bid and bid.work > _LAST_RESORT and all(r.bid and r.bid.decisive for r in live):
            break
        if bid and bid.spent and bid.work > session.options.budget - bid.spent:
            reasons.append(
                "The work allowed without a time limit was used up. Give a time_limit to go on."
            )
            break
        try:
            _advance(session, runner)
        except StopIteration as end:
            live.remove(runner)
            reasons += [end.value] if end.value else []
            if bid is not None and bid.decisive and session.bounds.gap < math.inf:
                break
        except (UnsupportedError, LimitError) as error:
            if session.hinted and runner.route == RULES:
                raise  # The user asked for these very rules, and must hear that they fail.
            live.remove(runner)
            refusals.append(error)
            reasons.append(str(error))
    if refusals and not (session.bounds.history or session.bounds.proven):
        raise refusals[0]
    return [] if session.met else reasons


def _advance(session: Session, runner: _Runner) -> None:
    """Let a method take the step that it has bid for, and hear its next bid."""
    taken, runner.bid = runner.bid, next(runner.steps)
    if taken is not None:
        runner.spent = runner.bid.spent
        width = session.bounds.width_of(runner.route)
        runner.trail += [(runner.spent, width)] if width < math.inf else []
        _log.debug("%s: work %.3g, bounds %s", runner.route, runner.spent, session.bounds.as_user())


def _next(session: Session, live: list[_Runner]) -> _Runner:
    """The method that would have had the least of its share, once its next step is done."""
    bids: dict[_Runner, Bid] = {}
    for runner in live:
        if runner.bid is None or runner.bid.work == 0:
            return runner
        bids[runner] = runner.bid
    width = session.bounds.upper - session.bounds.lower
    promises = {runner: runner.promise(width) for runner in live if not bids[runner].decisive}
    if not promises:
        return live[0]
    best = max(promise or 0.0 for promise in promises.values())

    def burden(runner: _Runner) -> float:
        promise = promises[runner]
        share = 1.0 if promise is None or best <= 0 else max(promise / best, _LEAST_SHARE)
        return (runner.spent + bids[runner].work) / share

    chosen = min(promises, key=burden)
    affordable = max(_DECISIVE * bids[chosen].work, chosen.spent, CHEAP * bool(chosen.spent))
    return next((r for r in live if bids[r].decisive and bids[r].work <= affordable), chosen)
