"""A solved round, seen cell by cell: what each cell loses, and what refining it would cost."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints, Sparse, runs, starts, totals
from foldwise.canonical.directions import Direction
from foldwise.lifting.block import Block
from foldwise.methods.decision_rules.refinement.attribution import Attribution, attribute
from foldwise.partitions.branches import outcomes_of, scenario_count
from foldwise.partitions.rules import Cell, sources_of
from foldwise.rounds.problem import Problem
from foldwise.rounds.session import Round

_MOST_OUTCOMES = 20_000
"""A slanted direction through finite laws may join this many outcomes."""
_MOST_ENTRIES = 12
"""Directions are sought among this many of a cell's entries."""


@dataclass(frozen=True, eq=False)
class Spot:
    """One block of one cell."""

    block: Block
    gap: float
    variation: float
    by_ramp: Floats
    price: float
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
        reach = 4 * deviation + abs(nearest - mean)
        return (max(start, nearest - reach) + min(start + width, nearest + reach)) / 2


@dataclass(frozen=True, eq=False)
class Lens:
    """The entries of a cell that the gap follows most."""

    entries: Ints
    spot: Ints
    mean: Floats
    covariance: Floats
    loadings: Sparse
    pull: Floats
    """d @ pull @ d / (d @ covariance @ d) is the variation that direction d accounts for."""


@dataclass(frozen=True, eq=False)
class Site:
    """One cell."""

    problem: Problem
    level: int
    number: int
    cell: Cell
    spots: list[Spot]
    price: float
    """The nonzeros that cutting it in two adds."""
    whole: float
    """The nonzeros of the whole program."""
    loadings: Sparse
    """Shared by all sites. This one's entries are the rows from `first_entry` on."""
    first_entry: int

    @cached_property
    def gap(self) -> float:
        return sum(spot.gap for spot in self.spots)

    @cached_property
    def lens(self) -> Lens:
        spots = self.spots
        owner, place = runs(np.array([len(spot.block.entries) for spot in spots]))
        variance = np.concatenate([np.diag(spot.covariance) for spot in spots])
        rows = self.loadings[self.first_entry : self.first_entry + len(owner)]
        explained = rows.power(2).sum(axis=1) / np.maximum(variance, 1e-300)
        gap, variation = np.array([(spot.gap, spot.variation) for spot in spots]).T
        score = gap[owner] * (explained / np.maximum(variation[owner], 1e-300) + 1e-3)
        entries = np.concatenate([spot.block.entries for spot in spots])
        width = (self.problem.space.high - self.problem.space.low)[entries]
        varying = np.flatnonzero((variance > (1e-7 * width) ** 2) & (width > 0))
        top = np.sort(varying[np.argsort(-score[varying], kind="stable")[:_MOST_ENTRIES]])
        covariance = np.zeros((len(top), len(top)))
        for number in np.unique(owner[top]):
            own = np.flatnonzero(owner[top] == number)
            at = place[top[own]]
            covariance[np.ix_(own, own)] = spots[number].covariance[np.ix_(at, at)]
        mean = np.concatenate([spot.block.mean for spot in spots])
        rows = rows[top]
        pull = (rows @ rows.T).toarray()
        return Lens(entries[top], owner[top], mean[top], covariance, rows, pull)

    def spots_of(self, direction: Direction) -> list[Spot]:
        """The blocks that a direction touches."""
        held = set(direction.entries)
        return [spot for spot in self.spots if not held.isdisjoint(spot.block.entries.tolist())]

    def can_join(self, direction: Direction) -> bool:
        """Whether the block that a slanted direction would make has cheap exact moments."""
        space = self.problem.space
        entries = np.concatenate([spot.block.entries for spot in self.spots_of(direction)])
        sources = np.unique(space.source_of[entries])
        finite = self.problem.finite[sources]
        if finite.all():
            return scenario_count(space, sources.tolist()) <= _MOST_OUTCOMES
        return not finite.any() and len(entries) <= 3

    def values_along(self, direction: Direction) -> Floats | None:
        """The sorted values that a direction takes in the cell, if they are few and finite."""
        space = self.problem.space
        sources = sorted(sources_of(space, direction))
        if not self.problem.finite[sources].all():
            return None
        if len(sources) > 1 and scenario_count(space, sources) > _MOST_OUTCOMES:
            return None
        laws = [outcomes_of(space, source).points for source in sources]
        picks = np.indices([len(points) for points in laws]).reshape(len(laws), -1)
        columns = {space.size + source: pick for source, pick in zip(sources, picks, strict=True)}
        for source, points, pick in zip(sources, laws, picks, strict=True):
            columns.update(zip(space.sources[source].entries.tolist(), points[pick].T, strict=True))

        def along(way: Direction) -> Floats:
            return np.array(way.weights) @ np.array([columns[entry] for entry in way.entries])

        inside = np.ones(math.prod(map(len, laws)), dtype=bool)
        for cut in self.cell.cuts:
            if all(entry in columns for entry in cut.direction.entries):
                inside &= (along(cut.direction) > cut.at) == cut.above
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


