"""Mehrotra's predictor-corrector method, with weighted correctors after Colombo and Gondzio.

Each inequality row gets a slack, so the program is: minimise c z + h z^2 with A z = b. Each finite
bound is a *side*, sign * (z - bound) = t >= 0, with a multiplier w >= 0.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from foldwise import deadline
from foldwise.arrays import Floats, Ints, totals
from foldwise.lp.block_ipm.factor import Factor
from foldwise.lp.block_ipm.fronts import steps
from foldwise.lp.block_ipm.kernels import Breakdown
from foldwise.lp.program import Claim, Program

_TOLERANCE = 1e-9
"""The relative error at which to stop. It is what the checks ask of a large program."""
_MOST_ITERATIONS, _PATIENCE = 150, 12
"""Iterations in all, and in a row with no gain. Past either, another solver is the better bet."""
_CORRECTORS = 3
"""A corrector costs a solve but no factorisation. Further ones seldom lengthen the step."""
_REFINEMENTS = 4
"""Passes of iterative refinement for the step that is taken."""
_BLENDS = (1.0, 0.7, 0.4)
"""The shares of a corrector that are tried."""
_MOST_CENTRING = 0.3
"""A step aims to bring the products t w down to this share, or less."""
_EFFORT_PER_NONZERO, _MOST_EFFORT = 1_200, 8e9
"""Nanoseconds an iteration. Past the first, at 100,000 nonzeros, HiGHS is faster; its own cost per
nonzero grows with size. The second bounds the memory."""
_REGULARISATION = 1e-10
"""Keeps pivots away from zero for free columns and dependent rows, and is below the tolerance."""


class _Point(NamedTuple):
    """An iterate."""

    z: Floats
    y: Floats
    t: Floats
    w: Floats


class _Direction(NamedTuple):
    """A Newton step."""

    change: Floats
    """What it is to add to the products t w."""
    solved: Floats
    """The step of the columns, and then that of y."""
    of_t: Floats
    of_w: Floats
    """The steps of t and w, as shares of themselves."""


def run(program: Program) -> Claim:
    """Solve a program that has `tiers`, unless its fronts are too large to pay."""
    assert program.tiers is not None
    rows, columns = program.matrix.shape
    # Within a tier, inequality rows are eliminated first, then columns, then equality rows.
    # Each of these steps makes the pivots of the next one definite.
    equal = program.row_lower == program.row_upper
    stage = 3 * program.tiers + np.concatenate([np.ones(columns, dtype=int), 2 * equal])
    size = max(program.matrix.nnz, 1e4)
    effort = min(_EFFORT_PER_NONZERO * size * max(size / 1e5, 1) ** 0.5, _MOST_EFFORT)
    if (pattern := steps(program.matrix, stage, effort)) is None:
        return Claim("stopped", "not suited to this program")
    with threadpool_limits(1), np.errstate(all="ignore"):
        return _Method(program, Factor(program.matrix, pattern)).run()


def _emphasis(program: Program, slack: Ints, side: Ints) -> Floats:
    """Each side's share of the barrier. The few sides that all blocks share get more than the many
    within blocks, which would otherwise crowd them against their bounds and shorten the steps."""
    assert program.tiers is not None
    of_columns, of_rows = np.split(program.tiers, [len(program.cost)])
    tier = np.append(of_columns, of_rows[slack])[side]
    local = tier == program.tiers.min()
    weight = np.where(local, 1.0, max(local.sum() / max((~local).sum(), 1), 1.0) ** 0.5)
    return weight * len(weight) / max(weight.sum(), 1.0)


class _Method:
    def __init__(self, program: Program, factor: Factor) -> None:
        self._program, self._factor = program, factor
        self._matrix, self._transpose = program.matrix, program.matrix.T.tocsr()
        self._columns = len(program.cost)
        self._slack = np.flatnonzero(program.row_lower != program.row_upper)
        extra = (0, len(self._slack))
        self._cost = np.pad(program.cost, extra)
        curvature = np.zeros(self._columns) if program.curvature is None else program.curvature
        self._curvature = np.pad(curvature, extra)
        self._lower = np.pad(program.lower, extra)
        self._upper = np.pad(program.upper, extra, constant_values=np.inf)
        self._fixed = self._lower == self._upper
        low = np.flatnonzero(np.isfinite(self._lower) & ~self._fixed)
        high = np.flatnonzero(np.isfinite(self._upper) & ~self._fixed)
        self._side = np.concatenate([low, high])
        self._sign = np.repeat([1.0, -1.0], [len(low), len(high)])
        self._bound = np.concatenate([self._lower[low], self._upper[high]])
        self._emphasis = _emphasis(program, self._slack, self._side)
        self._rough = factor.is_heavy
        """Whether a factor in single precision still gives good steps."""

    def run(self) -> Claim:
        best, least, since, count = None, math.inf, 0, 0
        try:
            point = self._start()
            while count < _MOST_ITERATIONS and since < _PATIENCE and deadline.remaining() > 0:
                residuals, error = self._residuals(point)
                since = 0 if error < 0.9 * least else since + (1 if least > 1e-8 else 4)
                if error < least:
                    best, least = point, error
                if not error > _TOLERANCE:
                    break
                point, count = self._advance(point, residuals), count + 1
        except Breakdown:
            pass
        detail = f"error {least:.0e} after {count} iterations"
        if best is None:
            return Claim("stopped", detail)
        z = best.z[: self._columns]
        return Claim("optimal" if least <= _TOLERANCE else "stopped", detail, z, best.y)

    def _times(self, z: Floats) -> Floats:
        result = self._matrix @ z[: self._columns]
        result[self._slack] -= z[self._columns :]
        return result

    def _reduced_cost(self, z: Floats, y: Floats) -> Floats:
        priced = np.concatenate([self._transpose @ y, -y[self._slack]])
        return np.where(self._fixed, 0.0, self._cost + 2 * self._curvature * z - priced)

    def _on_variables(self, by_side: Floats) -> Floats:
        return totals(self._side, by_side, len(self._cost))

    def _start(self) -> _Point:
        """The least-squares points of the two sides, pushed well inside the bounds."""
        target = self._program.row_lower
        origin = np.clip(0.0, self._lower, self._upper)
        self._refactor(np.ones(len(origin)), 1e-6, self._rough)
        z = origin + self._solve(np.zeros(len(origin)), target - self._times(origin))[0]
        y = self._solve(-self._cost, np.zeros(len(target)))[1]
        t = self._sign * (z[self._side] - self._bound)
        w = self._sign * self._reduced_cost(z, y)[self._side]
        t, w = (np.abs(v) + max(1.0, -10 * v[v < 0].sum() / max(len(v), 1)) for v in (t, w))
        # A remote bound would otherwise start with a product t w far above all others.
        w *= np.minimum(1.0, 1e3 * np.median(t) / t) if len(t) else 1.0
        return _Point(z, y, t, w * self._emphasis)

    def _residuals(self, point: _Point) -> tuple[tuple[Floats, Floats, Floats], float]:
        """The residuals of the rows, the costs and the sides, and the worst relative error."""
        z, y, t, w = point
        rows = self._program.row_lower - self._times(z)
        costs = self._reduced_cost(z, y) - self._on_variables(self._sign * w)
        sides = self._sign * (z[self._side] - self._bound) - t
        value = self._program.offset + self._cost @ z + self._curvature @ z**2
        size = 1 + abs(value) + 1e-2 * (np.abs(self._cost) @ np.abs(z))
        errors = (
            np.abs(rows).max(initial=0.0) / 10,
            np.abs(costs).max(initial=0.0) / 10,
            (np.abs(sides) / (10 + np.abs(self._bound))).max(initial=0.0),
            (t @ w + abs(rows @ y) + np.abs(costs) @ np.abs(z)) / size / 10,
        )
        return (rows, costs, sides), float(np.max(errors))

    def _refactor(self, weight: Floats, regularisation: float, rough: bool = False) -> None:
        self._weight = np.where(self._fixed, 1e30, weight + regularisation)
        rows = np.full(self._matrix.shape[0], regularisation)
        rows[self._slack] += 1 / self._weight[self._columns :]
        self._diagonal = np.concatenate([-self._weight[: self._columns], rows])
        self._factor.refactor(self._diagonal, rough)

    def _target(self, force: Floats, rows: Floats) -> Floats:
        """The right side for the step with weight * dz - A^T dy = force and A dz = rows."""
        split = self._columns
        target = np.concatenate([-force[:split], rows])
        target[split + self._slack] += force[split:] / self._weight[split:]
        return target

    def _parts(self, force: Floats, solved: Floats) -> tuple[Floats, Floats]:
        """dz and dy."""
        split, dy = self._columns, solved[self._columns :]
        of_slacks = (force[split:] - dy[self._slack]) / self._weight[split:]
        return np.concatenate([solved[:split], of_slacks]), dy

    def _solve(self, force: Floats, rows: Floats) -> tuple[Floats, Floats]:
        return self._parts(force, self._factor.solve(self._target(force, rows)))

    def _refined(self, target: Floats, solved: Floats, accuracy: float) -> tuple[Floats, bool]:
        """A better solution, and whether it has the accuracy."""
        split, last = self._columns, math.inf
        for _ in range(_REFINEMENTS):
            image = np.append(self._transpose @ solved[split:], self._matrix @ solved[:split])
            missed = target - image - self._diagonal * solved
            error = np.abs(missed).max()
            if error <= accuracy or not error <= last / 2:
                break
            solved, last = solved + self._factor.solve(missed), error
        return solved, bool(error <= accuracy)

    def _advance(self, point: _Point, residuals: tuple[Floats, Floats, Floats]) -> _Point:
        weight = 2 * self._curvature + self._on_variables(point.w / point.t)
        if self._rough:
            with suppress(Breakdown):
                self._refactor(weight, _REGULARISATION, rough=True)
                after, accurate = self._step(point, *residuals)
                if accurate:
                    return after
            self._rough = False
        self._refactor(weight, _REGULARISATION)
        return self._step(point, *residuals)[0]

    def _step(
        self, point: _Point, rows: Floats, costs: Floats, sides: Floats
    ) -> tuple[_Point, bool]:
        """The next iterate, and whether the step to it was solved for accurately."""
        t, w = point.t, point.w
        products, ratio = t * w, self._sign / t
        mean = products.sum() / max(len(t), 1)
        given = self._on_variables(-ratio * w * sides) - costs

        def force(change: Floats) -> Floats:
            return self._on_variables(ratio * change) + given

        def newton(change: Floats, solved: Floats | None = None) -> _Direction:
            """The step that clears the residuals and changes t w by `change`."""
            forces = force(change)
            solved = self._factor.solve(self._target(forces, rows)) if solved is None else solved
            of_t = ratio * self._parts(forces, solved)[0][self._side] + sides / t
            return _Direction(change, solved, of_t, change / products - of_t)

        direction = newton(-products)
        primal, dual = self._lengths(direction.of_t, direction.of_w)
        reached = products * (1 + primal * direction.of_t) @ (1 + dual * direction.of_w)
        centring = min(max((reached / max(products.sum(), 1e-300)) ** 3, 1e-4), _MOST_CENTRING)
        goal = self._emphasis * mean * centring
        second = newton(goal - products * (1 + direction.of_t * direction.of_w))
        direction, (primal, dual) = self._blended(direction, second)
        for _ in range(_CORRECTORS):
            if min(primal, dual) > 0.8:
                break
            trial = products * (1 + min(primal + 0.5, 1) * direction.of_t)
            trial *= 1 + min(dual + 0.5, 1) * direction.of_w
            more = np.maximum(np.clip(trial, goal / 10, 10 * goal) - trial, -10 * goal)
            other, further = self._blended(direction, newton(direction.change + more))
            if sum(further) < 1.01 * (primal + dual):
                break
            direction, (primal, dual) = other, further

        shortfall = max(np.abs(rows).max(initial=0.0), np.abs(costs).max(initial=0.0))
        accuracy = max(0.05 * shortfall, min(1e-2 * mean, 1e-5), _TOLERANCE)
        forces = force(direction.change)
        solved, accurate = self._refined(self._target(forces, rows), direction.solved, accuracy)
        _, _, of_t, of_w = newton(direction.change, solved)
        primal, dual = self._lengths(of_t, of_w)
        share = 0.99 if min(primal, dual) > 0.5 else 0.95
        (dz, dy), primal, dual = self._parts(forces, solved), share * primal, share * dual
        z, y = point.z + primal * dz, point.y + dual * dy
        return _Point(z, y, t * (1 + primal * of_t), w * (1 + dual * of_w)), accurate

    def _lengths(self, of_t: Floats, of_w: Floats) -> tuple[float, float]:
        """How far each side can go along a direction."""
        primal, dual = (1 / max(1.0, -part.min(initial=0.0)) for part in (of_t, of_w))
        both = min(primal, dual)
        return (primal, dual) if self._program.curvature is None else (both, both)

    def _blended(self, old: _Direction, new: _Direction) -> tuple[_Direction, tuple[float, float]]:
        """The direction between two that allows the longest steps, and those."""
        # Only the sides that stop one of the two directions can stop a blend of them.
        ends = [
            (before[near], after[near])
            for before, after in ((old.of_t, new.of_t), (old.of_w, new.of_w))
            for near in [np.flatnonzero(np.minimum(before, after) < -1)]
        ]
        lengths = {s: self._lengths(*(a + s * (b - a) for a, b in ends)) for s in _BLENDS}
        share = max(lengths, key=lambda s: sum(lengths[s]) + 1e-3 * s)
        if share < 1:
            new = _Direction(*(a + share * (b - a) for a, b in zip(old, new, strict=True)))
        return new, lengths[share]
