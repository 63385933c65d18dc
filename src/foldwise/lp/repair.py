"""Mending a point, or multipliers, that miss the checks by a solver's noise.

A solver's tolerances are absolute, so a row whose terms are all tiny comes back wrong by any share
of them. Noise is set to zero first. In a large program, each value is then moved by a small share
of itself, by least squares. What still fails is corrected by the least change, found by a program
in which the residuals are magnified. Nothing here is trusted: the result is checked.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from foldwise import deadline
from foldwise.arrays import Bools, Floats
from foldwise.lp import algorithms, checks
from foldwise.lp.program import Program

_NOISE = 1e-3
"""A row that misses by this share of its terms holds nothing but noise."""
_SMALL = 1e-6
"""The largest value that is taken for noise, in a program whose typical values are about 1."""
_SWEEPS, _CORRECTIONS = 12, 48
"""A sweep clears noise one row further. A correction gains about ten digits, so that many reach
the smallest float."""
_MOST_MOVE = 1e4
"""How many times the worst residual a correction is expected to move a row, at most."""
_PASSES, _ITERATIONS = 5, 150
"""Least squares gains two or three digits in a pass of so many iterations."""
_MANY = 200
"""With fewer failing rows, correcting them one by one is quicker than least squares."""


def mended_point(program: Program, point: Floats, tolerance: Floats | float) -> Floats | None:
    """A point very near this one that passes the check, if one is found."""
    if not np.isfinite(point).all() or (program.lower > program.upper).any():
        return None
    point = np.clip(point, program.lower, program.upper)
    if not _failing(program, point, tolerance).any():
        return point
    point = _without_noise(program, point)
    if not algorithms.is_small(program):
        point = _evened_out(program, point, tolerance)
    for _ in range(_CORRECTIONS):
        failing = _failing(program, point, tolerance)
        if not failing.any():
            return point
        step = _correction(program, point, failing, tolerance) if deadline.remaining() > 0 else None
        if step is None or not step.any():
            break
        point = np.clip(moved(point, step), program.lower, program.upper)
    return None


def mended_multipliers(
    program: Program, multipliers: Floats, point: Floats, tolerance: float, allowed: float
) -> Floats | None:
    """Multipliers very near these, whose reduced costs point to no missing bound.

    A bound counts as missing if it is so remote that charging it would cost more than `allowed`.
    """
    reduced = program.cost - multipliers @ program.matrix
    flat = True if program.curvature is None else program.curvature == 0
    sides = []
    for bound, sign in ((program.lower, 1.0), (program.upper, -1.0)):
        with np.errstate(invalid="ignore"):
            charge = np.maximum(sign * reduced, 0.0) * np.abs(point - bound)
        sides.append(flat & (np.isinf(bound) | (charge > allowed)))
    remote = (sides[0] & np.isfinite(program.lower)) | (sides[1] & np.isfinite(program.upper))
    dual = Program(
        cost=np.zeros(len(multipliers)),
        matrix=program.matrix.T,
        row_lower=np.where(sides[0], program.cost, -np.inf),
        row_upper=np.where(sides[1], program.cost, np.inf),
        lower=np.where(program.row_upper < np.inf, -np.inf, 0.0),
        upper=np.where(program.row_lower > -np.inf, np.inf, 0.0),
        folded=np.abs(program.cost),
    )
    return mended_point(dual, multipliers, np.where(remote, checks.ROUNDING, tolerance))


def moved(values: Floats, step: Floats) -> Floats:
    """The sum, with a zero wherever the step cancels a value but for the solver's error."""
    result = values + step
    return np.where(np.abs(result) > 1e-11 * np.abs(values), result, 0.0)


def _failing(program: Program, point: Floats, tolerance: Floats | float) -> Bools:
    return checks.violations(program, point) > tolerance * checks.row_terms(program, point)


def _without_noise(program: Program, point: Floats) -> Floats:
    """Zero in place of the small values in rows of noise, and in the rows that this upsets."""
    may_vanish = (np.abs(point) < _SMALL) & (program.lower <= 0) & (program.upper >= 0)
    met_by_zero = (program.row_lower <= 0) & (program.row_upper >= 0)
    for _ in range(_SWEEPS):
        noisy = _failing(program, point, _NOISE) & met_by_zero
        vanishing = may_vanish & (point != 0) & (noisy @ program.sizes > 0)
        if not vanishing.any():
            break
        point = np.where(vanishing, 0.0, point)
    return point


