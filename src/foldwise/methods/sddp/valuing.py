"""One stage of a backward pass, for the upper bound: proven costs of some states.

The solves are first listed as calls, so that other work can run beside them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints, Sparse, distinct
from foldwise.canonical.stage import Stage
from foldwise.methods.sddp import tasks
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.crew import Call, batches
from foldwise.methods.sddp.hull import Points, Proofs

_NOISE = 1e-10
"""A state this near 0 is tried as 0, since it is often a rounded border that would just fail."""
_LEAST_BATCH = 150
"""Programs with a hull have few rows, and are much quicker to solve in large batches."""


class Valuing:
    """Proven costs of some states of one stage, or with `ray` of some directions."""

    def __init__(
        self,
        chain: Chain,
        level: int,
        states: Floats,
        wanted: Bools | None = None,
        *,
        ray: bool = False,
        corner: bool = False,
    ) -> None:
        """`wanted` says for each node which of the states to value there. By default all are."""
        self._chain, self._level, self._ray, self._corner = chain, level, ray, corner
        self._outcomes = outcomes = chain.outcomes[level]
        (joined, chosen), layer, self._listing = chain.upper(level), outcomes.layer, outcomes.upper
        if ray:
            joined, (xi, probability, _) = homogeneous(joined), outcomes.product.upper
            if not len(joined.in_rows):  # Only mean prices matter to a fixed direction.
                self._listing = outcomes.listing(probability[None] @ xi, np.ones(1))
        self.states = np.where(np.abs(states) < _NOISE, 0.0, states)
        self.proven: Bools = np.zeros((len(layer.arriving), len(states)), dtype=bool)
        """Whether each node has a proven way into the next hull from each state."""
        self.slopes: Floats | None = None
        """The mean slope of the value at each outcome of the independent sources."""
        self.wanted = ~self.proven if wanted is None else wanted
        self._feasible = np.zeros((len(states), len(self._listing.xi)), dtype=bool)
        state, outcome = np.nonzero((self.wanted.T @ layer.possible)[:, self._listing.state])
        target, hull = layer.target[self._listing.state[outcome]], chain.to_go[level + 1].hull
        width, nodes = len(chain.stages[level].program.cost), np.flatnonzero(hull.has_points)
        self.calls: list[Call] = []
        self._parts: list[tuple[Ints, Ints]] = []
        for node in np.intersect1d(nodes, target).tolist():
            stage, own = joined.at(node), np.flatnonzero(target == node)
            columns = chosen[hull.points.node[chosen] == node]
            for part in batches(len(own), _LEAST_BATCH * len(nodes) ** 2):
                rows, cases = state[own[part]], outcome[own[part]]
                work = tasks.work_of(stage, len(part) + tasks.BUILDING * (len(nodes) > 1))
                given = stage, width, self.states[rows], self._listing.xi[cases]
                self.calls.append(Call(tasks.value, (*given, ray), work))
                self._parts.append((rows * self._feasible.shape[1] + cases, columns))

    def run(self) -> "Valuing":
        self.finish(self._chain.crew.run(self.calls))
        return self

    def failed(self, node: int, row: int) -> Ints:
        """The upper bound's outcomes after a node in which a state has no way into the hull."""
        possible = self._outcomes.layer.possible[node, self._listing.state]
        return np.flatnonzero(possible & ~self._feasible[row])

    def finish(self, answers: Sequence[tasks.Valued]) -> None:
        if not answers:
            return
        chain, layer, grid = self._chain, self._outcomes.layer, self._outcomes.grid
        to_go, later = chain.to_go[self._level : self._level + 2]
        feasible, own, gross, weights, slopes = zip(*answers, strict=True)
        pairs = np.concatenate([pairs for pairs, _ in self._parts])
        self._feasible.flat[pairs] = np.concatenate(feasible)
        whole = self._feasible.reshape(len(self.states), len(layer.target), -1).all(axis=2)
        self.proven = self.wanted & ~(layer.possible @ ~whole.T)
        count = len(self._listing.xi) // self._outcomes.situations
        proof, outcome = pairs // count, pairs % len(self._listing.xi)
        solves = np.flatnonzero(whole.ravel()[proof // len(grid.nodes)])
        # An outcome whose probability has underflowed still needs its points to stay feasible.
        within = np.maximum(self._listing.within[outcome[solves]], 1e-200)
        shape = whole.size * len(grid.nodes), len(pairs)
        mean = sparse.csr_array((within, (proof[solves], solves)), shape=shape)
        on_hull = [
            sparse.csr_array((w.data, columns[w.indices], w.indptr), (w.shape[0], len(later.hull)))
            for w, (_, columns) in zip(weights, self._parts, strict=True)
        ]
        moves = sparse.csr_array(mean @ sparse.vstack(on_hull, format="csr"))
        proofs = Proofs(mean @ np.vstack(own), mean @ np.concatenate(gross), moves)
        later.hull = later.hull.noted(moves.indices, chain.paths)
        to_go.hull = to_go.hull.updated(
            self._points(), proofs, later.hull, chain.paths, ray=self._ray, corner=self._corner
        )
        if len(solves):
            odds = np.outer(layer.probability, grid.probability).ravel() + 1e-300
            share = odds[outcome[solves] // count]
            by_outcome = sparse.csr_array(
                (share, (outcome[solves] % count, solves)), (count, shape[1])
            )
            self.slopes = by_outcome @ np.vstack(slopes) / by_outcome.sum(axis=1)[:, None]

    def _points(self) -> Points:
        """One for each anchor of each proven pair of a state and a node."""
        layer, grid = self._outcomes.layer, self._outcomes.grid
        row, node = np.nonzero(self.proven.T)
        line, state = np.nonzero(layer.transition[node])
        size = len(layer.target)
        onto = sparse.csr_array(
            (layer.transition[node[line], state], (line, row[line] * size + state)),
            shape=(len(row), len(self.states) * size),
        )
        mixes: tuple[Sparse, ...] = (onto,)
        if grid.axes or len(grid.anchors) > 1:
            mixes = tuple(
                sparse.kron(onto, sparse.csr_array(own), format="csr") for own in grid.cells
            )
        count = len(grid.anchors)
        where, anchors = np.repeat(self.states[row], count, 0), np.tile(grid.anchors, (len(row), 1))
        return Points(where, np.repeat(node, count), anchors, mixes)


def by_node(pairs: Sequence[tuple[int, Floats]], nodes: int) -> tuple[Floats, Bools]:
    """The distinct states of some pairs of a node and a state, and which ones each node has."""
    states = np.array([state for _, state in pairs])
    first, row = distinct(states)
    wanted = np.zeros((nodes, len(first)), dtype=bool)
    wanted[[node for node, _ in pairs], row] = True
    return states[first], wanted


def homogeneous(stage: Stage) -> Stage:
    """The stage with every finite bound at 0, whose solutions may be added to the stage's own."""
    program = stage.program
    bounds: dict[str, Any] = {
        name: np.where(np.isfinite(side := getattr(program, name)), 0.0, side)
        for name in ("row_lower", "row_upper", "lower", "upper")
    }
    shift = stage.shift.where(stage.shift.decision >= 0)
    return replace(stage, program=replace(program, **bounds), shift=shift)
