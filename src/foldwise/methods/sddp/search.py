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
from foldwise.lp.program import Solution
from foldwise.methods.sddp import boxes, corners
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.passes import Passes
from foldwise.methods.sddp.policy import policy_of
from foldwise.methods.sddp.root import Root
from foldwise.methods.sddp.unbounded import has_descent
from foldwise.rounds.problem import FAR_TAIL, Problem
from foldwise.solving.method import Bid, Steps
from foldwise.solving.options import SDDP
from foldwise.solving.records import Conflict, Origin
from foldwise.solving.session import Session

_log = logging.getLogger(__name__)

_GROWTH, _LEAST_PATHS, _MOST_PATHS = 0.12, 2, 32
"""A pass has this share of the paths before it. Larger passes cost less for each path, but their
paths cannot learn from each other."""
_LEAST_BRANCHED = 12
"""On a lattice each node's program must be loaded, which takes as long however few the paths."""
_IDLE_PASSES, _NO_GAIN = 30, 0.01
"""The search ends if the later half of its passes, and at least so many, closed less of the gap."""
_PATIENCE, _WIDER, _MOST_WIDENINGS = 3, 100.0, 3
"""After so many passes in a row have pressed against the boxes, these grow by this factor."""
_ROUNDING = 1e-11
"""The share of the objective's terms that the stages' solves may leave as error in a bound."""


class Schedule(NamedTuple):
    """What it takes to repeat a search: its seed, the paths of each pass, and its sampled looks."""

    seed: int
    paths: tuple[int, ...]
    looks: int = 0
    tolerance: float = 0.0
    """The gap that those looks aimed at."""


