"""Models whose cost falls without end, but only at some prices.

Points are valued at the mean prices of each piece, where a stage may have an optimum although it
has none at a corner. The policy would then fail at that corner. But the cost falls along the same
direction at all prices nearby, and from every state, so the model itself has no optimum.
"""

import numpy as np

from foldwise import lp
from foldwise.arrays import Floats
from foldwise.canonical.stage import Stage
from foldwise.lp.persistent import PersistentProgram
from foldwise.methods.sddp.backward import homogeneous
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.crew import Call, batches
from foldwise.methods.sddp.tasks import work_of

_LEAST_BATCH = 100
"""These solves need few pivots, so only large batches pay for their cold start."""


def is_unbounded(chain: Chain) -> bool:
    """Whether that is proven, for a chain that has a feasible policy."""
    calls = []
    for level in range(1, chain.last + 1):
        # A cut shows that the stage has an optimum at every corner of its prices.
        if len(chain.stages[level].prices.value) and not len(chain.to_go[level].cuts):
            stage, xi = homogeneous(chain.upper(level)[0]), chain.outcomes[level].lower.xi
            calls += [
                Call(_has_descent, (stage, xi[part]), work_of(stage, len(part)))
                for part in batches(len(xi), _LEAST_BATCH)
            ]
    return any(chain.crew.run(calls))


def _has_descent(cone: Stage, xi: Floats) -> bool:
    variants = cone.variants(np.zeros((len(xi), cone.incoming)), xi)
    doubtful = np.flatnonzero(~PersistentProgram(cone.program).claims(variants).optimal)
    programs = (variants.program(cone.program, number) for number in doubtful.tolist())
    return any(lp.solve(program).status == "unbounded" for program in programs)
