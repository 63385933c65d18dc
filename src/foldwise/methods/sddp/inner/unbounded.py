"""Models whose cost falls without end, but only at some values of the random costs.

Points are valued at the mean costs of each piece, where a stage may have an optimum although it
has none at a corner. The policy would then fail at that corner. But the cost falls along the same
direction at all costs nearby, and from every state, so the model itself has no optimum.
"""

import numpy as np

from foldwise import lp
from foldwise.arrays import Floats
from foldwise.decomposition.parallel import Task, TaskRunner, batches
from foldwise.decomposition.work import work_of
from foldwise.lp.persistent import PersistentProgram
from foldwise.methods.sddp.value_function import ValueFunctions
from foldwise.stages.refusals import refusal
from foldwise.stages.subproblem import Subproblem


def has_descent(values: ValueFunctions, runner: TaskRunner) -> bool:
    """Whether such a direction is proven, in one of the lower bound's outcomes.

    Raises:
        UnsupportedError: Those outcomes are the corners of a grid, and may never occur. Or the
            risk is nested, and they may not count.
    """
    graph, tasks = values.graph, []
    for stage in graph.random_stages:
        subproblem, outcomes = graph.subproblems[stage], values.outcomes[stage]
        has_random_costs = len(subproblem.random_costs.value) or subproblem.objective_states
        # A stage that has cuts everywhere has had an optimum at every corner of its costs.
        if has_random_costs and not values[stage].outer.complete:
            cones = values.inner_subproblem(stage)[0].recession_cone()
            targets = outcomes.layer.target[outcomes.lower.state]
            for node in range(outcomes.layer.targets):
                cone, xi = cones.at(node), outcomes.lower.xi[targets == node]
                tasks += [
                    Task(_descends, (cone, xi[batch]), work_of(cone, len(batch)))
                    for batch in batches(len(xi), work_of(cone, len(xi)))
                ]
    descends = any(runner.run(tasks))
    if descends and graph.form.nested:
        raise refusal(
            "its cost falls without end in an outcome to which fw.nested_cvar may give no weight",
            "Give an upper and a lower bound to each decision that has a random price. ",
        )
    if descends and any(subproblem.objective_states > 1 for subproblem in graph.subproblems):
        raise refusal(
            "its prices follow several sums of shocks, and its cost falls without end at some "
            "mix of their extremes",
            "Give an upper and a lower bound to each decision that has such a price. ",
        )
    return descends


def _descends(cone: Subproblem, xi: Floats) -> bool:
    variants = cone.variants(np.zeros((len(xi), cone.incoming)), xi)
    doubtful = np.flatnonzero(~PersistentProgram(cone.program).claims(variants).optimal)
    programs = (
        cone.program_at(np.zeros(cone.incoming), xi[number]) for number in doubtful.tolist()
    )
    return any(lp.solve(program).status == "unbounded" for program in programs)
