"""What a round offers with its bounds: their origin, and the policy."""

import numpy as np

from foldwise import deadline
from foldwise.arrays import Bools
from foldwise.policies.piecewise.table import RuleTable
from foldwise.policies.policy import Policy
from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.session.records import Origin
from foldwise.session.request import EXTENSIVE, RULES


def origin_of(problem: Problem, rules: Rules) -> Origin:
    """Where a bound came from, with the rules in a few words.

    Rules that enumerate every source count as the extensive form, whichever method ran them. "Lean
    affine" rules are affine ones in which each decision depends on only a few random values.
    """
    knots = [rules.spanning, *(cell.knots for cells in rules.cells for cell in cells)]
    bent = [(key, places) for of_cell in knots for key, places in of_cell.items() if places]
    counts = {
        "cell": len(rules.cells[-1]) if rules.is_split else 0,
        "fold": len({direction for direction, _ in bent if len(direction.entries) > 1}),
        "breakpoint": sum(len(places) for _, places in bent),
        "enumerated distribution": len(rules.enumerated),
    }
    parts = [f"{n:,} {noun}{'s' * (n != 1)}" for noun, n in counts.items() if n]
    whole = rules.enumerated and set(rules.enumerated) == set(problem.varying)
    text = ", ".join(parts) or ("lean affine" if rules.is_lean else "affine")
    return Origin(EXTENSIVE if whole else RULES, rules, text, first_bound=rules.is_lean)


def policy_of(
    problem: Problem, rules: Rules, table: RuleTable, lower: float, upper: float
) -> Policy:
    """The policy of some solved rules, with the bounds that it is to state."""
    with deadline.allow(None):
        between = _feasible_between(problem, rules)
    return Policy._build(problem.form, table, between=between, lower=lower, upper=upper)


def _feasible_between(problem: Problem, rules: Rules) -> Bools:
    """For each source, whether the policy is also feasible between its outcomes.

    That holds for a finite scalar whose lifted hull is the same as that of its whole interval.
    """
    space = problem.space
    between = np.zeros(len(space.sources), dtype=bool)
    if rules.is_split or not problem.finite.any():
        return between
    for block in (block for cells in problem.blocks(rules) for block in cells[0]):
        source = space.source_of[block.entries[0]]
        between[source] = (
            problem.finite[source]
            and len(block.entries) == 1
            and block.vertices is None
            and block.dependencies.shape[1] == 1
            and block.size == len(block.ramps.start) + 1
            and all(direction.entries[0] < space.size for direction in block.ramps.directions)
        )
    return between
