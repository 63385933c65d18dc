"""Benders decomposition of a sampled two-stage problem, stabilised by a box trust region.

The master holds the first stage, a whole copy of the second for each outcome that has been found
to restrict it, and one cost column for each group of sampled outcomes. The region's rules follow
Linderoth and Wright (2003).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints, Sparse
from foldwise.canonical.stage import Stage
from foldwise.lp.persistent import PersistentProgram
from foldwise.methods.sddp.cuts import Multipliers, plane
from foldwise.methods.sddp.sampling.copies import with_copies

_GROUPS = 32
"""More groups of cuts take fewer iterations, but make the master slower than the outcomes."""
_MOST_ITERATIONS, _MOST_COPIES = 150, 3
"""Iterations in all, and infeasible outcomes that one iteration adds to the master."""
_IDLE = 8
"""A cut that has been slack for so many iterations is dropped when the master is next built."""


class Sample(NamedTuple):
    """A sampled problem. Its mean recourse cost is `weights @ (Q - baseline) + baseline`."""

    xi: Floats
    weights: Floats
    baseline: float


class Start(NamedTuple):
    plan: Floats
    radius: float
    """That of the first trust region."""
    tolerance: float
    """How near a proven bound the best plan's cost has to come."""


class Solved(NamedTuple):
    lower: float
    """A proven bound on the sampled problem's optimum."""
    at_start: float
    """What the starting plan costs on the sample."""
    plan: Floats
    """The first stage's columns in the best plan that was found."""
    radius: float
    iterations: int | None
    multipliers: Floats
    """The master's, on the first stage's rows and then on those of the second, summed."""


