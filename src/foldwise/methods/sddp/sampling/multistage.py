"""Many stages: passes with cuts alone, and now and then a look at what their policy costs.

The lower bound stays the guaranteed one of the cuts, so each look spends its whole risk on the
policy's side.
"""

import logging
import math
from collections.abc import Generator, Iterator
from functools import partial

import numpy as np

from foldwise import deadline
from foldwise.arrays import Floats
from foldwise.methods.sddp import tasks
from foldwise.methods.sddp.crew import Call
from foldwise.methods.sddp.outcomes import StageOutcomes
from foldwise.methods.sddp.policy import policy_from
from foldwise.methods.sddp.sampling.allowed import Allowed
from foldwise.methods.sddp.sampling.frozen import Frozen, freeze, path_work
from foldwise.methods.sddp.sampling.lookahead import Lookahead
from foldwise.methods.sddp.sampling.looks import Looks
from foldwise.methods.sddp.sampling.path_costs import PathCosts
from foldwise.methods.sddp.search import Search
from foldwise.rounds.problem import Problem
from foldwise.solving.method import Bid
from foldwise.solving.session import Session

_log = logging.getLogger(__name__)

_GROWTH, _LEAST_PATHS, _MOST_PATHS = 0.03, 8, 16
"""A pass has this share of the paths before it, so that its paths learn from most earlier ones."""
_LEAST_DRAWS, _MOST_DRAWS = 300, 50_000
"""The paths of a look. Residuals are skewed, so a few dozen would be too few."""
_TRAINING, _LOOKING = 0.7, 0.3
"""Between looks the work grows by the first share, and a look takes the second share of that."""
_SURELY = 1.5
"""A look that is meant to close the gap aims at a margin so many times smaller than would do."""
_LATER = 3.0
"""The growth between looks while a pass gains more than the gap that is asked for."""
_NEARLY, _SOONER = 0.1, 0.4
"""Once a pass gains less than the first share of that gap, the work grows by only the second."""
_FEW_STATES, _FAR = 8, 0.5
"""A look ahead is tried if the state is larger, and a look at the cuts has left a wider gap."""
_LEANINGS, _TUNING_DRAWS = (2, 3, 5, 8), 24
"""The stages ahead for which its forecasts may lean. Each choice is tried on the same few paths."""
_MOST_CELLS, _MOST_IN_ALL = 600, 6_000
"""With more cells in a stage, or in all its situations, trying the stored multipliers takes longer
than the solves."""
_ENOUGH = 0.25
"""The share of the gap asked for that the nodes of a price may leave."""
_SELDOM = 4
"""Partitions that were left as they are get another look only after so many passes."""
_JENSEN, _RIPE = 1 / 3, 0.15
"""The share of a piece's error that falls to the lower bound, which is exact for a parabola.
Partitions are refined once that passes the second share of what new cuts gain."""


