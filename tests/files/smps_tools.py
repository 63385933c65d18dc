"""A small SMPS problem to vary, and an extensive form that shares no code with the solvers."""

import itertools
import math
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import foldwise as fw

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "smps"

CORE = """NAME SHOP
ROWS
 N COST
 L CAP
 G NEED
 G LATE
COLUMNS
 X COST 1 CAP 1
 X NEED 1
 Y COST 3 NEED 1
 Y LATE 1
 Z COST 5 LATE 1
RHS
 B CAP 10 NEED 4
ENDATA
"""
TIME = "TIME SHOP\nPERIODS\n X CAP T1\n Y NEED T2\n Z LATE T3\nENDATA\n"
NEED = "INDEP DISCRETE\n B NEED 4 T2 0.5\n B NEED 6 T2 0.5\n"
"""The optimum is 6: buy the highest need at once."""


def write(folder, stoch=NEED, core=CORE, time=TIME, end="ENDATA\n"):
    for ending, text in {"cor": core, "tim": time, "sto": f"STOCH SHOP\n{stoch}{end}"}.items():
        (folder / f"shop.{ending}").write_text(text, encoding="utf-8")
    return folder


def with_sections(sections, core=CORE):
    return core.replace("ENDATA", f"{sections}\nENDATA")


def solved(path, **options):
    return optimum(fw.read_smps(path, **options))


def optimum(model):
    """One copy of each decision for each history of the values that it may see."""
    form = model._compile()
    space, decisions = form.space, form.decisions
    copies, matrices, constants, costs, offset = {}, [], [], [], 0.0
    for picks in itertools.product(*(range(len(s.distribution.points)) for s in space.sources)):
        xi, chosen = np.zeros(space.size), list(zip(space.sources, picks, strict=True))
        for source, pick in chosen:
            xi[source.entries] = source.distribution.points[pick]
        weight = math.prod(source.distribution.probabilities[pick] for source, pick in chosen)
        seen = {t: xi[space.stage <= t].tobytes() for t in set(decisions.stage.tolist())}
        keys = [(j, seen[t]) for j, t in enumerate(decisions.stage.tolist())]
        place = np.array([copies.setdefault(key, len(copies)) for key in keys])
        matrix, constant = form.rows.at(xi, decisions.size)
        cost, fixed = form.cost.at(xi, decisions.size)
        matrices.append((matrix.data, place[matrix.indices], matrix.indptr))
        constants.append(constant)
        costs.append((place, weight * cost.toarray()[0]))
        offset += weight * fixed[0]
    original, cost = np.array([j for j, _ in copies]), np.zeros(len(copies))
    for place, part in costs:
        cost[place] += part
    shape, low = (form.rows.size, len(copies)), -np.concatenate(constants)
    matrix = sparse.vstack([sparse.csr_array(parts, shape=shape) for parts in matrices])
    high = np.where(np.tile(form.equal, len(matrices)), low, np.inf)
    # Rare scenarios have costs below the solver's tolerance unless all are scaled up.
    result = milp(
        1e4 * cost,
        constraints=LinearConstraint(matrix, low, high),
        bounds=Bounds(decisions.lower[original], decisions.upper[original]),
        integrality=decisions.integer[original],
    )
    assert result.success, result.message
    return form.sign * (result.fun / 1e4 + offset)
