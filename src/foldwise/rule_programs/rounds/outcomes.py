"""Lower bounds from a few chosen outcomes.

A policy for the whole support is also one for any of its points. So where probabilities play no
part, the tree over some true support points is a relaxation. The hardest points are extreme ones.
Where probabilities do matter, the mean outcome gives a weak bound at once.
"""

from dataclasses import replace

import numpy as np

from foldwise.arrays import Floats
from foldwise.canonical.form import Form
from foldwise.canonical.prepared import Prepared
from foldwise.canonical.space import Source, Space
from foldwise.canonical.terms import NONE, Terms
from foldwise.distributions.parts import Outcomes, Part
from foldwise.distributions.sets import UncertaintySet
from foldwise.lp.small import minimize
from foldwise.rule_programs.rounds.jobs import Answer
from foldwise.rule_programs.rounds.planning import extensive
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.rule_programs.rounds.running import Round, Rounds

_TREE_NONZEROS = 100_000
"""The size of the tree of chosen outcomes, which keeps its solve to about a second."""
_AT_RANDOM = 64
"""How many random corners are offered after the points that the multipliers suggest."""


def bound_by_outcomes(rounds: Rounds, done: Round) -> None:
    """Raise the lower bound of a robust problem, from the outcomes where the policy binds."""
    multipliers = done.answers["primal"].multipliers
    if multipliers is None or done.jobs["primal"].exact:
        return
    outcomes = hard_outcomes(rounds.problem, multipliers.points, done.rules.enumerated, rounds.seed)
    rounds.offer_lower(solve_on(rounds, rounds.problem.plain, outcomes)[1])


def bound_by_means(rounds: Rounds) -> None:
    """Raise the lower bound to the optimum with every random value at its mean.

    A policy's means are feasible there and cost no more, unless a random value multiplies an
    adaptive decision. A set with no probabilities is held at its centre, which lies in it.
    """
    form = rounds.problem.plain
    adaptive = np.append(form.level > 0, False)
    for terms in (form.rows, form.squares, form.means):
        if (adaptive[terms.decision] & (terms.random != NONE)).any():
            return
    if (cost := _with_best_coefficients(form, *rounds.problem.model.unscaled.bounds)) is None:
        return
    relaxed = replace(form.decisions, integer=np.zeros(form.decisions.size, dtype=bool))
    at_mean = replace(form, decisions=relaxed, cost=cost)
    answer = solve_on(rounds, at_mean, form.space.centre[None])[1]
    # Multipliers under a changed cost would say little about the true marginal values.
    rounds.offer_lower(answer if cost is form.cost else replace(answer, marginal_values=None))


def _with_best_coefficients(form: Form, lower: Floats, upper: Floats) -> Terms | None:
    """A cost that is never higher on average, and has no random coefficient on an adaptive
    decision.

    Such a decision is measured from one of its bounds. The bound is charged at the mean
    coefficient, and the distance from it at the most favourable one. Returns None if the decision
    has no bound.
    """
    cost, space = form.cost, form.space
    is_product = np.append(form.level > 0, False)[cost.decision] & (cost.random != NONE)
    if not is_product.any():
        return cost
    products, none = cost.where(is_product), np.full(int(is_product.sum()), NONE)
    from_below = np.isfinite(lower[products.decision])
    start = np.where(from_below, lower[products.decision], upper[products.decision])
    if np.isinf(start).any():
        return None
    best = np.where(
        (products.value > 0) == from_below, space.low[products.random], space.high[products.random]
    )
    parts = (
        cost.where(~is_product),
        replace(products, random=none, value=products.value * best),
        Terms(
            1,
            products.row,
            none,
            none,
            products.value * (space.centre[products.random] - best) * start,
        ),
    )
    whole = Terms.stack(parts)
    return Terms.summed(1, 0 * whole.row, whole.decision, whole.random, whole.value)


def hard_outcomes(
    problem: Problem, points: Floats, enumerated: tuple[int, ...], seed: int
) -> Floats:
    """Distinct extreme points of the support, those that lie towards `points` first."""
    space = problem.space
    width = np.where(space.high > space.low, space.high - space.low, 1.0)
    towards = np.nan_to_num((points - space.centre) / width)
    towards[np.abs(towards) < 1e-6] = 0.0
    points, towards = points[towards.any(axis=1)], towards[towards.any(axis=1)]
    # An entry that a point leaves at its centre moves the way that most other points move it.
    # Random corners come last, and are used if the tree has room for them.
    noise = np.random.default_rng(seed).uniform(-1, 1, (_AT_RANDOM, space.size))
    drift = np.sign(towards.sum(axis=0)) + noise[0] / 2
    towards = np.vstack([towards + 1e-7 * drift, drift, -drift, noise])
    room = int(
        _TREE_NONZEROS / max(problem.information.plain_nonzeros(np.ones(len(space.stages) + 1)), 1)
    )
    outcomes = np.empty_like(towards)
    for number, source in enumerate(space.sources):
        entries = source.entries
        outcomes[:, entries] = extremes(source.distribution, towards[:, entries] / width[entries])
        if number in enumerated and isinstance(source.distribution, Outcomes):
            for row, point in enumerate(points[:, entries]):
                distance = np.nansum(
                    np.abs(source.distribution.points - point) / width[entries], axis=1
                )
                outcomes[row, entries] = source.distribution.points[np.argmin(distance)]
    return without_repeats(outcomes)[: max(room, 2)]


def without_repeats(points: Floats) -> Floats:
    """The first of each set of equal rows, in the same order."""
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def extremes(distribution: Part, directions: Floats) -> Floats:
    """For each direction, the point of the support that lies furthest along it."""
    if isinstance(distribution, UncertaintySet):
        return distribution.extremes(directions)
    if isinstance(distribution, Outcomes):
        return distribution.points[
            np.argmax(directions @ (distribution.points - distribution.mean).T, axis=1)
        ]
    if len(distribution.low) == 1:
        return np.where(directions > 0, distribution.high, distribution.low)
    width, centre = distribution.high - distribution.low, distribution.mean
    faces, room = distribution.A * width, distribution.b - distribution.A @ centre  # type: ignore[attr-defined]
    faces = faces / room[:, None]
    points = []
    for direction in directions * width:
        step = minimize(-direction / np.abs(direction).max(), faces, np.ones(len(faces)))[1]
        points.append(centre + width * step / max((faces @ step).max(), 1.0))
    return np.array(points)


def solve_on(
    rounds: Rounds, form: Form, outcomes: Floats, with_scenarios: bool = False
) -> tuple[Problem, Answer]:
    """Solve a form with no risk terms as if these were its only outcomes."""
    space, points = form.space, np.unique(outcomes, axis=0)
    distribution = Outcomes(points, np.full(len(points), 1 / len(points)))
    sources = (Source(np.arange(space.size), distribution),) if space.size else ()
    # Random costs multiply only here-and-now decisions, so their true means can replace them.
    cost = form.cost
    value = cost.value * np.append(space.centre, 1.0)[cost.random]
    problem = Problem(
        Prepared(
            replace(
                form,
                space=Space(space.names, space.stage, sources),
                cost=Terms.summed(1, cost.row, cost.decision, np.full(len(value), NONE), value),
            )
        )
    )
    (job,) = problem.jobs(extensive(problem), ("primal",))
    (answer,) = rounds.workers.run(
        [replace(job, with_scenarios=with_scenarios, with_marginal_values=True)]
    )
    return problem, answer
