"""The faces of sets with no probabilities, in the primal program.

A slack s is nonnegative on `{x in a box : terms(x) <= room}` if, for some multipliers m >= 0,

    s(x) + m @ (terms(x) - room) >= 0    on the whole box.

By the duality of linear programs, nothing is lost where s is linear in the hats. The left side is
still a sum over entries, so each entry's depth d now covers `sign V + terms @ m` at its nodes, and
the inequality gives up `m @ room` beside the depths.
"""

import numpy as np

from foldwise.arrays import Floats, Ints, runs, starts
from foldwise.rule_programs.formulations.assembly import PAIR, Assembly
from foldwise.rule_programs.formulations.layout import Layout
from foldwise.rule_programs.formulations.side import tier_at


def add_ties(
    assembly: Assembly, layout: Layout, side: Ints, kind: Ints, top: Ints
) -> list[tuple[Ints, Ints, Floats]]:
    """Add the faces' multipliers to the rows that define some depths.

    Each depth is given by its `side`, the `kind` of its block, and `top`, the first of its rows. A
    side is twice the number of a variable's copy, plus 1 for its upper bounds.

    Returns the terms to subtract from the inequalities of each side: the side, a column and its
    factor.
    """
    stack = layout.tree.stack
    tied, sources = stack.faces[kind] > 0, int(stack.tie_source.max()) + 1
    side, kind, top = side[tied], kind[tied], top[tied]
    # Each combination of a side and a set, here called a guard, gets one multiplier for each face.
    keys, example, guard = np.unique(
        side * sources + stack.tie_source[kind], return_index=True, return_inverse=True
    )
    guarded, source = np.divmod(keys, sources)
    faces = stack.faces[kind[example]]
    tiers = np.repeat(tier_at(layout.level[guarded // 2]), faces)
    multipliers, first = assembly.columns(len(tiers), tiers, 0.0), starts(faces)

    # An entry that the variable does not see still moves the faces, so it needs a depth too.
    counts_unseen = np.flatnonzero(stack.counts_unseen)
    counts_unseen = counts_unseen[np.argsort(stack.tie_source[counts_unseen], kind="stable")]
    count = np.bincount(stack.tie_source[counts_unseen], minlength=sources)
    owner, place = runs(count[source])
    other = counts_unseen[starts(count)[source[owner]] + place]
    unseen = ~np.isin(owner * len(stack.size) + other, guard * len(stack.size) + kind)
    owner, other = owner[unseen], other[unseen]
    depths, height = assembly.columns(len(other), PAIR), stack.size[other]
    rows = assembly.rows(int(height.sum()), PAIR, equal=False)
    assembly.add(rows, np.repeat(depths, height), 1.0)

    guard, top = np.append(guard, owner), np.append(top, rows[starts(height)[:-1]])
    at = stack.tie_terms.of(np.append(kind, other))
    assembly.add(top[at.owner] + at.row, multipliers[first[guard[at.owner]] + at.column], at.value)
    at = stack.tie_room.of(kind[example])
    return [
        (guarded[at.owner], multipliers[first[at.owner] + at.column], at.value),
        (guarded[owner], depths, np.ones(len(depths))),
    ]
