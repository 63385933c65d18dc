"""Recovering random values from the observables `y = M xi + offset` that were seen.

Each level's entries are solved from that level's observables, with the earlier entries known. This
is forward substitution: it is as stable as the autoregression behind M, and an entry that is found
is never revised. Clipping comes afterwards, so that one wild shock leaves the others alone.

The values of a multiplicative process are first divided by their forecasts, which leaves y linear.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints, Sparse, highest
from foldwise.canonical.observables import Observables
from foldwise.errors import OutcomeError
from foldwise.policies.observations.faults import Faults, number, tolerance
from foldwise.policies.observations.seen import Seen
from foldwise.policies.observations.support import Support


class Recovery:
    """The equations for the rows that were seen."""

    def __init__(
        self, support: Support, observables: Observables, seen: Seen, *, strict: bool = True
    ) -> None:
        """Unless it is `strict`, observables that disagree are fitted by least squares."""
        self._strict = strict
        self.support, self.names, self.single = support, observables.names, seen.single
        self.y = np.empty((seen.rows, observables.names.size), order="F")
        seen.fill(self.y, support.size)
        self._forecast = np.broadcast_to(1.0, self.y.shape)
        self._multiplicative = np.zeros(observables.names.size, dtype=bool)
        if observables.forecasts is not None:
            xi = np.empty((seen.rows, support.size))
            seen.fill(xi, 0)
            np.copyto(xi, support.low, where=np.isnan(xi) & (support.level == 0))
            self._forecast = observables.forecasts.along(observables.linear(xi), self.y)
            self._multiplicative = observables.forecasts.applies
            self._refuse_negative()
            self.y /= self._forecast
        self.width, self._level = support.high - support.low, support.level
        self._loose = (
            np.zeros(support.size, dtype=bool)
            if strict
            else _latest_constants(support, observables)
        )
        if self._loose.any():
            self.width = np.where(self._loose, 1.0, self.width)
            steps = np.unique(support.stage[self.width > 0])
            self._level = np.searchsorted(steps, support.stage, "right") * (self.width > 0)
        # Constants join the offset, since they need not be given.
        self.offset = observables.offset + observables.matrix @ (support.low * (self.width == 0))
        self.matrix = sparse.csr_array(observables.matrix.multiply(self.width > 0))
        self.matrix.eliminate_zeros()
        middle = self.matrix @ (support.low + self.width / 2) + self.offset
        radius = abs(self.matrix) @ self.width / 2
        self.low, self.high = middle - radius, middle + radius
        self.slack = tolerance(self.low, self.high)
        self.slack += 1e-14 * (abs(self.matrix) @ np.abs(support.low))

    def run(self, xi: Floats) -> None:
        """Replace each NaN in `xi` that the observables determine."""
        terms = self.matrix.tocoo()
        level = highest(terms.row, self._level[terms.col], len(self.offset))
        unseen = np.isnan(xi)
        values = np.asfortranarray(np.nan_to_num(xi))
        whole, left = np.ones(len(xi), dtype=bool), np.zeros(len(xi), dtype=bool)
        for now in range(self._level.max(initial=0) + 1):
            equations = np.flatnonzero(level == now)
            entries = np.flatnonzero((self._level == now) & (self.width > 0))
            left[self._surplus(unseen, np.flatnonzero(~whole), equations, entries)] = True
            self._solve(values, unseen, np.flatnonzero(whole), equations, entries)
            for entry in entries[self._loose[entries]].tolist():
                values[unseen[:, entry], entry], unseen[:, entry] = self.support.low[entry], False
            whole &= ~unseen[:, entries].any(axis=1)
        # Past a hole in the history, surplus equations may still fill it, or contradict each other.
        every = np.arange(len(level)), np.flatnonzero(self.width)
        self._solve(values, unseen, np.flatnonzero(left), *every)
        np.copyto(xi, values, where=~unseen)

    def check_ranges(self, faults: Faults) -> None:
        """Note observables that no outcome could give, whether or not they determine anything."""
        off = (self.y < self.low - self.slack) | (self.y > self.high + self.slack)

        def explain(row: int) -> str:
            index = int(off[row].argmax())
            linear = self.y[row, index], self.low[index], self.high[index]
            value, low, high = (number(each * self._forecast[row, index]) for each in linear)
            return f"{self.names.label(index)} = {value} lies outside its range [{low}, {high}]"

        faults.note(np.flatnonzero(off.any(axis=1)), np.zeros(0, dtype=np.int64), explain)

    def _refuse_negative(self) -> None:
        for row, index in np.argwhere((self.y < 0) & self._multiplicative)[:1].tolist():
            where = "" if self.single else f" in row {row + 1}"
            raise OutcomeError(
                f"{self.names.label(index)} = {number(self.y[row, index])}{where} is negative, "
                "which a multiplicative process never is. Correct it, or give 0."
            )

    def _solve(
        self, values: Floats, unseen: Bools, rows: Ints, equations: Ints, entries: Ints
    ) -> None:
        """Solve for the unseen `entries`, which hold 0 in `values`, in some rows."""
        for group, used, wanted in self._groups(unseen, rows, equations, entries):
            matrix = self.matrix[used]
            # Gathering rows costs a copy, which pays only when they are few.
            few = 8 * len(group) < len(values)
            known = (matrix @ values[group].T).T if few else (matrix @ values.T).T[group]
            block = matrix[:, wanted]
            target = self.y[np.ix_(group, used)] - self.offset[used] - known
            found, determined = _least_squares(block, target, self.width[wanted])
            self._agree(target - found @ block.T, group, used)
            place = np.ix_(group, wanted[determined])
            values[place], unseen[place] = found[:, determined], False

    def _surplus(self, unseen: Bools, rows: Ints, equations: Ints, entries: Ints) -> Ints:
        """The rows whose equations say more than it takes to solve for the unseen `entries`."""
        found = [rows[:0]]
        for group, used, wanted in self._groups(unseen, rows, equations, entries):
            block = self.matrix[used][:, wanted].toarray() * self.width[wanted]
            if len(wanted) < len(used) or np.linalg.matrix_rank(block) < len(used):
                found.append(group)
        return np.concatenate(found)

    def _groups(
        self, unseen: Bools, rows: Ints, equations: Ints, entries: Ints
    ) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Rows that are alike, the equations given in them, and the unseen entries in those."""
        given = ~np.isnan(self.y[np.ix_(rows, equations)])
        if given.any():
            for alike in _alike(np.hstack([given, unseen[np.ix_(rows, entries)]])):
                group, used = rows[alike], equations[given[alike[0]]]
                if len(used):
                    wanted = entries[unseen[group[0], entries]]
                    yield group, used, np.intersect1d(wanted, self.matrix[used].indices)

    def _agree(self, residual: Floats, rows: Ints, equations: Ints) -> None:
        y = self.y[np.ix_(rows, equations)]
        excess = np.abs(residual) - self.slack[equations] - 1e-12 * np.abs(y)
        if self._strict and (excess > 0).any():
            row = int((excess > 0).any(axis=1).argmax())
            column = int(excess[row].argmax())
            where = "" if self.single else f" in row {rows[row] + 1}"
            forecast = self._forecast[rows[row], equations[column]]
            given, miss = forecast * y[row, column], forecast * residual[row, column]
            raise OutcomeError(
                f"{self.names.label(equations[column])} = {number(given)}{where} "
                f"contradicts the other values given, which put it near {number(given - miss)}. "
                "Correct it, leave out the values that repeat each other, or pass repair=True to "
                "take the values that fit all of them best."
            )


