"""The outcome in which a policy's worst-case terms are highest.

An evaluator that `HasPeaks` names a few candidates, one of which is the worst. For any other, all
outcomes are tried if they are few. Failing that, a local search gives the worst that it can find,
with a warning: a policy that solves programs is not convex in the outcome, so nothing is proven.
"""

import math
import warnings

import numpy as np

from foldwise.arrays import Floats
from foldwise.canonical.form import Form
from foldwise.canonical.space import Source, Space
from foldwise.canonical.terms import Terms
from foldwise.distributions.markov import Markov
from foldwise.distributions.parts import Outcomes
from foldwise.distributions.polytope import Polytope
from foldwise.distributions.sets import UncertaintySet
from foldwise.errors import FoldwiseWarning, ModelError
from foldwise.policies.contents import affordable
from foldwise.policies.evaluator import HasPeaks
from foldwise.policies.joint_outcomes import PointSpace
from foldwise.policies.policy import Policy
from foldwise.simulation.pairing import Pairing

_SECONDS, _LEAST, _MOST = 10.0, 200, 100_000
"""The effort that a user will wait for, and limits on the number of outcomes tried in it."""
_SAMPLES = 500
"""Random outcomes among which the search picks its start. More add little beside the ascent."""
_GRID, _CHOICES = 9, 100
"""The values tried along a continuous entry, and the most outcomes tried of a finite source."""
_CALLER = 5
"""The stack level of the line that asked for `Result.worst_outcome`, past its cache."""


def worst_outcome(form: Form, policy: Policy) -> dict[str, Floats | float]:
    """An outcome that maximises the weighted worst-case terms, in the form `decide` takes.

    >>> import foldwise as fw
    >>> model = fw.Model()
    >>> demand = model.random("demand", fw.Uniform(80, 120), stage=2)
    >>> sell = model.decision("sell", stage=2)
    >>> model.add(sell == demand)
    >>> model.maximize(fw.worst_case(sell))
    >>> worst_outcome(model._compile(), model.solve(breakpoints=0).policy)
    {'demand': 80.0}
    """
    losses = [risk.loss.times(risk.weight) for risk in form.risks if risk.level == 1]
    if not losses:
        raise ModelError(
            f'The objective of "{form.name}" has no worst-case term, so there is no worst outcome. '
            "Put fw.worst_case(...) in it, or look at the paths of model.simulate(policy)."
        )
    parts, space, contents = Terms.stack(losses), form.space, policy._contents
    loss = Terms.summed(1, 0 * parts.row, parts.decision, parts.random, parts.value)
    record, points = _Record(Pairing(form, contents), loss, space.low), PointSpace(space)
    allowed = affordable(contents.effort, _SECONDS, _LEAST, _MOST)
    # A rule for a maximum may lie above the true value, so its peaks need not be the loss's.
    curved = form.maxima.size and (loss.decision >= form.maxima.start).any()
    if isinstance(contents.evaluator, HasPeaks) and not curved:
        for chunk in contents.evaluator.peaks(space, loss):
            record.offer(chunk)
    elif points.count(points.varying) <= allowed:
        for chunk in points.combinations(points.varying):
            record.offer(chunk[:, : space.size])
    else:
        _search(record, points, allowed)
        warnings.warn(
            f"This is the worst of {record.tried:,} outcomes that a search tried, and a worse one "
            "may exist. The policy's bound holds in either case.",
            FoldwiseWarning,
            stacklevel=_CALLER,
        )
    arrays = space.names.visible
    found = {name: record.worst[a.span].reshape(a.shape) + 0.0 for name, a in arrays.items()}
    return {name: value if value.ndim else float(value) for name, value in found.items()}


class _Record:
    """The worst of the outcomes offered so far."""

    def __init__(self, pairing: Pairing, loss: Terms, start: Floats) -> None:
        self._pairing, self._loss = pairing, loss
        self.worst, self.loss, self.tried = start, -math.inf, 0

    def offer(self, outcomes: Floats) -> None:
        xi, x, faults = self._pairing.decide(outcomes)
        values = np.where(faults.outside, -np.inf, self._loss.evaluate(x, xi)[:, 0])
        self.tried += len(values)
        if values.max() > self.loss:
            self.worst, self.loss = xi[values.argmax()], float(values.max())


