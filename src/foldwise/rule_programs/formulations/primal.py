"""The primal side: the best policy within the rules. Its value is an upper bound.

Each variable is v = v0 + sum over blocks b of V_b @ w_b, in the blocks' test functions.

    equalities    A v + (random terms) = 0, for the constant and for each basis function
    inequalities  sign V_b + dependencies_b @ d_b >= 0                   for each block,
                  sign v0 - sum_b d_b[0] + margin >= 0

`dependencies @ d` is the constant function d[0], so that is how far the block can pull the variable
towards its bound. With an exact hull that inequality is written at each vertex instead.

For one of a variable's two sides d is not needed: if V_b has that sign throughout, v0 is already
the extreme value. So v >= 0 costs no rows at all, only V >= 0.

The entries of a set with no probabilities are blocks of their own. `ties.py` adds the set's faces.
"""

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints, Sparse, starts
from foldwise.rule_programs.formulations.assembly import BLOCK, PAIR
from foldwise.rule_programs.formulations.side import Functions, Side, numbered, tier_at
from foldwise.rule_programs.formulations.ties import add_ties


class Primal(Side):
    """The policy's program, and the way from its solution back to rules."""

    inequality_rows: tuple[Ints, Ints]
    """The copies of inequalities that are rows rather than bounds, and their rows."""
    slot_row: Ints
    """The row of each slot of each equality, or -1 for a function outside the basis."""
    slot_shares: Sparse
    """What each slot of each equality adds to each row."""

    def _build(self) -> None:
        layout, pairs, standard = self.layout, self.pairs, self.layout.standard
        number, copy, _ = layout.inequalities
        sign = standard.inequalities.sign[number]
        bounded = np.zeros((len(layout.variable), 2), dtype=bool)
        bounded[copy, (sign < 0).astype(int)] = True
        # A pair is *anchored* at a bound of its variable if its slopes are given the sign that
        # leads away from that bound: 1 for the lower, -1 for the upper, and 0 for neither.
        anchor = np.where(bounded[:, 0], 1.0, np.where(bounded[:, 1], -1.0, 0.0))[pairs.copy]
        anchor[(self.stack.exact | (self.stack.faces > 0))[pairs.kind]] = 0.0

        # Any other bound needs a *depth* d, which is how far the block can pull the variable
        # towards it. A bound that is `pulled` so becomes a row, and no longer bounds the column.
        pair, side = np.nonzero(bounded[pairs.copy] & (anchor[:, None] != [1.0, -1.0]))
        pulled = np.zeros_like(bounded)
        pulled[pairs.copy[pair], side] = True
        lower, upper = (bound[layout.variable] for bound in standard.bounds)
        self.base = self.assembly.columns(
            len(layout.variable),
            tier_at(layout.level),
            np.where(pulled[:, 0], -np.inf, lower),
            np.where(pulled[:, 1], np.inf, upper),
            integer=standard.integer[layout.variable],
        )
        slot_sign = anchor[pairs.slot_pair]
        needed = (slot_sign != 0) | self.stack.basis[pairs.slot_function]
        self.slot_column = numbered(
            needed,
            self.assembly.columns(
                int(needed.sum()),
                PAIR,
                np.where(slot_sign[needed] > 0, 0.0, -np.inf),
                np.where(slot_sign[needed] < 0, 0.0, np.inf),
            ),
        )
        self._add_equalities()
        depth, top = self._add_depths(pair, np.where(side, -1.0, 1.0), anchor[pair] != 0)
        sides = 2 * pairs.copy[pair] + side
        pulls = [(sides, depth, np.ones(len(pair)))]
        if self.stack.faces.any():
            pulls += add_ties(self.assembly, layout, sides, pairs.kind[pair], top)

        side_of_inequality = 2 * copy + (sign < 0)
        chosen = np.flatnonzero(
            standard.inequalities.moving[number] | pulled.ravel()[side_of_inequality]
        )
        rows = self.assembly.rows(len(chosen), tier_at(layout.level[copy[chosen]]), equal=False)
        self.assembly.add(rows, self.base[copy[chosen]], sign[chosen])
        self._add_margins(rows, chosen)
        self.inequality_rows = chosen, rows
        sides, column, value = (np.concatenate(part) for part in zip(*pulls, strict=True))
        by_side = sparse.csr_array(
            (value, (sides, np.arange(len(sides)))), shape=(bounded.size, len(sides))
        )
        entries = by_side[side_of_inequality[chosen]].tocoo()
        self.assembly.add(rows[entries.row], column[entries.col], -entries.data)

    def _add_equalities(self) -> None:
        """Require each equality of the constant, and of the coefficient of each basis function."""
        pairs, (rows, pair, value) = self.pairs, self.layout.links
        base_rows = self._add_base_equalities()
        basis = self.stack.basis[rows.slot_function]
        slot_row = self.slot_row = numbered(
            basis, self.assembly.rows(int(basis.sum()), BLOCK, equal=True)
        )
        at = self.stack.coordinates.of(rows.kind, rows.functions).within(rows.functions + 1)
        first = rows.first[at.owner]
        row = np.where(
            at.column > 0, slot_row[first + at.column - 1], base_rows[rows.copy[at.owner]]
        )
        shape = (len(basis), len(base_rows) + int(basis.sum()))
        self.slot_shares = sparse.csr_array((at.value, (first + at.row, row)), shape=shape)

        link, place, slot = pairs.slots(pair)
        kept = self.slot_column[slot] >= 0
        lifted = (
            (rows.first[rows.place[link]] + place)[kept],
            self.slot_column[slot[kept]],
            value[link[kept]],
        )
        for row_slot, column, factor in (lifted, self._deviations(self.stack.retraction)):
            entries = self.slot_shares[row_slot].tocoo()
            self.assembly.add(entries.col, column[entries.row], factor[entries.row] * entries.data)

    def _add_depths(self, pair: Ints, sign: Floats, anchored: np.ndarray) -> tuple[Ints, Ints]:
        """For each pair, a column d with `sign * V @ w + d >= 0` throughout the block's hull,
        and the first of the rows that say so."""
        pairs, stack = self.pairs, self.stack
        kind, exact = pairs.kind[pair], stack.exact[pairs.kind[pair]]
        width = np.where(exact, 1, pairs.dependencies[pair])
        height = np.where(exact, stack.vertices.height[kind], pairs.functions[pair])
        left, top = starts(width), starts(height)
        lower = np.full(left[-1], -np.inf)
        lower[left[:-1][anchored]] = 0.0
        columns = self.assembly.columns(int(left[-1]), PAIR, lower)
        rows = self.assembly.rows(int(top[-1]), PAIR, equal=False)

        outer = np.flatnonzero(~exact)
        owner, place, slot = pairs.slots(pair[outer])
        self._add_slots(rows[top[outer[owner]] + place], slot, sign[outer[owner]])
        at = stack.dependencies.of(kind[outer], height[outer]).within(width[outer])
        pair_place = outer[at.owner]
        self.assembly.add(
            rows[top[pair_place] + at.row], columns[left[pair_place] + at.column], at.value
        )

        at = stack.vertices.of(kind).within(pairs.functions[pair])
        slot = pairs.first[pair[at.owner]] + at.column
        self._add_slots(rows[top[at.owner] + at.row], slot, sign[at.owner] * at.value)
        at_vertex = np.repeat(exact, height)
        self.assembly.add(rows[at_vertex], np.repeat(columns[left[:-1]], height)[at_vertex], 1.0)
        return columns[left[:-1]], rows[top[:-1]]

    def _add_mean(self, row: Ints, copy: Ints, value: Floats) -> None:
        self.assembly.add(row, self.base[copy], value)
        term, pair = self.pairs.of(copy)
        owner, _, slot = self.pairs.slots(pair)
        weight = self.stack.weight[self.pairs.slot_function[slot]]
        self._add_slots(row[term[owner]], slot, value[term[owner]] * weight)

    def _add_covariance(self, row: Ints, pair: Ints, entry: Ints, value: Floats) -> None:
        # Cov(w_j, xi) = E[w_j] * centre_j.
        at = self.stack.centres.rows(entry).within(self.pairs.functions[pair])
        slot = self.pairs.first[pair[at.owner]] + at.column
        weight = self.stack.weight[self.pairs.slot_function[slot]]
        self._add_slots(row[at.owner], slot, value[at.owner] * at.value * weight)

    def _variance_factor(self, kind: int) -> Floats:
        _, deviation, values, vectors = self._correlations(kind)
        return np.sqrt(values)[:, None] * vectors.T * deviation

    def rules(self, point: Floats) -> Functions:
        """Each copy of each variable, as a function."""
        slot = np.flatnonzero(np.append(point, 0.0)[self.slot_column])
        copy = self.pairs.copy[self.pairs.slot_pair[slot]]
        return self._functions(point[self.base], copy, slot, point[self.slot_column[slot]])

    def slacks(self, rules: Functions) -> Functions:
        """The slack of each copy of each inequality, as a function."""
        number, copy, margin = self.layout.inequalities
        sign = self.layout.standard.inequalities.sign[number]
        slopes: Sparse = sparse.diags_array(sign) @ rules.slopes[copy]
        constant = sign * rules.constant[copy] + margin @ np.append(rules.constant, 1.0)
        return Functions(constant, slopes)
