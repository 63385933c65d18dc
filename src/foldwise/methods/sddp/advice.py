"""What SDDP has to say in `result.sizes` and `result.explain()`."""

import math
from functools import partial

import numpy as np

from foldwise import deadline
from foldwise.errors import UnsupportedError
from foldwise.methods.sddp.marginal_values import marginal_values
from foldwise.methods.sddp.training import Training
from foldwise.policies.observations.faults import listing
from foldwise.session.method import Conclusion
from foldwise.session.records import Advice, Passage, Size
from foldwise.session.session import Session
from foldwise.stages.refusals import require_stages

_MANY_STATES = 6
"""Inner points cover a state of up to about so many values well."""


def conclusion(training: Training, first_remedies: tuple[str, ...]) -> Conclusion:
    values, first, stages = training.values, training.first_stage, training.graph.random_stages
    sides = {
        "primal": [first.inner_program, *(values.inner_subproblem(t)[0].program for t in stages)],
        "dual": [first.outer_program, *(values.outer_subproblem(t).program for t in stages)],
    }
    return Conclusion(
        advice=_advice(training, first_remedies),
        sizes={side: Size.of_largest(programs) for side, programs in sides.items()},
        tried=training.origin,
        conflict=training.conflict,
        lower=training.lower * training.graph.cost_unit,
        marginal_values=partial(marginal_values, training),
    )


def _advice(training: Training, first_remedies: tuple[str, ...]) -> Advice:
    graph, session = training.graph, training.session
    names = max(graph.state_names, key=len)
    outcomes = max(stage.count(upper=True) for stage in training.values.outcomes)
    facts = (
        f"the largest state: {listing(list(names)) if names else 'none'}",
        f"the most outcomes in a stage: {outcomes:,.0f}",
        f"the work so far: {training.origin.text}",
    )
    remedies = list(first_remedies)
    if len(names) > _MANY_STATES and graph.last > 1:
        remedies.append(
            f"A state of {len(names):,} values needs very many points, so the policy's bound "
            "falls slowly stage by stage. Merge stores or shorten lags, if the model allows."
        )
    # More can be asked only of a solve that has done all that was asked.
    if session.met or session.request.is_fixed:
        remedies.append("Let the passes go on: give a smaller gap, with a time_limit.")
    return Advice((Passage("Stage by stage, the model has:", facts),), tuple(remedies))


def on_sampling(session: Session) -> tuple[str, ...]:
    """Suggests `confidence=`, if the model can go stage by stage, and names the loose side."""
    try:
        with deadline.allow(None):  # This is quick, and the deadline has often passed.
            require_stages(session.model.plain)
            if session.model.robust:
                return ()
    except UnsupportedError:
        return ()
    side = policy_side = "upper" if session.form.sign > 0 else "lower"
    steps = [step for step in session.bounds.history if math.isfinite(step.upper - step.lower)]
    if len(steps) > 2:
        # The side that has moved more of late is the one that has further to go.
        now, halfway = steps[-1], steps[len(steps) // 2 - 1]
        side = ("lower", "upper")[int(np.argmax(np.abs(np.subtract(now, halfway))[1:]))]
    whose = "the policy's" if side == policy_side else "not the policy's"
    return (
        f"The {side} bound, which is {whose}, is likely the loose one. Give confidence=0.95 to "
        "tighten the bounds by sampling. The policy is then still feasible in every outcome.",
    )
