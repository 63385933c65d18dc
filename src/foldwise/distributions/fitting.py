"""Fitting a piecewise polynomial to the density of a `scipy.stats` distribution.

A panel is halved until a polynomial matches the density between its nodes and the distribution
function across it, or until it is so light and narrow that the shape inside cannot matter. The
second case ends the descent into a singular end, a jump or a far tail.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from foldwise.arrays import Floats
from foldwise.distributions.density import gauss
from foldwise.errors import ModelError

_NODES = 16
"""Gauss nodes in a panel: enough to match a smooth density with a few panels."""
_RELATIVE, _ABSOLUTE = 1e-11, 1e-13
"""The error allowed in a panel: as a share of its own probability, or outright."""
_MOST_PANELS = 200_000
"""A density that needs more panels than this is noise, which no halving would fit."""
_NARROWEST = 1e-280
"""Halving stops here at the latest, before the nodes of a panel at zero underflow."""
_EPS = float(np.finfo(float).eps)


class Curves(NamedTuple):
    """The functions that describe a continuous scalar distribution."""

    logpdf: Callable[[Floats], Floats]
    cdf: Callable[[Floats], Floats]
    logcdf: Callable[[Floats], Floats]
    logsf: Callable[[Floats], Floats]
    ppf: Callable[[Floats], Floats]
    integrated: bool
    """Whether the cdf comes from integrating the density, and not from a formula."""


def fit(distribution: Curves, edges: Floats, culprit: str) -> tuple[Floats, Floats]:
    """The edges and series of a `Density` that is conditioned on the span of the given edges."""
    nodes, weights = gauss(_NODES)
    probes = np.concatenate([[1e-9], (nodes[1:] + nodes[:-1]) / 2, [1 - 1e-9]])
    to_series = legendre.legvander(2 * nodes - 1, _NODES - 1) * weights[:, None]
    to_series *= 2 * np.arange(_NODES) + 1
    to_probes = legendre.legvander(2 * probes - 1, _NODES - 1).T
    log_total, masses, slack, spread = _from_cdf(distribution, edges[0], edges[-1], culprit)

    left, right = edges[:-1], edges[1:]
    starts: list[Floats] = []
    panels: list[Floats] = []
    while len(left):
        width = right - left
        points = left[:, None] + width[:, None] * np.append(nodes, probes)
        values = np.exp(distribution.logpdf(points) - log_total) * width[:, None]
        series, mass = values[:, :_NODES] @ to_series, masses(left, right)
        between = series @ to_probes
        # Far from zero, a narrow panel's nodes are rounded, and its values are noisy.
        noise = 8 * _EPS * np.maximum(np.abs(left), np.abs(right)) / width
        allowed = (_RELATIVE + noise) * series[:, 0] + _ABSOLUTE * np.minimum(spread / width, 1)
        matched = np.abs(between - values[:, _NODES:]).max(axis=1) <= allowed
        smooth = (
            matched
            & (between.min(axis=1) >= -_RELATIVE * series[:, 0])
            & ~(np.abs(series[:, 0] - mass) > slack + allowed)
            & np.isfinite(series[:, 0])
        )
        noisy = smooth & (noise > _RELATIVE) & (mass > 0) & (series[:, 0] > 0) & (slack < 1e-8)
        series[noisy] *= (mass[noisy] / series[noisy, 0])[:, None]
        guess = np.nan_to_num(series[:, 0], posinf=0.0)
        trusted = (mass > 0) & ((slack < 1e-8) | (np.abs(mass - guess) > 100 * slack))
        light = np.fmax(mass, guess) * width <= _ABSOLUTE * spread
        if distribution.integrated:
            # Such a cdf is too rough to correct the panel's probability, so that must be tiny.
            light &= matched | (guess <= _RELATIVE) | (width < _NARROWEST)
        slight = ~smooth & (light | (noise > 0.01))
        series[slight] = 0.0
        series[slight, 0] = np.where(trusted, mass, guess)[slight]
        done = smooth | slight
        starts.append(left[done])
        panels.append(series[done])
        left, right, middle = left[~done], right[~done], (left + width / 2)[~done]
        left, right = np.append(left, middle), np.append(middle, right)
        if len(left) > _MOST_PANELS:
            raise _irregular(culprit)

    order = np.argsort(np.concatenate(starts))
    series = np.concatenate(panels)[order]
    total = series[:, 0].sum()
    if not 0 < total < np.inf or (np.isfinite(slack) and abs(total - 1) > 1e-8 + 100 * slack):
        raise _irregular(culprit)
    degree = np.flatnonzero((np.abs(series) > _ABSOLUTE * series[:, :1]).any(axis=0))[-1]
    return np.append(np.concatenate(starts)[order], edges[-1]), series.T[: degree + 1] / total


def _from_cdf(
    distribution: Curves, low: float, high: float, culprit: str
) -> tuple[float, Callable[[Floats, Floats], Floats], float, float]:
    """What the distribution function says about the distribution on `[low, high]`.

    That is: the logarithm of its mass, the conditional probability of intervals, the error of
    such a probability, and the scale on which the distribution varies.
    """
    # The nearer tail keeps its digits.
    tail = distribution.logsf if distribution.cdf(np.array(low)) > 0.5 else distribution.logcdf
    small, large = np.sort(tail(np.array([low, high])))
    log_total = large + np.log(-np.expm1(small - large))
    # Without a formula of its own, SciPy integrates the density to about 1e-8.
    error = 1e-7 if distribution.integrated else 1e-15
    slack = 1e-10 + error * np.exp(-log_total if error > 1e-15 else large - log_total)
    if not slack < 1e-4:
        logs = distribution.logpdf(np.linspace(low, high, 259)[1:-1])
        if not np.isfinite(logs.max()):
            raise no_probability(culprit)
        peak = logs.max() + np.log(high - low)
        return peak, lambda left, _: np.full(len(left), np.nan), np.inf, (high - low) / 1e3

    def masses(left: Floats, right: Floats) -> Floats:
        return np.abs(np.exp(tail(right) - log_total) - np.exp(tail(left) - log_total))

    spread = high - low
    if log_total > -1 and error <= 1e-15:
        deciles = distribution.ppf(np.array([0.1, 0.9]))
        spread = np.clip(np.nan_to_num(deciles[1] - deciles[0]), 1e-30 * spread, spread)
    return log_total, masses, slack, spread


def no_probability(culprit: str) -> ModelError:
    """The error for a distribution that is truncated to where it never lies."""
    return ModelError(f"{culprit} has no probability between its ends. Move the ends.")


def _irregular(culprit: str) -> ModelError:
    return ModelError(
        f"{culprit} has a density that cannot be integrated to full accuracy. Check that it "
        "integrates to 1, or describe it with scipy.stats.rv_histogram or fw.Discrete."
    )
