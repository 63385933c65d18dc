"""Solve a program with no integers: try one method after another until the checks are passed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from foldwise import deadline
from foldwise.lp import algorithms, checks, derived, repair
from foldwise.lp.evidence import Evidence, is_settled
from foldwise.lp.program import Claim, Program, Solution
from foldwise.lp.refinement import refinements


def solve(program: Program, first: Sequence[str] = (), *, has_optimum: bool = False) -> Solution:
    """The best checked values. With `has_optimum`, no proof of the opposite is looked for."""
    if (program.lower > program.upper).any():
        return Solution("infeasible", multipliers=np.zeros(len(program.row_lower)))
    if not len(program.cost):
        return _solve_empty(program)
    small = algorithms.is_small(program)
    evidence = Evidence(program, checks.TIGHT if small else checks.TOLERANCE, Solution("failed"))
    claims, details = [], []
    doubts = _Doubts(program)
    for label, claim in _claims(program, first):
        details.append(f"{label}: {claim.detail}")
        claims += [claim] * small
        evidence.add(claim)
        if is_settled(evidence.best):
            break
        if claim.status == "no optimum" and not has_optimum and (proof := doubts.proof()):
            return proof
    else:
        if not has_optimum and (proof := doubts.proof()):
            return proof
        if small and not is_settled(evidence.best, 10):
            evidence = _by_usual_tolerance(program, claims, evidence)
        if evidence.best.point is None and (proof := doubts.narrow_conflict):
            return proof
    return _concluded(program, replace(evidence.best, detail="; ".join(dict.fromkeys(details))))


def checked(program: Program, claim: Claim) -> Solution:
    """What one claim about a large program proves."""
    evidence = Evidence(program, checks.TOLERANCE, Solution("failed"))
    evidence.add(claim)
    return _concluded(program, replace(evidence.best, detail=claim.detail))


def _concluded(program: Program, best: Solution) -> Solution:
    # If no method came closer, ten times the usual distance will do.
    best = replace(best, status="optimal" if is_settled(best, 10) else "failed")
    # The value that is not wanted may be a mere estimate, so it never leaves this function.
    if program.wanted == "upper":
        return replace(best, lower=-np.inf)
    return replace(best, upper=np.inf, point=None) if program.wanted == "lower" else best


def _claims(program: Program, first: Sequence[str]) -> Iterator[tuple[str, Claim]]:
    """Each method's claim, followed by its refinements."""
    for method in dict.fromkeys([*first, *algorithms.usual(program)]):
        if deadline.remaining() <= 0:
            return
        claim = algorithms.run(program, method)
        yield method, claim
        if claim.status != "no optimum" and (refiner := algorithms.refiner(program, method)):
            for better in refinements(program, claim, refiner):
                yield "refinement", better


def _by_usual_tolerance(program: Program, claims: list[Claim], tight: Evidence) -> Evidence:
    """Data that are exact to ten digits only, as moments are, may allow no tight answer."""
    evidence = Evidence(program, checks.TOLERANCE, tight.best)
    for claim in claims:
        if not is_settled(evidence.best):
            evidence.add(claim)
    return evidence


def _solve_empty(program: Program) -> Solution:
    point = checks.feasible_point(program, np.zeros(0))
    if point is None:
        missed = checks.violations(program, np.zeros(0))
        error = 0.0 if program.gross is None else checks.DATA_ERROR * program.gross.limits
        return Solution("infeasible" if (missed > error).any() else "failed", multipliers=missed)
    return Solution(
        "optimal", program.offset, program.offset, point, np.zeros(len(program.row_lower))
    )


class _Doubts:
    """Looks, once, for a proof that a program is infeasible or unbounded.

    Both proofs come from programs that have an optimum.
    """

    def __init__(self, program: Program) -> None:
        self._program, self._examined = program, False
        self.narrow_conflict: Solution | None = None
        """A proof of infeasibility by less than the tolerance. A point that passes overrules it."""

    def proof(self) -> Solution | None:
        if self._examined:
            return None
        self._examined, program = True, self._program
        phase_one = solve(derived.phase_one(program), has_optimum=True)
        if phase_one.point is None:
            return None
        point, weights = phase_one.point[: len(program.cost)], phase_one.multipliers
        if weights is not None and phase_one.lower > 0:
            bare = checks.without_objective(program)
            if not checks.is_conflict(program, weights, point, checks.TIGHT):
                weights = repair.mended_multipliers(bare, weights, point, checks.TIGHT, np.inf)
            if weights is not None and checks.is_conflict(program, weights, point, checks.TIGHT):
                self.narrow_conflict = Solution("infeasible", multipliers=weights)
                wide = checks.is_conflict(program, weights, point, checks.TOLERANCE)
                return self.narrow_conflict if wide else None
        feasible = repair.mended_point(program, point, checks.TOLERANCE)
        if checks.feasible_point(program, feasible) is None:
            return None
        rays = derived.rays(program)
        to_vertex = [] if algorithms.is_small(rays) else ["crossover"]
        steepest = solve(rays, to_vertex, has_optimum=True)
        if steepest.point is None or steepest.multipliers is None:
            return None
        ray = repair.mended_point(rays, steepest.point, checks.ROUNDING)
        descends = checks.is_descent(rays, ray, steepest.multipliers)
        return Solution("unbounded", point=feasible) if descends else None
