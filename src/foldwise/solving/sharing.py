"""Sharing the work out among the methods, so that most goes to the one that is closing the gap."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from foldwise import deadline
from foldwise.errors import LimitError, SolverError, UnsupportedError
from foldwise.solving.bounds import Bounds
from foldwise.solving.method import CHEAP, LAST_RESORT, Bid, CutShort, Method, Steps
from foldwise.solving.options import RULES
from foldwise.solving.session import Session

_log = logging.getLogger(__name__)

_LEAST_SHARE = 0.08
"""A method that lags keeps this share of the leader's work, since it may yet catch up."""
_FIRST_STEP, _WIDE = 4.0, 0.3
"""The first method's first step often gives the first policy. If it is cheap, it gets this many
times its share while the gap is so wide, and less as the others narrow it."""
_CHEAP_SECONDS, _SUPERLINEAR = 2.5, 0.3
"""For a first step: how long cheap work takes at best, and how fast larger work slows down."""
_GRACE = 2 * CHEAP
"""A method that has no policy yet keeps a full share for this much work, to set itself up."""
_DECISIVE = 1.5
"""A step that finds the optimum may take this many times the work of the step that it replaces."""
_USED_UP = CutShort(
    "The work allowed without a time limit was used up. Give a time_limit to go on."
)
_NO_MEMORY = "The memory ran out."


@dataclass(eq=False)
class _Runner:
    """A method under way."""

    route: str
    steps: Steps
    bid: Bid = Bid(0.0)
    """Before the method has been asked, its next step is to make its first bid."""
    trail: list[tuple[float, float]] = field(default_factory=list)
    """The work spent and the width of its own bounds, after each step that left it finite."""
    seconds: float = 0.0
    """The time that its steps have taken."""

    def duration(self) -> float:
        """About how many seconds its next step takes."""
        work, spent = self.bid.work, self.bid.spent
        if spent:
            return work * self.seconds / spent
        return _CHEAP_SECONDS * work / CHEAP * max(work / CHEAP, 1.0) ** _SUPERLINEAR

    def pace(self) -> float | None:
        """By what factor, as a logarithm, a unit of work narrowed its bounds of late."""
        if len(self.trail) < 2:
            return None
        spent, width = self.trail[-1]
        began, before = next((p for p in self.trail[::-1] if p[0] <= spent / 2), self.trail[0])
        return (math.log(before / width) + 0.01) / max(spent - began, 1.0)


def share_out(session: Session, methods: Sequence[Method]) -> list[str]:
    """Run the methods in turns. Returns why they stopped short, or nothing if they did not.

    A method that cannot take the model drops out. Its error is raised if no other gave a bound.
    One that fails drops out too, and the bounds found so far stand.
    """
    live = [_Runner(method.route, method.run()) for method in methods]
    reasons: list[str] = []
    refusals: list[Exception] = []
    while live and not session.met:
        deadline.check()
        runner = _next(session, live)
        bid, budget = runner.bid, session.options.budget
        if bid.work > LAST_RESORT and all(each.bid.decisive for each in live):
            break
        if bid.spent and bid.work > budget - bid.spent:
            reasons.append(_USED_UP)
            live.remove(runner)
            if session.bounds.has_policy and all(each.bid.spent for each in _regular(live)):
                break  # The others are behind, or they would have been asked first.
            continue
        try:
            _advance(session, runner)
        except StopIteration as end:
            live.remove(runner)
            reasons += [end.value] if end.value else []
            if bid.decisive and session.bounds.gap < math.inf:
                break
        except (UnsupportedError, LimitError) as error:
            if session.hinted and runner.route == RULES:
                raise  # The user asked for these very rules, and must hear that they fail.
            live.remove(runner)
            refusals.append(error)
            reasons.append(str(error))
        except (SolverError, MemoryError) as error:
            live.remove(runner)
            session.failures.append(str(error) if isinstance(error, SolverError) else _NO_MEMORY)
    if refusals and not (session.failures or session.bounds.history or session.bounds.proven):
        first = refusals[0]
        raise type(first)(" ".join([str(first), *session.declined])) from first.__cause__
    return [] if session.met else reasons


