"""Which methods suit a program, and running one of them."""

import math
from dataclasses import replace

from foldwise.lp.program import Claim, Program

_SMALL, _MEDIUM = 3_000, 12_000
"""Up to so many nonzeros simplex is quickest, and then HiGHS's interior-point method."""
_MAGNIFIED = "magnified "


def usual(program: Program) -> list[str]:
    """The methods for a program, in the order to try them."""
    methods = _by_kind(program)
    if program.grain < 1:
        exact = [method for method in methods if "simplex" in method or "branch" in method]
        methods.insert(1 + (program.matrix.nnz > _SMALL) * 3, _MAGNIFIED + (exact or methods)[0])
    return methods


def _by_kind(program: Program) -> list[str]:
    if program.integer is not None:
        return ["branch", "plain branch"]
    block_ipm = ["block ipm"] if program.tiers is not None else []
    first = block_ipm if program.matrix.nnz > _MEDIUM else []
    if program.curvature is not None:
        return [*first, "clarabel", *block_ipm, "careful clarabel"]
    if program.matrix.nnz <= _SMALL:
        return ["simplex", "plain simplex", "crossover", "clarabel"]
    return [*first, "ipx", "hipo", "crossover", "clarabel", "simplex"]


def run(program: Program, method: str) -> Claim:
    if method.startswith(_MAGNIFIED):
        return _run_magnified(program, method.removeprefix(_MAGNIFIED))
    if method == "block ipm":
        from foldwise.lp import block_ipm

        return block_ipm.run(program)
    if "clarabel" in method:
        from foldwise.lp import conic

        return conic.run(program, method)
    from foldwise.lp import highs

    return highs.run(program, method)


def _run_magnified(program: Program, method: str) -> Claim:
    """A solver's tolerances are absolute, so it sees small data only if all are made larger."""
    price = 2.0 ** min(-math.floor(math.log2(program.grain)), 20)
    size = price if program.integer is None else 1.0
    larger = replace(
        program,
        cost=price * program.cost,
        row_lower=size * program.row_lower,
        row_upper=size * program.row_upper,
        lower=size * program.lower,
        upper=size * program.upper,
        offset=price * size * program.offset,
    )
    claim = run(larger, method)
    return replace(
        claim,
        point=None if claim.point is None else claim.point / size,
        multipliers=None if claim.multipliers is None else claim.multipliers / price,
        tree_bound=claim.tree_bound / (price * size),
    )
