"""The lifting behind some rules, for users to look at."""

from collections.abc import Sequence
from typing import Any

from foldwise.canonical.directions import FoldRequest
from foldwise.canonical.form import Form
from foldwise.canonical.means import with_moments
from foldwise.canonical.paths import require_listed, unlisted, with_paths_listed
from foldwise.canonical.prepared import Prepared
from foldwise.errors import UnsupportedError
from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.lifting.lifter import Lifter
from foldwise.rule_programs.lifting.public import Lifting
from foldwise.rule_programs.lifting.request import resolve
from foldwise.rule_programs.rounds.planning import max_vertices
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.session.choice import Choice
from foldwise.session.request import Options


def lifting_for(
    form: Form, breakpoints: Any, folds: Sequence[FoldRequest], hull: str | None
) -> Lifting:
    """The lifting that a solve with these arguments would use."""
    form = _with_probabilities(with_paths_listed(form))
    require_listed(form.space)
    knots = resolve(form.space, breakpoints, list(folds))
    vertices = max_vertices(Problem(Prepared(form)), Options(hull=hull).hull)
    return _lifting(form, Rules.unsplit(form.space, knots, (), vertices))


def lifting_of(form: Form, chosen: Choice | None) -> Lifting:
    """The lifting of a result's policy."""
    rules = None if chosen is None else chosen._settings(Rules)[0]
    if rules is None or rules.is_split or rules.enumerated or unlisted(form.space):
        raise UnsupportedError(
            f"This result has no single lifting ({chosen or 'it has no rules'}). Use "
            "model.lifting(breakpoints=...) for a lifting, or policy.describe(name) for a rule."
        )
    return _lifting(_with_probabilities(form), rules)


def _with_probabilities(form: Form) -> Form:
    form = with_moments(form, always=True)
    for part in form.space.sets.values():
        raise UnsupportedError(
            f'A lifting comes with its moments, and "{part.name}" {part.lack}. '
            "Use policy.describe(name) to see a rule."
        )
    return form


def _lifting(form: Form, rules: Rules) -> Lifting:
    space = form.space
    lifter = Lifter(space, max_vertices=rules.max_vertices)
    return Lifting(space, lifter.blocks(range(len(space.sources)), rules.knots), form.observables)
