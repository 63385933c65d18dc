"""A block: random entries that are lifted together, independent of all other entries."""

from dataclasses import dataclass

from foldwise.arrays import Bools, Floats, Ints, Sparse
from foldwise.canonical.directions import Direction


@dataclass(frozen=True, eq=False)
class Ramps:
    """The pieces `clip(direction - start, 0, width)` that rules are made of."""

    directions: tuple[Direction, ...]
    along: Ints
    """Each ramp's place in `directions`. The ramps of a direction are adjacent and in order."""
    start: Floats
    width: Floats


@dataclass(frozen=True, eq=False)
class Tie:
    """An entry's part in the faces of a set, which tie the set's entries together.

    The faces say that `w @ terms`, summed over the blocks of the set, is at most `room`.
    """

    source: int
    terms: Floats
    """(J, faces)"""
    room: Floats
    counts_unseen: bool
    """Whether the entry must be allowed for even by a variable that does not see it. If not,
    `terms` is nowhere negative and has a row of zeros, so the entry can stay at that node and leave
    all the room to the others."""


@dataclass(frozen=True, eq=False)
class Block:
    """The J *test functions* w of a block, under its distribution conditioned on a cell.

    They are the hats of every direction, and the slanted faces of the support or the cell. Each
    is nonnegative on the support, is at most 1 there, and has a positive mean. Together they span
    the rules: the constant, the block's entries, and every kink. They are sorted by level, and
    they may be linearly dependent, which `dependencies` records.
    """

    entries: Ints
    mass: float
    """The probability of the cell, as far as it concerns these entries."""
    mean: Floats
    """The conditional mean of each entry. An entry that the cell fixes has exactly its value."""
    level: Ints
    """(J,) the level at which each test function is known."""
    weight: Floats
    """(J,) E[w_j]."""
    centres: Floats
    """(J, entries) E[w_j (xi - mean)] / E[w_j]."""
    retraction: Sparse
    """(J, entries) with xi - mean = w @ retraction. No entry uses a later level's function."""
    dependencies: Sparse
    """(J, g) with w @ dependencies = (1, 0, ..., 0) on the support: the constant, then a basis
    of the linear dependencies. Columns are sorted by the last level that they use, and those up
    to a level span all dependencies among the functions up to that level."""
    basis: Bools
    """(J,) J - g functions that are a basis with the constant, up to every level as well."""
    ramps: Ramps
    mix: Sparse
    """(1 + ramps, J) with w = (1, ramps) @ mix. No function uses a later level's ramp."""
    vertices: Sparse | None
    """(V, J) the test functions at the vertices of the exact lifted hull. None means that the
    hull is the outer approximation (w >= 0 and the dependencies), which is exact for a simplex."""
    gram: Sparse | None
    """(J, J) E[w w^T]. None where it is costly and was not asked for."""
    tie: Tie | None = None
    """For an entry of a set with no probabilities, the faces that join it to the others."""

    @property
    def size(self) -> int:
        """J. It is 1 if the cell fixes every entry."""
        return len(self.weight)
