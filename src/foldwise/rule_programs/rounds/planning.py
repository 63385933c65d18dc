"""From what the user asked for to the first rules."""

import math

import numpy as np

from foldwise.canonical.directions import Knots
from foldwise.canonical.paths import require_listed, unlisted
from foldwise.errors import ModelError, UnsupportedError
from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.lifting.lifter import EmptyCell
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.session.choice import MISFIT
from foldwise.session.request import EXTENSIVE, RULES, Options

_SMALL_TREE = 2_000_000
"""For a model with an `obstacle`, an extensive form of up to so many nonzeros replaces rules. A
larger one would be slow, and rules would give bounds sooner."""
_HULL_BUDGET, _MOST_VERTICES = 20_000, 20_000
"""An exact hull costs a row for each vertex and inequality. The first is the most such rows by
default. The second is the most vertices when the user asks for exact hulls."""


def extensive(problem: Problem) -> Rules:
    """The rules of the extensive form."""
    return Rules.unsplit(problem.space, {}, problem.varying)


def obstacle(problem: Problem) -> str | None:
    """What keeps decision rules from closing this model's gap without a tree, if anything."""
    reasons = {
        "a random value multiplies an adaptive decision": bool(problem.required),
        "the stages depend on each other": bool(problem.dependent),
        "some adaptive decisions are integer": problem.adaptive_integers,
    }
    return next((text for text, holds in reasons.items() if holds), None)


def tree_replaces_rules(problem: Problem, options: Options) -> bool:
    """Whether a tree that is small enough should serve in place of any rules."""
    if options.route == RULES or problem.tree_nonzeros(problem.varying) > _SMALL_TREE:
        return False
    return obstacle(problem) is not None


def rules_stand_by(problem: Problem, options: Options) -> bool:
    """Whether rules should run beside a tree that replaces them, as the time may end first."""
    if options.time_limit is None:
        return False
    return len(first_rules(problem, {}, options, []).enumerated) < len(problem.varying)


def can_be_lean(problem: Problem) -> bool:
    """Whether the model can have lean rules, in which a decision depends on few random values.

    They are not for a model with sets, which has local rules instead. Nor can they take a long
    Markov chain in a constraint, or a random coefficient of an adaptive decision: both need a tree.
    """
    space = problem.space
    if space.sets or not problem.varying or not set(unlisted(space)).isdisjoint(problem.in_rows):
        return False
    return not problem.products.size


def first_rules(problem: Problem, knots: Knots, options: Options, notes: list[str]) -> Rules:
    """Rules with these breakpoints. Sources that cannot be lifted are enumerated, and a note says
    so."""
    require_listed(problem.space)
    enumerated = problem.required
    with_dependent = tuple(sorted({*enumerated, *problem.dependent}))
    if options.route != RULES and problem.tree_nonzeros(with_dependent) <= _SMALL_TREE / 20:
        enumerated = with_dependent
    if enumerated:
        names = ", ".join(dict.fromkeys(f'"{problem.source_name(s)}"' for s in enumerated))
        notes.append(f"Each outcome of {names} has rules of its own, because {obstacle(problem)}.")
    return Rules.unsplit(problem.space, knots, enumerated, max_vertices(problem, options.hull))


def reused_rules(problem: Problem, rules: Rules, options: Options, notes: list[str]) -> Rules:
    """The rules of an earlier solve, checked and completed for this model as `first_rules` are."""
    if not set(problem.required) <= set(rules.enumerated):
        notes.append(f"The rules that were given had to change, because {obstacle(problem)}.")
        return first_rules(problem, {} if rules.is_split else rules.knots, options, notes)
    try:
        problem.blocks(rules)
    except EmptyCell:
        raise ModelError(MISFIT) from None
    return rules


def max_vertices(problem: Problem, hull: str | None) -> int:
    """How many vertices an exact hull may have."""
    if hull is not None:
        return 0 if hull == "outer" else _MOST_VERTICES
    standard = problem.standard
    inequalities = int((standard.level[standard.inequalities.variable] > 0).sum())
    return max(math.ceil(_HULL_BUDGET / max(inequalities, 1)), 32)


def require_tree(problem: Problem) -> None:
    """Refuse a model that has no extensive form within the limits."""
    require_listed(problem.space)
    continuous = np.flatnonzero(~problem.finite)
    for part in problem.space.sets.values():
        raise UnsupportedError(
            f'The extensive form needs discrete distributions, and "{part.name}" {part.lack}. '
            f'Leave out route="{EXTENSIVE}".'
        )
    if len(continuous):
        raise UnsupportedError(
            f"The extensive form needs discrete distributions, and "
            f'"{problem.source_name(continuous[0])}" is continuous. Give it a fw.Discrete '
            f'distribution, or leave out route="{EXTENSIVE}".'
        )
    problem.check_tree(problem.varying)
