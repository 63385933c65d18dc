"""The extensive form for finite distributions: a copy of each decision for each history.

Its variables are those copies, then s for each copy of a square, then t and z for each risk term:

    minimise    E cost + E |s|^2 + sum of weight * (t + E z / (1 - level))
    subject to  each row in each history, E means == 0, s == squares, t + z >= loss, z >= 0

A worst case has z = 0.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import optimize, sparse

from foldwise import Model
from foldwise.arrays import Floats, Ints, Sparse
from foldwise.canonical.form import Form
from foldwise.canonical.space import Space
from foldwise.canonical.terms import NONE, Terms
from foldwise.distributions.parts import Outcomes
from foldwise.lp import Program
from reference.quadrature import joint_outcomes


def scenarios(space: Space) -> tuple[Floats, Floats]:
    """Every outcome of all the random values, one a row, and its probability."""
    distributions = [
        source.distribution for source in space.sources if isinstance(source.distribution, Outcomes)
    ]
    if len(distributions) < len(space.sources):
        raise NotImplementedError("The extensive form takes finite distributions only.")
    number, probability = joint_outcomes(distributions)
    xi = np.empty((len(probability), space.size))
    for source, distribution, outcome in zip(space.sources, distributions, number, strict=True):
        xi[:, source.entries] = distribution.points[outcome]
    return xi, probability


class _Copies(NamedTuple):
    """Rows `matrix @ x + constant`, each a copy of row `origin` for one history."""

    matrix: Sparse
    constant: Floats
    origin: Ints
    probability: Floats


class _Tree:
    """The distinct histories at each stage, and the column of each decision in each."""

    def __init__(self, form: Form) -> None:
        self.form = form
        xi, self.probability = scenarios(form.space)
        self.xi = np.column_stack([xi, np.ones(len(xi))])
        self.stages = np.unique(np.concatenate([[0], form.decisions.stage, form.space.stage]))
        self.history = np.zeros((len(self.stages), len(xi)), dtype=np.int64)
        for k, stage in enumerate(self.stages[1:], start=1):
            seen = np.column_stack([self.history[k - 1], xi[:, form.space.stage == stage]])
            self.history[k] = np.unique(seen, axis=0, return_inverse=True)[1].ravel()
        self.when = np.searchsorted(self.stages, form.decisions.stage)
        self.copies = (self.history.max(axis=1) + 1)[self.when]
        self.first, self.size = np.cumsum(self.copies) - self.copies, int(self.copies.sum())

    def copy(self, terms: Terms) -> _Copies:
        """Each row, once for each history at the last stage that it holds."""
        stage = np.zeros(terms.size, dtype=np.int64)
        np.maximum.at(
            stage, terms.row, terms.levels(self.form.decisions.stage, self.form.space.stage)
        )
        parts = []
        for now, history in zip(self.stages, self.history, strict=True):
            own, scenario = terms.rows(stage == now), np.unique(history, return_index=True)[1]
            height, held = own.size * len(scenario), own.decision != NONE
            row = own.row + own.size * np.arange(len(scenario))[:, None]
            value = own.value * self.xi[scenario][:, own.random]
            decision = own.decision[held]
            column = self.first[decision] + self.history[:, scenario].T[:, self.when[decision]]
            entries = value[:, held].ravel(), (row[:, held].ravel(), column.ravel())
            parts.append(
                (
                    sparse.csr_array(entries, shape=(height, self.size)),
                    np.bincount(row[:, ~held].ravel(), value[:, ~held].ravel(), height),
                    np.tile(np.flatnonzero(stage == now), len(scenario)),
                    np.repeat(np.bincount(history, self.probability), own.size),
                )
            )
        matrices, *vectors = zip(*parts, strict=True)
        return _Copies(sparse.vstack(matrices, format="csr"), *map(np.concatenate, vectors))

    def mean(self, terms: Terms) -> tuple[Sparse, Floats]:
        """The matrix and the constant of the rows' means, taken term by term."""
        own = np.arange(len(terms.row))
        each = self.copy(replace(terms, size=len(own), row=own))
        places = terms.row[each.origin], np.arange(len(each.origin))
        weigh = sparse.csr_array((each.probability, places), shape=(terms.size, len(each.origin)))
        return weigh @ each.matrix, weigh @ each.constant


