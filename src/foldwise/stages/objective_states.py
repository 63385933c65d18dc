"""The price state: the fewest numbers that carry past shocks into present and later prices.

An autoregression of order one has one such number. It moves by `p = carry @ p + loading @ shock`,
whatever is decided. The cost to go is concave in it, so it is kept apart from the ordinary state,
and no cut has a slope in it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from foldwise import deadline
from foldwise.arrays import Bools, Floats, Ints, Sparse
from foldwise.canonical.form import Form
from foldwise.canonical.terms import NONE, Terms
from foldwise.distributions.markov import chain_of
from foldwise.distributions.parts import Outcomes
from foldwise.size_limits import limits
from foldwise.stages.refusals import known_factors, refusal
from foldwise.stages.state_basis import state_basis

_MOST_PRICE_STATES = 4
"""The nodes are a product with one axis for each, so more would leave every axis too coarse."""
_FEW_HISTORIES, _FEW_JOINT_HISTORIES = 30, 1_000
"""Discrete prices with no more joint outcomes than this are remembered exactly, in the lattice. The
second limit is for joint distributions, which would need many price states."""


@dataclass(frozen=True, eq=False)
class ObjectiveStep:
    """How the price state moves at one level, and which of that level's costs it sets."""

    carry: Floats
    shocks: Ints
    """The flat random entries that move it. Each is measured from its mean."""
    loading: Floats
    decisions: Ints
    weights: Floats
    """The cost of each of those decisions rises by `weights @ p`."""
    from_outcome: Sparse
    """p is this matrix times the deviations of all random entries from their means."""

    @staticmethod
    def none(size: int, before: int = 0) -> "ObjectiveStep":
        """The step to a level with no price state, among so many random entries."""
        no, empty = np.zeros(0, dtype=np.int64), np.zeros((0, 0))
        return ObjectiveStep(
            np.zeros((0, before)), no, empty, no, empty, sparse.csr_array((0, size))
        )


def objective_shocks(form: Form, rows: Terms, cost: Terms) -> Bools:
    """Which random entries reach the costs through the price state."""
    space, prices = form.space, known_factors(form, cost)
    until = np.zeros(len(space.sources), dtype=np.int64)
    np.maximum.at(until, space.source_of[prices.random], form.level[prices.decision])
    lasting = until > space.spans[:, 0]
    lasting[space.source_of[rows.random[rows.random != NONE]]] = False
    histories, finite, few = np.zeros(len(space.stages) + 1), [], _FEW_HISTORIES
    for number in np.flatnonzero(lasting).tolist():
        part = space.sources[number].distribution
        if chain_of(part):
            lasting[number] = False
        elif isinstance(part, Outcomes):
            histories[space.spans[number, 0] : until[number] + 1] += np.log(len(part.points))
            few = max(few, _FEW_JOINT_HISTORIES * (part.points.shape[1] > 2))
            finite.append(number)
    lasting[finite] = histories.max() > np.log(few)
    return lasting[space.source_of]


def objective_steps(form: Form, prices: Terms) -> Iterator[ObjectiveStep]:
    """The step of each level, given the cost terms whose random factors are price shocks."""
    space = form.space
    unit = np.exp2(np.round(np.log2(np.where(space.spread > 0, space.spread, 1.0))))
    order = np.argsort(space.level[prices.random], kind="stable")
    ends = np.searchsorted(space.level[prices.random[order]], np.arange(len(space.stages)) + 1)
    decisions, weights, step = prices.decision[:0], np.zeros((0, 0)), ObjectiveStep.none(space.size)
    for level, own in enumerate(deadline.watched(np.split(order, ends))):
        if not len(own) and not len(decisions):
            step, weights = ObjectiveStep.none(space.size, len(step.carry)), np.zeros((0, 0))
            yield step
            continue
        new, old = prices.where(own), len(step.carry)
        shocks, column = np.unique(new.random, return_inverse=True)
        priced, row = np.unique(np.append(decisions, new.decision), return_inverse=True)
        size = len(priced) * (old + len(shocks))
        limits.check("entries", size, "Finding the price state", "Use other routes.")
        matrix = np.zeros((len(priced), old + len(shocks)))
        matrix[row[: len(decisions)], :old] = weights
        matrix[row[len(decisions) :], old + column] = new.value * unit[new.random]
        soonest, used = np.argsort(form.level[priced], kind="stable"), matrix.any(axis=0)
        weights, found = state_basis(matrix[soonest][:, used])
        if len(found) > _MOST_PRICE_STATES:
            name = space.names.owner(int(shocks[0] if len(shocks) else prices.random[0])).name
            raise refusal(
                f'its prices depend on {len(found)} separate sums of "{name}" and other earlier '
                f"values, and at most {_MOST_PRICE_STATES} are followed",
                "Let the prices share fewer factors, or write them as a fw.MarkovChain. ",
            )
        basis = np.zeros((len(found), matrix.shape[1]))
        basis[:, used] = found
        carry, loading, decisions = basis[:, :old], basis[:, old:] / unit[shocks], priced[soonest]
        picks = sparse.eye_array(space.size, format="csr")[shocks]
        whole = sparse.csr_array(carry) @ step.from_outcome + sparse.csr_array(loading) @ picks
        now = form.level[decisions] == level
        yield (step := ObjectiveStep(carry, shocks, loading, decisions[now], weights[now], whole))
        decisions, weights = decisions[~now], weights[~now]
