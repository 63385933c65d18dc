"""Marginal values from the cuts, and the guide that a policy keeps of them.

A row's expected marginal value is the mean of its multiplier along paths that follow the cuts. A
feasibility cut stands for later rows in extreme outcomes, which no path may ever meet, so its
multiplier is passed on to those rows.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Sparse
from foldwise.canonical.space import Space
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.feasibility import FeasibilityCut
from foldwise.methods.sddp.policy import step_of
from foldwise.methods.sddp.search import Search
from foldwise.methods.sddp.tasks import work_of
from foldwise.policies.stage_lp.guide import Cut, Guide, solutions
from foldwise.rounds.planning import extensive
from foldwise.rounds.problem import Problem
from foldwise.simulation.draws import draw
from foldwise.solving.records import Prices

_SMALL_TREE = 20_000
"""A stage at a kink of its cost to go has many multipliers, and only some agree with the stages
before. So a tree of up to so many nonzeros, which takes a moment, gives the marginal values."""
_WORK, _LEAST_PATHS, _MOST_PATHS = 100_000, 200, 2_000
"""The paths behind a mean take a few seconds."""


def prices_of(problem: Problem, search: Search, seconds: float) -> Prices:
    """The marginal values of a search that has ended with so many seconds to spare."""
    chain, size = search.chain, problem.form.rows.size
    first = search.first_slopes()
    own = chain.staged.rows[0][chain.staged.rows[0] < size]
    cuts = tuple(_cut(problem, chain, level) for level in range(1, chain.last + 1))
    guide = Guide(cuts, own, first[own], _on_state(problem, chain), second=False)
    small = problem.tree_nonzeros(problem.varying) <= _SMALL_TREE
    if small and seconds > 1 and not problem.form.decisions.integer.any():
        (job,) = problem.jobs(extensive(problem), ("primal",))
        if (found := replace(job, priced=True).run().prices) is not None:
            return found._replace(guide=guide)
    charges = [_charges(chain, level) for level in range(1, chain.last + 1)]
    state = search.starts[0] if len(search.starts) else np.zeros(len(chain.stages[0].state))
    state = state if search.sampled_first is None else search.sampled_first[0]
    return Prices(partial(_mean, cuts, charges, problem.space, state, first), None, guide)


def _cut(problem: Problem, chain: Chain, level: int) -> Cut:
    staged, cuts, size = chain.staged, chain.to_go[level].cuts, problem.form.rows.size
    stage = chain.to_go[level + 1].cuts.appended(chain.allowed(level), at_any_price=True)
    typical = cuts.typical if cuts.sets else np.zeros(stage.incoming)
    step = step_of(problem.form, staged, level, stage, typical)
    own = staged.rows[level] < size
    factor = -staged.cost_unit * staged.row_factors[level][own]
    return Cut(step, staged.rows[level][own], factor, staged.defining(level))


def _on_state(problem: Problem, chain: Chain) -> Sparse:
    root, staged = chain.stages[0], chain.staged
    own = staged.decisions[0][staged.decisions[0] < problem.form.decisions.size]
    row, column, count = staged.defining(0).tolist()
    units = sparse.eye_array(column, len(own), format="csr") @ sparse.diags_array(
        1 / staged.unit[own]
    )
    defined = root.program.matrix[row : row + count][:, :column] @ units
    return sparse.vstack([units, defined], format="csr")[root.state]


def _charges(chain: Chain, level: int) -> Sparse:
    """What each multiplier of a stage with its feasibility cuts adds to each row's slope."""
    staged, lists = chain.staged, chain.to_go[level + 1].feasibility_cuts
    lists = lists[:1] if all(own is lists[0] for own in lists) else lists
    later: list[FeasibilityCut] = [cut for own in lists for cut in own]
    own = staged.charges(level, chain.form.rows.size)
    return staged.cost_unit * sparse.vstack([own, *(cut.charges for cut in later)], format="csr")


def _mean(
    cuts: Sequence[Cut], charges: Sequence[Sparse], space: Space, state: Floats, first: Floats
) -> Floats:
    work = sum(work_of(cut.step.stage, 2) for cut in cuts)
    count = int(np.clip(_WORK / max(work, 1.0), _LEAST_PATHS, _MOST_PATHS))
    parts = [source.distribution for source in space.sources]
    points = np.zeros((count, space.size))
    draws = draw(parts, np.random.default_rng(0), count, latin=True)[0]
    for source, values in zip(space.sources, draws, strict=True):
        points[:, source.entries] = values
    states, total = np.tile(state, (count, 1)), first.copy()
    for cut, charge in zip(cuts, charges, strict=True):
        found, multipliers = solutions(cut, states, points)
        going = ~np.isnan(found).any(axis=1)
        if not going.any():
            return np.full(len(total), np.nan)
        total += multipliers[going, : charge.shape[0]].mean(axis=0) @ charge
        states, points = found[going][:, cut.step.stage.state], points[going]
    return total
