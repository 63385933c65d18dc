"""Following a policy through what really happened.

Values may lie beyond the support, and decisions may have turned out otherwise. A path keeps the
policy's own decisions until it first leaves the plan in one of these ways.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays import Bools, Floats, Ints, highest
from foldwise.canonical.names import Names
from foldwise.errors import ModelError, OutcomeError
from foldwise.policies.constraints import Constraints
from foldwise.policies.contents import Contents
from foldwise.policies.evaluator import HasCourse
from foldwise.policies.nearest import Nearest
from foldwise.policies.observations.faults import Faults, listing, tolerance
from foldwise.policies.observations.seen import Seen

_SAME = 1e-9
"""A decision that was taken is the planned one if it differs by less than this share."""


class Followed(NamedTuple):
    """One outcome a row."""

    x: Floats
    xi: Floats
    """The random values that the decisions are for."""
    prices: Floats | None
    """The cost's slope in the constant of each of the constraints' rows."""
    stuck: dict[int, str]
    """By row, why some stage has no decisions at all. It has those that miss its rows least."""


def repaired(contents: Contents, seen: Seen, taken: object) -> dict[str, Floats]:
    """The decisions and outputs by name, as `Policy.decide` gives them for a repair."""
    support, real = contents.support, contents.real(seen)
    points = support.blank(seen.rows)
    points[:, : support.size] = real
    known = support.fit(points, Faults(seen.rows))
    given = None if taken is None else _taken(contents, taken, known)
    found = follow(contents, points, known, real, given)
    for row, text in found.stuck.items():
        raise OutcomeError(
            f"{'At these values' if seen.single else f'In row {row + 1}'}, {text}. Correct the "
            "values, or give the model a way out, such as a costly shortfall."
        )
    return contents.named(found.x, found.xi, known)


def _taken(contents: Contents, taken: object, known: Ints) -> Floats:
    groups = contents.support.names, contents.observables.names, contents.outputs.names
    given = Seen.taken(taken, contents.names, Names.of([a for own in groups for a in own.arrays]))
    if given.rows not in (1, len(known)):
        raise OutcomeError(
            f"taken has {given.rows:,} rows, and the values seen have {len(known):,}. "
            "Give one row, or one for each outcome."
        )
    x = np.empty((given.rows, contents.names.size))
    given.fill(x, 0)
    x = np.repeat(x, len(known) // given.rows, axis=0)
    for row, entry in np.argwhere(~np.isnan(x) & (contents.level > known[:, None]))[:1].tolist():
        raise OutcomeError(
            f"taken holds {contents.names.label(entry)}, but not all the values of stage "
            f"{contents.support.stages[known[row]]} are seen. Give the values of every stage up "
            "to the one that is to be decided."
        )
    return x


def constraints_of(contents: Contents, wanted: str) -> Constraints:
    if contents.constraints is None:
        raise ModelError(
            f"This policy was saved by an earlier release, without the constraints that {wanted} "
            "needs. Solve its model again, and save the new policy."
        )
    return contents.constraints


def follow(
    contents: Contents,
    points: Floats,
    known: Ints,
    real: Floats | None = None,
    taken: Floats | None = None,
    *,
    prices: bool = False,
) -> Followed:
    """`points` are the nearest in the support to the `real` values, which may hold NaN."""
    constraints = constraints_of(contents, "repair" if real is not None else "prices=True")
    support, x = contents.support, contents.decisions(points, known)
    xi = points[:, : support.size].copy()
    off = np.zeros((len(support.stages) + 1, len(x)), dtype=bool)
    if real is not None:
        slack = np.minimum(
            tolerance(support.low, support.high), 1e-4 * np.abs([xi, real]).max(axis=0)
        )
        row, entry = np.nonzero(np.abs(real - xi) > slack + 1e-14 * support.magnitude)
        xi[row, entry], off[support.level_at(support.stage[entry]), row] = real[row, entry], True
    taken = np.full(x.shape, np.nan) if taken is None else taken
    slopes = None
    if prices and contents.prices is not None:
        slopes = contents.prices.evaluate(points, known)
    elif prices:
        slopes = np.zeros((len(x), constraints.rows.size))
    by_cuts = prices and contents.prices is None
    rows = np.flatnonzero(off.any(axis=0) | ~np.isnan(taken).all(axis=1) | by_cuts)
    walk = _Walk(contents, constraints, np.nan_to_num(x[rows]), xi[rows], by_cuts)
    if slopes is not None:
        walk.slopes = slopes[rows]
    for level in range(int(known[rows].max(initial=-1)) + 1):
        walk.step(level, known[rows] >= level, off[level, rows], taken[rows])
    x[rows] = np.where(np.isnan(x[rows]), np.nan, walk.x + 0.0)
    if slopes is not None:
        slopes[rows] = walk.slopes
    return Followed(x, xi, slopes, {int(rows[n]): text for n, text in sorted(walk.stuck.items())})


class _Walk:
    """Some paths, level by level."""

    def __init__(
        self, contents: Contents, constraints: Constraints, x: Floats, xi: Floats, by_cuts: bool
    ) -> None:
        self._contents, self._constraints, self.x, self._xi = contents, constraints, x, xi
        evaluator, rows = contents.evaluator, constraints.rows
        self._course = evaluator.course(len(x)) if isinstance(evaluator, HasCourse) else None
        if by_cuts and self._course is None:
            raise ModelError(
                "This policy has no marginal values for single paths, because its solve gave no "
                "bound on the other side from multipliers that follow the outcome. See "
                "result.price for their means, or solve with more time."
            )
        self._by_cuts, self._off = by_cuts, np.zeros(len(x), dtype=bool)
        self._level = highest(
            rows.row, rows.levels(contents.level, contents.support.level), rows.size
        )
        self.slopes: Floats | None = None
        self.stuck: dict[int, str] = {}

    def step(self, level: int, going: Bools, off: Bools, taken: Floats) -> None:
        nearest = Nearest(self._contents, self._constraints, level, self._level)
        x, xi, columns = self.x, self._xi, nearest.columns
        self._off |= off
        if self._course is not None:
            rows = np.flatnonzero(going & (self._off | self._by_cuts))
            best, own, slopes = self._course.best(level, rows, xi[rows])
            chosen = self._off[rows] & ~np.isnan(best).any(axis=1)
            x[np.ix_(rows[chosen], columns)] = best[chosen]
            if self.slopes is not None:
                self.slopes[np.ix_(rows, own)] = slopes
        rows = np.flatnonzero(going & self._off)
        history = np.count_nonzero(~np.isnan(taken[:, columns]), axis=1) > 0
        self._mend(nearest, level, rows[~nearest.is_met(x[rows], xi[rows])], history)
        self._take(nearest, np.flatnonzero(going & history), taken[:, columns])
        if self._course is not None:
            rows = np.flatnonzero(going)
            self._course.advance(level, rows, x[np.ix_(rows, columns)], xi[rows])

    def _mend(self, nearest: Nearest, level: int, rows: Ints, history: Bools) -> None:
        if not len(rows):
            return
        x, xi, columns = self.x, self._xi, nearest.columns
        values, found = nearest.solve(x[rows], xi[rows], np.zeros(len(columns), dtype=bool))
        x[np.ix_(rows[found], columns)] = values[found]
        for row in rows[~found].tolist():
            x[row, columns], names = nearest.least_violation(x[row], xi[row])
            if names and not history[row]:
                stage = self._contents.support.stages[level - 1] if level else 1
                quoted = listing([f'"{name}"' for name in names])
                text = f"no decisions of stage {stage} meet {quoted} within their bounds"
                self.stuck.setdefault(row, text)

    def _take(self, nearest: Nearest, rows: Ints, taken: Floats) -> None:
        """What was taken stands. The level's other decisions follow it, as far as they can."""
        x, xi, columns = self.x, self._xi, nearest.columns
        planned = x[np.ix_(rows, columns)]
        rows = rows[(np.abs(taken[rows] - planned) > _SAME * np.abs(planned)).any(axis=1)]
        self._off[rows], given = True, ~np.isnan(taken[rows])
        x[np.ix_(rows, columns)] = np.where(given, taken[rows], x[np.ix_(rows, columns)])
        for fixed in np.unique(given, axis=0):
            own = rows[(given == fixed).all(axis=1)]
            values, found = nearest.solve(x[own], xi[own], fixed)
            x[np.ix_(own[found], columns[~fixed])] = values[found][:, ~fixed]