def _latest_constants(support: Support, observables: Observables) -> Bools:
    """The constants that are the only new term of some observable, as a dry month's shock is.

    If that observable turns out otherwise, then so has the constant.
    """
    terms = observables.matrix.tocoo()
    stage = support.stage[terms.col]
    latest = stage == highest(terms.row, stage, terms.shape[0])[terms.row]
    alone = latest & (np.bincount(terms.row[latest], minlength=terms.shape[0]) == 1)[terms.row]
    return np.isin(np.arange(support.size), terms.col[alone]) & (support.level == 0)


def _alike(patterns: Bools) -> Iterator[Ints]:
    """The groups of equal rows."""
    if (patterns == patterns[0]).all():
        yield np.arange(len(patterns))
        return
    packed = np.ascontiguousarray(np.packbits(patterns, axis=1))
    keys = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
    order = np.argsort(keys, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def _least_squares(block: Sparse, target: Floats, width: Floats) -> tuple[Floats, Bools]:
    """An x with `block @ x` nearest each row of `target`, and which of its entries are unique."""
    if np.diff(block.indptr).max() <= 1:
        found = (target @ block) / block.power(2).sum(axis=0)
        return found, np.ones(len(width), dtype=bool)
    dense = block.toarray() * width
    length = np.linalg.norm(dense, axis=1)
    length[length == 0] = 1.0
    left, singular, right = np.linalg.svd(
        dense / length[:, None], full_matrices=len(dense) < len(width)
    )
    rank = int((singular > 1e-11 * singular[0]).sum())
    found = ((target / length) @ left[:, :rank] / singular[:rank]) @ right[:rank] * width
    return found, np.linalg.norm(right[rank:], axis=0) < 1e-9
