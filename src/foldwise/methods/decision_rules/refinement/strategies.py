"""Strategies for refining one cell. A new one is one more class in `STRATEGIES`.

Each forecasts its gain as a fixed share of the gap that it addresses. The shares only order the
first moves: `step.Refiner` corrects them by what each round really closes.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from foldwise.canonical.directions import Direction
from foldwise.methods.decision_rules.refinement.candidates import Candidate
from foldwise.methods.decision_rules.refinement.cell_gaps import CellGap
from foldwise.rule_programs.cells.branches import outcomes_of

_FEW = 4
"""With more hints than this in a cell, most cannot be true kinks, and `ModelFolds` uses none."""
_TINY = 200
"""Below so many nonzeros, the fixed cost of a round exceeds that of its programs. Rounds are then
made to do more: pieces are cut in four, and the model's hints count as adding no nonzeros."""


class Move(NamedTuple):
    """Breakpoints along a direction, or a split across it, with a forecast of the effect."""

    gain: float
    """The part of the gap that it is forecast to close."""
    nonzeros: float
    """The nonzeros that it adds."""
    cell_gap: CellGap
    direction: Direction
    places: tuple[float, ...]
    split: bool = False


class Strategy(Protocol):
    def moves(self, cell_gap: CellGap, candidates: Sequence[Candidate]) -> Iterator[Move]:
        """What could be done in a cell, given its most promising directions."""


class Breakpoints:
    """Halve a piece within which part of the gap is lost because the rules are straight."""

    def moves(self, cell_gap: CellGap, candidates: Sequence[Candidate]) -> Iterator[Move]:
        for block_gap in cell_gap.block_gaps:
            ramps = block_gap.block.ramps
            for ramp in np.flatnonzero(block_gap.by_ramp > 1e-4 * cell_gap.gap):
                direction = ramps.directions[ramps.along[ramp]]
                start, width = ramps.start[ramp], ramps.width[ramp]
                middle, values = (
                    block_gap.middle(direction, start, width),
                    cell_gap.values_along(direction),
                )
                if values is not None:
                    values = values[np.abs(values - start - width / 2) < width * (0.5 - 1e-9)]
                    if not len(values):
                        continue
                    middle = values[np.argmin(np.abs(values - middle))]
                places = [middle]
                if values is None and cell_gap.program_nonzeros < _TINY:
                    halves = (start, middle - start), (middle, start + width - middle)
                    places += [block_gap.middle(direction, *half) for half in halves]
                gain = 0.7 * block_gap.by_ramp[ramp]
                yield Move(
                    gain,
                    block_gap.function_nonzeros,
                    cell_gap,
                    direction,
                    tuple(map(float, places)),
                )


class EveryOutcome:
    """Make each outcome of a joint finite distribution a piece of its own."""

    def moves(self, cell_gap: CellGap, candidates: Sequence[Candidate]) -> Iterator[Move]:
        space = cell_gap.problem.space
        for block_gap in cell_gap.block_gaps:
            source, *others = np.unique(space.source_of[block_gap.block.entries]).tolist()
            direction = Direction.axis(space.size + source)
            joint = (
                len(block_gap.block.entries) > 1 and not others and cell_gap.problem.finite[source]
            )
            if joint and np.ptp(space.spans[source]) == 0 and direction not in cell_gap.cell.knots:
                count = len(outcomes_of(space, source).points)
                extra = max(count * block_gap.block.mass - block_gap.block.size, 1.0)
                places = tuple(np.arange(1.0, count - 1).tolist())
                yield Move(
                    0.7 * block_gap.gap,
                    extra * block_gap.function_nonzeros,
                    cell_gap,
                    direction,
                    places,
                )


class Folds:
    """Bend along a slanted direction, in blocks that have no fold yet or only one."""

    def moves(self, cell_gap: CellGap, candidates: Sequence[Candidate]) -> Iterator[Move]:
        for candidate in candidates[:1]:
            block_gaps = cell_gap.block_gaps_of(candidate.direction)
            folds = [
                d
                for block_gap in block_gaps
                for d in block_gap.block.ramps.directions
                if len(d.entries) > 1
            ]
            new = (
                len(candidate.direction.entries) > 1
                and candidate.direction not in cell_gap.cell.knots
            )
            if new and len(folds) < 2 and cell_gap.can_join(candidate.direction):
                nonzeros = 3 * max(block_gap.function_nonzeros for block_gap in block_gaps)
                yield Move(
                    0.4 * candidate.gap / (1 + 4 * len(folds)),
                    nonzeros,
                    cell_gap,
                    candidate.direction,
                    (candidate.at,),
                )


class ModelFolds:
    """Bend exactly where the model says that rules may bend, if it names only a few places."""

    def moves(self, cell_gap: CellGap, candidates: Sequence[Candidate]) -> Iterator[Move]:
        hinted = [candidate for candidate in candidates if candidate.hinted]
        for candidate in hinted if len(hinted) <= _FEW else ():
            new = candidate.at not in cell_gap.cell.knots.get(candidate.direction, ())
            if new and (
                len(candidate.direction.entries) == 1 or cell_gap.can_join(candidate.direction)
            ):
                nonzeros = (
                    len(candidate.direction.entries)
                    * cell_gap.block_gaps_of(candidate.direction)[0].function_nonzeros
                )
                nonzeros *= cell_gap.program_nonzeros >= _TINY
                yield Move(
                    0.3 * candidate.gap / len(hinted),
                    nonzeros,
                    cell_gap,
                    candidate.direction,
                    (candidate.at,),
                )


class Cells:
    """Split the cell in two, so that the values on either side interact with all others."""

    def moves(self, cell_gap: CellGap, candidates: Sequence[Candidate]) -> Iterator[Move]:
        for candidate in candidates:
            if len(candidate.direction.entries) > 1 and not cell_gap.can_join(candidate.direction):
                continue
            at, values = candidate.at, cell_gap.values_along(candidate.direction)
            if values is not None:
                # Between outcomes, where rounding cannot put one on the wrong side.
                wide = np.diff(values) > 1e-7 * np.ptp(values) + 1e-12 * np.abs(values[1:])
                between = ((values[1:] + values[:-1]) / 2)[wide]
                if not len(between):
                    continue
                at = float(between[np.argmin(np.abs(between - at))])
            yield Move(
                0.6 * candidate.gap,
                cell_gap.split_nonzeros,
                cell_gap,
                candidate.direction,
                (at,),
                split=True,
            )
            return


STRATEGIES: tuple[Strategy, ...] = (Breakpoints(), EveryOutcome(), Folds(), ModelFolds(), Cells())
