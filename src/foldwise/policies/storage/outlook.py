"""A policy's `Outlook`, as the arrays of a policy file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from foldwise.canonical.form import Risk
from foldwise.canonical.terms import Terms
from foldwise.policies.evaluator import Frame
from foldwise.policies.outlook import Outlook, drawn_entries
from foldwise.policies.storage.container import require
from foldwise.policies.storage.fields import Fields, stored_terms
from foldwise.policies.storage.support import joined
from foldwise.size_limits import limits


def stored_outlook(outlook: Outlook) -> dict[str, NDArray[Any]]:
    risks = outlook.risks
    return {
        "finite.probabilities": joined(outlook.probabilities),
        "chain.probabilities": joined(outlook.transitions),
        "random.draws": outlook.draws,
        "set.source": outlook.sets,
        "square.count": np.array([outlook.squares.size], np.int64),
        **stored_terms("square", outlook.squares),
        "risk.weight": np.array([risk.weight for risk in risks], np.float64),
        "risk.level": np.array([risk.level for risk in risks], np.float64),
        **stored_terms("risk", Terms.stack([risk.loss for risk in risks])),
        "expectation.decisions": outlook.averaged,
    }


def read_outlook(fields: Fields, frame: Frame) -> Outlook | None:
    """The checked inverse of `stored_outlook`; None if the file has none. Raises `Malformed`."""
    if "random.draws" not in fields.arrays:
        return None
    support, sizes = frame.support, (frame.names.size, frame.support.size)

    outcomes = np.array([len(each.points) for each in support.finite], np.int64)
    probabilities = tuple(fields.pieces("finite.probabilities", outcomes))[: len(outcomes)]
    require(all((p > 0).all() for p in probabilities), "finite.probabilities is not positive")

    follows = [step.follows for chain in support.chains for step in chain.steps]
    pieces = fields.pieces("chain.probabilities", np.array([f.size for f in follows], np.int64))
    transitions = tuple(next(pieces).reshape(each.shape) for each in follows)
    for matrix, possible in zip(transitions, follows, strict=True):
        require((np.sign(matrix) == possible).all(), "chain.probabilities contradicts its chain")

    draws = fields.floats("random.draws", len(drawn_entries(support)), None)
    require(draws.shape[1] > 0, "random.draws is empty")

    weights = fields.floats("risk.weight", None)
    levels = fields.floats("risk.level", len(weights))
    require(((weights > 0) & (levels >= 0) & (levels <= 1)).all(), "a risk term is out of range")
    losses = fields.terms("risk", len(weights), *sizes)
    risks = tuple(
        Risk(float(weights[n]), float(levels[n]), losses.rows(np.arange(len(weights)) == n))
        for n in range(len(weights))
    )
    squares = int(fields.ints("square.count", 1)[0])
    limits.check("entries", squares, "The squares of the policy")
    return Outlook(
        probabilities=probabilities,
        transitions=transitions,
        make_draws=draws.copy,
        sets=fields.ints("set.source", None, end=support.sources),
        squares=fields.terms("square", squares, *sizes),
        risks=risks,
        averaged=fields.ints("expectation.decisions", None, end=frame.names.size),
    )
