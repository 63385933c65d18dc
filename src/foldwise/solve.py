"""`Model.solve`, from the canonical form to the result."""

import math
import time
import warnings
from collections.abc import Sequence
from typing import Any

from foldwise import deadline
from foldwise.canonical.directions import FoldRequest
from foldwise.canonical.form import Form
from foldwise.canonical.means import with_moments
from foldwise.canonical.paths import unlisted, with_paths_listed
from foldwise.canonical.refusals import has_stages
from foldwise.canonical.scaling import lopsided_rows
from foldwise.errors import FoldwiseWarning, ModelError, UnsupportedError
from foldwise.fileio.warning import warn
from foldwise.lifting.request import resolve
from foldwise.methods.decision_rules.method import DecisionRules
from foldwise.methods.extensive_form import ExtensiveForm
from foldwise.methods.sddp.method import Sddp
from foldwise.result import Result
from foldwise.rounds.problem import Problem
from foldwise.solving.bounds import Bounds
from foldwise.solving.choice import Choice
from foldwise.solving.method import CutShort, Method
from foldwise.solving.options import EXTENSIVE, RULES, SDDP, Options, require_one_of
from foldwise.solving.progress import Progress
from foldwise.solving.session import Session
from foldwise.solving.sharing import share_out
from foldwise.summary import summarise
from foldwise.workers import Pool

METHODS: tuple[type[Method], ...] = (ExtensiveForm, DecisionRules, Sddp)
"""Every way to solve a model. They are asked for their first steps in this order."""
_FEW_PATHS = 5_000
"""A Markov chain with more paths gets a tree only if it cannot go stage by stage."""


def solve(
    form: Form,
    breakpoints: Any,
    folds: Sequence[FoldRequest],
    chosen: Choice | None,
    options: Options,
    started: float,
) -> Result:
    """Search until the gap is met, the work is done, the deadline passes or Ctrl-C is pressed."""
    require_one_of("route", options.route, (None, *(method.route for method in METHODS)))
    if options.gap is not None and options.gap >= 1:
        warn(
            f"gap={options.gap:g} is a gap of {options.gap:.0%}, which almost any bounds meet. "
            f"For {options.gap:g}%, write gap={options.gap / 100:g}."
        )
    hinted = breakpoints is not None or bool(folds)
    if chosen is not None:
        _check_choice(chosen, form, hinted)
        chosen = None if chosen._stopgap and options.gap is not None else chosen
    limit = options.time_limit
    with (
        deadline.allow(None if limit is None else started + limit - time.monotonic()),
        Progress(options.progress) as progress,
        Pool(options.processes, progress.show, executor=options.executor) as pool,
    ):
        form = with_moments(form, always=bool(folds))
        staged = not hinted and options.route in (None, SDDP)
        if chosen is not None and not chosen._stopgap:
            staged = chosen._has(SDDP)
        form = _with_trees(form, staged)
        session = Session(form, options, Bounds(form.sign, started), pool, progress)
        session.hinted, session.chosen = hinted or chosen is not None, chosen
        if chosen is not None and chosen._sampled and options.confidence is None:
            session.hinted, session.chosen = False, None
            session.notes.append(
                "The rules that were given came from sampling, and play no part in guaranteed "
                "bounds. Give confidence=0.95 with them to sample again."
            )
        methods = [method(session) for method in METHODS]
        try:
            session.knots = resolve(form.space, breakpoints, list(folds))
            _warn_of_scaling(session.shared(Problem))
            reasons = _search(session, methods)
            conclusions = [method.conclude() for method in methods]
        except (deadline.OutOfTime, KeyboardInterrupt) as stop:
            if isinstance(stop, deadline.OutOfTime):
                reasons = [] if session.met else [CutShort("The time limit was reached.")]
            elif options.processes == 1:
                raise  # The caller runs its own loop or pool, and means to stop that.
            else:
                reasons = [CutShort("The solve was interrupted.")]
            with deadline.allow(0):
                conclusions = [method.conclude() for method in methods]
    session.notes += pool.notes
    return summarise(session, conclusions, reasons)


def _with_trees(form: Form, staged: bool) -> Form:
    """With the paths of its chains listed, if they are few or it may not go stage by stage."""
    if not unlisted(form.space):
        return form
    with deadline.allow(None):
        return with_paths_listed(form, _FEW_PATHS if staged and has_stages(form) else math.inf)


def _search(session: Session, methods: list[Method]) -> list[str]:
    """Run the methods that are wanted, and return why they stopped short."""
    route, chosen = session.options.route, session.chosen
    wanted = [each for each in methods if (each.route == route if route else each.accepts())]
    try:
        return share_out(session, wanted)
    except UnsupportedError:
        if route or chosen is None:
            raise
        if not chosen._stopgap and (chosen._has(RULES) or chosen._has(EXTENSIVE)):
            raise
    session.notes.append("The model has changed too much for the rules that were given.")
    session.chosen, session.hinted = None, False
    return _search(session, methods)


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
