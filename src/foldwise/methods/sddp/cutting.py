"""One stage of a backward pass, for the lower bound: new cuts at some states.

The solves are first listed as calls, so that other work can run beside them.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints, Sparse, row_totals, starts
from foldwise.methods.sddp import tasks
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.crew import Call, batches
from foldwise.methods.sddp.cuts import Multipliers, Place, mean_planes
from foldwise.methods.sddp.ledger import stacked
from foldwise.methods.sddp.stored import Stored

_LEAST_SOLVED, _SHARE_SOLVED = 3, 0.02
"""For a cut, so many outcomes of each group are solved at each state. The rest borrow stored
multipliers."""
_SHARE_IN_ALL = 0.2
"""Over all the states of a pass, at least this share of the outcomes is solved."""
_LEAST_BATCH = 12
"""So many solves take longer than loading their program and sending it to a worker."""


def solved_for_cut(chain: Chain, level: int, states: int) -> int:
    """How many outcomes of each group are solved at each of so many states."""
    outcomes = chain.outcomes[level]
    count = round(outcomes.count(upper=False)) // outcomes.groups
    # With no other states there is little to borrow, and the first stage's cuts count most.
    alone = level == 1 or states == 1 or chain.to_go[level].stored is None
    share = max(_SHARE_SOLVED, (1.0 if alone else _SHARE_IN_ALL) / max(states, 1))
    return min(count, max(_LEAST_SOLVED, round(count * share)))


class Cutting:
    """Cuts at some states of one stage, for every node and every anchor."""

    def __init__(
        self,
        chain: Chain,
        level: int,
        states: Floats,
        taken: Floats | None,
        rng: np.random.Generator,
        side_by_side: int = 1,
    ) -> None:
        """`taken` holds the pairs of a state and an outcome that the forward pass took.

        Where several stages are solved `side_by_side`, each needs fewer batches.
        """
        self._chain, self._level, self._states = chain, level, states
        self._outcomes = outcomes = chain.outcomes[level]
        self.slopes: Floats | None = None
        """With random prices: the value's mean slope at each outcome of the independent sources."""
        self.price_errors = [np.zeros(len(axis) - 1) for axis in outcomes.grid.axes]
        self.gain, self.improved = 0.0, states[:0]
        """By how much the cuts rose, summed over the states; and the states at which they did."""
        listing, groups = outcomes.lower, outcomes.groups
        count, solved = len(listing.xi) // groups, solved_for_cut(chain, level, len(states))
        spots = np.arange(solved) + rng.random((len(states), groups, 1))
        picks = (spots * (count / solved)).astype(np.int64).clip(0, count - 1)
        outcome = (picks + count * np.arange(groups)[:, None]).ravel()
        state, xi = np.repeat(states, groups * solved, axis=0), listing.xi[outcome]
        if groups == 1 and solved < count and taken is not None and len(state):
            # Their multipliers carry what the next stage has just learnt. Each state's solves stay
            # together, for the sake of warm starts.
            pairs, size = np.vstack([np.hstack([state, xi]), taken]), states.shape[1]
            same = np.unique(pairs[:, :size], axis=0, return_inverse=True)[1].ravel()
            state, xi = np.hsplit(pairs[np.argsort(same, kind="stable")], [size])
            outcome = np.zeros(len(xi), dtype=np.int64)
        target, joined = outcomes.layer.target[listing.state[outcome]], chain.lower(level)
        self.calls: list[Call] = []
        self._groups: list[Ints] = []
        self._columns: list[Ints] = []
        nodes = np.flatnonzero(chain.to_go[level + 1].cuts.present).tolist()
        for node in nodes:
            stage, own = joined.at(node), np.flatnonzero(target == node)
            for part in batches(len(own), _LEAST_BATCH * (side_by_side * len(nodes)) ** 2):
                work = tasks.work_of(stage, len(part) + tasks.BUILDING * (len(nodes) > 1))
                self.calls.append(Call(tasks.bound, (stage, state[own[part]], xi[own[part]]), work))
                self._groups.append(outcome[own[part]] // count)
                self._columns.append(chain.record_columns(level, node))

    def finish(self, answers: Sequence[tasks.Bounded]) -> None:
        if not answers:
            return
        stage, to_go = self._chain.stages[self._level], self._chain.to_go[self._level]
        outcomes, group = self._outcomes, np.concatenate(self._groups)
        parts = zip(*(answer.multipliers for answer in answers), strict=True)
        found = Multipliers(*map(np.concatenate, parts))
        records = [
            sparse.csr_array(
                (rows.data, columns[rows.indices], rows.indptr), (rows.shape[0], columns.max() + 1)
            )
            for (_, _, rows), columns in zip(answers, self._columns, strict=True)
        ]
        stored = Stored.of(outcomes, group, found, stacked(records)).joined(to_go.stored)
        if not len(stored.group):
            return
        if outcomes.product.groups > 1:
            self._note_slopes(group, np.vstack([answer.slopes for answer in answers]))
        best, heights = map(
            np.array, zip(*(stored.best(stage, state) for state in self._states), strict=True)
        )
        # An outcome with no multipliers leaves every node that may lead to it without a cut.
        lacking = (best[0] < 0).reshape(len(outcomes.given), -1).any(axis=1)
        ready = ~(outcomes.layer.possible @ lacking)
        xi = outcomes.lower.xi
        planes = [
            mean_planes(stage, stored.multipliers.take(b), xi, outcomes.weights) for b in best
        ]
        to_go.cuts = to_go.cuts.added(self._gaining(np.array(planes), ready))
        to_go.ledger.add(self._records(stored, best))
        to_go.stored = stored.trimmed(np.unique(best))
        if outcomes.grid.axes and not lacking.any():
            values = outcomes.by_situation(heights.mean(axis=0)[:, None])[:, :, 0]
            self.price_errors = outcomes.grid.errors(outcomes.layer.probability @ values)

    def _gaining(
        self, planes: Floats, ready: Bools
    ) -> Iterator[tuple[Place, Floats, Floats, Ints]]:
        """The planes of each place, while their gain is added up."""
        cuts, states = self._chain.to_go[self._level].cuts, self._states
        layer, grid = self._outcomes.layer, self._outcomes.grid
        planes = planes.reshape(len(states), len(ready), len(grid.anchors), -1)
        values = np.einsum("snak,sk->nas", planes, np.column_stack([states, np.ones(len(states))]))
        gains, first = np.zeros(len(states)), self._chain.to_go[self._level].ledger.size
        numbers = first + np.arange(values.size).reshape(planes.shape[:3])
        for node in np.flatnonzero(ready).tolist():
            for anchor, price in enumerate(grid.anchors.tolist()):
                place = node, tuple(price)
                if place in cuts.sets:
                    rise = np.maximum(values[node, anchor] - cuts.values(place, states), 0.0)
                    gains += layer.arriving[node] * grid.arriving[anchor] * rise
                elif not cuts.present[node]:
                    gains += np.inf
                yield place, states, planes[:, node, anchor], numbers[:, node, anchor]
        self.gain = float(gains.sum())
        self.improved = states[gains > 1e-12 * np.abs(values).max(axis=(0, 1))]

    def _records(self, stored: Stored, best: Ints) -> Sparse:
        """The record of each plane. Those of the planes that were not kept are left empty."""
        to_go, weights = self._chain.to_go[self._level], self._outcomes.weights
        first, count = to_go.ledger.size, weights.shape[0] * len(best)
        numbers = [own.numbers[-len(best) :] for own in to_go.cuts.sets.values()]
        kept = np.isin(first + np.arange(count), np.concatenate([best[0, :0], *numbers]))
        sizes = np.tile(np.diff(weights.indptr), len(best))
        used = np.repeat(kept, sizes)
        entries = np.tile(weights.data, len(best))[used], best[:, weights.indices].ravel()[used]
        shape = count, len(stored.group)
        return sparse.csr_array((*entries, starts(sizes * kept)), shape) @ stored.records

    def _note_slopes(self, group: Ints, slopes: Floats) -> None:
        outcomes, count = self._outcomes, self._outcomes.product.groups
        odds = np.outer(outcomes.layer.probability, outcomes.grid.probability).ravel()
        weights = odds[group // count] + 1e-300
        sums = row_totals(np.vstack([slopes.T * weights, weights]), group % count, count)
        means = sums[:-1] / np.maximum(sums[-1], 1e-300)
        self.slopes = np.repeat(means.T, len(outcomes.product.lower.xi) // count, axis=0)
