"""The best point and the best bound that the claims about a continuous program have proved."""

from dataclasses import replace

import numpy as np

from foldwise.arrays import Floats
from foldwise.lp import algorithms, checks, repair
from foldwise.lp.program import Claim, Program, Solution

SETTLED = 1e-7
"""The relative distance between a program's two values at which it counts as solved."""


def allowed_gap(best: Solution) -> float:
    """How far apart the two values may be."""
    return 0.0 if best.point is None else SETTLED * abs(best.upper) + best.rounding


def is_settled(best: Solution, factor: float = 1.0) -> bool:
    return best.upper - best.lower <= factor * allowed_gap(best)


class Evidence:
    """Takes in claims, and keeps whatever part of each is both better and true."""

    def __init__(self, program: Program, tolerance: float, best: Solution) -> None:
        """`tolerance` is that of the rows. Reduced costs get the tightest that the size allows."""
        self._program, self._tolerance = program, tolerance
        self._cost_tolerance = checks.TIGHT if algorithms.is_small(program) else checks.TOLERANCE
        self.best = best

    def add(self, claim: Claim) -> None:
        program = self._program
        if claim.point is None or not checks.is_sane(claim.point):
            return
        point = np.clip(claim.point, program.lower, program.upper)
        multipliers = np.zeros(len(program.row_lower))
        if claim.multipliers is not None and checks.is_sane(claim.multipliers):
            multipliers = checks.signed(program, claim.multipliers)
        # Terms that cancel, on either side, leave their rounding and the tolerance behind.
        size = checks.magnitude(program, point)
        weighed = float(np.abs(multipliers) @ checks.row_terms(program, point))
        rounding = self._tolerance / 10 * size + checks.ROUNDING * weighed
        if not np.isfinite(rounding):
            return
        allowed = SETTLED * abs(checks.objective(program, point)) + rounding
        stopped_close = claim.status == "stopped" and _nearly_feasible(program, point)
        mend = claim.status == "optimal" or stopped_close
        wanted = "both" if algorithms.is_small(program) or not mend else program.wanted
        if wanted == "lower":
            upper = checks.objective(program, point) + _worth(program, point, multipliers).sum()
            self.best = replace(self.best, upper=upper, point=point, rounding=rounding)
        else:
            self._add_point(point, multipliers, allowed, rounding, mend)
        if wanted == "upper":
            lower = checks.objective(program, point) - _unused_gain(program, point, multipliers)
            self.best = replace(self.best, lower=lower, multipliers=multipliers)
        else:
            self._add_bound(multipliers, point, allowed, mend)
        if self.best.lower - self.best.upper > 10 * allowed_gap(self.best):
            self.best = Solution("failed")  # There is no telling which of the two is false.

    def _add_point(
        self, point: Floats, multipliers: Floats, allowed: float, rounding: float, mend: bool
    ) -> None:
        program = self._program
        tolerance: Floats | float = self._tolerance
        # A violation that is tiny beside its row may still be worth much beside the objective.
        worth = _worth(program, point, multipliers)
        if worth.sum() > allowed:
            tolerance = np.where(worth > allowed / len(worth), checks.ROUNDING, tolerance)
        found = checks.feasible_point(program, point, tolerance)
        if found is None and mend:
            mended = repair.mended_point(program, point, tolerance)
            found = checks.feasible_point(program, mended, tolerance)
        if found is not None and (upper := checks.objective(program, found)) < self.best.upper:
            self.best = replace(self.best, upper=upper, point=found, rounding=rounding)

    def _add_bound(self, multipliers: Floats, point: Floats, allowed: float, mend: bool) -> None:
        program, tolerance = self._program, self._cost_tolerance
        self._offer(multipliers, point)
        if mend and not is_settled(self.best):
            mended = repair.mended_multipliers(program, multipliers, point, tolerance, allowed / 10)
            if mended is not None:
                self._offer(mended, point)
        if not is_settled(self.best):
            self._offer(np.zeros(len(multipliers)), point)

    def _offer(self, multipliers: Floats, point: Floats) -> None:
        lower = checks.proven_bound(self._program, multipliers, point, self._cost_tolerance)
        if lower > self.best.lower:
            self.best = replace(self.best, lower=lower, multipliers=multipliers)


def _worth(program: Program, point: Floats, multipliers: Floats) -> Floats:
    """About how much of the objective the point gains by missing each row."""
    return np.abs(multipliers) * checks.violations(program, point)


def _unused_gain(program: Program, point: Floats, multipliers: Floats) -> float:
    """About how far the point is from optimal: each slack times its multiplier. No column is
    taken to move by more than its own size."""
    slope = 0.0 if program.curvature is None else 2 * program.curvature * point
    reduced = program.cost + slope - multipliers @ program.matrix
    room = np.abs(checks.binding(reduced, program.lower, program.upper) - point)
    slack = program.matrix @ point - checks.binding(
        multipliers, program.row_lower, program.row_upper
    )
    return float(
        np.abs(reduced) @ np.minimum(room, np.abs(point)) + np.abs(multipliers * slack).sum()
    )


def _nearly_feasible(program: Program, point: Floats) -> bool:
    """Whether a solver that stopped early came close enough for mending to be quick."""
    return bool(checks.violations(program, point).max(initial=0.0) < 1e-6)
