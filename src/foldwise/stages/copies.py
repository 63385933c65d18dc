"""A first stage joined to copies of the second, one for each of some outcomes."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints
from foldwise.canonical.terms import NONE, net_matrix
from foldwise.lp.program import Program
from foldwise.stages.subproblem import Subproblem


def with_copies(
    root: Program, state: Ints, stage: Subproblem, xi: Floats, cost: Floats | float = 0.0
) -> Program:
    """The first stage with a copy of the second for each outcome, whose costs count so much.

    The second stage has one matrix in all outcomes.
    """
    own, count = stage.program, len(xi)
    if not count:
        return root
    variants, height = stage.variants(np.zeros((count, stage.incoming)), xi), len(own.row_lower)
    shift = np.zeros((count, height))
    shift[:, variants.rows] = variants.shift
    link = stage.shift.where(stage.shift.decision != NONE)
    linked = net_matrix(
        (link.row + height * np.arange(count)[:, None]).ravel(),
        np.tile(state[link.decision], count),
        (link.value * np.column_stack([xi, np.ones(count)])[:, link.random]).ravel(),
        (count * height, len(root.cost)),
    )
    copies = sparse.kron(sparse.eye_array(count), own.matrix, format="csr")
    return replace(
        root,
        cost=np.append(root.cost, np.reshape(cost, (-1, 1)) * variants.costs(own)),
        matrix=sparse.block_array([[root.matrix, None], [linked, copies]], format="csr"),
        row_lower=np.append(root.row_lower, own.row_lower - shift),
        row_upper=np.append(root.row_upper, own.row_upper - shift),
        lower=np.append(root.lower, np.tile(own.lower, count)),
        upper=np.append(root.upper, np.tile(own.upper, count)),
        integer=None if root.integer is None else np.pad(root.integer, (0, copies.shape[1])),
    )
