"""What every kind of policy provides, and the structure that some kinds add.

An evaluator turns points into decisions. A *point* is the flat vector of random values, followed
by one outcome number for each source (0 unless the source is finite). Reading the user's values,
checking them against the support, rounding integers and naming the results are all done outside it.

A new kind of policy implements `Evaluator` and adds its reader to `policies/readers.py`. Without
`HasRules`, pictures show its values with no folds or cell borders. Without `HasPeaks`, its worst
outcome comes from trying every outcome, or from a search where they are too many. Without
`CanReplan`, a repair optimises what is left on a scenario tree.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints, Sparse
from foldwise.canonical.directions import Direction
from foldwise.canonical.names import Named, Names
from foldwise.canonical.space import Space
from foldwise.canonical.terms import Terms
from foldwise.policies.observations.support import Support


@dataclass(frozen=True, eq=False)
class Frame:
    """What an evaluator's numbers refer to.

    `names`, `stage` and `integer` describe the model's decisions, hidden ones included.
    """

    names: Names
    stage: Ints
    integer: Bools
    support: Support

    @cached_property
    def level(self) -> Ints:
        """The last level that each decision waits for."""
        return self.support.level_at(self.stage)


@dataclass(frozen=True, eq=False)
class Stored:
    """An evaluator's part of a policy file. Its reader gets each array back by name."""

    version: int
    kind: str
    """With `version`, this picks the reader."""
    header: Mapping[str, object] = field(default_factory=dict)
    """Plain JSON values."""
    ints: Mapping[str, ArrayLike] = field(default_factory=dict)
    floats: Mapping[str, ArrayLike] = field(default_factory=dict)
    matrices: Mapping[str, Sparse] = field(default_factory=dict)


def tidy(matrix: Sparse) -> Sparse:
    """A copy with sorted columns, which fixes the order of every sum and the saved bytes."""
    matrix = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


class Evaluator(Protocol):
    """The numbers of a policy. It must pickle, and must not need the model."""

    def evaluate(self, points: Floats, levels: Ints) -> Floats:
        """A new (points, decisions) array, in the model's order and units.

        Every point lies in the support. Row r has been seen up to `levels[r]`: its later random
        values are placeholders, and its later decisions may hold anything. A decision depends only
        on its own row, and only on the values up to its own level.
        """

    def effort(self, level: int) -> float:
        """Roughly the seconds that one outcome takes, up to a level.

        It comes from sizes and never from a clock, so that a report is the same on every run.
        """

    def describe(self, frame: Frame, decision: Named) -> str:
        """How an array of decisions, or one entry, is decided, in the user's names."""

    def facts(self) -> dict[str, str]:
        """Rows for the policy's print-out. An empty value is left out."""

    def counts(self) -> dict[str, int]:
        """Sizes for `foldwise info --json`."""

    def stored(self) -> Stored:
        """What `Policy.save` writes beside the frame."""


class Kink(NamedTuple):
    """A rule's slope along a direction changes by `bend` where that direction's value is `at`."""

    along: Direction
    at: float
    bend: float


class Rule(Protocol):
    """One entry of a decision, as a function of the point.

    It is continuous within each *region*, and regions are convex. A *cell* is a group of regions
    that differ only in the outcomes of finite sources.
    """

    @property
    def effort(self) -> float:
        """Roughly the seconds that one value takes."""

    def values(self, points: Floats) -> Floats:
        """The value at each point, before any rounding. Every point lies in the support."""

    def regions(self, points: Floats) -> Ints:
        """The region of each point, from 0 up. Points may lie anywhere within the ranges."""

    def cells(self, regions: Ints) -> Ints:
        """The cell of each region. A negative number stays negative."""

    def kinks(self, region: int) -> Iterator[Kink]:
        """The known kinks of the rule that holds in a region. Some may lie outside it."""


@runtime_checkable
class HasRules(Protocol):
    """An evaluator that knows the regions and kinks of each decision."""

    def rule(self, frame: Frame, index: int) -> Rule:
        """The rule of one flat decision."""


@runtime_checkable
class HasPeaks(Protocol):
    """An evaluator that can maximise a loss over the outcomes exactly."""

    def peaks(self, space: Space, loss: Terms) -> Iterator[Floats]:
        """Chunks of outcomes, one a row, among which one maximises the one-row `loss`."""


class Replanner(Protocol):
    """Some paths, level after level. `paths` picks among them, and `xi` has their real values."""

    def best(self, level: int, paths: Ints, xi: Floats) -> tuple[Floats, Ints, Floats]:
        """The level's best decisions, or NaN; the model's rows of the level; and for each of those
        the cost's slope in its constant."""

    def advance(self, level: int, paths: Ints, x: Floats, xi: Floats) -> None:
        """Go on from these decisions of the level."""


@runtime_checkable
class CanReplan(Protocol):
    """An evaluator that can decide afresh once a path has left its plan."""

    def replanner(self, count: int) -> Replanner | None:
        """So many new paths."""

    def with_cuts(self, cut_policy: Any, second: bool) -> Evaluator:
        """With the cuts that this takes. They come `second` to its own programs, or first."""
