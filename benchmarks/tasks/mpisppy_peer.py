"""mpi-sppy on a sampled two-stage problem, with HiGHS as its solver.

On samples this small its extensive form is far faster than its L-shaped method, so it needs no MPI.
"""

import time
from importlib.metadata import version
from typing import Any

import numpy as np
import pyomo.environ as pyo
from mpisppy.opt.ef import ExtensiveForm
from mpisppy.utils.sputils import attach_root_node
from scipy import sparse

from benchmarks.two_stage import TwoStage


def plan(problem: str, seed: int, size: int, settings: dict[str, Any]) -> dict[str, Any]:
    """`settings` are options of HiGHS. Making the Pyomo models is not timed."""
    program = TwoStage.load(problem)
    sample = {f"outcome{k}": row for k, row in enumerate(program.sample(size, seed))}
    whole = ExtensiveForm(
        {"solver": "highs"}, list(sample), lambda name: _scenario(program, sample[name], size)
    )
    whole.solver.available()  # Imports the solver.
    start = time.perf_counter()
    whole.solve_extensive_form({"threads": 2} | settings)
    seconds = time.perf_counter() - start
    return {
        "seconds": seconds,
        "plan": [variable.value for variable in whole.local_scenarios["outcome0"].x.values()],
        "upper": whole.get_objective_value() + program.offset,
        "version": version("mpi-sppy"),
    }


def _scenario(program: TwoStage, needed: np.ndarray, size: int) -> pyo.ConcreteModel:
    whole, model = program.extensive(needed[None]), pyo.ConcreteModel()
    first, second, matrix = program.first, program.second, whole.matrix
    model.x = pyo.Var(range(len(first.cost)), bounds=lambda _, k: (first.lower[k], first.upper[k]))
    model.y = pyo.Var(
        range(len(second.cost)), bounds=lambda _, k: (second.lower[k], second.upper[k])
    )
    variables = [*model.x.values(), *model.y.values()]

    def total(rows: sparse.csr_array, row: int) -> Any:
        span = range(*rows.indptr[row : row + 2])
        return pyo.quicksum(float(rows.data[k]) * variables[rows.indices[k]] for k in span)

    model.rows = pyo.ConstraintList()
    for row in np.flatnonzero(np.diff(matrix.indptr)).tolist():
        left, right = total(matrix, row), float(whole.needed[row])
        model.rows.add(left == right if whole.equal[row] else left >= right)
    model.cost = pyo.Objective(expr=total(sparse.csr_array(whole.cost[None]), 0))
    attach_root_node(model, total(sparse.csr_array(first.cost[None]), 0), [model.x])
    model._mpisppy_probability = 1 / size
    return model
