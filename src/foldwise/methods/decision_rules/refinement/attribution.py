"""Where the gap sits.

The gap is the sum over inequalities of E[slack * multiplier], with the policy's slack and the dual
side's multiplier. Both are nonnegative sums of one function per block. The product is positive
only because the two vary in the wrong places, so each inequality's part is charged to the blocks
that they vary with.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints, Sparse, highest, runs, starts, totals
from foldwise.rule_programs.cells.stack import Entries
from foldwise.rule_programs.cells.tree import Tree
from foldwise.rule_programs.formulations.side import Functions

_UNSEEN = 0.3
"""Where no loss can be measured, a breakpoint is guessed to close this share of a block's gap. It
is well below 1, so that measured losses come first."""


@dataclass(frozen=True, eq=False)
class Attribution:
    """The gap, split in several ways. Blocks, and their ramps and entries, are in tree order."""

    by_inequality: Floats
    """For each copy of an inequality."""
    by_block: Floats
    by_ramp: Floats
    """For each ramp, the gap that is due to the rules being straight over it. A breakpoint inside
    the ramp could close that part."""
    variation: Floats
    """For each block, the gap weighted by the block's share in each function's variance."""
    loadings: Sparse
    """(functions, entries) sqrt(gap) * Cov(function, entry) / (the function's deviation)."""


class _Moments:
    """The moments of all test functions of a tree, as block-diagonal matrices."""

    def __init__(self, tree: Tree) -> None:
        stack, kind = tree.stack, tree.block_kind
        self.first = starts(stack.size[kind])
        self.block, place = runs(stack.size[kind])
        size = len(place)
        self.weight = stack.weight[stack.first[kind[self.block]] + place]
        self.member = sparse.csr_array(
            (np.ones(size), (np.arange(size), self.block)), shape=(size, len(kind))
        )
        self.mean = sparse.diags_array(self.weight) @ self.member
        self.gram = self._diagonal(stack.gram.of(kind), self.first)
        centres = self._diagonal(stack.centres.of(kind), starts(stack.centres.height[kind]))
        self.with_entries = sparse.diags_array(self.weight) @ centres.T

        self.ramp_first = starts(np.diff(stack.ramp_first)[kind])
        mix = stack.mix.of(kind)
        on_ramp = mix.column > 0
        owner, column = mix.owner[on_ramp], mix.column[on_ramp] - 1
        self.function = self.first[owner] + mix.row[on_ramp]
        self.ramp = self.ramp_first[owner] + column
        """Function `function[i]` changes over ramp `ramp[i]`."""
        along = stack.ramp_along[stack.ramp_first[kind[owner]] + column]
        last, first = (
            highest(self.function, along, size),
            -highest(self.function, -along, size, -(2**62)),
        )
        self.family = np.where(first == last, last, -1)
        """The direction that each function is a hat of, or -1."""

    def _diagonal(self, at: Entries, row_first: Ints) -> Sparse:
        place = (row_first[at.owner] + at.row, self.first[at.owner] + at.column)
        return sparse.csr_array((at.value, place), shape=(row_first[-1], self.first[-1]))

    def covariances(self, one: Sparse, other: Sparse) -> Sparse:
        """(functions, blocks) the covariance of two lists of functions, block by block."""
        return ((one @ self.gram) * other) @ self.member - (one @ self.mean) * (other @ self.mean)

    def along_directions(self) -> Sparse:
        """The gram matrix, less the products of two different directions' functions."""
        at = self.gram.tocoo()
        same = (self.family[at.row] == self.family[at.col]) & (self.family[at.row] >= 0)
        return sparse.csr_array((at.data[same], (at.row[same], at.col[same])), shape=at.shape)

    def above_least(self, slopes: Sparse) -> Sparse:
        """The functions, less a constant for each direction so that their least hat is zero."""
        families, family = np.unique(
            np.column_stack([self.block, self.family]), axis=0, return_inverse=True
        )
        at = slopes.tocoo()
        keys, group = np.unique(
            at.row.astype(np.int64) * len(families) + family[at.col], return_inverse=True
        )
        key_family = keys % len(families)
        size = np.bincount(family)[key_family]
        least = -highest(group, -at.data, len(keys), -np.inf)
        least = np.where(
            np.bincount(group, minlength=len(keys)) < size, np.minimum(least, 0), least
        )
        least[families[key_family, 1] < 0] = 0.0
        shift = sparse.csr_array(
            (least, (keys // len(families), key_family)), shape=(slopes.shape[0], len(families))
        )
        spread = sparse.csr_array(
            (np.ones(len(family)), (family, np.arange(len(family)))),
            shape=(len(families), len(family)),
        )
        return (slopes - shift @ spread).maximum(0)


def ramp_shares(tree: Tree) -> tuple[Ints, Floats]:
    """The block of each ramp, and the ramp's share of its direction's range in that block."""
    stack, kind = tree.stack, tree.block_kind
    block, place = runs(np.diff(stack.ramp_first)[kind])
    ramp = stack.ramp_first[kind[block]] + place
    line = np.unique(block * len(stack.directions) + stack.ramp_along[ramp], return_inverse=True)[1]
    width = stack.ramp_width[ramp]
    return block, width / totals(line, width, len(line))[line]


def attribute(tree: Tree, slacks: Functions, multipliers: Functions) -> Attribution:
    """Split the gap between two sides that share a tree whose blocks all have a `gram`."""
    moments = _Moments(tree)
    means = [side.constant + side.slopes @ moments.weight for side in (slacks, multipliers)]
    # E[slack * multiplier] is the product of the means plus the covariance. Inequalities in which
    # that product is negligible are left out.
    mean_product = np.maximum(means[0], 0) * np.maximum(means[1], 0)
    live = np.flatnonzero(mean_product > 1e-9 * mean_product.sum())
    slack, multiplier = slacks.slopes[live], multipliers.slopes[live]
    gap = np.maximum(mean_product[live] + moments.covariances(slack, multiplier).sum(axis=1), 0.0)
    by_inequality = totals(live, gap, len(mean_product))

    both = sparse.vstack([slack, multiplier], format="csr")
    variance = moments.covariances(both, both).maximum(0)
    whole = variance.sum(axis=1)
    varies = whole > 1e-10 * np.concatenate([means[0][live], means[1][live]]) ** 2
    # The slack and the multiplier are charged half each, unless one of them is constant.
    charge = varies * np.tile(gap / np.maximum(varies.reshape(2, -1).sum(axis=0), 1), 2)
    whole = np.where(varies, whole, 1.0)
    deviation = variance.sqrt()
    by_block = (charge / np.where(varies, deviation.sum(axis=1), 1.0)) @ deviation

    slack, multiplier = moments.above_least(slack), moments.above_least(multiplier)
    gram = moments.along_directions()
    by_function = (slack * (multiplier @ gram) + multiplier * (slack @ gram)).sum(0)
    # Those two terms count the loss twice. It cannot exceed the block's own part.
    within = totals(moments.block, by_function, len(by_block))
    by_function *= (np.minimum(within / 2, by_block) / np.maximum(within, 1e-300))[moments.block]
    ramps = np.bincount(moments.function, minlength=len(by_function))[moments.function]
    by_ramp = totals(moments.ramp, by_function[moments.function] / ramps, moments.ramp_first[-1])
    # A bend can also lower a slack whose multiplier does not vary. That gain is only guessed: a
    # smooth function's distance from its chord falls with the square of the width.
    block, share = ramp_shares(tree)
    guess = (
        _UNSEEN
        * by_block[block]
        * share**3
        / np.maximum(totals(block, share, len(by_block)), 1)[block]
    )
    return Attribution(
        by_inequality=by_inequality,
        by_block=by_block,
        by_ramp=np.maximum(by_ramp, guess),
        variation=(charge / whole) @ variance,
        loadings=sparse.diags_array(np.sqrt(charge / whole)) @ both @ moments.with_entries,
    )
