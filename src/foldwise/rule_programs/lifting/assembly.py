"""Building the block of several entries: its families, moments, dependencies and hull."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from foldwise.canonical.directions import Direction, Knots
from foldwise.rule_programs.lifting.block import Block
from foldwise.rule_programs.lifting.dependencies import Dependencies
from foldwise.rule_programs.lifting.directional import by_direction
from foldwise.rule_programs.lifting.factors import BUDGET
from foldwise.rule_programs.lifting.group import Group
from foldwise.rule_programs.lifting.hats import (
    Family,
    first_rows,
    from_dense,
    hat_values,
    ramps_and_mix,
)
from foldwise.rule_programs.lifting.hull import exact_vertices
from foldwise.rule_programs.lifting.integration import Moments, integrate
from foldwise.rule_programs.lifting.mesh import Impractical, Mesh
from foldwise.rule_programs.lifting.sampling import estimate
from foldwise.rule_programs.lifting.simplex import outcome_block
from foldwise.size_limits import limits

_LOW_DIMENSION = 3
"""Up to this dimension a mesh grows slowly when it is divided, so it gets a larger budget."""
_CHEAP_GRAM = 1e9
"""Second moments that were not asked for are still computed if they take fewer multiplications."""
_CHEAP_PAIRS = 2500
"""The same limit where moments are taken two directions at a time, as test functions x panels."""
_MOST_INDICATORS = 1000
"""The most outcomes for which hats are replaced by indicators, which takes a dense table."""


def joint_block(
    group: Group, knots: Knots, max_vertices: int, gram: bool, seed: int | None = None
) -> Block:
    """The block of a group. Its moments are exact, or with a `seed` estimated."""
    if (block := _by_number(group, knots)) is not None:
        return block
    families = group.families(knots)
    size = float(first_rows(families)[-1])
    culprit = f"The lifting of {group.space.names.label(int(group.entries[0]))} and its folds"
    limits.check("nonzeros", size * len(group.entries), culprit, "Ask for fewer breakpoints.")

    # The ways to the moments, in order: one mesh of the whole block; one direction at a time; and
    # sampling, which replaces the second where it is allowed and that would not be cheap.
    mesh = moments = None
    low = 0 < group.dimension <= _LOW_DIMENSION
    budget = BUDGET / (4 if low else 20 if group.dimension else 1)
    with suppress(Impractical):
        mesh = group.mesh(families, budget)
        if group.dimension < len(group.columns):
            families = [family.on(mesh.values(family.direction)) for family in families]
        curved = any(len(distribution.edges) > 2 for distribution in group.densities.values())
        fine = group.mesh(families, budget / 4, panels=True) if curved else mesh
        cheap = len(fine.points) * (2.0 * len(families)) ** 2 <= _CHEAP_GRAM
        moments = integrate(fine, group.densities, families, gram or low or cheap)
    panels = sum(len(distribution.edges) for distribution in group.densities.values())
    if moments is None and low and not gram and size * max(panels, 10) <= _CHEAP_PAIRS:
        with suppress(Impractical):
            families, moments = by_direction(group, families, True)
    if moments is None and seed is not None:
        moments = estimate(group, families, seed, gram)
    elif moments is None:
        families, moments = by_direction(group, families, gram)
    return _assembled(group, families, moments, mesh, max_vertices)


def _assembled(
    group: Group, families: Sequence[Family], moments: Moments, mesh: Mesh | None, most: int
) -> Block:
    """The block with these families and moments. Its exact hull may have `most` vertices."""
    dependencies = Dependencies(group, families, moments.mean)
    if mesh is not None and group.dimension < len(group.columns):
        dependencies.search(families, mesh)
    elif mesh is None:
        for factor in group.factors:
            if factor.finite:
                of_factor = [each for each in families if group.touched(each.direction) == [factor]]
                dependencies.search(of_factor, factor.mesh)
    ramps, mix = ramps_and_mix(families)

    level = families[0].level
    if mesh is not None and most and not group.dimension and level == families[-1].level:
        count = len(mesh.mass)
        # If the hats span all functions of the outcomes, indicators do so more simply.
        if dependencies.basis.sum() + 1 == count <= _MOST_INDICATORS:
            values = hat_values(families, mesh.columns, mesh.points).toarray()
            indicators = np.linalg.pinv(values, rcond=1e-5)
            if np.abs(values @ indicators - np.eye(count)).max() < 1e-10:
                indicators[np.abs(indicators) < 1e-14] = 0.0
                return outcome_block(group, mesh, level, ramps, from_dense(mix @ indicators))

    return Block(
        entries=group.entries,
        mass=moments.mass,
        mean=group.true_mean(moments.mean),
        level=dependencies.level,
        weight=moments.weight,
        centres=moments.centres[:, : len(group.entries)],
        retraction=dependencies.retraction,
        dependencies=dependencies.matrix(),
        basis=dependencies.basis,
        ramps=ramps,
        mix=mix,
        vertices=None if mesh is None else exact_vertices(group, families, mesh, most),
        gram=moments.gram,
    )


def _by_number(group: Group, knots: Knots) -> Block | None:
    """The block of a joint finite distribution in which every outcome is a piece of its own."""
    number = Direction.axis(group.columns[-1])
    if len(group.columns) != len(group.entries) + 1 or number not in knots:
        return None
    outcomes, family = group.factors[0].mesh, group.family(number, knots[number])
    if len(group.factors) > 1 or family is None:
        return None
    if not np.array_equal(family.nodes, outcomes.points[:, -1]):
        return None
    return outcome_block(group, outcomes, family.level, *ramps_and_mix([family]))
