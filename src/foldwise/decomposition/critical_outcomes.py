"""The few corners of a stage's support at which feasibility is decided.

A subproblem that is feasible at every corner of the support is feasible everywhere in it, by
convexity. But there are 2^n corners. If the stage can always absorb more of a random value, as more
wind can be curtailed, then a solution at its lowest value serves all higher ones. Each such value
drops one of its two ends, so dozens of random values often leave a single corner to be solved.
"""

from dataclasses import replace

import numpy as np

from foldwise.arrays import Bools, Floats
from foldwise.decomposition.outcomes.partition import Partition
from foldwise.decomposition.outcomes.product import Product
from foldwise.distributions.parts import Outcomes
from foldwise.lp.persistent import PersistentProgram
from foldwise.stages.subproblem import Subproblem


def critical_outcomes(
    subproblem: Subproblem, product: Product, state: Floats | None = None, nodes: int = 1
) -> Product:
    """A product such that the subproblem is feasible in every outcome, if it is in the `upper`
    ones.

    That holds at each of the subproblem's `nodes`, and at the given incoming state. With no state
    it holds at all of them.
    """
    shift = subproblem.shift.where(subproblem.shift.random >= 0)
    absorbs_more, absorbs_less = _absorbed(subproblem, product, state, nodes)
    factors = []
    for factor in product.factors:
        part, place = factor.partition.distribution, factor.places[0]
        if np.isin(factor.places, subproblem.coefficients.random).any():
            partition = factor.partition
        elif not np.isin(factor.places, shift.random).any():  # It only moves the costs.
            partition = _single(part.points[0] if isinstance(part, Outcomes) else part.mean)
        elif len(part.low) == 1 and (absorbs_more[place] or absorbs_less[place]):
            partition = _single(part.low if absorbs_more[place] else part.high)
        else:
            partition = Partition.coarsest(part)
        factors.append(factor._replace(partition=partition, in_costs=False))
    return replace(product, factors=tuple(factors))


def _absorbed(
    subproblem: Subproblem, product: Product, state: Floats | None, nodes: int
) -> tuple[Bools, Bools]:
    """For each random entry: whether any solution can be mended for a rise in it, and for a fall.

    It can if the recession cone of the subproblem holds a direction that offsets the change.
    """
    shift, width = subproblem.shift.where(subproblem.shift.random >= 0), product.width
    ranges = np.zeros(width)
    for factor in product.factors:
        part = factor.partition.distribution
        ranges[factor.places] = (part.high - part.low)[factor.used]
    changes = np.vstack([np.diag(ranges), -np.diag(ranges)])
    states = np.tile(np.zeros(subproblem.incoming) if state is None else state, (2 * width, 1))
    absorbed = np.full(2 * width, not len(subproblem.coefficients.value))
    cones = replace(subproblem.without_costs().recession_cone(), shift=shift)
    for node in range(nodes if absorbed.any() and ranges.any() else 0):
        cone = cones.at(node)
        variants = cone.variants(states, changes)
        absorbed &= np.isfinite(PersistentProgram(cone.program).upper_bounds(variants)[0])
    more, less = absorbed.reshape(2, width)
    if state is None:
        # An entry that multiplies the state moves the rows in a direction that depends on the
        # state.
        on_state = shift.random[shift.decision >= 0]
        more[on_state] = less[on_state] = False
    return more, less


def _single(point: Floats) -> Partition:
    return Partition.listed(Outcomes(point[None], np.ones(1)))
