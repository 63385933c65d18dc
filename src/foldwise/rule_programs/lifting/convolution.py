"""Moments of a long fold over independent factors, with no mesh of their product.

The fold's hats are integrated against *marks*: functions of one factor, such as its entries. Over
finite factors alone, the fold's distribution is built by exact convolution. Otherwise each hat is
a cosine series on the fold's range, and E[mark cos(t fold)] is a product of characteristic
functions.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from foldwise import deadline
from foldwise.arrays import Floats, totals
from foldwise.distributions.density import gauss
from foldwise.rule_programs.lifting.factors import Factor
from foldwise.rule_programs.lifting.hats import Family
from foldwise.rule_programs.lifting.mesh import LEAST_MASS, Impractical

_MOST_VALUES, _MOST_NUMBERS = 5e6, 3e7
"""The most distinct sums in a convolution, and numbers in its table (240 MB), to bound memory."""
_MOST_TERMS = 2e8
"""The most terms that a cosine series may evaluate, to bound its time."""
_TAIL = 1e-9
"""The most that the absolute values of the omitted terms may sum to. They oscillate, and the bound
on each is generous, so the error itself is smaller by more than a digit."""
_CHEAP_TERMS = 4096
"""A series this short costs little, so it stops sooner only if it is exact to rounding."""


class Marks(NamedTuple):
    """Functions of one factor that are linear between `breaks` and rise and fall at most once."""

    at: Callable[[Floats], Floats]
    """From (points, columns) to (points, marks)."""
    breaks: Floats


class Convolved(NamedTuple):
    """Expectations, for all hats of the fold."""

    weight: Floats
    marked: Floats
    """(hats, marks) E[hat mark], with the factors' marks end to end."""
    overlap: Floats
    """E[hat k * hat k + 1]."""


def convolve(factors: Sequence[Factor], family: Family, marks: Sequence[Marks]) -> Convolved:
    """The moments of a fold's hats, with one set of marks for each factor."""
    if all(factor.finite for factor in factors):
        return _exactly(factors, family, marks)
    if not all(factor.finite or factor.interval for factor in factors):
        raise Impractical
    pairs = zip(factors, marks, strict=True)
    return _by_series([_Term(factor, family, of_factor) for factor, of_factor in pairs], family)


def _exactly(factors: Sequence[Factor], family: Family, marks: Sequence[Marks]) -> Convolved:
    """The moments over finite factors, from the distribution of the sum, one factor at a time."""
    # Row i of the table holds P(sum = values[i]), then E[mark; sum = values[i]] for each mark.
    values, table = np.zeros(1), np.ones((1, 1))
    for factor, of_factor in zip(factors, marks, strict=True):
        deadline.check()
        mass, marked = factor.mesh.mass / factor.mesh.mass.sum(), of_factor.at(factor.mesh.points)
        if len(values) * len(mass) > _MOST_VALUES:
            raise Impractical
        sums = np.add.outer(values, factor.mesh.values(family.direction)).ravel()
        order = np.argsort(sums, kind="stable")
        new = np.append(True, np.diff(sums[order]) > family.noise / (100 * len(factors)))
        values, row, (old, outcome) = sums[order[new]], np.cumsum(new) - 1, divmod(order, len(mass))
        if len(values) * (table.shape[1] + marked.shape[1]) > _MOST_NUMBERS:
            raise Impractical
        carried = sparse.csr_array((mass[outcome], (row, old))) @ table
        added = sparse.csr_array((mass[outcome] * table[old, 0], (row, outcome))) @ marked
        table = np.hstack([carried, added])
        table *= np.maximum(LEAST_MASS / table[:, :1], 1.0)
    piece, share = family.locate(values)
    size, value_number = len(family.nodes), np.tile(np.arange(len(values)), 2)
    where = np.append(piece, piece + 1), value_number
    moments = sparse.csr_array((np.append(1 - share, share), where), (size, len(values))) @ table
    overlap = totals(piece, table[:, 0] * share * (1 - share), size - 1)
    return Convolved(moments[:, 0], moments[:, 1:], overlap)


