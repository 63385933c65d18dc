"""A solved round, seen cell by cell: what each cell loses, and what refining it would cost."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints, Sparse, runs, starts, totals
from foldwise.canonical.directions import Direction
from foldwise.methods.decision_rules.refinement.attribution import Attribution, attribute
from foldwise.rule_programs.cells.branches import outcomes_of, scenario_count
from foldwise.rule_programs.cells.rules import Cell
from foldwise.rule_programs.lifting.block import Block
from foldwise.rule_programs.lifting.entries import sources_of
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.rule_programs.rounds.running import Round

_MOST_OUTCOMES = 20_000
"""A slanted direction through finite distributions may join this many outcomes. Each one is
listed whenever the block is lifted, so more would slow every round."""
_MOST_ENTRIES = 12
"""Directions are sought among this many of a cell's entries, which keeps the dense work small."""


@dataclass(frozen=True, eq=False)
class BlockGap:
    """The part of the gap in one block of one cell. See `Attribution` for the fields."""

    block: Block
    gap: float
    variation: float
    by_ramp: Floats
    function_nonzeros: float
    """The nonzeros that one more test function adds."""

    @cached_property
    def covariance(self) -> Floats:
        block = self.block
        return block.retraction.T @ (block.weight[:, None] * block.centres)

    def middle(self, direction: Direction, start: float, width: float) -> float:
        """The middle of a piece, less any part of it that lies far beyond the mass."""
        weights = dict(zip(direction.entries, direction.weights, strict=True))
        vector = np.array([weights.get(entry, 0.0) for entry in self.block.entries.tolist()])
        if not vector.any():
            return start + width / 2
        mean, deviation = vector @ self.block.mean, np.sqrt(abs(vector @ self.covariance @ vector))
        nearest = np.clip(mean, start, start + width)
        radius = 4 * deviation + abs(nearest - mean)
        return (max(start, nearest - radius) + min(start + width, nearest + radius)) / 2


@dataclass(frozen=True, eq=False)
class LeadingEntries:
    """The entries of a cell with which the slacks and multipliers behind its gap vary most."""

    entries: Ints
    block_gap: Ints
    mean: Floats
    covariance: Floats
    loadings: Sparse
    outer: Floats
    """`loadings @ loadings.T`. Direction d accounts for d @ outer @ d / (d @ covariance @ d) of
    the variation."""


@dataclass(frozen=True, eq=False)
class CellGap:
    """The gap that sits in one cell, block by block."""

    problem: Problem
    level: int
    number: int
    cell: Cell
    block_gaps: list[BlockGap]
    split_nonzeros: float
    """The nonzeros that splitting it in two adds."""
    program_nonzeros: float
    """The nonzeros of the whole program."""
    loadings: Sparse
    """Shared by all cells. This one's entries are the rows from `first_entry` on."""
    first_entry: int

    @cached_property
    def gap(self) -> float:
        return sum(block_gap.gap for block_gap in self.block_gaps)

    @cached_property
    def leading(self) -> LeadingEntries:
        block_gaps = self.block_gaps
        owner, place = runs(np.array([len(block_gap.block.entries) for block_gap in block_gaps]))
        variance = np.concatenate([np.diag(block_gap.covariance) for block_gap in block_gaps])
        rows = self.loadings[self.first_entry : self.first_entry + len(owner)]
        explained = rows.power(2).sum(axis=1) / np.maximum(variance, 1e-300)
        gap, variation = np.array(
            [(block_gap.gap, block_gap.variation) for block_gap in block_gaps]
        ).T
        score = gap[owner] * (explained / np.maximum(variation[owner], 1e-300) + 1e-3)
        entries = np.concatenate([block_gap.block.entries for block_gap in block_gaps])
        width = (self.problem.space.high - self.problem.space.low)[entries]
        varying = np.flatnonzero((variance > (1e-7 * width) ** 2) & (width > 0))
        top = np.sort(varying[np.argsort(-score[varying], kind="stable")[:_MOST_ENTRIES]])
        covariance = np.zeros((len(top), len(top)))
        for number in np.unique(owner[top]):
            in_block = np.flatnonzero(owner[top] == number)
            at = place[top[in_block]]
            covariance[np.ix_(in_block, in_block)] = block_gaps[number].covariance[np.ix_(at, at)]
        mean = np.concatenate([block_gap.block.mean for block_gap in block_gaps])
        rows = rows[top]
        outer = (rows @ rows.T).toarray()
        return LeadingEntries(entries[top], owner[top], mean[top], covariance, rows, outer)

    def block_gaps_of(self, direction: Direction) -> list[BlockGap]:
        """The blocks that a direction touches."""
        held = set(direction.entries)
        return [
            block_gap
            for block_gap in self.block_gaps
            if not held.isdisjoint(block_gap.block.entries.tolist())
        ]

    def can_join(self, direction: Direction) -> bool:
        """Whether the block that a slanted direction would make has cheap exact moments."""
        space = self.problem.space
        entries = np.concatenate(
            [block_gap.block.entries for block_gap in self.block_gaps_of(direction)]
        )
        sources = np.unique(space.source_of[entries])
        finite = self.problem.finite[sources]
        if finite.all():
            return scenario_count(space, sources.tolist()) <= _MOST_OUTCOMES
        return not finite.any() and len(entries) <= 3

    def values_along(self, direction: Direction) -> Floats | None:
        """The sorted values that a direction takes in the cell, if they are few and finite."""
        space = self.problem.space
        sources = list(sources_of(space, direction))
        if not self.problem.finite[sources].all():
            return None
        if len(sources) > 1 and scenario_count(space, sources) > _MOST_OUTCOMES:
            return None
        distributions = [outcomes_of(space, source).points for source in sources]
        picks = np.indices([len(points) for points in distributions]).reshape(
            len(distributions), -1
        )
        columns = {space.size + source: pick for source, pick in zip(sources, picks, strict=True)}
        for source, points, pick in zip(sources, distributions, picks, strict=True):
            columns.update(zip(space.sources[source].entries.tolist(), points[pick].T, strict=True))

        def along(candidate: Direction) -> Floats:
            return np.array(candidate.weights) @ np.array(
                [columns[entry] for entry in candidate.entries]
            )

        inside = np.ones(math.prod(map(len, distributions)), dtype=bool)
        for split in self.cell.splits:
            if all(entry in columns for entry in split.direction.entries):
                inside &= (along(split.direction) > split.at) == split.above
        return np.unique(along(direction)[inside])


