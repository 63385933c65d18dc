"""One step of refinement: take the moves that gain most for their size."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from foldwise import clock
from foldwise.cells.rules import Cell, Rules
from foldwise.cells.tree import lifted_sources
from foldwise.errors import UnsupportedError
from foldwise.lifting.directions import Cut
from foldwise.lifting.lifter import EmptyCell
from foldwise.refining.hints import Hint
from foldwise.refining.sites import Site
from foldwise.refining.strategies import STRATEGIES, Move
from foldwise.refining.ways import ways
from foldwise.search.problem import Problem

_NEGLIGIBLE = 0.05
"""Cells with less than this share of the mean cell's gap are left alone."""


def refined(
    problem: Problem,
    rules: Rules,
    sites: Sequence[Site],
    hints: Mapping[int, Sequence[Hint]],
    *,
    share: float,
    nonzeros: float,
    may_exceed: bool,
) -> Rules | None:
    """Rules forecast to close a `share` of the gap, with about so many more nonzeros at most.

    With `may_exceed`, a move that is worth it is taken even if it alone is larger than that.
    """
    gap, moves = sum(site.gap for site in sites), []
    for site in sites:
        clock.check()
        if site.gap >= _NEGLIGIBLE * gap / len(sites):
            found = ways(site, hints)
            moves += [move for strategy in STRATEGIES for move in strategy.moves(site, found)]
    if not problem.independent(rules):
        moves = [move for move in moves if not move.cut]
    chosen: dict[Site, list[Move]] = defaultdict(list)
    gain = price = 0.0
    for move in sorted(moves, key=lambda move: -move.gain / max(move.price, 1.0)):
        if gain >= share * gap or price >= nonzeros:
            break
        if price + move.price <= 1.3 * nonzeros or (may_exceed and move.gain > gain):
            chosen[move.site].append(move)
            gain, price = gain + move.gain, price + move.price

    sources, changes = lifted_sources(problem.space, rules), {}
    lifter = problem.lifter(rules.max_vertices)
    for site, own in chosen.items():
        clock.check()
        # A move may ask for moments that cannot be had exactly, or leave a part empty.
        for trial in (own, [move for move in own if len(move.direction.entries) == 1]):
            cells = _applied(site.cell, trial)
            try:
                for cell in cells if problem.independent(rules) else ():
                    lifter.blocks(sources[site.level - 1], cell.knots, cell.cuts)
            except (EmptyCell, UnsupportedError):
                continue
            if cells != [site.cell]:
                changes[site.level, site.number] = cells
            break
    return rules.changed(changes) if changes else None


def _applied(cell: Cell, moves: Sequence[Move]) -> list[Cell]:
    knots = dict(cell.knots)
    for move in moves:
        if not move.cut:
            knots[move.direction] = tuple(sorted({*knots.get(move.direction, ()), *move.places}))
    cell = cell._replace(knots=knots)
    cut = next((move for move in moves if move.cut), None)
    if cut is None:
        return [cell]
    halves = (Cut(cut.direction, cut.places[0], above) for above in (False, True))
    return [cell._replace(cuts=(*cell.cuts, half)) for half in halves]
