"""The forward pass: follow the cuts' decisions to the states that deserve work.

At each stage a few outcomes are tried, and one is drawn in proportion to its probability times the
gap that is left after it. Nothing here is checked, since any state may be tried.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays import Bools, Floats, Ints, distinct
from foldwise.canonical.lattice import Layer
from foldwise.canonical.stage import Stage
from foldwise.lp.persistent import Claims, PersistentProgram
from foldwise.lp.variants import Variants
from foldwise.methods.sddp.outcomes import Listing

TRIED = 4
"""Outcomes tried on each path at each stage. More would aim better, at two solves each."""
TRIED_FOR_CUTS = 2
"""The same where there is no hull. The cost to go then stands in for the gap, since the errors of
cuts are largest on the costly paths, which plain draws seldom meet."""
_EVENLY = 0.2
"""The share of tries that ignores probabilities, so that rare and costly outcomes are met too."""


class Step(NamedTuple):
    """What the forward pass needs of one stage."""

    lower: Stage
    upper: Stage | None
    width: int
    """The stage's own columns. The cost of the others is the cost to go."""
    listing: Listing
    layer: Layer
    spread: Floats
    """The weight that each node of the price state puts on each of the next level's."""
    has_cuts: Bools
    """By node. Without a cut at each there is no bound, however unlikely the node."""
    box: Floats
    """The least and the greatest outgoing state, for a program that has no optimum without them."""


class Visits(NamedTuple):
    """What the paths did in one stage."""

    taken: Floats
    """Each path's incoming state, followed by the random values that it drew."""
    reached: Floats
    nodes: Ints
    """The node of the lattice that each path reached."""


def explore(
    steps: Sequence[Step], states: Floats, seed: Sequence[int]
) -> tuple[list[Visits], bool]:
    """Each step's visits, on one path from each of `states`; and whether a box was needed.

    A path ends where none of its outcomes has a way on.
    """
    rng, visits, boxed = np.random.default_rng(seed), [], False
    nodes: Ints = np.zeros(len(states), dtype=np.int64)
    spots = nodes
    for step in steps:
        listing, paths = step.listing, len(states)
        if not paths:
            widths = step.lower.incoming + listing.xi.shape[1], len(step.lower.state)
            visits.append(Visits(np.zeros((0, widths[0])), np.zeros((0, widths[1])), nodes))
            continue
        tried, odds = _tries(step, nodes, spots, rng)
        outcome, given = tried.ravel(), np.repeat(states, tried.shape[1], axis=0)
        targets = np.where(odds.ravel() > 0, step.layer.target[listing.state[outcome]], -1)
        gaps, reached = np.full(len(given), np.nan), np.zeros((len(given), len(step.lower.state)))
        for target in np.unique(targets[targets >= 0]).tolist():
            own = np.flatnonzero(targets == target)
            first, same = distinct(np.column_stack([given[own], outcome[own]]))
            found = _followed(step, target, given[own[first]], listing.xi[outcome[own[first]]])
            gaps[own], reached[own], boxed = found[0][same], found[1][same], boxed or found[2]
        # Where the hull gives no way on, the gap counts as wide.
        widest = gaps[np.isfinite(gaps)].max(initial=0.0) or 1.0
        aims = odds * np.where(np.isinf(gaps), 3 * widest, gaps + 1e-9 * widest).reshape(odds.shape)
        lacking = (~step.has_cuts[targets] & (targets >= 0)).reshape(odds.shape)
        if step.has_cuts.any():
            aims = aims + 3 * widest * lacking
        alive = ~np.isnan(aims)
        score = np.where(alive, np.log(aims + 1e-300) + rng.gumbel(size=odds.shape), -np.inf)
        chosen = (np.arange(paths) * tried.shape[1] + score.argmax(axis=1))[alive.any(axis=1)]
        states, nodes, spots = reached[chosen] + 0.0, targets[chosen], listing.spot[outcome[chosen]]
        taken = np.hstack([given[chosen], listing.xi[outcome[chosen]]])
        visits.append(Visits(taken, states, nodes))
    return visits, boxed


def _tries(step: Step, nodes: Ints, spots: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """The outcomes that each path tries, and their odds. Those of odds 0 cannot occur."""
    listing, tries = step.listing, TRIED_FOR_CUTS if step.upper is None else TRIED
    situation = step.layer.transition[nodes][:, listing.state] * step.spread[spots][:, listing.spot]
    probability, possible = situation * (listing.within + 1e-100), situation > 0
    if len(listing.xi) <= tries:
        return np.tile(np.arange(len(listing.xi)), (len(nodes), 1)), probability
    chance = (1 - _EVENLY) * probability + _EVENLY * possible / possible.sum(axis=1, keepdims=True)
    levels = (np.arange(tries) + rng.random((len(nodes), tries))) / tries
    borders = np.cumsum(chance, axis=1)[:, :-1]
    tried = np.array(
        [np.searchsorted(*pair, "right") for pair in zip(borders, levels, strict=True)]
    )
    return tried, np.take_along_axis(probability / np.maximum(chance, 1e-300), tried, axis=1)


def _followed(step: Step, node: int, states: Floats, xi: Floats) -> tuple[Floats, Floats, bool]:
    """The gap after each pair of a state and an outcome, the next states, and if a box was needed.

    The gap is NaN where the cuts find no way on, and infinite where only the hull finds none.
    """
    stage = step.lower.at(node)
    variants = stage.variants(states, xi)
    lower, needed = decide(stage, variants, step.box)
    terms = variants.costs(stage.program) * lower.points
    gaps = np.abs(terms[:, step.width :].sum(axis=1))
    if step.upper is not None:
        hull = step.upper.at(node)
        variants = hull.variants(states, xi)
        upper = PersistentProgram(hull.program).claims(variants)
        above = np.einsum("kn,kn->k", variants.costs(hull.program), upper.points)
        gaps = np.where(upper.optimal, np.maximum(above - terms.sum(axis=1), 0.0), np.inf)
    return np.where(lower.optimal, gaps, np.nan), lower.points[:, stage.state], bool(needed.any())


def decide(stage: Stage, variants: Variants, box: Floats) -> tuple[Claims, Bools]:
    """The solutions of a stage with cuts, and which of them had to be kept inside the box."""
    program = PersistentProgram(stage.program)
    claims = program.claims(variants)
    open_ = np.flatnonzero(~claims.optimal)
    needed = np.zeros(len(claims.optimal), dtype=bool)
    if len(open_):
        program.change_bounds(stage.state, *box)
        again = program.claims(variants.take(open_))
        needed[open_] = again.optimal
        claims.put(open_, again)
    return claims, needed
