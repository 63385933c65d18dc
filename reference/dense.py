"""The two bounding programs as published: one M and one W for the whole lifted vector v.

With x_t = X_t P_t v, the slack of each row is linear in v, and both programs minimise

    sum over t of tr(P_t M P_t' C_t' X_t)

    primal:  slack = Lambda V,  Lambda >= 0
    dual:    slack = S_t P_t,   V M P_t' S_t' >= 0

Here V = W - h e1', and its row e1' stands for Lambda h >= 0. An equality has no slack.
See Georghiou, Wiesemann and Kuhn, "Generalized decision rule approximations for stochastic
programming via liftings".
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from foldwise import Model, lp
from foldwise.arrays import Bools, Floats, Sparse
from foldwise.canonical.form import Form
from foldwise.canonical.terms import NONE, Terms
from foldwise.expressions.folds import fold_requests
from reference.lifting import Lifting, lift, lines


class DenseResult(NamedTuple):
    """Bounds in the user's sense, and each program's rows, columns and nonzeros.

    As a minimisation, an infeasible program gives inf and an unbounded one -inf.
    """

    lower: float
    upper: float
    sizes: dict[str, tuple[int, int, int]]


def bounds(
    model: Model,
    breakpoints: Any,
    folds: Any = (),
    *,
    sides: Sequence[str] = ("primal", "dual"),
    method: str | None = None,
) -> DenseResult:
    """The bounds of fixed rules with the outer approximation, for uniform or finite values."""
    form = model._compile()
    space = form.space
    if form.risks or form.means.size or form.squares.size or form.decisions.integer.any():
        raise NotImplementedError("The dense reference takes plain linear models only.")
    along = lines(space, breakpoints, fold_requests(model._symbols, space, folds))
    varying = space.high > space.low
    stages = [set(space.stage[s.entries[varying[s.entries]]]) for s in space.sources]
    values, sizes = {"primal": math.inf, "dual": -math.inf}, {}
    for side in sides:
        if side == "dual" and any(len(own) > 1 for own in stages):
            continue  # The dual side needs independent stages, and so has no history folds either.
        usable = [line for line in along if side == "primal" or len(line.stages) == 1]
        built = program(form, lift(space, usable), side)
        sizes[side] = (*built.matrix.shape, built.matrix.nnz)
        values[side] = _value(lp.solve(built, [method] if method else []), side)
    if form.sign > 0:
        return DenseResult(values["dual"], values["primal"], sizes)
    return DenseResult(-values["primal"], -values["dual"], sizes)


def program(form: Form, lifting: Lifting, side: str) -> lp.Program:
    """One side. Its variables are X and then Lambda or S, each laid out row after row."""
    rows, equal = _rows_and_bounds(form)
    count, size = form.decisions.size, len(lifting.stage)
    sees = (lifting.stage <= form.decisions.stage[:, None]).ravel()
    slack, constant = _coefficients(rows, count, lifting, sees)
    pick = sparse.eye_array(rows.size, format="csr")[:, ~equal]
    if side == "primal":
        weights = sparse.kron(pick, sparse.csr_array(lifting.hull.T), format="csr")
        matrix = sparse.hstack([slack, -weights], format="csr")
        row_lower = row_upper = -constant
    else:
        stage = np.zeros(rows.size, dtype=np.int64)
        np.maximum.at(stage, rows.row, rows.levels(form.decisions.stage, form.space.stage))
        known = (lifting.stage <= stage[~equal, None]).ravel()
        own = sparse.kron(pick, sparse.eye_array(size), format="csc")[:, known]
        tested = sparse.csr_array(lifting.hull @ lifting.moments)
        tests = sparse.kron(sparse.eye_array(pick.shape[1]), tested, format="csc")[:, known]
        matrix = sparse.block_array([[slack, -own], [None, tests]], format="csr")
        row_lower = np.append(-constant, np.zeros(tests.shape[0]))
        row_upper = np.append(-constant, np.full(tests.shape[0], np.inf))

    # E[xi_j x_i] = (R M)[j] @ X[i], where R is the retraction.
    priced, cost = lifting.retraction @ lifting.moments, np.zeros((count + 1, size))
    np.add.at(cost, form.cost.decision, form.cost.value[:, None] * priced[form.cost.random])
    rules, extra = slack.shape[1], matrix.shape[1] - slack.shape[1]
    return lp.Program(
        cost=np.append(cost[:-1].ravel()[sees], np.zeros(extra)),
        matrix=matrix,
        row_lower=row_lower,
        row_upper=row_upper,
        lower=np.repeat([-np.inf, 0.0 if side == "primal" else -np.inf], [rules, extra]),
        upper=np.full(rules + extra, np.inf),
        offset=float(cost[-1, 0]),
    )


def _rows_and_bounds(form: Form) -> tuple[Terms, Bools]:
    """The form's rows, followed by one for each finite bound on a decision."""
    parts = [form.rows]
    for sign, limit in ((1.0, form.decisions.lower), (-1.0, form.decisions.upper)):
        held = np.flatnonzero(np.isfinite(limit))
        own, none = np.arange(len(held)), np.full(len(held), NONE)
        parts.append(Terms(len(held), own, none, none, -sign * limit[held]).plus(own, held, sign))
    rows = Terms.stack(parts)
    return rows, np.pad(form.equal, (0, rows.size - form.rows.size))


def _coefficients(rows: Terms, count: int, lifting: Lifting, sees: Bools) -> tuple[Sparse, Floats]:
    """The rows' coefficients on v, as a matrix over the free entries of X plus a constant."""
    size, retraction = len(lifting.stage), lifting.retraction
    held = rows.decision != NONE

    def matrix_of(chosen: Bools) -> Sparse:
        places = rows.row[chosen], rows.decision[chosen]
        return sparse.csr_array((rows.value[chosen], places), shape=(rows.size, count))

    matrix = sparse.kron(matrix_of(held & (rows.random == NONE)), sparse.eye_array(size), "csr")
    for entry in np.unique(rows.random[held & (rows.random != NONE)]):
        chosen, value = held & (rows.random == entry), retraction[entry]
        if not value[1:].any():
            product = value[0] * np.eye(size)
        elif sees.reshape(count, size)[rows.decision[chosen], 1:].any():
            raise NotImplementedError("A random value multiplies an adaptive decision.")
        else:
            product = np.outer(value, np.eye(size)[0])
        matrix = matrix + sparse.kron(matrix_of(chosen), sparse.csr_array(product), "csr")
    constant = np.zeros((rows.size, size))
    np.add.at(constant, rows.row[~held], rows.value[~held, None] * retraction[rows.random[~held]])
    return matrix[:, sees], constant.ravel()


def _value(solution: lp.Solution, side: str) -> float:
    if solution.status == "failed":
        raise RuntimeError(f"The dense {side} program was not solved: {solution.detail}")
    # Where M is nearly singular, the point gives the value to more digits than the multipliers.
    return {"infeasible": math.inf, "unbounded": -math.inf}.get(solution.status, solution.upper)
