"""One pass: forward to the states that matter, and backward to tighten both bounds there."""

import math

import numpy as np

from foldwise.arrays import Bools, Floats, distinct, totals
from foldwise.methods.sddp import forward
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.crew import Call
from foldwise.methods.sddp.cutting import Cutting, solved_for_cut
from foldwise.methods.sddp.failures import Failures
from foldwise.methods.sddp.outcomes import Listing
from foldwise.methods.sddp.tasks import BUILDING, work_of
from foldwise.methods.sddp.valuing import Valuing, by_node

_RESOLVED = 0.6
"""Old points solved afresh for each new one. Measured on hydro-thermal models, where anything from
half to one did about as well."""
_FREE_SOLVES = 40
"""So many solves cost little beside setting up a stage, and go to both bounds at old points."""
_PATHS_A_CALL = 8
"""A call builds every stage's programs once, which takes about as long as following a few paths."""
_CUT_SHARE, _MOST_CUT_PATHS = 0.12, 2
"""A pass with cuts alone takes this share of a valued pass's work, and at most so many times its
paths. It is left out if that would be fewer paths than the valued pass has."""
_LAG = 0.6
"""Old cuts and points still hold the error of coarser partitions, so these are refined early."""
_OVERHEAD = 16
"""The solves that a state costs, or their like, apart from its outcomes."""
_STRETCH, _MOST_STRETCHES = 20, 4
"""What a stretch learns reaches the one before it a pass late, so stretches must be long."""
_BOTH_SIDES = 1.5
"""The gap that the nodes of a price leave, as a multiple of what they take off the lower bound."""
_RETREATS = 3
_MOST_WAITING = 64
"""States that one stage takes over from the last pass, to fill gaps in a hull with no corners."""


