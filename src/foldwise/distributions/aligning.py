"""Distributions whose parameters are pandas data, made afresh in the order of labelled axes."""

from typing import Any

import numpy as np

from foldwise.distributions.declared import Discrete, Truncated, Uniform, UniformPolytope
from foldwise.distributions.labelled import paired_ends
from foldwise.fileio.tables.alignment import (
    aligned,
    axes_by_position,
    holds_pandas,
    own_axes,
    warn_of_orders,
)
from foldwise.fileio.tables.axis import Axis, Labels


def aligned_law(law: Any, labels: Labels, culprit: str) -> Any:
    """The distribution for an array with these labels. Without pandas data, it is unchanged."""
    if isinstance(law, Discrete) and law._written:
        along = labels or (None,) * (law.values.ndim - 1)
        warn_of_orders(axes_by_position(law._written[0], along), f"{culprit} has outcomes that")
    if not labels or not any(map(holds_pandas, _parameters(law))):
        return law

    def ordered(value: Any, along: Labels = labels) -> Any:
        value = aligned(value, along, culprit)
        return value.to_numpy() if own_axes(value) else value

    if isinstance(law, Uniform):
        return Uniform(*map(ordered, law._written))
    if isinstance(law, Discrete):
        values, weights = law._written
        entry = labels[max(len(labels) - law.values.ndim + 1, 0) :]
        weights = None if weights is None else np.asarray(weights)
        return Discrete(ordered(values, (None, *entry)), weights) if entry else law
    if isinstance(law, UniformPolytope):
        return UniformPolytope(ordered(law._written[0], (None, labels[-1])), law.b)
    if isinstance(law, Truncated):
        low, high, mass = law._written
        inner = aligned_law(law.law, labels, culprit)
        return Truncated(inner, ordered(low), ordered(high), mass=mass)
    return law.dist(*map(ordered, law.args), **{key: ordered(v) for key, v in law.kwds.items()})


def law_axes(law: Any) -> list[tuple[Axis, ...]]:
    """For each parameter, the labels that it gives the last axes of the random array."""
    given = _parameters(law)
    if isinstance(law, Uniform) and given:
        given = given[0], paired_ends(*given)
    if isinstance(law, Discrete | UniformPolytope):
        return [own_axes(each)[1:] for each in given[:1]]
    return list(map(own_axes, given))


def _parameters(law: Any) -> tuple[Any, ...]:
    """The arguments as they were written, if any of them may have labels."""
    if isinstance(law, Truncated):
        return (*law._written, *_parameters(law.law))
    if isinstance(law, Uniform | Discrete | UniformPolytope):
        return law._written
    frozen = all(hasattr(law, part) for part in ("dist", "args", "kwds"))
    return (*law.args, *law.kwds.values()) if frozen else ()
