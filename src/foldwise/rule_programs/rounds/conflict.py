"""Why there is no policy.

Loosen every constraint by a common amount, and minimise that amount. The multipliers name the
constraints in conflict and point to the outcomes that show it. If a few of those outcomes need
loosening on their own, then no policy of any kind exists.
"""

from dataclasses import replace

import numpy as np

from foldwise.arrays import Floats, Ints, highest, totals
from foldwise.canonical.form import Decisions, Form
from foldwise.canonical.terms import NONE, Terms
from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.rounds.corners import binding_corners
from foldwise.rule_programs.rounds.outcomes import hard_outcomes, solve_on, without_repeats
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.rule_programs.rounds.running import Rounds
from foldwise.session.records import Conflict

_REAL = 2e-9
"""A smaller loosening, as a share of the size of a constraint's terms, may be mere rounding. This
is twice what the checks of a solution allow."""
_FEW = 8
"""Among up to so many outcomes that prove a conflict, each is tested for whether the proof needs
it. That takes one solve apiece."""


def find_conflict(rounds: Rounds, rules: Rules) -> None:
    """Set `rounds.conflict`, and prove the model infeasible if that can be done."""
    problem = rounds.problem
    form, origin = _loosened(problem)
    loose = problem.variant(form)
    (answer,) = rounds.workers.run([replace(loose.jobs(rules, ("primal",))[0], find_binding=True)])
    if answer.multipliers is None:
        return
    rounds.loosening.append(answer.upper)
    outcomes = hard_outcomes(loose, answer.multipliers.points, rules.enumerated, rounds.seed)
    if problem.space.sets:
        corners = binding_corners(loose, answer.multipliers, len(outcomes))
        outcomes = without_repeats(np.vstack([corners, outcomes]))
    names = _named(problem, loose, origin, answer.multipliers.weights)
    rounds.conflict = Conflict(names, outcomes[:1], proven=False)

    # A few outcomes say nothing about a mean, so those rows are left out.
    on_outcomes = replace(form, means=Terms.empty())

    def shown_by(some: Floats) -> bool:
        """Whether these outcomes alone need loosening. If so, they are recorded as the proof."""
        small, found = solve_on(rounds, on_outcomes, some)
        if found.lower <= max(_REAL, found.upper / 2) or found.multipliers is None:
            return False
        rounds.conflict = Conflict(
            _named(problem, small, origin, found.multipliers.weights), some, True
        )
        rounds.bounds.prove("infeasible")
        return True

    # Look for the fewest outcomes that prove the conflict: try one, then all, then halve them for
    # as long as the proof holds, and last drop them one at a time.
    if shown_by(outcomes[:1]) or not shown_by(outcomes):
        return
    while len(outcomes) > 2 and shown_by(half := outcomes[: (len(outcomes) + 1) // 2]):
        outcomes = half
    for row in reversed(range(len(outcomes) if len(outcomes) <= _FEW else 0)):
        if len(outcomes) > 1 and shown_by(fewer := np.delete(outcomes, row, axis=0)):
            outcomes = fewer


def _loosened(problem: Problem) -> tuple[Form, Ints]:
    """The form that minimises the loosening, and the model's row behind each of its rows."""
    form, space = problem.form, problem.space
    old, mirrored = form.decisions, np.flatnonzero(form.equal)
    rows = Terms.stack([form.rows, form.rows.rows(form.equal).times(-1.0)])
    sizes = np.abs(rows.value) * np.append(space.magnitude, 1.0)[rows.random]
    sizes *= np.append(problem.standard.unit, 1.0)[rows.decision] * ~rows.fixed
    scale = highest(rows.row, sizes, rows.size)
    amount, first = np.full(rows.size, old.size), np.zeros(1, dtype=np.int64)
    loosened = replace(
        form,
        decisions=Decisions(
            old.names.extended("loosening"),
            np.append(old.stage, 0),
            np.append(old.lower, 0.0),
            np.append(old.upper, np.inf),
            np.append(old.integer, False),
        ),
        rows=rows.plus(np.arange(rows.size), amount, np.where(scale > 0, scale, 1.0)),
        equal=np.zeros(rows.size, dtype=bool),
        row_names=form.row_names.extended("an equality", (len(mirrored),)),
        cost=Terms.empty(1).plus(first, first + old.size, 1.0),
        squares=Terms.empty(),
        risks=(),
        nested=None,
    )
    return loosened, np.concatenate([np.arange(form.rows.size), mirrored])


def _named(problem: Problem, loose: Problem, origin: Ints, weights: Floats) -> tuple[str, ...]:
    """The constraints, bounds and integer decisions that carry weight, in the user's names."""
    form, inequalities = problem.form, loose.standard.inequalities
    names, heavy = form.decisions.names, weights > 1e-5 * weights.max(initial=0.0)
    is_row = heavy & (inequalities.origin != NONE)
    by_row = totals(origin[inequalities.origin[is_row]], weights[is_row], form.rows.size)
    rows = np.argsort(-by_row, kind="stable")[: np.count_nonzero(by_row)]
    result = [form.row_names.label(row) for row in rows]
    for number in np.flatnonzero(heavy & ~is_row & (inequalities.variable < names.size)):
        variable = inequalities.variable[number]
        bound = (
            (">=", form.decisions.lower)
            if inequalities.sign[number] > 0
            else ("<=", form.decisions.upper)
        )
        result.append(f"{names.label(variable)} {bound[0]} {bound[1][variable]:g}")
    held = np.unique(form.rows.decision[by_row[form.rows.row] > 0])
    whole = held[np.append(form.decisions.integer, False)[held]]
    return (*result, *(f"{names.label(variable)} is integer" for variable in whole))
