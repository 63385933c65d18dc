"""The lifting as users inspect it: one vector for all blocks, in their own names."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from foldwise.arrays import Floats, Ints, Sparse, starts
from foldwise.canonical.names import Names
from foldwise.canonical.observables import Observables
from foldwise.canonical.space import Space
from foldwise.errors import OutcomeError, UnsupportedError
from foldwise.policies import display
from foldwise.policies.observations.faults import Faults, assignment, listing
from foldwise.policies.observations.observables import Recovery
from foldwise.policies.observations.seen import Seen
from foldwise.policies.observations.support import Support
from foldwise.policies.piecewise import formulas
from foldwise.rule_programs.lifting.block import Block
from foldwise.rule_programs.lifting.evaluate import function_values
from foldwise.rule_programs.lifting.lifter import Lifter
from foldwise.size_limits import limits


class Hull(NamedTuple):
    """A polytope that holds every lifted outcome."""

    W: Floats
    h: Floats
    """`W @ lifted >= h` is the outer approximation. Two rows hold the leading entry at 1."""
    vertices: tuple[tuple[Ints, Floats], ...]
    """For each block that uses its tighter, exact hull: its places in the lifted vector, and its
    vertices there, one a row."""


class Lifting:
    """The map from random values to the vector in which decision rules are linear.

    The vector is a 1 and then hat functions, ordered by stage. They are linearly independent on
    the support. Get one from `model.lifting(...)` or `result.lifting`.

    >>> import foldwise as fw
    >>> model = fw.Model("newsvendor")
    >>> demand = model.random("demand", fw.Uniform(80, 120), stage=2)
    >>> model.minimize(demand)
    >>> lifting = model.lifting(breakpoints=1)
    >>> lifting.labels
    ('1', 'hat(demand at 100)', 'hat(demand at 120)')
    >>> lifting.lift({"demand": 105.0})
    array([1.  , 0.75, 0.25])
    >>> lifting.retract([1, 0.75, 0.25])
    array([105.])
    """

    def __init__(
        self, space: Space, blocks: Sequence[Block], observables: Observables | None = None
    ) -> None:
        self._space, self._blocks = space, [block for block in blocks if block.size > 1]
        self._observables = observables or Observables(Names(), None, np.zeros(0))
        self._support = Support.of(space, np.zeros(len(space.sources), dtype=bool))
        levels = [block.level[block.basis] for block in self._blocks]
        level = np.concatenate([[0], *levels]).astype(np.int64)
        order = np.argsort(level, kind="stable")
        self._level = level[order]
        ends = starts(np.array([1, *map(len, levels)]))
        self._places = np.split(np.argsort(order), ends[1:-1])[1:]

    @property
    def size(self) -> int:
        """The length of the lifted vector."""
        return len(self._level)

    @property
    def stage(self) -> Ints:
        """The stage from which each lifted entry is known."""
        return np.append(1, self._space.stages)[self._level]

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """What each lifted entry is. `hat(v at z)` is 1 where v = z, and 0 at v's other nodes."""
        labels = np.full(self.size, "1", dtype=object)
        for block, places in zip(self._blocks, self._places, strict=True):
            labels[places] = self._labels(block)
        return tuple(labels)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the random entries, in the order of a flat outcome."""
        return tuple(map(self._space.names.label, range(self._space.size)))

    def lift(self, values: Mapping[str, ArrayLike] | ArrayLike) -> Floats:
        """The lifted vector of a dict by name, as `decide` takes, or of a flat outcome.

        A leading axis gives many at once. From the first stage not seen in full, entries are NaN.

        Returns:
            An array whose last axis has the length `size`.

        Raises:
            OutcomeError: The values are malformed or lie outside the support.
        """
        xi, known, single = self._read(values)
        lifted = np.ones((len(xi), self.size))
        for block, places in zip(self._blocks, self._places, strict=True):
            lifted[:, places] = function_values(block, self._space, xi)[:, block.basis]
        lifted[self._level > known[:, None]] = np.nan
        return lifted[0] if single else lifted

    def retract(self, lifted: ArrayLike, *, named: bool = False) -> Floats | dict[str, Floats]:
        """The flat outcome behind a lifted vector, or with `named` a dict by name.

        This map is linear, and it undoes `lift`.

        Returns:
            An array whose last axis runs over `inputs`, or a dict of arrays.

        Raises:
            OutcomeError: The last axis of `lifted` does not have the length `size`.
        """
        vectors = _vectors(lifted, self.size, "The lifted vector", "Pass what lift returns.")
        rows = np.atleast_2d(vectors)
        xi = rows[:, :1] * self._space.mean
        for block, places, spread in zip(self._blocks, self._places, self._spreads, strict=True):
            back = spread @ block.retraction
            xi[:, block.entries] = rows[:, :1] * block.mean + rows[:, [0, *places]] @ back
        xi = xi.reshape(*vectors.shape[:-1], self._space.size)
        if not named:
            return xi
        return {
            name: xi[..., array.span].reshape(xi.shape[:-1] + array.shape)[()]
            for name, array in self._space.names.visible.items()
        }

    @property
    def mean(self) -> Floats:
        """The mean of the lifted vector."""
        mean = np.ones(self.size)
        for block, places in zip(self._blocks, self._places, strict=True):
            mean[places] = block.weight[block.basis]
        return mean

    @property
    def second_moment(self) -> Floats:
        """The matrix E[lifted lifted^T].

        Raises:
            UnsupportedError: Long folds overlap, so that it is too costly to compute exactly.
            LimitError: It has more entries than `fw.limits` allows.
        """
        return self._second_moment.copy()

    @cached_property
    def _second_moment(self) -> Floats:
        self._check_dense(self.size, "The second moment")
        moment = np.outer(self.mean, self.mean)
        for block, places in zip(self._blocks, self._places, strict=True):
            basis = np.flatnonzero(block.basis)
            moment[np.ix_(places, places)] = self._gram(block)[basis][:, basis].toarray()
        return moment

    @property
    def hull(self) -> Hull:
        """The inequalities `hull.W @ lifted >= hull.h`, and `hull.vertices` where they are used."""
        first = 2 + starts(np.array([block.size for block in self._blocks]))
        self._check_dense(first[-1], "The hull")
        matrix, bound, vertices = np.zeros((first[-1], self.size)), np.zeros(first[-1]), []
        matrix[:2, 0] = bound[:2] = 1.0, -1.0
        for k, (block, places) in enumerate(zip(self._blocks, self._places, strict=True)):
            matrix[first[k] : first[k + 1], [0, *places]] = self._spreads[k].T.toarray()
            if block.vertices is not None:
                vertices.append((places.copy(), block.vertices.toarray()[:, block.basis]))
        return Hull(matrix, bound, tuple(vertices))

    @cached_property
    def _spreads(self) -> list[Sparse]:
        """For each block, the matrix that gives all test functions from 1 and the basis."""
        from scipy.sparse.linalg import spsolve

        spreads = []
        for block in self._blocks:
            basis, rest = np.flatnonzero(block.basis), np.flatnonzero(~block.basis)
            # With D the dependencies, w[rest] @ D[rest] = (1, 0, ..., 0) - w[basis] @ D[basis].
            known = sparse.vstack([sparse.eye_array(1, len(rest)), -block.dependencies[basis]])
            solved = spsolve(block.dependencies[rest].T.tocsc(), known.T.toarray()).reshape(
                len(rest), -1
            )
            of_basis = sparse.eye_array(len(basis), 1 + len(basis), k=1)
            stacked = sparse.csr_array(sparse.vstack([of_basis, sparse.csr_array(solved)]))
            spreads.append(stacked[np.argsort(np.append(basis, rest))].T.tocsr())
        return spreads

    def _read(self, values: Any) -> tuple[Floats, Ints, bool]:
        """Support points, the last level seen in each, and whether there was no leading axis."""
        support = self._support
        if hasattr(values, "items"):
            seen = Seen.read(values, support.names, self._observables.names)
            points, single = support.blank(seen.rows), seen.single
            seen.fill(points[:, : support.size], 0)
            if seen.holds(support.size):
                Recovery(support, self._observables, seen).run(points[:, : support.size])
        else:
            remedy = "Give the values in the order of lifting.inputs, or a dict by name."
            flat = _vectors(values, support.size, "The outcome", remedy)
            points, single = support.blank(len(np.atleast_2d(flat))), flat.ndim == 1
            points[:, : support.size] = flat
        faults = Faults(len(points))
        known = support.fit(points, faults)
        if faults.complaint:
            where = "" if single else f" in row {faults.row + 1}"
            raise OutcomeError(f"{faults.complaint}{where}. Lift only outcomes of the support.")
        return points[:, : support.size], known, single

    def _gram(self, block: Block) -> Sparse:
        if block.gram is not None:
            return block.gram
        ramps = block.ramps
        knots = {
            direction: tuple(ramps.start[ramps.along == k][1:].tolist())
            for k, direction in enumerate(ramps.directions)
        }
        sources = np.unique(self._space.source_of[block.entries]).tolist()
        again = Lifter(self._space, max_vertices=0, gram=True).blocks(sources, knots)[0]
        if again.ramps.directions != ramps.directions or again.size != block.size:
            raise UnsupportedError(
                "The second moment of this lifting is out of reach. Use shorter folds."
            )
        return again.gram

    def _labels(self, block: Block) -> list[str]:
        if len(block.entries) > 1 and block.dependencies.shape[1] == 1:
            outcomes = (block.mean + block.retraction.toarray())[block.basis]
            return [f"[{assignment(self._space.names, block.entries, row)}]" for row in outcomes]
        ramps = block.ramps
        names = [formulas.text(direction, self._support) for direction in ramps.directions]
        rising = block.mix[1:].argmax(axis=0).ravel()[block.basis]
        peaks = ramps.start + ramps.width
        peaks[np.abs(peaks) < 1e-12 * ramps.width] = 0.0
        return [f"hat({names[ramps.along[k]]} at {formulas.short(peaks[k])})" for k in rising]

    def _check_dense(self, rows: int, what: str) -> None:
        size = float(rows) * self.size
        limits.check("nonzeros", size, f"{what} of this lifting", "Ask for fewer breakpoints.")

    def _facts(self) -> tuple[str, dict[str, str]]:
        directions = [d for block in self._blocks for d in block.ramps.directions]
        folds = [formulas.text(d, self._support) for d in directions if len(d.entries) > 1]
        exact = sum(block.vertices is not None for block in self._blocks)
        return f"Lifting from dimension {self._space.size} to {self.size}", {
            "random values": listing(list(self._space.names.visible)) or "none",
            "folds and faces": listing(folds, 4) or "none",
            "blocks": f"{len(self._blocks)}, of which {exact} list the vertices of their hull",
        }

    def __repr__(self) -> str:
        return display.as_text(*self._facts())

    def _repr_html_(self) -> str:
        return display.as_html(*self._facts())


def _vectors(given: Any, size: int, what: str, remedy: str) -> Floats:
    try:
        array = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        raise OutcomeError(f"{what} is not an array of numbers. {remedy}") from None
    if array.ndim > 2 or array.shape[-1] != size:
        raise OutcomeError(
            f"{what} has shape {array.shape}, not ({size},) or (n, {size}). {remedy}"
        )
    return array
