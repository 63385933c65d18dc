"""Lower bounds for a model with sets, from a search for their hardest corners.

A policy for the whole set also serves any of its points, so the tree over some of them is a
relaxation. Points share a node for as long as they agree, so no decision looks ahead of what it
could know. The search only chooses points, and cannot make a bound wrong.
"""

from dataclasses import replace

import numpy as np

from foldwise.arrays import Floats
from foldwise.canonical.prepared import Prepared
from foldwise.canonical.space import Source, Space
from foldwise.distributions.parts import Outcomes, merged
from foldwise.errors import LimitError, UnsupportedError
from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.formulations.multipliers import Leaves, Multipliers
from foldwise.rule_programs.rounds.outcomes import extremes, solve_on, without_repeats
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.rule_programs.rounds.running import Round, Rounds

_TREE_NONZEROS, _WITH_INTEGERS, _WITH_ADAPTIVE_INTEGERS = 400_000, 12_000, 3_000
"""The largest tree of chosen points. Branch and bound solves it many times over."""
_BRANCHING = 10
"""With integers, each nonzero counts as this much work."""
_FIRST = 8
"""The points of the first tree. They are often enough, and then no large tree is solved."""
_STEPS, _PATIENCE, _WORK = 12, 3, 600_000
"""Limits on one search: its steps, those in a row that gain nothing, and its nonzeros."""
_FRESH = 48
"""The fewest new points that a step tries, if there is room."""
_SPARE = 64
"""The most points that are kept though they add nothing to the bound as yet."""
_BESIDE_RULES = 12
"""The most points in a tree whose every node also has rules for ordinary distributions."""
_GAIN = 0.01
"""A step that closes less of the gap than this share gains nothing."""


