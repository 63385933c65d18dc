"""Turning a first stage that was fitted to samples into one that is feasible in every outcome."""

from dataclasses import replace

import numpy as np

from foldwise import lp
from foldwise.arrays import Floats, Ints
from foldwise.canonical.form import Decisions, Form
from foldwise.canonical.stage import Stage
from foldwise.canonical.terms import NONE, Terms
from foldwise.errors import LimitError, UnsupportedError
from foldwise.lp import checks
from foldwise.lp.persistent import PersistentProgram
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.crew import Call
from foldwise.methods.sddp.sampling.copies import with_copies
from foldwise.methods.sddp.sampling.critical import critical, without_costs
from foldwise.methods.sddp.tasks import work_of
from foldwise.partitions.rules import Rules
from foldwise.rounds.jobs import Job
from foldwise.rounds.problem import Problem

_MOST_CORNERS = 4_096
"""With more critical corners than this, an affine rule is the cheaper proof."""
_MOST_ROUNDS = 20
"""Each round adds two copies of the second stage to the first, so more would make it too large."""


class Plans:
    """A *plan* holds the columns of a two-stage chain's first stage."""

    def __init__(self, chain: Chain) -> None:
        self._chain, (self._root, self._stage) = chain, chain.stages
        self.needed = np.zeros((0, len(self._stage.entries)))
        """The outcomes that have been found to restrict the first stage."""

    def proven(self, wanted: Floats) -> Floats | None:
        """The plan itself if it is feasible in every outcome, or else a near one that is."""
        chain, stage = self._chain, without_costs(self._stage)
        plan = checks.feasible_point(self._root.program, wanted)
        for _ in range(_MOST_ROUNDS):
            if moved := plan is None:
                plan = self._nearest(wanted)
            if plan is None:
                return None
            state = plan[self._root.state]
            corners = critical(stage, chain.outcomes[1].product, state)
            if corners.count(upper=True) > _MOST_CORNERS:
                return self._by_affine_rule(wanted)
            xi = corners.upper.xi
            chain.crew.work += work_of(stage, len(xi) + 2 * len(stage.entries))
            variants = stage.variants(np.tile(state, (len(xi), 1)), xi)
            failed = xi[np.isinf(PersistentProgram(stage.program).upper_bounds(variants)[0])]
            if not len(failed):
                return plan
            more = np.unique(np.vstack([self.needed, failed[[0, -1]]]), axis=0)
            if moved and len(more) == len(self.needed):
                return None  # Rounding alone keeps the plan from passing.
            self.needed, plan = more, None
        return None

    def _nearest(self, wanted: Floats) -> Floats | None:
        """The plan of least total distance that is feasible in the needed outcomes."""
        root, size = without_costs(self._root), len(self._root.state)
        target, eye = wanted[root.state], np.eye(size)
        new = np.outer([1.0, 0.0, np.inf], np.ones(2 * size))
        near = root.extended(eye, np.hstack([eye, -eye]), (target, target), new)
        solution = lp.solve(with_copies(near.program, root.state, self._stage, self.needed))
        return None if solution.point is None else solution.point[: len(wanted)]

    def _by_affine_rule(self, wanted: Floats) -> Floats | None:
        """The nearest plan from which one affine rule serves every outcome."""
        chain, own = self._chain, self._chain.staged.decisions[0]
        unit = chain.staged.unit[own]
        problem = Problem(_near(chain.form, own, wanted[: len(own)] * unit, unit))
        try:
            (job,) = problem.jobs(Rules.unsplit(problem.space, {}, problem.required), ("primal",))
        except (LimitError, UnsupportedError):
            return None
        table = chain.crew.run([Call(Job.run, (job,), 2 * job.nonzeros)])[0].table
        if table is None:
            return None
        return _completed(self._root, table.constant[table.first[own]] / unit)


def _near(form: Form, own: Ints, target: Floats, unit: Floats) -> Form:
    """The form whose cost is the distance of some here-and-now decisions from a target."""
    old, count = form.decisions, len(own)
    rows, none, away = np.arange(count), np.full(count, NONE), old.size + np.arange(count)
    offset = Terms(count, rows, none, none, -target).where(target != 0).plus(rows, own, 1.0)
    sides = [offset.times(sign).plus(rows, away, unit) for sign in (1.0, -1.0)]
    return replace(
        form,
        decisions=Decisions(
            old.names.extended("the distance from a plan", (count,)),
            np.pad(old.stage, (0, count)),
            np.pad(old.lower, (0, count)),
            np.pad(old.upper, (0, count), constant_values=np.inf),
            np.pad(old.integer, (0, count)),
        ),
        rows=Terms.stack([form.rows, *sides]),
        equal=np.pad(form.equal, (0, 2 * count)),
        row_names=form.row_names.extended("the distance from a plan", (2 * count,)),
        cost=Terms.empty(1).plus(np.zeros(count, dtype=np.int64), away, 1.0),
    )


def _completed(root: Stage, decisions: Floats) -> Floats:
    """The plan with these decisions. Each further column is a state, which one last row defines."""
    program, added = root.program, len(root.program.cost) - len(decisions)
    rows = program.matrix[program.matrix.shape[0] - added :]
    return np.append(decisions, rows[:, : len(decisions)] @ decisions)