def _search(record: _Record, points: PointSpace, allowed: int) -> None:
    """Start at the worst of a sample and two extremes, then change one source at a time."""
    space, rng = points.space, np.random.default_rng(0)
    sources = [space.sources[k] for k in points.varying]
    starts = _starts(space, rng, min(allowed // 4, _CHOICES if space.sets else _SAMPLES))
    for source in sources:
        # In most models the worst outcome has everything low or everything high.
        moved = _moves(source, starts[0], rng)[:, source.entries]
        starts[:2, source.entries] = moved[np.argsort(moved.sum(axis=1))[[0, -1]]]
    record.offer(starts)
    before = -math.inf
    while record.loss > before:
        before = record.loss
        for source in sources:
            if record.tried >= allowed:
                return
            record.offer(_moves(source, record.worst, rng))


def _starts(space: Space, rng: np.random.Generator, count: int) -> Floats:
    """Draws, with random corners for each set that has no probabilities."""
    xi = np.empty((count, space.size))
    for source in space.sources:
        part = source.distribution
        if isinstance(part, UncertaintySet):
            directions = rng.normal(size=(count, len(source.entries)))
            xi[:, source.entries] = part.extremes(directions / part.spread)
        else:
            xi[:, source.entries] = part.sample(rng, count)
    return xi


def _moves(source: Source, xi: Floats, rng: np.random.Generator) -> Floats:
    """Outcomes in the support that differ from `xi` in one source only."""
    distribution = source.distribution
    if isinstance(distribution, Outcomes):
        values = distribution.points
        if len(values) > _CHOICES:
            ends = [values.argmin(axis=0), values.argmax(axis=0)]
            values = values[np.unique(np.concatenate([*ends, rng.choice(len(values), _CHOICES)]))]
    elif isinstance(distribution, Markov):
        # Paths that are lowest or highest throughout, and others that keep part of the present one.
        kept = np.where(rng.random((_GRID, len(source.entries))) < 0.7, xi[source.entries], np.nan)
        wanted = np.where(np.isnan(kept), distribution.sample(rng, _GRID), kept)
        wanted = np.vstack([distribution.low, distribution.high, wanted])
        values = np.array([distribution.nearest(path) for path in wanted])
    elif isinstance(distribution, UncertaintySet):
        values = _next_corners(distribution, xi[source.entries], rng)
    elif isinstance(distribution, Polytope):
        values = _chords(distribution, xi[source.entries], rng)
    else:
        values = np.linspace(distribution.low, distribution.high, _GRID)
    moved = np.tile(xi, (len(values), 1))
    moved[:, source.entries] = values
    return moved


def _next_corners(part: UncertaintySet, start: Floats, rng: np.random.Generator) -> Floats:
    """Corners near `start` with one entry pushed up or down, and those at the two far ends."""
    size, count = len(start), 2 * _CHOICES
    directions = (start - part.centre) / part.spread + rng.normal(0, 0.02, (count, size))
    sign, entry = np.divmod(np.resize(rng.permutation(2 * size), count), size)
    directions[np.arange(count), entry] = (2 * sign - 1) * rng.choice([0.3, 2.0], count)
    directions[:2] = [[-1.0], [1.0]]
    return part.extremes(directions[: 2 + 8 * size] / part.spread)


def _chords(polytope: Polytope, start: Floats, rng: np.random.Generator) -> Floats:
    """Points on lines across a polytope through `start`: along the axes, and at random."""
    size, width = len(start), polytope.high - polytope.low
    directions = np.vstack([np.eye(size), rng.normal(size=(2 * size, size))]) * width
    rate, slack = directions @ polytope.A.T, np.maximum(polytope.b - polytope.A @ start, 0.0)
    limit = slack / np.where(rate, rate, 1.0)
    back = limit.max(axis=1, where=rate < 0, initial=-np.inf)
    forth = limit.min(axis=1, where=rate > 0, initial=np.inf)
    return (start + np.linspace(back, forth, _GRID)[..., None] * directions).reshape(-1, size)
