"""The forward pass: follow the cuts' decisions to the states that deserve work.

At each stage a few outcomes are tried, and one is drawn in proportion to its probability times the
gap that is left after it. Nothing here is checked, since any state may be tried.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays import Bools, Floats
from foldwise.canonical.stage import Stage
from foldwise.lp.persistent import Claims, PersistentProgram
from foldwise.lp.variants import Variants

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
    xi: Floats
    probability: Floats
    box: Floats
    """The least and the greatest outgoing state, for a program that has no optimum without them."""


class Visits(NamedTuple):
    """What the paths did in one stage."""

    taken: Floats
    """Each path's incoming state, followed by the random values that it drew."""
    reached: Floats


def explore(
    steps: Sequence[Step], states: Floats, seed: Sequence[int]
) -> tuple[list[Visits], bool]:
    """Each step's visits, on one path from each of `states`; and whether a box was needed.

    A path ends where none of its outcomes has a way on.
    """
    rng, reached, boxed = np.random.default_rng(seed), [], False
    for step in steps:
        count, paths = len(step.xi), len(states)
        if not paths:
            widths = step.lower.incoming + step.xi.shape[1], len(step.lower.state)
            reached.append(Visits(*(np.zeros((0, width)) for width in widths)))
            continue
        tries = TRIED_FOR_CUTS if step.upper is None else TRIED
        if count <= tries:
            tried, odds = (
                np.tile(np.arange(count), (paths, 1)),
                np.tile(step.probability, (paths, 1)),
            )
        else:
            chance = (1 - _EVENLY) * step.probability + _EVENLY / count
            spots = (np.arange(tries) + rng.random((paths, tries))) / tries
            tried = np.searchsorted(np.cumsum(chance), spots).clip(0, count - 1)
            odds = step.probability[tried] / chance[tried]
        variants = step.lower.variants(np.repeat(states, tried.shape[1], 0), step.xi[tried.ravel()])
        claims, needed = decide(step.lower, variants, step.box)
        boxed |= bool(needed.any())
        gaps = _gaps(step, variants, claims).reshape(tried.shape)
        alive = claims.optimal.reshape(tried.shape)
        score = np.where(alive, np.log(odds * gaps + 1e-300) + rng.gumbel(size=odds.shape), -np.inf)
        chosen = np.arange(paths) * tried.shape[1] + score.argmax(axis=1)
        taken, going = np.hstack([states, step.xi[tried.ravel()[chosen]]]), alive.any(axis=1)
        states = claims.points[chosen[going]][:, step.lower.state] + 0.0
        reached.append(Visits(taken[going], states))
    return reached, boxed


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


def _gaps(step: Step, variants: Variants, lower: Claims) -> Floats:
    """The gap after each outcome. Where the hull gives no way on, it counts as wide."""
    if step.upper is None:
        return np.abs(lower.points[:, -1]) + 1e-9
    upper = PersistentProgram(step.upper.program).claims(variants)
    below, above = (
        np.einsum("kn,kn->k", variants.costs(stage.program), claims.points)
        for stage, claims in ((step.lower, lower), (step.upper, upper))
    )
    gaps = np.where(upper.optimal & lower.optimal, np.maximum(above - below, 0.0), 0.0)
    widest = gaps.max() or 1.0
    return np.where(upper.optimal, gaps + 1e-9 * widest, 3 * widest)