def sites(problem: Problem, done: Round, found: Attribution | None) -> list[Site]:
    """The cells that hold any block. With no attribution, the gap is taken to follow width."""
    job, rules = done.jobs["primal"], done.rules
    tree, stack = job.tree, job.tree.stack
    by_cell = [
        [[block for block in blocks if block.size > 1] for blocks in cells]
        for cells in problem.blocks(rules)
    ]
    blocks = [block for cells in by_cell for own in cells for block in own]
    copies = tree.lookup.branches[[block.level[0] for block in blocks]]
    spot = runs(copies)[0]

    def merged(lengths: list[int]) -> tuple[Ints, Ints]:
        """For items listed block by block: their number once branches merge, and the offsets."""
        first, (owner, place) = starts(np.array(lengths)), runs(np.array(lengths)[spot])
        return first[spot[owner]] + place, first

    ramp, ramp_first = merged([len(block.ramps.start) for block in blocks])
    entry, entry_first = merged([len(block.entries) for block in blocks])
    if found is None:
        found = _by_width(problem, done, len(entry))
    gap, variation = (totals(spot, part, len(blocks)) for part in (found.by_block, found.variation))
    by_ramp = totals(ramp, found.by_ramp, ramp_first[-1])
    gather = sparse.csr_array((np.ones(len(entry)), (entry, np.arange(len(entry)))))
    loadings = (gather @ found.loadings.T).tocsr()
    per_function = problem.reach.per_function(tree, job.seen_by)
    price = totals(spot, per_function[stack.group[tree.block_kind]], len(blocks))

    result, number = [], 0
    # Cutting a cell repeats every later node, each with its blocks and the blocks on its path.
    later = np.cumsum(problem.reach.by_level(tree)[::-1])[::-1]
    share = done.nonzeros / max(later[0], 1.0)
    for level, (cells, own) in enumerate(zip(rules.cells, by_cell, strict=True), start=1):
        for place, (cell, in_cell) in enumerate(zip(cells, own, strict=True)):
            first, spots = number, []
            for block in in_cell:
                ramps = by_ramp[ramp_first[number] : ramp_first[number + 1]]
                spots.append(Spot(block, gap[number], variation[number], ramps, price[number]))
                number += 1
            if spots:
                even = share * later[level] / len(cells)
                cost = max(sum(s.price * s.block.size for s in spots), even * (len(later) > 2))
                start = int(entry_first[first])
                result.append(
                    Site(problem, level, place, cell, spots, cost, done.nonzeros, loadings, start)
                )
    return result


def _by_width(problem: Problem, done: Round, entries: int) -> Attribution:
    """A guess for when one side is missing: wide ramps in likely cells lose most."""
    tree, space = done.jobs["primal"].tree, problem.space
    stack, kind = tree.stack, tree.block_kind
    width = np.append(space.high - space.low, np.full(len(space.sources), np.inf))
    reach = np.array([np.abs(d.weights) @ width[list(d.entries)] for d in stack.directions])
    owner, place = runs(np.diff(stack.ramp_first)[kind])
    ramp = stack.ramp_first[kind[owner]] + place
    share = stack.ramp_width[ramp] / reach[stack.ramp_along[ramp]]
    probability = tree.probability[tree.first[stack.level[kind]] + tree.block_node]
    by_block = probability * (totals(owner, share, len(kind)) + 1e-3)
    by_ramp = probability[owner] * share**3
    return Attribution(np.zeros(0), by_block, by_ramp, by_block, sparse.csr_array((1, entries)))
