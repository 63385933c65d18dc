"""Feasibility cuts: planes that every state with a way on lies below.

Phase one minimises a stage's total violation. Its checked multipliers give a plane below that
least violation, and where there is a way on the violation is 0. The outcome must be a true point of
the support. Each cut remembers the constraints and outcomes behind it, to explain a conflict.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints, Sparse
from foldwise.canonical.form import Form
from foldwise.canonical.splitting import Staged
from foldwise.canonical.stage import EVERY, Stage
from foldwise.canonical.terms import Terms
from foldwise.distributions.markov import chain_of
from foldwise.lp import checks
from foldwise.lp.derived import phase_one
from foldwise.lp.persistent import PersistentProgram
from foldwise.methods.sddp.cuts import Multipliers, plane
from foldwise.solving.records import Conflict

_REAL = 1e-10
"""A violation counts if it is this share of its terms. A slighter one may be rounding."""
_GIVE = 1e-13
"""The share of its terms that a cut gives way by, so that rounding never cuts off a good state."""
_HEAVY = 1e-7
"""A constraint is named if its multiplier is this share of the largest."""
_MOST_PATHS = 16
"""A conflict is shown with no more outcomes than a reader could follow."""


class Violation(NamedTuple):
    """A plane that is positive at a state with no way on, with the multipliers that prove it."""

    plane: Floats
    xi: Floats
    multipliers: Floats


class FeasibilityCut(NamedTuple):
    plane: Floats
    """The slopes and then the intercept of a function that is at most 0 where there is a way on."""
    names: Counter[str]
    """The constraints and bounds behind it, with their weights."""
    paths: Floats
    """The outcomes behind it, one a row, with NaN for what does not matter."""
    complete: bool
    """False if there were too many outcomes to keep."""
    charges: Sparse
    """One row: how fast the plane rises with the constant of each of the form's rows."""


class Separator:
    """Finds the planes that part states from those at which a stage is feasible."""

    def __init__(self, stage: Stage) -> None:
        self._stage = replace(stage, program=phase_one(stage.program), prices=Terms.empty())
        self._program = PersistentProgram(self._stage.program)

    def worst(self, state: Floats, xi: Floats) -> Violation | None:
        """The greatest proven violation at a state, among some outcomes."""
        stage, program = self._stage, self._stage.program
        variants = stage.variants(np.tile(state, (len(xi), 1)), xi)
        constants, claims = self._program.lower_bounds(variants)
        every, moving = claims.multipliers, claims.multipliers[:, variants.rows]
        amounts = constants - (moving * variants.shift).sum(axis=1)
        sides = checks.binding(every, program.row_lower, program.row_upper)
        gross = np.abs(every * sides).sum(axis=1) + (np.abs(moving) * variants.folded).sum(axis=1)
        gross += np.abs(np.nan_to_num(constants, neginf=0.0))
        best = int(np.argmax(np.where(amounts > _REAL * gross, amounts, 0.0)))
        if not amounts[best] > _REAL * gross[best]:
            return None
        chosen = Multipliers(constants[[best]] - _GIVE * gross[best], moving[[best]])
        found = plane(stage, chosen, xi[[best]], np.ones(1))
        size = np.abs(found[:-1]).max(initial=0.0) or found[-1]
        unit = np.exp2(np.round(np.log2(size)))
        return Violation(found / unit, xi[best], every[best] / unit)


def within_cuts(stage: Stage, cuts: Sequence[Sequence[FeasibilityCut]]) -> Stage:
    """The stage with its outgoing state below the cuts of each node."""
    if not any(cuts):
        return stage
    shared = all(own is cuts[0] for own in cuts)
    planes = np.array([cut.plane for own in (cuts[:1] if shared else cuts) for cut in own])
    node = EVERY if shared else np.repeat(np.arange(len(cuts)), [len(own) for own in cuts])
    bounds, none = (planes[:, -1], np.full(len(planes), np.inf)), np.zeros((len(planes), 0))
    return stage.extended(-planes[:, :-1], none, bounds, np.zeros((3, 0)), (node, EVERY))


def explained(
    form: Form, staged: Staged, level: int, violation: Violation, later: Sequence[FeasibilityCut]
) -> FeasibilityCut:
    """The cut of a violation of a stage `within_cuts` that are `later`."""
    stage, rows, decisions = staged.stages[level], staged.rows[level], staged.decisions[level]
    weights, height = violation.multipliers, len(stage.program.row_lower)
    heavy = np.abs(weights) > _HEAVY * np.abs(weights).max(initial=0.0)
    names = Counter(
        {form.row_names.label(rows[r]): abs(weights[r]) for r in np.flatnonzero(heavy[: len(rows)])}
    )
    matrix = within_cuts(stage, [later]).matrix_at(violation.xi)
    push, terms = -(weights @ matrix)[: len(decisions)], np.abs(weights) @ abs(matrix)
    names.update(
        _bounds(form, decisions, np.where(np.abs(push) > _HEAVY * terms[: len(push)], push, 0))
    )
    parents = [
        (later[n], abs(weights[height + n])) for n in np.flatnonzero(heavy[height:]).tolist()
    ]
    for parent, weight in parents:
        names.update({name: weight * share for name, share in parent.names.items()})
    blank = np.full((1, form.space.size), np.nan)
    paths = np.vstack([parent.paths for parent, _ in parents] or [blank])
    paths[:, stage.entries] = violation.xi[: len(stage.entries)]
    paths = paths[np.unique(np.nan_to_num(paths, nan=np.inf), axis=0, return_index=True)[1]]
    complete = len(paths) <= _MOST_PATHS and all(parent.complete for parent, _ in parents)
    charges = sparse.csr_array(weights[None, :height]) @ staged.charges(level, form.rows.size)
    charges = sum((weight * parent.charges for parent, weight in parents), charges)
    return FeasibilityCut(violation.plane, names, paths[:_MOST_PATHS], complete, charges)


def conflict_of(form: Form, cut: FeasibilityCut) -> Conflict:
    """A cut that leaves no first stage, as users are shown it."""
    paths, rng = cut.paths.copy(), np.random.default_rng(0)
    for source in form.space.sources:
        # Values that play no part are filled in, so that each row is a whole outcome.
        draws, chain = source.distribution.sample(rng, 200), chain_of(source.distribution)
        for path in paths:
            given = path[source.entries]
            nearest = draws[np.argmin(np.nansum(np.abs(draws - given), axis=1))]
            nearest = chain.nearest(given) if chain else nearest
            path[source.entries] = np.where(np.isnan(given), nearest, given)
    return Conflict(tuple(name for name, _ in cut.names.most_common()), paths, cut.complete)


def _bounds(form: Form, decisions: Ints, push: Floats) -> dict[str, float]:
    """The decisions' own bounds that reduced costs point to."""
    found = {}
    for place in np.flatnonzero(push):
        index, low = decisions[place], push[place] > 0
        bound = (form.decisions.lower if low else form.decisions.upper)[index]
        if np.isfinite(bound):
            label = form.decisions.names.label(index)
            found[f"{label} {'>=' if low else '<='} {bound:g}"] = abs(push[place]) / 2
    return found
