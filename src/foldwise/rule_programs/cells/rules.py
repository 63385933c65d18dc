"""A choice of decision rules: cells nested in time, and the breakpoints in each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from foldwise import deadline
from foldwise.arrays import Sparse
from foldwise.canonical.directions import Direction, Knots, Split
from foldwise.canonical.space import Space
from foldwise.rule_programs.lifting.entries import levels_of, sources_of


class Cell(NamedTuple):
    """A region of one level's random values, within the cell `parent` of the level before.

    The splits are in the order made, so the cells of one parent are the leaves of a binary tree.
    """

    parent: int
    splits: tuple[Split, ...]
    knots: Knots


@dataclass(frozen=True, eq=False)
class Rules:
    """The family of decision rules over which a bounding program optimises."""

    cells: tuple[tuple[Cell, ...], ...]
    """The cells of levels 1, 2, and so on."""
    spanning: Knots
    """Folds across several levels. Only the primal side uses them, and only in unsplit rules."""
    enumerated: tuple[int, ...]
    """Finite sources that are not lifted: each of their outcomes is a branch of the tree."""
    max_vertices: int = 0
    """A block's exact hull is used if it has no more vertices than this."""
    local: bool = False
    """Whether decisions see an entry of a set only if they share constraints with it."""
    dependence: Sparse | None = None
    """Set only for *lean* rules, which are affine rules in which each variable depends on a few
    chosen entries. This (entries, variables) matrix has a nonzero for each such pair."""
    lean_rounds: int = 0
    """How many rounds it took to choose `dependence`. That matrix numbers the variables of one
    model, so a later solve repeats the rounds instead of taking it over."""

    @staticmethod
    def unsplit(
        space: Space, knots: Knots, enumerated: Sequence[int] = (), max_vertices: int = 0
    ) -> "Rules":
        """Rules with one cell at each level. Knots that involve an enumerated source are
        dropped."""
        by_level: list[dict[Direction, tuple[float, ...]]] = [{} for _ in space.stages]
        spanning: dict[Direction, tuple[float, ...]] = {}
        listed = set(enumerated)
        for direction, places in deadline.watched(knots.items()):
            if not listed.isdisjoint(sources_of(space, direction)):
                continue
            levels = levels_of(space, direction)
            (by_level[min(levels) - 1] if len(levels) == 1 else spanning)[direction] = places
        cells = tuple((Cell(0, (), level_knots),) for level_knots in by_level)
        return Rules(cells, spanning, tuple(enumerated), max_vertices)

    @property
    def is_lean(self) -> bool:
        return self.dependence is not None

    @property
    def is_split(self) -> bool:
        return any(len(cells) > 1 for cells in self.cells)

    @property
    def knots(self) -> Knots:
        """All the breakpoints of rules that have no splits."""
        within_levels = {
            key: places for cells in self.cells for key, places in cells[0].knots.items()
        }
        return {**within_levels, **self.spanning}

    def without_history(self) -> "Rules":
        """The rules without the folds that span several levels."""
        return replace(self, spanning={}) if self.spanning else self

    def changed(self, changes: Mapping[tuple[int, int], Sequence[Cell]]) -> "Rules":
        """Rules in which each (level, cell) is replaced by one cell or more.

        Everything after a cell that was split is repeated after each of its parts.
        """
        # For each old cell of the level before, the numbers of the new cells that replace it.
        levels, replacements = [], [[0]]
        for level, cells in enumerate(self.cells, start=1):
            fresh: list[Cell] = []
            numbers = []
            for number, cell in enumerate(cells):
                first = len(fresh)
                for parent in replacements[cell.parent]:
                    parts = changes.get((level, number), [cell])
                    fresh.extend(part._replace(parent=parent) for part in parts)
                numbers.append(list(range(first, len(fresh))))
            levels.append(tuple(fresh))
            replacements = numbers
        return replace(self, cells=tuple(levels))
