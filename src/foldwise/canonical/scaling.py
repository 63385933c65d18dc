"""Scaling, so that the user's units change nothing.

Solver tolerances are absolute, so each variable gets a unit in which its values are about 1. The
logarithms of the row and column factors are fitted so that coefficients, data and costs come near
1 (after Curtis and Reid). The fit is robust to outliers, and one-sided: a datum scaled too small
would vanish into the solver's tolerance, while a remote bound such as 1e9 does no harm. All factors
are powers of two, so scaling adds no rounding. No check trusts it: a poor fit only costs time.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from foldwise import deadline
from foldwise.arrays import Floats, Ints, Sparse, highest, totals
from foldwise.canonical.space import Space
from foldwise.canonical.standard import Standard
from foldwise.canonical.terms import NONE, Terms

_ROUNDS = 8
"""Rounds of reweighting, which turn least squares into a fit that outliers cannot drag."""
_REMOTE_WEIGHT = 0.02
"""The weight in the fit of a *remote* limit: one that zero already meets, and that is larger than
the unit. Such a limit may be a loose bound like 1e9, which says nothing of typical values."""
_FAINT_WEIGHT = 0.1
"""The weight of a coefficient that is far smaller than the others in its row and column."""
_COST_WEIGHT = 0.05
"""The weight of a cost coefficient. With none, the units of a chain like x[t + 1] = x[t] / 2 would
shrink from stage to stage without end."""
_DRIFT = 16.0
"""A fit may spread the costs further apart than the user wrote them, by at most so many powers of
two. Beyond that it is made again, with more weight on the costs."""
_SMALLEST, _LIFT, _JUNK = -7.0, 10.0, -34.0
"""All three are base-2 logarithms. Data are raised until the smallest reaches the first, but by no
more than the second. A datum below the third is taken for rounding, and ignored."""
_DEAREST, _WIDEST = 44.0, 400.0
"""In powers of two: the largest cost that solvers take, and the largest factor whose square is
still far from overflow."""
_BAD_SPREAD = 1e8
"""Coefficients of one row that are further apart than this earn a warning."""


class Extents(NamedTuple):
    """All that scaling needs to know of a `Space`."""

    mean: Floats
    spread: Floats
    magnitude: Floats


Sized: TypeAlias = Space | Extents


def scaled(standard: Standard, space: Sized) -> Standard:
    """The same problem in better units, which `unit` and `cost_unit` undo."""
    return _in_units(standard, space, *_fit(standard, space))


def other_scalings(standard: Standard, space: Sized) -> Iterator[Standard]:
    """The same problem in units to try where those of `scaled` fail.

    The first are the user's own. The second ignore the costs, and so follow a chain whose values
    really do grow or decay through many orders of magnitude.
    """
    rows = _all_rows(standard)[0]
    held = rows.where(rows.decision != NONE)
    largest = highest(held.row, _sizes(held, space), rows.size)
    row_log = -np.log2(np.where(largest > 0, largest, 1.0))
    yield _in_units(standard, space, row_log, np.zeros(standard.size))
    yield _in_units(standard, space, *_weighted_fit(standard, space, 0.0))


def _in_units(standard: Standard, space: Sized, row_log: Floats, column_log: Floats) -> Standard:
    inequalities = standard.inequalities
    row, unit = (np.exp2(np.round(log).clip(-_WIDEST, _WIDEST)) for log in (row_log, column_log))

    def in_units(terms: Terms) -> Terms:
        return replace(terms, value=terms.value * np.append(unit, 1.0)[terms.decision])

    cost, curvature = in_units(standard.cost), standard.curvature * unit**2
    cost_sizes = np.concatenate([_sizes(_cost_sizes(cost, space), space), curvature])
    logs = np.log2(cost_sizes[cost_sizes > 0]) if cost_sizes.any() else np.zeros(1)
    middle = float(np.median(logs))
    cost_unit = 2.0 ** round(max(middle - _lift(logs - middle), logs.max() - _DEAREST))
    equalities = standard.equalities.size
    return replace(
        standard,
        curvature=curvature / cost_unit,
        equalities=in_units(standard.equalities).times(row[:equalities]),
        equality_mix=sparse.diags_array(row[:equalities]) @ standard.equality_mix,
        means=in_units(standard.means).times(row[equalities : equalities + standard.means.size]),
        inequalities=replace(
            inequalities,
            margin=in_units(inequalities.margin).times(1 / unit[inequalities.variable]),
            weight=inequalities.weight / unit[inequalities.variable],
        ),
        cost=cost.times(1 / cost_unit),
        unit=unit,
        cost_unit=cost_unit,
    )


def steepest_cost(standard: Standard, space: Space, moves: Floats) -> float:
    """About the most that the cost changes, in the form's units, when one random entry changes by
    its value in `moves`. It is the dearest cost times the largest change of a scaled row."""
    rows, cost = _all_rows(standard)[0], standard.cost
    change, extent = (
        (np.abs(rows.value) * np.append(by_entry, 0.0)[rows.random]).max(initial=1.0)
        for by_entry in (moves, space.magnitude)
    )
    dearest = _sizes(cost, space)[cost.decision != NONE].max(initial=1.0)
    return standard.cost_unit * change * max(dearest, extent * standard.curvature.max(initial=0.0))


def lopsided_rows(standard: Standard, space: Space) -> dict[int, float]:
    """The form's rows whose coefficients stay far apart after scaling, with their spread."""
    rows, origin = _all_rows(standard)
    held = rows.decision != NONE
    row, scaled_logs = rows.row[held], np.log(_sizes(rows, space)[held])

    def spread(logs: Floats) -> Floats:
        top = highest(row, logs, rows.size, -np.inf)
        return np.exp(top + highest(row, -logs, rows.size, -np.inf))

    after = spread(scaled_logs)
    before = spread(scaled_logs - np.log(standard.unit)[rows.decision[held]])
    bad = ((after > _BAD_SPREAD) | (before > 1e5 * _BAD_SPREAD)) & (origin != NONE)
    return dict(zip(origin[bad].tolist(), np.maximum(before, after)[bad].tolist(), strict=True))


