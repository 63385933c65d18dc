"""One stage of a backward pass: new cuts and new points at some states.

Each class first lists its solves as calls, so that both sides can run at once, and then takes in
their answers.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats
from foldwise.canonical.stage import Stage
from foldwise.methods.sddp import tasks
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.crew import Call, batches
from foldwise.methods.sddp.cuts import Multipliers, plane, shared_planes
from foldwise.methods.sddp.hull import Proofs

_LEAST_SOLVED, _SHARE_SOLVED = 5, 0.06
"""For a cut, so many outcomes are solved at each state. The rest borrow stored multipliers."""
_SHARE_IN_ALL = 0.35
"""Over all the states of a pass, at least this share of the outcomes is solved."""
_NOISE = 1e-10
"""A state this near 0 is tried as 0, since it is often a rounded border that would just fail."""
_LEAST_CUT_BATCH, _LEAST_POINT_BATCH = 30, 150
"""Programs with a hull have few rows, and are much quicker to solve in large batches."""


def solved_for_cut(chain: Chain, level: int, states: int) -> int:
    """How many outcomes are solved at each of so many states."""
    count = len(chain.outcomes[level].lower.xi)
    if len(chain.stages[level].prices.value):
        return count  # Multipliers hold only for their own prices.
    # With no other states there is little to borrow, and the first stage's cuts count most.
    alone = level == 1 or states == 1 or chain.to_go[level].stored is None
    share = max(_SHARE_SOLVED, (1.0 if alone else _SHARE_IN_ALL) / max(states, 1))
    return min(count, max(_LEAST_SOLVED, round(count * share)))


class Cutting:
    """Cuts at some states of one stage."""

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
        self._chain, self._level, self._atoms = chain, level, chain.outcomes[level].lower
        self._states = states if len(chain.to_go[level + 1].cuts) else states[:0]
        self.slopes: Floats | None = None
        """With random prices: the mean slope of the value at each outcome."""
        count, solved = len(self._atoms.xi), solved_for_cut(chain, level, len(states))
        spots = np.arange(solved) + rng.random((len(self._states), 1))
        outcome = (spots * (count / solved)).astype(np.int64).clip(0, count - 1).ravel()
        state, stage = np.repeat(self._states, solved, axis=0), chain.lower(level)
        xi = self._atoms.xi[outcome]
        if solved < count and taken is not None and len(state):
            # Their multipliers carry what the next stage has just learnt. Each state's solves stay
            # together, for the sake of warm starts.
            pairs = np.vstack([np.hstack([state, xi]), taken])
            same = np.unique(pairs[:, : stage.incoming], axis=0, return_inverse=True)[1].ravel()
            state, xi = np.hsplit(pairs[np.argsort(same, kind="stable")], [stage.incoming])
        self.calls = [
            Call(tasks.bound, (stage, state[part], xi[part]), tasks.work_of(stage, len(part)))
            for part in batches(len(xi), _LEAST_CUT_BATCH * side_by_side**2)
        ]

    def finish(self, answers: Sequence[tasks.Bounded]) -> None:
        if not answers:
            return
        stage, to_go = self._chain.stages[self._level], self._chain.to_go[self._level]
        atoms, states = self._atoms, self._states
        parts = zip(*(answer.multipliers for answer in answers), strict=True)
        found = Multipliers(*map(np.concatenate, parts))
        proven = np.isfinite(found.constants)
        if len(stage.prices.value):
            whole = proven.reshape(len(states), -1).all(axis=1)
            rows = np.arange(len(proven)).reshape(len(states), -1)[whole]
            planes = np.array(
                [plane(stage, found.take(r), atoms.xi, atoms.probability) for r in rows]
            )
            states, slopes = states[whole], np.vstack([answer.slopes for answer in answers])
            self.slopes = slopes[rows].mean(axis=0) if len(rows) else None
        else:
            distinct = np.unique(np.column_stack(found)[proven], axis=0)
            stored = Multipliers(distinct[:, 0], distinct[:, 1:])
            stored = stored if to_go.stored is None else stored.joined(to_go.stored)
            if not len(stored.constants):
                return
            planes, to_go.stored = shared_planes(stage, stored, states, atoms)
        if len(states):
            to_go.cuts = to_go.cuts.added(states, planes)


class Valuing:
    """Proven costs of some states of one stage, or with `ray` of some directions."""

    def __init__(
        self, chain: Chain, level: int, states: Floats, *, ray: bool = False, corner: bool = False
    ) -> None:
        self._chain, self._level, self._ray, self._corner = chain, level, ray, corner
        stage, self._chosen = chain.upper(level)
        self.xi, self._probability, _ = chain.outcomes[level].upper
        if ray:
            stage = homogeneous(stage)
            if (stage.shift.random < 0).all():  # Only mean prices matter to a fixed direction.
                self.xi, self._probability = self._probability[None] @ self.xi, np.ones(1)
        self.states = np.where(np.abs(states) < _NOISE, 0.0, states)
        self.feasible: Bools = np.zeros((len(states), len(self.xi)), dtype=bool)
        """Whether each state has a proven way into the next hull, in each outcome of `xi`."""
        self.slopes: Floats | None = None
        """The mean slope of the value at each outcome."""
        hull = chain.to_go[level + 1].hull
        state, outcome = np.divmod(np.arange(self.feasible.size * hull.has_points), len(self.xi))
        width = len(chain.stages[level].program.cost)
        self.calls = [
            Call(
                tasks.value,
                (stage, width, self.states[state[part]], self.xi[outcome[part]]),
                tasks.work_of(stage, len(part)),
            )
            for part in batches(len(state), _LEAST_POINT_BATCH)
        ]

    def run(self) -> "Valuing":
        self.finish(self._chain.crew.run(self.calls))
        return self

    def finish(self, answers: Sequence[tasks.Valued]) -> None:
        if not answers:
            return
        chain, shape = self._chain, self.feasible.shape
        to_go, later = chain.to_go[self._level : self._level + 2]
        feasible, own, gross, weights, slopes = zip(*answers, strict=True)
        self.feasible = np.concatenate(feasible).reshape(shape)
        proven = np.flatnonzero(self.feasible.all(axis=1))
        # An outcome whose probability has underflowed still needs its points to stay feasible.
        probability = np.maximum(self._probability, 1e-200)
        pairs = (proven[:, None] * shape[1] + np.arange(shape[1])).ravel()
        mean = sparse.csr_array(
            (np.tile(probability, len(proven)), pairs, np.arange(len(proven) + 1) * shape[1]),
            shape=(len(proven), self.feasible.size),
        )
        moves = sparse.csr_array(mean @ sparse.vstack(weights, format="csr"))
        columns = self._chosen[moves.indices]
        proofs = Proofs(
            self.states[proven],
            mean @ np.concatenate(own),
            mean @ np.concatenate(gross),
            sparse.csr_array((moves.data, columns, moves.indptr), (len(proven), len(later.hull))),
        )
        later.hull = later.hull.noted(columns, chain.paths)
        to_go.hull = to_go.hull.updated(
            proofs, later.hull, chain.paths, ray=self._ray, corner=self._corner
        )
        if len(proven):
            self.slopes = np.vstack(slopes).reshape(*shape, self.xi.shape[1])[proven].mean(axis=0)


def homogeneous(stage: Stage) -> Stage:
    """The stage with every finite bound at 0, whose solutions may be added to the stage's own."""
    program = stage.program
    bounds: dict[str, Any] = {
        name: np.where(np.isfinite(side := getattr(program, name)), 0.0, side)
        for name in ("row_lower", "row_upper", "lower", "upper")
    }
    shift = stage.shift.where(stage.shift.decision >= 0)
    return replace(stage, program=replace(program, **bounds), shift=shift)
