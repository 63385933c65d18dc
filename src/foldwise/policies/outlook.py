"""What a policy keeps beyond its constraints and support, so that it can optimise what is left."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.canonical.form import Form, Risk
from foldwise.canonical.space import Source
from foldwise.canonical.terms import NONE, Terms
from foldwise.distributions.density import Density
from foldwise.distributions.markov import Markov
from foldwise.distributions.parts import Outcomes, Part, origin_of
from foldwise.distributions.sets import UncertaintySet
from foldwise.policies.observations.support import Support

_DRAWS = 64
"""The number of equally likely values that stand for a continuous source."""
_QUANTILES_A_DRAW = 16
"""A scalar source's draw is the mean of one slice of its mass, found from so many quantiles."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """The probabilities, and the terms of the objective beside its expected linear cost."""

    probabilities: tuple[Floats, ...]
    """Of the outcomes of each of the support's finite sources."""
    transitions: tuple[Floats, ...]
    """The matrix of each step of each of the support's chains."""
    make_draws: Callable[[], Floats]
    """It takes milliseconds a source, so it waits for the first repair or save. It must pickle."""
    sets: Ints
    """The sources that have no probabilities. Their draws are extreme points of the set."""
    squares: Terms
    risks: tuple[Risk, ...]
    averaged: Ints
    """The decisions inside `fw.expectation`. No path can choose them without the other paths."""

    @cached_property
    def draws(self) -> Floats:
        """A row for each of the `drawn_entries`. The columns are equally likely."""
        return self.make_draws()

    @staticmethod
    def of(form: Form, support: Support) -> "Outlook":
        sources, entries = form.space.sources, drawn_entries(support)
        drawn = tuple(sources[n] for n in np.unique(support.source[entries]).tolist())
        finite = [sources[each.source].distribution for each in support.finite]
        chains = [sources[each.source].distribution for each in support.chains]
        inside = np.unique(form.means.decision[form.means.decision != NONE])
        return Outlook(
            probabilities=tuple(p.probabilities for p in finite if isinstance(p, Outcomes)),
            transitions=tuple(t for p in chains if isinstance(p, Markov) for t in p.transitions),
            make_draws=partial(_all_draws, drawn, entries),
            sets=np.array(sorted(form.space.sets), dtype=np.int64),
            squares=form.squares,
            risks=form.risks,
            # A row of `means` also holds the hidden decision that it defines, which has stage 0.
            averaged=inside[form.decisions.stage[inside] > 0],
        )


def drawn_entries(support: Support) -> Ints:
    """The random entries that vary, and belong to no finite source and no chain."""
    listed = [each.source for each in support.finite] + [each.source for each in support.chains]
    return np.flatnonzero((support.level > 0) & ~np.isin(support.source, listed))


def _all_draws(sources: tuple[Source, ...], entries: Ints) -> Floats:
    """The draws of these entries of the sources, one entry a row."""
    size = max((int(source.entries.max()) + 1 for source in sources), default=0)
    draws, by_distribution = np.zeros((size, _DRAWS)), dict[int, Floats]()
    for source in sources:
        part = source.distribution
        if id(part) not in by_distribution:  # Copies share one distribution.
            by_distribution[id(part)] = _draws(part).T
        draws[source.entries] = by_distribution[id(part)]
    return draws[entries]


def _draws(part: Part) -> Floats:
    """Equally likely values of a continuous source, one a row."""
    rng = np.random.default_rng(0)
    if isinstance(part, UncertaintySet):
        return part.extremes(rng.normal(size=(_DRAWS, len(part.low))) / part.spread)
    if not isinstance(part, Density):
        return part.sample(rng, _DRAWS)
    count = _DRAWS * _QUANTILES_A_DRAW
    offsets = part.quantile((np.arange(count) + 0.5) / count, part.edges[0], part.edges[-1])
    means = origin_of(part) + offsets.reshape(_DRAWS, -1).mean(axis=1, keepdims=True)
    return np.clip(means, part.low, part.high)