def _all_rows(standard: Standard) -> tuple[Terms, Ints]:
    """The equalities, means and inequalities as one list, and the form's row behind each."""
    inequalities = standard.inequalities
    numbers = np.arange(inequalities.margin.size)
    whole = inequalities.margin.plus(numbers, inequalities.variable, inequalities.sign)
    origin = [standard.equality_origin, np.full(standard.means.size, NONE), inequalities.origin]
    return Terms.stack([standard.equalities, standard.means, whole]), np.concatenate(origin)


def _sizes(terms: Terms, space: Sized) -> Floats:
    """How large each term can be for a decision of 1."""
    return np.abs(terms.value) * np.append(space.magnitude, 1.0)[terms.random]


def _cost_sizes(cost: Terms, space: Sized) -> Terms:
    """The size of each decision's cost coefficient, which may be a sum of random terms.

    It is the size of the largest term, so that the many faded shocks of an autoregression do not
    add up. It is less where the terms cancel, as with an offset that is added and taken off again.
    """
    held = cost.where(cost.decision != NONE)
    decision, of_decision = np.unique(held.decision, return_inverse=True)
    centre = space.centre if isinstance(space, Space) else space.mean
    moves = np.append(space.magnitude - np.abs(centre) + space.spread, 0.0)[held.random]
    net = np.abs(
        totals(of_decision, held.value * np.append(centre, 1.0)[held.random], len(decision))
    )
    net += totals(of_decision, np.abs(held.value) * moves, len(decision))
    largest = highest(of_decision, _sizes(held, space), len(decision))
    size, none = np.where(net > 0, np.minimum(largest, net), largest), np.full(len(decision), NONE)
    return Terms(cost.size, 0 * decision, decision, none, size)


def _centred(rows: Terms, space: Sized) -> Terms:
    """The rows as the fit sees them, with each coefficient replaced by its size.

    A row's constant and random terms become up to two numbers: their mean, and their spread. Either
    is left out if it is negligible beside the other.
    """
    held, data = rows.where(rows.decision != NONE), rows.where(rows.decision == NONE)
    centre = space.centre if isinstance(space, Space) else space.mean
    at_mean = data.value * np.append(centre, 1.0)[data.random]
    mean, gross = (totals(data.row, part, rows.size) for part in (at_mean, np.abs(at_mean)))
    widths = np.abs(data.value) * np.append(space.spread, 0.0)[data.random]
    width = highest(data.row, widths, rows.size)
    centred = np.flatnonzero(np.abs(mean) > np.maximum(1e-12 * gross, 1e-4 * width))
    wide = np.flatnonzero(width > 1e-4 * np.abs(mean))
    none = np.full(len(centred) + len(wide), NONE)
    return Terms(
        rows.size,
        np.concatenate([held.row, centred, wide]),
        np.concatenate([held.decision, none]),
        np.concatenate([held.random, none]),
        np.concatenate([_sizes(held, space), mean[centred], -width[wide]]),
    )


def _fit(standard: Standard, space: Sized) -> tuple[Floats, Floats]:
    """The base-2 logarithms of the row factors and of the variables' units."""
    row_log, column_log = _weighted_fit(standard, space, _COST_WEIGHT)
    before, after = (_cost_spread(standard, space, log) for log in (0 * column_log, column_log))
    if after > before + _DRIFT:
        # The units have followed a steep chain, so the costs get more weight.
        return _weighted_fit(standard, space, 1.0)
    return row_log, column_log


