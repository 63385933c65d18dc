"""Decisions in rare nodes, made optimal given the node.

A node's costs carry its probability, so those of a rare one lie below any tolerance, and a solver
may leave it any feasible decision. So the rare nodes are solved again, with the other decisions
held and each subtree's costs divided by its own probability.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from foldwise import deadline, lp
from foldwise.arrays import Floats, Ints, highest
from foldwise.lp import checks
from foldwise.lp.derived import with_columns_held
from foldwise.rule_programs.formulations.primal import Primal

_RARE = 1e-3
"""A node is rare below this share of the mean probability at its level. Above it, a solver's nine
digits leave six for the cost of the node."""


def with_rare_nodes_solved(primal: Primal, solution: lp.Solution) -> lp.Solution:
    """The solution with better decisions in its rare nodes, or a proof that it is unbounded."""
    program, share = primal.program, _shares(primal)
    weights = np.ones(len(share))
    while solution.point is not None and (share < _RARE).any() and deadline.remaining() > 0:
        rare, free = share < _RARE, ~(share >= _RARE)
        part = _components(program, np.flatnonzero(free))
        likeliest = highest(part[rare], share[rare], len(share) + 1)[part]
        free &= likeliest > 0
        share = np.where(free, share / np.where(free, likeliest, 1.0), 1.0)
        weights[free] /= likeliest[free]
        curvature = None if program.curvature is None else program.curvature * weights
        gross = program.gross and program.gross._replace(cost=program.gross.cost * weights)
        weighted = replace(program, cost=program.cost * weights, curvature=curvature, gross=gross)
        inner = with_columns_held(weighted, ~free, solution.point)
        # The program falls apart into one small program for each subtree, which suits simplex.
        linear = inner.curvature is None and inner.integer is None
        found = lp.solve(inner, ["brief simplex"] * (linear and not len(primal.slot_column)))
        if found.status == "unbounded":
            return lp.Solution("unbounded", point=solution.point)
        if found.point is None or found.upper >= checks.objective(inner, solution.point[free]):
            continue
        point = solution.point.copy()
        point[free] = found.point
        if checks.feasible_point(program, point, 2 * checks.TOLERANCE) is not None:
            solution = replace(solution, point=point, upper=checks.objective(program, point))
    return solution


def _shares(primal: Primal) -> Floats:
    """The probability of each column's node over the mean at its level. NaN for an auxiliary
    column, which follows the columns that it shares rows with."""
    layout, pairs = primal.layout, primal.pairs
    of_copy = np.maximum(layout.probability * layout.tree.count[layout.level], 1e-250)
    share = np.full(len(primal.program.cost), np.nan)
    share[primal.base] = of_copy
    used = primal.slot_column >= 0
    share[primal.slot_column[used]] = of_copy[pairs.copy[pairs.slot_pair[used]]]
    return share


def _components(program: lp.Program, columns: Ints) -> Ints:
    """A number for each set of these columns that rows connect. All other columns share one."""
    from scipy.sparse.csgraph import connected_components

    matrix = program.sizes[:, columns]
    graph = sparse.block_array([[None, matrix.T], [matrix, None]])
    labels = connected_components(graph, directed=False)[1][: len(columns)]
    part = np.full(len(program.cost), len(program.cost))
    part[columns] = np.unique(labels, return_inverse=True)[1]
    return part
