"""Many blocks in a few flat arrays, so that no program builder loops over blocks."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from foldwise import deadline
from foldwise.arrays import Bools, Floats, Ints, Sparse, highest, runs, starts
from foldwise.canonical.directions import Direction
from foldwise.rule_programs.cells.coordinates import best_basis, outside_basis, pruned
from foldwise.rule_programs.lifting.block import Block


class Entries(NamedTuple):
    """Matrix entries that were copied for a list of owners. Rows count from each owner's first."""

    owner: Ints
    row: Ints
    column: Ints
    value: Floats

    def within(self, columns: Ints) -> "Entries":
        """Only the entries in each owner's first so many columns."""
        keep = self.column < columns[self.owner]
        return Entries(*(part[keep] for part in self))  # type: ignore[arg-type]


class Pile:
    """One sparse matrix for each distinct block (each *kind*), stored one below the other.

    Callers pass a list of items, the *owners*, and get a copy of the wanted matrix's entries for
    each.
    """

    def __init__(self, matrices: Iterable[Sparse]) -> None:
        parts = [
            m.tocsr() if sparse.issparse(m) else _compressed(m) for m in deadline.watched(matrices)
        ]
        self.height = np.array([len(part.indptr) - 1 for part in parts], dtype=np.int64)
        self.first = starts(self.height)
        self._pointer = starts(_joined([np.diff(part.indptr) for part in parts], np.int64))
        self._row = np.repeat(np.arange(self.first[-1]), np.diff(self._pointer))
        self._column = _joined([part.indices for part in parts], np.int64)
        self._value = _joined([part.data for part in parts], np.float64)

    def rows(self, first: Ints, count: Ints | int = 1) -> Entries:
        """For each owner, `count` rows of the pile from row `first` on."""
        begin = self._pointer[first]
        owner, place = runs(self._pointer[first + count] - begin)
        at = begin[owner] + place
        return Entries(owner, self._row[at] - first[owner], self._column[at], self._value[at])

    def of(self, kind: Ints, count: Ints | None = None) -> Entries:
        """For each owner, the matrix of its kind, or the first `count` rows of that."""
        return self.rows(self.first[kind], self.height[kind] if count is None else count)


class _Compressed(NamedTuple):
    indptr: Ints
    indices: Ints
    data: Floats


def _compressed(matrix: Floats) -> _Compressed:
    """The arrays of a dense matrix in CSR form, at a tenth of SciPy's cost for a small one."""
    if isinstance(matrix, _Compressed):
        return matrix
    row, column = np.nonzero(matrix)
    return _Compressed(
        np.searchsorted(row, np.arange(len(matrix) + 1)), column, matrix[row, column]
    )


def _joined(parts: Sequence[np.ndarray], dtype: type) -> np.ndarray:
    return np.concatenate([np.zeros(0, dtype=dtype), *parts]).astype(dtype, copy=False)


