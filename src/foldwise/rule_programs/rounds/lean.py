"""Lean rules: affine rules in which a decision depends on a random value only where that pays.

They give a policy in a small part of the time of full affine rules, but no lower bound. A variable
that follows a random value uses up slack in its bounds. Each round takes the cost of that slack
from the multipliers of the round before, and `responses.py` adds the dependences that are cheapest.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from scipy import sparse

from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.rounds.responses import Responses, first_slack_costs
from foldwise.rule_programs.rounds.running import Rounds

_FLOOR = 1e-3
"""Slack whose multiplier is zero still costs this share of the mean, since it may bind once it is
used."""
_CONFLICT = 100.0
"""If the rules hold no policy, the slack that is most to blame gets so many times dearer."""
_GAIN, _PATIENCE, _MOST_TRIES = 0.02, 2, 5
"""A round is idle if it closes less than the first share of the gap. The others are how many idle
rounds in a row end the search: with a policy in hand, and with none."""


def lean_rounds(rounds: Rounds, max_vertices: int, allowance: float) -> Iterator[float]:
    """Run rounds for as long as they gain, and their work stays within the `allowance`.

    The first round is always run. Before each later one, its likely work is yielded.
    """
    problem, space = rounds.problem, rounds.problem.space
    responses = Responses(problem.standard, space)
    slack_costs = first_slack_costs(problem.standard, space)
    smoothed = None  # A running average of the multipliers, over the rounds that found a policy.
    dependence = sparse.csr_array((space.size, problem.standard.size))
    began, idle, affine = rounds.work, 0, Rules.unsplit(space, {}, (), max_vertices)
    for count in itertools.count(1):
        if problem.in_rows:
            added = responses.dependence(slack_costs, all_at_once=smoothed is None)
            dependence = dependence + added
        rules = replace(affine, dependence=dependence, lean_rounds=count)
        (job,), before = problem.jobs(rules), rounds.upper
        if rounds.work > began and job.work > began + allowance - rounds.work:
            return
        rounds.work += responses.work
        done = rounds.run(rules, [replace(job, tentative=smoothed is None)])
        values = done.answers["primal"].slack_values
        if not problem.in_rows or values is None or not values.any() or rounds.bounds.proven:
            return
        if rounds.upper == math.inf:
            slack_costs = slack_costs * (1 + _CONFLICT * values / values.max())
            idle += 1
        else:
            smoothed = values if smoothed is None else (smoothed + values) / 2
            slack_costs = smoothed + _FLOOR * smoothed.mean()
            gap = min(before - rounds.bounds.lower, abs(before))
            idle = idle + 1 if before - rounds.upper < _GAIN * gap else 0
        likely = 1.5 * job.work + responses.work
        patience = _PATIENCE if rounds.best else _MOST_TRIES
        if idle >= patience or likely > began + allowance - rounds.work:
            return
        yield likely
