"""The objective state: the fewest numbers that carry past shocks into present and later costs.

A price that follows an autoregression of order one needs one such number. The state moves by

    p = carry @ p + loading @ shock

whatever is decided. The cost to go is concave in it, so it is kept apart from the ordinary state,
and no cut has a slope in it. Messages to users call it the price state.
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

_MOST_DIMENSIONS = 4
"""The objective state is covered by a grid with one axis for each of its entries. With more entries
than this, every axis would be too coarse."""
_FEW_HISTORIES, _FEW_JOINT_HISTORIES = 30, 1_000
"""Discrete shocks with no more joint histories than this are remembered exactly, in the lattice.
The second limit is for joint distributions, which would need a long objective state."""


@dataclass(frozen=True, eq=False)
class ObjectiveStep:
    """How the objective state p moves at one level, and which of that level's costs it sets."""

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
        """The step to a level that has no objective state.

        `size` is the number of random entries, and `before` the length of the state at the level
        before.
        """
        no, empty = np.zeros(0, dtype=np.int64), np.zeros((0, 0))
        return ObjectiveStep(
            np.zeros((0, before)), no, empty, no, empty, sparse.csr_array((0, size))
        )


def objective_shocks(form: Form, rows: Terms, cost: Terms) -> Bools:
    """Which random entries reach the costs through the objective state.

    They are those that set the costs of later levels and stand in no row. Markov chains, and
    discrete values with few histories, are left to the lattice. So is everything under nested
    risk, where the cost to go is not concave in prices and no grid bounds it.
    """
    if form.nested:
        return np.zeros(form.space.size, dtype=bool)
    space, random_costs = form.space, known_factors(form, cost)
    until = np.zeros(len(space.sources), dtype=np.int64)
    np.maximum.at(until, space.source_of[random_costs.random], form.level[random_costs.decision])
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


def objective_steps(form: Form, shock_costs: Terms) -> Iterator[ObjectiveStep]:
    """The step of each level, given the cost terms whose random factors are `objective_shocks`."""
    space = form.space
    unit = np.exp2(np.round(np.log2(np.where(space.spread > 0, space.spread, 1.0))))
    order = np.argsort(space.level[shock_costs.random], kind="stable")
    ends = np.searchsorted(space.level[shock_costs.random[order]], np.arange(len(space.stages)) + 1)
    decisions, weights, step = (
        shock_costs.decision[:0],
        np.zeros((0, 0)),
        ObjectiveStep.none(space.size),
    )
    for level, new_terms in enumerate(deadline.watched(np.split(order, ends))):
        if not len(new_terms) and not len(decisions):
            step, weights = ObjectiveStep.none(space.size, len(step.carry)), np.zeros((0, 0))
            yield step
            continue
        new, old = shock_costs.where(new_terms), len(step.carry)
        shocks, column = np.unique(new.random, return_inverse=True)
        affected, row = np.unique(np.append(decisions, new.decision), return_inverse=True)
        size = len(affected) * (old + len(shocks))
        limits.check("entries", size, "Finding the price state", "Use other routes.")
        # One row for each decision still to come: its cost in terms of the last state and the new
        # shocks. A basis of those rows is the next state.
        matrix = np.zeros((len(affected), old + len(shocks)))
        matrix[row[: len(decisions)], :old] = weights
        matrix[row[len(decisions) :], old + column] = new.value * unit[new.random]
        soonest, used = np.argsort(form.level[affected], kind="stable"), matrix.any(axis=0)
        weights, found = state_basis(matrix[soonest][:, used])
        if len(found) > _MOST_DIMENSIONS:
            name = space.names.owner(int(shocks[0] if len(shocks) else shock_costs.random[0])).name
            raise refusal(
                f'its prices depend on {len(found)} separate sums of "{name}" and other earlier '
                f"values, and at most {_MOST_DIMENSIONS} are followed",
                "Let the prices share fewer factors, or write them as a fw.MarkovChain. ",
            )
        basis = np.zeros((len(found), matrix.shape[1]))
        basis[:, used] = found
        carry, loading, decisions = basis[:, :old], basis[:, old:] / unit[shocks], affected[soonest]
        picks = sparse.eye_array(space.size, format="csr")[shocks]
        whole = sparse.csr_array(carry) @ step.from_outcome + sparse.csr_array(loading) @ picks
        now = form.level[decisions] == level
        yield (step := ObjectiveStep(carry, shocks, loading, decisions[now], weights[now], whole))
        decisions, weights = decisions[~now], weights[~now]
