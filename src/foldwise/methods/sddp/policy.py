"""From the hulls of a search to the policy that they prove."""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.canonical.form import Form
from foldwise.canonical.splitting import Staged
from foldwise.errors import SolverError
from foldwise.methods.sddp.hull import Hull
from foldwise.policies.policy import Policy
from foldwise.policies.stage_lp.evaluator import StagePolicy, Step
from foldwise.rounds.problem import Problem

_AUDITED = 4
"""Outcomes in which a policy is tried: the two extreme ones, and two mixed ones."""


def policy_of(
    problem: Problem,
    staged: Staged,
    hulls: Sequence[Hull],
    first: Floats,
    lower: float,
    upper: float,
) -> Policy:
    """The policy that begins with the first stage's solution `first`. It states these bounds.

    `hulls` are those of stage 1 on. The policy keeps the corners, and every point that the cost of
    a point that it keeps rests on. Raises `SolverError` if it then breaks one of the user's rows.
    """
    form = problem.form
    root, own = staged.stages[0], _declared(form, staged, 0)
    weights = first[len(root.program.cost) :]
    kept, steps = weights > 0, []
    for level, (hull, later) in enumerate(zip(hulls, hulls[1:], strict=False), start=1):
        stage, decisions = staged.stages[level], _declared(form, staged, level)
        typical = weights @ hull.where
        weights = hull.onward(weights, later)
        kept = (hull.onward(kept.astype(float), later) > 0) | later.corner
        steps.append(
            Step(
                stage=later.appended(stage, np.flatnonzero(kept)),
                decisions=decisions,
                unit=staged.unit[decisions],
                typical=np.concatenate([typical, form.space.mean[stage.entries]]),
                state_names=staged.state_names[level - 1],
            )
        )
    constants = np.zeros(form.decisions.size)
    constants[own] = first[: len(own)] * staged.unit[own]
    evaluator = StagePolicy(constants, first[root.state], tuple(steps))
    points = problem.audit.points[:_AUDITED]
    x = evaluator.evaluate(points, np.full(len(points), len(steps)))
    # A decision may be nothing but rounding in these outcomes, so its unit gives a least size.
    if not problem.audit.holds(x, np.abs(x).max(axis=0) + 1e-3 * staged.unit[: x.shape[1]]):
        raise SolverError(
            "The policy that was found stage by stage breaks a constraint. Bring the model's "
            'largest and smallest numbers closer together, or give route="rules".'
        )
    # Each stage is feasible on the convex hull of its outcomes.
    between = np.ones(len(form.space.sources), dtype=bool)
    return Policy._build(form, evaluator, between=between, lower=lower, upper=upper)


def _declared(form: Form, staged: Staged, level: int) -> Ints:
    """A stage's decisions, without those that stand for risk terms."""
    return staged.decisions[level][staged.decisions[level] < form.decisions.size]
