"""Choosing which variables of lean rules may depend on which random values.

When a random value moves, some variables must move with it to keep the equalities, and each needs
slack in its bounds to do so. Given a cost for each variable's slack, the cheapest such *response*
is a linear program of the size of the model at its mean, and few variables take part in it. Lean
rules let only those variables depend on that random value. Any choice gives a feasible policy or
none, so no bound rests on anything here.
"""

import math

import numpy as np
from scipy import sparse

from foldwise import deadline, lp
from foldwise.arrays import Bools, Floats, Ints, Sparse, highest, runs
from foldwise.canonical.space import Space
from foldwise.canonical.standard import Standard
from foldwise.canonical.terms import NONE, Terms
from foldwise.lp.implied import implied_bounds
from foldwise.lp.persistent import PersistentProgram
from foldwise.lp.variants import Variants

_NONZEROS = 3e6
"""The programs of one call of `dependence` have about so many nonzeros in all, which takes about a
second. That may allow fewer programs than there are sources."""
_FAINT = 1e-3
"""A fainter term is raised to this share of the largest, so that no solver overlooks it."""
_RANGES = 1e-3, 1e3
"""The first slack costs treat a narrower or a wider range of a variable as this narrow or this
wide. Typical scaled values are about 1."""


def first_slack_costs(standard: Standard, space: Space) -> Floats:
    """A first guess: slack is cheap where the model at its mean lets a variable range widely."""
    inequalities, size = standard.inequalities, standard.size
    count = len(inequalities.sign)
    rows = inequalities.margin.plus(np.arange(count), inequalities.variable, inequalities.sign)
    matrix, constant = Terms.stack([standard.equalities, rows]).at(space.centre, size)
    above = np.where(np.arange(len(constant)) < standard.equalities.size, -constant, np.inf)
    program = lp.Program(np.zeros(size), matrix, -constant, above, *standard.bounds)
    lower, upper = implied_bounds(program)
    return 1 / np.clip(upper - lower, *_RANGES)


