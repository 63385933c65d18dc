"""The search of SDDP: span the allowed states, and then make passes until the gap is closed."""

import logging
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from foldwise import deadline
from foldwise.arrays import Floats
from foldwise.lp import checks
from foldwise.methods.sddp import boxes, corners
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.passes import Passes
from foldwise.methods.sddp.policy import policy_of
from foldwise.methods.sddp.root import Root
from foldwise.methods.sddp.unbounded import is_unbounded
from foldwise.rounds.problem import FAR_TAIL, Problem
from foldwise.solving.method import Bid, Steps
from foldwise.solving.options import SDDP
from foldwise.solving.records import Conflict, Origin
from foldwise.solving.session import Session

_log = logging.getLogger(__name__)

_GROWTH, _LEAST_PATHS, _MOST_PATHS = 0.12, 2, 32
"""A pass has this share of the paths before it. Larger passes cost less for each path, but their
paths cannot learn from each other."""
_IDLE_PASSES, _NO_GAIN = 30, 0.01
"""The search ends if the later half of its passes, and at least so many, closed less of the gap."""
_PATIENCE, _WIDER, _MOST_WIDENINGS = 3, 100.0, 3
"""After so many passes in a row have pressed against the boxes, these grow by this factor."""
_ROUNDING = 1e-11
"""The share of the objective's terms that the stages' solves may leave as error in a bound."""


class Schedule(NamedTuple):
    """What it takes to repeat a search: its seed, and the paths of each pass."""

    seed: int
    paths: tuple[int, ...]