class Passes:
    """Runs the passes of one chain."""

    def __init__(self, chain: Chain, seed: int) -> None:
        self._chain, self._seed, self._number = chain, seed, 0
        self._waiting: list[list[tuple[int, Floats]]] = [[] for _ in chain.stages]
        self.errors: dict[int, list[Floats]] = {}
        """By level and source, about how much of the gap each piece left in the last pass."""
        self._gap, self._idle = math.inf, 0
        self.escaped = False
        """Whether the last pass wanted to go beyond the boxes."""
        self.visited: list[Floats] = []
        """The states that left each stage in the last pass."""
        self.cuttings: dict[int, Cutting] = {}
        """By level, what the last pass did for the cuts."""

    def work(self, paths: int, valued: bool = True) -> float:
        """About what a pass with so many paths takes."""
        chain, total = self._chain, 0.0
        for level in range(1, chain.last + 1):
            states, outcomes = paths if level > 1 else 1, chain.outcomes[level]
            solves = outcomes.groups * solved_for_cut(chain, level, states) + forward.TRIED_FOR_CUTS
            if valued:
                solves += 2 * forward.TRIED + round((1 + _RESOLVED) * outcomes.count(upper=True))
            building = BUILDING * (outcomes.layer.targets - 1) * (1 + valued)
            total += 2 * work_of(chain.stages[level], states * solves + building)
        return total

    def cut_paths(self, paths: int) -> int:
        """The paths of a pass with cuts alone, to go with a valued pass of so many.

        With many outcomes a cut costs far less than a point, and better cuts also lead the points
        to better places.
        """
        ratio = _CUT_SHARE * self.work(paths) / max(self.work(_PATHS_A_CALL, valued=False), 1.0)
        count = min(round(ratio * _PATHS_A_CALL), _MOST_CUT_PATHS * paths)
        return count if count >= paths and self._chain.last > 1 else 0

    def run(self, starts: Floats, paths: int, valued: bool = True) -> None:
        """A pass from these states of stage 1. Without `valued` it only adds cuts."""
        chain, self.escaped = self._chain, False
        self._number += 1
        chain.paths += paths * valued
        rng = np.random.default_rng([self._seed, self._number])
        visits = self._forward(starts, paths, valued)
        self.visited = visited = [starts, *(own.reached for own in visits)]
        taken = [*(own.taken for own in visits), None]
        if not valued:
            self._cut(visited, taken, rng)
            return
        nodes = [np.zeros(len(starts), dtype=np.int64), *(own.nodes for own in visits)]
        for level in range(chain.last, 0, -1):
            pairs = [*zip(nodes[level - 1], visited[level - 1], strict=True), *self._waiting[level]]
            self._waiting[level] = []
            if not pairs:
                continue
            count, fresh = chain.to_go[level].hull.nodes, len(pairs)
            cheap = int(_FREE_SOLVES / chain.outcomes[level].count(upper=True))
            again = math.ceil(_RESOLVED * (paths if level > 1 else 1))
            pairs += self._stale(level, max(again, cheap))
            states = by_node(pairs[: fresh + cheap], count)[0]
            cutting = Cutting(chain, level, states, taken[level - 1], rng)
            # The solves that one node needs serve the others too, so every node gets the points.
            states, reached = by_node(pairs, count)
            valuing = Valuing(chain, level, states)
            answers = chain.crew.run([*cutting.calls, *valuing.calls])
            cutting.finish(answers[: len(cutting.calls)])
            valuing.finish(answers[len(cutting.calls) :])
            errors = chain.outcomes[level].product.errors(cutting.slopes, valuing.slopes)
            self.errors[level] = [*errors, *(_BOTH_SIDES * own for own in cutting.price_errors)]
            self._mend(level, valuing, reached)

    def _cut(
        self, visited: list[Floats], taken: list[Floats | None], rng: np.random.Generator
    ) -> None:
        """A backward pass with cuts alone. A long horizon is cut in stretches, side by side."""
        chain = self._chain
        ready = all(to_go.cuts.present.all() for to_go in chain.to_go[1:])
        count = min(2 * (chain.last // (2 * _STRETCH)), _MOST_STRETCHES) if ready else 0
        stretches = np.array_split(np.arange(chain.last, 0, -1), max(count, 1))
        for step in range(len(stretches[0])):
            levels = [int(own[step]) for own in stretches if step < len(own)]
            states = {t: visited[t - 1][distinct(visited[t - 1])[0]] for t in levels}
            cuttings = [
                Cutting(chain, t, states[t], taken[t - 1], rng, len(levels)) for t in levels
            ]
            answers = iter(chain.crew.run([call for own in cuttings for call in own.calls]))
            for level, cutting in zip(levels, cuttings, strict=True):
                cutting.finish([next(answers) for _ in cutting.calls])
                cutting.calls, self.cuttings[level] = [], cutting

    def weigh(self, weights: Floats) -> float:
        """Follow the first stage's weights through the hulls. Returns the cost's gross size."""
        chain, gross = self._chain, 0.0
        for to_go, later in zip(chain.to_go[1:-1], chain.to_go[2:], strict=True):
            to_go.weights, to_go.hull = (
                weights,
                to_go.hull.noted(np.flatnonzero(weights), chain.paths),
            )
            gross += to_go.hull.gross(weights)
            weights = to_go.hull.onward(weights, later.hull)
        return gross

    def _forward(self, starts: Floats, paths: int, valued: bool) -> list[forward.Visits]:
        chain, steps = self._chain, []
        for level in range(1, chain.last):
            outcomes, later = chain.outcomes[level], chain.to_go[level + 1]
            # Cuts are needed after the lower bound's outcomes, and points after the upper bound's.
            sides = [outcomes.lower]
            if valued and not np.array_equal(outcomes.lower.xi, outcomes.upper.xi):
                sides.append(outcomes.upper)
            listing = Listing(*map(np.concatenate, zip(*sides, strict=True)))
            steps.append(
                forward.Step(
                    chain.lower(level),
                    chain.upper(level)[0] if valued and later.hull.has_points.any() else None,
                    len(chain.stages[level].program.cost),
                    listing._replace(within=listing.within / len(sides)),
                    outcomes.layer,
                    outcomes.grid.spread,
                    later.cuts.present,
                    later.box,
                )
            )
        if not steps:
            return []
        tries = 2 * forward.TRIED if valued else forward.TRIED_FOR_CUTS
        each = sum(work_of(step.lower, tries) for step in steps)
        most = _PATHS_A_CALL * (1 if valued else forward.TRIED)
        count = min(paths, 2 * math.ceil(paths / (2 * most)))
        groups = np.array_split(starts[np.arange(paths) % len(starts)], count)
        answers = chain.crew.run(
            [
                Call(
                    forward.explore,
                    (steps, own, (self._seed, self._number, n)),
                    each * (len(own) + 2),
                )
                for n, own in enumerate(groups, start=1)
            ]
        )
        self.escaped |= any(boxed for _, boxed in answers)
        by_stage = zip(*(found for found, _ in answers), strict=True)
        return [forward.Visits(*map(np.concatenate, zip(*own, strict=True))) for own in by_stage]

    def _stale(self, level: int, count: int) -> list[tuple[int, Floats]]:
        """The old points whose solving afresh promises most: weighty, loose and long unsolved."""
        to_go, hull = self._chain.to_go[level], self._chain.to_go[level].hull
        held = np.flatnonzero(to_go.weights * ~hull.ray[: len(to_go.weights)])
        where, node, anchor = hull.where[held], hull.points.node[held], hull.points.anchor[held]
        places, place = np.unique(np.column_stack([node, anchor]), axis=0, return_inverse=True)
        gaps = hull.values[held]
        for number, (own, *price) in enumerate(places.tolist()):
            rows = place.ravel() == number
            gaps[rows] -= to_go.cuts.values((int(own), tuple(price)), where[rows])
        ages = 1 - hull.solved[held] / self._chain.paths
        promise = to_go.weights[held] * np.minimum(gaps, 1e100) * ages
        # One state's solves serve all its nodes and anchors, so their promises add up.
        first, state = distinct(where)
        promise = totals(state, promise, len(first))
        order = np.argsort(-promise, kind="stable")[:count]
        return [(int(node[n]), where[n]) for n in first[order[promise[order] > 0]]]

    def _mend(self, level: int, valuing: Valuing, reached: Bools) -> None:
        """Deal with the states that could not be given a cost, at the nodes that reached them."""
        chain, failures = self._chain, Failures(self._chain, level)
        to_go, later = chain.to_go[level : level + 2]
        for attempt in range(_RETREATS + 1):
            nearer: list[tuple[int, Floats]] = []
            planes: list[list[Floats]] = [[] for _ in reached]
            for node, row in np.argwhere(reached & ~valuing.proven).tolist():
                state, failed = valuing.states[row], valuing.failed(node, row)
                if attempt == 0 and not any(p @ np.append(state, 1.0) > 0 for p in planes[node]):
                    if (plane := failures.cut_off(node, state, failed)) is not None:
                        planes[node].append(plane)
                    elif later.spanned:
                        outside = (state < to_go.box[0]) | (state > to_go.box[1])
                        self.escaped |= bool(outside.any())
                    else:
                        for target, states in failures.successors(state, failed):
                            self._wait(level + 1, target, states)
                        self._wait(level, node, state[None])
                found = failures.retreat(node, state, failed) if attempt < _RETREATS else None
                nearer += [] if found is None else [(node, found)]
            if not nearer:
                return
            states, reached = by_node(nearer, len(reached))
            valuing = Valuing(chain, level, states, reached).run()

    def _wait(self, level: int, node: int, states: Floats) -> None:
        room = max(_MOST_WAITING - len(self._waiting[level]), 0)
        self._waiting[level] += [(node, state) for state in states[:room]]

    def refine(self, gap: float) -> None:
        """Split the pieces that leave most, if the partitions are what holds the gap open.

        A gap from partitions falls like outcomes ** (-2 / sources), and one from points like
        points ** (-2 / states). The work is their product, so the best split of the gap between
        the two is in the ratio of sources to states. Partitions get less than that while their
        outcomes cost little beside the rest of a pass, and whenever a pass gains nothing.
        """
        chain = self._chain
        every = np.concatenate([np.zeros(0), *(e for own in self.errors.values() for e in own)])
        sources = sum(np.any(errors) for own in self.errors.values() for errors in own)
        states = sum(stage.incoming for stage in chain.stages[2:])
        outcomes = np.mean([own.count(upper=True) for own in chain.outcomes[1:]] or [1])
        share = np.clip(sources / max(sources + states, 1), 0.2, 0.5) * _LAG
        self._idle, self._gap = (self._idle + 1) * (gap > 0.99 * self._gap), gap
        if every.sum() <= share * outcomes / (outcomes + _OVERHEAD) * 0.7**self._idle * abs(gap):
            return
        chain.refine(self.errors, lambda own: own.is_solvable)
        self.errors = {}
