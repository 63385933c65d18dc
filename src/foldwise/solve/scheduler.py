"""Sharing the work among the methods, so that it goes to the one that closes the gap fastest.

There is one rule. Suppose that the work done so far were done once more, all by one method. The
next step goes to the method whose own two bounds would then be closest together. `_forecast` makes
that guess. Since it can be wrong, every method keeps a small share of the work.
"""

import logging
import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from foldwise import deadline
from foldwise.errors import LimitError, SolverError, UnsupportedError
from foldwise.session.method import CHEAP, LAST_RESORT, CutShort, Method, NextStep, Steps
from foldwise.session.request import RULES
from foldwise.session.session import Session

_log = logging.getLogger(__name__)

_LEAST_SHARE = 0.08
"""A method that lags keeps this share of the others' work, since it may yet catch up."""
_FAR_BEHIND = 10
"""A method whose own gap is so many times the best one is unlikely to catch up in one step."""
_SET_UP = CHEAP / 10
"""Steps within this much work are mostly set-up, and say nothing of a method's speed."""
_OUT_OF_WORK = CutShort(
    "The work allowed without a time limit was used up. Give a time_limit to go on."
)
_NO_MEMORY = "The memory ran out."


class _Milestone(NamedTuple):
    """A method's own bounds, after it has spent so much work."""

    spent: float
    lower: float
    upper: float


@dataclass(eq=False)
class _Runner:
    """A method under way."""

    method: Method
    steps: Steps
    next_step: NextStep = NextStep(0.0)
    """At first its next step is to announce its first real one, which takes no work."""
    milestones: list[_Milestone] = field(default_factory=list)
    """One for each change in its bounds, since it last gained a bound that it had lacked."""
    times: list[tuple[float, float]] = field(default_factory=lambda: [(0.0, 0.0)])
    """The work and the seconds that it had spent after each step."""

    @property
    def seconds_a_unit(self) -> float:
        """Its speed over the later half of its work, which leaves out setting up."""
        spent, seconds = self.times[-1]
        half = bisect_right(self.times, (spent / 2, math.inf))
        spent_then, seconds_then = self.times[half - 1]
        return (seconds - seconds_then) / (spent - spent_then)


def run_methods(
    session: Session, methods: Sequence[Method], between_steps: Callable[[], None] = lambda: None
) -> list[str]:
    """Run the methods in turns. Returns why they stopped short, or nothing if they did not.

    A method that cannot take the model drops out. Its error is raised if no other gave a bound.
    One that fails drops out too, and the bounds found so far stand.
    """
    live = [_Runner(method, method.run()) for method in methods]
    reasons: list[str] = []
    refusals: list[Exception] = []
    while live and not session.met:
        deadline.check()
        runner = _next(session, live)
        step = runner.next_step
        if step.decisive and len(live) == 1 and step.work > LAST_RESORT:
            break
        if step.spent and step.work > session.request.budget - step.spent:
            reasons.append(_OUT_OF_WORK)
            live.remove(runner)
            all_have_begun = all(r.next_step.spent or r.next_step.decisive for r in live)
            if session.bounds.has_policy and all_have_begun:
                break  # The others promise less, or they would have been chosen.
            continue
        try:
            _take_step(session, runner)
        except StopIteration as end:
            live.remove(runner)
            reasons += [end.value] if end.value else []
            if step.decisive and session.bounds.gap < math.inf:
                break
        except (UnsupportedError, LimitError) as error:
            if session.request.has_hints and runner.method.route == RULES:
                raise  # The user asked for these very rules, and must hear that they fail.
            live.remove(runner)
            refusals.append(error)
            reasons.append(str(error))
        except (SolverError, MemoryError) as error:
            live.remove(runner)
            session.failures.append(str(error) if isinstance(error, SolverError) else _NO_MEMORY)
        between_steps()
    if refusals and not (session.failures or session.bounds.history or session.bounds.proven):
        first = refusals[0]
        raise type(first)(" ".join([str(first), *session.declined])) from first.__cause__
    return [] if session.met else reasons


def _take_step(session: Session, runner: _Runner) -> None:
    """Let a method take the step that it has announced, and hear of its next one."""
    began = session.bounds.seconds
    runner.next_step = step = next(runner.steps)
    spent, seconds = runner.times[-1]
    runner.times.append((max(step.spent, spent), seconds + session.bounds.seconds - began))
    now, milestones = _Milestone(step.spent, *runner.method.bounds()), runner.milestones
    if milestones and list(map(math.isinf, now)) != list(map(math.isinf, milestones[-1])):
        milestones.clear()
    if step.spent and not (milestones and milestones[-1][1:] == now[1:]):
        milestones.append(now)
    _log.debug("%s: %s, %s", type(runner.method).__name__, now, step)


