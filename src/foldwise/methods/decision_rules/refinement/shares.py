"""Where the gap sits, in the user's names."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from foldwise.arrays import Floats, runs, totals
from foldwise.canonical.directions import Direction, Knots
from foldwise.canonical.terms import NONE
from foldwise.methods.decision_rules.refinement.candidates import candidates
from foldwise.methods.decision_rules.refinement.cell_gaps import cell_gaps, measured
from foldwise.methods.decision_rules.refinement.hints import hints
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.rule_programs.rounds.running import Round

_CELLS_SEARCHED = 5
"""A fold is sought only in the cells with the widest gaps, since each search takes time."""


@dataclass(frozen=True, eq=False)
class GapShares:
    """Where the gap sits, as shares that sum to 1 in each of the first two fields."""

    by_constraint: dict[str, float]
    by_random: dict[str, float]
    bending: float
    """The share that more breakpoints could close. The rest needs folds or cells."""
    fold: str | None
    """The most promising fold, in the user's names."""


def gap_shares(problem: Problem, done: Round) -> GapShares | None:
    """None if the two sides of the round cannot be compared."""
    found = measured(done)
    if found is None:
        return None
    space, tree, inequalities = (
        problem.space,
        done.jobs["primal"].tree,
        problem.standard.inequalities,
    )
    number = tree.copies(problem.standard.level[inequalities.variable])[0]
    by_inequality = totals(number, found.by_inequality, len(inequalities.sign))
    by_constraint: Counter[str] = Counter()
    for inequality in np.flatnonzero(by_inequality).tolist():
        by_constraint[_owner(problem, inequality)] += by_inequality[inequality]

    stack, count = tree.stack, tree.stack.centres.height[tree.block_kind]
    block, place = runs(count)
    entry = stack.entries[stack.entry_first[tree.block_kind[block]] + place]
    by_entry = totals(entry, (found.by_block / count)[block], space.size)
    by_random = Counter({array.name: by_entry[array.span].sum() for array in space.names.arrays})

    suggested, fold = hints(problem.plain), None
    widest = sorted(cell_gaps(problem, done, found), key=lambda cell_gap: -cell_gap.gap)[
        :_CELLS_SEARCHED
    ]
    new = (
        w
        for s in widest
        for w in candidates(s, suggested)
        if not _in_use(w.direction, s.cell.knots)
    )
    best = max(new, default=None)
    if best is not None and len(best.direction.entries) > 1:
        labels = [space.names.label(entry) for entry in best.direction.entries]
        fold = _sum_text(labels, np.array(best.direction.weights))
    bending = float(found.by_ramp.sum() / found.by_block.sum())
    return GapShares(_shares(by_constraint), _shares(by_random), bending, fold)


def _in_use(direction: Direction, knots: Knots) -> bool:
    """Whether there is a fold over the same entries already."""
    return len(direction.entries) > 1 and any(known.entries == direction.entries for known in knots)


def _owner(problem: Problem, inequality: int) -> str:
    """The user's name for the constraint or bound behind an inequality."""
    inequalities, form = problem.standard.inequalities, problem.plain
    if inequalities.origin[inequality] != NONE:
        return form.row_names.owner(inequalities.origin[inequality]).name
    side = "lower" if inequalities.sign[inequality] > 0 else "upper"
    return (
        f"the {side} bound of {form.decisions.names.owner(inequalities.variable[inequality]).name}"
    )


def _shares(parts: Counter[str]) -> dict[str, float]:
    whole = parts.total()
    return {name: float(part / whole) for name, part in parts.most_common() if part > 1e-6 * whole}


def _sum_text(labels: list[str], weights: Floats) -> str:
    """A weighted sum as the user would type it, scaled so that its first weight is 1."""
    text = labels[0]
    for label, weight in zip(labels[1:], weights[1:] / weights[0], strict=True):
        factor = f"{abs(weight):.3g} * ".removeprefix("1 * ")
        text += f" {'+' if weight > 0 else '-'} {factor}{label}"
    return text
