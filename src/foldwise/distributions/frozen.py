"""Laws from `scipy.stats`, turned into parts that hold plain arrays."""

import warnings
from typing import Any

import numpy as np

from foldwise.arrays import Floats
from foldwise.distributions.density import Density
from foldwise.distributions.fitting import fit
from foldwise.distributions.parts import Part, constant, merged
from foldwise.errors import ModelError
from foldwise.size_limits import limits

_LEAST_LOG = -230.0
"""An outcome whose probability would underflow is still in the support."""


def checked(distribution: Any, culprit: str) -> Any:
    """`law` as a frozen univariate law with valid parameters."""
    from scipy import stats

    families = (stats.rv_continuous, stats.rv_discrete)
    if isinstance(distribution, families):
        if distribution.numargs:
            raise ModelError(
                f"{culprit} lacks its parameters. "
                f"Write scipy.stats.{distribution.name}({distribution.shapes})."
            )
        distribution = distribution()
    if not isinstance(getattr(distribution, "dist", None), families):
        raise ModelError(
            f"{culprit} is of type {type(distribution).__name__}, which is not supported here. "
            "Use a frozen univariate scipy.stats law such as scipy.stats.beta(2, 3), or give "
            "model.random one of fw.Uniform, fw.Discrete, fw.Truncated and fw.UniformPolytope."
        )
    try:
        with np.errstate(all="ignore"):
            valid = not np.isnan(
                np.broadcast_arrays(*distribution.support(), *parameters(distribution))
            ).any()
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise ModelError(
            f"{culprit}, {describe(distribution)}, has parameters that scipy.stats does not allow. "
            "Check their order, signs and shapes; a scale must be positive."
        )
    if distribution.dist.name == "poisson_binom":
        # Its parameter is a vector for one value, where all others give one number for each.
        first, last = distribution.support()
        if np.ndim(first):
            raise ModelError(f"{culprit} is an array of poisson_binom laws. Declare each alone.")
        values = np.arange(first, last + 1)
        return stats.rv_discrete(name="table", values=(values, distribution.pmf(values)))()
    return distribution


def describe(distribution: Any) -> str:
    """The law as the user wrote it."""
    given = [
        *map(str, distribution.args),
        *(f"{key}={value}" for key, value in distribution.kwds.items()),
    ]
    return f"{distribution.dist.name}({', '.join(given)})"


def parameters(distribution: Any) -> list[Floats]:
    """The shape parameters, then the location and the scale."""
    names = [*(distribution.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {
        "loc": 0.0,
        "scale": 1.0,
        **dict(zip(names, distribution.args, strict=False)),
        **distribution.kwds,
    }
    return [np.asarray(given[name], dtype=float) for name in names]


def scalar_part(family: Any, numbers: list[float], low: float, high: float, culprit: str) -> Part:
    """One member of a family, given by its `parameters`, conditioned on `[low, high]`."""
    *shapes, loc, scale = numbers
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if hasattr(family, "pmf"):
            return _finite(family, shapes, loc, low, high, culprit)
        if low == high:
            return constant(low)
        return _continuous(family(*shapes), loc, scale, low, high, culprit)


def _finite(
    family: Any, shapes: list[float], loc: float, low: float, high: float, culprit: str
) -> Part:
    if hasattr(family, "xk"):
        values = family.xk + loc
        weights = np.where((values >= low) & (values <= high), family.pk, 0.0)
    else:
        first, last = np.ceil(low - loc - 1e-9), np.floor(high - loc + 1e-9)
        limits.check("scenarios", last - first + 1, culprit, "Narrow it with fw.Truncated.")
        values = np.arange(first, last + 1)
        logs = family.logpmf(values, *shapes)
        relative = np.maximum(logs - logs.max(initial=-np.inf), _LEAST_LOG)
        values, weights = values + loc, np.where(logs > -np.inf, np.exp(relative), 0.0)
    if not weights.sum() > 0:
        raise ModelError(f"{culprit} has no outcome between {low:g} and {high:g}. Move the ends.")
    return merged(values[:, None].astype(float), weights)


def _continuous(
    distribution: Any, loc: float, scale: float, low: float, high: float, culprit: str
) -> Part:
    """The fit is made without location and scale, so that units cost no digits."""
    first, last = distribution.support()
    # An end that is the law's own, up to rounding, is taken exactly: it may be singular.
    noise = 4 * np.spacing(max(abs(low), abs(high)))
    first = first if low <= loc + scale * first + noise else (low - loc) / scale
    last = last if high >= loc + scale * last - noise else (high - loc) / scale
    # Known kinks spare the fit a search for them.
    bins = getattr(distribution.dist, "_hbins", None)
    corners = distribution.args if distribution.dist.name in ("triang", "trapezoid") else ()
    kinks = np.array(corners if bins is None else bins)
    edges = np.unique([first, *kinks[(kinks > first) & (kinks < last)], last])
    if bins is not None or not type(distribution.dist).__module__.startswith("scipy."):
        edges = _without_empty_ends(distribution, edges)
        low = low if edges[0] == first else loc + scale * edges[0]
        high = high if edges[-1] == last else loc + scale * edges[-1]
    if distribution.dist.name == "uniform":
        return Density.uniform(low, high)
    edges, series = fit(distribution, edges, culprit)
    origin = min(max(low, 0.0), high)
    zero = edges[0] if origin == low else edges[-1] if origin == high else -loc / scale
    offsets = np.clip((edges - zero) * scale, low - origin, high - origin)
    offsets[[0, -1]] = low - origin, high - origin
    # A panel that rounding has closed hands its probability to a neighbour.
    wide = np.flatnonzero(np.diff(offsets) > 0)
    mass = np.add.reduceat(series[0], np.append(0, wide[1:]))
    series = np.vstack([mass, series[1:, wide]])
    return Density(low, high, np.append(offsets[wide], offsets[-1]), series)


def _without_empty_ends(distribution: Any, edges: Floats) -> Floats:
    """The edges, less a stretch at either end where the density is zero: that is not support."""
    middles = (edges[1:] + edges[:-1]) / 2
    grid = np.union1d(np.linspace(edges[0], edges[-1], 4097)[1:-1], middles)
    filled = np.flatnonzero(distribution.logpdf(grid) > -np.inf)
    ends = edges[[0, -1]]
    for side, step, beyond in (
        ((0, -1, distribution.cdf), (-1, 1, distribution.sf)) if len(filled) else ()
    ):
        if 0 <= filled[side] + step < len(grid):
            inside, outside = grid[filled[side]], grid[filled[side] + step]
            for _ in range(60):
                middle = (inside + outside) / 2
                inside, outside = (
                    (middle, outside) if distribution.pdf(middle) > 0 else (inside, middle)
                )
            nearest = edges[np.abs(edges - inside).argmin()]
            if abs(beyond(outside) - beyond(ends[side])) < 1e-6:
                ends[side] = nearest if abs(nearest - inside) < 1e-14 * np.ptp(edges) else inside
    return np.union1d(ends, edges[(edges > ends[0]) & (edges < ends[1])])