def _next(session: Session, live: list[_Runner]) -> _Runner:
    """The method whose step comes next."""
    for runner in live:
        if runner.next_step.work == 0:
            return runner
    in_time = _in_time(live) or live
    candidates = [runner for runner in in_time if not _is_hopeless(session, runner)] or in_time
    spent = sum(runner.next_step.spent for runner in live)
    for runner in candidates:
        step = runner.next_step
        if step.spent + step.work <= _LEAST_SHARE * (spent - step.spent):
            return runner
    # The horizon has room for at least one step that is not a whole solve.
    works = [runner.next_step.work for runner in candidates if not runner.next_step.decisive]
    horizon = spent + min(works, default=0.0)
    lower, upper = (offer.value for offer in session.bounds.best)
    enough = session.request.tolerance * min(abs(lower), abs(upper)) if lower > -math.inf else 0.0

    def rank(runner: _Runner) -> tuple[float, ...]:
        # A gap that is smaller than was asked for is worth no more. Ties go to a step that surely
        # finds the optimum, then to the method that is ahead now, and then to the lesser work.
        step, forecast = runner.next_step, _forecast(runner, horizon, lower, upper)
        now = _width(runner.milestones[-1], lower, upper) if runner.milestones else math.inf
        sure = step.decisive and forecast == 0
        return max(forecast, enough), not sure, now, step.spent + step.work

    best = min(candidates, key=rank)
    # A method that is warming up may have twice the work of the best, counting the step that the
    # best is waiting to take. Otherwise one long step could use up all the time.
    allowed = 2 * (best.next_step.spent + best.next_step.work)
    warming_up = (r for r in candidates if r.next_step.warming_up and r.next_step.spent <= allowed)
    return best if best.next_step.decisive else next(warming_up, best)


def _is_hopeless(session: Session, runner: _Runner) -> bool:
    """Whether its next step is long, and its own gap is far wider than the best one."""
    step, (lower, upper) = runner.next_step, (offer.value for offer in session.bounds.best)
    if step.work <= CHEAP or step.decisive or step.warming_up:
        return False
    now = _Milestone(step.spent, *runner.method.bounds())
    return _FAR_BEHIND * (upper - lower) < _width(now, lower, upper) < math.inf


def _forecast(runner: _Runner, horizon: float, lower: float, upper: float) -> float:
    """How far apart a method's own bounds would be, if it had `horizon` more work.

    `lower` and `upper` are the best bounds of all methods.
    """
    step, milestones = runner.next_step, runner.milestones
    width = _width(milestones[-1], lower, upper) if milestones else math.inf
    if len(milestones) < 2 or not 0 < width < math.inf:
        # Nothing is known of its pace. It gets the benefit of the doubt, for as long as it has not
        # had more work than all the others together.
        return 0.0 if 2 * step.spent + step.work <= horizon else width
    if step.work > horizon:
        return width
    # A gap falls like a power of the work. The power is measured over the last three quarters of
    # the work, which is long enough to span a method that improves only now and then.
    spent = max(step.spent, milestones[-1].spent)  # A step may declare none, to escape the budget.
    then = next((m for m in milestones[::-1] if m.spent <= spent / 4), milestones[0])
    narrowing = max(math.log(_width(then, lower, upper) / width), 0.0)
    power = narrowing / max(math.log(spent / then.spent), 1e-9)
    return width * (1 + horizon / spent) ** -power


def _width(milestone: _Milestone, lower: float, upper: float) -> float:
    """The distance between a method's bounds. The best bound stands in for one that it lacks."""
    if math.isinf(milestone.lower) and math.isinf(milestone.upper):
        return math.inf
    above = milestone.upper if milestone.upper < math.inf else upper
    return above - (milestone.lower if milestone.lower > -math.inf else lower)


def _in_time(live: list[_Runner]) -> list[_Runner]:
    """The methods whose next step may end before the deadline.

    A method is taken to go on at its own speed, or at that of all together if it has only begun.
    """
    spent, seconds = sum(r.next_step.spent for r in live), sum(r.times[-1][1] for r in live)

    def duration(runner: _Runner) -> float:
        step = runner.next_step
        has_speed = step.spent >= _SET_UP
        return step.work * (runner.seconds_a_unit if has_speed else seconds / spent)

    if spent < _SET_UP:
        return live
    return [runner for runner in live if duration(runner) <= deadline.remaining()]
