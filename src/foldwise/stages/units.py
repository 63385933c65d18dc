"""Units for the rows, columns and costs of a single stage's program.

Solvers' tolerances are absolute, so a program is rescaled until its numbers are near 1. Rows and
columns are scaled by powers of two, which adds no rounding. `canonical/scaling.py` does this for a
whole model with a slower and more careful fit.
"""

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Floats, Ints, Sparse, highest, starts, totals
from foldwise.canonical.terms import NONE, Terms
from foldwise.stages.building import Columns

_SWEEPS = 4
"""How many times the rows and then the columns are balanced."""


def nearest_power_of_two(sizes: Floats) -> Floats:
    """The power of two that is nearest to each size on a logarithmic scale, and 1 for a zero.

    >>> nearest_power_of_two(np.array([0.0, 0.3, 100.0])).tolist()
    [1.0, 0.25, 128.0]
    """
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))


def term_sizes(terms: Terms, magnitude: Floats) -> Floats:
    """The size of each term for a decision of 1, given the size of each random entry."""
    return np.abs(terms.value) * np.append(magnitude, 1.0)[terms.random]


def row_factors(terms: Terms, magnitude: Floats) -> Floats:
    """What to multiply each row by, to bring its largest coefficient of a decision near 1."""
    sizes = term_sizes(terms, magnitude) * (terms.decision != NONE)
    return 1 / nearest_power_of_two(highest(terms.row, sizes, terms.size))


def columns_in_units(columns: Columns, unit: Floats, cost_sizes: Floats) -> tuple[Columns, float]:
    """The columns measured in `unit`, with costs near 1; and the unit of those costs.

    The cost unit is the median of the nonzero curvatures and `cost_sizes`. The latter are the
    sizes of the objective's terms, already in the new units of the columns.
    """
    curvature = np.zeros(len(unit)) if columns.curvature is None else columns.curvature * unit**2
    sizes = np.append(cost_sizes, curvature)
    cost_unit = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
    scaled = Columns(
        cost=columns.cost * unit / cost_unit,
        lower=columns.lower / unit,
        upper=columns.upper / unit,
        integer=columns.integer,
        curvature=curvature / cost_unit,
    )
    return scaled, cost_unit


def balanced_units(matrix: Sparse, data: Floats, integer: Bools) -> tuple[Floats, Floats]:
    """Units of the rows and of the columns that bring the coefficients, and then the data, near 1.

    `data` is the size of each row's right-hand side. Integer columns keep the unit 1.
    """
    from scipy.sparse.csgraph import connected_components

    height, width, entries = len(data), len(integer), matrix.tocoo()
    nonzero = entries.data != 0
    row, column = entries.row[nonzero], entries.col[nonzero]
    entry_log = np.log2(np.abs(entries.data[nonzero]))

    # Geometric scaling: each row and column in turn gets a geometric mean of 1.
    column_log = np.zeros(width)
    for _ in range(_SWEEPS):
        row_log = _means(row, entry_log + column_log[column], height)
        column_log = _means(column, row_log[row] - entry_log, width)

    # That leaves one free factor for each block of rows and columns that is connected to no other.
    # It is chosen to bring the block's data near 1.
    nodes, has_data = height + width, data > 0
    links = sparse.csr_array((np.ones(len(row)), (row, height + column)), shape=(nodes, nodes))
    block_count, block = connected_components(links, directed=False)
    data_log = np.log2(data[has_data]) - row_log[has_data]
    block_log = _low_typical(block[:height][has_data], data_log, block_count)
    column_log = np.where(integer, 0.0, column_log + block_log[block[height:]])
    row_log = _means(row, entry_log + column_log[column], height)
    return np.exp2(np.round(row_log)), np.exp2(np.round(column_log))


def _means(group: Ints, values: Floats, count: int) -> Floats:
    """The mean of the values in each group, and 0 for an empty one."""
    return totals(group, values, count) / np.bincount(group, minlength=count).clip(1)


def _low_typical(group: Ints, logs: Floats, size: int) -> Floats:
    """The lower quartile of each group's logarithms, but not far below their median.

    Small data would vanish into the solver's tolerance, while large ones do little harm. A group
    with no data takes all the data.
    """
    if not len(logs):
        return np.zeros(size)
    counts = np.bincount(group, minlength=size)
    first = np.where(counts > 0, starts(counts)[:-1], len(logs))
    counts = np.where(counts > 0, counts, len(logs))
    ordered = np.append(logs[np.lexsort((logs, group))], np.sort(logs))
    return np.maximum(ordered[first + counts // 4], ordered[first + counts // 2] - 10)
