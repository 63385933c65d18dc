"""What the primal side's multipliers say: which inequalities bind, and in which outcomes.

The multipliers of a variable's slots, divided by that of its inequality, are a point of the lifted
hull: the outcome in which the inequality binds. These are hints. No bound rests on them.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats, totals
from foldwise.formulations.primal import Primal

_MOST_POINTS = 256
"""Each point is a dense row, and the tree of chosen outcomes seldom has room for more."""


class Multipliers(NamedTuple):
    weights: Floats
    """For each inequality of the standard form, its multiplier over all nodes."""
    points: Floats
    """Where the weightiest inequalities bind, one a row, with NaN for values not seen by then."""


def binding_multipliers(primal: Primal, multipliers: Floats) -> Multipliers:
    layout, pairs, tree = primal.layout, primal.pairs, primal.layout.tree
    standard, stack = layout.standard, tree.stack
    number, copy, _ = layout.inequalities
    sign = standard.inequalities.sign[number]
    reduced = primal.program.cost - multipliers @ primal.program.matrix
    weight = (
        np.maximum(sign * reduced[primal.base[copy]], 0.0) * ~standard.inequalities.moving[number]
    )
    written, rows = primal.inequality_rows
    weight[written] = multipliers[rows]

    order = np.argsort(-weight * (layout.level[copy] > 0), kind="stable")[:_MOST_POINTS]
    top = order[(weight[order] > 1e-7 * weight.max(initial=0.0)) & (layout.level[copy[order]] > 0)]
    level, node = layout.level[copy[top]], copy[top] - layout.first[layout.variable[copy[top]]]
    item, entry = np.nonzero(standard.random_level <= level[:, None])
    points = np.full((len(top), len(standard.random_level)), np.nan)
    above = tree.ancestor(level[item], node[item], standard.random_level[entry])
    points[item, entry] = tree.values[tree.value_first[entry] + above]

    row_pairs, linked, value = layout.links
    link, place, slot = pairs.slots(linked)
    of_slot = primal.slot_shares @ multipliers[: primal.slot_shares.shape[1]]
    of_row = of_slot[row_pairs.first[row_pairs.place[link]] + place]
    net = totals(slot, -value[link] * of_row, len(pairs.slot_pair))
    item, pair = pairs.of(copy[top])
    at = stack.retraction.of(pairs.kind[pair]).within(pairs.functions[pair])
    own = item[at.owner]
    mass = np.maximum(sign[top[own]] * net[pairs.first[pair[at.owner]] + at.column], 0.0)
    entry = stack.entries[stack.entry_first[pairs.kind[pair[at.owner]]] + at.row]
    np.add.at(points, (own, entry), mass * at.value / weight[top[own]])
    return Multipliers(totals(number, weight, len(standard.inequalities.sign)), points)