class Search:
    """Offers each pass's bounds to the session. With a schedule it makes exactly those passes."""

    def __init__(self, session: Session, chain: Chain, schedule: Schedule | None) -> None:
        self._session, self.chain, self._schedule = session, chain, schedule
        self._problem = session.shared(Problem)
        self._seed = session.options.seed if schedule is None else schedule.seed
        self.root, self._passes = Root(chain), Passes(chain, self._seed)
        self._paths: list[int] = []
        self._starts = np.zeros((0, chain.to_go[1].box.shape[1]))
        self._pressed = False
        self.lower, self.upper = -math.inf, math.inf
        """This search's own bounds, in the stages' units."""
        self.conflict: Conflict | None = None

    @property
    def origin(self) -> Origin:
        cuts = sum(len(to_go.cuts) for to_go in self.chain.to_go[1:-1])
        points = sum(int((~to_go.hull.ray).sum()) for to_go in self.chain.to_go[1:-1])
        text = f"{len(self._paths):,} passes, {cuts:,} cuts, {points:,} points"
        return Origin(SDDP, Schedule(self._seed, tuple(self._paths)), text, attained=False)

    @property
    def _margin(self) -> float:
        """What the bounds give way by, once a partition has a piece in a far tail."""
        factors = (factor for own in self.chain.outcomes for factor in own.factors)
        far = any(factor.partition.weights.min() < FAR_TAIL for factor in factors)
        return self._problem.density_margin if far else 0.0

    def run(self) -> Steps:
        chain, crew = self.chain, self.chain.crew
        radius = boxes.first_radius(chain.stages, chain.form.space)
        self._place_boxes(radius)
        self._solve_root()
        # One pass with cuts alone gives a first bound long before the hulls are ready.
        yield Bid(self._passes.work(1, valued=False), crew.work)
        self._pass(1, valued=False)
        yield from self._span()
        trail: list[tuple[float, float]] = []
        pressed, widenings, pace = 0, 0, 0.0
        while len(self._starts) and (paths := self._next_paths(pace)):
            extra = self._passes.cut_paths(paths)
            yield Bid(self._passes.work(paths) + self._passes.work(extra, False), crew.work)
            began = self._session.bounds.seconds
            if extra:
                self._pass(extra, valued=False)
            self._pass(paths)
            pace = (self._session.bounds.seconds - began) / paths
            self._paths.append(paths)
            self._offer()
            self._passes.refine(min(self.upper - self.lower, 1e300))
            pressed = pressed + 1 if self._pressed or self._passes.escaped else 0
            if pressed >= _PATIENCE and widenings < _MOST_WIDENINGS:
                pressed, widenings, radius = 0, widenings + 1, radius * _WIDER
                self._place_boxes(radius)
                yield from self._span()
            trail.append((self.lower, self.upper))
            if self._schedule is None and _stalled(trail):
                return "Passes stage by stage stopped closing the gap."
        return None if len(self._starts) else "No first stage was found for a pass."

    def _next_paths(self, pace: float) -> int:
        """The paths of the next pass, given the seconds that one took in the last; 0 for none."""
        done, schedule = len(self._paths), self._schedule
        if schedule is not None and (done < len(schedule.paths) or self._session.fixed):
            return schedule.paths[done] if done < len(schedule.paths) else 0
        self._schedule = None
        paths = min(max(_GROWTH * self.chain.paths, _LEAST_PATHS), _MOST_PATHS)
        # A pass that the deadline cuts short gives nothing, so the last ones shrink.
        return max(round(min(paths, 0.6 * deadline.remaining() / max(pace, 1e-9))), 1)

    def _place_boxes(self, radius: float) -> None:
        chain = self.chain
        found = boxes.reachable(chain.stages, chain.form.space, radius)
        for to_go, box in zip(chain.to_go[1:], found, strict=True):
            to_go.box = box

    def _span(self) -> Iterator[Bid]:
        for level in range(self.chain.last, 0, -1):
            self._session.show(f"proving feasibility, {level:,} stages to go")
            for work in corners.span(self.chain, level):
                yield Bid(work, self.chain.crew.work)
        self._offer()

    def _pass(self, paths: int, valued: bool = True) -> None:
        self._session.show(f"pass {len(self._paths) + 1:,}, stage by stage")
        if len(self._starts) and self.chain.last:
            self._passes.run(self._starts, paths, valued)
        if not valued:
            self._solve_root()

    def _solve_root(self) -> None:
        """Offer the lower bound, and find where the next pass starts."""
        chain, root, bounds = self.chain, self.root, self._session.bounds
        solution = root.lower()
        if solution.status == "infeasible":
            self.conflict, self._starts = root.conflict(solution), self._starts[:0]
            bounds.prove("infeasible")
            return
        if len(chain.to_go[1].cuts) and solution.lower > self.lower:
            self.lower = solution.lower
            bounds.offer_lower(self.lower * chain.staged.cost_unit - self._margin, self.origin)
        self._pressed = solution.status == "unbounded" or solution.point is None
        point = root.boxed().point if self._pressed else solution.point
        self._starts = (
            self._starts[:0] if point is None else point[None, chain.stages[0].state] + 0.0
        )

    def _offer(self) -> None:
        """Solve the first stage on both sides, and offer whatever has improved."""
        chain, bounds, unit = self.chain, self._session.bounds, self.chain.staged.cost_unit
        solution = self.root.upper()
        first: Floats | None = solution.point if solution.upper < math.inf else None
        if solution.status == "unbounded" or (first is not None and is_unbounded(chain)):
            bounds.prove("unbounded")
            return
        if first is not None:
            gross = self._passes.weigh(first[self.root.width :])
            rounding = _ROUNDING * unit * (gross + checks.magnitude(self.root.programs[0], first))
            # An early policy may pay huge penalties, whose rounding must not excuse a later gap.
            lasting = min(rounding, _ROUNDING * unit)
            bounds.allow_for(lasting, min(lasting, 1e-7))
            if solution.upper < self.upper:
                hulls = [to_go.hull for to_go in chain.to_go[1:]]
                policy = partial(policy_of, self._problem, chain.staged, hulls, first)
                if self.upper == math.inf:
                    policy(-math.inf, math.inf)  # A fault shows now, while other methods have time.
                self.upper = solution.upper
                allowed = rounding, min(rounding, 1e-7)
                bounds.offer_policy(self.upper * unit + self._margin, policy, self.origin, allowed)
        self._solve_root()
        if first is not None and len(self._starts):
            # The cuts' choice swings widely, so the way between it and the best is tried too.
            between = (self._starts[0] + first[chain.stages[0].state]) / 2
            if not np.allclose(between, self._starts[0], rtol=1e-6, atol=1e-9):
                self._starts = np.vstack([self._starts, between])
        _log.debug("%s: %.9g to %.9g", self.origin.text, self.lower * unit, self.upper * unit)


def _stalled(trail: list[tuple[float, float]]) -> bool:
    idle = max(_IDLE_PASSES, len(trail) // 2)
    if len(trail) <= idle:
        return False
    (low, high), (lower, upper) = trail[-idle - 1], trail[-1]
    if upper - lower == math.inf:
        return all(
            old == new or abs(new - old) <= 1e-6 * abs(new)
            for old, new in ((low, lower), (high, upper))
        )
    return upper - lower >= (1 - _NO_GAIN) * (high - low)
