"""The two references, with the HiGHS methods of `foldwise.lp.highs.METHODS`."""

from concurrent.futures import ProcessPoolExecutor
from typing import Any

from benchmarks import models
from foldwise import lp
from reference import dense as dense_reference
from reference import extensive as extensive_reference


def dense(model: str, breakpoints: int, primal: str, dual: str) -> dict[str, Any]:
    """The programs as published. Like foldwise, it gets a process for each side."""
    with ProcessPoolExecutor(2) as pool:
        sides = [
            pool.submit(_dense_side, model, breakpoints, side, method)
            for side, method in (("primal", primal), ("dual", dual))
        ]
        first, second = (side.result() for side in sides)
    lower, upper = max(first.lower, second.lower), min(first.upper, second.upper)
    return {"lower": lower, "upper": upper, "sizes": first.sizes | second.sizes}


def _dense_side(model: str, count: int, side: str, method: str) -> dense_reference.DenseResult:
    built = models.build(model)
    folds = models.price_folds(model, built)
    return dense_reference.bounds(built, count, folds, sides=[side], method=method)


def extensive(model: str, method: str) -> dict[str, Any]:
    """HiGHS on the extensive form of a minimisation."""
    program = extensive_reference.program(models.build(model))
    found = lp.solve(program, [method])
    if found.status != "optimal":
        raise RuntimeError(f"The extensive form was not solved: {found.detail}")
    size = (*program.matrix.shape, program.matrix.nnz)
    return {"lower": found.lower, "upper": found.upper, "sizes": {"whole": size}}
