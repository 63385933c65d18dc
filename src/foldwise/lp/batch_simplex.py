"""The dual simplex method on many right-hand sides at once, for programs with few rows.

On such a program HiGHS spends most of a warm solve on setting up. Here each pivot of all the
unsolved variants is a few array operations. A basis that is optimal for one right-hand side is dual
feasible for all, so each variant starts from the solved one whose multipliers bound it best.
Nothing here is trusted: answers are checked, and what is not solved goes to HiGHS.

With one logical variable for each row, variant k is: [A, -I] z = b[k], with z between bounds.
"""

from typing import NamedTuple

import numpy as np

from foldwise import deadline
from foldwise.arrays import Bools, Floats, Ints
from foldwise.lp.program import Program

MOST_ROWS, LEAST_VARIANTS = 64, 32
"""With more rows the dense inverses cost more than HiGHS, and with fewer variants the calls do."""
_FEASIBLE, _PIVOT, _TIE = 1e-11, 1e-9, 1e-11
"""How far a value may be outside its bounds; the least pivot; and how near two ratios must be for
the larger pivot to win."""
_MOST_PIVOTS, _STRAGGLERS = 60, 2
"""Variants that need more pivots, or are the last few, are solved sooner by HiGHS."""
_TWO_WAVES, _STRIDE = 200, 5
"""From so many variants on, every fifth is solved first, to give the others a close start."""


class _Bases(NamedTuple):
    """One dual feasible basis a row."""

    basic: Ints
    inverse: Floats
    side: Floats
    """1 for a variable at its lower bound, -1 at its upper one, and 0 if it is basic or fixed."""
    slack: Floats
    """The size of each reduced cost, plus `_TIE`."""

    def take(self, which: Ints | Bools) -> "_Bases":
        return _Bases._make(part[which] for part in self)


