"""The forward pass: follow the cuts' decisions along some paths, to find states that deserve work.

Nothing here is checked, since a cut or a point may be made at any state at all.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays import Bools, Floats, Ints, distinct
from foldwise.decomposition.outcomes.stage_outcomes import Listing
from foldwise.decomposition.parallel import Task, TaskRunner
from foldwise.decomposition.work import work_of
from foldwise.lp.persistent import Claims, PersistentProgram
from foldwise.lp.variants import Variants
from foldwise.methods.sddp import settings
from foldwise.methods.sddp.sampling_scheme import SamplingScheme, chosen_tries
from foldwise.methods.sddp.value_function import ValueFunctions
from foldwise.stages.subproblem import Subproblem


class Visits(NamedTuple):
    """Where the paths entered one stage, one path a row."""

    states: Floats
    nodes: Ints
    """The node of the lattice that each path came from."""
    taken: Floats | None = None
    """Each incoming state, followed by the outcome that its path took. The last stage has none."""


class Trajectories(NamedTuple):
    visits: dict[int, Visits]
    """By stage."""
    left_box: bool
    """Whether some subproblem had no optimum until its outgoing state was held within the box."""


class _ForwardStage(NamedTuple):
    """What a task of the forward pass needs to know of one stage."""

    outer: Subproblem
    inner: Subproblem | None
    width: int
    """The number of the stage's own columns. The cost of the others is the cost to go."""
    scheme: SamplingScheme
    has_cuts: Bools
    """By node of the next stage. Without a cut at each there is no bound, however unlikely it
    is."""
    box: Floats


def forward_pass(
    values: ValueFunctions,
    runner: TaskRunner,
    starts: Floats,
    paths: int,
    with_points: bool,
    seed: Sequence[int],
) -> Trajectories:
    """Follow so many paths, which take turns among the `starts` as the state that enters stage 1.

    `with_points` says that inner points will be made at the states too.
    """
    graph = values.graph
    first_visits = Visits(starts, np.zeros(len(starts), dtype=np.int64))
    # No state leaves the last stage, so it need not be solved.
    stages = [_forward_stage(values, stage, with_points) for stage in graph.random_stages[:-1]]
    if not stages:
        return Trajectories({1: first_visits}, False)
    work_of_a_path = sum(work_of(stage.outer, solves_of_a_path(with_points)) for stage in stages)
    most = settings.PATHS_IN_A_TASK * (1 if with_points else settings.TRIES_WITH_POINTS)
    task_count = min(paths, 2 * math.ceil(paths / (2 * most)))
    groups = np.array_split(starts[np.arange(paths) % len(starts)], task_count)
    answers = runner.run(
        [
            Task(_follow_paths, (stages, group, (*seed, n)), work_of_a_path * (len(group) + 2))
            for n, group in enumerate(groups, start=1)
        ]
    )
    visits = {1: first_visits}
    by_stage = zip(*(steps for steps, _ in answers), strict=True)
    for stage, of_tasks in enumerate(by_stage, start=1):
        taken, reached, nodes = map(np.concatenate, zip(*of_tasks, strict=True))
        visits[stage] = visits[stage]._replace(taken=taken)
        visits[graph.successor(stage)] = Visits(reached, nodes)
    return Trajectories(visits, any(left_box for _, left_box in answers))


def solves_of_a_path(with_points: bool) -> int:
    """How many solves one path takes in one stage."""
    return 2 * settings.TRIES_WITH_POINTS if with_points else settings.TRIES_FOR_CUTS


def _forward_stage(values: ValueFunctions, stage: int, with_points: bool) -> _ForwardStage:
    outcomes, later = values.outcomes[stage], values.after(stage)
    # Cuts are needed after the lower bound's outcomes, and points after the upper bound's.
    sides = [outcomes.lower]
    if with_points and not np.array_equal(outcomes.lower.xi, outcomes.upper.xi):
        sides.append(outcomes.upper)
    listing = Listing(*map(np.concatenate, zip(*sides, strict=True)))
    listing = listing._replace(within=listing.within / len(sides))
    has_inner = with_points and later.inner.has_points.any()
    tries = settings.TRIES_WITH_POINTS if has_inner else settings.TRIES_FOR_CUTS
    return _ForwardStage(
        values.outer_subproblem(stage),
        values.inner_subproblem(stage)[0] if has_inner else None,
        len(values.graph.subproblems[stage].program.cost),
        SamplingScheme(listing, outcomes.layer, outcomes.grid.spread, tries),
        later.outer.present,
        later.box,
    )


