"""From what the user asked for to the first rules."""

import math

import numpy as np

from foldwise.canonical.directions import Knots
from foldwise.errors import UnsupportedError
from foldwise.partitions.rules import Rules
from foldwise.rounds.problem import Problem
from foldwise.solving.options import EXTENSIVE, RULES, Options

_SMALL_TREE = 2_000_000
"""Nonzeros up to which a tree serves what rules can take only in part."""
_HULL_BUDGET, _MOST_VERTICES = 20_000, 20_000
"""An exact hull costs a row for each vertex and condition. It is cheap up to this many."""


def extensive(problem: Problem) -> Rules:
    """The rules of the extensive form."""
    return Rules.unsplit(problem.space, {}, problem.varying)


def first_rules(problem: Problem, knots: Knots, options: Options, notes: list[str]) -> Rules:
    """Rules with these breakpoints, or a tree over whatever they cannot take."""
    if options.route == EXTENSIVE:
        _require_tree(problem)
        return extensive(problem)
    enumerated, small = problem.required, _SMALL_TREE * (options.route != RULES)
    reasons = {
        "a random value multiplies an adaptive decision": bool(enumerated),
        "the stages depend on each other": bool(problem.dependent),
        "some adaptive decisions are integer": problem.adaptive_integers,
    }
    reason = next((text for text, holds in reasons.items() if holds), None)
    if reason and problem.tree_nonzeros(problem.varying) <= small:
        notes.append(f"The extensive form was solved, because {reason}.")
        return extensive(problem)
    with_dependent = tuple(sorted({*enumerated, *problem.dependent}))
    if problem.tree_nonzeros(with_dependent) <= small / 20:
        enumerated = with_dependent
    if enumerated:
        names = ", ".join(dict.fromkeys(f'"{problem.source_name(s)}"' for s in enumerated))
        notes.append(f"Each outcome of {names} has rules of its own, because {reason}.")
    return Rules.unsplit(problem.space, knots, enumerated, max_vertices(problem, options.hull))


def max_vertices(problem: Problem, hull: str | None) -> int:
    """How many vertices an exact hull may have."""
    if hull is not None:
        return 0 if hull == "outer" else _MOST_VERTICES
    standard = problem.standard
    inequalities = int((standard.level[standard.inequalities.variable] > 0).sum())
    return max(math.ceil(_HULL_BUDGET / max(inequalities, 1)), 32)


def _require_tree(problem: Problem) -> None:
    continuous = np.flatnonzero(~problem.finite)
    if len(continuous):
        raise UnsupportedError(
            f'The extensive form needs discrete laws, and "{problem.source_name(continuous[0])}" '
            f'is continuous. Give it a fw.Discrete law, or leave out route="{EXTENSIVE}".'
        )
    problem.check_tree(problem.varying)
