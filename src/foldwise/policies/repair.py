"""Following a policy through what really happened.

Values may lie beyond the support, and decisions may have turned out otherwise. A path keeps the
policy's own decisions until it first leaves the plan in one of these ways.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.canonical.names import Names
from foldwise.errors import ModelError, OutcomeError
from foldwise.fileio.warning import warn
from foldwise.policies.constraints import Constraints
from foldwise.policies.contents import Contents
from foldwise.policies.lookahead.optimiser import Optimiser
from foldwise.policies.observations.faults import Faults, tolerance
from foldwise.policies.observations.seen import Seen
from foldwise.policies.repair_walk import Walk


class Followed(NamedTuple):
    """One outcome a row."""

    x: Floats
    xi: Floats
    """The random values that the decisions are for."""
    prices: Floats | None
    """The cost's slope in the constant of each of the constraints' rows."""
    stuck: dict[int, str]
    """By row, why some stage has no decisions at all. It has those that miss its rows least."""
    caveats: list[str]
    """Warnings that say where the decisions off the plan could not be optimised."""


def repaired(contents: Contents, seen: Seen, taken: object) -> dict[str, Floats]:
    """The decisions and outputs by name, as `Policy.decide` gives them for a repair."""
    found, known = followed(contents, seen, taken)
    return contents.named(found.x, found.xi, known)


def followed(
    contents: Contents, seen: Seen, taken: object, *, prices: bool = False
) -> tuple[Followed, Ints]:
    """The paths through what was seen and taken, and the last level that is known on each."""
    support, real = contents.support, contents.real(seen)
    points = support.blank(seen.rows)
    points[:, : support.size] = real
    known = support.fit(points, Faults(seen.rows))
    given = None if taken is None else _taken(contents, taken, seen, known)
    found = follow(contents, points, known, real, given, prices=prices)
    for row, text in found.stuck.items():
        raise OutcomeError(
            f"{'At these values' if seen.single else f'In row {row + 1}'}, {text}. Correct the "
            "values, or give the model a way out, such as a costly shortfall."
        )
    for caveat in found.caveats:
        warn(caveat)
    return found, known


def _taken(contents: Contents, taken: object, seen: Seen, known: Ints) -> Floats:
    groups = contents.support.names, contents.observables.names, contents.outputs.names
    given = Seen.taken(
        taken, contents.names, Names.of([a for group in groups for a in group.arrays])
    )
    if given.rows not in (1, len(known)):
        raise OutcomeError(
            f"taken has {given.rows:,} rows, and the values seen have {len(known):,}. "
            "Give one row, or one for each outcome."
        )
    x = np.empty((given.rows, contents.names.size))
    given.in_rows_of(seen, "the values seen and taken").fill(x, 0)
    x = np.repeat(x, len(known) // given.rows, axis=0)
    for row, entry in np.argwhere(~np.isnan(x) & (contents.level > known[:, None]))[:1].tolist():
        raise OutcomeError(
            f"taken holds {contents.names.label(entry)}, but not all the values of stage "
            f"{contents.support.stages[known[row]]} are seen. Give the values of every stage up "
            "to the one that is to be decided."
        )
    return x


def constraints_of(contents: Contents, wanted: str) -> Constraints:
    if contents.constraints is None:
        raise ModelError(
            f"This policy was saved by an earlier release, without the constraints that {wanted} "
            "needs. Solve its model again, and save the new policy."
        )
    return contents.constraints


def follow(
    contents: Contents,
    points: Floats,
    known: Ints,
    real: Floats | None = None,
    taken: Floats | None = None,
    *,
    prices: bool = False,
    parts: float = 1.0,
) -> Followed:
    """`points` are the nearest in the support to the `real` values, which may hold NaN.

    They are one of so many `parts` of a job, whose whole size limits the work on each path.
    """
    constraints = constraints_of(contents, "repair" if real is not None else "prices=True")
    support, x = contents.support, contents.decisions(points, known)
    planned = xi = points[:, : support.size]
    if real is not None:
        sizes = np.maximum(np.abs(planned), np.abs(real))
        slack = np.minimum(tolerance(support.low, support.high), 1e-4 * sizes)
        xi = np.where(np.abs(real - planned) > slack + 1e-14 * support.magnitude, real, planned)
    taken = np.full(x.shape, np.nan) if taken is None else taken
    slopes, by_cuts = None, prices and contents.prices is None
    if prices:
        empty = np.zeros((len(x), constraints.rows.size))
        slopes = empty if contents.prices is None else contents.prices.evaluate(points, known)
    rows = np.flatnonzero((xi != planned).any(axis=1) | ~np.isnan(taken).all(axis=1) | by_cuts)
    optimiser = Optimiser(contents, constraints, parts)
    walk = Walk(contents, constraints, optimiser, np.nan_to_num(x[rows]), planned[rows], xi[rows])
    slopes_of_rows = None if slopes is None else slopes[rows]
    walk.run(known[rows], taken[rows], slopes_of_rows, every=by_cuts)
    x[rows] = np.where(np.isnan(x[rows]), np.nan, walk.x + 0.0)
    if slopes is not None:
        slopes[rows] = slopes_of_rows
    stuck = {int(rows[n]): text for n, text in sorted(walk.stuck.items())}
    return Followed(x, xi, slopes, stuck, optimiser.caveats)