def _follow_paths(
    stages: Sequence[_ForwardStage], states: Floats, seed: Sequence[int]
) -> tuple[list[tuple[Floats, Floats, Ints]], bool]:
    """Follow one path from each state. A path ends early if none of its tries is feasible.

    Returns, for each stage, the states and outcomes that were taken, and the states and nodes that
    were reached; and whether any box was needed.
    """
    rng, steps, left_box = np.random.default_rng(seed), [], False
    nodes: Ints = np.zeros(len(states), dtype=np.int64)
    anchors = nodes
    for stage in stages:
        listing, layer, size = stage.scheme.listing, stage.scheme.layer, len(stage.outer.state)
        if not len(states):
            nothing_taken = np.zeros((0, stage.outer.incoming + listing.xi.shape[1]))
            steps.append((nothing_taken, np.zeros((0, size)), nodes))
            continue
        tried, weights = stage.scheme.tried(nodes, anchors, rng)
        outcome, incoming = tried.ravel(), np.repeat(states, tried.shape[1], axis=0)
        targets = np.where(weights.ravel() > 0, layer.target[listing.state[outcome]], -1)
        gaps, reached = np.full(len(incoming), np.nan), np.zeros((len(incoming), size))
        for target in np.unique(targets[targets >= 0]).tolist():
            rows = np.flatnonzero(targets == target)
            first, same = distinct(np.column_stack([incoming[rows], outcome[rows]]))
            pairs = incoming[rows[first]], listing.xi[outcome[rows[first]]]
            gap_after, state_after, boxed = _solve_tries(stage, target, *pairs)
            gaps[rows], reached[rows] = gap_after[same], state_after[same]
            left_box = left_box or boxed
        if stage.inner is None and not np.isnan(gaps).all():
            # Where the cuts know of no cost at all they may be most wrong, so such tries count too.
            gaps += np.nanmean(gaps)
        lacks_cuts = ~stage.has_cuts[targets] & (targets >= 0) & stage.has_cuts.any()
        chosen = chosen_tries(
            weights, gaps.reshape(tried.shape), lacks_cuts.reshape(tried.shape), rng
        )
        states, nodes = reached[chosen] + 0.0, targets[chosen]
        anchors = listing.grid_node[outcome[chosen]]
        steps.append((np.hstack([incoming[chosen], listing.xi[outcome[chosen]]]), states, nodes))
    return steps, left_box


def _solve_tries(
    stage: _ForwardStage, node: int, states: Floats, xi: Floats
) -> tuple[Floats, Floats, bool]:
    """The gap after each pair of a state and an outcome, the next states, and if a box was needed.

    The gap is NaN where the subproblem with cuts is infeasible, and infinite where only the one
    with inner points is. With no inner points, the cost to go stands in for the gap, since cuts are
    furthest off on the costly paths that plain draws seldom meet.
    """
    outer = stage.outer.at(node)
    variants = outer.variants(states, xi)
    below, boxed = solve_within_box(outer, variants, stage.box)
    terms = variants.costs(outer.program) * below.points
    gaps = np.abs(terms[:, stage.width :].sum(axis=1))
    if stage.inner is not None:
        inner = stage.inner.at(node)
        variants = inner.variants(states, xi)
        above = PersistentProgram(inner.program).claims(variants)
        upper = np.einsum("kn,kn->k", variants.costs(inner.program), above.points)
        gaps = np.where(above.optimal, np.maximum(upper - terms.sum(axis=1), 0.0), np.inf)
    return np.where(below.optimal, gaps, np.nan), below.points[:, outer.state], bool(boxed.any())


def solve_within_box(outer: Subproblem, variants: Variants, box: Floats) -> tuple[Claims, Bools]:
    """The solutions of a subproblem with cuts, and which of them had to be held within the box.

    With few cuts, the cost to go can fall without end as the outgoing state grows.
    """
    solver = PersistentProgram(outer.program)
    claims = solver.claims(variants)
    unsolved = np.flatnonzero(~claims.optimal)
    boxed = np.zeros(len(claims.optimal), dtype=bool)
    if len(unsolved):
        solver.change_bounds(outer.state, *box)
        within = solver.claims(variants.take(unsolved))
        boxed[unsolved] = within.optimal
        claims.put(unsolved, within)
    return claims, boxed
