"""The few corners of a stage's support at which feasibility is decided.

If a stage can always absorb more of a random value, as more wind can be curtailed, then a solution
at its lowest value serves all higher ones. Each such value drops one of its two ends, so dozens of
random values often leave a single corner to be solved.
"""

from dataclasses import replace

import numpy as np

from foldwise.arrays import Floats
from foldwise.canonical.stage import Stage
from foldwise.canonical.terms import Terms
from foldwise.distributions.parts import Outcomes
from foldwise.lp.persistent import PersistentProgram
from foldwise.methods.sddp.partition import Partition
from foldwise.methods.sddp.product import Product
from foldwise.methods.sddp.valuing import homogeneous


def without_costs(stage: Stage) -> Stage:
    """The stage as a question of feasibility alone."""
    program = replace(stage.program, cost=np.zeros(len(stage.program.cost)), offset=0.0)
    return replace(stage, program=program, prices=Terms.empty(), price_states=0)


def critical(
    stage: Stage, outcomes: Product, state: Floats | None = None, nodes: int = 1
) -> Product:
    """Outcomes such that a stage which is feasible in their `upper` ones is feasible in all.

    They hold at each of so many nodes: at the given state, or with none at every state.
    """
    shift, width = stage.shift.where(stage.shift.random >= 0), outcomes.width
    steps = np.zeros(width)
    for factor in outcomes.factors:
        part = factor.partition.distribution
        steps[factor.places] = (part.high - part.low)[factor.used]
    states = np.tile(np.zeros(stage.incoming) if state is None else state, (2 * width, 1))
    absorbed = np.full(2 * width, not len(stage.coefficients.value))
    joined = replace(homogeneous(without_costs(stage)), shift=shift)
    for node in range(nodes if absorbed.any() and steps.any() else 0):
        cone = joined.at(node)
        variants = cone.variants(states, np.vstack([np.diag(steps), -np.diag(steps)]))
        absorbed &= np.isfinite(PersistentProgram(cone.program).upper_bounds(variants)[0])
    up, down = absorbed.reshape(2, width)
    if state is None:  # A random coefficient moves the rows in a direction that depends on it.
        up[shift.random[shift.decision >= 0]] = down[shift.random[shift.decision >= 0]] = False
    factors = []
    for factor in outcomes.factors:
        part, place = factor.partition.distribution, factor.places[0]
        if np.isin(factor.places, stage.coefficients.random).any():
            partition = factor.partition
        elif not np.isin(factor.places, shift.random).any():
            partition = _only(part.points[0] if isinstance(part, Outcomes) else part.mean)
        elif len(part.low) == 1 and (up[place] or down[place]):
            partition = _only(part.low if up[place] else part.high)
        else:
            partition = Partition.coarsest(part)
        factors.append(factor._replace(partition=partition, priced=False))
    return replace(outcomes, factors=tuple(factors))


def _only(point: Floats) -> Partition:
    return Partition.listed(Outcomes(point[None], np.ones(1)))