def bound_by_corners(rounds: Rounds, done: Round) -> None:
    """Raise the lower bound, starting from the points in which the round's policy binds."""
    problem, bounds = rounds.problem, rounds.bounds
    if bounds.proven or bounds.within(0.0):
        return
    most = _most_points(problem) if problem.model.robust else _BESIDE_RULES
    multipliers = done.answers["primal"].multipliers
    found = [] if multipliers is None else [binding_corners(problem, multipliers, most)]
    points = without_repeats(np.vstack([*found, rounds.hardest]))[:most]
    if not problem.model.robust:
        _beside_distributions(rounds, done.rules, points)
        return
    cost = _BRANCHING if problem.standard.integer.any() else 1.0
    rng, idle, began = np.random.default_rng([int(rounds.work), rounds.seed]), 0, rounds.work
    points, untried = points[:_FIRST], points[_FIRST:]
    for _ in range(_STEPS):
        before, points = rounds.lower, np.vstack([points, _inner_points(problem.space)])
        tree, answer = solve_on(rounds, problem.plain, points, with_scenarios=True)
        rounds.work += cost * answer.shape[2]
        rounds.bounds.allow_for(answer.rounding, answer.zero)
        rounds.offer_lower(answer)
        if answer.leaves is None or not tree.varying:
            return
        # Keep the points that hold the optimum up, and try variations of them in the next step.
        weights = answer.leaves.weights
        order = np.argsort(-weights, kind="stable")
        heavy = order[: np.count_nonzero(weights > 1e-7 * weights.max())][: max(3 * most // 4, 1)]
        rounds.hardest = answer.leaves.points[heavy]
        idle = 0 if rounds.lower - before > _GAIN * (rounds.upper - before) else idle + 1
        spent = rounds.work - began > _WORK
        if not len(heavy) or idle > _PATIENCE or spent or bounds.within(rounds.tolerance / 1e3):
            return
        if len(untried):
            points, untried = np.vstack([points[:_FIRST], untried]), untried[:0]
            continue
        count = min(max(_FRESH, len(heavy)), most - len(heavy))
        parents = Leaves(*(field[heavy] for field in answer.leaves))
        # With several stages a point may matter only together with another one. So some points
        # that have no weight yet are kept too.
        spare = min(_SPARE * (len(problem.space.stages) > 1), most - len(heavy) - count)
        waiting = answer.leaves.points[rng.permutation(order[len(heavy) :])[:spare]]
        fresh = _variations(problem.space, parents, count, rng)
        points = np.vstack([rounds.hardest, waiting, fresh])


def binding_corners(problem: Problem, multipliers: Multipliers, most: int) -> Floats:
    """Points of the support, in which the weightiest inequalities bind.

    The multipliers give the mean of such points, which is taken apart into corners again.
    """
    space, found = problem.space, [np.zeros((0, problem.space.size))]
    for mean, up in zip(multipliers.points, multipliers.rises, strict=True):
        if (left := most - sum(map(len, found))) <= 0:
            break
        offsets = np.nan_to_num(mean - space.centre)
        # No single inequality may use up all the points that are left.
        found.append(_as_corners(space, up, np.maximum(up - offsets, 0.0), max(7 * left // 8, 1)))
    return without_repeats(np.vstack(found))


def _most_points(problem: Problem) -> int:
    """How many points the tree may have, within its limit on nonzeros."""
    each = problem.information.plain_nonzeros(np.ones(len(problem.space.stages) + 1))
    most = _WITH_INTEGERS if problem.standard.integer.any() else _TREE_NONZEROS
    return max(int((_WITH_ADAPTIVE_INTEGERS if problem.adaptive_integers else most) / each), _FIRST)


def _as_corners(space: Space, up: Floats, down: Floats, most: int) -> Floats:
    """Corners of the joint support whose mixture has a given mean.

    The mean lies `up - down` from the centre. Each source writes its part of it as a mixture of its
    own corners, and lays their weights end to end along the interval from 0 to 1. Each stretch of
    that interval then picks one corner of every source. The `most` longest stretches are returned.
    """
    mixes = []
    for number, source in enumerate(space.sources):
        part, entries = source.distribution, source.entries
        if number in space.sets:
            mixes.append(space.sets[number].corners(up[entries], down[entries], most))
        elif len(entries) == 1 and part.high > part.low:
            share = np.clip(
                ((space.centre + up - down)[entries] - part.low) / (part.high - part.low), 0, 1
            )
            mixes.append((np.array([part.high, part.low]), np.append(share, 1 - share)))
        else:
            towards = (up - down)[entries] / _widths(space)[entries] ** 2
            mixes.append(
                (extremes(part, towards[None] + 1e-9 / _widths(space)[entries]), np.ones(1))
            )
    ends = [np.cumsum(shares) / shares.sum() for _, shares in mixes]
    borders = np.unique(np.concatenate([[0.0], *ends]).round(5))
    widest = np.argsort(-np.diff(borders), kind="stable")[:most]
    middles = (borders[widest] + borders[widest + 1]) / 2
    points = np.empty((len(middles), space.size))
    for source, (corners, _), end in zip(space.sources, mixes, ends, strict=True):
        points[:, source.entries] = corners[np.searchsorted(end[:-1], middles)]
    return points


def _inner_points(space: Space) -> Floats:
    """Two points that differ in every entry, so that the tree's multipliers give a slope in each
    entry."""
    points = np.empty((2, space.size))
    for number, source in enumerate(space.sources):
        part, entries = source.distribution, source.entries
        if number in space.sets:
            points[:, entries] = [space.sets[number].drawn_in(end) for end in (part.low, part.high)]
        else:
            points[:, entries] = extremes(part, np.outer([-1.0, 1.0], 1 / _widths(space)[entries]))
    return points


def _variations(space: Space, parents: Leaves, count: int, rng: np.random.Generator) -> Floats:
    """New corners to try. Each agrees with one of the hard scenarios `parents` up to a random
    level, and from there on is the extreme point in a random direction."""
    widths, shares = _widths(space), np.sqrt(parents.weights)
    parent, other = rng.choice(len(shares), (2, count), p=shares / shares.sum())
    slopes, offsets = parents.slopes * widths, (parents.points - space.centre) / widths
    slopes /= np.maximum(np.abs(slopes).max(axis=1, keepdims=True), 1e-300)
    # The direction is one of four, plus noise: where the cost rises in this scenario, where it
    # rises in another, towards that other scenario, or away from this one.
    headings = np.array([slopes[parent], slopes[other], offsets[other], -offsets[parent]])
    heading = headings[rng.choice(len(headings), count, p=[0.4, 0.25, 0.25, 0.1]), np.arange(count)]
    noise = rng.choice([1e-3, 0.1, 0.4, 3.0], (count, 1)) * rng.normal(size=heading.shape)
    directions = (heading + noise) / widths
    kept = space.level <= rng.integers(len(space.stages), size=(count, 1))
    held = np.where(kept, parents.points[parent], np.nan)
    points = np.empty_like(held)
    for number, source in enumerate(space.sources):
        entries = source.entries
        if number in space.sets:
            points[:, entries] = space.sets[number].extremes(
                directions[:, entries], held[:, entries]
            )
        else:
            whole = kept[:, entries].all(axis=1, keepdims=True)
            moved = extremes(source.distribution, directions[:, entries])
            points[:, entries] = np.where(whole, held[:, entries], moved)
    return points


def _widths(space: Space) -> Floats:
    return np.where(space.high > space.low, space.high - space.low, 1.0)


def _beside_distributions(rounds: Rounds, rules: Rules, points: Floats) -> None:
    """Bound a model that has both sets and expectations, with its sets cut down to these points.

    Nothing that is averaged may depend on a set, so the probabilities given to the points play no
    part.
    """
    space, form = rounds.problem.space, rounds.problem.form
    points, entries = np.vstack([points, _inner_points(space)]), np.flatnonzero(space.in_set)
    others = [source for number, source in enumerate(space.sources) if number not in space.sets]
    chosen = Source(entries, merged(points[:, entries], np.ones(len(points))))
    relaxed = Problem(Prepared(replace(form, space=replace(space, sources=(*others, chosen)))))
    knots = {along: at for along, at in rules.knots.items() if along.entries[-1] < space.size}
    try:
        listed = {len(others), *relaxed.required, *relaxed.dependent}
        finite = all(isinstance(source.distribution, Outcomes) for source in others)
        if finite and relaxed.tree_nonzeros(relaxed.varying) <= _TREE_NONZEROS:
            listed = set(relaxed.varying)
        if not relaxed.finite[list(listed)].all():
            return
        relaxed_rules = Rules.unsplit(relaxed.space, knots, sorted(listed), rules.max_vertices)
        job = relaxed.jobs(relaxed_rules)[-1]
    except (LimitError, UnsupportedError):
        return
    (answer,) = rounds.workers.run([job])
    rounds.work += job.nonzeros
    rounds.bounds.allow_for(answer.rounding, answer.zero)
    rounds.offer_lower(answer)
