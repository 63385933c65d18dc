"""What foldwise needs of a univariate distribution from `scipy.stats`, of either generation."""

from typing import Protocol

import numpy as np

from foldwise.arrays import Floats
from foldwise.distributions.frozen import Frozen
from foldwise.distributions.parts import Part
from foldwise.distributions.variables import Variable
from foldwise.errors import ModelError


class SciPyDistribution(Protocol):
    """A frozen `scipy.stats` distribution, or one of SciPy's random variables."""

    def support(self) -> tuple[object, object]: ...


class Univariate(Protocol):
    """An array of independent scalar distributions. Its `str` is what the user wrote."""

    distribution: SciPyDistribution

    def support(self) -> tuple[Floats, Floats]:
        """The least and greatest values that are claimed. `part` checks the claim."""

    def central(self, share: float) -> tuple[Floats, Floats]:
        """The ends of the central `share` of the probability."""

    def parameters(self) -> list[Floats]:
        """Arrays whose values at one position tell that entry's distribution."""

    def part(self, numbers: list[float], low: float, high: float, culprit: str) -> Part:
        """The entry with these `parameters`, conditioned on `[low, high]`."""


def univariate(distribution: object, culprit: str) -> Univariate:
    """The user's distribution, checked. Raises `ModelError` if it is of another kind or invalid."""
    given: Univariate
    if Frozen.accepts(distribution):
        given = Frozen(distribution, culprit)
    elif Variable.accepts(distribution):
        given = Variable(distribution)
    elif isinstance(distribution, type) and hasattr(distribution, "icdf"):
        raise ModelError(
            f"{culprit} is the class {distribution.__name__}. Call it with its parameters."
        )
    else:
        raise ModelError(
            f"{culprit} is of type {type(distribution).__name__}, which is not supported here. "
            "Use a univariate scipy.stats distribution such as scipy.stats.beta(2, 3), or give "
            "model.random one of fw.Uniform, fw.Discrete, fw.Truncated and fw.UniformPolytope."
        )
    try:
        with np.errstate(all="ignore"):
            valid = not np.isnan(np.broadcast_arrays(*given.support(), *given.parameters())).any()
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise ModelError(
            f"{culprit}, {given}, has parameters that scipy.stats does not allow. "
            "Check their order, signs and shapes; a scale must be positive."
        )
    return given