def measured(done: Round) -> Attribution | None:
    """Where a round's gap sits, if both sides were solved on one tree with known moments."""
    primal, dual = done.answers.get("primal"), done.answers.get("dual")
    if primal is None or dual is None or primal.functions is None or dual.functions is None:
        return None
    tree = done.jobs["primal"].tree
    if tree is not done.jobs["dual"].tree or not tree.stack.gram.height.all():
        return None
    found = attribute(tree, primal.functions, dual.functions)
    return found if found.by_block.sum() > 0 else None


def cell_gaps(problem: Problem, done: Round, found: Attribution | None) -> list[CellGap]:
    """The cells that hold any block. With no attribution, the gap is taken to follow width."""
    job, rules = done.jobs["primal"], done.rules
    tree, stack = job.tree, job.tree.stack
    by_cell = [
        [[block for block in blocks if block.size > 1] for blocks in cells]
        for cells in problem.blocks(rules)
    ]
    blocks = [block for cells in by_cell for in_cell in cells for block in in_cell]
    copies = tree.lookup.branches[[block.level[0] for block in blocks]]
    block_gap = runs(copies)[0]

    def merged(lengths: list[int]) -> tuple[Ints, Ints]:
        """For items that are listed block by block, such as ramps: add up over the branches.

        The tree has a copy of each block on each branch. Returns, for each item of each copy, the
        number of that item in the block itself; and where each block's items begin.
        """
        first, (owner, place) = starts(np.array(lengths)), runs(np.array(lengths)[block_gap])
        return first[block_gap[owner]] + place, first

    ramp, ramp_first = merged([len(block.ramps.start) for block in blocks])
    entry, entry_first = merged([len(block.entries) for block in blocks])
    if found is None:
        found = _by_width(problem, done, len(entry))
    gap, variation = (
        totals(block_gap, part, len(blocks)) for part in (found.by_block, found.variation)
    )
    by_ramp = totals(ramp, found.by_ramp, ramp_first[-1])
    gather = sparse.csr_array((np.ones(len(entry)), (entry, np.arange(len(entry)))))
    loadings = (gather @ found.loadings.T).tocsr()
    per_function = problem.information.per_function(tree, job.seen_by)
    function_nonzeros = totals(block_gap, per_function[stack.group[tree.block_kind]], len(blocks))

    result, number = [], 0
    # Splitting a cell repeats every later node, each with its blocks and the blocks on its path.
    later = np.cumsum(problem.information.by_level(tree)[::-1])[::-1]
    share = done.nonzeros / max(later[0], 1.0)
    for level, (cells, of_level) in enumerate(zip(rules.cells, by_cell, strict=True), start=1):
        for place, (cell, in_cell) in enumerate(zip(cells, of_level, strict=True)):
            first, block_gaps = number, []
            for block in in_cell:
                ramps = by_ramp[ramp_first[number] : ramp_first[number + 1]]
                block_gaps.append(
                    BlockGap(
                        block, gap[number], variation[number], ramps, function_nonzeros[number]
                    )
                )
                number += 1
            if block_gaps:
                even = share * later[level] / len(cells)
                split_nonzeros = max(
                    sum(s.function_nonzeros * s.block.size for s in block_gaps),
                    even * (len(later) > 2),
                )
                start = int(entry_first[first])
                result.append(
                    CellGap(
                        problem,
                        level,
                        place,
                        cell,
                        block_gaps,
                        split_nonzeros,
                        done.nonzeros,
                        loadings,
                        start,
                    )
                )
    return result


def _by_width(problem: Problem, done: Round, entries: int) -> Attribution:
    """A guess for when one side is missing: wide ramps in likely cells lose most."""
    tree, space = done.jobs["primal"].tree, problem.space
    stack, kind = tree.stack, tree.block_kind
    width = np.append(space.high - space.low, np.full(len(space.sources), np.inf))
    extent = np.array([np.abs(d.weights) @ width[list(d.entries)] for d in stack.directions])
    owner, place = runs(np.diff(stack.ramp_first)[kind])
    ramp = stack.ramp_first[kind[owner]] + place
    share = stack.ramp_width[ramp] / extent[stack.ramp_along[ramp]]
    probability = tree.probability[tree.first[stack.level[kind]] + tree.block_node]
    by_block = probability * (totals(owner, share, len(kind)) + 1e-3)
    by_ramp = probability[owner] * share**3
    return Attribution(np.zeros(0), by_block, by_ramp, by_block, sparse.csr_array((1, entries)))