class Search:
    """Offers each pass's bounds to the session. With a schedule it makes exactly those passes."""

    def __init__(self, session: Session, chain: Chain, schedule: Schedule | None) -> None:
        self._session, self.chain, self._schedule = session, chain, schedule
        self._problem = session.shared(Problem)
        self._seed = session.options.seed if schedule is None else schedule.seed
        self.root, self.passes = Root(chain), Passes(chain, self._seed)
        self._paths: list[int] = []
        self.starts = np.zeros((0, chain.to_go[1].box.shape[1]))
        self._pressed, self._seeds, self._radius = False, 0, 0.0
        self.lower, self.upper = -math.inf, math.inf
        """This search's own bounds, in the stages' units."""
        self.conflict: Conflict | None = None
        self.descends = False
        """Whether the cost falls without end from any feasible policy. The search then stops."""
        self.first = Solution("failed")
        """The first stage's solution behind `lower`."""
        self.sampled_slopes: Floats | None = None
        """From sampled problems: the cost's slopes in the constants of the rows."""

    @property
    def origin(self) -> Origin:
        cuts = sum(len(to_go.cuts) for to_go in self.chain.to_go[1:-1])
        points = sum(int((~to_go.hull.ray).sum()) for to_go in self.chain.to_go[1:-1])
        text = f"passes: {len(self._paths):,}, cuts: {cuts:,}, points: {points:,}"
        return Origin(SDDP, self.schedule, text, attained=False)

    @property
    def schedule(self) -> Schedule:
        return Schedule(self._seed, tuple(self._paths))

    @property
    def can_value(self) -> bool:
        """Whether the stages have few enough outcomes for a guaranteed upper bound."""
        return all(own.is_solvable for own in self.chain.outcomes)

    def next_seed(self) -> tuple[int, ...]:
        """A seed for samples that nothing has used before. The 0 sets it apart from the passes'."""
        self._seeds += 1
        return self._seed, 0, self._seeds

    @property
    def margin(self) -> float:
        """What the bounds give way by, once a partition has a piece in a far tail."""
        products = (part for own in self.chain.outcomes for part in (own.product, own.grid.shocks))
        factors = (factor for product in products for factor in product.factors)
        far = any(factor.partition.weights.min() < FAR_TAIL for factor in factors)
        return self._problem.density_margin if far else 0.0

    def begin(self) -> None:
        """Place the boxes and find a first stage, unless that has been done."""
        if not self._radius:
            self._place_boxes(boxes.first_radius(self.chain.stages, self.chain.form.space))
            self.solve_root()

    def cut(self, paths: int) -> None:
        """A pass with cuts alone."""
        self._pass(paths, valued=False)
        self.solve_root()

    def run(self) -> Steps:
        crew = self.chain.crew
        self.begin()
        # One pass with cuts alone gives a first bound long before the hulls are ready.
        yield Bid(self.passes.work(1, valued=False), crew.work)
        self.cut(1)
        yield from self._span()
        trail: list[tuple[float, float]] = []
        pressed, widenings, known, pace = 0, 0, 0, 0.0
        while len(self.starts) and (paths := self._next_paths(pace)):
            extra = self.passes.cut_paths(paths)
            yield Bid(self.passes.work(paths) + self.passes.work(extra, False), crew.work)
            began = self._session.bounds.seconds
            if extra:
                self.cut(extra)
            self._pass(paths)
            pace = (self._session.bounds.seconds - began) / paths
            self._paths.append(paths)
            self._offer()
            if self.descends:
                break
            self.passes.refine(min(self.upper - self.lower, 1e300))
            pressed = pressed + 1 if self._pressed or self.passes.escaped else 0
            if pressed >= _PATIENCE and widenings < _MOST_WIDENINGS:
                pressed, widenings = 0, widenings + 1
                self._place_boxes(self._radius * _WIDER)
                yield from self._span()
            found = sum(len(own) for to_go in self.chain.to_go for own in to_go.feasibility_cuts)
            if found > known and self.upper - self.lower == math.inf:
                trail.clear()  # Feasibility cuts are progress too, while a bound is still missing.
            known = found
            trail.append((self.lower, self.upper))
            if self._schedule is None and _stalled(trail):
                return "Passes stage by stage stopped closing the gap."
        return None if len(self.starts) else "No first stage was found for a pass."

    def _next_paths(self, pace: float) -> int:
        """The paths of the next pass, given the seconds that one took in the last; 0 for none."""
        done, schedule = len(self._paths), self._schedule
        if schedule is not None and (done < len(schedule.paths) or self._session.fixed):
            return schedule.paths[done] if done < len(schedule.paths) else 0
        self._schedule = None
        branched = any(own.layer.targets > 1 for own in self.chain.outcomes)
        least = _LEAST_BRANCHED if branched else _LEAST_PATHS
        paths = min(max(_GROWTH * self.chain.paths, least), _MOST_PATHS)
        # A pass that the deadline cuts short gives nothing, so the last ones shrink.
        return max(round(min(paths, 0.6 * deadline.remaining() / max(pace, 1e-9))), 1)

    def _place_boxes(self, radius: float) -> None:
        chain, self._radius = self.chain, radius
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
        self._session.show("a pass, stage by stage")
        if len(self.starts) and self.chain.last:
            self.passes.run(self.starts, paths, valued)

    def solve_root(self) -> None:
        """Offer the lower bound, and find where the next pass starts."""
        chain, root, bounds = self.chain, self.root, self._session.bounds
        solution = root.lower()
        if solution.status == "infeasible":
            self.conflict, self.starts = root.conflict(solution), self.starts[:0]
            bounds.prove("infeasible")
            return
        if len(chain.to_go[1].cuts) and solution.lower > self.lower:
            self.lower, self.first = solution.lower, solution
            bounds.offer_lower(self.lower * chain.staged.cost_unit - self.margin, self.origin)
        self._pressed = solution.status == "unbounded" or solution.point is None
        point = root.boxed().point if self._pressed else solution.point
        self.starts = self.starts[:0] if point is None else point[None, chain.stages[0].state] + 0.0

    def _offer(self) -> None:
        """Solve the first stage on both sides, and offer whatever has improved."""
        chain, bounds, unit = self.chain, self._session.bounds, self.chain.staged.cost_unit
        chain.refresh()
        solution = self.root.upper()
        first: Floats | None = solution.point if solution.upper < math.inf else None
        if solution.status == "unbounded":
            bounds.prove("unbounded")
            return
        if has_descent(chain):
            self.descends, self.starts = True, self.starts[:0]
            return
        if first is not None:
            gross = self.passes.weigh(first[self.root.width :])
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
                bounds.offer_policy(self.upper * unit + self.margin, policy, self.origin, allowed)
        self.solve_root()
        if first is not None and len(self.starts):
            # The cuts' choice swings widely, so the way between it and the best is tried too.
            between = (self.starts[0] + first[chain.stages[0].state]) / 2
            if not np.allclose(between, self.starts[0], rtol=1e-6, atol=1e-9):
                self.starts = np.vstack([self.starts, between])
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