class Benders:
    """One sampled problem."""

    def __init__(self, root: Stage, stage: Stage, needed: Floats, sample: Sample) -> None:
        """The master must be feasible in the outcomes `needed`, which lie in the support."""
        self._root, self._stage, self._sample = root, stage, sample
        self._base = with_copies(root.program, root.state, stage, needed)
        self._groups = [
            np.arange(len(sample.xi))[n::_GROUPS] for n in range(min(_GROUPS, len(sample.xi)))
        ]
        self._recourse = PersistentProgram(stage.program)
        self._recourse.keep_bases()
        self._planes, self._owner = np.zeros((0, stage.incoming + 1)), np.zeros(0, dtype=np.int64)
        self._idle = np.zeros(0, dtype=np.int64)
        self._records = np.zeros((0, len(stage.program.row_lower)))
        """The multipliers that each cut is made of."""
        self._master: PersistentProgram | None = None

    def solve(self, start: Start) -> Solved:
        plan, radius, tolerance = start
        width, state = len(plan), self._root.state
        best = at_start = self._cost(plan)
        lower, setbacks, iterations = -math.inf, 0, 0
        while iterations < _MOST_ITERATIONS:
            iterations += 1
            point, value = self._within(plan[state], radius)
            if point is None or best - value <= tolerance / 2:
                # The region holds nothing better, so ask what the cuts prove without it.
                lower = max(lower, self._proven())
                if best - lower <= tolerance:
                    break
                radius *= 2 if point is not None else 4
                if point is None or best - value <= 1e-3 * tolerance:
                    continue
            cost = self._cost(point[:width])
            share = (best - cost) / (best - value) if best < math.inf else 1.0
            if cost < best and share > 1e-4:
                at_edge = np.abs(point[state] - plan[state]).max(initial=0.0) > 0.99 * radius
                radius *= 2 if at_edge and share > 0.5 else 1
                plan, best, setbacks = point[:width], cost, 0
            elif share < 0 and cost < math.inf:
                setbacks += 1
                if share < -3 or (setbacks >= 3 and share < -1):
                    radius, setbacks = radius / min(-share, 4.0), 0
        else:
            lower = max(lower, self._proven())
        radius = math.sqrt(radius * start.radius)
        return Solved(lower, at_start, plan, radius, iterations, self._multipliers())

    def _multipliers(self) -> Floats:
        first, second = (len(own.program.row_lower) for own in (self._root, self._stage))
        found, height = self._built().guessed_multipliers(), len(self._base.row_lower)
        copies = found[first:height].reshape(-1, max(second, 1)).sum(axis=0)[:second]
        return np.append(found[:first], copies + found[height:] @ self._records)

    def _cost(self, plan: Floats) -> float:
        """A plan's cost on the sample. Its cuts, or outcomes that it fails in, join the master."""
        stage, (xi, weights, baseline), root = self._stage, self._sample, self._root
        state = np.append(plan[root.state], 1.0)
        variants = stage.variants(np.tile(state[:-1], (len(xi), 1)), xi)
        constants, claims = self._recourse.lower_bounds(variants)
        found, proven = (
            Multipliers(constants, claims.multipliers[:, variants.rows]),
            np.isfinite(constants),
        )
        whole = [number for number, own in enumerate(self._groups) if proven[own].all()]
        groups = (self._groups[number] for number in whole)
        planes = np.array([plane(stage, found.take(own), xi[own], weights[own]) for own in groups])
        records = [weights[self._groups[n]] @ claims.multipliers[self._groups[n]] for n in whole]
        self._add(
            planes.reshape(len(whole), len(state)),
            np.reshape(records, (len(whole), self._records.shape[1])),
            np.array(whole, dtype=np.int64),
            state,
        )
        if not proven.all():
            self._base = with_copies(self._base, root.state, stage, xi[~proven][:_MOST_COPIES])
            self._master = None
            return math.inf
        recourse = (planes @ state).sum() + baseline * (1 - weights.sum())
        return float(root.program.offset + root.program.cost @ plan + recourse)

    def _add(self, planes: Floats, records: Floats, owner: Ints, state: Floats) -> None:
        """Add the cuts that are higher at this state than their group's others."""
        highest = np.full(len(self._groups), -np.inf)
        np.maximum.at(highest, self._owner, self._planes @ state)
        new = planes @ state > highest[owner] + 1e-12 * (np.abs(planes) @ np.abs(state))
        planes, owner = planes[new], owner[new]
        kept = self._idle <= _IDLE
        if np.isinf(highest[owner]).any() or 2 * kept.sum() < len(kept):
            self._planes, self._owner, self._idle = (
                self._planes[kept],
                self._owner[kept],
                self._idle[kept],
            )
            self._records, self._master = self._records[kept], None
        elif self._master is not None and len(planes):
            self._master.add_rows(
                self._rows(planes, owner), planes[:, -1], np.full(len(owner), np.inf)
            )
        self._planes, self._owner = np.vstack([self._planes, planes]), np.append(self._owner, owner)
        self._records = np.vstack([self._records, records[new]])
        self._idle = np.pad(self._idle, (0, len(owner)))

    def _rows(self, planes: Floats, owner: Ints) -> Sparse:
        width = len(self._base.cost)
        row, place = np.nonzero(planes[:, :-1])
        rows = np.append(row, np.arange(len(owner)))
        columns = np.append(self._root.state[place], width + owner)
        values = np.append(-planes[row, place], np.ones(len(owner)))
        return sparse.csr_array(
            (values, (rows, columns)), shape=(len(owner), width + len(self._groups))
        )

    def _built(self) -> PersistentProgram:
        if self._master is None:
            base, count, (_, weights, baseline) = self._base, len(self._groups), self._sample
            # The cost of a group with no cut yet is held at 0.
            free = np.where(np.isin(np.arange(count), self._owner), np.inf, 0.0)
            self._master = PersistentProgram(
                replace(base, offset=base.offset + baseline * (1 - weights.sum()))
            )
            self._master.add_columns(
                sparse.csr_array((len(base.row_lower), count)), np.ones(count), -free, free
            )
            planes = self._planes
            self._master.add_rows(
                self._rows(planes, self._owner), planes[:, -1], np.full(len(planes), np.inf)
            )
        return self._master

    def _within(self, centre: Floats, radius: float) -> tuple[Floats | None, float]:
        """The master's best point in the region around a state, and its value."""
        master, state, program = self._built(), self._root.state, self._root.program
        lower, upper = program.lower[state], program.upper[state]
        radii = (
            radius
            if program.integer is None
            else np.where(program.integer[state], math.ceil(radius), radius)
        )
        master.change_bounds(
            state, np.maximum(lower, centre - radii), np.minimum(upper, centre + radii)
        )
        point = master.guess()
        master.change_bounds(state, lower, upper)
        if point is None:
            return None, math.inf
        heights, costs = self._planes @ np.append(point[state], 1.0), point[len(self._base.cost) :]
        slack = costs[self._owner] - heights > 1e-7 * (1 + np.abs(heights))
        self._idle = (self._idle + 1) * slack
        return point, float(master.program.offset + master.program.cost @ point)

    def _proven(self) -> float:
        if len(np.unique(self._owner)) < len(self._groups):
            return -math.inf
        return self._built().proven()
