"""Mehrotra's predictor-corrector method, with Gondzio's correctors and proximal regularisation.

Each inequality row gets a slack, so the program is: minimise c z + h z^2 with A z = b. Each finite
bound is a *side*, sign * (z - bound) = t >= 0, with a multiplier w >= 0.
"""

import math
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from foldwise import deadline
from foldwise.arrays import Floats, totals
from foldwise.lp.block_ipm.factor import Breakdown, Factor
from foldwise.lp.block_ipm.fronts import batches
from foldwise.lp.program import Claim, Program

_TOLERANCE = 1e-9
"""The relative error at which to stop. It is what the checks ask of a large program."""
_MOST_ITERATIONS, _PATIENCE = 150, 12
"""Iterations in all, and in a row with no gain. Past either, another solver is the better bet."""
_CORRECTORS = 2
"""A corrector costs a solve but no factorisation. Further ones seldom lengthen the step."""
_EFFORT_PER_NONZERO, _MOST_EFFORT = 2_500, 8e9
"""Nanoseconds an iteration. Past the first, at 100,000 nonzeros, HiGHS is faster; its own cost per
nonzero grows with size. The second bounds the memory."""
_REGULARISATION = 1e-10
"""Keeps pivots away from zero for free columns and dependent rows, and is below the tolerance."""


class _Point(NamedTuple):
    """An iterate, or a step."""

    z: Floats
    y: Floats
    t: Floats
    w: Floats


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
    if (pattern := batches(program.matrix, stage, effort)) is None:
        return Claim("stopped", "not suited to this program")
    with threadpool_limits(1), np.errstate(all="ignore"):
        return _Method(program, Factor(program.matrix, pattern)).run()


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
                point, count = self._advance(point, *residuals), count + 1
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
        self._refactor(np.ones(len(origin)), 1e-6)
        z = origin + self._solve(np.zeros(len(origin)), target - self._times(origin))[0]
        y = self._solve(-self._cost, np.zeros(len(target)))[1]
        t = self._sign * (z[self._side] - self._bound)
        w = self._sign * self._reduced_cost(z, y)[self._side]
        t, w = (np.abs(v) + max(1.0, -10 * v[v < 0].sum() / max(len(v), 1)) for v in (t, w))
        # A remote bound would otherwise start with a product t w far above all others.
        w *= np.minimum(1.0, 1e3 * np.median(t) / t) if len(t) else 1.0
        return _Point(z, y, t, w)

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
            (t @ w + abs(rows @ y) + np.abs(costs) @ np.abs(z)) / size / 3,
        )
        return (rows, costs, sides), float(np.max(errors))

    def _refactor(self, weight: Floats, regularisation: float) -> None:
        self._weight = np.where(self._fixed, 1e30, weight + regularisation)
        rows = np.full(self._matrix.shape[0], regularisation)
        rows[self._slack] += 1 / self._weight[self._columns :]
        self._diagonal = np.concatenate([-self._weight[: self._columns], rows])
        self._factor.refactor(self._diagonal)

    def _solve(
        self, force: Floats, rows: Floats, accuracy: float = math.inf
    ) -> tuple[Floats, Floats]:
        """The step with weight * dz - A^T dy = force and A dz = rows, but for regularisation."""
        split, slack_weight = self._columns, self._weight[self._columns :]
        target = np.concatenate([-force[:split], rows])
        target[split + self._slack] += force[split:] / slack_weight
        step, last = self._factor.solve(target), math.inf
        for _ in range(4 if accuracy < math.inf else 0):
            image = np.concatenate([self._transpose @ step[split:], self._matrix @ step[:split]])
            missed = target - image - self._diagonal * step
            error = np.abs(missed).max()
            if error <= accuracy or error > last / 2:
                break
            step, last = step + self._factor.solve(missed), error
        dy = step[split:]
        return np.concatenate([step[:split], (force[split:] - dy[self._slack]) / slack_weight]), dy

    def _advance(self, point: _Point, rows: Floats, costs: Floats, sides: Floats) -> _Point:
        t, w = point.t, point.w
        products = t * w
        mean = products.sum() / max(len(t), 1)
        weight = 2 * self._curvature + self._on_variables(w / t)
        self._refactor(weight, _REGULARISATION)
        shortfall = max(np.abs(rows).max(initial=0.0), np.abs(costs).max(initial=0.0))
        accuracy = max(0.05 * shortfall, min(1e-2 * mean, 1e-5), _TOLERANCE)

        def step(change: Floats, accuracy: float = math.inf) -> _Point:
            """The Newton step that clears the residuals and changes t w by `change`."""
            force = self._on_variables(self._sign * (change - w * sides) / t) - costs
            dz, dy = self._solve(force, rows, accuracy)
            dt = self._sign * dz[self._side] + sides
            return _Point(dz, dy, dt, (change - w * dt) / t)

        def lengths(direction: _Point) -> tuple[float, float]:
            primal = 1 / max(1.0, -(direction.t / t).min(initial=0.0))
            dual = 1 / max(1.0, -(direction.w / w).min(initial=0.0))
            both = min(primal, dual)
            return (primal, dual) if self._program.curvature is None else (both, both)

        direction = step(-products)
        primal, dual = lengths(direction)
        reached = (
            (t + primal * direction.t) @ (w + dual * direction.w) / max(products.sum(), 1e-300)
        )
        goal = mean * min(max(reached**3, 1e-4), 1.0)
        change = goal - products - direction.t * direction.w
        direction = step(change, accuracy)
        primal, dual = lengths(direction)
        for _ in range(_CORRECTORS):
            if min(primal, dual) > 0.8:
                break
            trial = (t + min(primal + 0.3, 1) * direction.t) * (
                w + min(dual + 0.3, 1) * direction.w
            )
            change = change + np.maximum(np.clip(trial, goal / 10, 10 * goal) - trial, -10 * goal)
            other = step(change, accuracy)
            further = lengths(other)
            if sum(further) < 1.01 * (primal + dual):
                break
            direction, (primal, dual) = other, further
        share = 0.99 if min(primal, dual) > 0.5 else 0.95
        primal, dual = share * primal, share * dual
        return _Point(
            point.z + primal * direction.z,
            point.y + dual * direction.y,
            t + primal * direction.t,
            w + dual * direction.w,
        )
