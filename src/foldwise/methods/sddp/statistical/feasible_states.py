"""The states that a policy of cuts may enter: those proven to have feasible recourse for ever
after.

Cuts alone do not keep a policy feasible. So its subproblems also hold the outgoing state to the
convex hull of some corners, from each of which every later stage is feasible in every outcome.
They are found as the inner approximation's are, but with no costs and in the critical outcomes
only.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from foldwise import lp
from foldwise.arrays import Floats
from foldwise.decomposition.critical_outcomes import critical_outcomes
from foldwise.decomposition.outcomes.stage_outcomes import MOST_OUTCOMES
from foldwise.decomposition.work import work_of
from foldwise.methods.sddp.inner import corners
from foldwise.methods.sddp.inner.points import PointBatch
from foldwise.methods.sddp.training import Training
from foldwise.methods.sddp.value_function import ValueFunctions
from foldwise.session.method import NextStep
from foldwise.stages.objective_states import ObjectiveStep
from foldwise.stages.subproblem import Subproblem


class FeasibleStates:
    """A second set of value functions, for the same stages with all their costs left out."""

    def __init__(self, training: Training) -> None:
        self._training, costed, graph = training, training.values, training.graph
        without_costs = replace(
            graph,
            subproblems=tuple(subproblem.without_costs() for subproblem in graph.subproblems),
            layers=costed.feasibility_layers,
            objective_steps=(ObjectiveStep.none(graph.form.space.size),) * len(graph.subproblems),
        )
        self._values = ValueFunctions(without_costs)
        for stage in graph.random_stages:
            # Feasibility cuts hold with or without costs, so both sets share the same lists.
            members = np.unique(costed.feasibility_classes[stage], return_index=True)[1]
            self._values[stage].feasibility_cuts = [
                costed[stage].feasibility_cuts[node] for node in members
            ]

    def prove(self) -> Generator[NextStep, None, bool]:
        """Returns whether every stage after stage 1 has such states."""
        training, values = self._training, self._values
        for stage in reversed(values.graph.random_stages):
            values[stage].box, values.compiled = (
                training.values[stage].box,
                training.values.compiled,
            )
            inner, nodes = values.inner_subproblem(stage)[0], values.after(stage).inner.nodes
            work = nodes * work_of(inner, 2 * len(inner.entries) + 10)
            yield training.next_step(work)
            training.runner.work += work
            few = critical_outcomes(inner, training.values.outcomes[stage].product, nodes=nodes)
            values.outcomes[stage] = replace(values.outcomes[stage], product=few)
            if values.outcomes[stage].count(upper=True) > MOST_OUTCOMES:
                return False
            yield from map(training.next_step, corners.span(values, training.runner, stage))
            if stage > 1 and not values[stage].spanned:
                return False
        return True

    def policy_exists(self) -> Generator[NextStep, None, bool]:
        """Returns whether some policy is proven feasible in every outcome."""
        if not (yield from self.prove()):
            return False
        first = self._values.feasible_subproblem(0)
        if (solution := lp.solve(first.program).point) is None:
            return False
        subproblems = self.subproblems(solution[None, first.state])
        if subproblems is None:
            return False
        return lp.solve(subproblems[0].without_costs().program).upper < np.inf

    def subproblems(self, starts: Floats) -> list[Subproblem] | None:
        """Each stage's subproblem with its outgoing state held to the feasible ones.

        Where stage 1 has too many corners, the `starts` are tried in their place. The result is
        None if no state is proven feasible there.
        """
        values, costed = self._values, self._training.values
        if not values[1].spanned:
            PointBatch(values, 1, starts).run(self._training.runner)
        if not values[1].inner.has_points[0]:
            return None
        held, kept = [], np.ones(len(values[1].inner), dtype=bool)
        for stage, subproblem in enumerate(costed.graph.subproblems):
            later = values.after(stage).inner
            if stage:
                kept = later.needed_by(values[stage].inner, kept)
            chosen, nodes = np.flatnonzero(kept), None
            if later.nodes > 1:
                # A corner of one feasibility class serves every node in that class.
                classes = costed.feasibility_classes[costed.graph.successor(stage)]
                nodes, chosen = np.nonzero((classes[:, None] == later.points.node) & kept)
            held.append(later.appended_to(subproblem, chosen, nodes))
        return held
