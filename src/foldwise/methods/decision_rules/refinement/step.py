"""One step of refinement: take the moves that gain most for their size."""

from collections import defaultdict
from collections.abc import Sequence

from foldwise import deadline
from foldwise.canonical.directions import Split
from foldwise.errors import UnsupportedError
from foldwise.methods.decision_rules.refinement.candidates import candidates
from foldwise.methods.decision_rules.refinement.cell_gaps import CellGap
from foldwise.methods.decision_rules.refinement.hints import hints
from foldwise.methods.decision_rules.refinement.strategies import STRATEGIES, Move, Strategy
from foldwise.rule_programs.cells.rules import Cell, Rules
from foldwise.rule_programs.cells.tree import lifted_sources
from foldwise.rule_programs.lifting.lifter import EmptyCell
from foldwise.rule_programs.rounds.problem import Problem

_NEGLIGIBLE = 0.05
"""Cells with less than this share of the mean cell's gap are left alone, since they could
gain little and ranking their moves takes time."""


class Refiner:
    """Chooses moves, and learns how far each strategy's forecasts hold for this model."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._hints = problem, hints(problem.plain)
        self._trust = dict.fromkeys(STRATEGIES, 1.0)
        self._forecast: dict[Strategy, float] = {}

    def learn(self, closed: float) -> None:
        """Adjust the trust in each strategy that took part in the last step, by comparing its
        forecast with the share of the gap that was really `closed`."""
        forecast = sum(self._forecast.values())
        for strategy, part in self._forecast.items():
            surprise = min(max(closed / min(forecast, 0.6), 0.1), 2.0)
            self._trust[strategy] *= surprise ** (part / forecast)
        best = max(self._trust.values())
        self._trust = {key: max(trust / best, 1e-3) for key, trust in self._trust.items()}

    def refine(
        self, rules: Rules, cell_gaps: Sequence[CellGap], share: float, nonzeros: float, most: float
    ) -> Rules | None:
        """Rules that are forecast to close a `share` of the gap, with about so many more
        `nonzeros`.

        A move that gains more than all those before it together may add up to `most` nonzeros.
        """
        gap = sum(cell_gap.gap for cell_gap in cell_gaps)
        chosen: dict[CellGap, list[Move]] = defaultdict(list)
        self._forecast = defaultdict(float)
        gain, added, split_level = 0.0, 0.0, 0
        for strategy, move in self._ranked(rules, cell_gaps, gap):
            if gain >= share * gap or added >= nonzeros:
                break
            if move.split and move.cell_gap.level != (split_level or move.cell_gap.level):
                continue  # Splits at several levels add more than the sum of their sizes.
            if added + move.nonzeros <= (most if move.gain > gain else min(1.3 * nonzeros, most)):
                split_level = move.cell_gap.level if move.split else split_level
                chosen[move.cell_gap].append(move)
                self._forecast[strategy] += move.gain / gap
                gain, added = gain + move.gain, added + move.nonzeros
        sources = lifted_sources(self._problem.space, rules)
        changes = {
            (cell_gap.level, cell_gap.number): cells
            for cell_gap, moves in chosen.items()
            if (cells := self._checked(rules, sources[cell_gap.level - 1], cell_gap.cell, moves))
        }
        return rules.changed(changes) if changes else None

    def _ranked(
        self, rules: Rules, cell_gaps: Sequence[CellGap], gap: float
    ) -> list[tuple[Strategy, Move]]:
        """All moves worth considering, in falling order of gain for each added nonzero."""
        moves, may_split = [], self._problem.independent(rules)
        for cell_gap in cell_gaps:
            deadline.check()
            if cell_gap.gap > _NEGLIGIBLE * gap / len(cell_gaps):
                found = candidates(cell_gap, self._hints)
                moves += [
                    (strategy, move._replace(gain=move.gain * trust))
                    for strategy, trust in self._trust.items()
                    for move in strategy.moves(cell_gap, found)
                    if move.gain > 0 and (may_split or not move.split)
                ]
        return sorted(moves, key=lambda pair: -pair[1].gain / max(pair[1].nonzeros, 1.0))

    def _checked(
        self, rules: Rules, sources: list[int], cell: Cell, moves: Sequence[Move]
    ) -> list[Cell]:
        """The cells that the moves make of one cell, or none if nothing changes.

        The moves may leave a part empty, or make its moments too costly. Then the folds are
        dropped, and after that the splits.
        """
        lifter = self._problem.lifter(rules.max_vertices)
        along_axes = [move for move in moves if len(move.direction.entries) == 1]
        for trial in (moves, along_axes, [move for move in along_axes if not move.split]):
            deadline.check()
            cells = _applied(cell, trial)
            try:
                for part in cells if self._problem.independent(rules) else ():
                    lifter.blocks(sources, part.knots, part.splits)
            except (EmptyCell, UnsupportedError):
                continue
            return [] if cells == [cell] else cells
        return []


def _applied(cell: Cell, moves: Sequence[Move]) -> list[Cell]:
    knots = dict(cell.knots)
    for move in moves:
        if not move.split:
            knots[move.direction] = tuple(sorted({*knots.get(move.direction, ()), *move.places}))
    cell = cell._replace(knots=knots)
    split = next((move for move in moves if move.split), None)
    if split is None:
        return [cell]
    halves = (Split(split.direction, split.places[0], above) for above in (False, True))
    return [cell._replace(splits=(*cell.splits, half)) for half in halves]
