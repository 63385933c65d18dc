"""Pricing: which variables it pays to let see which random values.

When a random value moves, some variables must move with it to keep the equalities, and each needs
room from its bounds to do so. Given a price for each variable's room, the cheapest such *response*
is a program of the size of the model at its mean, and few variables take part in it. Leaving the
others blind is safe for the policy, so no bound rests on anything here.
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
"""The programs of one pricing have about so many nonzeros in all, which takes about a second.
That may allow fewer programs than there are sources."""
_FAINT = 1e-3
"""A fainter term is raised to this share of the largest, so that no solver overlooks it."""
_RANGES = 1e-3, 1e3
"""The narrowest and the widest range that first prices tell apart. Typical values are about 1."""


def first_prices(standard: Standard, space: Space) -> Floats:
    """Room is cheap where the model at its mean lets a variable range widely."""
    inequalities, size = standard.inequalities, standard.size
    count = len(inequalities.sign)
    rows = inequalities.margin.plus(np.arange(count), inequalities.variable, inequalities.sign)
    matrix, constant = Terms.stack([standard.equalities, rows]).at(space.centre, size)
    above = np.where(np.arange(len(constant)) < standard.equalities.size, -constant, np.inf)
    program = lp.Program(np.zeros(size), matrix, -constant, above, *standard.bounds)
    lower, upper = implied_bounds(program)
    return 1 / np.clip(upper - lower, *_RANGES)


class Responses:
    """Finds the cheapest responses, for one set of prices after another."""

    def __init__(self, standard: Standard, space: Space) -> None:
        self._standard, self._space, self._rng = standard, space, np.random.default_rng(0)
        lower, upper = standard.bounds
        self._free = (lower != upper) & ~standard.integer
        terms = standard.equalities
        self._moving = terms.where(terms.random != NONE)
        matrix = terms.where(terms.random == NONE).at(space.centre, standard.size)[0]
        self._matrix = sparse.hstack([matrix, -matrix], format="csr")
        self._entries = np.unique(self._moving.random)
        # The entries of a source that are seen together count as one *unit*.
        keys = np.column_stack([space.level[self._entries], space.source_of[self._entries]])
        units, unit = np.unique(keys, axis=0, return_inverse=True)
        self._unit, self._level = unit.ravel(), units[:, 0]
        self._waiting = self._rng.permutation(len(units))
        self._programs = min(math.ceil(_NONZEROS / max(self._matrix.nnz, 1)), len(units))
        self.work = self._programs * self._matrix.nnz / 100
        """That of one pricing."""

    def _turns(self, every: bool) -> Ints:
        """Which program of its level each unit is in, or -1 if it has to wait."""
        turn = np.full(len(self._level), -1)
        chosen = np.arange(len(turn)) if every else np.sort(self._waiting[: self._programs])
        self._waiting = np.roll(self._waiting, -self._programs)
        count = np.unique(self._level[chosen], return_counts=True)[1]
        most = np.ceil(count * self._programs / len(chosen)).astype(np.int64)
        level, place = runs(count)
        turn[chosen] = place % most[level]
        return turn

    def sight(self, prices: Floats, every: bool) -> Sparse:
        """(entries, variables) with an entry where the variable takes part in the response.

        If there are too many units, then with `every` those of one level share programs, and
        otherwise some wait for the next call.
        """
        standard, (height, width) = self._standard, self._matrix.shape
        cost, none = np.tile(prices / prices.min(), 2), np.zeros(height)
        program = lp.Program(cost, self._matrix, none, none, np.zeros(width), np.zeros(width))
        kept, found, turns = PersistentProgram(program), [], self._turns(every)
        for level in deadline.watched(np.unique(self._level[turns >= 0])[::-1].tolist()):
            late = self._free & (standard.level >= level)
            opened = np.flatnonzero(np.tile(late, 2) & (kept.program.upper == 0))
            kept.change_bounds(opened, np.zeros(len(opened)), np.full(len(opened), np.inf))
            now = ((self._level == level) & (turns >= 0))[self._unit]
            entries, turn = self._entries[now], turns[self._unit[now]]
            claims = kept.claims(self._variants(entries, turn))
            used = np.add(*np.hsplit(claims.points, 2)) > 1e-9
            used[~claims.optimal] = late
            found.append(_parts(standard.equalities, entries, turn, used))
        entry, variable = (np.concatenate(part) for part in zip(*found, strict=True))
        shape = self._space.size, standard.size
        return sparse.csr_array((np.ones(len(entry)), (entry, variable)), shape)

    def _variants(self, entries: Ints, turn: Ints) -> Variants:
        """Each turn's entries move by random amounts. Whatever can answer that can answer any."""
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
    """Each entry with those of its turn's variables that the equalities join it to."""
    from scipy.sparse.csgraph import connected_components

    turns, size = used.shape
    nodes = size + equalities.size
    own, term = np.nonzero(np.pad(used, ((0, 0), (0, 1)))[:, equalities.decision])
    ends = own * nodes + equalities.decision[term], own * nodes + size + equalities.row[term]
    graph = sparse.coo_array((np.ones(len(term)), ends), (turns * nodes,) * 2)
    count, part = connected_components(graph, directed=False)
    terms = equalities.where(np.isin(equalities.random, entries))
    place = np.searchsorted(entries, terms.random)
    met = part[turn[place] * nodes + size + terms.row]
    meets = sparse.csr_array((np.ones(len(met)), (place, met)), (len(entries), count))
    own, variable = np.nonzero(used)
    members = sparse.csr_array(
        (np.ones(len(own)), (part[own * nodes + variable], variable)), (count, size)
    )
    seen = (meets @ members).tocoo()
    return entries[seen.row], seen.col.astype(np.int64)
