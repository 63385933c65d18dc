"""SciPy's newer random variables, such as `stats.Uniform(a=1, b=2)` and `stats.Mixture`."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from foldwise.arrays import Floats
from foldwise.distributions import support
from foldwise.distributions.density import Density
from foldwise.distributions.fitting import Curves
from foldwise.distributions.parts import Part
from foldwise.distributions.scalar import Continuous, Lattice
from foldwise.errors import ModelError


class Variable:
    """A random variable, whose parameters may be arrays. See `Univariate`.

    Its support is never taken on trust, because it may be made from any family or formula.
    """

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self._shape = np.broadcast_shapes(*map(np.shape, distribution.support()))

    @staticmethod
    def accepts(distribution: object) -> bool:
        from scipy import stats

        return isinstance(distribution, stats.Mixture) or any(
            _derives_from(distribution, kind)
            for kind in ("ContinuousDistribution", "DiscreteDistribution")
        )

    def __str__(self) -> str:
        return " ".join(str(self.distribution).split())

    def support(self) -> tuple[Floats, Floats]:
        return self.distribution.support()

    def central(self, share: float) -> tuple[Floats, Floats]:
        return self.distribution.icdf((1 - share) / 2), self.distribution.iccdf((1 - share) / 2)

    def parameters(self) -> list[Floats]:
        """The flat position of each entry, since SciPy has no public way to take one out."""
        return [np.arange(np.prod(self._shape), dtype=float).reshape(self._shape)]

    def part(self, numbers: list[float], low: float, high: float, culprit: str) -> Part:
        from scipy import stats

        variable, position = self.distribution, int(numbers[0])
        if re.search(r"StandardNormal\(\w", repr(variable)):
            raise ModelError(
                f"{culprit} holds a scipy.stats.Normal that was copied or pickled, after which "
                "SciPy ignores its parameters. Make it anew, or use scipy.stats.norm."
            )
        if type(variable) is stats.Uniform and low < high:
            return Density.uniform(low, high)
        first, last = (
            float(np.broadcast_to(e, self._shape).flat[position]) for e in self.support()
        )
        if _derives_from(variable, "DiscreteDistribution"):
            logpmf = self._entry(variable.logpmf, position)
            verified = type(variable) is getattr(stats, "Binomial", None)
            return Lattice(logpmf, (first, last), verified).part(low, high, culprit)
        names = ("logpdf", "cdf", "logcdf", "logccdf", "icdf")
        logpdf, cdf, logcdf, logsf, ppf = (
            self._entry(getattr(variable, n), position) for n in names
        )
        components = variable.components if isinstance(variable, stats.Mixture) else [variable]
        integrated = not all(_has_cdf_formula(each, (low + high) / 2) for each in components)
        curves = Curves(logpdf, cdf, logcdf, logsf, ppf, integrated)
        kinks = np.ravel([each.support() for each in components] if not self._shape else [])
        if len(components) == 1 and (low <= first or high >= last):
            support.check_total_density(curves, (first, last), culprit)
        return Continuous(curves, (first, last), False, kinks).part(low, high, culprit)

    def _entry(self, method: Callable[..., Floats], position: int) -> Callable[[Floats], Floats]:
        """A method of the whole array, as a function of one entry."""

        def of_entry(x: Floats) -> Floats:
            values = method(np.reshape(x, (-1, *(1 for _ in self._shape))))
            return np.real(values).reshape(np.size(x), -1)[:, position].reshape(np.shape(x))

        return of_entry


def _derives_from(distribution: object, base: str) -> bool:
    """Whether it is an instance of one of SciPy's base classes, which are not exported."""
    from scipy.stats import _distribution_infrastructure

    return isinstance(distribution, getattr(_distribution_infrastructure, base, ()))


def _has_cdf_formula(variable: Any, x: float) -> bool:
    try:
        variable.cdf(x, method="formula")
    except NotImplementedError:
        return False
    return True
