"""Iterative refinement, after Gleixner, Steffy and Wolter.

A solver overlooks whatever is below its absolute tolerances: a thin margin, a rare path's cost, a
tiny demand. So the program is shifted to the answer so far, what is wrong with that answer is
magnified to about 1, and the solution of the shifted program is added as a correction.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from foldwise import deadline
from foldwise.arrays import Floats
from foldwise.lp import algorithms, checks
from foldwise.lp.program import Claim, Program
from foldwise.lp.repair import moved

_MOST_TURNS = 6
"""A turn gains about nine digits on one side. Few programs need more than two turns."""
_FAR = 1e7
"""A magnified cost or bound beyond this would only spoil the solver's accuracy."""


def refinements(program: Program, claim: Claim, method: str) -> Iterator[Claim]:
    """Ever more accurate claims, for as long as there is something to magnify."""
    for turn in range(_MOST_TURNS):
        if claim.point is None or claim.multipliers is None or deadline.remaining() <= 0:
            return
        if not (checks.is_sane(claim.point) and checks.is_sane(claim.multipliers)):
            return
        point = np.clip(claim.point, program.lower, program.upper)
        multipliers = checks.signed(program, claim.multipliers)
        shifted = _shifted(program, point, multipliers)
        size, price = _errors(shifted)
        if not (size or price):
            return
        # A cost that was overlooked may move the point far, and an overlooked row the multipliers.
        # So a linear program magnifies them in turn.
        if program.curvature is not None:
            size = price = max(size, price)
        elif price and (turn % 2 == 0 or not size):
            size = 1.0
        else:
            price = 1.0
        step = algorithms.run(_magnified(shifted, size, price), method)
        if step.status == "no optimum" or step.point is None or step.multipliers is None:
            yield Claim(step.status, step.detail)
            return
        point = moved(point, size * step.point[: len(point)])
        claim = Claim(step.status, step.detail, point, moved(multipliers, price * step.multipliers))
        yield claim


def _errors(shifted: Program) -> tuple[float, float]:
    """The largest violation, and the largest reduced cost of a column that is free to follow it."""
    violation = max(
        np.maximum(shifted.lower, -shifted.upper).max(initial=0.0),
        np.maximum(shifted.row_lower, -shifted.row_upper).max(initial=0.0),
    )
    prices = np.abs(shifted.cost)
    room = np.abs(checks.binding(shifted.cost, shifted.lower, shifted.upper))
    wrong = prices[room > 0] if shifted.curvature is None else np.minimum(prices, room)
    return violation, wrong.max(initial=0.0)


def _shifted(program: Program, point: Floats, multipliers: Floats) -> Program:
    """The same program in terms of the step from `point`, with reduced costs for costs.

    An inequality that has a multiplier gets a slack column, which carries that as its cost.
    Residuals that pass the tight check are taken for zero.
    """
    activity, noise = program.matrix @ point, checks.TIGHT / 2 * checks.row_terms(program, point)
    below, above = (_beyond(s - activity, noise) for s in (program.row_lower, program.row_upper))
    slope = 0.0 if program.curvature is None else 2 * program.curvature * point
    reduced = _beyond(
        program.cost + slope - multipliers @ program.matrix,
        checks.TIGHT / 2 * checks.column_terms(program, multipliers),
    )
    priced = (multipliers != 0) & (program.row_lower != program.row_upper)
    slacks = -sparse.eye_array(len(priced), format="csc")[:, priced]
    extra = (0, slacks.shape[1])
    return Program(
        cost=np.concatenate([reduced, multipliers[priced]]),
        matrix=sparse.hstack([program.matrix, slacks], format="csr"),
        row_lower=np.where(priced, 0.0, below),
        row_upper=np.where(priced, 0.0, above),
        lower=np.concatenate([program.lower - point, below[priced]]),
        upper=np.concatenate([program.upper - point, above[priced]]),
        curvature=None if program.curvature is None else np.pad(program.curvature, extra),
    )


def _beyond(values: Floats, noise: Floats) -> Floats:
    return np.where(np.abs(values) > noise, values, 0.0)


def _magnified(program: Program, size: float, price: float) -> Program:
    """The program with its values in units of `size`, and its costs in units of `price`."""

    def limit(bound: Floats) -> Floats:
        far = (size != 1) & (np.abs(bound) > _FAR * size)
        return np.where(far, np.copysign(np.inf, bound), bound) / size

    return Program(
        cost=np.clip(program.cost, -_FAR * price, _FAR * price) / price,
        matrix=program.matrix,
        row_lower=limit(program.row_lower),
        row_upper=limit(program.row_upper),
        lower=limit(program.lower),
        upper=limit(program.upper),
        curvature=program.curvature,
    )
