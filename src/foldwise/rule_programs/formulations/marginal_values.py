"""From a bound's multipliers to marginal values of the model's own rows.

The marginal value of a row is how fast the bound rises with the row's constant. Its multiplier in
the relaxation is a function of the outcome, just as a decision is, and the mean of that function is
the row's expected marginal value. A relaxation lies below the true optimum, so where it touches it,
its slopes are true ones. The policy's program would not do: it has kinks of its own.
"""

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints, highest, runs, starts, totals
from foldwise.canonical.terms import NONE, Terms
from foldwise.policies.piecewise.table import RuleTable
from foldwise.rule_programs.formulations.dual import Dual
from foldwise.rule_programs.formulations.multipliers import inequality_weights
from foldwise.rule_programs.formulations.primal import Primal
from foldwise.rule_programs.formulations.rule_table import table_of
from foldwise.rule_programs.formulations.side import Functions, Side


def marginal_values(built: Side, multipliers: Floats, rows: Terms) -> tuple[Floats, RuleTable]:
    """The marginal values of the form's `rows`: their means, and rules that give them in each
    outcome from what is known at the row's level."""
    standard, tree, stack = built.layout.standard, built.layout.tree, built.stack
    inequalities = standard.inequalities
    level = highest(rows.row, rows.levels(standard.level, standard.random_level), rows.size)
    mix, from_rows = standard.equality_mix.tocoo(), np.flatnonzero(inequalities.origin != NONE)
    # An *item* is an equality or an inequality of the standard form. A unit of the constant of
    # `row[k]` adds `factor[k]` to `item[k]`.
    item = np.append(mix.row, standard.equalities.size + from_rows)
    row = np.append(mix.col, inequalities.origin[from_rows])
    factor = np.append(mix.data, inequalities.weight[from_rows])
    item, row, factor = (part[row < rows.size] for part in (item, row, factor))
    item_level = np.append(standard.equality_level, standard.level[inequalities.variable])

    def in_node(levels: Ints, index: Ints) -> tuple[Ints, Floats]:
        """The copy of each row or item above each node, and that copy's probability."""
        above = tree.ancestor(deepest[link], node, levels[index])
        chance = np.maximum(tree.probability[tree.first[levels[index]] + above], 1e-300)
        return starts(tree.count[levels])[index] + above, chance

    # A row may be part of an equality of another level, whose multiplier is then averaged.
    deepest = np.maximum(level[row], item_level[item])
    link, node = tree.copies(deepest)
    (target, of_target), (source, of_source) = (
        in_node(level, row[link]),
        in_node(item_level, item[link]),
    )
    share = tree.probability[tree.first[deepest[link]] + node] / of_target / of_source
    found, (owner, owner_node) = _functions(built, multipliers), tree.copies(level)
    shape = len(owner), len(found.constant)
    onto = sparse.csr_array((-factor[link] * share, (target, source)), shape=shape)
    constant, slopes = onto @ found.constant, (onto @ found.slopes).tocoo()

    block, place = runs(stack.size[tree.block_kind])
    kind = tree.block_kind[block[slopes.col]]
    means = slopes.data * stack.weight[stack.first[kind] + place[slopes.col]]
    later = stack.level[kind] > level[owner[slopes.row]]
    by_copy = constant + totals(slopes.row, means, len(owner))
    mean = totals(
        owner, by_copy * tree.probability[tree.first[level[owner]] + owner_node], rows.size
    )
    known = sparse.csr_array((slopes.data * ~later, slopes.coords), shape=slopes.shape)
    rules = Functions(constant + totals(slopes.row, means * later, len(owner)), known)
    return mean, table_of(tree, level, rules)


def _functions(built: Side, multipliers: Floats) -> Functions:
    """The multiplier of each copy of each equality, and then of each inequality."""
    if isinstance(built, Dual):
        parts = built.equality_multipliers(multipliers), built.multipliers(multipliers)
        slopes = sparse.vstack([part.slopes for part in parts], format="csr")
        return Functions(np.concatenate([part.constant for part in parts]), slopes)
    # This program is a tree with nothing lifted. Its first rows are the equalities.
    assert isinstance(built, Primal)
    count, tree = len(built.layout.equality_level), built.layout.tree
    constant = np.append(multipliers[:count], inequality_weights(built, multipliers)) * built.unit
    width = int(tree.stack.size[tree.block_kind].sum())
    return Functions(constant, sparse.csr_array((len(constant), width)))
