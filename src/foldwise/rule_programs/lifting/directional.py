"""Exact moments one direction at a time, for blocks too large for a single mesh.

The means E[w] and E[w xi] of a family need only the factors that its direction touches, and
only its own kinks. The second moments need two directions at a time.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from typing import TypeVar

import numpy as np

from foldwise import deadline
from foldwise.arrays import Floats, Sparse
from foldwise.rule_programs.lifting.convolution import Convolved, Marks, convolve
from foldwise.rule_programs.lifting.factors import BUDGET
from foldwise.rule_programs.lifting.group import Group
from foldwise.rule_programs.lifting.hats import Family, first_rows, from_dense, hat_values
from foldwise.rule_programs.lifting.integration import Moments, integrate
from foldwise.rule_programs.lifting.mesh import Impractical

_SMALL_MESH = 1e5
"""A mesh with no more numbers than this is cheap, so it is tried before a series."""
_NEGLIGIBLE = 1e-13
"""A hat with less mass is lost in the rounding of a series, and is too light to move a bound."""
_Answer = TypeVar("_Answer")


def by_direction(
    group: Group, families: Sequence[Family], gram: bool
) -> tuple[list[Family], Moments]:
    """The families, without the hats that have no mass, and their moments."""
    alone = [_on_mesh(Group(group.space, [factor]), [], BUDGET) for factor in group.factors]
    mean = group.gather([moments.mean for moments in alone])
    kept, weights, centres = [], [], []
    for family in families:
        deadline.check()
        part = Group(group.space, group.touched(family.direction))
        places = group.columns.searchsorted(part.columns)
        family, weight, part_centres = _cheapest(
            partial(_means_on_mesh, part, family), partial(_means, part, family, mean[places])
        )
        centres.append(np.zeros((len(weight), len(mean))))
        centres[-1][:, places] = part_centres
        kept.append(family)
        weights.append(weight)
    mass = float(np.prod([moments.mass for moments in alone]))
    second = _gram(group, kept, weights) if gram else None
    return kept, Moments(mass, mean, np.concatenate(weights), np.vstack(centres), second)


def _cheapest(on_mesh: Callable[[float], _Answer], convolved: Callable[[], _Answer]) -> _Answer:
    """The answer from the first way that is practical: a small mesh, convolution, or a large
    mesh."""
    with suppress(Impractical):
        return on_mesh(_SMALL_MESH)
    with suppress(Impractical):
        return convolved()
    return on_mesh(BUDGET)


def _on_mesh(part: Group, families: Sequence[Family], budget: float) -> Moments:
    return integrate(part.mesh(families, budget, panels=True), part.densities, families, True)


def _means_on_mesh(part: Group, family: Family, budget: float) -> tuple[Family, Floats, Floats]:
    mesh = part.mesh([family], budget, panels=True)
    family = family.on(mesh.values(family.direction))
    moments = integrate(mesh, part.densities, [family], False)
    return family, moments.weight, moments.centres


def _means(part: Group, family: Family, mean: Floats) -> tuple[Family, Floats, Floats]:
    """A family's E[w] and centres, by convolution. Hats that have no mass are dropped."""
    marks = [
        Marks(partial(np.add, -mean[part.columns.searchsorted(factor.columns)]), np.zeros(0))
        for factor in part.factors
    ]
    weight, marked, _ = convolve(part.factors, family, marks)
    first = part.gather([marked])
    if not part.dimension:
        used = weight > 0
        family, weight, first = replace(family, nodes=family.nodes[used]), weight[used], first[used]
        return family, weight[family.kept], (first / weight[:, None])[family.kept]
    weight = np.maximum(weight, _NEGLIGIBLE**2)
    centres = np.clip(first / weight[:, None], part.low - mean, part.high - mean)
    light = weight < _NEGLIGIBLE
    centres[light] = part.diagonal(family)[light] - mean
    return family, weight[family.kept], centres[family.kept]


def _gram(group: Group, families: Sequence[Family], weights: Sequence[Floats]) -> Sparse:
    """E[w w^T]. Two families that share no factor are independent, and need no integration."""
    first, weight = first_rows(families), np.concatenate(weights)
    if len(weight) ** 2 > BUDGET:
        raise Impractical
    gram = np.outer(weight, weight)
    touched = [set(group.touched(family.direction)) for family in families]
    pairs = combinations_with_replacement(range(len(families)), 2)
    # The widest pairs come first, since they are the ones that may prove impractical.
    for one, other in sorted(pairs, key=lambda pair: -min(len(touched[k]) for k in pair)):
        if touched[one].isdisjoint(touched[other]):
            continue
        deadline.check()
        if len(touched[one]) < len(touched[other]):
            one, other = other, one
        wide, narrow = families[one], families[other]
        part = Group(group.space, group.touched(wide.direction, narrow.direction))
        block = _cheapest(
            partial(_products_on_mesh, part, wide, narrow), partial(_products, part, wide, narrow)
        )
        rows, columns = slice(*first[one : one + 2]), slice(*first[other : other + 2])
        gram[rows, columns], gram[columns, rows] = block, block.T
    return from_dense(gram)


def _products_on_mesh(part: Group, wide: Family, narrow: Family, budget: float) -> Floats:
    gram = _on_mesh(part, [wide] if wide is narrow else [wide, narrow], budget).gram
    assert gram is not None
    return gram.toarray()[: wide.size, -narrow.size :]


def _products(part: Group, wide: Family, narrow: Family) -> Floats:
    """E[w v] for the hats w of a long fold. The hats v are of the same fold, or lie within one
    factor."""
    marks = [Marks(lambda points: points[:, :0], np.zeros(0))] * len(part.factors)
    if wide is narrow:
        return _products_within_family(convolve(part.factors, wide, marks))[wide.kept, wide.kept]
    factor, *more = part.touched(narrow.direction)
    if more:
        raise Impractical
    marks[part.factors.index(factor)] = Marks(
        lambda points: hat_values([narrow], factor.columns, points).toarray(), narrow.nodes
    )
    return convolve(part.factors, wide, marks).marked[wide.kept]


def _products_within_family(moments: Convolved) -> Floats:
    """E[w w^T] for one family. Only neighbouring hats overlap, and the hats sum to 1."""
    beside = np.diag(moments.overlap, 1) + np.diag(moments.overlap, -1)
    return beside + np.diag(np.maximum(moments.weight - beside.sum(axis=1), 0.0))
