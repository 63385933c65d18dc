"""What the primal side's multipliers say: which inequalities bind, and in which outcomes.

The multipliers of a variable's slots, divided by that of its inequality, are a point of the lifted
hull: the outcome in which the inequality binds. These are hints. No bound rests on them.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats, starts, totals
from foldwise.canonical.terms import NONE
from foldwise.rule_programs.formulations.primal import Primal

_MOST_POINTS = 256
"""Each point is a dense row, and the tree of chosen outcomes seldom has room for more."""


class Multipliers(NamedTuple):
    weights: Floats
    """For each inequality of the standard form, its multiplier over all nodes."""
    points: Floats
    """Where the weightiest inequalities bind, one a row, with NaN for values not seen by then."""
    rises: Floats
    """Each of the `points` is the mean of some outcomes. This is the mean of the positive part of
    their distance from the centre, entry by entry."""


class Leaves(NamedTuple):
    """The scenarios of an extensive form, one a row."""

    points: Floats
    weights: Floats
    """The multipliers of the inequalities on each path. Those of a node are shared evenly among the
    paths through it."""
    slopes: Floats
    """How fast the optimum rises with each random value on each path."""


def binding_multipliers(primal: Primal, multipliers: Floats) -> Multipliers:
    """The weight of each inequality, and the outcomes in which the weightiest ones bind."""
    layout, pairs, tree = primal.layout, primal.pairs, primal.layout.tree
    standard, stack = layout.standard, tree.stack
    number, copy, _ = layout.inequalities
    sign = standard.inequalities.sign[number]
    weight = inequality_weights(primal, multipliers)

    order = np.argsort(-weight * (layout.level[copy] > 0), kind="stable")[:_MOST_POINTS]
    top = order[(weight[order] > 1e-7 * weight.max(initial=0.0)) & (layout.level[copy[order]] > 0)]
    level, node = layout.level[copy[top]], copy[top] - layout.first[layout.variable[copy[top]]]
    # Each point starts at the means of the inequality's node.
    item, entry = np.nonzero(standard.random_level <= level[:, None])
    points = np.full((len(top), len(standard.random_level)), np.nan)
    above = tree.ancestor(level[item], node[item], standard.random_level[entry])
    points[item, entry] = tree.values[tree.value_first[entry] + above]

    # It then moves towards the peak of each hat, in proportion to the multiplier of that slot.
    row_pairs, linked, value = layout.links
    link, place, slot = pairs.slots(linked)
    of_slot = primal.slot_shares @ multipliers[: primal.slot_shares.shape[1]]
    of_row = of_slot[row_pairs.first[row_pairs.place[link]] + place]
    net = totals(slot, -value[link] * of_row, len(pairs.slot_pair))
    item, pair = pairs.of(copy[top])
    at = stack.retraction.of(pairs.kind[pair]).within(pairs.functions[pair])
    point_row = item[at.owner]
    mass = np.maximum(sign[top[point_row]] * net[pairs.first[pair[at.owner]] + at.column], 0.0)
    entry = stack.entries[stack.entry_first[pairs.kind[pair[at.owner]]] + at.row]
    np.add.at(points, (point_row, entry), mass * at.value / weight[top[point_row]])
    rises = np.zeros_like(points)
    np.add.at(rises, (point_row, entry), mass * np.maximum(at.value, 0.0) / weight[top[point_row]])
    return Multipliers(totals(number, weight, len(standard.inequalities.sign)), points, rises)


def leaves(primal: Primal, point: Floats, multipliers: Floats) -> Leaves:
    """What the solution of a program with no blocks says about its scenarios."""
    layout, tree, standard = primal.layout, primal.layout.tree, primal.layout.standard
    terms = standard.equalities.where(standard.equalities.random != NONE)
    term, node = tree.copies(standard.equality_level[terms.row])
    terms = terms.where(term)
    level, first_row = (
        standard.equality_level[terms.row],
        starts(tree.count[standard.equality_level]),
    )
    decided = tree.ancestor(level, node, np.append(standard.level, 0)[terms.decision])
    factor = np.append(point[primal.base], 1.0)[layout.first[terms.decision] + decided]
    copy = tree.value_first[terms.random] + tree.ancestor(
        level, node, standard.random_level[terms.random]
    )
    # The equalities are the program's first rows.
    slopes = -multipliers[first_row[terms.row] + node] * terms.value * factor

    bounded = layout.inequalities[1]
    at = tree.first[layout.level[bounded]] + bounded - layout.first[layout.variable[bounded]]
    by_node = totals(at, inequality_weights(primal, multipliers), int(tree.first[-1]))
    last, count = len(tree.count) - 1, int(tree.count[-1])
    leaf, earlier = np.divmod(np.arange(count * (last + 1)), last + 1)
    path = tree.ancestor(np.full(len(leaf), last), leaf, earlier).reshape(count, -1)
    nodes = (tree.first[: last + 1] + path)[:, 1:]
    shared = np.bincount(nodes.ravel(), minlength=len(by_node))
    copies = tree.value_first + path[:, standard.random_level]
    return Leaves(
        tree.values[copies],
        (by_node[nodes] / shared[nodes]).sum(axis=1),
        totals(copy, slopes, len(tree.values))[copies],
    )


def inequality_weights(primal: Primal, multipliers: Floats, cost: Floats | None = None) -> Floats:
    """The multiplier of each copy of each inequality, under the program's own costs or others."""
    number, copy, _ = primal.layout.inequalities
    inequalities = primal.layout.standard.inequalities
    reduced = (primal.program.cost if cost is None else cost) - multipliers @ primal.program.matrix
    weight = np.maximum(inequalities.sign[number] * reduced[primal.base[copy]], 0.0)
    weight *= ~inequalities.moving[number]
    written, rows = primal.inequality_rows
    weight[written] = multipliers[rows]
    return weight
