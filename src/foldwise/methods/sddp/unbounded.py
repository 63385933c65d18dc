"""Models whose cost falls without end, but only at some prices.

Points are valued at the mean prices of each piece, where a stage may have an optimum although it
has none at a corner. The policy would then fail at that corner. But the cost falls along the same
direction at all prices nearby, and from every state, so the model itself has no optimum.
"""

import numpy as np

from foldwise import lp
from foldwise.arrays import Floats
from foldwise.canonical.refusals import refusal
from foldwise.canonical.stage import Stage
from foldwise.lp.persistent import PersistentProgram
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.crew import Call, batches
from foldwise.methods.sddp.tasks import work_of
from foldwise.methods.sddp.valuing import homogeneous

_LEAST_BATCH = 100
"""These solves need few pivots, so only large batches pay for their cold start."""


def has_descent(chain: Chain) -> bool:
    """Whether such a direction is proven, at one of the lower bound's prices.

    Raises:
        UnsupportedError: Those prices are the corners of a grid, and may never occur.
    """
    calls = []
    for level in range(1, chain.last + 1):
        priced = len(chain.stages[level].prices.value) or chain.stages[level].price_states
        # Cuts show that the stage has an optimum at every corner of its prices.
        if priced and not chain.to_go[level].cuts.complete:
            joined, outcomes = homogeneous(chain.upper(level)[0]), chain.outcomes[level]
            targets = outcomes.layer.target[outcomes.lower.state]
            for node in range(outcomes.layer.targets):
                stage, xi = joined.at(node), outcomes.lower.xi[targets == node]
                calls += [
                    Call(_descends, (stage, xi[part]), work_of(stage, len(part)))
                    for part in batches(len(xi), _LEAST_BATCH)
                ]
    found = any(chain.crew.run(calls))
    if found and any(stage.price_states > 1 for stage in chain.stages):
        raise refusal(
            "its prices follow several sums of shocks, and its cost falls without end at some "
            "mix of their extremes",
            "Give an upper and a lower bound to each decision that has such a price. ",
        )
    return found


def _descends(cone: Stage, xi: Floats) -> bool:
    variants = cone.variants(np.zeros((len(xi), cone.incoming)), xi)
    doubtful = np.flatnonzero(~PersistentProgram(cone.program).claims(variants).optimal)
    programs = (
        cone.program_at(np.zeros(cone.incoming), xi[number]) for number in doubtful.tolist()
    )
    return any(lp.solve(program).status == "unbounded" for program in programs)