class Stack:
    """The distinct blocks of a tree, called *kinds*. See `Block` for the meaning of each array.

    Kinds over the same entries form a *group*. Test functions are numbered through all kinds,
    from `first[kind]` on, and so are the kinds' entries, from `entry_first[kind]` on.
    """

    def __init__(self, blocks: Sequence[Block], levels: int) -> None:
        self._levels, blocks = levels, [pruned(block) for block in deadline.watched(blocks)]
        self.size = np.array([block.size for block in blocks], dtype=np.int64)
        self.first = starts(self.size)
        self.weight: Floats = _joined([block.weight for block in blocks], np.float64)
        bases = [best_basis(block) for block in deadline.watched(blocks)]
        self.basis: Bools = _joined(bases, np.bool_)
        self.coordinates = Pile(map(_coordinates, blocks, bases))
        """Each test function as a sum of the constant (column 0) and basis functions (1 + j)."""
        self.exact = np.array([block.vertices is not None for block in blocks], dtype=bool)
        self.dependencies = Pile([block.dependencies for block in blocks])
        self.vertices = Pile(
            [np.zeros((0, 0)) if b.vertices is None else b.vertices for b in blocks]
        )
        self.retraction = Pile(block.retraction.T for block in blocks)
        self.centres = Pile([block.centres.T for block in blocks])
        self.entry_first = self.centres.first
        self.entries: Ints = _joined([block.entries for block in blocks], np.int64)
        self.gram = Pile([np.zeros((0, 0)) if b.gram is None else b.gram for b in blocks])

        ties, none = [block.tie for block in blocks], np.zeros((0, 0))
        self.tie_source = np.array([tie.source if tie else -1 for tie in ties], dtype=np.int64)
        self.counts_unseen = np.array([bool(tie and tie.counts_unseen) for tie in ties], dtype=bool)
        self.faces = np.array([len(tie.room) if tie else 0 for tie in ties], dtype=np.int64)
        if not self.faces.any():
            ties = []
        self.tie_terms = Pile([tie.terms if tie else none for tie in ties])
        self.tie_room = Pile([tie.room[None] if tie else none for tie in ties])

        numbers: dict[tuple[int, ...], int] = {}
        keys = (tuple(block.entries.tolist()) for block in blocks)
        self.group = np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=int)
        self.groups = list(numbers)

        function_level = _joined([block.level for block in blocks], np.int64)
        self.level: Ints = function_level[self.first[:-1]]
        self.group_level: Ints = highest(self.group, self.level, len(self.groups))
        self._function_keys = runs(self.size)[0] * levels + function_level
        dependency_count = np.array(
            [block.dependencies.shape[1] for block in blocks], dtype=np.int64
        )
        self._dependency_first = starts(dependency_count)
        dependencies = self.dependencies.of(np.arange(len(blocks)))
        dependency_level = highest(
            self._dependency_first[dependencies.owner] + dependencies.column,
            function_level[self.first[dependencies.owner] + dependencies.row],
            int(dependency_count.sum()),
        )
        self._dependency_keys = runs(dependency_count)[0] * levels + dependency_level

        self.mix = Pile(block.mix.T for block in blocks)
        self.ramp_first = starts(np.array([len(b.ramps.start) for b in blocks], dtype=np.int64))
        self.ramp_start: Floats = _joined([block.ramps.start for block in blocks], np.float64)
        self.ramp_width: Floats = _joined([block.ramps.width for block in blocks], np.float64)
        known: dict[Direction, int] = {}
        along = [
            np.array([known.setdefault(d, len(known)) for d in b.ramps.directions])[b.ramps.along]
            for b in deadline.watched(blocks)
        ]
        self.ramp_along: Ints = _joined(along, np.int64)
        self.directions = list(known)

    def covariance(self, kind: int) -> Floats:
        """The covariance matrix of the test functions of a kind whose `gram` is known."""
        weight = self.weight[self.first[kind] : self.first[kind + 1]]
        gram, covariance = self.gram.of(np.array([kind])), -np.outer(weight, weight)
        covariance[gram.row, gram.column] += gram.value
        return covariance

    def functions_known(self, kind: Ints, level: Ints) -> Ints:
        """How many of each kind's test functions are known at a level."""
        keys = kind * self._levels + level
        return np.searchsorted(self._function_keys, keys, side="right") - self.first[kind]

    def dependencies_known(self, kind: Ints, level: Ints) -> Ints:
        """How many of each kind's dependencies hold among the functions known at a level."""
        keys = kind * self._levels + level
        return (
            np.searchsorted(self._dependency_keys, keys, side="right")
            - self._dependency_first[kind]
        )


def _coordinates(block: Block, basis: Bools) -> _Compressed:
    """One block's matrix for `Stack.coordinates`."""
    in_basis, solved = np.flatnonzero(basis), outside_basis(block, basis)
    rest, column = np.nonzero(solved)
    row = np.concatenate([in_basis, np.flatnonzero(~basis)[rest]])
    order = np.argsort(row, kind="stable")
    return _Compressed(
        np.searchsorted(row[order], np.arange(block.size + 1)),
        np.concatenate([1 + in_basis, np.append(0, 1 + in_basis)[column]])[order],
        np.concatenate([np.ones(len(in_basis)), solved[rest, column]])[order],
    )


def direction_matrix(directions: Sequence[Direction], width: int) -> Sparse:
    """The directions as the rows of a matrix."""
    return sparse.csr_array(
        (
            _joined([np.array(direction.weights) for direction in directions], np.float64),
            _joined([np.array(direction.entries) for direction in directions], np.int64),
            starts(np.array([len(direction.entries) for direction in directions], dtype=np.int64)),
        ),
        shape=(len(directions), width),
    )
