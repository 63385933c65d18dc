"""Frozen `scipy.stats` distributions, such as `stats.beta(2, 3)`, and users' own subclasses."""

from functools import cache
from typing import Any

import numpy as np

from foldwise.arrays import Floats
from foldwise.distributions import support
from foldwise.distributions.density import Density
from foldwise.distributions.fitting import Curves
from foldwise.distributions.parts import Part
from foldwise.distributions.scalar import Continuous, Lattice, finite_part
from foldwise.errors import ModelError

_NORMAL_SKEW = 1.6e-5
"""With less skew than this, SciPy takes `pearson3` to be normal."""
_OUTSIDE = 1e-6
"""The probability that a user's own cdf may leave outside the declared support."""


class Frozen:
    """A frozen distribution, whose parameters may be arrays. See `Univariate`."""

    def __init__(self, distribution: Any, culprit: str) -> None:
        if not hasattr(distribution, "dist"):
            if distribution.numargs:
                raise ModelError(
                    f"{culprit} lacks its parameters. "
                    f"Write scipy.stats.{distribution.name}({distribution.shapes})."
                )
            distribution = distribution()
        self.distribution = distribution
        self._name = _name_in_scipy(distribution.dist)
        if self._name == "poisson_binom" and np.ndim(distribution.support()[0]):
            raise ModelError(
                f"{culprit} is an array of poisson_binom distributions. Declare each alone."
            )

    @staticmethod
    def accepts(distribution: object) -> bool:
        from scipy import stats

        family = getattr(distribution, "dist", distribution)
        return isinstance(family, stats.rv_continuous | stats.rv_discrete)

    def __str__(self) -> str:
        named = (f"{key}={value}" for key, value in self.distribution.kwds.items())
        given = ", ".join([*map(str, self.distribution.args), *named])
        return f"{self.distribution.dist.name}({given})"

    def support(self) -> tuple[Floats, Floats]:
        first, last = self.distribution.support()
        if self._name in ("pearson3", "levy_stable"):
            *shapes, loc, scale = self.parameters()
            start, stop = self._true_ends(shapes)
            return np.maximum(first, loc + scale * start), np.minimum(last, loc + scale * stop)
        return first, last

    def central(self, share: float) -> tuple[Floats, Floats]:
        return self.distribution.ppf((1 - share) / 2), self.distribution.isf((1 - share) / 2)

    def parameters(self) -> list[Floats]:
        """The shape parameters, then the location and the scale."""
        if self._name == "poisson_binom":  # Its vector of probabilities describes one entry.
            return [np.zeros(()), np.ones(())]
        frozen = self.distribution
        names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = {"loc": 0, "scale": 1, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
        return [np.asarray(given[name], dtype=float) for name in names]

    def part(self, numbers: list[float], low: float, high: float, culprit: str) -> Part:
        from scipy import stats

        *shapes, loc, scale = numbers
        family = self.distribution.dist
        if isinstance(family, stats.rv_continuous):
            if self._name == "uniform" and low < high:
                return Density.uniform(low, high)
            return self._continuous(shapes, loc, scale, low, high, culprit).part(low, high, culprit)
        if type(family).__module__.startswith("scipy.") and hasattr(family, "xk"):
            values = family.xk + loc  # It was made by `rv_discrete(values=...)`.
            weights = np.where((values >= low) & (values <= high), family.pk, 0.0)
            return finite_part(values, weights, low, high, culprit)
        if self._name == "poisson_binom":
            loc = float(self.distribution.support()[0])
            standard = family(*self.distribution.args[:1] or [self.distribution.kwds["p"]])
        else:
            standard = family(*shapes)
        lattice = Lattice(standard.logpmf, standard.support(), self._name is not None, loc)
        return lattice.part(low, high, culprit)

    def _continuous(
        self, shapes: list[float], loc: float, scale: float, low: float, high: float, culprit: str
    ) -> Continuous:
        from scipy import stats

        family = self.distribution.dist
        standard = family(*shapes)
        integrated = type(family)._cdf is stats.rv_continuous._cdf
        curves = Curves(
            standard.logpdf, standard.cdf, standard.logcdf, standard.logsf, standard.ppf, integrated
        )
        first, last = standard.support()
        kinks = shapes if self._name in ("triang", "trapezoid") else []
        if isinstance(family, stats.rv_histogram):
            kinks = family._hbins
        elif self._name in ("pearson3", "levy_stable"):
            first, last = map(float, self._true_ends(list(np.array(shapes))))
            if self._name == "levy_stable" and shapes[0] == 1 and family.parameterization == "S1":
                loc += 2 * shapes[1] * scale * np.log(scale) / np.pi  # Here scaling also shifts.
        elif self._name == "vonmises" and max(loc - low, high - loc) > np.pi * scale * (1 + 1e-12):
            raise ModelError(
                f"{culprit}, {self}, is circular: SciPy repeats its density for ever. "
                "Use scipy.stats.vonmises_line, which ends at pi on either side of its centre."
            )
        elif self._name is None and (low <= loc + scale * first or high >= loc + scale * last):
            if integrated:
                support.check_total_density(curves, (first, last), culprit)
            else:
                _check_own_cdf(family, shapes, first, last, culprit)
        return Continuous(curves, (first, last), bool(self._name), np.array(kinks), loc, scale)

    def _true_ends(self, shapes: list[Floats]) -> tuple[Floats, Floats]:
        """The ends of the two families that claim the whole line even when they are one-sided."""
        if self._name == "pearson3":
            side = np.sign(shapes[0]) * (np.abs(shapes[0]) >= _NORMAL_SKEW)
            end = -2 / np.where(side, shapes[0], 1.0)
        else:
            alpha, beta = shapes
            side = np.where((alpha < 1) & (np.abs(beta) == 1), beta, 0.0)
            shifted = self.distribution.dist.parameterization == "S0"
            end = -beta * np.tan(np.pi * alpha / 2) * shifted
        return np.where(side > 0, end, -np.inf), np.where(side < 0, end, np.inf)


def _check_own_cdf(
    family: Any, shapes: list[float], first: float, last: float, culprit: str
) -> None:
    """Refuse a subclass whose own formula puts probability beyond its declared ends.

    The public `cdf` would hide that. A formula may misbehave outside the support, so it is believed
    only where its values at the end and just beyond agree.
    """
    missing = 0.0
    for end, outwards, expected in ((first, -1, 0.0), (last, 1, 1.0)):
        if np.isfinite(end):
            points = end + np.array([0.0, outwards * 1e-9 * max(abs(end), 1.0)])
            values = family._cdf(points, *(np.full(2, shape) for shape in shapes))
            missing += np.nan_to_num(np.abs(values - expected).min())
    if missing > _OUTSIDE:
        raise support.too_narrow(culprit, 1 - missing)


def _name_in_scipy(family: Any) -> str | None:
    """The name under which `scipy.stats` offers this very family, or None for a user's own.

    The `name` attribute is free text, so a family is known by its class and its ends instead.
    """
    return _families().get((type(family), float(family.a), float(family.b)))


@cache
def _families() -> dict[tuple[type, float, float], str]:
    from scipy import stats

    return {
        (type(family), float(family.a), float(family.b)): name
        for name, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete) and name != "trapz"
    }
