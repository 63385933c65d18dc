"""Solve an integer program with its integers held, so that each big M cancels beforehand.

Left in a row, M would widen that row's tolerance until almost any point passed.
"""

from dataclasses import replace

from foldwise.arrays import Floats
from foldwise.lp import checks, conditioning, continuous, derived
from foldwise.lp.evidence import Evidence
from foldwise.lp.program import Claim, Program, Solution


def solve_held(program: Program, point: Floats) -> Solution:
    """The best checked solution that has the whole values of `point` in the integer columns."""
    fixed = derived.with_integers(conditioning.without_slacks(program), point)
    held = continuous.solve(fixed)
    if held.status == "failed":  # As when time is up: the point itself may still do.
        evidence = Evidence(fixed, checks.TOLERANCE, held)
        evidence.add(Claim("stopped", "", point))
        held = evidence.best
    if held.point is None:
        return held
    return replace(held, point=conditioning.with_slacks(program, held.point))
