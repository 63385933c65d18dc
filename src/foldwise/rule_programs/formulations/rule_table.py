"""From the primal side's solution to the table that a policy evaluates."""

import numpy as np
from scipy import sparse

from foldwise.arrays import Ints, starts
from foldwise.policies.piecewise.table import RuleTable
from foldwise.rule_programs.cells.stack import direction_matrix
from foldwise.rule_programs.cells.tree import Tree
from foldwise.rule_programs.formulations.layout import Layout
from foldwise.rule_programs.formulations.side import Functions


def rule_table(layout: Layout, rules: Functions, decisions: int) -> RuleTable:
    """The rules of the first so many variables, in the user's units and in terms of ramps."""
    copies = int(layout.first[decisions])
    unit = layout.standard.unit[layout.variable[:copies]]
    unscaled = Functions(
        rules.constant[:copies] * unit, sparse.diags_array(unit) @ rules.slopes[:copies]
    )
    return table_of(layout.tree, layout.standard.level[:decisions], unscaled)


def table_of(tree: Tree, level: Ints, rules: Functions) -> RuleTable:
    """A table of rules for some items, such as decisions or rows, whose levels are `level`.

    `rules` has one function of the test functions for each item in each node of its level.
    """
    stack, ramps = tree.stack, int(tree.stack.ramp_first[-1])
    kind = tree.block_kind
    at = stack.mix.of(kind)
    # Column 0 of a block's mix is the constant, which goes last here.
    column = np.where(at.column > 0, stack.ramp_first[kind[at.owner]] + at.column - 1, ramps)
    mix = sparse.csr_array(
        (at.value, (starts(stack.size[kind])[at.owner] + at.row, column)),
        shape=(rules.slopes.shape[1], ramps + 1),
    )
    whole = rules.slopes @ mix
    directions = direction_matrix(stack.directions, tree.lookup.split_weights.shape[1])
    return RuleTable(
        lookup=tree.lookup,
        level=level,
        first=starts(tree.count[level])[:-1],
        constant=rules.constant + whole[:, [ramps]].toarray().ravel(),
        slopes=sparse.csr_array(whole[:, :ramps]),
        ramp_weights=directions[stack.ramp_along],
        ramp_start=stack.ramp_start,
        ramp_width=stack.ramp_width,
    )
