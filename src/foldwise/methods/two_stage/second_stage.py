"""Samples of a second stage, which seek out the rare events that matter at the present plan.

An event can matter in two ways. It may move the plan's cost, which both bounds must allow for. Or
it may reward another plan, as a rare price spike rewards a plant that this plan does not build.
That shows in the cost's slopes in the state. Sampled problems that missed such an event would all
agree with the plan, and their lower bound would be wrong.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats, Ints, row_totals
from foldwise.decomposition.outcomes.product import Product
from foldwise.decomposition.parallel import Task, TaskRunner, batches
from foldwise.decomposition.sampling import sources_of, stage_values
from foldwise.decomposition.work import work_of
from foldwise.lp.persistent import PersistentProgram
from foldwise.methods.two_stage.l_shaped import Sample
from foldwise.simulation import stakes
from foldwise.simulation.draws import Sampler, Scenarios
from foldwise.stages.policy_graph import PolicyGraph
from foldwise.stages.subproblem import Subproblem
from foldwise.stages.subproblem_solver import SubproblemSolver

_NUDGE = 1e-4
"""Slopes are measured this share of the plan's size inside the state's bounds. On a bound they are
often not unique: with no plant and no demand, either may be said to limit the sales."""


class Recourse(NamedTuple):
    """The second stage, with what it takes to sample it."""

    subproblem: Subproblem
    outcomes: Product
    sampler: Sampler
    rates: Floats
    baseline: float
    """About its cost. Weights multiply only what differs from this, so they add little noise."""
    exposure: float
    """The most that one weighted draw of a rare event moves the plan's cost."""
    compiled: bool

    def sample(self, size: int, rng: np.random.Generator) -> Sample:
        values, _, weights = self.sampler.draw(rng, size, self.rates, latin=True)
        return Sample(stage_values(self.outcomes, values, size), weights / size, self.baseline)


class RecourseStakes:
    """The stakes of a two-stage model's rare events, at the plan that was last measured."""

    def __init__(
        self,
        graph: PolicyGraph,
        outcomes: Product,
        runner: TaskRunner,
        next_seed: Callable[[], Sequence[int]],
    ) -> None:
        self._runner, self._next_seed = runner, next_seed
        (self._first, self._second), self._outcomes = graph.subproblems, outcomes
        self._sampler = Sampler(sources_of(self._outcomes))
        probes = stakes.first_probes(self._sampler)
        self.work = work_of(self._second, 2 * (probes + stakes.PILOT)) if probes else 0.0
        """About what `measure` takes."""
        self.compiled = False
        """Whether the second stage goes to the compiled simplex method."""
        self._pilot_costs = np.zeros(1)
        self._of_cost, self._of_other_plans = np.zeros((2, len(self._sampler.stage)))

    def measure(self, state: Floats, draws: int, gap: float) -> None:
        """Try each rare event at a plan's state. `gap` is the absolute gap that is asked for."""
        if not self.work:
            return
        sampler, rng = self._sampler, np.random.default_rng(self._next_seed())
        pilot = sampler.draw(rng, stakes.PILOT, latin=True)
        costs = self._solved(partial(_costs, self.compiled), state, pilot)
        self._pilot_costs = np.where(np.isfinite(costs), costs, 0.0)
        harmless = stakes.harmless_stake(self._pilot_costs, draws, gap)

        size, program = float(np.abs(state).max(initial=1.0)), self._first.program
        lower, upper = program.lower[self._first.state], program.upper[self._first.state]
        reach = np.minimum(upper - lower, size)
        inside = np.clip(state, lower + _NUDGE * reach, upper - _NUDGE * reach)
        slopes_at = partial(self._solved, partial(_slopes, inside), state)
        slopes = slopes_at(pilot)

        def cost_changes(hosts: Ints, events: Ints, _: bool) -> Floats:
            probes = sampler.at_corners(pilot, hosts, events, rng)
            return (
                self._solved(partial(_costs, self.compiled), state, probes)
                - self._pilot_costs[hosts]
            )

        def slope_changes(hosts: Ints, events: Ints, _: bool) -> Floats:
            probes = sampler.at_corners(pilot, hosts, events, rng)
            return np.abs(slopes_at(probes) - slopes[hosts]) @ reach

        severity = self._pilot_costs[:, None]
        of_slopes = stakes.measure_stakes(sampler, pilot, severity, slope_changes, harmless)
        # An event that has mattered to an earlier plan still does, or the next would ignore it.
        self._of_other_plans = np.max([self._of_other_plans, self._of_cost, of_slopes], axis=0)
        self._of_cost = stakes.measure_stakes(sampler, pilot, severity, cost_changes, harmless)

    def for_costing(self, draws: int, gap: float) -> Recourse:
        """For samples of so many draws in all, on which the plan is costed."""
        return self._recourse(draws, gap, self._of_cost)

    def for_optimising(self, draws: int, gap: float) -> Recourse:
        """The same for sampled problems, which compare the plan with all others."""
        return self._recourse(draws, gap, self._of_cost, self._of_other_plans)

    def _recourse(self, draws: int, gap: float, *at_stake: Floats) -> Recourse:
        harmless = stakes.harmless_stake(self._pilot_costs, draws, gap)
        rates = stakes.forcing_rates(self._sampler, harmless, *at_stake)
        exposure = stakes.exposure(self._sampler, self._of_cost, rates)
        baseline = float(np.median(self._pilot_costs))
        return Recourse(
            self._second, self._outcomes, self._sampler, rates, baseline, exposure, self.compiled
        )

    def _solved(
        self, measure: Callable[[Subproblem, Floats, Floats], Floats], state: Floats, met: Scenarios
    ) -> Floats:
        second, xi = self._second, stage_values(self._outcomes, met.values, len(met.weights))
        tasks = [
            Task(measure, (second, state, xi[rows]), work_of(second, len(rows)))
            for rows in batches(len(xi), work_of(second, len(xi)))
        ]
        return np.concatenate(self._runner.run(tasks))


def _costs(compiled: bool, second: Subproblem, state: Floats, xi: Floats) -> Floats:
    return SubproblemSolver(second, compiled).upper_bounds(np.tile(state, (len(xi), 1)), xi).bounds


def _slopes(inside: Floats, second: Subproblem, state: Floats, xi: Floats) -> Floats:
    """The cost's slopes in the state: at `inside`, or at `state` where that has no solution."""
    program = PersistentProgram(second.program)
    claims = program.claims(second.variants(np.tile(inside, (len(xi), 1)), xi))
    if len(failed := np.flatnonzero(~claims.optimal)):
        variants = second.variants(np.tile(state, (len(failed), 1)), xi[failed])
        claims.put(failed, program.claims(variants))
    shift = second.shift.where(second.shift.decision >= 0)
    factors = np.column_stack([xi, np.ones(len(xi))])[:, shift.random]
    terms = -claims.multipliers[:, shift.row] * factors * shift.value
    return row_totals(terms, shift.decision, second.incoming)
