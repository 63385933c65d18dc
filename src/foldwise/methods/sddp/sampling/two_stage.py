"""Two stages with many random values: replicated sampled problems (Mak, Morton and Wood, 1999).

The optimum of a sampled problem is on average at most the true one. So a plan's excess over that
optimum, on the same sample, is on average at least its true excess. The plan's own cost comes from
further samples, and the lower bound is that cost less the excess. The mean of one round's
solutions is the plan of the next, which has larger samples.
"""

import logging
import math
from collections.abc import Generator, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from foldwise import deadline, lp
from foldwise.arrays import Floats
from foldwise.canonical.stage import Stage
from foldwise.lp.persistent import PersistentProgram
from foldwise.methods.sddp.crew import Call
from foldwise.methods.sddp.policy import policy_from, step_of
from foldwise.methods.sddp.sampling.benders import Benders, Solved, Start
from foldwise.methods.sddp.sampling.copies import with_copies
from foldwise.methods.sddp.sampling.looks import Looks
from foldwise.methods.sddp.sampling.plans import Plans
from foldwise.methods.sddp.sampling.second_stage import Second, SecondStakes
from foldwise.methods.sddp.sampling.whole import solve_whole, whole_work
from foldwise.methods.sddp.search import Search
from foldwise.methods.sddp.tasks import work_of
from foldwise.rounds.problem import Problem
from foldwise.simulation.sample_statistics import upper_limit
from foldwise.solving.method import Bid
from foldwise.solving.session import Session

_log = logging.getLogger(__name__)

_FIRST_SIZE, _GROWTH = 24, 2.5
"""The outcomes of the first sampled problems, and their growth from round to round."""
_REPLICATIONS, _LEAST_BATCHES = 8, 20
"""Sampled problems in a round, and the fewest samples on which its plan is costed."""
_SLACK = 0.1
"""A sampled problem is solved to this share of the gap that is asked for."""
_FAR = 0.01
"""A plan is far from the best if it costs this share more."""
_BATCHES_A_CALL = 5


def replicate(
    root: Stage,
    second: Second,
    needed: Floats,
    size: int,
    start: Start,
    whole: bool,
    seed: Sequence[int],
) -> Solved:
    """Draw one sampled problem, and solve it."""
    sample = second.sample(size, np.random.default_rng(seed))
    given = root, second.stage, needed, sample
    solved = solve_whole(*given, start) if whole else None
    return solved or Benders(*given).solve(start)


def recourse_costs(
    second: Second, state: Floats, size: int, count: int, seed: Sequence[int]
) -> Floats:
    """The mean cost of the second stage on each of so many independent samples."""
    rng, program, means = np.random.default_rng(seed), PersistentProgram(second.stage.program), []
    for _ in range(count):
        xi, weights, baseline = second.sample(size, rng)
        values = program.upper_bounds(second.stage.variants(np.tile(state, (size, 1)), xi))[0]
        means.append(weights @ (values - baseline) + baseline)
    return np.array(means)


