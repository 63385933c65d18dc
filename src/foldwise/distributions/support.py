"""Checking the support that a distribution claims against where its probability really lies.

Constraints hold on the whole support, however unlikely a point is. So a claim that is too wide
gives a false bound on the optimum, and one that is too narrow gives a policy that can fail.
"""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from foldwise.arrays import Floats
from foldwise.distributions.fitting import Curves, no_probability
from foldwise.errors import FoldwiseWarning, ModelError

_GRID = 4097
"""Points at which the density is looked at. What falls between them shows in the cdf."""
_ISLANDS = 60
"""The most steps outwards to probability that the grid has missed. Each finds half of the rest."""
_HALVINGS = 80
"""Bisection then stops at the last digit, even in a range 1e8 times as wide as the support."""
_SAME_END = 1e-8
"""An end that moves by less than this share of the width stays: formulas cancel near an end."""
_UNDERFLOW_LOG = -700.0
"""Below this logarithm, a probability or a density is about to round to zero."""
_MISSING = 1e-6
"""A probability above this is no error of integration, which SciPy does to about 1e-8."""
_MISSING_BY_FORMULA = 1e-14
"""A probability above this is no rounding error in a formula for the cdf."""
_TERMS = 100_000
"""How many probabilities are added up in search of the total, which takes milliseconds."""


def occupied(
    curves: Curves, edges: Floats, loc: float, scale: float, culprit: str
) -> tuple[float, float]:
    """The first and the last edge, each moved inwards past any stretch without probability.

    Gaps further inside stay in the support. That gives no false bound: the lower bound comes from
    a convex relaxation, whose decisions extend across a gap by interpolation.
    """
    grid = np.union1d(np.linspace(edges[0], edges[-1], _GRID)[1:-1], (edges[1:] + edges[:-1]) / 2)
    filled = grid[curves.logpdf(grid) > -np.inf]
    if not len(filled):
        filled = np.array([_median(curves, edges[0], edges[-1])])
        if not _positive(curves, filled[0]):
            raise no_probability(culprit)
    found = [_outermost(curves, filled[side], edges[side]) for side in (0, -1)]
    ends = []
    for end, claimed in zip(found, edges[[0, -1]], strict=True):
        nearest = edges[np.abs(edges - end).argmin()]
        ends.append(nearest if abs(nearest - end) <= _SAME_END * (found[1] - found[0]) else end)
        if ends[-1] != claimed and -np.inf < curves.logpdf(np.array(end)) < _UNDERFLOW_LOG:
            warnings.warn(
                f"{culprit} has a density that rounds to zero beyond {loc + scale * end:g}, so "
                "its support is taken to end there. To choose the end, give fw.Truncated a "
                "narrower range.",
                FoldwiseWarning,
                stacklevel=2,
            )
    return ends[0], ends[1]


def _outermost(curves: Curves, inside: float, claimed: float) -> float:
    """The last point with probability, on the way from `inside` to the `claimed` end."""
    for _ in range(_ISLANDS):
        inside, outside = _bisect(lambda x: _positive(curves, x), inside, claimed)
        if outside == claimed:
            return claimed
        beyond = abs(np.diff(curves.cdf(np.array([outside, claimed])))[0])
        if not beyond > (_MISSING if curves.integrated else _MISSING_BY_FORMULA):
            break
        island = _median(curves, outside, claimed)
        if beyond <= _MISSING and not _positive(curves, island):
            break
        inside = island
    return inside


def _positive(curves: Curves, x: float) -> bool:
    return bool(curves.logpdf(np.array(x)) > -np.inf)


def _median(curves: Curves, start: float, stop: float) -> float:
    """The point by which half of the probability from `start` to `stop` has been passed."""
    at_start, at_stop = curves.cdf(np.array([start, stop]))
    half = abs(at_stop - at_start) / 2
    return _bisect(lambda x: abs(curves.cdf(np.array(x)) - at_start) < half, start, stop)[1]


def _bisect(holds: Callable[[float], bool], good: float, bad: float) -> tuple[float, float]:
    """Two points close together, of which the first meets the condition and the second does not."""
    if holds(float(np.nextafter(bad, good))):
        return bad, bad
    for _ in range(_HALVINGS):
        middle = (good + bad) / 2
        if middle in (good, bad):
            break
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good, bad


def check_total_density(curves: Curves, ends: tuple[float, float], culprit: str) -> None:
    """Refuse a density that clearly does not integrate to 1 between its claimed ends."""
    from scipy import integrate

    total, error = integrate.quad(lambda x: np.exp(curves.logpdf(np.array(x))), *ends, limit=200)
    # A total near 0 only shows that the quadrature has missed a narrow peak.
    if total > _MISSING and abs(total - 1) > _MISSING + 100 * error:
        raise too_narrow(culprit, total)


def check_total_probability(
    logpmf: Callable[[Floats], Floats], ends: tuple[float, float], culprit: str
) -> None:
    """Refuse probabilities that clearly do not sum to 1 between their claimed ends."""
    count = min(ends[1] - ends[0] + 1, _TERMS)
    start, step = (np.ceil(ends[0]), 1) if np.isfinite(ends[0]) else (np.floor(ends[1]), -1)
    terms = np.nan_to_num(np.exp(logpmf(start + step * np.arange(count))), posinf=0.0)
    total = terms.sum()
    complete = count < _TERMS or terms[_TERMS // 2 :].sum() < _MISSING**2 * total
    if complete and abs(total - 1) > _MISSING:
        raise too_narrow(culprit, total)


def too_narrow(culprit: str, total: float) -> ModelError:
    """The error for a claimed support that holds the probability `total`."""
    return ModelError(
        f"{culprit} has a total probability of {total:.7g}, not 1, on the support that it "
        "declares. Declare its whole support, and narrow it with fw.Truncated."
    )


def underflowed(logs: Floats) -> NDArray[np.bool_]:
    """Which outcomes lie in a tail whose probabilities fall until they round to zero."""
    tail = np.zeros(len(logs), dtype=bool)
    shown = np.flatnonzero(logs > -np.inf)
    if len(shown) > 1:
        # The last two logarithms are extrapolated to the next outcome.
        tail[: shown[0]] = 2 * logs[shown[0]] - logs[shown[1]] < _UNDERFLOW_LOG
        tail[shown[-1] + 1 :] = 2 * logs[shown[-1]] - logs[shown[-2]] < _UNDERFLOW_LOG
    return tail
