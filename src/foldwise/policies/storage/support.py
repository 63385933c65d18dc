"""The support of the random values, as the arrays of a policy file."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from foldwise.arrays import Floats, Ints, starts
from foldwise.canonical.names import Names
from foldwise.policies.observations.budget import Budgeted
from foldwise.policies.observations.chain import ChainSet, ChainStep
from foldwise.policies.observations.finite import FiniteSet
from foldwise.policies.observations.polytope import Polytope
from foldwise.policies.observations.support import Support
from foldwise.policies.storage.container import require
from foldwise.policies.storage.fields import Fields


def stored_support(support: Support) -> tuple[dict[str, ArrayLike], dict[str, ArrayLike]]:
    """The arrays of integers, and those of floats."""
    finite, polytopes = support.finite, support.polytopes
    ints: dict[str, ArrayLike] = {
        "random.stage": support.stage,
        "random.source": support.source,
        "finite.source": [part.source for part in finite],
        "finite.outcomes": [len(part.points) for part in finite],
        "finite.between": [part.between for part in finite],
        "polytope.source": [part.source for part in polytopes],
        "polytope.rows": [len(part.bound) for part in polytopes],
    }
    floats: dict[str, ArrayLike] = {
        "random.low": support.low,
        "random.high": support.high,
        "finite.points": joined([part.points for part in finite]),
        "polytope.matrix": joined([part.matrix for part in polytopes]),
        "polytope.bound": joined([part.bound for part in polytopes]),
        "polytope.centre": joined([part.centre for part in polytopes]),
    }
    if steps := [step for chain in support.chains for step in chain.steps]:
        ints["chain.source"] = [chain.source for chain in support.chains for _ in chain.steps]
        ints["chain.states"] = [len(step.states) for step in steps]
        ints["chain.entries"] = [len(step.entries) for step in steps]
        floats["chain.values"] = joined([step.states for step in steps])
        floats["chain.follows"] = joined([step.follows for step in steps])
    if support.budgets:
        ints["budget.source"] = [part.source for part in support.budgets]
        floats["budget.limit"] = [part.limit for part in support.budgets]
    return ints, floats


def read_support(fields: Fields, names: Names) -> Support:
    """The checked inverse of `stored_support`. Raises `Malformed`."""
    low, high = fields.floats("random.low", names.size), fields.floats("random.high", names.size)
    require((low <= high).all(), "random.low exceeds random.high")
    source = fields.ints("random.source", names.size, end=names.size)
    sizes = np.bincount(source)
    require(sizes.all(), "random.source skips a number")
    members = np.split(np.argsort(source, kind="stable"), starts(sizes)[1:-1])

    finite = []
    which = fields.ints("finite.source", None, end=len(sizes))
    outcomes = fields.ints("finite.outcomes", len(which), low=2, end=2**31)
    between = fields.ints("finite.between", len(which), end=2)
    pieces = fields.pieces("finite.points", outcomes * sizes[which])
    for index, free in zip(which.tolist(), between, strict=True):
        entries = members[index]
        points = next(pieces).reshape(-1, len(entries))
        spans = (points.min(axis=0) == low[entries]) & (points.max(axis=0) == high[entries])
        require(spans.all(), "finite.points does not span its range")
        in_order = not free if len(entries) > 1 else (np.diff(points[:, 0]) > 0).all()
        require(in_order, "finite.points is out of order, or finite.between marks a joint source")
        finite.append(FiniteSet(index, entries, points, bool(free)))

    polytopes = []
    which = fields.ints("polytope.source", None, end=len(sizes))
    rows = fields.ints("polytope.rows", len(which), low=1, end=2**31)
    matrices = fields.pieces("polytope.matrix", rows * sizes[which])
    bounds = fields.pieces("polytope.bound", rows)
    centres = fields.pieces("polytope.centre", sizes[which])
    for index in which.tolist():
        entries, bound, centre = members[index], next(bounds), next(centres)
        matrix = next(matrices).reshape(-1, len(entries))
        inside = (low[entries] < centre) & (centre < high[entries])
        require(
            matrix.any() and inside.all() and (matrix @ centre <= bound).all(),
            "polytope.centre is not inside its polytope",
        )
        polytopes.append(Polytope(index, entries, matrix, bound, centre))

    chains = tuple(_chains(fields, members, low, high)) if "chain.source" in fields.arrays else ()
    budgets = (
        tuple(_budgets(fields, members, low, high)) if "budget.source" in fields.arrays else ()
    )
    special = [
        part.source for parts in (finite, chains, budgets) for part in parts
    ] + which.tolist()
    require(len(set(special)) == len(special), "a source has two supports")
    stage = fields.ints("random.stage", names.size, end=2**63)
    parts = tuple(finite), tuple(polytopes), chains, budgets
    return Support(names, stage, low, high, source, len(sizes), *parts)


def _budgets(fields: Fields, members: list[Ints], low: Floats, high: Floats) -> Iterator[Budgeted]:
    source = fields.ints("budget.source", None, end=len(members))
    for index, limit in zip(
        source.tolist(), fields.floats("budget.limit", len(source)), strict=True
    ):
        entries, reach = members[index], min(limit, 1.0)
        fits = limit > 0 and (high[entries] == reach).all() and (low[entries] == -reach).all()
        require(fits, "budget.limit does not fit its ranges")
        yield Budgeted(index, entries, float(limit))


def _chains(fields: Fields, members: list[Ints], low: Floats, high: Floats) -> Iterator[ChainSet]:
    source = fields.ints("chain.source", None, end=len(members))
    require((np.diff(source) >= 0).all(), "chain.source is out of order")
    counts, widths = (
        fields.ints(f"chain.{name}", len(source), low=1, end=2**31)
        for name in ("states", "entries")
    )
    before = np.where(np.diff(source, prepend=-1) > 0, 1, np.roll(counts, 1))
    values = fields.pieces("chain.values", counts * widths)
    follows = fields.pieces("chain.follows", before * counts)
    for index in np.unique(source).tolist():
        step_widths, steps = widths[source == index], []
        require(
            step_widths.sum() == len(members[index]), "chain.entries does not add up to its source"
        )
        for entries in np.split(members[index], starts(step_widths)[1:-1]):
            states = next(values).reshape(-1, len(entries))
            spans = (states.min(axis=0) == low[entries]) & (states.max(axis=0) == high[entries])
            require(spans.all(), "chain.values does not span its range")
            steps.append(ChainStep(entries, states, next(follows).reshape(-1, len(states)) > 0))
            require(steps[-1].follows.any(axis=1).all(), "chain.follows has a dead end")
        yield ChainSet(index, tuple(steps))


def joined(parts: Sequence[NDArray[Any]]) -> Floats:
    return np.concatenate([np.zeros(0), *(part.ravel() for part in parts)])
