"""One scalar distribution from SciPy, turned into a part that holds plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from foldwise.arrays import Floats
from foldwise.distributions import support
from foldwise.distributions.density import Density
from foldwise.distributions.fitting import Curves, fit
from foldwise.distributions.parts import Part, constant, merged
from foldwise.errors import ModelError
from foldwise.size_limits import limits

_LEAST_LOG = -230.0
"""The least logarithm of a relative probability, so that a rare outcome stays in the support."""
_ROUNDING = 1e-9
"""An outcome this close to an end counts as inside, since subtracting a location rounds."""


@dataclass(frozen=True, eq=False)
class Continuous:
    """The distribution of `loc + scale * X`. Fitting X alone keeps units from costing digits."""

    curves: Curves
    ends: tuple[float, float]
    """The ends that are claimed for X."""
    verified: bool
    """Whether the claim is known to be true."""
    kinks: Floats = field(default_factory=lambda: np.empty(0))
    """Where the density of X is known to bend or jump, which spares the fit a search."""
    loc: float = 0.0
    scale: float = 1.0

    def part(self, low: float, high: float, culprit: str) -> Part:
        """The distribution conditioned on `[low, high]`."""
        if low == high:
            return constant(low)
        loc, scale, (first, last) = self.loc, self.scale, self.ends
        # An end that is the distribution's own, up to rounding, is taken exactly, because the
        # density may be infinite there.
        noise = 4 * np.spacing(max(abs(low), abs(high)))
        first = first if low <= loc + scale * first + noise else (low - loc) / scale
        last = last if high >= loc + scale * last - noise else (high - loc) / scale
        edges = self._edges(first, last)
        if not self.verified:
            edges = self._edges(*support.occupied(self.curves, edges, loc, scale, culprit))
            low = low if edges[0] == first else loc + scale * edges[0]
            high = high if edges[-1] == last else loc + scale * edges[-1]
        edges, series = fit(self.curves, edges, culprit)
        origin = min(max(low, 0.0), high)
        zero = edges[0] if origin == low else edges[-1] if origin == high else -loc / scale
        offsets = np.clip((edges - zero) * scale, low - origin, high - origin)
        offsets[[0, -1]] = low - origin, high - origin
        # A panel that rounding has closed hands its probability to a neighbour.
        wide = np.flatnonzero(np.diff(offsets) > 0)
        mass = np.add.reduceat(series[0], np.append(0, wide[1:]))
        series = np.vstack([mass, series[1:, wide]])
        return Density(low, high, np.append(offsets[wide], offsets[-1]), series)

    def _edges(self, first: float, last: float) -> Floats:
        return np.unique([first, *self.kinks[(self.kinks > first) & (self.kinks < last)], last])


@dataclass(frozen=True, eq=False)
class Lattice:
    """The distribution of `loc + X`, where X takes whole values."""

    logpmf: Callable[[Floats], Floats]
    ends: tuple[float, float]
    """The ends that are claimed for X."""
    verified: bool
    """Whether the claim is known to be true."""
    loc: float = 0.0

    def part(self, low: float, high: float, culprit: str) -> Part:
        """The distribution conditioned on `[low, high]`."""
        first, last = np.ceil(low - self.loc - _ROUNDING), np.floor(high - self.loc + _ROUNDING)
        limits.check("scenarios", last - first + 1, culprit, "Narrow it with fw.Truncated.")
        if not self.verified and (first <= self.ends[0] or last >= self.ends[1]):
            support.check_total_probability(self.logpmf, self.ends, culprit)
        values = np.arange(first, last + 1)
        logs = self.logpmf(values)
        if np.isnan(logs).any():
            raise ModelError(
                f"{culprit} gives no valid probability for {values[np.isnan(logs)][0] + self.loc:g}"
                ". Check its parameters, or list its outcomes in fw.Discrete."
            )
        possible = logs > -np.inf
        if self.verified:
            possible |= support.underflowed(logs)
        relative = np.maximum(logs - logs.max(initial=-np.inf), _LEAST_LOG)
        weights = np.where(possible, np.exp(relative), 0.0)
        return finite_part(values + self.loc, weights, low, high, culprit)


def finite_part(values: Floats, weights: Floats, low: float, high: float, culprit: str) -> Part:
    """The distribution of the weighted values, which are those between `low` and `high`."""
    if not weights.sum() > 0:
        raise ModelError(f"{culprit} has no outcome between {low:g} and {high:g}. Move the ends.")
    return merged(values[:, None].astype(float), weights)
