"""The backward pass: new cuts at the states that the forward pass visited, last stage first.

A cut needs duals for every outcome of its stage. Only a few outcomes are solved at each state, and
the others borrow the best duals from the stage's dual pool. That is SDDP's backward sampling scheme
here: every outcome always counts with its full weight, so the cut is valid whichever were solved.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints, Sparse, distinct, row_totals, starts
from foldwise.decomposition.cut_duals import stacked
from foldwise.decomposition.dual_pool import DualPool
from foldwise.decomposition.duality import Duals, DualSolutions, solve_for_duals, weighted_cuts
from foldwise.decomposition.outer import NewCuts
from foldwise.decomposition.parallel import Task, TaskRunner, batches
from foldwise.decomposition.work import LOADING, work_of
from foldwise.methods.sddp import settings
from foldwise.methods.sddp.forward_pass import Trajectories
from foldwise.methods.sddp.risk_measures import Expectation
from foldwise.methods.sddp.value_function import ValueFunctions


class CutReport(NamedTuple):
    """What the new cuts of one stage achieved, and what they say of the stage's partitions."""

    gain: float
    """By how much the cuts rose, summed over the states."""
    improved: Floats
    """The states at which they did."""
    random_slopes: Floats | None
    """With random costs: the value's mean slopes at each outcome of the independent sources."""
    grid_errors: list[Floats]
    """For each axis of the objective state, about what each interval takes off the lower bound."""


