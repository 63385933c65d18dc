"""Draws from independent sources, spread evenly or not, and with extra attention to rare values.

Each source is drawn through its quantiles. A *rare class* is a short interval of one source's
quantiles: an unlikely outcome, or a far tail. A share of the draws is forced into these classes and
the rest is kept out of them, with weights that leave every mean unbiased. Without this, one ruinous
outcome that no draw happens to hit would go unseen by any confidence interval.
"""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.distributions.density import Density
from foldwise.distributions.parts import Outcomes, Part, origin_of

_UNLIKELY = 0.1
"""An outcome is rare only if its probability is below this share of its source's average one."""
_TAILS = np.array([1.0, 1e-1, 1e-2, 1e-3, 1e-5, 0.0])
"""The borders between the classes of a tail, as shares of its length."""
_EVENLY = 0.3
"""The share of the forced draws that pays no heed to what is at stake."""
_LEAST_CLASS = 1e-14
"""A shorter interval of quantiles is lost to rounding near 1."""
_POOL = 32
"""A source with no quantiles is stratified by sorting so many draws for each that is kept."""


def draw(
    distributions: Sequence[Part],
    rng: np.random.Generator,
    count: int,
    *,
    latin: bool,
    forced: float = 0.0,
    stakes: Floats | None = None,
) -> tuple[list[Floats], Floats]:
    """The draws of each source, one a row, and weights whose mean is 1 on average.

    With `latin` the rows form a Latin hypercube, and otherwise they are independent. `forced` is
    the share of them that goes to rare classes. `stakes` says for each source how much its lowest
    and its highest value matter, and most of those draws go where that is greatest.

    >>> coin = Outcomes(np.array([[0.0], [1e6]]), np.array([1 - 1e-6, 1e-6]))
    >>> (values,), weights = draw([coin], np.random.default_rng(0), 20, latin=True, forced=0.1)
    >>> round(float(weights @ values[:, 0]) / 20, 3)
    1.0
    """
    extra = min(round(forced * count), count - 1)
    forced = extra / count if latin else forced
    source, start, stop = _rare_classes(distributions, count, forced, stakes)
    extra, forced = (extra, forced) if len(source) else (0, 0.0)
    levels = rng.random((count, len(distributions)))
    if latin:
        is_forced, turns = (
            np.arange(count) < extra,
            (np.arange(extra) + rng.random()) / (extra or 1),
        )
        for part in (levels[:extra], levels[extra:]):
            ranks = rng.permuted(np.tile(np.arange(len(part)), (part.shape[1], 1)), axis=1)
            part[:] = (ranks.T + part) / max(len(part), 1)
    else:
        is_forced = rng.random(count) < forced
        turns = rng.random(int(is_forced.sum()))
    weights = np.full(count, 1 / (1 - forced))
    for number in np.unique(source):
        own = source == number
        levels[~is_forced, number] = _around(levels[~is_forced, number], start[own], stop[own])
        weights *= 1 - (stop - start)[own].sum()
    chance = np.full(len(source), 1 / max(len(source), 1))
    if stakes is not None:
        scores = np.sqrt(stop - start) * stakes[source, (start + stop > 1).astype(np.int64)]
        if scores.any():
            chance = _EVENLY * chance + (1 - _EVENLY) * scores / scores.sum()
    rows, chosen = (
        np.flatnonzero(is_forced),
        np.searchsorted(np.cumsum(chance)[:-1], turns, "right"),
    )
    levels[rows, source[chosen]] = rng.uniform(start[chosen], stop[chosen])
    inside = (levels[rows][:, source] >= start) & (levels[rows][:, source] < stop)
    inside[np.arange(len(rows)), chosen] = True
    weights[rows] = 1 / (forced * (inside @ (chance / (stop - start))))
    values = [_at(part, level, rng) for part, level in zip(distributions, levels.T, strict=True)]
    return values, weights


def _rare_classes(
    distributions: Sequence[Part], count: int, most: float, stakes: Floats | None
) -> tuple[Ints, Floats, Floats]:
    """The source of each class, and the ends of its interval, in order. They do not overlap.

    Together they have at `most` that probability, and the rarest go first.
    """
    found = [np.zeros((3, 0))]
    # With many sources the tails are thinner, so that most of the mass is left to the plain draws.
    # But a source that holds much of what is at stake gets the tails that it would have among few.
    shares = np.full(len(distributions), 1 / max(len(distributions), 1))
    if stakes is not None and stakes.any():
        shares = np.maximum(shares, stakes.max(axis=1) / stakes.max(axis=1).sum())
    for number, part in enumerate(distributions):
        tails = _TAILS / (count / shares[number] ** 2 + 2)
        start = np.concatenate([tails[:0:-1], 1 - tails[:-1]])
        stop = np.concatenate([tails[-2::-1], 1 - tails[1:]])
        kept = np.full(len(start), isinstance(part, Density))
        if isinstance(part, Outcomes):
            masses = part.probabilities
            kept = np.repeat(masses[[0, -1]], len(start) // 2) < np.minimum(stop, 1 - start)
            if (rare := masses < min(_UNLIKELY / len(masses), 1 / count)).any():
                ends = np.append(0.0, np.cumsum(masses))
                start, stop, kept = ends[:-1], ends[1:], rare
        found.append(np.array([np.full(len(start), number), start, stop])[:, kept])
    source, start, stop = np.hstack(found)
    order = np.argsort(stop - start, kind="stable")
    kept = np.sort(order[np.cumsum((stop - start)[order]) <= most])
    kept = kept[(stop - start)[kept] > _LEAST_CLASS]
    return source[kept].astype(np.int64), start[kept], stop[kept]


def _around(levels: Floats, start: Floats, stop: Floats) -> Floats:
    """Spread levels from 0 to 1 evenly over what these intervals leave."""
    skipped = np.append(0.0, np.cumsum(stop - start))
    levels = levels * (1 - skipped[-1])
    return levels + skipped[np.searchsorted(start - skipped[:-1], levels, side="right")]


def _at(part: Part, levels: Floats, rng: np.random.Generator) -> Floats:
    """The values at these quantiles."""
    if isinstance(part, Outcomes):
        number = np.searchsorted(np.cumsum(part.probabilities), levels, side="right")
        return part.points[number.clip(0, len(part.points) - 1)]
    if isinstance(part, Density):
        offsets = part.quantile(levels[:, None], part.edges[0], part.edges[-1])
        return np.clip(origin_of(part) + offsets, part.start, part.stop)
    pool = part.sample(rng, len(levels) * _POOL)
    return pool[np.lexsort(pool.T)[(levels * len(pool)).astype(np.int64).clip(0, len(pool) - 1)]]