def program(model: Model) -> Program:
    """The extensive form, as a minimisation."""
    form = model._compile()
    tree, decisions = _Tree(form), form.decisions
    rows, squares = tree.copy(form.rows), tree.copy(form.squares)
    (cost, offset), (means, mean_offset) = tree.mean(form.cost), tree.mean(form.means)
    count = len(squares.origin)

    # Each group of rows: its matrix on x, its constant, whether it is equal, and its own columns.
    groups = [
        (rows.matrix, rows.constant, form.equal[rows.origin], (len(rows.origin), 0)),
        (means, mean_offset, np.full(form.means.size, True), (form.means.size, 0)),
        (squares.matrix, squares.constant, np.full(count, True), -sparse.eye_array(count)),
    ]
    prices = [cost.toarray().ravel(), np.zeros(count)]
    lower = [decisions.lower.repeat(tree.copies), np.full(count, -np.inf)]
    upper = [decisions.upper.repeat(tree.copies), np.full(count, np.inf)]
    for risk in form.risks:
        loss = tree.copy(risk.loss)
        height = len(loss.origin)
        tail = loss.probability / (1 - risk.level) if risk.level < 1 else np.zeros(0)
        own = sparse.hstack([sparse.csr_array(np.ones((height, 1))), sparse.eye_array(height)])
        own = own.tocsr()[:, : 1 + len(tail)]
        groups.append((-loss.matrix, -loss.constant, np.full(height, False), own))
        prices.append(risk.weight * np.append(1.0, tail))
        lower.append(np.append(-np.inf, 0 * tail))
        upper.append(np.full(1 + len(tail), np.inf))

    on_x, constants, equal, owned = zip(*groups, strict=True)
    beside = sparse.block_diag([sparse.csr_array(own) for own in owned])
    matrix = sparse.hstack([sparse.vstack(on_x), beside], format="csr")
    matrix.eliminate_zeros()
    needed, extra = -np.concatenate(constants), beside.shape[1]
    integer = np.pad(decisions.integer.repeat(tree.copies), (0, extra))
    return Program(
        cost=np.concatenate(prices),
        matrix=matrix,
        row_lower=needed,
        row_upper=np.where(np.concatenate(equal), needed, np.inf),
        lower=np.concatenate(lower),
        upper=np.concatenate(upper),
        offset=float(offset[0]),
        curvature=np.pad(squares.probability, (tree.size, extra - count)) if count else None,
        integer=integer if integer.any() else None,
    )


def optimum(model: Model) -> float:
    """The optimum. An infeasible minimisation gives inf, and an unbounded one -inf."""
    whole = program(model)
    value = _linear(whole) if whole.curvature is None else _quadratic(whole)
    if value is None:
        feasible = _linear(replace(whole, cost=0 * whole.cost)) is not None
        value = -math.inf if feasible else math.inf
    return model._compile().sign * (value + whole.offset)


def _linear(lp: Program) -> float | None:
    """The least cost, or None if there is none."""
    equal = lp.row_upper < np.inf
    tight = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10}
    found = optimize.linprog(
        lp.cost,
        A_ub=-lp.matrix[~equal],
        b_ub=-lp.row_lower[~equal],
        A_eq=lp.matrix[equal],
        b_eq=lp.row_lower[equal],
        bounds=np.column_stack([lp.lower, lp.upper]),
        integrality=lp.integer,
        options={"mip_rel_gap": 1e-9, **tight},
    )
    if found.status and not any(word in found.message for word in ("infeasible", "unbounded")):
        raise RuntimeError(f"The extensive form was not solved: {found.message}")
    return None if found.status else float(found.fun)


def _quadratic(qp: Program) -> float | None:
    if qp.integer is not None or qp.curvature is None:
        raise NotImplementedError("Squares cannot be combined with integer decisions.")
    eye = sparse.eye_array(len(qp.cost), format="csr")
    equal, low, high = qp.row_upper < np.inf, qp.lower > -np.inf, qp.upper < np.inf
    matrix = sparse.vstack([qp.matrix[equal], -qp.matrix[~equal], -eye[low], eye[high]])
    bound = np.concatenate(
        [qp.row_lower[equal], -qp.row_lower[~equal], -qp.lower[low], qp.upper[high]]
    )
    settings, equalities = clarabel.DefaultSettings(), int(equal.sum())
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-9, 1e-9
    found = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.diags_array(2 * qp.curvature)),
        qp.cost,
        sparse.csc_matrix(matrix),
        bound,
        [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(bound) - equalities)],
        settings,
    ).solve()
    if "Infeasible" in str(found.status):
        return None
    if str(found.status) != "Solved":
        raise RuntimeError(f"The extensive form was not solved: {found.status}")
    return float(found.obj_val)
