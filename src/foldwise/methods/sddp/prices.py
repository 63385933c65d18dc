"""Marginal values from the cuts, and the guide that a policy keeps of them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Sparse
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.policy import step_of
from foldwise.methods.sddp.search import Search
from foldwise.policies.stage_lp.guide import Cut, Guide
from foldwise.rounds.planning import extensive
from foldwise.rounds.problem import Problem
from foldwise.solving.records import Prices

_SMALL_TREE = 20_000
"""A stage at a kink of its cost to go has many multipliers, and only some agree with the stages
before. So on a tree of up to so many nonzeros, which takes a moment, paths get the tree's."""


def prices_of(problem: Problem, search: Search, seconds: float) -> Prices:
    """The marginal values of a search that has ended with so many seconds to spare."""
    chain, size = search.chain, problem.form.rows.size
    slopes = _traced(search) if search.sampled_slopes is None else search.sampled_slopes
    own = chain.staged.rows[0][chain.staged.rows[0] < size]
    cuts = tuple(_cut(problem, chain, level) for level in range(1, chain.last + 1))
    guide = Guide(cuts, own, np.nan_to_num(slopes[own]), _on_state(problem, chain), second=False)
    small = problem.tree_nonzeros(problem.varying) <= _SMALL_TREE
    if small and seconds > 1 and not problem.form.decisions.integer.any():
        (job,) = problem.jobs(extensive(problem), ("primal",))
        if (found := replace(job, priced=True).run().prices) is not None:
            return found._replace(guide=guide)
    return Prices(slopes, None, guide)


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


def _traced(search: Search) -> Floats:
    """The lower bound's slopes in the rows' constants, from the ledgers. NaN if there is none.

    A feasibility cut stands for later rows in extreme outcomes, and passes its share on to them.
    """
    chain, record = search.chain, search.root.record(search.first)
    if record is None:
        return np.full(chain.form.rows.size, np.nan)
    total = np.zeros(chain.form.rows.size)
    for level in range(chain.last + 1):
        own = chain.staged.charges(level, len(total))
        record = np.pad(record, (0, max(own.shape[0] - len(record), 0)))
        rows, later = np.split(record, [own.shape[0]])
        total += rows @ own
        for number in np.flatnonzero(later[1::2]).tolist():
            charges = chain.feasibility_cut(level + 1, number).charges
            total[charges.indices] += later[2 * number + 1] * charges.data
        if level < chain.last:
            record = chain.to_go[level + 1].ledger.total(np.trim_zeros(later[::2], "b"))
    return total * chain.staged.cost_unit
