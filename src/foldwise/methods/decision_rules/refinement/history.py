"""History folds for the policy: running totals over neighbouring stages.

Only the primal program can use them, and the gap can be attributed only between programs with the
same rules. So they get a round of their own, with the breakpoints that refinement has found.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from foldwise.canonical.directions import Direction
from foldwise.methods.decision_rules.refinement.cell_gaps import CellGap
from foldwise.rule_programs.cells.rules import Cell, Rules
from foldwise.rule_programs.lifting.request import normalised

_PLACES = np.array([-1.3, -0.65, 0.0, 0.65, 1.3])
"""Breakpoints, in standard deviations from the mean. They cover the likely values evenly."""
_VERTICES = 400
"""The most vertices of an exact hull. The outer hull would lose most of what such a fold gains."""
_MOST_KEPT = 7
"""Breakpoints kept on each axis. The exact hull's vertices grow as the square of their number."""


def with_history(rules: Rules, cell_gaps: Sequence[CellGap]) -> Rules | None:
    """The rules' breakpoints with no splits, and a fold for each pair of values that the gap
    follows together. `cell_gaps` come from rules with no splits, so there is one for each level."""
    pairs = [pair for one, other in pairwise(cell_gaps) if (pair := _best_pair(one, other))]
    spanning: dict[Direction, tuple[float, ...]] = {}
    used: set[int] = set()
    for direction, places in pairs:
        if used.isdisjoint(direction.entries):
            spanning[direction] = places
            used.update(direction.entries)
    if not spanning:
        return None
    return Rules(tuple(map(_merged, rules.cells)), spanning, rules.enumerated, _VERTICES)


def _merged(cells: Sequence[Cell]) -> tuple[Cell]:
    """One cell, with a choice of the places where these cells bend or are split along an axis."""
    places: dict[Direction, set[float]] = defaultdict(set)
    for cell in cells:
        for direction, at in [*cell.knots.items(), *((c.direction, (c.at,)) for c in cell.splits)]:
            if len(direction.entries) == 1:
                places[direction].update(at)
    steps = {direction: math.ceil(len(at) / _MOST_KEPT) for direction, at in places.items() if at}
    return (Cell(0, (), {d: tuple(sorted(places[d])[n // 2 :: n]) for d, n in steps.items()}),)


def _best_pair(one: CellGap, other: CellGap) -> tuple[Direction, tuple[float, ...]] | None:
    """A fold over one entry of each of two neighbouring levels, with its breakpoints. They are the
    two entries with which the gap varies most in common."""
    first, second = one.leading, other.leading
    deviations = [np.sqrt(np.diag(leading.covariance)) for leading in (first, second)]
    together = (first.loadings @ second.loadings.T).toarray() / np.outer(*deviations)
    strength = np.where(np.outer(_alone(one), _alone(other)), np.abs(together), -1.0)
    if strength.max(initial=-1.0) < 0:
        return None
    i, j = np.unravel_index(np.argmax(strength), together.shape)
    entries = np.array([first.entries[i], second.entries[j]])
    deviation = np.array([deviations[0][i], deviations[1][j]])
    names = one.problem.space.names
    # Entries of one array share a unit, so their plain sum means something.
    alike = names.owner(entries[0]) == names.owner(entries[1])
    weights = np.ones(2) if alike else np.array([1.0, math.copysign(1, together[i, j])]) / deviation
    order = np.argsort(entries)
    direction = normalised(entries[order], weights[order])[0]
    weights = np.array(direction.weights)[order]
    places = weights @ [first.mean[i], second.mean[j]] + _PLACES * np.hypot(*weights * deviation)
    return direction, tuple(places.tolist())


def _alone(cell_gap: CellGap) -> np.ndarray:
    """Which of the cell's leading entries are blocks of their own, and so cheap to join."""
    return np.array(
        [
            len(cell_gap.block_gaps[block_gap].block.entries) == 1
            for block_gap in cell_gap.leading.block_gap
        ]
    )
