"""`Model.solve`, from the canonical form to the result."""

import math
import time
import warnings
from collections.abc import Sequence
from typing import Any

from foldwise import deadline
from foldwise.canonical.directions import FoldRequest, Knots
from foldwise.canonical.form import Form
from foldwise.canonical.scaling import lopsided_rows
from foldwise.errors import FoldwiseWarning, ModelError
from foldwise.lifting.request import resolve
from foldwise.methods.decision_rules.refinement.shares import gap_shares
from foldwise.result import Result
from foldwise.rounds.choice import Choice
from foldwise.rounds.fixed import solve_fixed
from foldwise.rounds.planning import first_rules
from foldwise.rounds.problem import Problem
from foldwise.rounds.running import Rounds
from foldwise.rounds.workers import Workers
from foldwise.solving.options import EXTENSIVE, Options
from foldwise.solving.progress import Progress
from foldwise.summary import summarise


def solve(
    form: Form,
    breakpoints: Any,
    folds: Sequence[FoldRequest],
    chosen: Choice | None,
    options: Options,
    started: float,
) -> Result:
    """Search until the goal is met, the work is done, the deadline passes or Ctrl-C is pressed."""
    if chosen is not None:
        _check_choice(chosen, form, breakpoints is not None or bool(folds))
    fixed = options.gap is None and (breakpoints is not None or bool(folds) or chosen is not None)
    problem = Problem(form)
    limit = options.time_limit
    with (
        deadline.allow(None if limit is None else started + limit - time.monotonic()),
        Progress(options.progress) as progress,
        Workers(options.processes, progress.show) as pool,
    ):
        rounds = Rounds(problem, pool, progress, started)
        try:
            knots = resolve(form.space, breakpoints, list(folds))
            _warn_of_scaling(problem)
            if options.moments == "sampled":
                finished = _with_sampling(rounds, knots, chosen, options, fixed)
            else:
                finished = _search(rounds, knots, chosen, options, fixed)
            if rounds.last is not None and not rounds.bounds.within(0.0):
                rounds.shares = gap_shares(problem, rounds.last)
        except deadline.OutOfTime:
            finished = not fixed and rounds.bounds.within(options.goal)
            rounds.notes += [] if finished else ["The time limit was reached."]
        except KeyboardInterrupt:
            if options.processes == 1:
                raise  # The caller runs its own loop or pool, and means to stop that.
            finished = False
            rounds.notes.append("The solve was interrupted.")
    return summarise(rounds, finished)


def _search(
    rounds: Rounds, knots: Knots, chosen: Choice | None, options: Options, fixed: bool
) -> bool:
    """Whether the search did all that was asked."""
    problem = rounds.problem
    if chosen is None or options.route == EXTENSIVE:
        rules, lower_rules = first_rules(problem, knots, options, rounds.notes), None
    else:
        rules, lower_rules = chosen._policy, chosen._lower
    if fixed or options.route == EXTENSIVE:
        solve_fixed(rounds, rules, lower_rules)
        return True
    from foldwise.methods.decision_rules.refinement.loop import refine

    return refine(rounds, rules, lower_rules, options)


def _with_sampling(
    rounds: Rounds, knots: Knots, chosen: Choice | None, options: Options, fixed: bool
) -> bool:
    """Bound with the folds whose moments are exact, and then estimate with all of them."""
    from foldwise.methods.decision_rules.sampled import estimated, exact_knots

    exact = exact_knots(rounds.problem, knots, options)
    finished = _search(rounds, exact, chosen, options, fixed)
    if len(exact) < len(knots) and not rounds.bounds.proven:
        rounds.notes.append("The guaranteed bounds leave out the folds whose moments are sampled.")
        rounds.estimated = estimated(rounds, knots, options)
    return finished


def _check_choice(chosen: Choice, form: Form, with_others: bool) -> None:
    if not isinstance(chosen, Choice):
        raise ModelError("rules= takes the `rules` of an earlier result. Use breakpoints= here.")
    if with_others:
        raise ModelError("rules= already holds breakpoints and folds. Leave the others out.")
    chosen._check(form.space)


def _warn_of_scaling(problem: Problem) -> None:
    rows = lopsided_rows(problem.standard, problem.space)
    if rows:
        worst = max(rows, key=rows.__getitem__)
        others = f" (and {len(rows) - 1} more)" if len(rows) > 1 else ""
        warnings.warn(
            f"Bad scaling in {problem.row_name(worst)}{others}: its coefficients "
            f"span {math.log10(rows[worst]):.0f} orders of magnitude. Drop its negligible terms, "
            "or measure its decisions in other units.",
            FoldwiseWarning,
            stacklevel=4,
        )
