"""From what a search has found to the policy that users hold."""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.canonical.form import Form
from foldwise.canonical.splitting import Staged
from foldwise.canonical.stage import Stage
from foldwise.errors import SolverError
from foldwise.methods.sddp.hull import Hull
from foldwise.policies.evaluator import tidy
from foldwise.policies.policy import Policy
from foldwise.policies.stage_lp.evaluator import StagePolicy
from foldwise.policies.stage_lp.step import Nodes, Step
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
    """The policy of points that begins with the first stage's solution `first`.

    `hulls` are those of stage 1 on. It keeps only the corners and the points that it rests on.
    """
    weights = first[len(staged.stages[0].program.cost) :]
    kept, steps = weights > 0, []
    for level, (hull, later) in enumerate(zip(hulls, hulls[1:], strict=False), start=1):
        kept = later.closure(hull, kept)
        stage = later.appended(staged.stages[level], np.flatnonzero(kept))
        steps.append(step_of(problem.form, staged, level, stage, weights @ hull.where))
        weights = hull.onward(weights, later)
    return policy_from(problem, staged, first, steps, lower, upper)


def step_of(form: Form, staged: Staged, level: int, stage: Stage, typical: Floats) -> Step:
    """A level's step, given its `stage` with a cost to go, and a typical incoming state."""
    decisions, layer = _declared(form, staged, level), staged.layers[level]
    from_outcome, mean = staged.price_steps[level].from_outcome, form.space.mean
    return Step(
        stage=stage,
        decisions=decisions,
        unit=staged.unit[decisions],
        typical=np.concatenate([typical, mean[stage.entries], np.zeros(stage.price_states)]),
        state_names=staged.state_names[level - 1],
        price_state=(tidy(from_outcome), -(from_outcome @ mean)) if stage.price_states else None,
        nodes=None if stage.nodes is None else Nodes(layer.entries, layer.values, layer.target),
    )


def policy_from(
    problem: Problem,
    staged: Staged,
    first: Floats,
    steps: Sequence[Step],
    lower: float,
    upper: float,
) -> Policy:
    """The policy of a first stage and some steps. It states these bounds.

    Raises `SolverError` if it breaks one of the user's own rows.
    """
    form = problem.form
    root, own = staged.stages[0], _declared(form, staged, 0)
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
    # Each stage is feasible on the convex hull of its outcomes, as long as its matrix and its node
    # stay the same.
    between = np.ones(len(form.space.sources), dtype=bool)
    for stage, layer in zip(staged.stages, staged.layers, strict=True):
        factors = stage.entries[stage.coefficients.random[stage.coefficients.random >= 0]]
        between[form.space.source_of[np.append(factors, layer.entries)]] = False
    return Policy._build(form, evaluator, between=between, lower=lower, upper=upper)


def _declared(form: Form, staged: Staged, level: int) -> Ints:
    """A stage's decisions, without those that stand for risk terms."""
    return staged.decisions[level][staged.decisions[level] < form.decisions.size]
