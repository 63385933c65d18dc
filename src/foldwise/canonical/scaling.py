"""Scaling, so that the user's units change nothing.

Solver tolerances are absolute, so each variable gets a unit in which its values are about 1. The
logarithms of the row and column factors are fitted so that coefficients and data come near 1
(after Curtis and Reid). The fit is robust, and lopsided: a datum scaled too small would vanish
into the tolerance and allow a false bound, while a remote bound such as 1e9 does no harm. All
factors are powers of two, so scaling adds no rounding.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from foldwise import deadline
from foldwise.arrays import Floats, Ints, Sparse, highest, totals
from foldwise.canonical.space import Space
from foldwise.canonical.standard import Standard
from foldwise.canonical.terms import NONE, Terms

_ROUNDS = 8
_REMOTE_WEIGHT = 0.02
"""The pull of a limit that zero already meets, where it is larger than the unit."""
_FAINT_WEIGHT = 0.1
"""The pull of a coefficient that is far smaller than the others in its row and column."""
_SMALLEST, _LIFT, _JUNK = -7.0, 10.0, -34.0
"""In powers of two: the least datum wanted, the most that all data are raised to get there, and
the size below which a datum is taken for rounding."""
_BAD_SPREAD = 1e8


def scaled(standard: Standard, space: Space) -> Standard:
    """The same problem in better units, which `unit` and `cost_unit` undo."""
    inequalities = standard.inequalities
    row_log, column_log = _fit(standard, space)
    row, unit = np.exp2(np.round(row_log)), np.exp2(np.round(column_log))

    def in_units(terms: Terms) -> Terms:
        return replace(terms, value=terms.value * np.append(unit, 1.0)[terms.decision])

    cost, curvature = in_units(standard.cost), standard.curvature * unit**2
    prices = np.concatenate([_sizes(cost, space)[cost.decision != NONE], curvature[curvature > 0]])
    logs = np.log2(prices) if len(prices) else np.zeros(1)
    middle = float(np.median(logs))
    cost_unit = 2.0 ** round(middle - _lift(logs - middle))
    equalities = standard.equalities.size
    result = replace(
        standard,
        curvature=curvature / cost_unit,
        equalities=in_units(standard.equalities).times(row[:equalities]),
        means=in_units(standard.means).times(row[equalities : equalities + standard.means.size]),
        inequalities=replace(
            inequalities,
            margin=in_units(inequalities.margin).times(1 / unit[inequalities.variable]),
        ),
        cost=cost.times(1 / cost_unit),
        unit=unit,
        cost_unit=cost_unit,
    )
    return _graded(result, space, prices / cost_unit) if len(prices) else result


def _graded(standard: Standard, space: Space, prices: Floats) -> Standard:
    """With a record of how far the smallest and the largest data remain from 1."""
    rows = _all_rows(standard)[0]
    whole = rows.where(highest(rows.row, rows.decision != NONE, rows.size)[rows.row])
    data = whole.where(whole.decision == NONE)
    spreads = np.abs(data.value) * np.append(space.spread, 0.0)[data.random]
    small = np.concatenate(
        [np.abs(_centred(whole, space).value), highest(data.row, spreads, rows.size), prices]
    )
    largest = max(_sizes(data, space)[data.random != NONE].max(initial=1.0), 1.0)
    grain = min(2**-_SMALLEST * small[small > 1e-15].min(initial=1.0), 1e4 / largest, 1.0)
    return replace(standard, grain=grain, span=float(np.sqrt(max(prices.max(), 1.0) * largest)))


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
    inequalities = standard.inequalities
    own = np.arange(inequalities.margin.size)
    whole = inequalities.margin.plus(own, inequalities.variable, inequalities.sign)
    origin = [standard.equality_origin, np.full(standard.means.size, NONE), inequalities.origin]
    return Terms.stack([standard.equalities, standard.means, whole]), np.concatenate(origin)


def _sizes(terms: Terms, space: Space) -> Floats:
    """How large each term can be for a decision of 1."""
    return np.abs(terms.value) * np.append(space.magnitude, 1.0)[terms.random]


def _centred(rows: Terms, space: Space) -> Terms:
    """The rows with each term's size for its value. A row's data become its mean, and its spread
    unless that is negligible beside the mean."""
    held, data = rows.where(rows.decision != NONE), rows.where(rows.decision == NONE)
    at_mean = data.value * np.append(space.mean, 1.0)[data.random]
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


def _fit(standard: Standard, space: Space) -> tuple[Floats, Floats]:
    """The base-2 logarithms of the row factors and of the variables' units."""
    rows = _centred(_all_rows(standard)[0], space)
    logs, datum = np.log2(np.abs(rows.value)), rows.decision == NONE
    remote = datum & (rows.row >= rows.size - standard.inequalities.margin.size) & (rows.value > 0)
    terms = np.arange(len(logs))
    incidence = sparse.csr_array(
        (
            np.ones(len(terms) + int((~datum).sum())),
            (
                np.concatenate([terms, terms[~datum]]),
                np.concatenate([rows.row, rows.size + rows.decision[~datum]]),
            ),
        ),
        shape=(len(terms), rows.size + standard.size),
    )
    fit, weight = np.zeros(incidence.shape[1]), np.where(remote, _REMOTE_WEIGHT, 1.0)
    # Until there is a fit to judge by, a coefficient far below its row's largest has little say.
    below = highest(rows.row[~datum], logs[~datum], rows.size, -np.inf)[rows.row] - logs
    weight[~datum & (below > 20)] = _FAINT_WEIGHT**3
    for _ in range(_ROUNDS):
        deadline.check()
        normal = incidence.T @ sparse.diags_array(weight) @ incidence
        fit = _conjugate_gradients(normal.tocsr(), -(weight * logs) @ incidence, fit)
        miss = logs + incidence @ fit
        weight = np.where(remote & (miss > 0), _REMOTE_WEIGHT, 1.0) / np.maximum(1, np.abs(miss))
        weight[~datum & (miss < -4)] *= _FAINT_WEIGHT
    row_log, column_log = fit[: rows.size], fit[rows.size :]
    # A condition's margin is measured in its variable's unit.
    margins = rows.size - standard.inequalities.margin.size
    row_log[margins:] = -column_log[standard.inequalities.variable]
    lift = _lift((logs + row_log[rows.row])[datum])
    empty = np.bincount(rows.row[rows.decision != NONE], minlength=rows.size) == 0
    return np.where(empty, 0.0, row_log + lift), np.where(standard.integer, 0.0, column_log - lift)


def _lift(logs: Floats) -> float:
    """By how many powers of two to raise all of these, for the sake of the smallest."""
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