def backward_pass(
    values: ValueFunctions, runner: TaskRunner, trajectories: Trajectories, rng: np.random.Generator
) -> dict[int, CutReport]:
    """Add cuts at every visited state. Returns a report for each stage.

    A long horizon is split into blocks of stages whose backward passes run in parallel. A block
    sees the next block's new cuts one iteration late, which slows convergence if blocks are short.
    """
    graph, reports = values.graph, {}
    every_node_has_cuts = all(function.outer.present.all() for function in values)
    count = min(2 * (graph.last // (2 * settings.LEAST_BLOCK)), settings.MOST_BLOCKS)
    blocks = np.array_split(graph.random_stages[::-1], max(count * every_node_has_cuts, 1))
    for turn in range(len(blocks[0])):
        stages = [int(block[turn]) for block in blocks if turn < len(block)]
        in_progress = []
        for stage in stages:
            visits = trajectories.visits[stage]
            states = visits.states[distinct(visits.states)[0]]
            in_progress.append(CutBatch(values, stage, states, visits.taken, rng, len(stages)))
        answers = iter(runner.run([task for batch in in_progress for task in batch.tasks]))
        for stage, batch in zip(stages, in_progress, strict=True):
            reports[stage] = batch.finish([next(answers) for _ in batch.tasks])
    return reports


def solves_for_a_cut(values: ValueFunctions, stage: int, states: int) -> int:
    """How many outcomes of each group are solved at each of so many states."""
    outcomes = values.outcomes[stage]
    in_group = round(outcomes.count(upper=False)) // outcomes.groups
    # With no other states there is little to borrow, and the cuts of stage 1 count most.
    alone = stage == 1 or states == 1 or values[stage].dual_pool is None
    over_all_states = 1.0 if alone else settings.SOLVED_OVER_ALL_STATES
    share = max(settings.SOLVED_AT_A_STATE, over_all_states / max(states, 1))
    return min(in_group, max(settings.LEAST_SOLVED, round(in_group * share)))


class CutBatch:
    """New cuts at some states of one stage, for every node and every anchor.

    The solves are first listed as `tasks`, so that other work can run beside them. `finish` takes
    their answers.
    """

    def __init__(
        self,
        values: ValueFunctions,
        stage: int,
        states: Floats,
        taken: Floats | None,
        rng: np.random.Generator,
        side_by_side: int = 1,
    ) -> None:
        """`taken` is as in `Visits`. Where stages are solved `side_by_side`, each has fewer
        tasks."""
        self._function, self._subproblem = values[stage], values.graph.subproblems[stage]
        self._outcomes, self._states = values.outcomes[stage], states
        self._weights = Expectation(self._outcomes).cut_weights()
        listing = self._outcomes.lower
        in_group = len(listing.xi) // self._outcomes.groups
        solved = solves_for_a_cut(values, stage, len(states))
        state, xi, outcome = self._pairs_to_solve(solved, taken, rng)
        target = self._outcomes.layer.target[listing.state[outcome]]
        outer = values.outer_subproblem(stage)
        self.tasks: list[Task] = []
        self._groups: list[Ints] = []
        self._record_columns: list[Ints] = []
        nodes = np.flatnonzero(values.after(stage).outer.present).tolist()
        least = settings.LEAST_CUT_BATCH * (side_by_side * len(nodes)) ** 2
        for node in nodes:
            subproblem, at_node = outer.at(node), np.flatnonzero(target == node)
            for batch in batches(len(at_node), least):
                rows = at_node[batch]
                work = work_of(subproblem, len(rows) + LOADING * (len(nodes) > 1))
                self.tasks.append(Task(solve_for_duals, (subproblem, state[rows], xi[rows]), work))
                self._groups.append(outcome[rows] // in_group)
                self._record_columns.append(values.record_columns(stage, node))

    def _pairs_to_solve(
        self, solved: int, taken: Floats | None, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Ints]:
        """The state, the random values and the outcome's number for each solve.

        At each state, `solved` outcomes of each group are picked at even steps from a random start.
        """
        states, listing, groups = self._states, self._outcomes.lower, self._outcomes.groups
        in_group = len(listing.xi) // groups
        steps = np.arange(solved) + rng.random((len(states), groups, 1))
        picks = (steps * (in_group / solved)).astype(np.int64).clip(0, in_group - 1)
        outcome = (picks + in_group * np.arange(groups)[:, None]).ravel()
        state, xi = np.repeat(states, groups * solved, axis=0), listing.xi[outcome]
        if groups == 1 and solved < in_group and taken is not None and len(state):
            # The outcomes that the paths took are solved too, since their duals carry what the
            # next stage has just learnt. Each state's solves stay together, for warm starts.
            pairs, size = np.vstack([np.hstack([state, xi]), taken]), states.shape[1]
            same_state = np.unique(pairs[:, :size], axis=0, return_inverse=True)[1].ravel()
            state, xi = np.hsplit(pairs[np.argsort(same_state, kind="stable")], [size])
            outcome = np.zeros(len(xi), dtype=np.int64)
        return state, xi, outcome

    def finish(self, answers: Sequence[DualSolutions]) -> CutReport:
        """Make the cuts from the tasks' answers, and add them to the stage's value function."""
        outcomes, function = self._outcomes, self._function
        grid_errors = [np.zeros(len(axis) - 1) for axis in outcomes.grid.axes]
        if not answers or not len((pool := self._pooled(answers)).group):
            return CutReport(0.0, self._states[:0], None, grid_errors)
        by_state = (pool.best(self._subproblem, state) for state in self._states)
        best, heights = map(np.array, zip(*by_state, strict=True))
        # An outcome with no duals leaves every node that may lead to it without a cut.
        lacking = (best[0] < 0).reshape(len(outcomes.given), -1).any(axis=1)
        ready = ~(outcomes.layer.possible @ lacking)
        xi = outcomes.lower.xi
        planes = [
            weighted_cuts(self._subproblem, pool.duals.take(rows), xi, self._weights)
            for rows in best
        ]
        gain, improved = self._add_cuts(np.array(planes), ready)
        function.cut_duals.add(self._records(pool, best))
        function.dual_pool = pool.trimmed(np.unique(best))
        if outcomes.grid.axes and not lacking.any():
            by_situation = outcomes.by_situation(heights.mean(axis=0)[:, None])[:, :, 0]
            grid_errors = outcomes.grid.errors(outcomes.layer.probability @ by_situation)
        slopes = self._mean_slopes(answers) if outcomes.product.groups > 1 else None
        return CutReport(gain, improved, slopes, grid_errors)

    def _pooled(self, answers: Sequence[DualSolutions]) -> DualPool:
        """The new duals, followed by the stage's old ones."""
        parts = zip(*(answer.duals for answer in answers), strict=True)
        duals, records = Duals(*map(np.concatenate, parts)), []
        for answer, columns in zip(answers, self._record_columns, strict=True):
            rows = answer.of_all_rows
            shape = rows.shape[0], columns.max() + 1
            records.append(sparse.csr_array((rows.data, columns[rows.indices], rows.indptr), shape))
        new = DualPool.of(self._outcomes, np.concatenate(self._groups), duals, stacked(records))
        return new.joined(self._function.dual_pool)

    def _add_cuts(self, planes: Floats, ready: Bools) -> tuple[float, Floats]:
        """Add each state's cuts at the `ready` nodes. Returns the first two items of the report."""
        outer, states = self._function.outer, self._states
        layer, grid = self._outcomes.layer, self._outcomes.grid
        planes = planes.reshape(len(states), len(ready), len(grid.anchors), -1)
        points = np.column_stack([states, np.ones(len(states))])
        heights = np.einsum("snak,sk->nas", planes, points)
        numbers = self._function.cut_duals.size + np.arange(heights.size).reshape(planes.shape[:3])
        gains, new = np.zeros(len(states)), []
        for node in np.flatnonzero(ready).tolist():
            for number, anchor in enumerate(grid.anchors.tolist()):
                place = node, tuple(anchor)
                if place in outer.pools:
                    rise = np.maximum(heights[node, number] - outer.values(place, states), 0.0)
                    gains += layer.arriving[node] * grid.arriving[number] * rise
                elif not outer.present[node]:
                    gains += np.inf
                new.append(
                    NewCuts(place, states, planes[:, node, number], numbers[:, node, number])
                )
        self._function.outer = outer.added(new)
        return float(gains.sum()), states[gains > 1e-12 * np.abs(heights).max(axis=(0, 1))]

    def _records(self, pool: DualPool, best: Ints) -> Sparse:
        """The duals behind each new cut. The record of a cut that was not kept is left empty."""
        function, weights = self._function, self._weights
        first, count = function.cut_duals.size, weights.shape[0] * len(best)
        latest = [cuts.numbers[-len(best) :] for cuts in function.outer.pools.values()]
        kept = np.isin(first + np.arange(count), np.concatenate([best[0, :0], *latest]))
        sizes = np.tile(np.diff(weights.indptr), len(best))
        used = np.repeat(kept, sizes)
        entries = np.tile(weights.data, len(best))[used], best[:, weights.indices].ravel()[used]
        on_pool = sparse.csr_array((*entries, starts(sizes * kept)), (count, len(pool.group)))
        return on_pool @ pool.records

    def _mean_slopes(self, answers: Sequence[DualSolutions]) -> Floats:
        """For each outcome of the independent sources, the mean slopes of its group's solves."""
        outcomes, groups = self._outcomes, self._outcomes.product.groups
        situation, group = np.divmod(np.concatenate(self._groups), groups)
        slopes = np.vstack([answer.random_slopes for answer in answers])
        weights = outcomes.situation_probability[situation] + 1e-300
        sums = row_totals(np.vstack([slopes.T * weights, weights]), group, groups)
        means = sums[:-1] / np.maximum(sums[-1], 1e-300)
        return np.repeat(means.T, len(outcomes.product.lower.xi) // groups, axis=0)
