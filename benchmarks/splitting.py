"""From a model to the arrays of `benchmarks.two_stage`."""

import numpy as np
from scipy import sparse

import foldwise as fw
from benchmarks.two_stage import Block, TwoStage
from foldwise.canonical.terms import NONE
from foldwise.distributions.parts import Outcomes


def split(model: fw.Model) -> TwoStage:
    """For a two-stage minimisation whose right-hand sides alone are random, each on its own."""
    form = model._compile()
    rows, decisions, space = form.rows, form.decisions, form.space
    random, late = rows.random != NONE, decisions.stage > 1
    if (rows.decision[random] != NONE).any() or (form.cost.random != NONE).any():
        raise ValueError("Only right-hand sides may be random.")
    laws = [
        source.distribution for source in space.sources if isinstance(source.distribution, Outcomes)
    ]
    if len(laws) != space.size:
        raise ValueError("The random values must be discrete and independent.")

    matrix, constant = rows.at(np.zeros(space.size), decisions.size)
    cost, offset = form.cost.at(np.zeros(space.size), decisions.size)
    places = rows.row[random], rows.random[random]
    shift = sparse.csr_array((-rows.value[random], places), shape=(rows.size, space.size))
    waits = abs(matrix) @ late + abs(shift).sum(axis=1) > 0
    first, second = (
        Block(
            cost.toarray()[0, columns],
            decisions.lower[columns],
            decisions.upper[columns],
            matrix[own][:, columns],
            -constant[own],
            form.equal[own],
        )
        for own, columns in ((~waits, ~late), (waits, late))
    )
    outcomes = [(law.points[:, 0], law.probabilities) for law in laws]
    link = matrix[waits][:, ~late]
    return TwoStage(first, second, link, shift[waits], float(offset[0]), outcomes)