def _evened_out(program: Program, point: Floats, tolerance: Floats | float) -> Floats:
    """A point with fewer failing rows, if there are many, as an interior-point method leaves.

    Each row is measured by its terms and each value by itself, so tiny ones count as much as any.
    """
    count = _failing(program, point, tolerance).sum()
    if count < _MANY:
        return point
    from scipy.sparse.linalg import lsmr

    matrix = sparse.csr_array(program.matrix)
    for _ in range(_PASSES):
        terms, activity = checks.row_terms(program, point), matrix @ point
        residual = np.clip(activity, program.row_lower, program.row_upper) - activity
        slack = np.minimum(activity - program.row_lower, program.row_upper - activity)
        rows = np.flatnonzero(slack < 100 * checks.TOLERANCE * terms)
        room = np.minimum(np.abs(point), np.minimum(point - program.lower, program.upper - point))
        shares = sparse.diags_array(1 / terms[rows]) @ matrix[rows] @ sparse.diags_array(room)
        length = np.maximum(np.sqrt((shares * shares).sum(axis=1)), _NOISE)
        system, target = sparse.diags_array(1 / length) @ shares, residual[rows] / terms[rows]
        step = lsmr(system, target / length, atol=0, btol=1e-5, conlim=0, maxiter=_ITERATIONS)[0]
        trial = _without_noise(program, np.clip(point + room * step, program.lower, program.upper))
        left = _failing(program, trial, tolerance).sum()
        if left >= count or not np.isfinite(trial).all():
            break
        point, count = trial, left
        if not count or deadline.remaining() <= 0:
            break
    return point


def _correction(
    program: Program, point: Floats, failing: Bools, tolerance: Floats | float
) -> Floats | None:
    """The shortest step that mends the failing rows, and keeps the others within tolerance."""
    activity = program.matrix @ point
    below, above = program.row_lower - activity, program.row_upper - activity
    worst = np.maximum(below, -above)[failing].max()
    give = np.where(failing, 0.0, tolerance / 2 * checks.row_terms(program, point))
    below = np.where(failing, below, np.minimum(below - give, 0.0))
    above = np.where(failing, above, np.maximum(above + give, 0.0))
    with np.errstate(over="ignore"):
        local = replace(
            program,
            row_lower=below / worst,
            row_upper=above / worst,
            lower=(program.lower - point) / worst,
            upper=(program.upper - point) / worst,
        )
    watched = failing | (np.minimum(-below, above) < worst * _MOST_MOVE)
    step, near = None, failing
    # In a large program the neighbours of the failing rows are tried first.
    for _ in range(0 if algorithms.is_small(program) else 3):
        columns = near @ program.sizes > 0
        near = watched & (program.sizes @ columns > 0) | failing
        if (step := _shortest(local, near, columns)) is not None:
            break
    if step is None:
        step = _shortest(local, watched, np.ones(len(point), dtype=bool))
    return None if step is None else worst * step


def _shortest(program: Program, rows: Bools, columns: Bools) -> Floats | None:
    """The point of least total size that meets some of the rows, using some of the columns."""
    matrix = sparse.csr_array(program.matrix[np.flatnonzero(rows)])
    used = np.unique(matrix.indices[columns[matrix.indices]])
    if not len(used):
        return None
    matrix = matrix[:, used]
    both_ways = Program(
        cost=np.ones(2 * len(used)),
        matrix=sparse.hstack([matrix, -matrix], format="csr"),
        row_lower=program.row_lower[rows],
        row_upper=program.row_upper[rows],
        lower=np.zeros(2 * len(used)),
        upper=np.concatenate([program.upper[used], -program.lower[used]]),
    )
    claim = algorithms.run(both_ways, "plain simplex")
    if claim.status != "optimal" or claim.point is None:
        return None
    point = np.zeros(len(program.cost))
    point[used] = claim.point[: len(used)] - claim.point[len(used) :]
    return point