class BatchSimplex:
    def __init__(self, program: Program) -> None:
        rows = len(program.row_lower)
        self._matrix = np.hstack([program.matrix.toarray(), -np.eye(rows)])
        self._cost = np.pad(program.cost, (0, rows))
        self._lower = np.append(program.lower, program.row_lower)
        self._upper = np.append(program.upper, program.row_upper)
        self._width = len(program.cost)

    def solve(self, starts: list[Ints], targets: Floats) -> tuple[Bools, Floats, Floats]:
        """Which variants were solved, with their points and multipliers.

        Each of `starts` lists the variables of a dual feasible basis. `targets` holds each b.
        """
        count, usable = len(targets), list(filter(None, map(self._start, starts)))
        solved, points = np.zeros(count, dtype=bool), np.zeros((count, len(self._cost)))
        multipliers, constants = np.zeros(targets.shape), np.zeros(count)
        if not usable:
            return solved, points[:, : self._width], multipliers
        first = _Bases(*map(np.concatenate, zip(*usable, strict=True)))
        at_zero = self._points(first, np.zeros(first.basic.shape)) @ self._cost
        found = first.take((targets @ self._multipliers(first).T + at_zero).argmax(axis=1))
        early = np.arange(count) % _STRIDE == 0 if count >= _TWO_WAVES else solved.copy()
        for wave in (np.flatnonzero(early), np.flatnonzero(~early)):
            start, known = wave, np.flatnonzero(solved)
            if len(known):
                start = known[(targets[wave] @ multipliers[known].T + constants[known]).argmax(1)]
            with np.errstate(all="ignore"):
                done = self._pivot(found.take(start), wave, targets[wave], found)
                bases = found.take(done)
                points[done] = self._points(bases, targets[done])
            multipliers[done] = self._multipliers(bases)
            constants[done] = points[done] @ self._cost - (multipliers[done] * targets[done]).sum(1)
            solved[done] = np.isfinite(constants[done])
        return solved, points[:, : self._width], multipliers

    def _multipliers(self, bases: _Bases) -> Floats:
        return np.einsum("kr,krs->ks", self._cost[bases.basic], bases.inverse)

    def _start(self, basic: Ints) -> _Bases | None:
        """The basis with each other variable at the bound that its reduced cost points to."""
        try:
            inverse = np.linalg.inv(self._matrix[:, basic])
        except np.linalg.LinAlgError:
            return None
        reduced = self._cost - self._cost[basic] @ inverse @ self._matrix
        low, high = np.isfinite(self._lower), np.isfinite(self._upper)
        side = np.where(low & ((reduced >= 0) | ~high), 1.0, -1.0) * (self._lower < self._upper)
        side[basic] = 0.0
        if (side[~low & ~high] != 0).any():
            return None  # A free variable outside the basis has no bound to rest at.
        slack = np.maximum(reduced * side, 0.0) + _TIE
        return _Bases(basic[None], inverse[None], side[None], slack[None])

    def _points(self, bases: _Bases, targets: Floats) -> Floats:
        """The basic solutions. The second round takes out the error of the updated inverses."""
        points = np.where(bases.side < 0, self._upper, self._lower)
        own = np.arange(len(points))[:, None]
        points[own, bases.basic] = 0.0
        for _ in range(2):
            residual = targets - points @ self._matrix.T
            points[own, bases.basic] += np.einsum("krs,ks->kr", bases.inverse, residual)
        return points

    def _pivot(self, bases: _Bases, numbers: Ints, targets: Floats, found: _Bases) -> Ints:
        """Pivot each basis until it is feasible, into `found`. Returns those that got there."""
        lower, upper, done = self._lower, self._upper, [numbers[:0]]
        values = np.take_along_axis(self._points(bases, targets), bases.basic, axis=1)
        stuck = np.zeros(len(numbers), dtype=bool)
        for _ in deadline.watched(range(_MOST_PIVOTS)):
            excess = values - np.clip(values, lower[bases.basic], upper[bases.basic])
            excess[np.abs(excess) <= _FEASIBLE] = 0.0
            open_ = excess.any(axis=1)
            if stuck.any() or not open_.all():
                ended, going = ~open_ & ~stuck, open_ & ~stuck
                for whole, part in zip(found, bases, strict=True):
                    whole[numbers[ended]] = part[ended]
                done.append(numbers[ended])
                bases, numbers = bases.take(going), numbers[going]
                values, excess = values[going], excess[going]
            if len(numbers) <= _STRAGGLERS:
                break
            basic, inverse, side, slack = bases
            own = np.arange(len(numbers))
            # The leaving row is that of the steepest edge, and the entering column has the least
            # ratio of reduced cost to pivot.
            row = (excess**2 / np.einsum("krs,krs->kr", inverse, inverse)).argmax(axis=1)
            gone, miss = basic[own, row], excess[own, row]
            pivots = (inverse[own, row] * np.sign(miss)[:, None]) @ self._matrix
            pivots *= side
            scores = pivots - _PIVOT
            scores /= slack
            new = scores.argmax(axis=1)
            stuck = ~(scores[own, new] > 0)
            ratio = np.maximum(slack[own, new] - _TIE, 0.0) / pivots[own, new]
            pivots *= ratio[:, None]
            slack -= pivots
            np.maximum(slack, _TIE, out=slack)
            slack[own, gone] = ratio + _TIE

            column = np.einsum("krs,sk->kr", inverse, self._matrix[:, new])
            step = miss / column[own, row]
            values -= step[:, None] * column
            values[own, row] = np.where(side[own, new] < 0, upper[new], lower[new]) + step
            side[own, gone], side[own, new] = -np.sign(miss) * (lower[gone] < upper[gone]), 0.0
            basic[own, row] = new
            lead = inverse[own, row] / column[own, row, None]
            inverse -= column[:, :, None] * lead[:, None, :]
            inverse[own, row] = lead
        return np.concatenate(done)
