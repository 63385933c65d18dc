"""Splitting a declared distribution into independent parts."""

import math
import warnings
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from foldwise.arrays import Ints
from foldwise.distributions.budget import BudgetSet
from foldwise.distributions.declared import Budget, Discrete, Truncated, Uniform, UniformPolytope
from foldwise.distributions.density import Density
from foldwise.distributions.parts import Outcomes, Part, constant
from foldwise.distributions.sets import UncertaintySet
from foldwise.distributions.univariate import SciPyDistribution, Univariate, univariate
from foldwise.errors import FoldwiseWarning, ModelError
from foldwise.size_limits import limits

Distribution: TypeAlias = (
    Budget | Discrete | Truncated | Uniform | UniformPolytope | SciPyDistribution
)

Shape = tuple[int, ...]


def independent_parts(
    distribution: object, shape: Shape | None, name: str
) -> tuple[Shape, list[tuple[Ints, Part]]]:
    """The shape of the random array `name`, and its independent parts with their flat positions.

    A `shape` with more axes than the distribution's own gives independent copies.

    >>> shape, parts = independent_parts(Uniform([0, 5], [2, 5]), None, "demand")
    >>> shape, [(places.tolist(), part.mean.tolist()) for places, part in parts]
    ((2,), [([0], [1.0]), ([1], [5.0])])
    """
    culprit = f'The distribution of "{name}"'
    if isinstance(distribution, Budget | Discrete | UniformPolytope):
        natural_shape, part = _joint(distribution, name)
        shape = natural_shape if shape is None else shape
        _check_size(shape, name)
        if math.prod(natural_shape) > 1 and shape[-len(natural_shape) :] != natural_shape:
            raise _mismatch(culprit, natural_shape, shape)
        places = np.arange(math.prod(shape)).reshape(-1, math.prod(natural_shape))
        return shape, [(row, part) for row in places]

    if isinstance(distribution, Uniform):
        family, columns = None, [distribution.low, distribution.high]
    else:
        if isinstance(distribution, Truncated):
            family, ends = distribution._given, (distribution.low, distribution.high)
        else:
            family = univariate(distribution, culprit)
            ends = family.support()
        if not all(np.isfinite(end).all() for end in ends):
            raise ModelError(
                f"{culprit}, {family}, is unbounded, and no rule is feasible on "
                "an unbounded range. Use fw.Truncated(law, low, high) or "
                "fw.Truncated(law, mass=0.999)."
            )
        columns = [*ends, *family.parameters()]
    natural_shape = np.broadcast_shapes(*(np.shape(column) for column in columns))
    shape = natural_shape if shape is None else shape
    _check_size(shape, name)
    try:
        which = np.broadcast_to(
            np.arange(math.prod(natural_shape)).reshape(natural_shape), shape
        ).ravel()
    except ValueError:
        raise _mismatch(culprit, natural_shape, shape) from None
    table = np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(columns))
    distinct, kind = np.unique(table.astype(float), axis=0, return_inverse=True)
    parts = [_scalar(family, row, culprit) for row in distinct.tolist()]
    places = np.arange(len(which))[:, None]
    return shape, [(row, parts[k]) for row, k in zip(places, kind.ravel()[which], strict=True)]


def _joint(distribution: Budget | Discrete | UniformPolytope, name: str) -> tuple[Shape, Part]:
    if isinstance(distribution, Discrete):
        return distribution.values.shape[1:], distribution._part
    if isinstance(distribution, UniformPolytope):
        part = distribution._part
        named = replace(part, name=name) if isinstance(part, UncertaintySet) else part
        return distribution.A.shape[1:], named
    size, budget = distribution.size, distribution.budget
    if not budget:
        return (size,), Outcomes(np.zeros((1, size)), np.ones(1))
    return (size,), BudgetSet.of(name, size, budget)


def _scalar(family: Univariate | None, row: list[float], culprit: str) -> Part:
    low, high, *numbers = row
    if math.isinf(high - low):
        raise ModelError(f"{culprit} is wider than floating point can hold. Use larger units.")
    if family is None:
        return Density.uniform(low, high) if high > low else constant(low)
    # SciPy warns of its accuracy in far tails. The fit checks that accuracy itself.
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", FoldwiseWarning)
        part = family.part(numbers, low, high, culprit)
    for caution in caught:
        warnings.warn(caution.message, stacklevel=2)
    return part


def _check_size(shape: Shape, name: str) -> None:
    limits.check("entries", math.prod(shape), f'The random array "{name}"')


def _mismatch(culprit: str, natural_shape: Shape, shape: Shape) -> ModelError:
    return ModelError(
        f"{culprit} has shape {natural_shape}, which does not fit shape={shape}. "
        "Leave shape out, or give one that ends in the distribution's own."
    )
