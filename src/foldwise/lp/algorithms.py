"""Which methods suit a program, and running one of them."""

from foldwise.lp.program import Claim, Program

_SMALL, _MEDIUM = 3_000, 12_000
"""Up to so many nonzeros simplex is quickest, and then HiGHS's interior-point method."""


def is_small(program: Program) -> bool:
    """Whether solving it several times over costs little."""
    return bool(program.matrix.nnz <= _SMALL)


def usual(program: Program) -> list[str]:
    """The methods for a program, in the order to try them."""
    if program.integer is not None:
        return ["branch", "branch", "plain branch", "loose branch"]
    block_ipm = ["block ipm"] if program.tiers is not None else []
    first = block_ipm if program.matrix.nnz > _MEDIUM else []
    if program.curvature is not None:
        return [*first, "clarabel", *block_ipm, "careful clarabel"]
    if program.matrix.nnz <= _SMALL:
        return ["simplex", "plain simplex", "crossover", "clarabel"]
    return [*first, "ipx", "crossover", "hipo", "clarabel", "simplex"]


def refiner(program: Program, method: str) -> str | None:
    """The method that refines the answers of another, or None if the next should be tried first."""
    if program.curvature is not None:
        return "clarabel" if "clarabel" in method else None
    if program.matrix.nnz <= _SMALL or "simplex" in method:
        return "simplex"
    return "crossover" if method == "crossover" else None


def run(program: Program, method: str) -> Claim:
    if method == "block ipm":
        from foldwise.lp import block_ipm

        return block_ipm.run(program)
    if "clarabel" in method:
        from foldwise.lp import conic

        return conic.run(program, method)
    from foldwise.lp import highs

    return highs.run(program, method)
