"""From sources, knots and splits to blocks."""

from collections.abc import Iterable, Sequence

import numpy as np

from foldwise import deadline
from foldwise.arrays import Floats
from foldwise.canonical.directions import Direction, Knots, Split
from foldwise.canonical.space import Space
from foldwise.errors import UnsupportedError
from foldwise.rule_programs.lifting.assembly import joint_block
from foldwise.rule_programs.lifting.block import Block
from foldwise.rule_programs.lifting.entries import sources_of
from foldwise.rule_programs.lifting.factors import EmptyCell, Factor, conditioned
from foldwise.rule_programs.lifting.group import Group
from foldwise.rule_programs.lifting.mesh import Impractical, weights_on
from foldwise.rule_programs.lifting.request import normalised
from foldwise.rule_programs.lifting.sampling import draw
from foldwise.rule_programs.lifting.sets import set_blocks
from foldwise.rule_programs.lifting.simplex import fixed_block, scalar_block

__all__ = ["EmptyCell", "Lifter"]

_Places = tuple[float, ...]
_Bend = tuple[Direction, _Places]
"""A direction with its breakpoints."""


class Lifter:
    """Builds blocks, and hands out the same object whenever one is asked for again.

    A block gets its exact hull if that has at most `max_vertices` vertices. With `gram`, every
    block has its second moments. With a `sample_seed`, moments too costly to find exactly are
    estimated, and `sampled` then turns true; without one they raise `UnsupportedError`.
    """

    def __init__(
        self, space: Space, *, max_vertices: int, gram: bool = False, sample_seed: int | None = None
    ) -> None:
        self.space, self.max_vertices = space, max_vertices
        self.gram, self.sample_seed = gram, sample_seed
        self.sampled = False
        self._owners: dict[Direction, tuple[int, ...]] = {}
        self._factors: dict[tuple[tuple[int, ...], tuple[Split, ...]], Factor] = {}
        self._bends: dict[tuple[tuple[Factor, ...], _Bend], _Bend | None] = {}
        self._blocks: dict[tuple[tuple[Factor, ...], tuple[_Bend, ...]], Block] = {}
        self._of_sets: dict[tuple[int, tuple[_Places, ...]], list[Block]] = {}

    def blocks(
        self, sources: Sequence[int], knots: Knots, splits: Sequence[Split] = ()
    ) -> list[Block]:
        """Independent blocks that cover the sources, conditioned on the splits.

        Raises `EmptyCell` if the splits leave nothing of the support.
        """
        sets = [source for source in sources if source in self.space.sets]
        if sets:
            others = self.blocks([s for s in sources if s not in self.space.sets], knots, splits)
            return [*others, *(block for s in sets for block in self._of_set(s, knots))]
        factor_of = self._condition(sources, splits)
        bends: dict[Direction, _Places] = {}
        for direction, places in knots.items():
            owners = self._sources(direction)
            if not len(places) or not all(owner in factor_of for owner in owners):
                continue
            bend: _Bend | None = direction, tuple(places)
            if direction.weights != (1.0,):
                factors = tuple(dict.fromkeys(factor_of[owner] for owner in owners))
                bend = self._in_cell(factors, (direction, tuple(places)))
            if bend is not None:
                known = bends.get(bend[0])
                bends[bend[0]] = bend[1] if known is None else tuple(sorted({*known, *bend[1]}))

        directions = [*bends, *(split.direction for split in splits)]
        groups = _connected(list(factor_of), map(self._sources, directions))
        bends_of_group: dict[int, list[_Bend]] = {}
        for item in sorted(bends.items()):
            bends_of_group.setdefault(groups[self._sources(item[0])[0]][0], []).append(item)
        return [
            self._block(
                tuple(dict.fromkeys(map(factor_of.__getitem__, group))),
                bends_of_group.get(first, []),
            )
            for first, group in groups.items()
            if first == group[0]
        ]

    def sample(
        self, sources: Sequence[int], splits: Sequence[Split], rng: np.random.Generator, count: int
    ) -> Floats:
        """(count, entries) draws from a cell, with the sources' entries end to end."""
        factors = list(dict.fromkeys(self._condition(sources, splits).values()))
        if not factors:
            return np.zeros((count, 0))
        group = Group(self.space, factors)
        try:
            points = group.origin + group.gather([draw(factor, rng, count) for factor in factors])
        except Impractical:
            raise self._too_many_split(sources) from None
        entries = np.concatenate([self.space.sources[source].entries for source in sources])
        points = points[:, group.columns.searchsorted(entries)]
        return np.clip(points, self.space.low[entries], self.space.high[entries])

    def _of_set(self, source: int, knots: Knots) -> list[Block]:
        entries = self.space.sources[source].entries.tolist()
        key = source, tuple(tuple(knots.get(Direction.axis(entry), ())) for entry in entries)
        if key not in self._of_sets:
            self._of_sets[key] = set_blocks(self.space, *key)
        return self._of_sets[key]

    def _sources(self, direction: Direction) -> tuple[int, ...]:
        if direction not in self._owners:
            self._owners[direction] = sources_of(self.space, direction)
        return self._owners[direction]

    def _condition(self, sources: Sequence[int], splits: Sequence[Split]) -> dict[int, Factor]:
        """The factor of each source."""
        groups = _connected([int(s) for s in sources], (self._sources(c.direction) for c in splits))
        splits_of_group: dict[int, list[Split]] = {}
        for split in splits:
            if (first := self._sources(split.direction)[0]) in groups:
                splits_of_group.setdefault(groups[first][0], []).append(split)
        factor_of = {}
        for source, group in groups.items():
            key = group, tuple(splits_of_group.get(group[0], ()))
            if key not in self._factors:
                deadline.check()
                try:
                    self._factors[key] = conditioned(self.space, *key)
                except Impractical:
                    raise self._too_many_split(group) from None
            factor_of[source] = self._factors[key]
        return factor_of

    def _in_cell(self, factors: tuple[Factor, ...], bend: _Bend) -> _Bend | None:
        """A fold without the factors that the cell fixes, or None if it has no kink in the cell."""
        key = factors, bend
        if key not in self._bends:
            self._bends[key] = None
            if moving := [factor for factor in factors if not factor.fixed]:
                group, (given, places) = Group(self.space, moving), bend
                fixed = sum(f.anchor @ weights_on(f.columns, given) for f in factors if f.fixed)
                direction, scale = normalised(group.columns, weights_on(group.columns, given))
                moved = np.sort((np.array(places) - fixed) / scale)
                family = group.family(direction, moved.tolist())
                if family is not None and len(family.nodes) > 2:
                    self._bends[key] = direction, tuple(moved.tolist())
        return self._bends[key]

    def _block(self, factors: tuple[Factor, ...], bends: list[_Bend]) -> Block:
        key = factors, tuple(bends)
        if key not in self._blocks:
            deadline.check()
            self._blocks[key] = self._build(factors, dict(bends))
        return self._blocks[key]

    def _build(self, factors: tuple[Factor, ...], knots: Knots) -> Block:
        first, *others = factors
        if first.fixed and not others:
            return fixed_block(first.columns[first.columns < self.space.size], first)
        if len(first.columns) == 1 and not others:
            places, level = next(iter(knots.values()), ()), self.space.level[first.columns[0]]
            return scalar_block(first, places, int(level), self.max_vertices)
        group = Group(self.space, factors)
        try:
            return joint_block(group, knots, self.max_vertices, self.gram)
        except Impractical:
            if self.sample_seed is None:
                raise self._out_of_reach(group) from None
        try:
            block = joint_block(group, knots, self.max_vertices, self.gram, self.sample_seed)
        except Impractical:
            raise self._too_many_split(np.unique(self.space.source_of[group.entries])) from None
        self.sampled = True
        return block

    def _out_of_reach(self, group: Group) -> UnsupportedError:
        second = ", with the second moments that a quadratic cost needs," if self.gram else ""
        return UnsupportedError(
            f"Exact moments of the folds over {self._listed(group.entries)}{second} are out of "
            'reach. Use a shorter fold or fewer breakpoints, or pass moments="sampled" for '
            "estimates in place of guaranteed bounds."
        )

    def _too_many_split(self, sources: Iterable[int]) -> UnsupportedError:
        entries = np.concatenate([self.space.sources[source].entries for source in sources])
        return UnsupportedError(
            f"A cell that is split across {self._listed(entries)} is too complex to integrate. "
            "Split along fewer values at a time."
        )

    def _listed(self, entries: Iterable[int]) -> str:
        labels = [self.space.names.label(int(entry)) for entry in entries]
        return ", ".join(labels if len(labels) <= 6 else [*labels[:4], "...", labels[-1]])


def _connected(members: list[int], links: Iterable[tuple[int, ...]]) -> dict[int, tuple[int, ...]]:
    """For each member, the sorted members that the links join it to.

    `scipy.sparse.csgraph` could do this, but importing it would slow the start of every solve.
    """
    groups: dict[int, tuple[int, ...]] = {member: (member,) for member in members}
    for link in links:
        if len(link) > 1 and link[0] in groups:
            joined = {groups[member][0]: groups[member] for member in link}
            group = tuple(sorted(member for part in joined.values() for member in part))
            groups.update(dict.fromkeys(group, group))
    return groups