def _cost_spread(standard: Standard, space: Sized, column_log: Floats) -> float:
    """How many powers of two lie between the costs in these units."""
    cost = _cost_sizes(standard.cost, space)
    sizes, curved = _sizes(cost, space), standard.curvature > 0
    linear = np.log2(sizes[sizes > 0]) + column_log[cost.decision[sizes > 0]]
    logs = np.concatenate([linear, np.log2(standard.curvature[curved]) + 2 * column_log[curved]])
    return float(np.ptp(logs)) if len(logs) else 0.0


def _weighted_fit(standard: Standard, space: Sized, cost_weight: float) -> tuple[Floats, Floats]:
    """Fit the logarithms of the row factors and units by iteratively reweighted least squares.

    Each number of the model gives one equation: its logarithm, plus those of its row's factor and
    its variable's unit, should be zero.
    """
    constraints = _all_rows(standard)[0]
    count, margins = constraints.size, constraints.size - standard.inequalities.margin.size
    # The objective is one more row. A square holds its variable's unit twice.
    curved = np.flatnonzero(standard.curvature)
    objective = _cost_sizes(standard.cost, space)
    objective = objective.plus(0 * curved, curved, standard.curvature[curved])
    rows = _centred(Terms.stack([constraints, objective]), space)
    rows = rows.where(rows.value != 0)
    logs, datum, in_objective = (
        np.log2(np.abs(rows.value)),
        rows.decision == NONE,
        rows.row == count,
    )
    remote = datum & (rows.row >= margins) & (rows.value > 0)
    # An integer's coefficient may be a big M, which acts as a remote limit.
    remote |= np.append(standard.integer, False)[rows.decision] & ~in_objective
    terms = np.arange(len(logs))
    power = 1.0 + (in_objective & np.isin(rows.decision, curved))
    incidence = sparse.csr_array(
        (
            np.concatenate([np.ones(len(terms)), power[~datum]]),
            (
                np.concatenate([terms, terms[~datum]]),
                np.concatenate([rows.row, rows.size + rows.decision[~datum]]),
            ),
        ),
        shape=(len(terms), rows.size + standard.size),
    )
    base_weight = np.where(in_objective, cost_weight, 1.0)
    fit, weight = np.zeros(incidence.shape[1]), np.where(remote, _REMOTE_WEIGHT, base_weight)
    # Until there is a fit to judge by, a number far below the others gets little weight.
    below = highest(rows.row[~datum], logs[~datum], rows.size, -np.inf)[rows.row] - logs
    weight[~datum & (below > 20)] *= _FAINT_WEIGHT**3
    if (real := datum & np.isfinite(below)).any():
        weight[real & (np.quantile(below[real], 0.25) - below < _JUNK)] *= _FAINT_WEIGHT**4
    for _ in range(_ROUNDS):
        deadline.check()
        normal = incidence.T @ sparse.diags_array(weight) @ incidence
        fit = _conjugate_gradients(normal.tocsr(), -(weight * logs) @ incidence, fit)
        miss = logs + incidence @ fit
        weight = np.where(remote & (miss > 0), _REMOTE_WEIGHT, base_weight) / np.maximum(
            1, np.abs(miss)
        )
        weight[~datum & ~in_objective & (miss < -4)] *= _FAINT_WEIGHT
        weight[miss < _JUNK] *= _FAINT_WEIGHT**3
    row_log, column_log = fit[:count], fit[rows.size :]
    # An inequality's margin is measured in its variable's unit.
    row_log[margins:] = -column_log[standard.inequalities.variable]
    lift = _lift(logs[datum] + row_log[rows.row[datum]])
    empty = np.bincount(rows.row[~datum], minlength=rows.size)[:count] == 0
    return np.where(empty, 0.0, row_log + lift), np.where(standard.integer, 0.0, column_log - lift)


def _lift(logs: Floats) -> float:
    """By how many powers of two to raise all these numbers, so that the smallest is not lost in the
    solver's tolerance."""
    return float(np.clip(_SMALLEST - logs[logs > _JUNK].min(initial=0.0), 0.0, _LIFT))


def _conjugate_gradients(matrix: Sparse, target: Floats, start: Floats) -> Floats:
    """A rough solution of a positive semidefinite system.

    SciPy has this, in a package whose import takes longer than solving a small model.
    """
    inverse = 1 / np.maximum(matrix.diagonal(), 1e-12)
    solution, residual = start.copy(), target - matrix @ start
    step, size = inverse * residual, residual @ (inverse * residual)
    for _ in range(200):
        deadline.check()
        if size < 1e-6:
            break
        image = matrix @ step
        length = size / (step @ image)
        solution += length * step
        residual -= length * image
        previous, size = size, residual @ (inverse * residual)
        step = inverse * residual + size / previous * step
    return solution
