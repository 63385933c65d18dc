"""From a finished search to its result."""

import math
import warnings

import numpy as np

from foldwise.arrays import Bools
from foldwise.errors import FoldwiseWarning, SolverError
from foldwise.partitions.rules import Rules
from foldwise.policies.policy import Policy
from foldwise.result import Result, Status
from foldwise.rounds.choice import Choice
from foldwise.rounds.problem import Problem
from foldwise.rounds.running import Rounds
from foldwise.solving.options import EXTENSIVE, RULES


def summarise(rounds: Rounds, finished: bool) -> Result:
    """`finished` says whether the search did all that was asked of it."""
    problem, bounds = rounds.problem, rounds.bounds
    status = _status(rounds, finished)
    rules = bounds.policy_rules or bounds.lower_rules or (rounds.last and rounds.last.rules)
    lower, upper = bounds.as_user()
    if rules:
        rounds.notes += _caveats(problem, rules)
    whole_tree = any(
        used and used.enumerated and set(used.enumerated) == set(problem.varying)
        for used in (rules, bounds.lower_rules)
    )
    return Result(
        status=status,
        lower=lower,
        upper=upper,
        policy=policy_of(rounds, (lower, upper)),
        route=EXTENSIVE if whole_tree else RULES,
        rules=Choice(problem.space, rules, bounds.lower_rules) if rules else None,
        history=tuple(bounds.history),
        notes=tuple(rounds.notes),
        sizes=rounds.sizes,
        estimated=rounds.estimated,
        seconds=bounds.seconds,
        _form=problem.form,
        _shares=rounds.shares,
        _conflict=rounds.conflict,
    )


def policy_of(rounds: Rounds, stated: tuple[float, float]) -> Policy | None:
    """The best policy that a search has found, with the bounds that it is to state."""
    bounds = rounds.bounds
    if bounds.table is None or bounds.policy_rules is None or bounds.proven:
        return None
    lower, upper = stated
    between = _feasible_between(rounds.problem, bounds.policy_rules)
    return Policy._build(
        rounds.problem.form, bounds.table, between=between, lower=lower, upper=upper
    )


def _status(rounds: Rounds, finished: bool) -> Status:
    bounds, last = rounds.bounds, rounds.last
    if bounds.proven:
        return bounds.proven
    if last is not None and last.failures and not bounds.within(0.0):
        failure = min(last.failures, key=lambda answer: answer.side != "primal")
        side = "the policy" if failure.side == "primal" else "the bound on the other side"
        text = f"The solver failed on the program for {side} ({failure.detail})."
        if bounds.table is None and bounds.lower == -math.inf:
            raise SolverError(f"{text} Try fewer breakpoints, and numbers of more like size.")
        rounds.notes.append(f"{text} The bounds hold, but may be weaker than the rules allow.")
        warnings.warn(rounds.notes[-1], FoldwiseWarning, stacklevel=5)
        return "limit"
    if bounds.table is None and last is not None and last.no_policy:
        return "no_policy"
    return "solved" if finished and bounds.table is not None else "limit"


def _caveats(problem: Problem, rules: Rules) -> list[str]:
    side = "lower" if problem.form.sign > 0 else "upper"
    notes = []
    if not problem.independent(rules):
        name = problem.source_name(min(set(problem.dependent) - set(rules.enumerated)))
        notes.append(
            f'The joint law of "{name}" is spread over several stages, so rules give no {side} '
            "bound. Build it from independent shocks, or use a tree small enough to solve whole."
        )
    elif any(rules.spanning.values()):
        notes.append(f"History folds improve the policy only; the {side} bound leaves them out.")
    return notes


def _feasible_between(problem: Problem, rules: Rules) -> Bools:
    """The scalar finite sources whose hull is that of the whole interval."""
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
