"""Marginal values from the cuts: the lower bound's slopes in the constants of the model's rows."""

from dataclasses import replace

import numpy as np

from foldwise.arrays import Floats
from foldwise.decomposition.cut_duals import split_record
from foldwise.decomposition.policy import cut_policy_from, step_of
from foldwise.methods.sddp.costs_to_go import costs_to_go
from foldwise.methods.sddp.training import Training
from foldwise.session.records import MarginalValues


def marginal_values(training: Training) -> MarginalValues:
    """Their means, and the cuts that give them along any one path."""
    model, graph, values = training.session.model, training.graph, training.values
    steps = []
    for stage in graph.random_stages:
        feasible, cuts = values.feasible_subproblem(stage), values[stage].outer
        subproblem = values.after(stage).outer.appended_to(feasible, at_any_anchor=True)
        typical = cuts.typical_state if cuts.pools else np.zeros(subproblem.incoming)
        steps.append(step_of(model, graph, stage, subproblem, typical, values.compiled))
    slopes = _mean_slopes(training)
    cut_policy = cut_policy_from(model, graph, steps, slopes)
    future = costs_to_go(model.form, values)
    return MarginalValues(slopes, None, replace(cut_policy, costs_to_go=future))


def traced_duals(training: Training) -> list[tuple[Floats, Floats, Floats]]:
    """For each stage from 0 on, the mean duals behind the lower bound, as `split_record` has them.

    The list is empty if there is no lower bound.
    """
    graph, traced = training.graph, []
    record = training.first_stage.record(training.lower_solution)
    for stage, subproblem in enumerate(graph.subproblems if record is not None else ()):
        assert record is not None
        traced.append(split_record(record, len(subproblem.program.row_lower)))
        if stage < graph.last:
            record = training.values.after(stage).cut_duals.total(np.trim_zeros(traced[-1][2], "b"))
    return traced


def _mean_slopes(training: Training) -> Floats:
    """NaN if there is no lower bound."""
    graph, traced = training.graph, traced_duals(training)
    total = np.full(graph.form.rows.size, 0.0 if traced else np.nan)
    for stage, (of_rows, of_feasibility_cuts, _) in enumerate(traced):
        total += of_rows @ graph.duals_to_slopes(stage)
        # A feasibility cut stands for later rows in extreme outcomes, and passes its dual to them.
        for number in np.flatnonzero(of_feasibility_cuts).tolist():
            slopes = training.values.after(stage).feasibility_cut(number).row_slopes
            total[slopes.indices] += of_feasibility_cuts[number] * slopes.data
    return total * graph.cost_unit
