"""Folds whose moments can only be sampled. What they give is an estimate, and is kept apart."""

import math
from dataclasses import replace

import numpy as np

from foldwise.canonical.directions import Knots
from foldwise.errors import UnsupportedError
from foldwise.rule_programs.rounds.planning import first_rules, max_vertices
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.rule_programs.rounds.running import Rounds
from foldwise.session.bounds import Bounds
from foldwise.session.progress import Progress
from foldwise.session.records import Estimated
from foldwise.session.request import Options
from foldwise.session.session import Session

_SAMPLES, _STUDENT = 4, 3.182
"""Independent samples, and Student's 97.5% quantile for so many."""


def exact_knots(problem: Problem, knots: Knots, options: Options) -> Knots:
    """The breakpoints, less the folds of each block whose moments cannot be had exactly."""
    space, vertices = problem.space, max_vertices(problem, options.hull)
    # A lifter that may sample refuses no block, so it tells which directions share one.
    sampled = Problem(problem.model, sample_seed=options.seed).lifter(vertices)
    kept = dict(knots)
    for block in sampled.blocks(problem.varying, knots):
        block_knots = {
            direction: knots[direction]
            for direction in block.ramps.directions
            if direction in knots
        }
        try:
            problem.lifter(vertices).blocks(
                np.unique(space.source_of[block.entries]).tolist(), block_knots
            )
        except UnsupportedError:
            kept = {
                direction: at
                for direction, at in kept.items()
                if direction not in block_knots or len(direction.entries) == 1
            }
    return kept


def estimated(session: Session) -> Estimated:
    """The mean values of both sides over independent samples of the moments."""
    values, policy = [], None
    # Each seed of the user has its own run of sample seeds, so two seeds share no sample.
    first_seed = _SAMPLES * int(session.request.seed)
    for seed in range(first_seed, first_seed + _SAMPLES):
        problem, bounds = Problem(session.model, sample_seed=seed), Bounds(session.form.sign, 0.0)
        trial = Rounds(replace(session, bounds=bounds, progress=Progress(False)), problem)
        rules = first_rules(problem, session.request.knots, session.request, [])
        trial.run(rules, problem.jobs(rules))
        values.append(bounds.as_user())
        if policy is None and bounds.policy is not None and not bounds.proven:
            # A saved policy states bounds, and these must be guaranteed ones.
            policy = bounds.policy(-math.inf, math.inf)
    sides = np.array(values).T
    deviations = [side.std(ddof=1) for side in sides if np.isfinite(side).all()]
    error = _STUDENT * max(deviations, default=math.inf) / math.sqrt(_SAMPLES)
    return Estimated(float(sides[0].mean()), float(sides[1].mean()), float(error), policy)
