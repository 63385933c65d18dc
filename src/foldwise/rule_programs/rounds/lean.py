"""Lean rules: affine rules in which a decision sees a random value only where that pays.

They give a policy in a small part of the time of full affine rules. Each round prices the
variables' room by the last one's multipliers, and lets more variables see.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from scipy import sparse

from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.rounds.running import Rounds
from foldwise.rule_programs.rounds.sight import Responses, first_prices

_FLOOR = 1e-3
"""Room that is worth nothing now is priced at this share of the mean, since using it may bind."""
_CONFLICT = 100.0
"""Where the rules hold no policy, the room that is most in the way gets so many times dearer."""
_GAIN, _PATIENCE, _MOST_TRIES = 0.02, 2, 5
"""The share of the gap that a round must close, and how many rounds in a row may fail to: with a
policy in hand, and with none."""


def lean_rounds(rounds: Rounds, max_vertices: int, allowance: float) -> Iterator[float]:
    """Run rounds while they gain. The likely work of each but the first is yielded before it.

    Only the first is run whatever the allowance for them all.
    """
    problem, space = rounds.problem, rounds.problem.space
    responses = Responses(problem.standard, space)
    prices, paid = first_prices(problem.standard, space), None
    sight = sparse.csr_array((space.size, problem.standard.size))
    began, idle, plain = rounds.work, 0, Rules.unsplit(space, {}, (), max_vertices)
    for count in itertools.count(1):
        if problem.in_rows:
            sight = sight + responses.sight(prices, every=paid is None)
        rules = replace(plain, sight=sight, lean_rounds=count)
        (job,), before = problem.jobs(rules), rounds.upper
        if rounds.work > began and job.work > began + allowance - rounds.work:
            return
        rounds.work += responses.work
        worth = rounds.run(rules, [replace(job, tentative=paid is None)]).answers["primal"].room
        if not problem.in_rows or worth is None or not worth.any() or rounds.bounds.proven:
            return
        if rounds.upper == math.inf:
            prices, idle = prices * (1 + _CONFLICT * worth / worth.max()), idle + 1
        else:
            paid = worth if paid is None else (paid + worth) / 2
            prices = paid + _FLOOR * paid.mean()
            gap = min(before - rounds.bounds.lower, abs(before))
            idle = idle + 1 if before - rounds.upper < _GAIN * gap else 0
        likely = 1.5 * job.work + responses.work
        patience = _PATIENCE if rounds.best else _MOST_TRIES
        if idle >= patience or likely > began + allowance - rounds.work:
            return
        yield likely
