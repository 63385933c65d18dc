"""The directions in a cell along which its gap changes most, and where to break them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats
from foldwise.canonical.directions import Direction
from foldwise.methods.decision_rules.refinement.cell_gaps import CellGap
from foldwise.methods.decision_rules.refinement.hints import Hint
from foldwise.rule_programs.lifting.request import normalised

_SLANTED, _HINTED = 0.8, 1.5
"""Factors on a candidate's gap. The first applies for each entry beyond one: a fold joins blocks,
so it must be clearly better than an axis. The second favours a place that the model suggests, which
is likely to be a true kink."""
_UNEXPLAINED = 0.3
"""The weight of variation that no linear direction accounts for. It is low, since a break
along a direction may not reduce it."""


class Candidate(NamedTuple):
    """A place to break a direction, and the part of the gap that follows the direction."""

    gap: float
    direction: Direction
    at: float
    hinted: bool


def candidates(cell_gap: CellGap, hints: Mapping[int, Sequence[Hint]]) -> list[Candidate]:
    """The places at which the cell could be broken, the most promising first."""
    leading = cell_gap.leading
    place = {int(entry): number for number, entry in enumerate(leading.entries)}
    found = []
    for direction, suggested in _directions(cell_gap, hints):
        if not all(entry in place for entry in direction.entries):
            continue
        vector = np.zeros(len(place))
        vector[[place[entry] for entry in direction.entries]] = direction.weights
        variance = vector @ leading.covariance @ vector
        if variance <= 1e-9 * (vector**2 @ np.diag(leading.covariance)):
            continue
        block_gaps = [
            cell_gap.block_gaps[number] for number in np.unique(leading.block_gap[vector != 0])
        ]
        variation = max(sum(block_gap.variation for block_gap in block_gaps), 1e-300)
        linear = min(float(vector @ leading.outer @ vector / variance / variation), 1.0)
        rest = (1 - linear) / sum(len(block_gap.block.entries) for block_gap in block_gaps)
        gap = sum(block_gap.gap for block_gap in block_gaps) * (linear + _UNEXPLAINED * rest)
        middle, spread = float(vector @ leading.mean), float(np.sqrt(variance))
        hinted = False
        if suggested is not None and abs(suggested - middle) < 1.2 * spread:
            hinted = True
            gap, middle = gap * _HINTED, suggested
        elif knots := cell_gap.cell.knots.get(direction):
            nearest = min(knots, key=lambda knot: abs(knot - middle))
            middle = nearest if abs(nearest - middle) < spread / 2 else middle
        found.append(
            Candidate(gap * _SLANTED ** (len(direction.entries) - 1), direction, middle, hinted)
        )
    return sorted(found, key=lambda candidate: -candidate.gap)


def _directions(
    cell_gap: CellGap, hints: Mapping[int, Sequence[Hint]]
) -> Iterator[tuple[Direction, float | None]]:
    """The directions to consider, each with the place that the model suggests, if any.

    They are the axes, the model's hints, the cell's present folds, and folds fitted to the gap.
    """
    leading, size = cell_gap.leading, cell_gap.problem.space.size
    for entry in leading.entries.tolist():
        yield Direction.axis(entry), None
        yield from hints.get(entry, ())
    for direction in cell_gap.cell.knots:
        if len(direction.entries) > 1 and direction.entries[-1] < size:
            yield direction, None
    strength = np.diag(leading.outer) / np.diag(leading.covariance)
    strongest = np.sort(np.argsort(-strength, kind="stable")[:3])
    for count in (2, 3):
        for chosen in combinations(strongest.tolist(), count):
            at = np.ix_(chosen, chosen)
            weights = _fitted(leading.outer[at], leading.covariance[at])
            if weights is not None:
                yield normalised(leading.entries[list(chosen)], weights)[0], None


def _fitted(outer: Floats, covariance: Floats) -> Floats | None:
    """The direction that accounts for most variation, if every entry has a real part in it."""
    deviation = np.sqrt(np.diag(covariance))
    scale = np.outer(deviation, deviation)
    ratio = np.linalg.solve(covariance / scale + 1e-6 * np.eye(len(outer)), outer / scale)
    values, vectors = np.linalg.eig(ratio)
    best = vectors[:, np.argmax(values.real)].real
    # Rounding keeps the choice the same from run to run, and lets cells share directions.
    best = np.round(best / np.abs(best).max(), 2)
    return best / deviation if np.abs(best).min() >= 0.2 else None
