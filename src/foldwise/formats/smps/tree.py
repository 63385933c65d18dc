"""Scenario trees as joint distributions. Values have one scenario a row and one entry a column."""

import math

import numpy as np

from foldwise.arrays import Floats, Ints, totals
from foldwise.formats.smps.stoch import ROOT, Listing
from foldwise.size_limits import limits


def nodes(listing: Listing, stages: int) -> Ints:
    """Each scenario's node in each stage, named by the scenario that made it."""
    count = len(listing.outcomes)
    limits.check("entries", count * stages, listing.line.says("the scenario tree"))
    table = np.full((count + 1, stages), ROOT, dtype=np.int64)
    for row, outcome in enumerate(listing.outcomes):
        table[row] = table[outcome.parent]
        table[row, max(outcome.stage or 2, 2) - 1 :] = row
    return table[:count]


def distinct(values: Floats) -> int:
    return int(_codes(values).max()) + 1


def first_clash(nodes: Ints, stage: Ints, values: Floats) -> tuple[int, int] | None:
    """A scenario and an entry in which it differs from another that is in the same node."""
    for when in np.unique(stage):
        of_stage = np.flatnonzero(stage == when)
        _, first, node = np.unique(nodes[:, when - 1], return_index=True, return_inverse=True)
        rows, columns = np.nonzero(values[:, of_stage] != values[np.ix_(first[node], of_stage)])
        if len(rows):
            return int(rows[0]), int(of_stage[columns[0]])
    return None


def with_node_numbers(nodes: Ints, stage: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Add an entry to each stage in which the values so far do not tell the nodes apart.

    Being in one such node or the other is news about later values. The entry numbers the nodes
    that have the same parent and the same values.
    """
    stages, columns = [stage], [values]
    for when in range(2, int(stage.max())):
        _, first, node = np.unique(nodes[:, when - 1], return_index=True, return_inverse=True)
        looks = _codes(np.column_stack([nodes[first, when - 2], values[first][:, stage == when]]))
        order = np.argsort(looks, kind="stable")
        rank = np.empty(len(first))
        rank[order] = np.arange(len(first)) - np.searchsorted(looks[order], looks[order])
        if rank.any():
            stages.append(np.array([when]))
            columns.append(rank[node, None])
    return np.concatenate(stages), np.hstack(columns)


def independent_stages(
    stage: Ints, values: Floats, probabilities: Floats
) -> dict[int, tuple[Floats, Floats]]:
    """Each stage's outcomes and probabilities if the stages are independent, or else nothing."""
    factors, product = {}, np.ones(len(values))
    for when in np.unique(stage).tolist():
        stage_values = values[:, stage == when]
        code = _codes(stage_values)
        first = np.unique(code, return_index=True)[1]
        mass = totals(code, probabilities, len(first))
        factors[when], product = (stage_values[first], mass), product * mass[code]
    path = _codes(values)
    count = int(path.max()) + 1
    joint = totals(path, probabilities, count)[path]
    complete = math.prod(len(mass) for _, mass in factors.values()) == count
    # The relative test keeps a rare path from passing merely because it is rare.
    close = np.abs(joint - product) <= np.minimum(1e-9, 1e-6 * joint)
    return factors if complete and close.all() else {}


def _codes(values: Floats) -> Ints:
    """Equal numbers for equal rows, counting from 0."""
    seen: dict[bytes, int] = {}
    # Adding zero turns -0.0 into 0.0.
    return np.array([seen.setdefault(row.tobytes(), len(seen)) for row in values + 0.0])
