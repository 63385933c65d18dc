"""Matching observed values to the states of a Markov chain."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from foldwise.arrays import Bools, Floats, Ints
from foldwise.canonical.names import Names
from foldwise.policies.observations.faults import Faults, assignment, tolerance

_FAR = 1e6
"""Values further off than this many ranges are clipped, so that distances keep their digits."""
_CHUNK_ENTRIES = 2_000_000


@dataclass(frozen=True, eq=False)
class ChainStep:
    """One step of a chain. Row k of `states` is state number k."""

    entries: Ints
    states: Floats
    follows: Bools
    """Which states can follow each state of the step before. A first step has one row."""

    def nearest(self, values: Floats, before: Ints) -> Ints:
        """For each row of values, the nearest state among those that can follow."""
        low, high = self.states.min(axis=0), self.states.max(axis=0)
        unit = np.where(high > low, high - low, np.inf)
        values = values.clip(low - _FAR * (high - low), high + _FAR * (high - low))
        found, count = np.zeros(len(values), dtype=np.int64), _CHUNK_ENTRIES // self.states.size + 1
        for first in range(0, len(values), count):
            part = slice(first, first + count)
            distance = np.nansum(np.abs(values[part, None] - self.states) / unit, axis=2)
            found[part] = np.where(self.follows[before[part]], distance, np.inf).argmin(axis=1)
        return found

    def matches(self, values: Floats, states: Ints) -> Bools:
        """Whether each row of values is that state's, as far as it has been seen."""
        slack = tolerance(self.states.min(axis=0), self.states.max(axis=0))
        return np.count_nonzero(np.abs(values - self.states[states]) > slack, axis=1) == 0


@dataclass(frozen=True, eq=False)
class ChainSet:
    """The paths of one source, which are too many to list."""

    source: int
    steps: tuple[ChainStep, ...]

    def fit(self, xi: Floats, names: Names, faults: Faults) -> None:
        """Move this source's columns of `xi` onto a path, step by step, with no look ahead."""
        state, seen = np.zeros(len(xi), dtype=np.int64), np.ones(len(xi), dtype=bool)
        for step in self.steps:
            values = xi[:, step.entries]
            varying = np.ptp(step.states, axis=0) > 0
            seen &= ~np.isnan(values[:, varying]).any(axis=1)
            state = step.nearest(values, state)
            off = np.flatnonzero(seen & ~step.matches(values, state))
            faults.note(off, step.entries, partial(_mismatch, step, names, values, state))
            xi[:, step.entries] = step.states[state]


def _mismatch(step: ChainStep, names: Names, values: Floats, state: Ints, row: int) -> str:
    known = step.matches(values[[row]], np.arange(len(step.states))).any()
    return (
        f"{assignment(names, step.entries, values[row])} "
        f"{'cannot follow the state before it' if known else 'matches no state of its chain'}; "
        f"the nearest that can occur has {assignment(names, step.entries, step.states[state[row]])}"
    )