class _Term:
    """One factor's part of a fold, counted from its least value.

    It is a sum of Legendre polynomials on pieces. The polynomial of order l on `middle +- radius`
    has the transform i^l j_l(t radius) exp(i t middle). An outcome is a piece of width 0.
    """

    def __init__(self, factor: Factor, family: Family, marks: Marks) -> None:
        values = factor.mesh.values(family.direction)
        if factor.finite:
            mass = factor.mesh.mass
            series = (mass[:, None] * _with_one(marks.at(factor.mesh.points)))[:, None]
            middle, radius, self._variation = values, np.zeros(len(mass)), None
        else:
            ((entry, distribution),) = factor.densities.items()
            slope = family.direction.weights[family.direction.entries.index(entry)]
            breaks = distribution.breaks(np.union1d(factor.mesh.points, marks.breaks))
            ends, width = np.column_stack([breaks[:-1], breaks[1:]]), np.diff(breaks)
            nodes, weights = gauss(distribution.degree + 2)
            mixtures = np.array([1 - nodes, nodes])
            density = distribution.at(ends, mixtures)
            marked = _with_one(marks.at((ends @ mixtures).reshape(-1, 1)))
            marked = marked.reshape(*density.shape, -1) * (density * width[:, None])[..., None]
            orders = np.arange(len(nodes))
            to_series = legendre.legvander(2 * nodes - 1, orders[-1]).T * weights
            series = (to_series * (2 * orders[:, None] + 1)) @ marked
            middle, radius = slope * ends.mean(axis=1), slope * width / 2
            padded = np.pad(density, ((0, 0), (1, 1))), np.pad(density.ravel(), 1)
            scale = abs(slope) * series[:, 0, 0].sum()
            self._variation = [np.abs(np.diff(each)).sum(axis=-1) / scale for each in padded]
        self._series = series / series[:, 0, 0].sum()
        self._middle, self._radius = middle - values.min(), radius
        self.means: Floats = self._series[:, 0].sum(axis=0)
        self.cost = series[..., 0].size

    def envelope(self, frequency: Floats) -> Floats:
        """A decreasing bound on the transform. For a density it is the total variation over t."""
        if self._variation is None:
            return np.ones(len(frequency))
        by_piece, whole = self._variation
        pieces = np.minimum(self._series[:, 0, 0], by_piece / frequency[:, None]).sum(axis=1)
        return np.minimum(pieces, whole / frequency)

    def transform(self, frequency: Floats) -> Floats:
        """(frequencies, 1 + marks) E[exp(i t part)], then the same with each mark."""
        from scipy.special import spherical_jn

        phase = np.exp(1j * np.outer(frequency, self._middle))
        if self._variation is None:
            return phase @ self._series[:, 0]
        # |j_l(x)| <= x^l / (2 l + 1)!!, which rules out most orders of a narrow piece.
        orders = np.arange(self._series.shape[1])
        angle = frequency[-1] * np.abs(self._radius)[:, None]
        bound = np.minimum(angle**orders / np.cumprod(2.0 * orders + 1), 1.0)
        size = np.abs(self._series) / np.abs(self._series).max(axis=(0, 1)).clip(1e-300)
        piece, order = np.nonzero(bound * size.max(axis=2) > 1e-15)
        bessel = spherical_jn(order, np.outer(frequency, np.abs(self._radius[piece])))
        turn = (1j * np.sign(self._radius[piece])) ** order
        return (bessel * phase[:, piece]) @ (turn[:, None] * self._series[piece, order])


def _with_one(marked: Floats) -> Floats:
    return np.column_stack([np.ones(len(marked)), marked])


def _length(terms: Sequence[_Term], nodes: Floats) -> int:
    """The number of cosines that the series needs."""
    counts = np.ceil(2.0 ** np.arange(4, 60, 0.25))
    frequency = np.pi * counts / nodes[-1]
    size = 8 / nodes[-1] * np.minimum(1 / (np.diff(nodes).min() * frequency**2), 0.5 / frequency)
    for term in terms:
        size = size * term.envelope(frequency)
    tail = np.cumsum((size[:-1] * np.diff(counts))[::-1])[::-1]
    enough = (tail < 1e-16) | ((tail < _TAIL) & (counts[:-1] >= _CHEAP_TERMS))
    return int(counts[np.argmax(np.append(enough, True))])


def _by_series(terms: Sequence[_Term], family: Family) -> Convolved:
    """The moments from a cosine series of each hat."""
    from scipy.special import spherical_jn

    nodes = family.nodes - family.nodes[0]
    span, width, middle = nodes[-1], np.diff(nodes), (nodes[1:] + nodes[:-1]) / 2
    count, cost = _length(terms, nodes), sum(term.cost for term in terms) + 2 * len(nodes)
    if count * cost > _MOST_TERMS:
        raise Impractical
    means = np.concatenate([[1.0], *(term.means[1:] for term in terms)])
    # E[mark * ramp] for the ramps that rise from 0 to 1 across each piece.
    ramps, overlap = np.outer(1 - middle / span, means), width / (6 * span)
    step = max((1 << 19) // (cost + len(means)), 1)
    for begin in range(1, count + 1, step):
        deadline.check()
        frequency = np.pi / span * np.arange(begin, min(begin + step, count + 1))
        transforms = [term.transform(frequency) for term in terms]
        plain = np.array([np.ones(len(frequency)), *(each[:, 0] for each in transforms)])
        before = np.cumprod(plain, axis=0)
        after = np.cumprod(np.roll(plain, -1, axis=0)[::-1], axis=0)[::-1]
        marked = [
            each[:, 1:] * (before[k] * after[k + 1])[:, None] for k, each in enumerate(transforms)
        ]
        cosines = np.column_stack([before[-1], *marked]).real
        phase, half = np.outer(middle, frequency), np.outer(width / 2, frequency)
        ramps -= (2 / span * np.sin(phase) * np.sin(half) / (half * frequency)) @ cosines
        overlap += width / span * ((np.cos(phase) * spherical_jn(1, half) / half) @ cosines[:, 0])
    moments = -np.diff(np.vstack([means, ramps, np.zeros(len(means))]), axis=0)
    return Convolved(np.maximum(moments[:, 0], 0.0), moments[:, 1:], np.maximum(overlap, 0.0))