class TwoStage:
    def __init__(self, session: Session, search: Search, looks: Looks) -> None:
        self._session, self._search, self._looks = session, search, looks
        self._chain, self._crew, self._plans = search.chain, search.chain.crew, Plans(search.chain)
        self._root, self._stage = search.chain.stages
        self._stakes = SecondStakes(search.chain, search.next_seed)
        self._radius, self._iterations, self._scale = 1.0, 15.0, 0.0
        self._far = True
        """Whether the last plan was far from the best. Decomposition then takes many iterations."""
        self._variance = math.inf
        """That of the mean over a sample, times the sample's size."""

    def run(self) -> Generator[Bid, None, bool]:
        """Returns False, and early, if no plan can be proven feasible."""
        crew, bounds = self._crew, self._session.bounds
        plan, size, count = self._for_the_mean(), _FIRST_SIZE, 2
        while plan is not None and self._looks.wanted and not self._looks.stalled:
            yield Bid(self._stakes.work + self._work(size) * count, crew.work)
            self._session.show(f"solving {count} sampled problems of {size:,} outcomes")
            began, solved = bounds.seconds, self._replicated(plan, size, count)
            if count == _REPLICATIONS:
                yield from self._look(plan, size, solved)
            wanted = np.mean([own.plan for own in solved], axis=0)
            better = self._plans.proven(wanted)
            plan = plan if better is None else better
            if count == _REPLICATIONS:
                # A round that the deadline cuts short gives nothing, so the last ones are smaller.
                fits = 0.8 * deadline.remaining() / (bounds.seconds - began)
                size = max(round(size * min(_GROWTH, fits)), _FIRST_SIZE)
            count = _REPLICATIONS
        return plan is not None

    def _for_the_mean(self) -> Floats | None:
        """A first plan. With certain prices, the mean outcome also gives a guaranteed bound."""
        root, stage, mean = (
            self._root,
            self._stage,
            self._chain.form.space.mean[self._stage.entries],
        )
        solution = lp.solve(with_copies(root.program, root.state, stage, mean[None], cost=1.0))
        self._crew.work += root.program.matrix.nnz + stage.program.matrix.nnz
        if not len(stage.prices.value):
            self._session.bounds.offer_lower(solution.lower * self._chain.staged.cost_unit)
        width = len(root.program.cost)
        wanted = np.zeros(width) if solution.point is None else solution.point[:width]
        self._radius = 0.1 * float(np.abs(wanted[root.state]).max(initial=1.0))
        self._scale = abs(solution.upper) if solution.status == "optimal" else 0.0
        return self._plans.proven(wanted)

    def _work(self, size: int) -> float:
        decomposed = work_of(self._stage, 2 * (size + 20) * self._iterations)
        return self._whole_work(size) or decomposed

    def _whole_work(self, size: int) -> float | None:
        return whole_work(self._root, self._stage, size) if self._far else None

    @property
    def _gap(self) -> float:
        """About the absolute gap that is asked for."""
        return self._looks.tolerance * self._scale

    def _replicated(self, plan: Floats, size: int, count: int) -> list[Solved]:
        self._stakes.measure(plan[self._root.state], _REPLICATIONS * size, self._gap)
        second = self._stakes.for_optimising(_REPLICATIONS * size, self._gap)
        tolerance = max(_SLACK * self._looks.tolerance, 1e-8) * max(self._scale, 1e-3)
        start = Start(plan, self._radius, tolerance)
        shared = self._root, second, self._plans.needed, size, start
        whole = self._whole_work(size) is not None
        seeds = [self._search.next_seed() for _ in range(count)]
        calls = [Call(replicate, (*shared, whole, seed), self._work(size)) for seed in seeds]
        solved: list[Solved] = self._crew.run(calls)
        _log.debug("Iterations at size %d: %s", size, [own.iterations for own in solved])
        self._radius = float(np.median([own.radius for own in solved]))
        self._iterations = float(np.mean([own.iterations or self._iterations for own in solved]))
        costs = [abs(own.lower) for own in solved if math.isfinite(own.lower)]
        self._scale = float(np.mean(costs or [self._scale]))
        self._far = any(own.at_start - own.lower > _FAR * self._scale for own in solved)
        return solved

    def _look(self, plan: Floats, size: int, solved: list[Solved]) -> Generator[Bid, None, None]:
        """Cost the plan on fresh samples, and offer both bounds. Each side takes half the risk."""
        risk, program = self._looks.risk / 2, self._root.program
        lowers, at_start = np.array([(own.lower, own.at_start) for own in solved]).T
        known = bool(np.isfinite(lowers).all() and np.isfinite(at_start).all())
        excesses = at_start - lowers if known else np.zeros(2)
        # One draw is a share of its sample, so it moves the sample's mean by that share.
        exposure = self._stakes.for_optimising(len(solved) * size, self._gap).exposure / size
        excess = upper_limit(excesses, risk, exposure) if known else math.inf
        if known:
            self._variance = min(self._variance, float(at_start.var(ddof=1)) * size)
        batch, count = self._batches(size, excess)
        yield Bid(work_of(self._stage, 3 * batch * count), self._crew.work)
        self._session.show(f"sampling {batch * count:,} outcomes")
        second = self._stakes.for_costing(batch * count, self._gap)
        each = second, plan[self._root.state], batch, _BATCHES_A_CALL
        work = work_of(self._stage, 3 * batch * _BATCHES_A_CALL)
        calls = [
            Call(recourse_costs, (*each, self._search.next_seed()), work)
            for _ in range(count // _BATCHES_A_CALL)
        ]
        costs = np.concatenate(self._crew.run(calls)) + program.offset + program.cost @ plan
        exposure = second.exposure / batch
        if not (np.isfinite(costs).all() and math.isfinite(exposure)):
            return
        self._variance, lower = float(costs.var(ddof=1)) * batch, -math.inf
        if known:
            errors = upper_limit(-costs, risk, exposure) + costs.mean(), excess - excesses.mean()
            lower = costs.mean() - excesses.mean() - math.hypot(*errors)
            # If the larger sample has met a cost that the sampled problems all missed, their
            # excess means little. Their own optima then show it, by lying lower.
            lower = min(lower, lowers.mean() + lowers.std(ddof=1) / math.sqrt(len(lowers)))
        problem, staged = self._session.shared(Problem), self._chain.staged
        step = step_of(problem.form, staged, 1, self._stage, plan[self._root.state])
        policy = partial(policy_from, problem, staged, plan, [step])
        text = f"{len(solved)} sampled problems of {size:,} outcomes"
        charges = [staged.charges(level, self._chain.form.rows.size) for level in (0, 1)]
        slopes = np.mean([own.multipliers for own in solved], axis=0) @ sparse.vstack(charges)
        self._search.sampled_slopes = staged.cost_unit * slopes
        self._looks.offer(float(lower), upper_limit(costs, risk, exposure), policy, text)

    def _batches(self, size: int, excess: float) -> tuple[int, int]:
        """The size and number of samples that would close the gap, if they cost little enough."""
        room = self._gap - excess
        least = max(_LEAST_BATCHES * size, self._looks.least_draws)
        most = max(self._work(size) * _REPLICATIONS / work_of(self._stage, 3), least)
        # The gap holds the error of the mean twice, each time with a factor of about 3.
        needed = 40 * self._variance / room**2 if room > 0 else math.inf
        draws = max(needed, least) if needed <= 2 * most else least if room <= 0 else most
        return math.ceil(draws / _LEAST_BATCHES), _LEAST_BATCHES