class Responses:
    """Finds the cheapest responses, for one set of slack costs after another.

    The entries of one source and level form a *batch*, which always moves together. Ideally each
    batch has a program to itself.
    """

    def __init__(self, standard: Standard, space: Space) -> None:
        # The seed is fixed, so that `rules=` finds the same lean rules again under any `seed`.
        self._standard, self._space, self._rng = standard, space, np.random.default_rng(0)
        lower, upper = standard.bounds
        self._free = (lower != upper) & ~standard.integer
        terms = standard.equalities
        self._moving = terms.where(terms.random != NONE)
        matrix = terms.where(terms.random == NONE).at(space.centre, standard.size)[0]
        # Each variable has one column for its rise and one for its fall.
        self._matrix = sparse.hstack([matrix, -matrix], format="csr")
        self._entries = np.unique(self._moving.random)
        keys = np.column_stack([space.level[self._entries], space.source_of[self._entries]])
        batches, batch = np.unique(keys, axis=0, return_inverse=True)
        self._batch, self._level = batch.ravel(), batches[:, 0]
        self._waiting = self._rng.permutation(len(batches))
        self._programs = min(math.ceil(_NONZEROS / max(self._matrix.nnz, 1)), len(batches))
        self.work = self._programs * self._matrix.nnz / 100
        """The work of one call of `dependence`. Warm starts make its programs cheap."""

    def _turns(self, all_at_once: bool) -> Ints:
        """For each batch, the number of its program among those of its level, or -1 if it has to
        wait for a later call."""
        turn = np.full(len(self._level), -1)
        chosen = np.arange(len(turn)) if all_at_once else np.sort(self._waiting[: self._programs])
        self._waiting = np.roll(self._waiting, -self._programs)
        count = np.unique(self._level[chosen], return_counts=True)[1]
        most = np.ceil(count * self._programs / len(chosen)).astype(np.int64)
        level, place = runs(count)
        turn[chosen] = place % most[level]
        return turn

    def dependence(self, slack_costs: Floats, all_at_once: bool) -> Sparse:
        """An (entries, variables) matrix with a nonzero where the variable takes part in the
        response to the entry.

        There may be more batches than programs. With `all_at_once`, the batches of a level then
        share programs. Otherwise they take turns, and some wait for the next call.
        """
        standard, (height, width) = self._standard, self._matrix.shape
        cost, none = np.tile(slack_costs / slack_costs.min(), 2), np.zeros(height)
        program = lp.Program(cost, self._matrix, none, none, np.zeros(width), np.zeros(width))
        kept, found, turns = PersistentProgram(program), [], self._turns(all_at_once)
        # Only variables of an entry's level or later can respond to it. So the levels are taken
        # from the last to the first, and each frees more columns of the same program.
        for level in deadline.watched(np.unique(self._level[turns >= 0])[::-1].tolist()):
            late = self._free & (standard.level >= level)
            opened = np.flatnonzero(np.tile(late, 2) & (kept.program.upper == 0))
            kept.change_bounds(opened, np.zeros(len(opened)), np.full(len(opened), np.inf))
            now = ((self._level == level) & (turns >= 0))[self._batch]
            entries, turn = self._entries[now], turns[self._batch[now]]
            claims = kept.claims(self._variants(entries, turn))
            used = np.add(*np.hsplit(claims.points, 2)) > 1e-9
            used[~claims.optimal] = late
            found.append(_parts(standard.equalities, entries, turn, used))
        entry, variable = (np.concatenate(part) for part in zip(*found, strict=True))
        shape = self._space.size, standard.size
        return sparse.csr_array((np.ones(len(entry)), (entry, variable)), shape)

    def _variants(self, entries: Ints, turn: Ints) -> Variants:
        """One right-hand side for each program, in which its entries move by random amounts.

        The amounts are generic, so variables that can answer this move can answer any other too.
        """
        terms = self._moving.where(np.isin(self._moving.random, entries))
        place = np.searchsorted(entries, terms.random)
        plan = np.append(self._rng.uniform(1, 2, self._standard.size), 1.0)
        value = terms.value * plan[terms.decision]
        largest = highest(place, np.abs(value), len(entries))
        value = np.sign(value) * np.maximum(np.abs(value) / largest[place], _FAINT)
        rows, row = np.unique(terms.row, return_inverse=True)
        shift = np.zeros((turn.max() + 1, len(rows)))
        np.add.at(shift, (turn[place], row), value * self._rng.uniform(1, 2, len(entries))[place])
        return Variants(rows, shift, shift, np.zeros(0, dtype=np.int64), shift[:, :0])


def _parts(equalities: Terms, entries: Ints, turn: Ints, used: Bools) -> tuple[Ints, Ints]:
    """The pairs of an entry and a variable that responds to it.

    Where entries share a program, each gets only those of the `used` variables that a chain of
    equalities connects to it.
    """
    from scipy.sparse.csgraph import connected_components

    turns, size = used.shape
    nodes = size + equalities.size
    program, term = np.nonzero(np.pad(used, ((0, 0), (0, 1)))[:, equalities.decision])
    ends = (
        program * nodes + equalities.decision[term],
        program * nodes + size + equalities.row[term],
    )
    graph = sparse.coo_array((np.ones(len(term)), ends), (turns * nodes,) * 2)
    count, part = connected_components(graph, directed=False)
    terms = equalities.where(np.isin(equalities.random, entries))
    place = np.searchsorted(entries, terms.random)
    met = part[turn[place] * nodes + size + terms.row]
    meets = sparse.csr_array((np.ones(len(met)), (place, met)), (len(entries), count))
    program, variable = np.nonzero(used)
    members = sparse.csr_array(
        (np.ones(len(program)), (part[program * nodes + variable], variable)), (count, size)
    )
    seen = (meets @ members).tocoo()
    return entries[seen.row], seen.col.astype(np.int64)