def _regular(live: list[_Runner]) -> list[_Runner]:
    return [runner for runner in live if not runner.bid.decisive]


def _advance(session: Session, runner: _Runner) -> None:
    """Let a method take the step that it has bid for, and hear its next bid."""
    bounds, began = session.bounds, session.bounds.seconds
    runner.bid = next(runner.steps)
    runner.seconds += bounds.seconds - began
    spent, width = runner.bid.spent, bounds.width_of(runner.route)
    if spent and 0 < width < math.inf and (bounds.has_policy_by(runner.route) or spent > _GRACE):
        runner.trail.append((spent, width))
    _log.debug(
        "%s: work %.3g, next %.3g, bounds %s",
        runner.route,
        spent,
        runner.bid.work,
        bounds.as_user(),
    )


def _next(session: Session, live: list[_Runner]) -> _Runner:
    """The method that would have had the least of its share, once its next step is done."""
    if (urgent := next((runner for runner in live if runner.bid.work == 0), None)) is not None:
        return urgent
    regular = _in_time(session, _regular(live))
    if not regular:
        return live[0]
    shares = _shares(regular, session.bounds)
    chosen = min(regular, key=lambda runner: (runner.bid.spent + runner.bid.work) / shares[runner])
    if not chosen.trail:
        chosen = next((runner for runner in regular if _nearly_there(session, runner)), chosen)
    work, spent = chosen.bid.work, chosen.bid.spent
    affordable = max(_DECISIVE * work, spent, CHEAP * bool(spent))
    return next((r for r in live if r.bid.decisive and r.bid.work <= affordable), chosen)


def _nearly_there(session: Session, runner: _Runner) -> bool:
    """Whether two cheap steps at a method's pace would meet the gap. Then no other need set up."""
    pace, work = runner.pace(), runner.bid.work
    if pace is None or work > CHEAP or runner.trail[-1][1] > 2 * session.bounds.width:
        return False
    return session.bounds.gap * math.exp(-2 * max(pace, 0.0) * work) <= session.options.tolerance


def _shares(runners: list[_Runner], bounds: Bounds) -> dict[_Runner, float]:
    """A method earns by its pace, and loses by how far it lags behind the best bounds.

    One that samples keeps a full share, and beside it the others lose faster.
    """
    width = bounds.width
    lags = {r: min(width / r.trail[-1][1], 1.0) if r.trail else 1.0 for r in runners}
    promises = {r: pace * lags[r] for r in runners if (pace := r.pace()) is not None}
    best = max(promises.values(), default=0.0)
    # A method does not lead just because it alone has taken enough steps to have a pace.
    top = max((lags[r] for r in promises), default=1.0) if len(promises) < len(runners) else 1.0
    shares = lags | ({r: top * each / best for r, each in promises.items()} if best > 0 else {})
    if any(runner.bid.sampling for runner in runners):
        shares = {r: 1.0 if r.bid.sampling else lags[r] ** 2 for r in runners}
    if not runners[0].bid.spent:
        # A large step may take far longer than its size suggests, and cannot be cut short.
        wide, cheap = min(bounds.gap / _WIDE, 1.0), runners[0].bid.work <= CHEAP
        shares[runners[0]] = _FIRST_STEP * wide if cheap else wide**2
    return {runner: max(share, _LEAST_SHARE) for runner, share in shares.items()}


def _in_time(session: Session, runners: list[_Runner]) -> list[_Runner]:
    """Those whose next step may end before the deadline, at their own speed so far; or else all."""
    spent = sum(runner.bid.spent for runner in runners)
    if spent < CHEAP / 10 or not session.bounds.has_policy:
        return runners
    return [runner for runner in runners if runner.duration() <= deadline.remaining()] or runners