class Multistage:
    def __init__(self, session: Session, search: Search, looks: Looks) -> None:
        self._session, self._search, self._looks = session, search, looks
        self._chain, self._crew = search.chain, search.chain.crew
        self._allowed = Allowed(search.chain)
        self._costs = PathCosts(search.chain, search.next_seed)
        self._paths = self._rest = 0
        self._sampled = math.inf, 0.0
        """The last look's mean cost, and what its margin would be with one draw."""
        self._probed = [np.zeros((0, 0)) for _ in search.chain.to_go]
        """By level, the states of the last pass at which the partitions' errors are measured."""

    def run(self) -> Generator[Bid, None, bool]:
        """Returns False, and early, if no policy of cuts can be proven feasible."""
        search, crew, bounds = self._search, self._crew, self._session.bounds
        if not (yield from self._allowed.prove()):
            return False
        search.solve_root()
        began, looked, look_seconds = (crew.work, bounds.seconds), crew.work, 0.0
        looked_ahead = max(stage.incoming for stage in self._chain.stages) <= _FEW_STATES
        while self._looks.wanted and not self._looks.stalled and len(search.starts):
            paths = round(min(max(_GROWTH * self._paths, _LEAST_PATHS), _MOST_PATHS))
            work = search.passes.work(paths, valued=False)
            yield Bid(work, crew.work)
            gain = self._train(paths)
            each, trained = self._path_work(), crew.work - looked
            least = max(_LEAST_DRAWS, self._looks.least_draws)
            pace = (bounds.seconds - began[1]) / (crew.work - began[0])
            left = min(deadline.remaining() / pace, self._session.options.budget - crew.work)
            closing = self._closing_draws(min(crew.work, left / 2) / each)
            draws = round(max(min(max(_LOOKING * trained / each, closing), _MOST_DRAWS), least))
            # The last look comes in time to finish before the deadline or the end of the budget.
            look_work = (draws + self._costs.probing_paths) * each
            needed = max(look_work, look_seconds * draws / pace)
            last = left < 1.3 * needed + 1.5 * work and trained > 0.3 * needed
            # Cuts that gain little beside the gap asked for are worth an early look.
            ripe = gain < _NEARLY * self._looks.tolerance * abs(search.lower)
            far = gain > self._looks.tolerance * abs(search.lower) and bounds.has_policy
            due = max((_LATER if far else _TRAINING) * looked, 1.5 * least * each)
            due = _SOONER * looked if ripe else due
            # While the cuts are far from done, a look shortly before the last one is wasted.
            if last or (trained > due and not (far and left < 2 * due)):
                yield Bid(look_work, crew.work)
                before = bounds.seconds
                self._look(self._with_cuts(), draws)
                looked, look_seconds = crew.work, (bounds.seconds - before) / draws
                if not looked_ahead and bounds.gap > _FAR:
                    looked_ahead = True
                    yield from self._look_ahead()
        return True

    def _closing_draws(self, most: float) -> float:
        """The draws with which a look's margin would fit in the gap asked for, or 0 if too many."""
        (cost, noise), lower = self._sampled, self._search.lower
        room = self._looks.tolerance * abs(lower) - (cost - lower)
        draws = (_SURELY * noise / room) ** 2 if room > 0 else math.inf
        return draws if draws <= most else 0.0

    def _path_work(self) -> float:
        return path_work(self._chain.lower(t) for t in range(1, self._chain.last + 1))

    def _train(self, paths: int) -> float:
        """One pass, and finer partitions if need be. Returns what its cuts gained on a path."""
        chain = self._chain
        self._search.cut(paths)
        self._paths += paths
        gain, cuttings = 0.0, self._search.passes.cuttings
        for level, cutting in cuttings.items():
            gain += cutting.gain / (paths if level > 1 else 1)
            # Cuts that gain nothing fit the partition, which may yet be too coarse on these paths.
            entered = np.unique(self._search.passes.visited[level - 1], axis=0)
            self._probed[level] = cutting.improved[-2:] if len(cutting.improved) else entered
        self._rest -= 1
        if self._rest <= 0:
            errors, counts = self._errors(), [own.count(False) for own in chain.outcomes]
            for level, cutting in cuttings.items():
                none = [np.zeros(0)] * len(chain.outcomes[level].product.factors)
                of_prices = [own / _JENSEN for own in cutting.price_errors]
                errors[level] = [*errors.get(level, none), *of_prices]
            # Nodes for prices cost much, so they are added only while the gap asked for needs them.
            needed = (
                _ENOUGH * self._looks.tolerance * abs(self._search.lower) * (not chain.is_plain)
            )
            if _JENSEN * _total(errors) > max(_RIPE * max(gain, 0.0), needed):
                chain.refine(errors, _fits)
            finer = counts != [own.count(False) for own in chain.outcomes]
            self._rest = 1 if finer else _SELDOM
            gain += _JENSEN * _total(errors) * finer
        return gain

    def _errors(self) -> dict[int, list[Floats]]:
        """By level and source, about how much each piece leaves at the last states visited."""
        chain, calls, counts = self._chain, [], {}
        for level, (outcomes, visited) in enumerate(
            zip(chain.outcomes, self._probed, strict=False)
        ):
            if outcomes.product.has_width and len(visited):
                joined, (probes, targets) = chain.lower(level), outcomes.probes()
                counts[level] = len(nodes := np.unique(targets).tolist())
                for node in nodes:
                    stage, xi = joined.at(node), probes[targets == node]
                    given = np.repeat(visited, len(xi), axis=0), np.tile(xi, (len(visited), 1))
                    work = tasks.work_of(stage, len(given[0]))
                    calls.append(Call(tasks.bound, (stage, *given), work))
        answers, found = iter(self._crew.run(calls)), {}
        for level, count in counts.items():
            product = chain.outcomes[level].product
            slopes = np.vstack([next(answers).slopes for _ in range(count)])
            shape = -1, len(product.probes()), product.width
            found[level] = product.probed_errors(slopes.reshape(shape).mean(axis=0))
        return found

    def _with_cuts(self) -> Frozen | None:
        """The policy of the cuts as they stand, if there is one yet."""
        chain, allowed = self._chain, self._allowed.stages(self._search.starts)
        if allowed is None or not all(to_go.cuts.complete for to_go in chain.to_go[1:]):
            return None
        later = chain.to_go[1:]
        stages = [
            own.cuts.appended(s, at_any_price=True) for s, own in zip(allowed, later, strict=True)
        ]
        typical = [to_go.cuts.typical for to_go in later[:-1]]
        text = f"cuts: {sum(len(to_go.cuts) for to_go in later[:-1]):,}"
        return freeze(self._session.form, chain, stages, typical, text, controlled=True)

    def _look(self, frozen: Frozen | None, draws: int) -> None:
        """Sample a policy's cost, and offer the bound."""
        if frozen is None:
            return
        self._session.show(f"sampling {draws:,} paths")
        gap = self._looks.tolerance * abs(frozen.value)
        mean, limit = self._costs.excess(frozen, draws, self._looks.risk, gap)
        self._sampled = frozen.value + mean, (limit - mean) * math.sqrt(draws)
        problem, steps = self._session.shared(Problem), [leg.step for leg in frozen.legs]
        policy = partial(policy_from, problem, self._chain.staged, frozen.first, steps)
        text = f"{frozen.text}, sampled paths: {draws:,}"
        self._looks.offer(-math.inf, frozen.value + limit, policy, text)

    def _look_ahead(self) -> Iterator[Bid]:
        """Tune a look-ahead policy on one set of paths, and then look at the best on another."""
        chain, crew, search = self._chain, self._crew, self._search
        allowed = self._allowed.stages(search.starts)
        size = sum(stage.program.matrix.nnz for stage in chain.stages)
        priced = any(len(stage.prices.value) for stage in chain.stages)
        if allowed is None or priced or not chain.is_plain:
            return
        yield Bid(size, crew.work)
        crew.work += size
        ahead, seeds = Lookahead(chain), [search.next_seed(), search.next_seed()]
        if ahead.mean_plan.status != "optimal":
            return
        self._session.bounds.offer_lower(ahead.mean_plan.lower * chain.staged.cost_unit)
        tried: list[tuple[float, Frozen]] = []
        for leaning in _LEANINGS:
            text = f"a fan of forecasts that lean for {leaning} stages"
            stages, typical = ahead.stages(allowed, leaning), ahead.states[1:]
            frozen = freeze(self._session.form, chain, stages, typical, text, controlled=False)
            if frozen is None:
                return
            yield Bid(_TUNING_DRAWS * frozen.path_work, crew.work)
            self._session.show(f"trying {text}")
            tried.append((self._costs.rough_cost(frozen, _TUNING_DRAWS, seeds), frozen))
            _log.debug("%s: %.6g", text, tried[-1][0] * chain.staged.cost_unit)
        cost, frozen = min(tried, key=lambda pair: pair[0])
        least = max(_LEAST_DRAWS, self._looks.least_draws)
        # No control variate damps these costs, so a larger second look narrows the margin.
        for draws in (least, 4 * least):
            if (
                self._looks.wanted
                and cost * chain.staged.cost_unit < self._session.bounds.best[1].value
            ):
                yield Bid((draws + self._costs.probing_paths) * frozen.path_work, crew.work)
                self._look(frozen, draws)


def _fits(outcomes: StageOutcomes) -> bool:
    cells = outcomes.product.count(upper=False)
    return cells <= _MOST_CELLS and cells * outcomes.situations <= _MOST_IN_ALL


def _total(errors: dict[int, list[Floats]]) -> float:
    return float(sum(pieces.sum() for own in errors.values() for pieces in own))
