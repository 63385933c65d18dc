"""Choosing the scenario tree that stands for a path's future.

It is the whole tree where that is finite and small enough. Otherwise it is a sample, joined by a
few extreme paths that have no weight, and that the decisions must leave feasible.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from foldwise.arrays import Bools, Floats, Ints
from foldwise.canonical.terms import NONE, Terms
from foldwise.policies.constraints import Constraints
from foldwise.policies.contents import Contents
from foldwise.policies.lookahead.extensive import Remainder
from foldwise.policies.lookahead.process import Transition, transitions_of
from foldwise.policies.lookahead.tree import Levels, Tree, fits_whole, grown
from foldwise.policies.observations.faults import Faults
from foldwise.policies.outlook import Outlook, drawn_entries

_MOST_NONZEROS = 200_000
"""The largest tree that is built. It takes a few seconds."""
_SAMPLE_NONZEROS = 30_000
"""The size of a sampled tree, as far as the next two limits on its scenarios allow."""
_FEWEST_SCENARIOS, _MOST_SCENARIOS = 32, 256
_CHUNK_ENTRIES = 2_000_000


class Prospect(NamedTuple):
    """Some paths that have the same future."""

    paths: Ints
    tree: Tree | None
    """None if even a single scenario is too large."""
    flaw: str = ""
    """Why the tree may mislead, as a clause."""


class Future:
    """The trees of one policy. A tree depends on its own path alone, and is always the same."""

    def __init__(self, contents: Contents, constraints: Constraints, outlook: Outlook) -> None:
        self._contents, self._support, self._outlook = contents, contents.support, outlook
        self._steps = transitions_of(contents.support, outlook)
        self._drawn = np.isin(np.arange(contents.support.size), drawn_entries(contents.support))
        risks = [risk.loss.times(risk.weight) for risk in outlook.risks]
        self._rows, self._loss = constraints.rows, Terms.stack([constraints.cost, *risks])

    @cached_property
    def typical(self) -> tuple[Floats, Floats]:
        """The policy's decisions and the random values, near the middle of the support."""
        return self._decided((self._support.low + self._support.high)[None] / 2)

    def prospects(
        self, remainder: Remainder, planned: Floats, *, exact: bool
    ) -> Iterator[Prospect]:
        """The futures of paths that have these points of the support.

        With `exact`, only whole trees are given, and only those that are quick to solve.
        """
        support, level = self._support, remainder.level
        later = remainder.entries[support.level[remainder.entries] > level]
        is_finite = not self._drawn[later].any()
        if exact and not is_finite:
            return
        sources = set(support.source[later].tolist())
        levels: list[list[Transition]] = [[] for _ in support.stages[level:]]
        # Only a source that has begun and not ended makes the future depend on the past.
        states = np.zeros((len(planned), support.sources), dtype=np.int64)
        for step in (step for step in self._steps if step.source in sources):
            if step.level > level:
                levels[step.level - level - 1].append(step)
            else:
                states[:, step.source] = step.nearest(states[:, step.source], planned)
        begun = self._drawn & np.isin(support.source, list(sources)) & (support.level <= level)
        keys = np.column_stack([states, planned[:, begun]])
        _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        most = _SAMPLE_NONZEROS if exact else _MOST_NONZEROS
        for number, path in enumerate(first.tolist()):
            paths, start = np.flatnonzero(group.ravel() == number), states[path]
            if is_finite and fits_whole(levels, start, remainder.nonzeros, most):
                yield Prospect(paths, grown(levels, start, support.size))
            elif not exact:
                yield Prospect(paths, *self._sample(remainder, levels, later, start, planned[path]))

    def _sample(
        self, remainder: Remainder, levels: Levels, later: Ints, states: Ints, past: Floats
    ) -> tuple[Tree | None, str]:
        """A sampled tree and its flaw. `later` holds the unseen random values that matter."""
        support, level = self._support, remainder.level
        extremes = np.unique(self._after(past, level, self._corners)[:, later], axis=0)
        one_path = max(int(remainder.nonzeros[1:].sum()), 1)
        wanted = np.clip(_SAMPLE_NONZEROS // one_path, _FEWEST_SCENARIOS, _MOST_SCENARIOS)
        count = min(int(wanted), _MOST_NONZEROS // one_path - len(extremes))
        if count < 1:
            return None, ""
        tree = grown(levels, states, support.size, count)
        tree.xi[:, later] = self._after(past, level, tree.xi)[:, later]
        paths = np.zeros((len(extremes), support.size))
        paths[:, later] = extremes
        flaw = self._flaw(level, later, tree.xi[:, later], extremes)
        # Where a node has a single branch, its decisions know the next values in advance.
        is_random = [any(step.width > 1 for step in together) for together in levels]
        if not flaw and (np.diff(tree.counts) == 0)[is_random].any():
            flaw = (
                "they are optimal for a sample of later scenarios that cannot branch at every stage"
            )
        return tree.with_paths(paths), flaw

    def _flaw(self, level: int, later: Ints, sample: Floats, extremes: Floats) -> str:
        """What keeps a sample of the `later` random values from standing for them."""
        support = self._support

        def name(entries: Ints) -> str:
            return support.names.owner(int(entries[0])).name

        source, drawn = support.source[later], self._drawn[later]
        if len(culprits := later[np.isin(source, self._outlook.sets)]):
            return f'only some points of the set of "{name(culprits)}" were tried'
        begun = support.source[(support.level > 0) & (support.level <= level)]
        if len(culprits := later[drawn & np.isin(source, begun)]):
            return f'the distribution of "{name(culprits)}" after what was seen is not kept'
        low, high = sample.min(axis=0), sample.max(axis=0)
        beyond = np.maximum(low - extremes.min(axis=0), extremes.max(axis=0) - high)
        if len(culprits := later[~drawn & (beyond > high - low)]):
            return f'the sample of later scenarios misses a rare outcome of "{name(culprits)}"'
        return ""

    @cached_property
    def _corners(self) -> Floats:
        """Three corners of the box that are likely to strain the constraints, and their opposites.

        One has every value high. In the others, each is at its dear end, or at its tight end.
        """
        support = self._support
        is_high = np.array([np.ones(support.size, dtype=bool), self._dear(), self._tight()])
        return np.where(np.vstack([is_high, ~is_high]), support.high, support.low)

    def _tight(self) -> Bools:
        """Which values lower the first row that holds them, as they rise."""
        terms = self._rows.where(self._rows.random != NONE)
        terms = terms.where(np.argsort(terms.row, kind="stable"))
        slopes = terms.value * np.append(self.typical[0], 1.0)[terms.decision]
        entries, first = np.unique(terms.random, return_index=True)
        return np.isin(np.arange(self._support.size), entries[slopes[first] < 0])

    def _dear(self) -> Bools:
        """Which values cost the policy more at their high end, with the others typical."""
        support, (x, xi) = self._support, self.typical
        losses = np.zeros((2, support.size))
        step = _CHUNK_ENTRIES // (x.size + xi.size) + 1
        for side, end in enumerate((support.low, support.high)):
            for entries in np.split(np.arange(support.size), range(step, support.size, step)):
                moved = np.repeat(xi, len(entries), axis=0)
                moved[np.arange(len(entries)), entries] = end[entries]
                losses[side, entries] = self._loss.evaluate(*self._decided(moved)).sum(axis=1)
        return losses[1] > losses[0]

    def _after(self, past: Floats, level: int, xi: Floats) -> Floats:
        """The nearest points of the support that agree with `past` up to a level."""
        return self._fitted(np.where(self._support.level <= level, past, xi))[0][:, : len(past)]

    def _fitted(self, xi: Floats) -> tuple[Floats, Ints]:
        points = self._support.blank(len(xi))
        points[:, : self._support.size] = xi
        return points, self._support.fit(points, Faults(len(xi)))

    def _decided(self, xi: Floats) -> tuple[Floats, Floats]:
        points, known = self._fitted(xi)
        return self._contents.decisions(points, known), points[:, : self._support.size]
