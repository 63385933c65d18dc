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
    """The first stage `root`, with a copy of the second `stage` for each outcome in `xi`.

    `state` lists the columns of `root` that the copies read. Each copy's costs are multiplied by
    its weight in `cost`. The second stage must have the same matrix in all outcomes.
    """
    second, count = stage.program, len(xi)
    if not count:
        return root
    variants, height = stage.variants(np.zeros((count, stage.incoming)), xi), len(second.row_lower)
    shift = np.zeros((count, height))
    shift[:, variants.rows] = variants.shift
    link = stage.shift.where(stage.shift.decision != NONE)
    linked = net_matrix(
        (link.row + height * np.arange(count)[:, None]).ravel(),
        np.tile(state[link.decision], count),
        (link.value * np.column_stack([xi, np.ones(count)])[:, link.random]).ravel(),
        (count * height, len(root.cost)),
    )
    copies = sparse.kron(sparse.eye_array(count), second.matrix, format="csr")
    return replace(
        root,
        cost=np.append(root.cost, np.reshape(cost, (-1, 1)) * variants.costs(second)),
        matrix=sparse.block_array([[root.matrix, None], [linked, copies]], format="csr"),
        row_lower=np.append(root.row_lower, second.row_lower - shift),
        row_upper=np.append(root.row_upper, second.row_upper - shift),
        lower=np.append(root.lower, np.tile(second.lower, count)),
        upper=np.append(root.upper, np.tile(second.upper, count)),
        integer=None if root.integer is None else np.pad(root.integer, (0, copies.shape[1])),
    )
