"""A policy of stage programs that no longer changes, and so may be sampled."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from foldwise import lp
from foldwise.arrays import Floats
from foldwise.canonical.form import Form
from foldwise.canonical.stage import Stage
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.policy import step_of
from foldwise.methods.sddp.sampling.residuals import Leg, control_from
from foldwise.methods.sddp.tasks import BUILDING, warm_work, work_of

PATHS_A_CALL = 100
"""Each call carries the whole policy, so it gets many paths."""
_COLD = 2.5
"""How much longer a policy's solve takes than a warm one, since it starts from a fixed basis."""


class Frozen(NamedTuple):
    first: Floats
    """The solution of the first stage's program."""
    value: float
    """Its objective, in which `forecast` stands for the cost to go."""
    forecast: float
    state: Floats
    legs: list[Leg]
    text: str
    path_work: float


def path_work(stages: Iterable[Stage]) -> float:
    """The work of following a policy with these stages along one path."""
    return sum(work_of(stage, _COLD + BUILDING * _builds(stage)) for stage in stages)


def _planning_work(stages: Iterable[Stage]) -> float:
    """The same for stages that plan ahead. They are large, but one outcome moves little of them."""
    return sum(_COLD * warm_work(stage.program.matrix.nnz) for stage in stages)


def _builds(stage: Stage) -> float:
    """The programs that are loaded for each path of a call."""
    nodes = 0 if stage.nodes is None else max(int(own.max(initial=0)) for own in stage.nodes)
    return nodes / (nodes + PATHS_A_CALL)


def freeze(
    form: Form,
    chain: Chain,
    stages: Sequence[Stage],
    typical: Sequence[Floats],
    text: str,
    *,
    controlled: bool,
) -> Frozen | None:
    """The policy of these stages, or None if its first has no optimum.

    `typical` holds a state for each stage from 1 on. `controlled` says that the stages hold the
    chain's cuts, so that its stored multipliers come close to their values.
    """
    first, widths = lp.solve(stages[0].program), [len(own.program.cost) for own in chain.stages]
    if first.point is None or first.upper == math.inf:
        return None
    legs = []
    for level, state in enumerate(typical, start=1):
        step, outcomes = (
            step_of(form, chain.staged, level, stages[level], state),
            chain.outcomes[level],
        )
        stored = chain.to_go[level].stored if controlled else None
        legs.append(Leg(step, widths[level], outcomes, control_from(stored, outcomes)))
    forecast = float(stages[0].program.cost[widths[0] :] @ first.point[widths[0] :])
    work = path_work(stages[1:]) if controlled else _planning_work(stages[1:])
    state = first.point[stages[0].state]
    return Frozen(first.point, first.upper, forecast, state, legs, text, work)
